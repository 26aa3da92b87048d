"""What a relay does. ANDES's models, the compiled simulator and every prediction call this one logic."""

import math
from typing import Any

import numpy as np

from ufls_andes.jit import inner, jit
from ufls_andes.model.grid import Array

SAME_TIME_S = 1e-9
SAME_STEP_S = 1e-6
# As after its own events, ANDES takes one tiny step after a breaker moves, in which the algebraic variables jump.
JUMP_S = 1e-4
ROCOF_LAG_S = 0.1
CURVE_POINTS = 3
# So that a condition that is barely met does not bend the line along which frequency crosses its threshold.
_STEEP = 1e6
_LEAST_CURVE_DELAY_S = 1e-3
# No long step moves a voltage by this much, since its error is bounded.
_NEAR_PU = 0.02

# A relay's fields, with their values at rest. A time is infinite until it has come.
_AT_REST = {
    # What each step reads
    "under_hz": 0.0,
    "over_hz": np.inf,
    "under_pu": 0.0,  # A relay with either of these also picks up on voltage.
    "over_pu": 0.0,
    "hz": np.nan,  # The last reading.
    "margin": 1.0,  # Negative while the timer should run.
    "opens_s": np.inf,  # Known once the timer has run out.
    "opened_s": np.inf,
    "block_pu": 0.0,
    "rocof_min_hz_per_s": 0.0,
    "rocof_max_hz_per_s": 0.0,
    "fall_hz_per_s": 0.0,
    # The timer and the breaker
    "pickup_s": 0.0,
    "breaker_s": 0.0,
    "started_s": np.inf,
    # Restoration
    "restore_hz": 0.0,
    "restore_s": 0.0,
    "recovered_s": np.inf,  # Since when frequency has been above restore_hz.
    "closed_s": np.inf,
    "was_opened_s": np.inf,  # The opening that this closing ended.
}
_RELAY = np.dtype(
    [("meter", "u4"), ("bus", "u4"), ("blocked", "?")]
    + [(name, "f8") for name in _AT_REST]
    + [("curve_hz", "f8", CURVE_POINTS), ("curve_s", "f8", CURVE_POINTS)],
    align=True,
)


def relay_table(count: int, **settings: Any) -> Array:
    """Relays at rest. `meter` and `bus` say where each finds its frequency and its voltage."""
    table = np.zeros(count, _RELAY)
    for name, values in (_AT_REST | settings).items():
        table[name] = values
    return table


def copy_of(relays: Array) -> Array:
    """As bytes, since NumPy would copy field by field."""
    return relays.view(np.uint8).copy().view(_RELAY)


def due_s(relays: Array) -> Array:
    """When each relay opens if no running timer resets; never for one that is open."""
    due = np.minimum(relays["opens_s"], relays["started_s"] + relays["pickup_s"] + relays["breaker_s"])
    return np.where(np.isfinite(relays["opened_s"]), np.inf, due)


def closed_at(relays: Array, now_s: float) -> list[tuple[int, float, float]]:
    """The row, opening and closing of each breaker that restoration has closed at this time."""
    rows = np.flatnonzero(relays["closed_s"] == now_s).tolist()
    return [(row, float(relays["was_opened_s"][row]), now_s) for row in rows]


def spent(targets: Array, relays: Array) -> Array:
    """Which relays have nothing left to trip, as one with the same target has opened."""
    return np.isin(targets, targets[relays["opened_s"] < np.inf])


@jit
def run_timer(started_s: float, delay_s: float, t0_s: float, m0: float, t1_s: float, m1: float) -> tuple[float, float]:
    """A timer runs while its margin is negative, and resets when it is not. The margin moves from `m0` to `m1` along
    a straight line, so that times do not depend on the step. Returns when it started, and when it ran out."""
    if not (m0 < 0 or m1 < 0):
        return np.inf, np.inf
    crossing_s = t0_s + (t1_s - t0_s) * m0 / (m0 - m1) if (m0 < 0) != (m1 < 0) else t0_s
    if started_s == np.inf:
        started_s = t0_s if m0 < 0 else crossing_s
    if started_s + delay_s <= (t1_s if m1 < 0 else crossing_s) + SAME_TIME_S:
        return np.inf, started_s + delay_s
    return started_s if m1 < 0 else np.inf, np.inf


