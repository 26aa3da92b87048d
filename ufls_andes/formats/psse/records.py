"""The records of a PSS/E dynamics file, field by field as they were typed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ufls_andes.errors import InputError
from ufls_andes.formats.reading import found
from ufls_andes.formats.text.encoding import decode, read_bytes
from ufls_andes.model.grid import Finding
from ufls_andes.names import some

_TOKEN = re.compile(r"""'(?:[^']|(?<=[A-Za-z])'(?=[A-Za-z]))*'|"[^"]*"|[,/'"]|[^\s,/'"]+""")
_NAME = re.compile(r"[A-Za-z_]\w{2,}")
# Before they were in the library, these generator relays were called as user models, with 6 ICONs and 4 CONs.
_USER_RELAYS = ("FRQTPA", "FRQDCA", "VTGTPA", "VTGDCA")
_COMMENT = ("@!", "#", "!")
_QUOTES = str.maketrans("‘’“”", "''\"\"")


@dataclass(frozen=True)
class Record:
    line: int
    model: str
    """In upper case."""
    fields: tuple[str, ...]
    """The bus, then what follows the model's name, without quotes or padding."""

    @property
    def name(self) -> str:
        """The model, or the user-written model that a USRMDL record or the like calls."""
        if not self.model.startswith("USR"):
            return self.model
        # The name follows whatever says which device it is for: an ID, further buses, or nothing.
        after = self.fields[2:3] if self.model in ("USRMDL", "USRLOD") else filter(_NAME.match, self.fields[1:6])
        return next(iter(after), self.model).upper()


def read_records(path: str | Path) -> list[Record]:
    """A record runs up to a slash, over any number of lines. The rest of that line is a comment."""
    path = Path(path)
    records: list[Record] = []
    fields: list[tuple[int, str]] = []
    strays: list[int] = []
    after_comma = False
    for number, token in _tokens(decode(read_bytes(path), path)):
        if token in ("'", '"'):
            raise InputError(f"{path}, line {number}: a quotation mark is not closed")
        if token == "/":
            texts = [text for _, text in fields]
            if len(texts) > 1 and (texts[1][:1].isalpha() or any(map(_NAME.match, texts[1:]))):
                records.append(_record(fields, strays))
            elif texts and not _is_end(texts):
                strays.append(fields[0][0])
            fields = []
        elif token != "," or (after_comma and fields):
            text = token.strip("," if token == "," else token[0] if token[0] in "'\"" else "")
            fields.append((number, text.strip()))
        after_comma = token == ","
    if fields and not _is_end([text for _, text in fields]):
        raise InputError(f"{path}, line {fields[0][0]}: the last record does not end with '/'; is the file cut short?")
    if strays:
        message = f"{path.name}, line {some(strays)}: text that names no model was left out. Is it part of a record?"
        found(Finding("warning", "stray-text", message))
    return records


def _is_end(texts: list[str]) -> bool:
    return len(texts) == 1 and texts[0].upper() in ("0", "Q", "END")


def _record(fields: list[tuple[int, str]], strays: list[int]) -> Record:
    """Lines of bare numbers before a record are what is left of another, whose first line was commented out."""
    at = next((k for k, (_, text) in enumerate(fields) if text[:1].isalpha()), 0) - 1
    if at > 0 and fields[at - 1][0] < fields[at][0] == fields[at + 1][0]:
        strays.append(fields[0][0])
        fields = fields[at:]
    bus, model, *rest = (text for _, text in fields)
    record = Record(fields[0][0], model.upper(), (bus, *rest))
    if record.model.startswith("USR") and record.name in _USER_RELAYS and rest[-14:-12] == ["6", "4"]:
        return Record(record.line, f"{record.name}T", (bus, *rest[-10:-7], *rest[-4:]))
    return record


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.translate(_QUOTES).split("\n"), 1):
        if not line.lstrip().startswith(_COMMENT):
            for token in _TOKEN.finditer(line):
                yield number, token[0]
                if token[0] == "/":
                    break
