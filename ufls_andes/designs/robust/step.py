"""The MILP for one step of the robust design: thresholds, amounts and places for all scenarios together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ufls_andes.designs.program import Program
from ufls_andes.designs.robust.arming import Arming, Design
from ufls_andes.designs.robust.slopes import Slopes
from ufls_andes.model.grid import Array

_NODES, _GAP = 60, 1e-3
# With more blocks than this, those that the relaxation makes large enough stay in.
_BINARIES = 80
# The limit on concentration is set for a stage this much larger than it is, so that it can grow.
_GROWTH = 0.003
# Breaks ties: a threshold stays where it is, and a stage that never trips stays empty.
_THRESHOLD_COST, IDLE_COST = 0.02, 0.01
_UNARMED_COST = 100.0
# How many feeders of each kind a stage may exchange, beside those that the relaxation splits.
_NEIGHBOURS = 4


@dataclass(frozen=True)
class Trust:
    """How far one step may go, since the slopes hold only near the present design."""

    share: float
    """Change in a stage's size, as a share of the demand."""
    threshold_hz: float
    move_cost: float
    """Of moving the whole demand from one place to another."""


class Step:
    """MW are counted in percent of the demand, which keeps the coefficients near one."""

    def __init__(
        self, arming: Arming, design: Design, slopes: Sequence[Slopes], concentration: float, merit: Array
    ) -> None:
        self.arming, self.design, self.merit = arming, design, merit
        self.spread_mw = np.outer(
            arming.gross_mw / arming.peers_mw, arming.gross_mw @ design.taken + _GROWTH * arming.demand_mw
        )
        self.spread_mw = np.minimum(concentration * self.spread_mw, arming.demand_mw)
        """Unit by stage: the most that the limit on concentration allows."""
        self.unit_mw = arming.demand_mw / 100
        self.hinges = [hinge for own in slopes for hinge in own.hinges()]
        self.cost = np.full(design.taken.shape, IDLE_COST / arming.demand_mw)
        knife = np.zeros(design.taken.shape)
        for own in (own for own in slopes if own.trial.weight):
            layout = own.predictor.layout
            price = own.trial.weight * arming.limits.weights[1] / layout.demand_mw * (layout.gross_mw[arming.load] > 0)
            self.cost += own.fires[arming.zone] * (price * arming.cost)[:, None]
            knife += own.knife_cost[arming.zone]
        self.cost = (self.cost + knife) * arming.gross_mw[:, None]
        self.present_mw = np.array([arming.by_zone(design.taken, mw) for mw in (arming.gross_mw, arming.der_mw)])
        self.timed_out = False

    def solve(self, trust: Trust, time_limit_s: float) -> Design | None:
        """Solve the relaxation, then with binaries for only the few units that it leaves in doubt."""
        arming, shape = self.arming, self.design.taken.shape
        high, least = np.ones(shape), arming.block_min_mw * (1 + 1e-4) / arming.gross_mw[:, None]
        if not arming.whole:
            most_mw = self.spread_mw
            if arming.limits.options.failing_share:
                most_mw = np.minimum(most_mw, (self.design.taken * arming.gross_mw[:, None]).max())
            high = np.minimum(arming.most, np.maximum(most_mw / arming.gross_mw[:, None], least))
        relaxed = self._solve(trust, time_limit_s, np.zeros(shape), high, exact=False)
        if relaxed is None:
            return None
        used = relaxed.taken > 0
        if not arming.whole:
            used &= arming.within_relays(relaxed.taken)
            sure = used & (relaxed.taken >= least * (1 - 1e-6)) & (used.sum() > _BINARIES)
            return self._solve(trust, time_limit_s, np.minimum(least, high) * sure, high * used, exact=True)
        whole = relaxed.taken > 1 - 1e-6
        free = (used & ~whole) | self._neighbours(whole, used.sum(axis=1) == 0) & used.any(axis=0)
        fits = 1.0 * arming.within_relays(relaxed.taken + 1e-6 * free)
        return self._solve(trust, time_limit_s, fits * (whole & ~free), fits * (whole | free), exact=True)

    def _neighbours(self, whole: Array, spare: Array) -> Array:
        """Unit by stage: each stage's least useful and smallest feeders, and the best and smallest spare ones."""
        near = np.zeros(whole.shape, dtype=bool)
        for s in range(whole.shape[1]):
            for members, first in ((whole[:, s], self.merit), (spare, -self.merit)):
                for key in (first, self.arming.gross_mw):
                    units = np.flatnonzero(members)
                    count = _NEIGHBOURS * (1 + (members is spare))
                    near[units[np.argsort(key[units], kind="stable")[:count]], s] = True
        return near

    def _solve(self, trust: Trust, time_limit_s: float, low: Array, high: Array, exact: bool) -> Design | None:
        arming, program = self.arming, Program()
        unit, stage = np.nonzero(high)
        taken = program.variables(
            len(unit), low[unit, stage], high[unit, stage], self.cost[unit, stage], integer=exact and arming.whole
        )
        size = arming.gross_mw[unit] / self.unit_mw
        for members in (own for own in _groups(unit) if high[unit[own[0]]].sum() > arming.most):
            program.require((1, taken[members]), high=arming.most)
        for inside, share in arming.islands:
            member = inside[unit] & (stage == np.arange(arming.stages)[:, None])
            program.require((member * size, taken), high=share * arming.most_mw / self.unit_mw * (1 - 1e-6))
        if exact and arming.block_min_mw and (doubtful := low[unit, stage] == 0).any():
            on = program.variables((int(doubtful.sum()), 1), high=1, integer=True)
            program.require((1, taken[doubtful, None]), (-arming.most, on), high=0)
            program.require(
                (size[doubtful, None], taken[doubtful, None]),
                (-arming.block_min_mw * (1 + 1e-4) / self.unit_mw, on),
                low=0,
            )
        unit_hz, theta = self._thresholds(program, trust, exact)
        cells = self._cells(program, trust, taken, unit, stage)
        self._hinges(program, unit_hz, theta, taken, unit, stage, cells)
        solution = program.solve(time_limit_s, gap=_GAP, nodes=_NODES)
        self.timed_out |= solution.timed_out
        if solution.values is None:
            return None
        table = np.zeros(high.shape)
        table[unit, stage] = solution.values[taken].round() if exact and arming.whole else solution.values[taken]
        table[table * arming.gross_mw[:, None] < max(0.5 * exact * arming.block_min_mw, 1e-5 * self.unit_mw)] = 0
        if not arming.whole:
            # The solver keeps its limits only to a tolerance.
            table /= np.maximum(table.sum(axis=1, keepdims=True) / (arming.most - 1e-8), 1)
            table /= np.maximum(arming.gross_mw @ table / np.maximum(arming.most_mw * (1 - 1e-7), 1e-9), 1)
        steps = solution.values[theta].round() if exact and arming.step_hz else solution.values[theta]
        return Design((steps * unit_hz).round(6), table)

    def _thresholds(self, program: Program, trust: Trust, exact: bool) -> tuple[float, Array]:
        """Equation 23, in whole steps: θ_s ≤ θ_max, and θ_s − θ_s+1 within the spacing."""
        arming, now_hz = self.arming, self.design.thresholds_hz
        unit_hz = arming.step_hz or 1.0
        reach_hz = np.ceil(trust.threshold_hz / unit_hz - 1e-6) * unit_hz
        low, high = np.maximum(arming.low_hz, now_hz - reach_hz), np.minimum(arming.high_hz, now_hz + reach_hz)
        theta = program.variables(
            len(now_hz), (low / unit_hz).round(6), (high / unit_hz).round(6), integer=exact and bool(arming.step_hz)
        )
        up, down = program.variables((2, len(now_hz), 1), cost=_THRESHOLD_COST * unit_hz)
        program.require(
            (1, theta[:, None]), (-1, up), (1, down), low=(now_hz / unit_hz).round(6), high=(now_hz / unit_hz).round(6)
        )
        if arming.fast > 1 and arming.step_hz:
            least, most = np.round(np.array(arming.spacing_hz) / unit_hz)
            program.require(
                (1, theta[: arming.fast - 1, None]), (-1, theta[1 : arming.fast, None]), low=least, high=most
            )
        return unit_hz, theta

    def _cells(self, program: Program, trust: Trust, taken: Array, unit: Array, stage: Array) -> tuple[Array, Array]:
        """The demand and DER of each zone in each stage, and equation 22's limits on their sums."""
        arming = self.arming
        number = arming.zone[unit] * arming.stages + stage
        cell = np.unique(number)
        amount = program.variables((2, len(cell)))
        for i, members in enumerate(_groups(number)):
            for kind, mw in enumerate((arming.gross_mw, arming.der_mw)):
                program.require(
                    (mw[unit[members]] / self.unit_mw, taken[members]), (-1, amount[kind, i]), low=0, high=0
                )
        present = self.present_mw / self.unit_mw
        now = present[0].ravel()[cell]
        # What leaves one cell and enters another is one move.
        moved = program.variables((len(cell), 1), cost=trust.move_cost / 100)
        program.require((1, amount[0][:, None]), (-1, moved), high=now)
        cell_stage = cell % arming.stages
        if arming.whole:
            most_mw = arming.by_zone(self.spread_mw, np.ones(len(arming.units))).ravel()[cell] + np.median(
                arming.gross_mw
            )
            program.require((1, amount[0][:, None]), high=most_mw / self.unit_mw)

        member, sizes = cell_stage == np.arange(arming.stages)[:, None], present[0].sum(axis=0)
        short = program.variables((arming.stages + 1, 1), cost=_UNARMED_COST / 100)
        reach = 100 * trust.share + (arming.whole * np.median(arming.gross_mw) / self.unit_mw)
        program.require((member, amount[0]), high=np.minimum(sizes + reach, arming.most_mw / self.unit_mw))
        program.require(
            (member, amount[0]), (1, short[:-1]), low=np.maximum(sizes - reach, arming.least_mw / self.unit_mw)
        )
        if not arming.back_stops:
            program.require((1, amount[0]), (1, short[-1]), low=arming.armed_mw / self.unit_mw)
        return cell, amount

    def _hinges(
        self,
        program: Program,
        unit_hz: float,
        theta: Array,
        taken: Array,
        unit: Array,
        stage: Array,
        cells: tuple[Array, Array],
    ) -> None:
        """excess ≥ value + slopes · (design − present design), for every row of every hinge."""
        if not self.hinges:
            return
        arming, (cell, amount) = self.arming, cells
        excess = program.variables(len(self.hinges), cost=np.array([hinge.cost for hinge in self.hinges]))
        owner = np.repeat(np.arange(len(self.hinges)), [len(hinge.value) for hinge in self.hinges])
        per_mw = np.concatenate([hinge.per_mw for hinge in self.hinges])
        own_stage, per_hz = (
            np.array([getattr(h, name) for h in self.hinges])[owner] for name in ("stage", "per_threshold")
        )
        offset = np.tensordot(per_mw, self.present_mw, 3) + per_hz * self.design.thresholds_hz[own_stage]
        # Whichever needs fewer coefficients: the units themselves, or their sums by zone.
        if len(unit) <= len(cell) * (1 + arming.der_mw.any()):
            mw = np.array([arming.gross_mw[unit], arming.der_mw[unit]])
            amounts = (per_mw[:, :, arming.zone[unit], stage] * mw).sum(axis=1), taken
        else:
            kinds = 1 + arming.der_mw.any()
            amounts = (
                (per_mw.reshape(len(owner), 2, -1)[:, :kinds, cell] * self.unit_mw).reshape(len(owner), -1),
                amount[:kinds].ravel(),
            )
        values = np.concatenate([hinge.value for hinge in self.hinges])
        program.require(
            amounts,
            ((per_hz * unit_hz)[:, None], theta[own_stage, None]),
            (-1, excess[owner, None]),
            high=offset - values,
        )


def _groups(keys: Array) -> list[Array]:
    """The positions of each distinct key, in rising order of keys."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []
