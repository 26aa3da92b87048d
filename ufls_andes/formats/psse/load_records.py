"""PSS/E's static load models. xx is one of `SCOPES`, and says what I numbers.

I 'LDFRxx' LID m n r s /
I 'IEELxx' LID a1 ... a8 n1 ... n6 /

LDFR's exponents on frequency are those of active and reactive constant power, then of active and reactive constant
current. IEEL's active power follows (a1 V^n1 + a2 V^n2 + a3 V^n3) (1 + a7 Δf), and its reactive power the rest.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from pathlib import Path

from ufls_andes.case.identities import identify
from ufls_andes.case.rows import add_rows, by_idx
from ufls_andes.formats.psse.records import Record
from ufls_andes.formats.psse.relay_records import SCOPES, reals, whole
from ufls_andes.model.grid import Finding, Row, Source
from ufls_andes.names import label

_VALUE_COUNTS = {"LDFR": 4, "IEEL": 14}
LOAD_MODELS = [family + scope for scope in SCOPES for family in _VALUE_COUNTS]
"""From the narrowest."""
_EXPONENTS = ("fpp", "fqp", "fpi", "fqi")


def load_groups(source: Source) -> dict[str, dict[str, str]]:
    """A load's own owner, zone and area, where a raw file gave them; else those of its bus."""
    buses, found = {label(row["idx"]): row for row in source.case.rows("Bus")}, {}
    for row in source.case.rows("PQ"):
        idx, bus = label(row["idx"]), buses[label(row["bus"])]
        own = source.psse_groups.get(idx) or (row.get("owner") or bus.get("owner"), bus.get("zone"), bus.get("area"))
        found[idx] = {scope: label(n or "") for scope, n in zip(("OW", "ZN", "AR"), own, strict=True)}
    return found


def add_load_models(source: Source, records: Iterable[Record], path: Path) -> Iterator[Finding]:
    """A load has one model. A narrower record takes the place of a wider one, and a later that of an earlier."""
    records = [record for record in records if record.model in LOAD_MODELS]
    if not records:
        return
    loads = by_idx(source.case.rows("PQ"))
    identities = identify(source).identities["load"]
    members: dict[tuple[str, str], list[str]] = defaultdict(list)
    for idx, groups in load_groups(source).items():
        for scope, number in (groups | {"BL": label(loads[idx]["bus"]), "AL": ""}).items():
            members[scope, number].append(idx)
    chosen: dict[str, tuple[str, list[float]]] = {}
    for record in sorted(records, key=lambda record: -list(SCOPES).index(record.model[4:])):
        where = f"{path}, line {record.line}: {record.model}"
        family, scope = record.model[:4], record.model[4:]
        try:
            number = whole(record, 0)
            values = reals(record, 2)
            if len(values) != _VALUE_COUNTS[family]:
                raise ValueError(f"it needs {_VALUE_COUNTS[family]} values after the load's ID, and has {len(values)}")
        except ValueError as error:
            yield Finding("error", "bad-record", f"{where}: {error}")
            continue
        wanted_id = record.fields[1].upper() or "1"
        in_scope = members[scope, "" if scope == "AL" else number]
        named = [idx for idx in in_scope if wanted_id in ("*", identities[idx].psse_id.upper())]
        chosen |= dict.fromkeys(named, (family, values))
        if not named:
            yield Finding("warning", "no-such-load", f"{where} names no load of the case, and was left out.")

    buses = by_idx(source.case.rows("Bus"))
    damped, terms = [], []
    for idx, (family, values) in chosen.items():
        if family == "LDFR":
            damped.append({"pq": loads[idx]["idx"], **dict(zip(_EXPONENTS, values, strict=True))})
        elif loads[idx]["p0"] > 0:  # A negative load counts as generation, which a scenario can trip.
            terms += _ieel_terms(loads[idx], values, buses[label(loads[idx]["bus"])]["v0"])
    add_rows(source.case, "LDFR", damped, str(path))
    add_rows(source.case, "FLoad", terms, str(path))


def _ieel_terms(load: Row, values: list[float], volts_pu: float) -> list[Row]:
    """An FLoad for each term of the polynomials. Its f^a7 has the slope of 1 + a7 Δf, and at a fall of 3 % is within
    a thousandth of it for an a7 up to 2."""
    active = _terms_percent(values[0:3], values[8:11], volts_pu)
    reactive = _terms_percent(values[3:6], values[11:14], volts_pu)
    return [
        {"pq": load["idx"], "kp": kp, "ap": ap, "bp": values[6], "kq": kq, "aq": aq, "bq": values[7]}
        for (kp, ap), (kq, aq) in zip_longest(active, reactive, fillvalue=(0.0, 0.0))
    ]


def _terms_percent(weights: list[float], exponents: list[float], volts_pu: float) -> list[tuple[float, float]]:
    """Each term's per cent of the load at this voltage, and its exponent. With no terms, the power is constant."""
    sizes = [weight * volts_pu**exponent for weight, exponent in zip(weights, exponents, strict=True)]
    if not sum(sizes):
        return [(100.0, 0.0)]
    return [(100 * size / sum(sizes), exponent) for size, exponent in zip(sizes, exponents, strict=True) if size]
