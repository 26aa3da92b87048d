"""Dates and times as spreadsheets save them. The order of day and month is proven by the rows, never guessed."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cache
from itertools import pairwise
from typing import Any

_MONTHS = "january february march april may june july august september october november december"
_NUMBERS = {name[:n]: number for number, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, len(name))}
_CLOCK = re.compile(
    r"(?P<date>.+?)(?:,? +(?:at )?|t)(?P<h>\d{1,2})(?:[:.h](?P<m>\d\d)(?:[:.](?P<s>\d\d(?:[.,]\d+)?))?|(?= ?[ap]))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?:(?P<utc>z|utc|gmt)? ?(?P<offset>[+-]\d\d(?::?\d\d)?)?)"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_YEAR_LAST = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")
_EXAMPLE = "2016-05-26 13:15"


def reader(cells: Iterable[Any]) -> Callable[[Any], datetime]:
    """How to read these cells of one column. The function raises ValueError with the cause."""
    day_first = _order({cell for cell in cells if isinstance(cell, str)})

    @cache
    def read(cell: Any) -> datetime:
        if not isinstance(cell, datetime):
            readings = {time for first in day_first if (time := _parse(str(cell), first))}
            if not readings:
                other = any(_parse(str(cell), first) for first in (True, False))
                cause = "has day and month in another order than other rows" if other else "is no date and time"
                raise ValueError(f"{cause}; write it like {_EXAMPLE}")
            if len(readings) > 1:
                early, late = (f"{time:%Y-%m-%d}" for time in sorted(readings))
                raise ValueError(f"could be on {early} or {late}, and no row settles which; write it like {_EXAMPLE}")
            cell = readings.pop()
        # A spreadsheet keeps times as fractions of a day, which miss the second by a hair.
        rounded: datetime = (cell + timedelta(seconds=0.5)).replace(microsecond=0)
        return rounded

    return read


def _order(texts: set[str]) -> tuple[bool, ...]:
    """Whether the day comes first: the answers that the rows leave open."""
    texts = {text for text in texts if _YEAR_LAST.match(_tidy(text))}
    times = {first: [time for text in texts if (time := _parse(text, first))] for first in (True, False)}

    def midnights(first: bool) -> int:
        ordered = sorted(time.replace(tzinfo=None) for time in times[first])
        return sum(a.date() != b.date() and b - a < timedelta(days=1) for a, b in pairwise(ordered))

    # A day past the 12th; else rows that run on through midnight; else points, which only day-first countries write.
    points = all(re.match(r"\d+\.", _tidy(text)) for text in texts)
    proof = {first: (len(times[first]), midnights(first), first and points) for first in times}
    return tuple(first for first in proof if proof[first] == max(proof.values()))


def _tidy(text: str) -> str:
    return _WEEKDAY.sub("", " ".join(text[:100].casefold().split()))


def _parse(text: str, day_first: bool) -> datetime | None:
    # A cell that lost its date format shows the days since this one. These are the years 1982 to 2091.
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text := text.strip()):
        days = float(text.replace(",", "."))
        return datetime(1899, 12, 30) + timedelta(minutes=round(days * 24 * 60))
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    clock = _CLOCK.fullmatch(text := _tidy(text))
    with suppress(ValueError, KeyError, OverflowError):
        day = _day(clock["date"] if clock else text, day_first)
        if not clock:
            return day
        hour, minute, second = (float((clock[part] or "0").replace(",", ".")) for part in "hms")
        if clock["half"] and hour <= 12:
            hour = hour % 12 + 12 * (clock["half"] == "p")
        if minute < 60 and second < 60 and (hour, minute, second) <= (24, 0, 0):
            zone = clock["offset"] or ("Z" if clock["utc"] else "")
            midnight = datetime.fromisoformat(day.isoformat() + zone)
            return midnight + timedelta(hours=hour, minutes=minute, seconds=second)
    return None


def _day(text: str, day_first: bool) -> datetime:
    if numeric := _YEAR_LAST.fullmatch(text):
        first, _, second, year = numeric.groups()
        day, month = (first, second) if day_first else (second, first)
    else:
        first, second, third = re.split(r"[ ,./-]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
        if first.isalpha():
            month, day, year = first, second, third
        elif len(first) == 4:
            year, month, day = first, second, third
        elif second.isalpha():
            day, month, year = first, second, third
        else:
            raise ValueError(text)
    if len(year) not in (2, 4):
        raise ValueError(text)
    return datetime(int(year) + 2000 * (len(year) == 2), int(month) if month.isdigit() else _NUMBERS[month], int(day))
