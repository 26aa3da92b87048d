"""What a table's header means: which columns are ours, in which units, and which cannot be left unread."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from fractions import Fraction
from functools import cache
from typing import Any, Literal, NamedTuple

from ufls_andes.formats.text.numbers import CYCLES, UNITS, Scale

# Words that leave the meaning of a column's name as it is: "Critical feeder (yes/no)", "Load ID".
_FILLERS = frozenset({"yes", "no", "y", "n", "true", "false", "is", "flag", "or", "in", "of", "value"})
_LABELS = frozenset({"id", "idx", "name", "number", "serial", "tag"})
_UNIT_WORDS = frozenset(word for words in UNITS.values() for word in (*words, *CYCLES))
# These are part of too many names to point to one column.
_COMMON = (_UNIT_WORDS - {"mva"}) | {"per", "min", "max", "p"}
_SWITCHES = ("inservice", "status", "enable", "active", "armed", "online", "inuse", "commissioned")
_OFF_SWITCHES = ("outofservice", "disable", "inactive", "disarmed", "offline", "retired", "decommissioned", "exclude")
_OFF = frozenset({"no", "n", "false", "0", "off", "out", "oos", "notinservice", "disabled", "excluded", *_OFF_SWITCHES})
_ON = frozenset({"yes", "y", "true", "1", "x", "on"})


@dataclass(frozen=True)
class Column:
    """A column to look for."""

    name: str
    kind: Literal["text", "number", "time"] = "number"
    unit: str = ""
    """A key of `numbers.UNITS`: what may follow a number, or stand in the header in place of the usual unit."""
    required: bool = True
    aliases: tuple[str, ...] = ()
    words: tuple[str, ...] = ()
    """Words that may stand in place of a number. They come back in lower case."""
    hints: tuple[str, ...] = ()
    """Words, beside those of its name, that make an unknown column too likely to be this one to leave it unread."""
    key: bool = False
    """It is one of several ways to say which row this is, so the caller notices when all are missing."""
    cycle_hz: float = 0.0
    """With it, a time may be in cycles of this frequency."""

    @property
    def units(self) -> dict[str, Scale]:
        return UNITS[self.unit] | (dict.fromkeys(CYCLES, 1 / Fraction(self.cycle_hz)) if self.cycle_hz else {})


class Place(NamedTuple):
    at: int
    scale: Scale
    """What the column's unit scales its numbers by."""


class _Spelling(NamedTuple):
    rank: int
    """Of several headers for one column, the lowest is the column."""
    scale: Scale | None
    """None where the header names no unit."""
    needs_unit: bool = False


def _key(cell: Any) -> str:
    return re.sub(r"[\W_]+", "", str(cell or "")[:200].casefold().replace("%", "percent"))


def _words(name: str) -> list[str]:
    spaced = re.sub(
        r"(?<=[A-Za-z][a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", name[:200].replace("%", " percent ")
    )
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


@cache
def _spellings(column: Column) -> dict[str, _Spelling]:
    found: dict[str, _Spelling] = {}
    for rank, name in reversed(list(enumerate((column.name, *column.aliases)))):
        stem, rank = name.removesuffix(f"_{column.unit}"), min(rank, 1)
        found.setdefault(_key(stem), _Spelling(4, None, needs_unit=True))
        found[_key(name)] = _Spelling(rank, 1 if stem != name or name in column.units else None)
        found |= {_key(f"{stem} {unit}"): _Spelling(rank, scale) for unit, scale in column.units.items()}
    return found


def _spelling(cell: Any, column: Column, subjects: Collection[str]) -> _Spelling | None:
    """How a header names a column, if it plainly does."""
    if exact := _spellings(column).get(_key(cell)):
        return exact
    if not isinstance(cell, str):
        return None
    fillers = _FILLERS | {"id", "idx", "name"} if column.kind == "text" and not column.key else _FILLERS
    words = [word for word in _words(cell) if word not in fillers]
    # "Critical feeder" is the column critical, but "Feeder load" is not the column load.
    for rank, kept in ((2, words), (3, [] if column.required else [word for word in words if word not in subjects])):
        if plain := _spellings(column).get("".join(kept)):
            return plain._replace(rank=max(plain.rank, rank))
    return None


def _subjects(columns: Sequence[Column]) -> set[str]:
    """What the rows are about."""
    naming = [column for column in columns if (column.required or column.key) and column.kind == "text"]
    return {name for column in naming for name in (column.name, *column.aliases)} - _LABELS


