"""The record and the trips on one clock, which runs from the disturbance."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ufls_andes.errors import InputError, raise_all
from ufls_andes.formats.record import read_record
from ufls_andes.formats.text.times import Times, UnreadableTimeError, read_times
from ufls_andes.formats.trip_list import TripList, read_trips
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.record import Record
from ufls_andes.model.scheme import Relay
from ufls_andes.studies.event.onset import find_onset_s

# What is kept of a long record. The slowest relay is due within that time.
_BEFORE_S = 10.0
_AFTER_S = 600.0
# A recorder far from the loss sees it about this much later.
_TRAVEL_S = 0.5
# A record of seconds that begins this soon, and in the fall, has only missed its start.
_LATE_FIRST_SAMPLE_S = 5.0
_SMALL_LOSS_HZ = 0.02


@dataclass(frozen=True, eq=False)
class Timeline:
    record: Record
    start: str
    """The disturbance, by the record's own clock."""
    start_was_found: bool
    start_doubt_s: float
    """How far the true start may lie from 0."""
    tripped_s: Array | None = None
    """For each relay; infinite if it stayed closed. None without a list of trips."""
    trip_resolution_s: float = 0.0
    trips_follow_record: bool = True
    """Whether their times are by the record's clock, and not from the true start."""


def read_timeline(
    record_file: Path, trips_file: Path | None, start: str | None, relays: Sequence[Relay], grid: Grid
) -> Timeline:
    """`start` is the user's: by the record's clock, or the clock time of a record of seconds."""
    whole, clock = read_record(record_file, grid.nominal_hz)
    given = None if start is None else _given_start(start)
    if given and clock.is_clock and not given.is_clock:
        raise InputError(f"start: {record_file.name} has clock times, so give one too, and not '{start}'")
    is_given = given is not None and given.is_clock == clock.is_clock
    start_s = _on_clock(given, whole, clock) if given and is_given else _found_start_s(whole, clock, record_file)
    record = _around(whole, start_s, clock, record_file)
    is_found = not is_given and (clock.is_clock or start_s != 0)
    doubt_s = _TRAVEL_S + (record.step_at(0.0) if is_found else 0.0) + (given.resolution_s if given else 0.0)
    if trips_file is None:
        return Timeline(record, clock.text(start_s), is_found, doubt_s)

    trips = read_trips(trips_file, relays, grid)
    times_s, follow_record = _from_start(trips, clock, start_s, given)
    _check_trips(trips, times_s, doubt_s, clock.text(start_s))
    tripped_s = np.full(len(relays), np.inf)
    for numbers, time_s in zip(trips.relays, times_s, strict=True):
        tripped_s[numbers] = np.minimum(tripped_s[numbers], time_s)
    follow_record = follow_record or not is_found
    return Timeline(record, clock.text(start_s), is_found, doubt_s, tripped_s, trips.times.resolution_s, follow_record)


def _given_start(start: str) -> Times:
    try:
        return read_times([start.strip()])
    except UnreadableTimeError as error:
        raise InputError(f"start: '{start}' {error}") from None


def _on_clock(given: Times, whole: Record, clock: Times) -> float:
    if not clock.is_clock:
        return float(given.seconds[0])
    # Of several days, a time without a date means the one with the lowest frequency.
    nadir_s = whole.times_s[whole.frequency_hz.argmin()]
    days_s = clock.of(given, nadir_s)[0], clock.of(given, whole.times_s.mean())[0]
    return float(next((day_s for day_s in days_s if whole.times_s[0] <= day_s <= whole.times_s[-1]), days_s[0]))


def _found_start_s(whole: Record, clock: Times, path: Path) -> float:
    onset_s = find_onset_s(whole)
    if onset_s is None:
        raise InputError(f"{path}: frequency never falls in it, so it shows no disturbance; give its time as the start")
    return 0.0 if not clock.is_clock and _starts_at_zero(whole, onset_s) else onset_s


def _starts_at_zero(record: Record, onset_s: float) -> bool:
    """Seconds should run from the disturbance. Many run from the file's start, or from midnight, all the same."""
    first_s = record.times_s[0]
    if abs(onset_s - max(first_s, 0)) <= _TRAVEL_S + record.step_s:
        return bool(first_s <= _LATE_FIRST_SAMPLE_S)
    # A small first loss is easily overlooked.
    zero_hz, onset_hz = record.at(np.array([0.0, onset_s]))
    return bool(first_s < 0 < onset_s < _AFTER_S and zero_hz - onset_hz > _SMALL_LOSS_HZ)


def _around(whole: Record, start_s: float, clock: Times, path: Path) -> Record:
    times_s = whole.times_s - start_s
    if times_s[0] > _LATE_FIRST_SAMPLE_S or times_s[-2] <= 0:
        span = f"{clock.text(whole.times_s[0])} to {clock.text(whole.times_s[-1])}"
        raise InputError(f"{path}: it runs from {span}, and so shows no disturbance at {clock.text(start_s)}")
    first = max(int(times_s.searchsorted(-_BEFORE_S, side="right")) - 1, 0)
    kept = slice(first, int(times_s.searchsorted(_AFTER_S)) + 1)
    return Record(times_s[kept].round(6), whole.frequency_hz[kept])


def _from_start(trips: TripList, clock: Times, start_s: float, given: Times | None) -> tuple[Array, bool]:
    """The trips' times from the disturbance, and whether they were on the record's clock."""
    times = trips.times
    if not times.is_clock:
        shares_clock = not clock.is_clock and bool((times.seconds + times.resolution_s > start_s).any())
        return times.seconds - start_s if shares_clock else times.seconds, shares_clock
    if clock.is_clock:
        return clock.of(times, start_s) - start_s, True
    if given is None or not given.is_clock:
        raise InputError(
            f"{trips.where}: it has clock times and the record has none, so give the start as a clock time"
        )
    return given.of(times, given.seconds[0]) - given.seconds[0], False


def _check_trips(trips: TripList, times_s: Array, doubt_s: float, start: str) -> None:
    outside = (times_s < -doubt_s - trips.times.resolution_s) | (times_s > _AFTER_S)
    raise_all(
        f"{trips.where}, row {trips.lines[row]}: the trip is {abs(times_s[row]):,.1f} s "
        f"{'before' if times_s[row] < 0 else 'after'} the disturbance at {start}, and so no part of it. Check the "
        "start, and that both files keep one time zone"
        for row in np.flatnonzero(outside)
    )
