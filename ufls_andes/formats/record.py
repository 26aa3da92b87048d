"""A frequency record: a table of times and frequencies, or Elexon's file of Great Britain's system frequency."""

import math
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ufls_andes.errors import InputError, raise_all
from ufls_andes.formats.reading import found
from ufls_andes.formats.tables.cells import read_sheet, text_of
from ufls_andes.formats.tables.columns import Column, Header, is_units
from ufls_andes.formats.text import numbers
from ufls_andes.formats.text.encoding import decode, read_bytes
from ufls_andes.formats.text.times import Times, UnreadableTimeError, read_times, small_number
from ufls_andes.model.grid import Array, Finding
from ufls_andes.model.record import Record
from ufls_andes.names import some

TIME_NAMES = (
    *("time", "t", "seconds", "timestamp", "datetime", "date_and_time", "dtm", "utc", "local_time"),
    *(f"{name}_{zone}" for name in ("time", "timestamp", "datetime") for zone in ("utc", "gmt", "local")),
)
DATE = Column("date", "text", required=False)
_TIME = Column("time_s", unit="s", aliases=TIME_NAMES)
_FREQUENCY = Column("frequency_hz", unit="hz", aliases=("frequency", "freq", "f", "hz", "system_frequency", "value"))
_COLUMNS = (_TIME, _FREQUENCY, DATE)
_ELEXON_START = re.compile(rb"\W*HDR\W+SYSTEM FREQUENCY")
_MOST_ROWS = 5_000_000
_FEWEST_SAMPLES = 4
# A recorder that has lost its signal writes 0, 999 or the like. No grid runs this far from its nominal frequency.
_SENSIBLE_SHARE = 0.15
# Nor does one stay this far from it, so such a record is of another grid.
_USUAL_SHARE = 0.05
# One sample that leaves both its neighbours by this much, and this quickly, is the recorder's and not the grid's.
_GLITCH_HZ = 0.1
_GLITCH_HZ_PER_S = 3.0


class _Sample(NamedTuple):
    line: int
    time: str
    frequency: str


def read_record(path: Path, nominal_hz: float) -> tuple[Record, Times]:
    """The record, in the seconds of its own clock, and that clock. Samples with no sensible frequency are gaps."""
    data = read_bytes(path)
    samples, scale = (_elexon_samples(decode(data, path)), 1) if _ELEXON_START.match(data) else _table_samples(path)
    hz = _frequencies_hz(samples, path, nominal_hz)
    sensible = np.abs(hz / nominal_hz - 1) < _SENSIBLE_SHARE
    _warn_of_gaps(
        path, [sample.line for sample, kept in zip(samples, sensible, strict=True) if not kept], "no sensible"
    )
    samples = [sample for sample, kept in zip(samples, sensible, strict=True) if kept]
    try:
        times = read_times([sample.time for sample in samples], scale)
    except UnreadableTimeError as error:
        sample = samples[error.position]
        raise InputError(f"{path}, row {sample.line}: '{sample.time[:40]}' {error}") from None
    record, lines = _in_order(times.seconds, hz[sensible], np.array([sample.line for sample in samples]), path)
    glitches = _glitches(record)
    _warn_of_gaps(path, lines[glitches].tolist(), "a lone spike of")
    return Record(record.times_s[~glitches], record.frequency_hz[~glitches]), times


def _elexon_samples(text: str) -> list[_Sample]:
    """It has no header: each line says what it holds. Its times are in UTC."""
    rows = enumerate((line.replace('"', "").split(",") for line in text.split("\n")), 1)
    return [_Sample(line, f"{cells[1]}Z", cells[2]) for line, cells in rows if cells[0] == "FREQ" and len(cells) > 2]


