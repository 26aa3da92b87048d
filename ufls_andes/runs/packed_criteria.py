"""A run's criteria in a quarter of the memory. A year has some millions of them."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

from ufls_andes.standards.criteria import Criterion

_NUMBERS = struct.Struct("6d")


@dataclass(frozen=True, slots=True)
class PackedCriteria:
    labels: tuple[tuple[Any, ...], ...]
    numbers: bytes

    @classmethod
    def of(cls, criteria: Iterable[Criterion]) -> Self:
        labels = []
        numbers = b""
        for each in criteria:
            labels.append(_shared((each.name, each.unit, each.bus, each.kind, each.side)))
            numbers += _NUMBERS.pack(
                each.margin, each.time_s, each.reached, each.limit, each.allowed_s, each.sustained_pu
            )
        return cls(tuple(labels), numbers)

    def __iter__(self) -> Iterator[Criterion]:
        for label, numbers in zip(self.labels, _NUMBERS.iter_unpack(self.numbers), strict=True):
            name, unit, bus, kind, side = label
            margin, time_s, reached, limit, allowed_s, sustained_pu = numbers
            yield Criterion(name, margin, unit, bus, time_s, kind, side, reached, limit, allowed_s, sustained_pu)


@cache
def _shared(label: tuple[str, ...]) -> tuple[str, ...]:
    return label
