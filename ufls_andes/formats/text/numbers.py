"""Numbers as people type them: decimal commas, thousands marks, per cent signs and units."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction

Scale = int | Fraction
PERCENT, _MILLI = Fraction(1, 100), Fraction(1, 1000)
# For each unit that a column can have: what may follow a number, and what that scales it by.
UNITS: dict[str, dict[str, Scale]] = {
    "": {},
    "share": {"%": PERCENT, "percent": PERCENT, "pct": PERCENT, "pu": 1},
    "pu": {"pu": 1, "%": PERCENT, "percent": PERCENT},
    "hz": {"hz": 1},
    "s": {"s": 1, "sec": 1, "secs": 1, "seconds": 1, "ms": _MILLI, "msec": _MILLI, "milliseconds": _MILLI},
    "mw": {"mw": 1, "kw": _MILLI, "gw": 1000},
    "mva": {"mva": 1, "kva": _MILLI},
}
CYCLES = ("cycles", "cycle", "cyc", "cy")
_NUMBER = re.compile(r"([+-]?)\s*([0-9.,][0-9.,'’\s]*?)(e[+-]?[0-9]{1,3})?\s*([a-z%]*)")
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
# The minus sign, and the full-width forms of East Asian keyboards.
_ASCII = {0x2212: ord("-")} | {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_OTHER = {".": ",", ",": "."}


def _parts(text: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(text.lower().translate(_ASCII)) if len(text) < 100 else None


def _plain(digits: str, mark: str) -> str | None:
    """The digits as Python writes them, if they are a well-formed number with this decimal mark."""
    whole, _, part = digits.strip().partition(mark)
    grouped = re.fullmatch(rf"[1-9][0-9]{{0,2}}([{_OTHER[mark]}'’\s])[0-9]{{3}}(\1[0-9]{{3}})*", whole)
    if grouped:
        whole = whole.replace(grouped[1], "")
    return f"{whole}.{part}" if (whole + part).isdigit() else None


def decimal_mark(texts: Iterable[str], usual: str | None) -> str | None:
    """The one mark that a table's numbers prove. None if they use both; `usual` if they prove neither."""
    proven = set()
    for parts in filter(None, map(_parts, set(texts))):
        marks = [mark for mark in _OTHER if _plain(parts[2], mark)]
        if len(marks) == 1:
            proven.add(marks[0])
    return None if len(proven) == 2 else proven.pop() if proven else usual


def parse(text: str, units: Mapping[str, Scale], mark: str | None, scale: Scale = 1) -> float:
    """The value in the usual unit, or ValueError with the cause. `scale` is for a number without a unit."""
    parts = _parts(text)
    readings = {m: plain for m in _OTHER if parts and (plain := _plain(parts[2], m))}
    if not parts or not readings or (parts[4] and parts[4] not in units):
        raise ValueError("is not a number")
    digits = next(iter(readings.values()))
    if _EITHER.fullmatch(parts[2].strip()) and not parts[3]:
        if mark is None:
            small, large = sorted(map(float, readings.values()))
            raise ValueError(f"could be {small:g} or {large:g}; write {parts[2].strip()}0 or {large:g}")
        digits = readings[mark]
    elif parts[3]:
        digits = min(readings.values(), key=float)
    # Exact until the end, so that 7% is the very same number as 0.07, and 6 cycles as 0.1 s.
    try:
        return float(Fraction(Decimal(parts[1] + digits + (parts[3] or ""))) * units.get(parts[4], scale))
    except OverflowError:
        raise ValueError("is too large") from None
