"""What a table's header means: which columns are ours, in which units, and which cannot be left unread."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from enum import IntEnum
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
# An unknown name that is this much like one of ours is taken for a misspelling of it.
_MISSPELT_RATIO = 0.8
# A word this long is telling even inside another word.
_LONG_WORD = 6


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


class _Rank(IntEnum):
    """How well a header names a column. Of several headers for one column, the lowest is the column."""

    NAME = 0
    ALIAS = 1
    WITH_FILLERS = 2
    WITH_SUBJECT = 3
    WITHOUT_UNIT = 4


class _Spelling(NamedTuple):
    rank: _Rank
    scale: Scale | None
    """None where the header names no unit."""


class _Match(NamedTuple):
    at: int
    spelling: _Spelling


def _key(cell: Any) -> str:
    return re.sub(r"[\W_]+", "", str(cell or "")[:200].casefold().replace("%", "percent"))


def _words(name: str) -> list[str]:
    spaced = re.sub(
        r"(?<=[A-Za-z][a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", name[:200].replace("%", " percent ")
    )
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


@cache
def _spellings(column: Column) -> dict[str, _Spelling]:
    """Each key of a header that names the column. The column's own name comes last, and so wins over an alias."""
    spellings: dict[str, _Spelling] = {}
    for name in (*reversed(column.aliases), column.name):
        rank = _Rank.NAME if name == column.name else _Rank.ALIAS
        stem = name.removesuffix(f"_{column.unit}")
        names_its_unit = stem != name or name in column.units
        spellings.setdefault(_key(stem), _Spelling(_Rank.WITHOUT_UNIT, None))
        spellings[_key(name)] = _Spelling(rank, 1 if names_its_unit else None)
        for unit, scale in column.units.items():
            spellings[_key(f"{stem} {unit}")] = _Spelling(rank, scale)
    return spellings


def _spelling(cell: Any, column: Column, subjects: Collection[str]) -> _Spelling | None:
    """How a header names a column, if it plainly does."""
    spellings = _spellings(column)
    if _key(cell) in spellings:
        return spellings[_key(cell)]
    if not isinstance(cell, str):
        return None
    fillers = _FILLERS | {"id", "idx", "name"} if column.kind == "text" and not column.key else _FILLERS
    words = [word for word in _words(cell) if word not in fillers]
    shortened = {_Rank.WITH_FILLERS: "".join(words)}
    if not column.required:
        # "Critical feeder" is the column critical, but "Feeder load" is not the column load.
        shortened[_Rank.WITH_SUBJECT] = "".join(word for word in words if word not in subjects)
    for rank, key in shortened.items():
        if key in spellings:
            return _Spelling(max(spellings[key].rank, rank), spellings[key].scale)
    return None


def _subjects(columns: Sequence[Column]) -> set[str]:
    """What the rows are about."""
    naming = [column for column in columns if (column.required or column.key) and column.kind == "text"]
    return {name for column in naming for name in (column.name, *column.aliases)} - _LABELS


def missing(cells: Sequence[Any], columns: Sequence[Column], optional: bool = False) -> list[str]:
    """The required columns, or else the optional ones, that a row does not name."""
    subjects = _subjects(columns)
    wanted = [column for column in columns if column.required != optional]
    names = [cell for cell in cells[:1000] if isinstance(cell, str) and cell]
    return [column.name for column in wanted if not any(_spelling(name, column, subjects) for name in names)]


