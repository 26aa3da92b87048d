"""ANDES's idx values and numbers as text, and text as file names."""

import re
import unicodedata
from collections.abc import Iterable

_MOST_LISTED = 5
_USUAL_DIGITS = 4
_STEM_BYTES = 200
_UNSAFE_CHARACTER = re.compile(r'[/\\:*?"<>|\x00-\x1f]')
# On Windows these are devices, with any suffix: what is written to NUL.csv is lost.
_WINDOWS_DEVICE = re.compile(r"^(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(?:COM|LPT)[0-9¹²³])(?= *(\.|$))", re.IGNORECASE)


def label(idx: object) -> str:
    """An ANDES idx as text. Spreadsheets turn 3 into 3.0; both are '3'."""
    if isinstance(idx, float) and idx.is_integer():
        return str(int(idx))
    return str(idx)


def some(names: Iterable[object]) -> str:
    """The first few of a list of names, for a message."""
    listed = [label(name) for name in names]
    if len(listed) > _MOST_LISTED:
        return f"{', '.join(listed[:_MOST_LISTED])} and {len(listed) - _MOST_LISTED} more"
    return ", ".join(listed)


def told_apart(value: float, limit: float) -> tuple[str, str]:
    """A value and the limit that it breaks, with as many digits as it takes for them not to read alike."""
    digits = _USUAL_DIGITS
    while value != limit and f"{value:.{digits}g}" == f"{limit:.{digits}g}":
        digits += 1
    return f"{value:.{digits}g}", f"{limit:.{digits}g}"


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """For each name a file stem that is safe on every system, and distinct on every system."""
    safe = {name: _safe_stem(name) for name in names}
    stems: dict[str, str] = {}
    taken: set[str] = set()
    # A name that is safe as it stands has the first claim on it.
    for name in sorted(safe, key=lambda name: safe[name] != name):
        stem = safe[name]
        number = 1
        while _as_compared(stem) in taken:
            number += 1
            stem = f"{safe[name]}-{number}"
        stems[name] = stem
        taken.add(_as_compared(stem))
    return stems


def _safe_stem(name: str) -> str:
    stem = _UNSAFE_CHARACTER.sub("_", name)
    stem = _WINDOWS_DEVICE.sub(r"\1_", stem)
    return stem.encode(errors="replace")[:_STEM_BYTES].decode(errors="ignore")


def _as_compared(stem: str) -> str:
    """Windows ignores letter case, and macOS also how an accent is encoded."""
    return unicodedata.normalize("NFD", stem).casefold()
