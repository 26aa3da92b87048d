"""The text of a PSS/E raw file, split into sections of records."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ufls_andes.errors import InputError
from ufls_andes.formats.text.encoding import decode, read_bytes

# A name may hold an apostrophe, so a quotation mark closes it only where the field can end.
_TOKEN = re.compile(r"""'.*?'(?=\s*(?:[,/]|$)|\s+[-+.\d'"])|'[^']*'|"[^"]*"|[,/]|[^\s,/]+""")
_V31 = "bus load shunt generator branch transformer area dc vsc correction mtdc sections zone transfer owner facts"
_V32 = f"{_V31} switched gne induction"
_V34 = _V32.replace("branch", "branch switch")
_ORDER = {
    30: _V31.replace(" shunt", "").replace("vsc", "vsc switched"),
    31: f"{_V31} switched",
    32: _V32,
    33: _V32,
    34: _V34,
    35: _V34,
    36: _V34.replace("generator", "droop generator ratings"),
}
_ADVICE = f"Versions {min(_ORDER)} to {max(_ORDER)} are read; save the case again as version 33."


@dataclass(frozen=True)
class Line:
    """One line of a record. A field that is blank or left off takes PSS/E's default."""

    where: str
    fields: tuple[str, ...]

    def text(self, column: int, default: str = "") -> str:
        return (self.fields[column] if column < len(self.fields) else "") or default

    def number(self, column: int, default: float | None = 0.0) -> float:
        text = self.text(column)
        if not text:
            if default is None:
                raise InputError(f"{self.where}: field {column + 1} is missing")
            return default
        try:
            return _parsed(text)
        except ValueError:
            raise _not_a_number(text, f"{self.where}, field {column + 1}") from None

    def integer(self, column: int, default: int | None = 0) -> int:
        return int(self.number(column, default))


@dataclass(frozen=True)
class Raw:
    version: int
    base_mva: float
    nominal_hz: float
    """Zero if the file does not say."""
    sections: dict[str, list[Line]]

    def __getitem__(self, name: str) -> list[Line]:
        return self.sections.get(name, [])

    def transformers(self) -> Iterator[list[Line]]:
        lines, at = self["transformer"], 0
        while at < len(lines):
            size = 5 if lines[at].integer(2) else 4
            if at + size > len(lines):
                raise InputError(f"{lines[at].where}: a transformer needs {size} lines, and the data ends before that")
            yield lines[at : at + size]
            at += size

    def superseded(self) -> dict[Line, str]:
        """The records whose buses and ID a later record has too, each with the device's name."""
        # What a section holds, and how many bus numbers come before the ID.
        kinds = {"bus": ("bus", 1), "load": ("load", 1), "shunt": ("shunt", 1), "generator": ("unit", 1)}
        kinds |= {"branch": ("branch", 2), "switch": ("switch", 2), "transformer": ("transformer", 3)}
        found = {}
        for section, (kind, count) in (kinds | {"switched": ("switched shunt", 1)}).items():
            latest: dict[str, Line] = {}
            has_id = section != "bus" and (section != "switched" or self.version >= 35)
            for line in [lines[0] for lines in self.transformers()] if section == "transformer" else self[section]:
                buses = "-".join(map(str, sorted(filter(None, (abs(line.integer(k)) for k in range(count))))))
                name = f"{kind} {buses}" + f" '{line.text(count, '1').upper()}'" * has_id
                if name in latest:
                    found[latest[name]] = name
                latest[name] = line
        return found


def to_number(text: str, where: str) -> float:
    try:
        return _parsed(text)
    except ValueError:
        raise _not_a_number(text, where) from None


@lru_cache(maxsize=4096)  # Most fields of a large file repeat a few values.
def _parsed(text: str) -> float:
    value = float(text.upper().replace("D", "E"))  # Fortran writes 1.0D-3 too.
    if not math.isfinite(value):
        raise ValueError(text)
    # Files write "no limit" as anything up to 1e308, which would overflow.
    return min(max(value, -1e30), 1e30)


def _not_a_number(text: str, where: str) -> InputError:
    return InputError(f"{where}: '{text[:40]}' is not a number")


def read_sections(path: Path) -> Raw:
    texts = enumerate(decode(read_bytes(path), path).split("\n"), 1)
    lines = [Line(f"{path}, line {n}", _fields(text)) for n, text in texts if not text.lstrip().startswith("@!")]
    head, body = lines[:1], [line for line in lines[3:] if line.fields]  # Lines 2 and 3 are free text.
    if not (body and head[0].text(0) in ("0", "1")):
        raise InputError(f"{path}: this is not a PSS/E raw file, whose first line is like '0, 100.0, 33, 0, 0, 60.0'")
    header = head[0]
    if header.text(0) == "1":
        raise InputError(f"{header.where}: the file only holds changes to another case (IC = 1); save the whole case")
    # Up to version 30 the header need not name the version. Before 29, loads stand in the bus records.
    version = header.integer(2) or (30 if len(body[0].fields) <= 11 and not _is_number(body[0].text(1)) else 0)
    if version not in _ORDER:
        named = f"version {version}" if version else "an old version, which its header does not name"
        raise InputError(f"{path}: this raw file is of {named}. {_ADVICE}")
    base_mva, nominal_hz = header.number(1, 100.0), header.number(5)
    if base_mva <= 0 or nominal_hz < 0:
        raise InputError(f"{header.where}: the MVA base and the frequency must be above zero")

    groups: list[list[Line]] = [[]]
    ended = False
    for line in body:
        if ended := line.text(0).upper() == "Q":
            break
        if line.text(0) == "0" and not any(map(_is_number, line.fields[1:3])):
            groups.append([])
        else:
            groups[-1].append(line)
    if version >= 34 and not any(_is_number(line.text(0)) for line in groups[0]):
        del groups[0]  # Solver settings, which not every writer gives.
    # A file may have the sections of version 35 under the label 36. Then units stand where droop controls would.
    as_35 = version == 36 and any(len(line.fields) > 12 for group in groups[3:4] for line in group)
    order = _ORDER[35 if as_35 else version].split()
    if not ended and len(groups) <= order.index("transformer") + 1:
        raise InputError(f"{path}: the file ends within the {order[max(len(groups) - 1, 0)]} data; is it cut short?")
    return Raw(version, base_mva, nominal_hz, dict(zip(order, groups, strict=False)))


def _fields(text: str) -> tuple[str, ...]:
    fields = []
    after_comma = True
    for token in _TOKEN.findall(text):
        if token == ",":
            if after_comma:
                fields.append("")
            after_comma = True
        elif token == "/":
            break
        else:
            fields.append(_unquoted(token) if token[0] in "'\"" or token[-1] in "'\"" else token)
            after_comma = False
    return tuple(fields)


def _unquoted(token: str) -> str:
    closed = len(token) > 1 and token[0] == token[-1]
    return (token[1:-1].replace("''", "'") if closed else token.strip("'\"")).strip()


def _is_number(text: str) -> bool:
    return re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([EeDd][-+]?\d+)?", text) is not None