@inner
def _delay_s(relay: Any, hz: float) -> float:
    """An inverse-time relay's delay at this frequency."""
    above_hz = relay.under_hz
    above_s = relay.pickup_s
    for i in range(CURVE_POINTS):
        if relay.curve_hz[i] > 0:
            if hz > relay.curve_hz[i]:
                share = max(above_hz - hz, 0.0) / (above_hz - relay.curve_hz[i])
                return above_s + share * (relay.curve_s[i] - above_s)
            above_hz = relay.curve_hz[i]
            above_s = relay.curve_s[i]
    return above_s


@inner
def _margin(relay: Any, last_hz: float, volts_pu: float, span_s: float) -> float:
    """After a step, at whose end it reads `relay.hz`. It is negative if frequency and all supervisions let it time."""
    margin = min(relay.hz - relay.under_hz, relay.over_hz - relay.hz)
    if relay.under_pu > 0:
        margin = min(margin, abs(volts_pu) - relay.under_pu)
    if relay.over_pu > 0:
        margin = min(margin, relay.over_pu - abs(volts_pu))
    if relay.block_pu > 0:
        margin = max(margin, _STEEP * (relay.block_pu - abs(volts_pu)))
    if span_s > 0 and (relay.rocof_min_hz_per_s > 0 or relay.rocof_max_hz_per_s > 0):
        fall_hz_per_s = (last_hz - relay.hz) / span_s
        relay.fall_hz_per_s = fall_hz_per_s + (relay.fall_hz_per_s - fall_hz_per_s) * math.exp(-span_s / ROCOF_LAG_S)
    if relay.rocof_min_hz_per_s > 0:
        margin = max(margin, _STEEP * (relay.rocof_min_hz_per_s - relay.fall_hz_per_s))
    if relay.rocof_max_hz_per_s > 0:
        margin = max(margin, _STEEP * (relay.fall_hz_per_s - relay.rocof_max_hz_per_s))
    return 1.0 if relay.blocked else margin


@inner
def _restore(relay: Any, last_hz: float, t0_s: float, t1_s: float) -> bool:
    """Follow an open relay's timer of restoration. Returns whether its breaker has closed."""
    before = relay.restore_hz - last_hz
    after = relay.restore_hz - relay.hz
    relay.recovered_s, closes_s = run_timer(relay.recovered_s, relay.restore_s, t0_s, before, t1_s, after)
    if closes_s == np.inf:
        return False
    relay.was_opened_s = relay.opened_s
    relay.closed_s = t1_s
    relay.opened_s = np.inf
    relay.opens_s = np.inf
    return True


@inner
def _time(relay: Any, last_hz: float, last_margin: float, t0_s: float, t1_s: float) -> None:
    """Follow the timer of a relay that has not yet committed."""
    if relay.curve_hz[0] > 0 and relay.started_s < np.inf:
        # The timer gains on the clock where the curve is quicker than its first point.
        delay_s = max(_delay_s(relay, (relay.hz + last_hz) / 2), _LEAST_CURVE_DELAY_S)
        relay.started_s -= (t1_s - t0_s) * (relay.pickup_s / delay_s - 1)
    relay.started_s, commits_s = run_timer(relay.started_s, relay.pickup_s, t0_s, last_margin, t1_s, relay.margin)
    relay.opens_s = commits_s + relay.breaker_s


