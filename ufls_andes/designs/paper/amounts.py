"""The linear programme in the amounts, once it is known when each breaker opens.

The search and the bound solve it again and again with a row more or less. The rows for peaks and limits are added as
the solutions come to violate them.
"""

from dataclasses import replace

import numpy as np

from ufls_andes.designs.paper import constraints
from ufls_andes.designs.paper.constraints import Points
from ufls_andes.designs.paper.problem import CLEARANCE_HZ, Problem
from ufls_andes.designs.paper.rows import DirectLP, Rows
from ufls_andes.model.grid import Array

_ROUNDS = 12
_PEAK_SLACK_HZ = 0.001

# Each row's number and upper bound.
RowBounds = tuple[tuple[int, float], ...]


class Amounts:
    """`strict` forbids any miss of the limits on frequency."""

    def __init__(self, problem: Problem, place: Array, opens_s: Array, time_limit_s: float, strict: bool) -> None:
        self.problem, self.place, self.opens_s = problem, place, opens_s
        self.shares, self.effect_hz = np.zeros(len(place)), np.zeros(problem.free_hz.shape)
        self._rows: RowBounds = ()
        self._barred: frozenset[int] = frozenset()
        self._clear_hz = 0.0 if strict else CLEARANCE_HZ
        self._stated = np.zeros((3, *problem.free_hz.shape), dtype=bool)
        self.lp = DirectLP(constraints.costs(problem, place), time_limit_s)
        self.lp.bound_variable("miss", 0, 0.0 if strict else np.inf)
        self.lp.add(constraints.load_limit(problem, place))
        self.lp.add(constraints.final_deviation(problem, place, opens_s))
        self.lp.add(constraints.steady_state_band(problem, self._clear_hz))

    @property
    def points(self) -> Array:
        """Time by zone: where a row has been needed so far."""
        return np.logical_or.reduce(self._stated)

    def add_violated(self, effect_hz: Array, peak_hz: Array | float = 0.0) -> bool:
        """Add the rows that this effect violates most, in each zone. Returns whether there were any."""
        problem, place, opens_s, found = self.problem, self.place, self.opens_s, False
        hz = problem.free_hz + effect_hz
        step, zone = self._worst(0, np.abs(hz[problem.first_step :]) - peak_hz - _PEAK_SLACK_HZ)
        if len(zone):
            found, points = True, Points(step, zone, np.sign(hz[step, zone]))
            self.lp.add(constraints.peak_deviation(problem, place, opens_s, points))
        lower_hz, upper_hz, _ = problem.misses_hz(effect_hz).values()
        for sign, miss_hz in ((-1, lower_hz), (1, upper_hz)):
            step, zone = self._worst(sign, miss_hz + self._clear_hz)
            if len(zone):
                found, points = True, Points(step, zone, np.full(len(zone), sign))
                self.lp.add(constraints.frequency_limits(problem, place, opens_s, points, self._clear_hz))
        return found

    def _worst(self, family: int, miss_hz: Array) -> tuple[Array, Array]:
        """Each zone's worst step, unless this family has a row there already."""
        zone = np.flatnonzero(miss_hz.max(axis=0) > 1e-6)
        step = self.problem.first_step + miss_hz[:, zone].argmax(axis=0)
        new = ~self._stated[family, step, zone]
        self._stated[family, step, zone] = True
        return step[new], zone[new]

    def solve(self, cutoff: float = np.inf) -> float:
        """The least objective, or a lower bound on it once that passes `cutoff`. It is infinite if there is no
        solution. If time runs out it is the best bound so far."""
        value = 0.0
        for _ in range(_ROUNDS):
            if (least := self.lp.solve()) is None or (value := least) >= cutoff:
                break
            values = self.lp.values()
            self.shares = np.where(values["share"] < 1e-7, 0, values["share"])
            self.effect_hz = self.problem.effect_hz(self.place, self.opens_s, self.shares)
            if not self.add_violated(self.effect_hz, values["peak"]):
                break
        return value

    def optional(self, rows: Rows) -> RowBounds:
        """Rows with upper bounds, which bind only when `restrict` names them."""
        return tuple(zip(self.lp.add(replace(rows, high=np.inf)), rows.bounds[1].tolist(), strict=True))

    def restrict(self, rows: RowBounds, barred: frozenset[int]) -> None:
        """From now on exactly these optional rows bind, and exactly these openings shed nothing."""
        for row, _ in set(self._rows) - set(rows):
            self.lp.bound_row(row, np.inf)
        for row, high in set(rows) - set(self._rows):
            self.lp.bound_row(row, high)
        for opening in self._barred ^ barred:
            self.lp.bound_variable("share", opening, 0.0 if opening in barred else np.inf)
        self._rows, self._barred = rows, barred
