"""What a frequency relay does. ANDES's models, the compiled simulator and every prediction call this one logic."""

import math
from typing import Any

import numpy as np

from ufls_andes.jit import jit
from ufls_andes.model.grid import Array

SAME_TIME_S, SAME_STEP_S = 1e-9, 1e-6
# As after its own events, ANDES takes one tiny step after a breaker moves, in which the algebraic variables jump.
JUMP_S = 1e-4
ROCOF_LAG_S = 0.1
CURVE_POINTS = 3
# So that a condition that is barely met does not bend the line along which frequency crosses its threshold.
_STEEP = 1e6

_SETTINGS = {"under_hz": 0.0, "over_hz": np.inf, "pickup_s": 0.0, "breaker_s": 0.0, "block_pu": 0.0}
_SETTINGS |= {"rocof_min_hz_per_s": 0.0, "rocof_max_hz_per_s": 0.0, "restore_hz": 0.0, "restore_s": 0.0}
_STATE = dict.fromkeys(("started_s", "opens_s", "opened_s", "recovered_s", "closed_s"), np.inf)
_STATE |= {"margin": 1.0, "hz": np.nan, "fall_hz_per_s": 0.0, "was_opened_s": np.inf}
_RELAY = np.dtype(
    [(name, "f8") for name in (*_SETTINGS, *_STATE)]
    + [(name, "f8", CURVE_POINTS) for name in ("curve_hz", "curve_s")]
    + [("meter", "u4"), ("bus", "u4"), ("blocked", "?")],
    align=True,
)


def relay_table(count: int, **settings: Any) -> Array:
    """Relays at rest. `meter` and `bus` say where each finds its frequency and its voltage."""
    table = np.zeros(count, _RELAY)
    for name, values in (_SETTINGS | _STATE | settings).items():
        table[name] = values
    return table


def due_s(relays: Array) -> Array:
    """When each relay opens if no running timer resets; never for one that is open."""
    due = np.minimum(relays["opens_s"], relays["started_s"] + relays["pickup_s"] + relays["breaker_s"])
    return np.where(np.isfinite(relays["opened_s"]), np.inf, due)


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


@jit
def _delay_s(relay: Any, hz: float) -> float:
    """An inverse-time relay's delay at this frequency."""
    above_hz, above_s = relay.under_hz, relay.pickup_s
    for i in range(CURVE_POINTS):
        if relay.curve_hz[i] > 0:
            if hz > relay.curve_hz[i]:
                share = max(above_hz - hz, 0.0) / (above_hz - relay.curve_hz[i])
                return above_s + share * (relay.curve_s[i] - above_s)
            above_hz, above_s = relay.curve_hz[i], relay.curve_s[i]
    return above_s


@jit
def step_relays(
    relays: Array, t0_s: float, t1_s: float, z: Array, nominal_hz: float, trip_step_s: float
) -> tuple[bool, float]:
    """Follow one accepted step, at whose end the meters and voltages are in `z`, per unit. Returns whether a breaker
    moved, and when the next one is due. Opening times are rounded up to `trip_step_s`."""
    switched, next_s, span_s = False, np.inf, t1_s - t0_s
    for i in range(len(relays)):
        relay = relays[i]
        hz = z[relay.meter] * nominal_hz
        last_hz, relay.hz = relay.hz if relay.hz == relay.hz else hz, hz
        margin = min(hz - relay.under_hz, relay.over_hz - hz)
        if relay.block_pu > 0:
            margin = max(margin, _STEEP * (relay.block_pu - abs(z[relay.bus])))
        if relay.rocof_min_hz_per_s > 0 or relay.rocof_max_hz_per_s > 0:
            if span_s > 0:
                fall = (last_hz - hz) / span_s
                relay.fall_hz_per_s = fall + (relay.fall_hz_per_s - fall) * math.exp(-span_s / ROCOF_LAG_S)
            if relay.rocof_min_hz_per_s > 0:
                margin = max(margin, _STEEP * (relay.rocof_min_hz_per_s - relay.fall_hz_per_s))
            if relay.rocof_max_hz_per_s > 0:
                margin = max(margin, _STEEP * (relay.fall_hz_per_s - relay.rocof_max_hz_per_s))
        last, relay.margin = relay.margin, 1.0 if relay.blocked else margin

        if relay.opened_s < np.inf:
            if relay.restore_hz > 0:
                m0, m1 = relay.restore_hz - last_hz, relay.restore_hz - hz
                relay.recovered_s, closes_s = run_timer(relay.recovered_s, relay.restore_s, t0_s, m0, t1_s, m1)
                if closes_s < np.inf:
                    relay.was_opened_s, relay.closed_s, switched = relay.opened_s, t1_s, True
                    relay.opened_s = relay.opens_s = np.inf
                next_s = min(next_s, relay.recovered_s + relay.restore_s)
            continue
        if relay.opens_s == np.inf:
            if not (last < 0 or relay.margin < 0):
                continue
            if relay.curve_hz[0] > 0 and relay.started_s < np.inf:
                # The timer gains on the clock where the curve is quicker than its first point.
                relay.started_s -= span_s * (relay.pickup_s / max(_delay_s(relay, (hz + last_hz) / 2), 1e-3) - 1)
            relay.started_s, commits_s = run_timer(relay.started_s, relay.pickup_s, t0_s, last, t1_s, relay.margin)
            relay.opens_s = commits_s + relay.breaker_s
        due = min(relay.opens_s, relay.started_s + relay.pickup_s + relay.breaker_s)
        if trip_step_s > 0 and due < np.inf:
            due = math.ceil(due / trip_step_s - 1e-6) * trip_step_s
        if due > t1_s + SAME_STEP_S:
            next_s = min(next_s, due)
        elif relay.opens_s < np.inf:
            relay.opened_s, switched = t1_s, True
    return switched, next_s


@jit
def _advance(timers: Array, t0_s: float, margin0: Array, t1_s: float, margin1: Array) -> None:
    for i in range(timers.shape[1]):
        if timers[3, i] == np.inf:
            timers[2, i], commits_s = run_timer(timers[2, i], timers[0, i], t0_s, margin0[i], t1_s, margin1[i])
            timers[3, i] = commits_s + timers[1, i]


class Timers:
    """An array of bare timers and breakers, for a prediction that works out the margins itself."""

    def __init__(self, pickup_s: Array, breaker_s: Array) -> None:
        self._rows = np.array([pickup_s, breaker_s, *np.full((2, *np.shape(pickup_s)), np.inf)], dtype=float)
        self.pickup_s, self.breaker_s, self.started_s, self.opens_s = self._rows

    def advance(self, t0_s: float, margin0: Array, t1_s: float, margin1: Array) -> None:
        before, after = (np.ascontiguousarray(margin, dtype=float).ravel() for margin in (margin0, margin1))
        _advance(self._rows.reshape(4, -1), float(t0_s), before, float(t1_s), after)

    @property
    def due_s(self) -> Array:
        """When each relay opens if no running timer resets."""
        return np.minimum(self.opens_s, self.started_s + self.pickup_s + self.breaker_s)
