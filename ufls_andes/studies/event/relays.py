"""When each relay was due by the record, and whether it did as it should."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from ufls_andes.jit import jit
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.record import BLIND_STEP_S, Record
from ufls_andes.model.relay import ROCOF_LAG_S, copy_of, due_s, step_relays
from ufls_andes.model.response import Response
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.model.study import Study
from ufls_andes.simulation.compiled.arming import Armed
from ufls_andes.studies.event.timeline import Timeline

# A relay takes some cycles to measure, a breaker is not always as quick, and a recorder has a delay of its own.
TIMING_TOLERANCE_S = 0.1
# A simulated voltage must stay this far above a relay's block to rule it out.
_BLOCK_MARGIN_PU = 0.05
# Longer steps do not show the rate of change that a relay saw.
_LONGEST_ROCOF_STEP_S = 2 * ROCOF_LAG_S
_LEAST_HZ_PER_S = 1e-3


class Finding(StrEnum):
    AS_SET = "as set"
    FAILED = "failed"
    LATE = "late"
    NOT_DUE = "not due"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Outcome:
    """Of one relay. Times are those of its breaker, from the disturbance; infinite is never."""

    relay: Relay
    due_s: float
    """With the record and the setting taken as exact."""
    earliest_s: float
    latest_s: float
    """Finite only if it was surely due."""
    tripped_s: float
    finding: Finding
    why: str


@dataclass(frozen=True, eq=False)
class Elsewhere:
    """What a simulation says of the buses at which nothing was recorded."""

    response: Response
    at_recorder_hz: Array
    shift_s: float
    """The time in the record of the simulation's start."""


def one_for_each_feeder(scheme: Scheme) -> tuple[Relay, ...]:
    """A scheme joins the feeders of one load and setting, but each has a breaker that may fail."""
    return tuple(part for relay in scheme.relays for part in _by_feeder(relay, scheme))


def _by_feeder(relay: Relay, scheme: Scheme) -> Iterator[Relay]:
    if len(relay.feeders) < 2:
        yield relay
        return
    # Without a feeder table they are taken to be equal.
    shares = np.array([scheme.feeder_mw.get((relay.load, name), (1.0, 1.0)) for name in relay.feeders])
    shares /= np.maximum(shares.sum(axis=0), np.finfo(float).tiny)
    for name, (of_demand, of_der) in zip(relay.feeders, shares.tolist(), strict=True):
        yield replace(
            relay, feeders=(name,), fraction=of_demand * relay.fraction, der_fraction=of_der * relay.der_share
        )


@jit
def _play(table: Array, times_s: Array, frequency_hz: Array) -> None:
    reading = np.zeros(1)
    for i in range(len(times_s)):
        reading[0] = frequency_hz[i]
        step_relays(table, times_s[max(i - 1, 0)], times_s[i], reading, 1.0, 0.0)


def _played(table: Array, record: Record, offset_hz: float = 0.0) -> Array:
    """The relays at the record's end."""
    table = copy_of(table)
    _play(table, record.times_s, record.frequency_hz + offset_hz)
    return table


