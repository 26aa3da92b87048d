"""Times as recorders and event logs save them: seconds, or a clock with or without its date and zone."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TypeVar

import numpy as np

from ufls_andes.formats.text import dates, numbers
from ufls_andes.model.grid import Array

Parsed = TypeVar("Parsed")

_DAY_S = 86_400.0
_UNIX_ZERO = datetime(1970, 1, 1)
_RUN_TOGETHER = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[T _]?(\d\d)(\d\d)(\d\d(?:\.\d+)?Z?)")
_DAY_AND_MONTH = re.compile(r"(0?[1-9]|1[0-2])([./-])(0?[1-9]|1[0-2])\2(\d{4}|\d\d)")
# No record runs for thirty years, so numbers this large count from 1970: in seconds, or in milliseconds.
_UNIX_S = 1e9
_UNIX_MS = 1e12
# A spreadsheet's cell that lost its format shows days, with many decimals. These lie in 1982 to 2091.
_SHEET_DAYS = (30_000, 70_000)
_SHEET_DAYS_AT_UNIX_ZERO = 25_569
_SHEET_DECIMALS = 5
_SHEET_LONGEST_DAYS = 2
_ADVICE = "is no time; write seconds, or a clock time like 15:52:33.12 or 2019-08-09 15:52:33.12"


class UnreadableTimeError(ValueError):
    def __init__(self, position: int, cause: str) -> None:
        super().__init__(cause)
        self.position = position


@dataclass(frozen=True, eq=False)
class Times:
    """One column of times."""

    seconds: Array
    """A clock's are those since 1970 on its own face, or since a midnight if it has no date."""
    resolution_s: float
    is_clock: bool = False
    has_date: bool = False
    utc_offset_s: float | None = None

    def of(self, other: "Times", near_s: float) -> Array:
        """Another clock's times on this one. One without a zone is in the other's, and one without a date is on the
        day that brings it nearest to `near_s`."""
        seconds = other.seconds
        if self.utc_offset_s is not None and other.utc_offset_s is not None:
            seconds = seconds + self.utc_offset_s - other.utc_offset_s
        if self.has_date and other.has_date:
            return seconds
        return seconds - _DAY_S * np.round((seconds - near_s) / _DAY_S)

    def text(self, time_s: float) -> str:
        if not self.is_clock:
            return f"{time_s:.2f}".rstrip("0").rstrip(".") + " s"
        time = _UNIX_ZERO + timedelta(seconds=round(time_s, 2))
        fraction = f"{time:.%f}".rstrip("0").rstrip(".")
        return f"{time:%Y-%m-%d %H:%M:%S}{fraction}" if self.has_date else f"{time:%H:%M:%S}{fraction}"


def small_number(text: str, unit: str, scale: numbers.Scale = 1) -> float:
    """A number whose only mark is the decimal one, as in 59,950 Hz."""
    return numbers.parse(text, numbers.UNITS[unit], "," if "," in text else ".", scale)


def read_times(texts: Sequence[str], scale: numbers.Scale = 1) -> Times:
    """The first decides whether they are numbers or clock times. `scale` turns a number into seconds."""
    try:
        small_number(texts[0], "s")
    except ValueError:
        return _clock_times(texts)
    return _clock_times(texts) if _RUN_TOGETHER.fullmatch(texts[0]) else _counted_times(texts, scale)


def _each(read: Callable[[str], Parsed], texts: Sequence[str]) -> list[Parsed]:
    values: list[Parsed] = []
    try:
        values.extend(map(read, texts))
    except ValueError:
        raise UnreadableTimeError(len(values), _ADVICE) from None
    return values


def _decimals(texts: Sequence[str]) -> int:
    fractions = (re.search(r"[.,](\d+)(?!.*[.,])", text) for text in texts)
    return max((len(fraction[1]) for fraction in fractions if fraction), default=0)


def _counted_times(texts: Sequence[str], scale: numbers.Scale) -> Times:
    seconds = np.array(_each(lambda text: small_number(text, "s", scale), texts))
    decimals = _decimals(texts)
    last_digit_s = small_number(re.sub(r"[^a-z]*(e[+-]?\d+)?", "1", texts[0].lower(), count=1), "s", scale)
    resolution_s = last_digit_s * 10.0**-decimals
    if seconds.min() > _UNIX_MS:
        return Times(seconds / 1000, resolution_s / 1000, is_clock=True, has_date=True, utc_offset_s=0.0)
    if seconds.min() > _UNIX_S:
        return Times(seconds, resolution_s, is_clock=True, has_date=True, utc_offset_s=0.0)
    are_days = _SHEET_DAYS[0] < seconds.min() < _SHEET_DAYS[1] and np.ptp(seconds) < _SHEET_LONGEST_DAYS
    if are_days and decimals >= _SHEET_DECIMALS:
        return Times((seconds - _SHEET_DAYS_AT_UNIX_ZERO) * _DAY_S, resolution_s * _DAY_S, True, has_date=True)
    return Times(seconds, resolution_s)


def _clock_times(texts: Sequence[str]) -> Times:
    stamps = _each(lambda text: dates.stamp(_RUN_TOGETHER.sub(r"\1-\2-\3 \4:\5:\6", text)), texts)
    seconds = np.array([stamp.of_day_s for stamp in stamps])
    offset_s = stamps[0].utc_offset_s
    if offset_s is not None:
        # The clocks may change for the summer within the file.
        seconds -= [0.0 if stamp.utc_offset_s is None else stamp.utc_offset_s - offset_s for stamp in stamps]
    written = [stamp.seconds for stamp in stamps]
    resolution_s = 10.0 ** -_decimals(written) if any(written) else 60.0
    midnights_s = _midnights_s([stamp.date for stamp in stamps])
    if midnights_s is None:
        return Times(np.unwrap(seconds, period=_DAY_S), resolution_s, is_clock=True, utc_offset_s=offset_s)
    return Times(midnights_s + seconds, resolution_s, is_clock=True, has_date=True, utc_offset_s=offset_s)


def _midnights_s(days: list[str]) -> Array | None:
    """None without dates. A date such as 09/08/2019 counts as none: it is unclear, and an event does not need it."""
    distinct = list(dict.fromkeys(days))
    if not any(distinct):
        return None
    read = dates.reader(distinct)
    midnight_s = {}
    for day in distinct:
        try:
            midnight_s[day] = (read(day).replace(tzinfo=None) - _UNIX_ZERO).total_seconds()
        except ValueError as error:
            if len(distinct) <= 2 and all(map(_DAY_AND_MONTH.fullmatch, distinct)):
                return None
            raise UnreadableTimeError(days.index(day), str(error) if day else "has no date, as others have") from None
    return np.array([midnight_s[day] for day in days])
