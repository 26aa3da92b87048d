"""PSS/E relay records: which models are relays, and how their fields are read."""

import math
import re
from collections.abc import Iterable, Iterator

from ufls_andes.formats.psse.records import Record
from ufls_andes.names import label

SCOPES = {"BL": "bus", "OW": "owner", "ZN": "zone", "AR": "area", "AL": "all"}
"""What the first field of a load's record numbers, by the end of the model's name, from the narrowest."""
SHEDDING = {
    family + scope: count
    for family, count in (("LDSH", 12), ("LDS3", 26), ("DLSH", 15), ("LDST", 14))
    for scope in SCOPES
}
GENERATOR_RELAYS = {"FRQTPAT": 8, "FRQDCAT": 8}
FIELDS = SHEDDING | GENERATOR_RELAYS
"""The models that we read, and the number of fields in each, the model's name apart."""
_ON_FREQUENCY = re.compile(r"(LDSH|LDS3|LDST|DLSH|UVUF)(BL|OW|ZN|AR|AL)(U1)?|LODSHD|LDSHD3|DLODSH|FRQ(TPA|DCA)T?")
_OTHER_RELAYS = re.compile(
    r"(LVSH|LVS3)(BL|OW|ZN|AR|AL)(U1)?|LVSHD3|VTG(TPA|DCA)T?|DISTR1|CIROS1|DPDTR1|RXR1|SCGAP2|SLLP1|SLNOS1|SLYPN1"
    r"|TIOCR1|LOEXR1T?|NRCGP3U?|VPERHZU1"
)
_REAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([ed][+-]?[0-9]+)?", re.IGNORECASE)


def is_relay(model: str) -> bool:
    """Whether a dyr model is a relay, be it one that we can model or not."""
    return acts_on_frequency(model) or bool(_OTHER_RELAYS.fullmatch(model.upper()))


def acts_on_frequency(model: str) -> bool:
    return bool(_ON_FREQUENCY.fullmatch(model.upper()))


def reals(record: Record, first: int, last: int | None = None) -> list[float]:
    values = []
    for text in record.fields[first:last]:
        if not _REAL.fullmatch(text) or not math.isfinite(value := float(text.lower().replace("d", "e"))):
            raise ValueError(f"'{text[:40]}' is not a number")
        values.append(value)
    return values


def whole(record: Record, place: int) -> str:
    (value,) = reals(record, place, place + 1)
    if not value.is_integer():
        raise ValueError(f"'{record.fields[place]}' is not a bus number")
    return label(value)


def count_fields(record: Record) -> None:
    if len(record.fields) != FIELDS[record.model]:
        raise ValueError(
            f"it needs {FIELDS[record.model] - 1} fields between its name and the '/', and has {len(record.fields) - 1}"
        )


def swallowed(records: Iterable[Record], where: object) -> Iterator[str]:
    """Without its slash, the record or remark before a relay takes the relay for more of its own fields."""
    for record in records:
        for text in record.fields:
            if text[:1].isalpha() and is_relay(text) and (text.upper() != record.name or record.name == record.model):
                yield f"{where}, line {record.line}: a '/' is missing between this and the next {text.upper()} record"