class Playback:
    """A record played through the relays."""

    def __init__(self, relays: Sequence[Relay], timeline: Timeline, study: Study) -> None:
        self._relays = relays
        self._timeline = timeline
        self._grid = study.grid
        self._tolerance_hz = study.envelope_options.tolerance_hz
        # An envelope takes the design's only where the designer may supervise by ROCOF.
        of_envelope = study.envelope_options.rocof_tolerance_hz_per_s
        self._tolerance_hz_per_s = of_envelope or study.design.rocof_tolerance_hz_per_s
        armed = Armed.of(Scheme("event", tuple(relays)), study.grid, None)
        self._table = armed.table
        # The record has no voltage.
        self._table["block_pu"] = 0
        exporting = armed.block_export & (armed.blocks.der_mw > armed.blocks.gross_mw)
        self.due_s = np.where(exporting, np.inf, _played(self._table, timeline.record)["opens_s"])

    def outcomes(self, elsewhere: Elsewhere | None, in_island: Array) -> list[Outcome]:
        """`in_island` says which of the grid's loads saw the recorded frequency at all."""
        earliest_s, latest_s = self._window_by_frequency(elsewhere)
        by_rocof_s = self._window_by_rocof()
        tripped_s = self._timeline.tripped_s
        outcomes = []
        for i, relay in enumerate(self._relays):
            outcome = Outcome(
                relay=relay,
                due_s=float(self.due_s[i]),
                earliest_s=float(max(earliest_s[i], by_rocof_s[0][i])),
                latest_s=float(max(latest_s[i], by_rocof_s[1][i])),
                tripped_s=np.inf if tripped_s is None else float(tripped_s[i]),
                finding=Finding.UNDECIDED,
                why="it lies outside the island of the scenario",
            )
            if not in_island[self._grid.load_index[relay.load]]:
                outcomes.append(replace(outcome, due_s=np.inf, earliest_s=np.inf, latest_s=np.inf))
                continue
            doubt = _possible_block(relay, self._grid, elsewhere)
            if latest_s[i] == np.inf:
                doubt = "frequency may or may not have stayed under its threshold for long enough"
            elif by_rocof_s[1][i] == np.inf:
                doubt = "the record does not show whether its ROCOF condition was met"
            finding, why = self._finding(outcome, doubt)
            outcomes.append(replace(outcome, finding=finding, why=why))
        return outcomes

    def _finding(self, outcome: Outcome, doubt: str) -> tuple[Finding, str]:
        """`doubt` says why it may rightly have stayed closed, or waited, if it may."""
        timeline = self._timeline
        if outcome.tripped_s == np.inf:
            if outcome.earliest_s == np.inf:
                return Finding.AS_SET, "it was never due"
            if timeline.tripped_s is None:
                return Finding.UNDECIDED, doubt or "it was due, but there is no list of trips"
            return (Finding.UNDECIDED, doubt) if doubt else (Finding.FAILED, "it was due, and stayed closed")

        slack_s = TIMING_TOLERANCE_S + timeline.trip_resolution_s
        if not timeline.trips_follow_record:
            slack_s += timeline.start_doubt_s
        if outcome.tripped_s < outcome.earliest_s - slack_s:
            if self._is_unseen(outcome):
                return Finding.UNDECIDED, "the record does not show the frequency when it tripped"
            return Finding.NOT_DUE, "it was never due" if outcome.earliest_s == np.inf else "it tripped too early"
        last_s = outcome.latest_s if outcome.latest_s < np.inf else outcome.due_s
        if outcome.tripped_s <= last_s + slack_s < np.inf:
            return Finding.AS_SET, "it tripped when due"
        if doubt:
            return Finding.UNDECIDED, doubt
        return Finding.LATE, f"it tripped at least {outcome.tripped_s - outcome.latest_s:.2f} s late"

    def _is_unseen(self, outcome: Outcome) -> bool:
        """Whether it timed before the record's start, after its end, or in a long step that holds the disturbance."""
        record = self._timeline.record
        committed_s = outcome.tripped_s - outcome.relay.breaker_s
        first_s = record.times_s[record.times_s > 0][0]
        return committed_s > record.times_s[-1] or (committed_s <= first_s and first_s > BLIND_STEP_S)

    def _window_by_frequency(self, elsewhere: Elsewhere | None) -> tuple[Array, Array]:
        """The earliest and the latest that each was due, whatever its supervision."""
        table = copy_of(self._table)
        table["rocof_min_hz_per_s"] = 0
        table["rocof_max_hz_per_s"] = 0
        earliest_s = np.empty(len(table))
        latest_s = np.empty(len(table))
        for rows, lowest, highest in self._courses(elsewhere):
            keenest = _played(table[rows], lowest, -self._tolerance_hz)
            # A timer that still runs at the record's end may have run out.
            earliest_s[rows] = np.minimum(keenest["opens_s"], due_s(keenest))
            latest_s[rows] = _played(table[rows], highest, self._tolerance_hz)["opens_s"]
        return earliest_s, latest_s

    def _courses(self, elsewhere: Elsewhere | None) -> Iterator[tuple[Array, Record, Record]]:
        """Groups of relays, each with the lowest and highest frequency that it may have seen. Machines swing against
        each other, so a bus may have differed from the recorder by as much as it does in the simulation."""
        lowest, highest = self._timeline.record.bounds
        if elsewhere is None:
            yield np.arange(len(self._relays)), lowest, highest
            return
        response = elsewhere.response
        simulated_s = response.times_s + elsewhere.shift_s
        times_s = np.unique(np.concatenate([lowest.times_s, highest.times_s, simulated_s]))
        times_s = times_s[(times_s >= lowest.times_s[0]) & (times_s <= lowest.times_s[-1])]
        lowest_hz = lowest.at(times_s)
        highest_hz = highest.at(times_s)
        buses = np.array([self._grid.loads[self._grid.load_index[relay.load]].bus for relay in self._relays])
        for bus in np.unique(buses):
            apart_hz = np.zeros(len(times_s))
            if bus in response.buses:
                simulated_hz = response.frequency_hz[:, response.buses.index(bus)] - elsewhere.at_recorder_hz
                apart_hz = np.interp(times_s, simulated_s, simulated_hz, right=0.0)
            low = Record(times_s, lowest_hz + np.minimum(apart_hz, 0))
            high = Record(times_s, highest_hz + np.maximum(apart_hz, 0))
            yield np.flatnonzero(buses == bus), low, high

    def _window_by_rocof(self) -> tuple[Array, Array]:
        """The same for the relays with a ROCOF condition, on the samples themselves. Others get minus infinity."""
        record = self._timeline.record
        supervised = self._table["rocof_min_hz_per_s"] + self._table["rocof_max_hz_per_s"] > 0
        earliest_s = np.full(len(supervised), -np.inf)
        latest_s = np.where(supervised, np.inf, -np.inf)
        if record.step_s <= _LONGEST_ROCOF_STEP_S:
            for window_s, sign in ((earliest_s, -1), (latest_s, 1)):
                table = self._table[supervised]
                for name, stricter in (("rocof_min_hz_per_s", 1), ("rocof_max_hz_per_s", -1)):
                    moved = table[name] + sign * stricter * self._tolerance_hz_per_s
                    table[name] = np.maximum(moved, _LEAST_HZ_PER_S) * (table[name] > 0)
                window_s[supervised] = _played(table, record, sign * self._tolerance_hz)["opens_s"]
        return earliest_s, latest_s


def _possible_block(relay: Relay, grid: Grid, elsewhere: Elsewhere | None) -> str:
    """What the record cannot show may have held the relay back."""
    load = grid.loads[grid.load_index[relay.load]]
    if relay.block_export and relay.der_share * load.der_mw > 0:
        return "its feeder may have been exporting, which blocks it"
    if not relay.block_pu:
        return ""
    if elsewhere and elsewhere.response.voltage_pu is not None:
        lowest_pu = elsewhere.response.voltage_pu[:, elsewhere.response.buses.index(load.bus)].min()
        if lowest_pu > relay.block_pu + _BLOCK_MARGIN_PU:
            return ""
    return f"it was due unless its voltage was under {relay.block_pu:g} pu, which the record does not show"
