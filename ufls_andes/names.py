"""ANDES's idx values as text, and text as file names."""

import re
from collections.abc import Iterable
from itertools import count

_STEM_BYTES = 200


def label(idx: object) -> str:
    """An ANDES idx as text. Spreadsheets turn 3 into 3.0; both are '3'."""
    if isinstance(idx, float) and idx.is_integer():
        return str(int(idx))
    return str(idx)


def some(names: Iterable[object]) -> str:
    """The first few of a list of names, for a message."""
    listed = [label(name) for name in names]
    return ", ".join(listed[:5]) + (f" and {len(listed) - 5} more" if len(listed) > 5 else "")


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """For each name a file stem that is safe on every system, and distinct where letter case is ignored."""
    safe = {name: re.sub(r'[/\\:*?"<>|\x00-\x1f]', "_", name) for name in names}
    stems, taken = {}, set()
    # A name that is safe as it stands has the first claim on it.
    for name in sorted(safe, key=lambda name: safe[name] != name):
        start = safe[name].encode(errors="replace")[:_STEM_BYTES].decode(errors="ignore")
        choices = (start if number == 1 else f"{start}-{number}" for number in count(1))
        stems[name] = next(stem for stem in choices if stem.casefold() not in taken)
        taken.add(stems[name].casefold())
    return stems