class Header:
    """The names of a table's columns, matched to those that we read. Its faults gather in `problems`."""

    def __init__(self, names: Sequence[str], columns: Sequence[Column]) -> None:
        self.names = names
        self.columns = columns
        self.problems: list[str] = []
        self.found = self._match()
        self.problems += [f"the header lacks {c.name}" for c in columns if c.required and c not in self.found]

    def _match(self) -> dict[Column, _Match]:
        """The best fits choose first, and no name serves two columns."""
        subjects = _subjects(self.columns)
        fits = []
        for column in self.columns:
            for at, name in enumerate(self.names):
                spelling = _spelling(name, column, subjects)
                if spelling:
                    fits.append((column, _Match(at, spelling)))
        chosen: dict[Column, _Match] = {}
        for column, match in sorted(fits, key=lambda fit: fit[1].spelling.rank):
            if column in chosen:
                if chosen[column].spelling.rank == match.spelling.rank:
                    self.problems.append(f"the header has {column.name} more than once")
            elif all(match.at != other.at for other in chosen.values()):
                chosen[column] = match
        return {column: chosen[column] for column in self.columns if column in chosen}

    def places(self, units: Sequence[str]) -> dict[Column, Place]:
        """Where each column stands, and its unit by the header and by the row of units under it, if there is one."""
        places = {}
        for column, match in self.found.items():
            scale = match.spelling.scale
            if column.kind == "number" and column.unit and units and _key(units[match.at]):
                scale = self._scale_below(column, units[match.at])
            if scale is None and match.spelling.rank is _Rank.WITHOUT_UNIT:
                self.problems.append(f"column '{self.names[match.at]}' names no unit; {_advice(column)}")
            places[column] = Place(match.at, scale or 1)
        return places

    def _scale_below(self, column: Column, unit: str) -> Scale:
        """By the unit that stands under a column's name."""
        match = self.found[column]
        name = self.names[match.at]
        if column.unit == "share" and _key(unit) in ("share", "fraction", "01"):
            scale: Scale = 1
        elif _key(unit) in column.units:
            scale = column.units[_key(unit)]
        else:
            self.problems.append(f"'{name}' cannot be in '{unit}'; it takes {', '.join(column.units)}")
            return 1
        if match.spelling.scale not in (None, scale):
            self.problems.append(f"'{name}' names one unit, and the row under it another: '{unit}'")
        return scale

    def unused(self, values: Callable[[int], set[str]], beside: Collection[str]) -> list[str]:
        """The other columns, for a message. Those that may change what the table means become problems."""
        taken = {match.at for match in self.found.values()}
        written_by_us = set(map(_key, beside))
        listed = []
        for at, name in enumerate(self.names):
            if at in taken or _key(name) in written_by_us:
                continue
            held = values(at)
            danger = held and (self._may_be_ours(name) or _switches_rows_off(name, held))
            if danger:
                self.problems.append(danger)
            if name or held:
                listed.append(f"'{name[:60]}'" if name else f"{at + 1} (no name)")
        return listed

    def _may_be_ours(self, name: str) -> str:
        """A complaint, if an unknown name is too much like that of a column which the table lacks."""
        key = _key(name)
        words = {word.removesuffix("s") for word in _words(name)}
        present = {word for column in self.found for word in _words(column.name)}
        for column in self.columns:
            if column in self.found or column.key:
                continue
            if column.kind == "number" and words & _LABELS:  # "Breaker ID" is plainly no time.
                continue
            telling = {word.removesuffix("s") for word in {*_words(column.name), *column.hints} - _COMMON - present}
            is_misspelt = SequenceMatcher(None, key, _key(column.name)).ratio() >= _MISSPELT_RATIO
            if is_misspelt or any(word in words or (len(word) >= _LONG_WORD and word in key) for word in telling):
                return f"unknown column '{name}'; {_advice(column)}"
        return ""


def _switches_rows_off(name: str, held: set[str]) -> str:
    """A complaint, if a column such as "In service" says that some rows do not count."""
    key = _key(name)
    if "reactive" in key or any(re.fullmatch(r"-?[0-9.,]+", value) for value in held - {"0", "1"}):
        return ""
    if any(word in key for word in _OFF_SWITCHES):
        means_off = _ON
    elif any(word in key for word in _SWITCHES):
        means_off = _OFF
    else:
        return ""
    marks = [value for value in held if _key(value) in means_off]
    if not marks:
        return ""
    return (
        f"column '{name}' seems to switch rows off ('{min(marks)}'), but every row is read; "
        "delete those rows, or rename the column"
    )


def _advice(column: Column) -> str:
    return f"if it is {column.name}, spell it so, or else rename it"


def is_units(cells: Sequence[str], header: Header) -> bool:
    """Whether the row under the header gives the columns' units: it has a unit, or dashes alone, and no numbers."""
    if not cells:
        return False
    under_numbers = [_key(cells[match.at]) for column, match in header.found.items() if column.kind == "number"]
    # "0-1" is the unit of a share.
    if any(key[:1].isdigit() and key != "01" for key in under_numbers):
        return False
    only_dashes = not any(map(_key, cells)) and "-" in "".join(cells)
    return only_dashes or any(key in _UNIT_WORDS for key in under_numbers)
