"""ANDES's idx values as text."""

from collections.abc import Iterable


def label(idx: object) -> str:
    """An ANDES idx as text. Spreadsheets turn 3 into 3.0; both are '3'."""
    if isinstance(idx, float) and idx.is_integer():
        return str(int(idx))
    return str(idx)


def some(names: Iterable[object]) -> str:
    """The first few of a list of names, for a message."""
    listed = [label(name) for name in names]
    return ", ".join(listed[:5]) + (f" and {len(listed) - 5} more" if len(listed) > 5 else "")
