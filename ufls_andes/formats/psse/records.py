"""The records of a PSS/E dynamics file, field by field as they were typed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ufls_andes.errors import InputError
from ufls_andes.formats.text.encoding import decode, read_bytes

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|[,/'"]|[^\s,/'"]+""")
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
        called = self.model.startswith("USR") and len(self.fields) > 2
        return self.fields[2].upper() if called else self.model


def read_records(path: str | Path) -> list[Record]:
    """A record runs up to a slash, over any number of lines. The rest of that line is a comment."""
    path = Path(path)
    records: list[Record] = []
    fields: list[str] = []
    start, after_comma = 0, False
    for number, token in _tokens(decode(read_bytes(path), path)):
        if token in ("'", '"'):
            raise InputError(f"{path}, line {number}: a quotation mark is not closed")
        if token == "/":
            if len(fields) > 1:
                records.append(Record(start, fields[1].upper(), (fields[0], *fields[2:])))
            elif fields and fields[0].upper() not in ("0", "Q", "END"):
                raise InputError(f"{path}, line {start}: the record '{fields[0][:40]}' names no model")
            fields = []
        elif token != "," or (after_comma and fields):
            start = start if fields else number
            fields.append(token.strip("," if token == "," else token[0] if token[0] in "'\"" else "").strip())
        after_comma = token == ","
    if fields and [text.upper() for text in fields] not in (["0"], ["Q"], ["END"]):
        raise InputError(f"{path}, line {start}: the last record does not end with '/'; is the file cut short?")
    return records


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.translate(_QUOTES).split("\n"), 1):
        if not line.lstrip().startswith(_COMMENT):
            for found in _TOKEN.finditer(line):
                yield number, found[0]
                if found[0] == "/":
                    break
