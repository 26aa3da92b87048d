"""Numbers as people type them: decimal commas, thousands marks, per cent signs and units."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction

Scale = int | Fraction
PERCENT = Fraction(1, 100)
_MILLI = Fraction(1, 1000)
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
_NUMBER = re.compile(
    r"(?P<sign>[+-]?)\s*(?P<digits>[0-9.,][0-9.,'’\s]*?)(?P<exponent>e[+-]?[0-9]{1,3})?\s*(?P<unit>[a-z%]*)"
)
# The mark in these could be either a decimal or a thousands mark.
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_PLAIN = re.compile(r"[0-9]{1,15}(\.[0-9]{1,20})?")
# The minus sign, and the full-width forms of East Asian keyboards.
_ASCII = {0x2212: ord("-")} | {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_THOUSANDS_MARK = {".": ",", ",": "."}


def _parts(text: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(text.lower().translate(_ASCII)) if len(text) < 100 else None


def _plain(digits: str, mark: str) -> str | None:
    """The digits as Python writes them, if they are a well-formed number with this decimal mark."""
    whole, _, part = digits.strip().partition(mark)
    grouped = re.fullmatch(rf"[1-9][0-9]{{0,2}}([{_THOUSANDS_MARK[mark]}'’\s])[0-9]{{3}}(\1[0-9]{{3}})*", whole)
    if grouped:
        whole = whole.replace(grouped[1], "")
    return f"{whole}.{part}" if (whole + part).isdigit() else None


def _readings(digits: str) -> dict[str, str]:
    """For each decimal mark with which the digits are well formed, what they then are."""
    readings = {mark: _plain(digits, mark) for mark in ".,"}
    return {mark: plain for mark, plain in readings.items() if plain}


def decimal_mark(texts: Iterable[str], usual: str | None) -> str | None:
    """The one mark that a table's numbers prove. None if they use both; `usual` if they prove neither."""
    proven: set[str] = set()
    for parts in filter(None, map(_parts, set(texts))):
        readings = _readings(parts["digits"])
        if len(readings) == 1:
            proven.update(readings)
    if not proven:
        return usual
    return proven.pop() if len(proven) == 1 else None


def parse(text: str, units: Mapping[str, Scale], mark: str | None, scale: Scale = 1) -> float:
    """The value in the usual unit, or ValueError with the cause. `scale` is for a number without a unit."""
    if mark == "." and scale == 1 and _PLAIN.fullmatch(text):
        # A year of hours has a million of these.
        return float(text)
    parts = _parts(text)
    readings = _readings(parts["digits"]) if parts else {}
    if not parts or not readings or (parts["unit"] and parts["unit"] not in units):
        raise ValueError("is not a number")
    typed = parts["digits"].strip()
    exponent = parts["exponent"] or ""
    if exponent or not _AMBIGUOUS.fullmatch(typed):
        # Nobody writes a thousands mark before an exponent.
        digits = min(readings.values(), key=float)
    elif mark is not None:
        digits = readings[mark]
    else:
        small, large = sorted(map(float, readings.values()))
        raise ValueError(f"could be {small:g} or {large:g}; write {typed}0 or {large:g}")
    # Exact until the end, so that 7% is the very same number as 0.07, and 6 cycles as 0.1 s.
    exact = Fraction(Decimal(parts["sign"] + digits + exponent)) * units.get(parts["unit"], scale)
    try:
        return float(exact)
    except OverflowError:
        raise ValueError("is too large") from None
