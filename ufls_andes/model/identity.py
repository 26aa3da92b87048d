"""Devices as a planner knows them from PSS/E: by their bus numbers and an ID."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Literal

from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.names import label

Kind = Literal["unit", "load", "shunt", "branch", "infeed"]

# The words that may stand before a name, and the kind that each asks for.
_KIND_WORDS: dict[str, Kind] = {
    **dict.fromkeys(("UNIT", "MACHINE", "GEN", "GENERATOR", "PLANT"), "unit"),
    **dict.fromkeys(("SHUNT", "CAPACITOR", "REACTOR"), "shunt"),
    **dict.fromkeys(("BRANCH", "LINE", "TRANSFORMER", "SWITCH"), "branch"),
    "LOAD": "load",
}
_FILLER_WORDS = ("AT", "BUS", "FROM", "TO", "ID", "CKT", "CIRCUIT")
_QUOTED = re.compile(r"""['"‘’“”]([^'"‘’“”]*)['"‘’“”]""")
_SEPARATORS = re.compile(r"[\s,:;/#()\[\]–—-]+")
_Words = tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Identity:
    """A case that has no IDs counts the devices of a bus, or the circuits between two, from 1."""

    kind: Kind
    buses: tuple[str, ...]
    """Each winding of a three-winding transformer has all three, its own first."""
    psse_id: str
    """The ID or circuit. It is empty for what is no device of its own in PSS/E, such as a line's shunt."""
    bus_names: tuple[str, ...]

    @property
    def psse_name(self) -> str:
        """Such as 30 '1', or 101-102 '1'."""
        buses = "-".join(self.buses)
        return f"{buses} '{self.psse_id}'" if self.psse_id else buses

    def __str__(self) -> str:
        """A planner's name, such as: unit 30 '1' at NORTHFIELD."""
        named = f"{self.kind} {self.psse_name}"
        if self.bus_names == self.buses:
            return named
        if len(self.buses) == 1:
            return f"{named} at {self.bus_names[0]}"
        return f"{named} from {self.bus_names[0]} to {' and '.join(self.bus_names[1:])}"


class Names(Mapping[str, Identity]):
    """The devices that a key or a column can name: their identities, by idx."""

    def __init__(self, what: str, identities: Mapping[str, Identity], aliases: Mapping[str, str] | None = None) -> None:
        """Messages call the devices `what`. `aliases` gives the idx for any second name that one has."""
        self.what = what
        self.aliases = aliases or {}
        self._identities = identities

    def __getitem__(self, idx: str) -> Identity:
        return self._identities[idx]

    def __iter__(self) -> Iterator[str]:
        return iter(self._identities)

    def __len__(self) -> int:
        return len(self._identities)

    def resolve(self, typed: object) -> str:
        """The idx of the one device that an idx or a PSS/E name means, or InputError."""
        candidates = self.candidates(typed)
        if len(candidates) != 1:
            raise InputError(self.problem(typed))
        return candidates[0]

    def resolve_all(self, typed: Iterable[object], where: str = "") -> list[str]:
        """The idx for each name, or InputError with every fault. A three-winding transformer gives its windings."""
        resolved, problems = [], []
        for name in typed:
            candidates = self.candidates(name)
            if len(candidates) == 1 or self._are_windings(candidates):
                resolved += candidates
            else:
                problems.append(f"{where}: {self.problem(name)}" if where else self.problem(name))
        raise_all(problems)
        return resolved

    def by_idx(self, typed: Iterable[object], where: str) -> tuple[str, ...]:
        """As `resolve_all`, but text that is like no PSS/E name of these devices stays, for the caller to check."""
        devices: list[str] = []
        problems = []
        for text in map(label, typed):
            candidates = self.candidates(text)
            if len(candidates) == 1 or self._are_windings(candidates):
                devices += candidates
            elif candidates or self._at_same_buses(text):
                problems.append(f"{where}: {self.problem(text)}")
            else:
                devices.append(text)
        raise_all(dict.fromkeys(problems))
        return tuple(devices)

    def candidates(self, typed: object) -> list[str]:
        """Every device that a name could mean. An exact idx means only itself."""
        text = label(typed)
        if text in self._identities:
            return [text]
        if text in self.aliases:
            return [self.aliases[text]]
        if text.strip().isdecimal() and self._has_numbers_as_idx:
            return []  # It is more likely a wrong idx than a bus.
        kind, words = _parse(text)
        return [idx for idx in self._by_words.get(words, ()) if kind in (None, self[idx].kind)]

    def problem(self, typed: object) -> str:
        """Why a name does not mean one device."""
        text = label(typed)
        candidates = self.candidates(text)
        if candidates:
            return f"{self.what} '{text}' is ambiguous; write one of {self._listed(candidates)}"
        at_same_buses = self._at_same_buses(text)
        if at_same_buses:
            return f"unknown {self.what} '{text}'; did you mean {self._listed(at_same_buses)}?"
        return unknown(self.what, text, self._identities)

    def _at_same_buses(self, text: str) -> list[str]:
        _, words = _parse(text)
        return self._by_words.get(words[:-1]) or self._by_words.get(words, [])

    def _listed(self, devices: list[str]) -> str:
        return ", ".join(f"{idx} ({self[idx]})" for idx in devices)

    def _are_windings(self, devices: list[str]) -> bool:
        transformers = {(frozenset(self[idx].buses), self[idx].psse_id) for idx in devices}
        return len(transformers) == 1 and len(self[devices[0]].buses) == 3

    @cached_property
    def _has_numbers_as_idx(self) -> bool:
        return any(idx.isdecimal() for idx in self._identities)

    @cached_property
    def _by_words(self) -> dict[_Words, list[str]]:
        """The buses may come in any order, and the ID may be left off."""
        devices = defaultdict(list)
        for idx, identity in self._identities.items():
            if identity.psse_id:
                for buses in set(permutations(bus.upper() for bus in identity.buses)):
                    devices[buses].append(idx)
                    devices[*buses, _id_word(identity.psse_id)].append(idx)
                    devices[*buses, identity.psse_id.upper()].append(idx)
        return dict(devices)


def _id_word(psse_id: str) -> str:
    """An ID that was typed in quotation marks cannot be taken for a third bus."""
    return f"'{psse_id.strip().upper()}'"


def _parse(text: str) -> tuple[Kind | None, _Words]:
    """The kind that a name asks for, if any, and its buses and ID. What follows a quoted ID is the bus's name."""
    quoted = _QUOTED.search(text)
    before_id = text[: quoted.start()] if quoted else text
    words = [word for word in _SEPARATORS.split(before_id.upper()) if word]
    kinds = [_KIND_WORDS[word] for word in words if word in _KIND_WORDS]
    words = [word for word in words if word not in _KIND_WORDS and word not in _FILLER_WORDS]
    if quoted:
        words.append(_id_word(quoted[1]))
    return kinds[0] if kinds else None, tuple(words)
