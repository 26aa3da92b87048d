"""Dates and times as spreadsheets save them. The order of day and month is proven by the rows, never guessed."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from enum import Enum
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

_EXAMPLE = "2016-05-26 13:15"
_CLOCK = r"""
    (?P<hour>\d{1,2}) (?: [:.h](?P<minute>\d\d) (?:[:.](?P<second>\d\d(?:[.,]\d+)?))? | (?=[ ]?[ap]) )
    [ ]? (?:(?P<half>[ap])\.?m\.?)?
    [ ]? (?P<utc>z|utc|gmt)? [ ]? (?P<offset>[+-]\d\d(?::?\d\d)?)?"""
_DATE = r"(?P<date>.+?) (?:,?[ ]+(?:at[ ])?|t)"
_DATE_AND_CLOCK = re.compile(_DATE + _CLOCK, re.VERBOSE)
_CLOCK_WITH_ANY_DATE = re.compile(f"(?:{_DATE})??{_CLOCK}", re.VERBOSE)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_YEAR_LAST = re.compile(r"\d{1,2}([./-]) ?\d{1,2}\1 ?(\d{4}|\d\d)")
_UNAMBIGUOUS_FORMATS = ("%Y %m %d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y", "%Y %b %d")
# A cell that lost its date format shows the days since this one. Those that start with 3 to 6 lie in 1982 to 2091.
_DAY_ZERO = datetime(1899, 12, 30)
_DAY_NUMBER = re.compile(r"[3-6]\d{4}([.,]\d+)?")


class _Order(Enum):
    DAY_FIRST = ("%d %m %Y", "%d %m %y")
    MONTH_FIRST = ("%m %d %Y", "%m %d %y")


def reader(cells: Iterable[Any]) -> Callable[[Any], datetime]:
    """How to read these cells of one column. The function raises ValueError with the cause."""
    orders = _likeliest_orders({cell for cell in cells if isinstance(cell, str)})

    @cache
    def read(cell: Any) -> datetime:
        time = cell if isinstance(cell, datetime) else _only_reading(str(cell), orders)
        # A spreadsheet keeps times as fractions of a day, which miss the second by a hair.
        return (time + timedelta(seconds=0.5)).replace(microsecond=0)

    return read


class Stamp(NamedTuple):
    """A clock time, to the fraction of a second."""

    date: str
    """As it is written, for `reader`. It may be empty."""
    of_day_s: float
    utc_offset_s: float | None
    seconds: str
    """As they are written, which shows how fine the clock is. They may be empty."""


def stamp(text: str) -> Stamp:
    """Raises ValueError for what is no time of day, with or without a date."""
    parts = _CLOCK_WITH_ANY_DATE.fullmatch(_tidy(text))
    if not parts:
        raise ValueError(text)
    offset_s = 0.0 if parts["utc"] else None
    if parts["offset"]:
        offset_s = _offset_s(parts["offset"])
    return Stamp(parts["date"] or "", _time_of_day(parts).total_seconds(), offset_s, parts["second"] or "")


def _offset_s(zone: str) -> float:
    minutes = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
    return -60.0 * minutes if zone[0] == "-" else 60.0 * minutes


def _only_reading(text: str, orders: list[_Order]) -> datetime:
    readings = set(filter(None, (_parse(text, order) for order in orders)))
    if len(readings) == 1:
        return readings.pop()
    if readings:
        cause = f"could be on {min(readings):%Y-%m-%d} or {max(readings):%Y-%m-%d}, and no row settles which"
    elif any(_parse(text, order) for order in _Order):
        cause = "has day and month in another order than other rows"
    else:
        cause = "is no date and time"
    raise ValueError(f"{cause}; write it like {_EXAMPLE}")


def _likeliest_orders(texts: set[str]) -> list[_Order]:
    """Both, if the rows prove neither."""
    doubtful = [text for text in texts if _YEAR_LAST.match(_tidy(text))]
    # Only countries that put the day first write a date with points.
    has_points = all(re.match(r"\d+\.", _tidy(text)) for text in doubtful)

    def evidence(order: _Order) -> tuple[int, int, bool]:
        """The strongest first: a day past the 12th, then rows that run on through midnight, then points."""
        readable = filter(None, (_parse(text, order) for text in doubtful))
        times = sorted(time.replace(tzinfo=None) for time in readable)
        midnights = sum(a.date() != b.date() and b - a < timedelta(days=1) for a, b in pairwise(times))
        return len(times), midnights, has_points and order is _Order.DAY_FIRST

    evidence_for = {order: evidence(order) for order in _Order}
    return [order for order in _Order if evidence_for[order] == max(evidence_for.values())]


def _tidy(text: str) -> str:
    return _WEEKDAY.sub("", " ".join(text[:100].casefold().split()))


def _parse(text: str, order: _Order) -> datetime | None:
    text = text.strip()
    if _DAY_NUMBER.fullmatch(text):
        days = float(text.replace(",", "."))
        return _DAY_ZERO + timedelta(minutes=round(days * 24 * 60))
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    text = _tidy(text)
    parts = _DATE_AND_CLOCK.fullmatch(text)
    with suppress(ValueError, OverflowError):
        if not parts:
            return _day(text, order)
        zone = parts["offset"] or ("Z" if parts["utc"] else "")
        midnight = datetime.fromisoformat(_day(parts["date"], order).isoformat() + zone)
        return midnight + _time_of_day(parts)
    return None


def _day(text: str, order: _Order) -> datetime:
    formats = order.value if _YEAR_LAST.fullmatch(text) else _UNAMBIGUOUS_FORMATS
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    text = re.sub(r"[ ,./-]+", " ", text).replace("sept ", "sep ")
    for short_month in formats:
        for date_format in {short_month, short_month.replace("%b", "%B")}:
            with suppress(ValueError):
                return datetime.strptime(text, date_format)
    raise ValueError(text)


def _time_of_day(parts: re.Match[str]) -> timedelta:
    """It may be 24:00, with which meters end a day."""
    hour = int(parts["hour"])
    minute = int(parts["minute"] or 0)
    second = float((parts["second"] or "0").replace(",", "."))
    if parts["half"] and hour <= 12:
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    time = timedelta(hours=hour, minutes=minute, seconds=second)
    if minute >= 60 or second >= 60 or time > timedelta(days=1):
        raise ValueError(parts[0])
    return time
