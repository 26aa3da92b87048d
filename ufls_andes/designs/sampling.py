"""A few of many."""

from collections.abc import Sequence
from typing import TypeVar

Item = TypeVar("Item")


def evenly_spaced(items: Sequence[Item], at_most: int) -> list[Item]:
    """The middle one of each of so many equal parts."""
    count = min(at_most, len(items))
    return [items[(2 * part + 1) * len(items) // (2 * count)] for part in range(count)]