def missing(cells: Sequence[Any], columns: Sequence[Column], optional: bool = False) -> list[str]:
    """The required columns, or else the optional ones, that a row does not name."""
    subjects, wanted = _subjects(columns), [column for column in columns if column.required != optional]
    names = [cell for cell in cells[:1000] if isinstance(cell, str) and cell]
    return [column.name for column in wanted if not any(_spelling(name, column, subjects) for name in names)]


class Header:
    """The names of a table's columns, matched to those that we read. Its faults gather in `problems`."""

    def __init__(self, names: Sequence[str], columns: Sequence[Column]) -> None:
        self.names, self.columns = names, columns
        self.problems: list[str] = []
        self.found: dict[Column, tuple[int, _Spelling]] = {}
        subjects = _subjects(columns)
        fits = [(s, i, c) for c in columns for i, name in enumerate(names) if (s := _spelling(name, c, subjects))]
        for spelling, index, column in sorted(fits, key=lambda fit: fit[0].rank):
            if column in self.found:
                if self.found[column][1].rank == spelling.rank:
                    self.problems.append(f"the header has {column.name} more than once")
            elif all(index != taken for taken, _ in self.found.values()):
                self.found[column] = index, spelling
        self.found = {column: self.found[column] for column in columns if column in self.found}
        self.problems += [f"the header lacks {c.name}" for c in columns if c.required and c not in self.found]

    def places(self, units: Sequence[str]) -> dict[Column, Place]:
        """Where each column stands, and its unit by the header and by the row of units under it, if there is one."""
        places = {}
        for column, (index, spelling) in self.found.items():
            name, scale, known = self.names[index], spelling.scale, column.units
            if column.kind == "number" and column.unit and units and (unit := _key(units[index])):
                below = known.get(unit, 1 if column.unit == "share" and unit in ("share", "fraction", "01") else None)
                if below is None:
                    self.problems.append(f"'{name}' cannot be in '{units[index]}'; it takes {', '.join(known)}")
                elif scale not in (None, below):
                    self.problems.append(f"'{name}' names one unit, and the row under it another: '{units[index]}'")
                scale = below or 1
            if scale is None and spelling.needs_unit:
                self.problems.append(f"column '{name}' names no unit; {_advice(column)}")
            places[column] = Place(index, scale or 1)
        return places

    def unused(self, values: Callable[[int], set[str]], beside: Collection[str]) -> list[str]:
        """The other columns, for a message. Those that may change what the table means become problems."""
        taken, ours, listed = {index for index, _ in self.found.values()}, set(map(_key, beside)), []
        for index, name in enumerate(self.names):
            if index in taken or _key(name) in ours:
                continue
            if held := values(index):
                self.problems += [*self._dangers(name, held)][:1]
            if name or held:
                listed.append(f"'{name[:60]}'" if name else f"{index + 1} (no name)")
        return listed

    def _dangers(self, name: str, held: set[str]) -> Iterator[str]:
        key, words = _key(name), {word.removesuffix("s") for word in _words(name)}
        present = {word for column in self.found for word in _words(column.name)}
        for column in (column for column in self.columns if column not in self.found and not column.key):
            if column.kind == "number" and words & _LABELS:  # "Breaker ID" is plainly no time.
                continue
            telling = {word.removesuffix("s") for word in {*_words(column.name), *column.hints} - _COMMON - present}
            misspelt = SequenceMatcher(None, key, _key(column.name)).ratio() >= 0.8
            if misspelt or any(word in words or (len(word) > 5 and word in key) for word in telling):
                yield f"unknown column '{name}'; {_advice(column)}"
        off = _ON if any(word in key for word in _OFF_SWITCHES) else _OFF if any(w in key for w in _SWITCHES) else ()
        is_amount = "reactive" in key or any(re.fullmatch(r"-?[0-9.,]+", value) for value in held - {"0", "1"})
        if not is_amount and (marks := sorted(value for value in held if _key(value) in off)):
            yield (
                f"column '{name}' seems to switch rows off ('{marks[0]}'), but every row is read; "
                "delete those rows, or rename the column"
            )


def _advice(column: Column) -> str:
    return f"if it is {column.name}, spell it so, or else rename it"


def is_units(cells: Sequence[str], header: Header) -> bool:
    """Whether the row under the header gives the columns' units: it has a unit, or dashes alone, and no numbers."""
    if not cells:
        return False
    ours = {column: _key(cells[index]) for column, (index, _) in header.found.items()}
    numeric = [key for column, key in ours.items() if column.kind == "number"]
    if any(key[:1].isdigit() and key != "01" for key in numeric):
        return False
    return any(key in _UNIT_WORDS for key in numeric) or (not any(map(_key, cells)) and "-" in "".join(cells))