def _table_samples(path: Path) -> tuple[list[_Sample], numbers.Scale]:
    """With what turns a number under the time's heading into seconds. A day's record is too long for `read_table`."""
    sheet = read_sheet(path, _COLUMNS, _MOST_ROWS)
    names = [text_of(cell) for cell in sheet.header[1]]
    header = Header(names, _COLUMNS)
    raise_all(f"{path}, row {sheet.header[0]}: {text}" for text in header.problems)
    at = {column: match.at for column, match in header.found.items()}
    samples: list[_Sample] = []
    units: Sequence[str] = ()
    for line, given in sheet.lines:
        cells = [text_of(cell) for cell in given] + [""] * (len(names) - len(given))
        if not any(cells) or cells[0].startswith("#") or cells == names:
            continue
        if not samples and is_units(cells, header):
            # Under a clock's heading stands its format, which is no unit.
            units = ["" if ":" in cell else cell for cell in cells]
            continue
        if any(cells[len(names) :]):
            hint = "; with decimal commas, separate the cells by semicolons" if sheet.separator == "," else ""
            raise InputError(f"{path}, row {line}: it has more cells than the header has names{hint}")
        time = with_date(cells[at[DATE]] if DATE in at else "", cells[at[_TIME]])
        samples.append(_Sample(line, time, cells[at[_FREQUENCY]]))
    scale = header.places(units)[_TIME].scale
    raise_all(f"{path}, row {sheet.header[0]}: {text}" for text in header.problems)
    return samples, scale


def with_date(date: str, time: str) -> str:
    """From two columns. A workbook gives a date with its midnight."""
    is_time_of_day = re.match(r"\d{1,2}:", time)
    return f"{date.removesuffix(' 00:00:00')} {time}" if date and is_time_of_day else time


def _frequencies_hz(samples: Sequence[_Sample], path: Path, nominal_hz: float) -> Array:
    """NaN where a cell holds no number."""

    @cache
    def read(text: str) -> float:
        try:
            return small_number(text, "hz")
        except ValueError:
            return math.nan

    hz = np.array([read(sample.frequency) for sample in samples])
    numeric_hz = hz[np.isfinite(hz) & (hz != 0)]
    if len(numeric_hz) < _FEWEST_SAMPLES:
        raise InputError(f"{path}: it has {len(numeric_hz)} frequencies, and a record needs {_FEWEST_SAMPLES} at least")
    usual_hz = np.median(numeric_hz)
    if abs(usual_hz / nominal_hz - 1) > _USUAL_SHARE:
        raise InputError(f"{path}: its frequency lies around {usual_hz:.4g} Hz, but the grid runs at {nominal_hz:g} Hz")
    return hz


def _in_order(times_s: Array, hz: Array, lines: Array, path: Path) -> tuple[Record, Array]:
    """With the line of each sample. Neighbouring rows of one time are averaged."""
    distinct_s, first, group = np.unique(times_s, return_index=True, return_inverse=True)
    differs = hz != hz[first][group]
    comes_again = differs & (np.diff(times_s, prepend=np.nan) != 0)
    if comes_again.any():
        row = int(comes_again.argmax())
        raise InputError(
            f"{path}, row {lines[row]}: it has the time of row {lines[first[group[row]]]}, and another frequency. If "
            "the clocks changed, or the file holds several days or places, keep only the rows of the event"
        )
    if len(distinct_s) < _FEWEST_SAMPLES or len(np.unique(group[differs])) > len(distinct_s) / 2:
        raise InputError(
            f"{path}: most of its times stand in several rows. A spreadsheet drops the seconds, or their fractions, "
            "unless the cells' format shows them; give the recorder's own file"
        )
    mean_hz = np.bincount(group, hz) / np.bincount(group)
    return Record(distinct_s, mean_hz), lines[first]


def _glitches(record: Record) -> Array:
    rise_hz = np.diff(record.frequency_hz)
    is_leap = np.abs(rise_hz) > np.maximum(_GLITCH_HZ, _GLITCH_HZ_PER_S * np.diff(record.times_s))
    return np.pad(is_leap[:-1] & is_leap[1:] & (rise_hz[:-1] * rise_hz[1:] < 0), 1)


def _warn_of_gaps(path: Path, lines: Sequence[int], what: str) -> None:
    if lines:
        rows = f"rows {some(lines)} have" if len(lines) > 1 else f"row {lines[0]} has"
        found(Finding("warning", "record-gap", f"{path.name}: {rows} {what} frequency, which is taken as a gap."))