@jit
def step_relays(
    relays: Array, t0_s: float, t1_s: float, z: Array, nominal_hz: float, trip_step_s: float
) -> tuple[bool, float]:
    """Follow one accepted step, at whose end the meters and voltages are in `z`, per unit. Returns whether a breaker
    moved, and when the next one is due. Opening times are rounded up to `trip_step_s`."""
    switched = False
    next_s = np.inf
    for i in range(len(relays)):
        relay = relays[i]
        hz = z[relay.meter] * nominal_hz
        last_hz = hz if math.isnan(relay.hz) else relay.hz
        last_margin = relay.margin
        relay.hz = hz
        relay.margin = _margin(relay, last_hz, z[relay.bus], t1_s - t0_s)
        if relay.opened_s < np.inf:
            if relay.restore_hz > 0:
                switched |= _restore(relay, last_hz, t0_s, t1_s)
                next_s = min(next_s, relay.recovered_s + relay.restore_s)
            continue
        if relay.opens_s == np.inf:
            if not (last_margin < 0 or relay.margin < 0):
                continue
            _time(relay, last_hz, last_margin, t0_s, t1_s)
        due = min(relay.opens_s, relay.started_s + relay.pickup_s + relay.breaker_s)
        if trip_step_s > 0 and due < np.inf:
            due = np.ceil(due / trip_step_s - SAME_STEP_S) * trip_step_s
        if due > t1_s + SAME_STEP_S:
            next_s = min(next_s, due)
        elif relay.opens_s < np.inf:
            relay.opened_s = t1_s
            switched = True
    return switched, next_s


@inner
def _is_near(relay: Any, near_hz: float) -> bool:
    if relay.under_pu + relay.over_pu > 0 and relay.margin < _NEAR_PU:
        return True
    return min(relay.hz - relay.under_hz, relay.over_hz - relay.hz) < near_hz


@inner
def quickest_near_s(relays: Array, near_hz: float) -> float:
    """The least time in which any relay that reads this near to a setting, or beyond it, could move its breaker."""
    quickest_s = np.inf
    for i in range(len(relays)):
        relay = relays[i]
        if relay.opened_s < np.inf:
            if relay.restore_hz > 0:
                quickest_s = min(quickest_s, relay.restore_s)
        elif _is_near(relay, near_hz) and not relay.blocked:
            # When an inverse-time relay will be due is known only from step to step.
            quickest_s = min(quickest_s, 0.0 if relay.curve_hz[0] > 0 else relay.pickup_s + relay.breaker_s)
    return quickest_s


@inner
def resting_above_hz(relays: Array) -> float:
    """Of under-frequency relays: the frequency above which a step changes nothing in them but their last reading. It
    is infinite while any has a timer to follow, or a rate of change."""
    highest_hz = 0.0
    for i in range(len(relays)):
        relay = relays[i]
        if relay.opened_s < np.inf:
            if relay.restore_hz > 0:
                return np.inf
        elif relay.margin < 0 or relay.opens_s < np.inf or relay.rocof_min_hz_per_s + relay.rocof_max_hz_per_s > 0:
            return np.inf
        else:
            highest_hz = max(highest_hz, relay.under_hz)
    return highest_hz


@jit
def _advance(timers: Array, t0_s: float, margin0: Array, t1_s: float, margin1: Array) -> None:
    pickup_s, breaker_s, started_s, opens_s = timers[0], timers[1], timers[2], timers[3]
    for i in range(len(pickup_s)):
        if opens_s[i] == np.inf:
            started_s[i], commits_s = run_timer(started_s[i], pickup_s[i], t0_s, margin0[i], t1_s, margin1[i])
            opens_s[i] = commits_s + breaker_s[i]


class Timers:
    """An array of bare timers and breakers, for a prediction that works out the margins itself."""

    def __init__(self, pickup_s: Array, breaker_s: Array) -> None:
        never_s = np.full(np.shape(pickup_s), np.inf)
        self._rows = np.array([pickup_s, breaker_s, never_s, never_s], dtype=float)
        self.pickup_s, self.breaker_s, self.started_s, self.opens_s = self._rows

    def advance(self, t0_s: float, margin0: Array, t1_s: float, margin1: Array) -> None:
        before = np.ascontiguousarray(margin0, dtype=float).ravel()
        after = np.ascontiguousarray(margin1, dtype=float).ravel()
        _advance(self._rows.reshape(4, -1), float(t0_s), before, float(t1_s), after)

    @property
    def due_s(self) -> Array:
        """When each relay opens if no running timer resets."""
        return np.minimum(self.opens_s, self.started_s + self.pickup_s + self.breaker_s)
