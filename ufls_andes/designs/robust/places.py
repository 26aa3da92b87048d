"""From a ladder to settings: a MILP for each stage chooses whole feeders, or steps of 0.5 % of each load."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from ufls_andes.designs.limits import Limits
from ufls_andes.designs.robust.ladder import DELAY_S, HZ, ROCOF, SHARE, Ladders
from ufls_andes.designs.solver import dot, solve, values
from ufls_andes.errors import InfeasibleError
from ufls_andes.model.feeder import Feeder, RelaySetting, scheme_of
from ufls_andes.model.grid import Array
from ufls_andes.model.scheme import ANTI_STALL_S, Scheme
from ufls_andes.model.study import Study

FRACTION_STEP = 0.005
# Beyond this many loads, like ones are armed alike, so that the MILP does not grow with the grid.
_MOST_GROUPS = 60
# A stage takes at most this many times an even spread from a load, or the least block if that is more.
_CONCENTRATION = 3.0
# The cost of a MW that is out of an even spread, and of one that breaks a limit, beside a MW shed.
_UNEVEN, _BROKEN, _SURCHARGE = 0.02, 1e3, 0.1


class Places:
    """A block is a feeder, or without a table of feeders a load. `islands` marks the loads of each that is judged."""

    def __init__(self, study: Study, limits: Limits, islands: Sequence[Array]) -> None:
        self.study, self.limits, self.whole = study, limits, bool(study.feeders)
        grid, options, self.demand_mw = study.grid, limits.options, float(study.grid.gross_mw.sum())
        usual_mw = min(0.001 * self.demand_mw, 0.1 * float(np.median(grid.gross_mw)))
        self.block_min_mw = 0.0 if self.whole else usual_mw if options.block_min_mw is None else options.block_min_mw
        self.concentrate = True
        """Whether a stage may favour the loads that give the most relief for their cost."""
        self.step = 1.0 if self.whole else FRACTION_STEP
        self.steps = 1 if self.whole else int(options.load_max_share / FRACTION_STEP + 1e-9)

        blocks = study.feeders or [Feeder(load.idx, "", load.gross_mw, load.der_mw) for load in grid.loads]
        load, shares = np.array([grid.load_index[b.load] for b in blocks]), np.array([b.shares(grid) for b in blocks])
        weights = np.array([condition.weight for condition in study.conditions])
        gross = np.array([c.grid.gross_mw[load] for c in study.conditions]) * shares[:, 0]
        net = gross - np.array([c.grid.der_mw[load] for c in study.conditions]) * shares[:, 1]
        mw, self.back_feeds = np.array([block.gross_mw for block in blocks]), (net < 0).any(axis=0)
        least = np.maximum(np.ceil(self.block_min_mw / np.maximum(self.step * mw, 1e-12) - 1e-9), 1)
        usable = limits.allowed[load] & (least <= self.steps) & (self.step * mw <= options.stage_share * self.demand_mw)
        usable &= (net > 0).any(axis=0) & (options.block_export | ~self.back_feeds) & [not b.critical for b in blocks]
        if not usable.any():
            raise InfeasibleError(
                "there is nothing to arm: every load or feeder is excluded, critical, back-feeding, under "
                "design.block_min_mw or over design.stage_share"
            )
        self.blocks = [block for block, kept in zip(blocks, usable, strict=True) if kept]
        self.load, self.shares, self.mw, self.back_feeds = (a[usable] for a in (load, shares, mw, self.back_feeds))
        self.cost = limits.cost[self.load] * [block.cost for block in self.blocks]
        # What a MW of relief costs there, over the year. The export block spares a load while it gives none.
        price = self.cost * (weights @ (gross * (net > 0)))[usable] / np.maximum(weights @ net.clip(0), 1e-9)[usable]
        price = np.minimum(price / np.average(price, weights=self.mw), 20)
        self.capacity = self.steps * self.step * float(self.mw.sum()) / self.demand_mw

        owners = study.owners
        if self.whole:
            owned = np.eye(len(owners.names))[[owners.feeders[b.load, b.name][0] for b in self.blocks]].T
        else:
            owned = owners.load_shares[:, self.load]
        owned, self.owner_mw = owned[: len(owned) * (owners.band is not None)], owners.load_shares @ grid.gross_mw
        parts = np.array([loads for loads in np.unique(islands, axis=0) if not loads.all()]).reshape(
            -1, len(grid.loads)
        )
        zones = np.array([grid.buses[grid.bus_index[grid.loads[i].bus]].cluster for i in self.load])
        self.group = self._groups(np.vstack([owned, parts[:, self.load], np.digitize(price, (0.9, 1.1)), zones]))
        step_mw = (self.group == np.arange(self.group.max() + 1)[:, None]) * self.step * self.mw
        self.step_mw, self.least = step_mw.sum(axis=1), ((step_mw > 0) * least[usable]).max(axis=1)
        self.price_mw, self.by_owner = step_mw @ price, owned @ step_mw.T
        self._step_mw, self.surcharge_mw = step_mw, np.zeros(len(step_mw))
        self.by_zone = (zones == np.unique(zones)[:, None]) @ step_mw.T
        self.by_island, self.island_mw = parts[:, self.load] @ step_mw.T, parts @ grid.gross_mw

    def _groups(self, traits: Array) -> Array:
        """Loads of like traits and size."""
        if self.whole or len(self.blocks) <= _MOST_GROUPS:
            return np.arange(len(self.blocks))
        rank = np.argsort(np.lexsort((self.mw, *traits))) * _MOST_GROUPS // len(self.blocks)
        return np.unique(np.vstack([traits, rank]), axis=1, return_inverse=True)[1].ravel()

    def avoid(self, harm: Array) -> None:
        """Make a load dearer for every later stage that trips, the more `harm` its shedding does beside the others."""
        apart = harm[self.load] - np.average(harm[self.load], weights=self.mw)
        self.surcharge_mw += _SURCHARGE * self._step_mw @ apart / max(np.average(abs(apart), weights=self.mw), 1e-12)

    def place(self, ladders: Ladders, ladder: Array, usage: Array) -> Array:
        """Stage by block: the share of the block that the stage takes. `usage` is how often each stage trips, from
        0 to 1. One that never does is spread evenly."""
        taken, used = np.zeros((len(usage), len(self.step_mw))), np.flatnonzero(ladder[SHARE])
        slow = ladder[DELAY_S] >= ANTI_STALL_S
        for s in used:
            least_mw, most_mw = ladders.low[SHARE, s] * self.demand_mw, ladders.high[SHARE, s] * self.demand_mw
            if s == used[-1]:
                armed_mw = taken[ladder[ROCOF] == 0].sum(axis=0) @ self.step_mw
                short_mw = min(self.limits.armed_share, self.capacity) * self.demand_mw - armed_mw
                least_mw = min(max(least_mw, short_mw), most_mw)
            sizes_mw = least_mw, max(ladder[SHARE, s] * self.demand_mw, least_mw), most_mw
            before = taken[slow == slow[s]].sum(axis=0)
            model = self.model(sizes_mw, usage[s], taken.sum(axis=0), before, s < ladders.kept.shape[1])
            if solve(model, self.limits.options.time_limit_s, gap=0.01, nodes=20).found:
                taken[s] = values(model.steps).round()
        return self.step * taken[:, self.group]

    def model(
        self, sizes_mw: tuple[float, float, float], usage: float, armed: Array, before: Array, kept: bool = False
    ) -> pyo.ConcreteModel:
        """One stage of the least, wanted and most MW. `armed` holds each group's steps in all earlier stages, and
        `before` those in the stages that trip on the way to this one. One that is `kept` from the conventional
        programme is as even as that is."""
        (least_mw, wanted_mw, most_mw), left = sizes_mw, self.steps - armed
        even = wanted_mw * left / max(left @ self.step_mw, 1e-9)
        most = np.maximum(np.ceil((1 + (_CONCENTRATION - 1) * (usage > 0)) * even) + 1, 2 * self.least)
        most = np.minimum(left, np.maximum(np.ceil(even - 1e-3), self.least) if kept else most)
        m, groups = pyo.ConcreteModel(), range(len(left))
        m.steps = pyo.Var(groups, domain=pyo.Integers, bounds=lambda m, g: (0, most[g]))
        m.armed = pyo.Var([g for g in groups if self.least[g] > 1], domain=pyo.Binary)
        m.over_mw, m.under_mw, m.broken_mw = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(3))
        m.uneven_mw = pyo.Var(range(len(self.by_zone)), domain=pyo.NonNegativeReals)
        size_mw = dot(self.step_mw, m.steps)

        def apart_mw(row: Array, share: float, earlier: Array) -> pyo.Expression:
            """How far a part of the grid is above its share of all that is armed so far."""
            return dot(row - share * self.step_mw, m.steps) + (row - share * self.step_mw) @ earlier

        m.size = pyo.Constraint(expr=size_mw == wanted_mw + m.over_mw - m.under_mw)
        m.stage_share = pyo.Constraint(expr=size_mw <= most_mw)
        m.least_share = pyo.Constraint(expr=size_mw + m.broken_mw >= least_mw)
        m.block_min = pyo.Constraint(list(m.armed), rule=lambda m, g: m.steps[g] >= self.least[g] * m.armed[g])
        m.block_max = pyo.Constraint(list(m.armed), rule=lambda m, g: m.steps[g] <= most[g] * m.armed[g])
        m.island_share = pyo.Constraint(
            [i for i, row in enumerate(self.by_island) if row.any()],
            rule=lambda m, i: dot(self.by_island[i], m.steps) <= most_mw / self.demand_mw * self.island_mw[i],
        )
        m.owner_band = pyo.Constraint(
            range(len(self.by_owner)),
            (-1, 1),
            rule=lambda m, o, side: (
                side * apart_mw(self.by_owner[o], self.owner_mw[o] / self.demand_mw, armed)
                <= (self.study.owners.band or 0) * self.owner_mw[o] + m.broken_mw
            ),
        )
        zone_shares = self.by_zone.sum(axis=1) / self.step_mw.sum()
        m.even = pyo.Constraint(
            list(m.uneven_mw), rule=lambda m, z: m.uneven_mw[z] >= apart_mw(self.by_zone[z], zone_shares[z], before)
        )
        premium_mw = usage * (self.price_mw - self.step_mw) * self.concentrate + (usage > 0) * self.surcharge_mw
        missed = (1 + np.abs(premium_mw / self.step_mw).max()) * (m.over_mw + m.under_mw)
        premium = dot(premium_mw, m.steps)
        m.cost = pyo.Objective(
            expr=wanted_mw + premium + missed + _UNEVEN * sum(m.uneven_mw.values()) + _BROKEN * m.broken_mw
        )
        return m

    def scheme(self, ladder: Array, taken: Array) -> Scheme:
        options, feeders = self.limits.options, []
        for s, b in np.argwhere(taken):
            block, share = self.blocks[b], round(float(taken[s, b]), 6)
            hz, delay_s, rocof = (round(float(value), 6) for value in ladder[[HZ, DELAY_S, ROCOF], s])
            setting = RelaySetting(hz, delay_s, options.breaker_s, options.block_pu, bool(self.back_feeds[b]), rocof)
            feeders.append(
                replace(block, gross_mw=share * block.gross_mw, der_mw=share * block.der_mw, setting=setting)
            )
        relays = scheme_of("robust", feeders, self.study.grid).relays
        return Scheme(
            "robust", relays if self.whole else tuple(replace(r, fraction=round(r.fraction, 6)) for r in relays)
        )

    def broken_by(self, scheme: Scheme) -> Iterator[str]:
        """The limits on settings that a scheme does not keep, but for the least amounts."""
        grid, options = self.study.grid, self.limits.options
        yield from self.limits.broken_by(scheme, grid, self.demand_mw)
        yield from self.study.owners.broken_by(scheme, grid)
        loads, fractions, hz = scheme.load_numbers(grid), scheme.column("fraction"), scheme.column("threshold_hz")
        fast_hz, steps = set(hz[scheme.column("pickup_s") < ANTI_STALL_S]), hz / options.threshold_step_hz
        if self.whole and not all(relay.feeders for relay in scheme.relays):
            yield "it does not arm whole feeders"
        if not np.isin(loads, self.load).all():
            yield "it arms a load that back-feeds, or is too small"
        if (scheme.gross_mw(grid) < self.block_min_mw - 1e-4).any():
            yield f"it has blocks under {self.block_min_mw:.3g} MW"
        if not self.whole and np.bincount(loads, fractions).max(initial=0) > options.load_max_share + 1e-6:
            yield f"it arms more than {options.load_max_share:.0%} of a load"
        if not (
            fast_hz <= set(options.thresholds_hz) if options.thresholds_hz else np.allclose(steps, steps.round(), 0)
        ):
            yield "its thresholds are not the fixed ones, or are off the step"
        if hz.min(initial=np.inf) < min(self.limits.low_hz.min(), self.limits.floor_hz) - 1e-6:
            yield f"it has a stage under {self.limits.low_hz.min():g} Hz"

    def short_of(self, scheme: Scheme, ladders: Ladders) -> Iterator[str]:
        """The least amounts that a scheme does not reach."""
        mw = scheme.gross_mw(self.study.grid)
        slow, hz, delay_s = (
            scheme.column("pickup_s") >= ANTI_STALL_S,
            scheme.column("threshold_hz"),
            scheme.column("pickup_s"),
        )
        for stages, keys, kind in ((range(ladders.fast), -hz, ~slow), (ladders.slow, delay_s, slow)):
            sizes_mw = [mw[kind & (keys == key)].sum() for key in np.unique(keys[kind])]
            # A stage that may be empty and is has no place in the scheme.
            needed = [s for s in stages if ladders.low[SHARE, s]] if len(sizes_mw) < len(stages) else stages
            for s, size_mw in zip(needed, [*sizes_mw, *[0.0] * len(stages)], strict=False):
                if (least_mw := ladders.low[SHARE, s] * self.demand_mw) * (1 - 1e-4) > size_mw:
                    yield f"a stage of {size_mw:.0f} MW is under its least, {least_mw:.0f} MW"
        armed = mw[scheme.column("rocof_min_hz_per_s") == 0].sum() / self.demand_mw
        if armed < self.limits.armed_share - 1e-4:
            yield f"it arms {armed:.1%} of the demand, under {self.limits.armed_share:.1%}"
