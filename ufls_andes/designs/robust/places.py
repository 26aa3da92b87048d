"""Where each stage sheds. An LP spreads all stages over the grid, and a MILP for each then chooses whole blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from ufls_andes.designs.robust.blocks import Blocks
from ufls_andes.designs.robust.ladder import Ladder, LadderLimits
from ufls_andes.designs.solver import dot, solve, values
from ufls_andes.model.grid import Array
from ufls_andes.model.island import WHOLE_GRID

# Beyond this many blocks, like ones are spread alike, so that the models do not grow with the grid.
_MOST_GROUPS = 60
_CHEAP, _DEAR = 0.9, 1.1
# A stage takes at most this many times an even spread from a group. More would rest the scheme on a few breakers,
# and raise V/Hz at them.
_MOST_CONCENTRATION = 2.0

# Costs, beside 1 for a MW that is shed in every run.
_UNEVEN = 0.01
_UNEVEN_ISLAND = 1.0
_OFF_SIZE = 5.0
_BROKEN_LIMIT = 1000.0
# Help that is short of a need costs this much for each MW of an even spread that would make it up. Help beyond the
# needs that bind is worth a little, up to half as much again, since it lets the ladder shed less or later.
_SHORT_OF_NEED = 3.0
_BEYOND_NEED = 0.4
_MOST_BEYOND = 0.5
# In rounding, a MW by which a group and a cluster of buses miss their spread.
_OFF_GROUP = 0.2
_OFF_CLUSTER = 0.5

_GAP = 0.02
_NODES = 10


@dataclass(frozen=True, eq=False)
class Need:
    """Σ over stages and blocks of timing · share taken · worth ≥ amount."""

    timing: Array
    """By stage."""
    worth: Array
    """By block."""
    amount: float
    binds: bool
    """Whether the ladder has little or nothing to spare."""


class Places:
    def __init__(self, blocks: Blocks, ladders: LadderLimits) -> None:
        limits = blocks.limits
        self._blocks = blocks
        self._ladders = ladders
        self._time_limit_s = limits.options.time_limit_s
        self.timed_out = False

        named = {name: has_load for name, has_load in limits.islands.items() if name != WHOLE_GRID}
        self._in_island = np.array([has_load[blocks.load] for has_load in named.values()]).reshape(-1, len(blocks.mw))
        self._island_mw = np.array([limits.load_mw[has_load].sum() for has_load in named.values()])

        owners = limits.owners
        self._owner_band = owners.band or 0.0
        self._owner_mw = owners.load_shares @ limits.grid.gross_mw
        if owners.band is None:
            self._owned = np.zeros((0, len(blocks.mw)))
        elif limits.feeders:
            owner = np.array([owners.feeders[feeder.load, feeder.name][0] for feeder in blocks.feeders])
            self._owned = 1.0 * (owner == np.arange(len(owners.names))[:, None])
        else:
            self._owned = owners.load_shares[:, blocks.load]
        self._gross_mw = blocks.demand_share * limits.grid.gross_mw[blocks.load]

        self._in_cluster = blocks.cluster == np.unique(blocks.cluster)[:, None]
        self._in_group = self._groups()
        # A feeder is armed by itself; loads are armed with their group.
        self._in_choice = np.eye(len(blocks.mw), dtype=bool) if limits.feeders else self._in_group

    def _groups(self) -> Array:
        """Group by block: those of like place, owner, price and size."""
        blocks = self._blocks
        if len(blocks.mw) <= _MOST_GROUPS:
            return np.eye(len(blocks.mw), dtype=bool)
        traits = np.vstack([self._owned, self._in_island, np.digitize(blocks.price, (_CHEAP, _DEAR)), blocks.cluster])
        rank = np.argsort(np.lexsort((blocks.mw, *traits))) * _MOST_GROUPS // len(blocks.mw)
        group = np.unique(np.vstack([traits, rank]), axis=1, return_inverse=True)[1].ravel()
        return group == np.arange(group.max() + 1)[:, None]

    def even_mix(self) -> Array:
        """Stage by block: the share of the block that a stage takes, for each unit of its own share."""
        blocks = self._blocks
        return np.full((self._ladders.size, len(blocks.mw)), blocks.load_mw / blocks.mw.sum())

    def spread(self, ladder: Ladder, usage: Array, needs: Sequence[Need]) -> Array:
        """The mix that meets the needs at the least cost. `usage` is how often each stage trips."""
        blocks, mix = self._blocks, self.even_mix()
        shares = np.array([stage.share for stage in ladder.stages])
        used = np.flatnonzero(shares)
        if not len(used):
            return mix
        group_mw = self._in_group @ blocks.mw
        even = shares[used] * mix[0, 0]

        model = pyo.ConcreteModel()
        model.taken = pyo.Var(range(len(used) * len(group_mw)), bounds=(0, None))
        model.rules = pyo.ConstraintList()
        model.excess = pyo.VarList(domain=pyo.NonNegativeReals)
        costs = []

        def total(by_stage: Array, by_block: Array) -> pyo.Expression:
            return dot(np.outer(by_stage, self._in_group @ by_block).ravel(), model.taken)

        def at_most(expression: pyo.Expression, limit: float, cost: float) -> None:
            excess = model.excess.add()
            model.rules.add(expression - excess <= limit)
            costs.append(cost * excess)

        each_stage = np.eye(len(used))
        for stage, share, even_share in zip(each_stage, shares[used], even, strict=True):
            model.rules.add(total(stage, blocks.mw) == share * blocks.load_mw)
            for in_group, mw in zip(self._in_group, group_mw, strict=True):
                at_most(total(stage, in_group * blocks.mw), even_share * mw, _UNEVEN)
            for inside, island_mw in zip(self._in_island, self._island_mw, strict=True):
                at_most(-total(stage, inside * blocks.mw), -share * island_mw, _UNEVEN_ISLAND)
                at_most(total(stage, inside * blocks.mw), blocks.limits.options.stage_share * island_mw, _BROKEN_LIMIT)
        for number, variable in model.taken.items():
            variable.setub(_MOST_CONCENTRATION * even[number // len(group_mw)])
        for in_group, mw in zip(self._in_group, group_mw, strict=True):
            at_most(
                total(np.ones(len(used)), in_group * blocks.mw), blocks.most_steps * blocks.step * mw, _BROKEN_LIMIT
            )

        order = _acting_order(ladder, used)
        for so_far in (each_stage[order[: count + 1]].sum(axis=0) for count in range(len(used))):
            for apart_mw, room_mw in self._owners_apart():
                at_most(total(so_far, apart_mw), room_mw, _BROKEN_LIMIT)

        binding_count = sum(need.binds for need in needs)
        for need in needs:
            mw_per_help = blocks.mw.sum() / max(np.abs(need.worth).sum(), 1e-12)
            help_mw = total(need.timing[used], need.worth * mw_per_help)
            need_mw = need.amount * mw_per_help
            at_most(-help_mw, -need_mw, _SHORT_OF_NEED)
            if need.binds:
                at_most(-help_mw, -need_mw - _MOST_BEYOND * abs(need_mw), _BEYOND_NEED / binding_count)

        model.cost = pyo.Objective(expr=total(usage[used], blocks.price * blocks.mw) + sum(costs))
        if self._solve(model):
            mix[used] = values(model.taken).reshape(len(used), -1) @ self._in_group / shares[used, None]
        return mix

    def _owners_apart(self) -> list[tuple[Array, float]]:
        """For each owner and side: how far each block puts the owner from the grid's armed share, and the room."""
        demand_mw = self._blocks.limits.grid.gross_mw.sum()
        return [
            (side * (owned - owner_mw / demand_mw) * self._gross_mw, 0.995 * self._owner_band * owner_mw)
            for owned, owner_mw in zip(self._owned, self._owner_mw, strict=False)
            for side in (1, -1)
        ]

    def round(self, ladder: Ladder, mix: Array, needs: Sequence[Need]) -> Array:
        """Stage by block: the share of the block that the stage takes, in whole steps."""
        blocks = self._blocks
        taken = np.zeros_like(mix)
        used = np.flatnonzero([stage.share for stage in ladder.stages])
        counts = np.array([not stage.rocof_hz_per_s for stage in ladder.stages])
        in_order = used[_acting_order(ladder, used)]
        for number in in_order:
            least_share, most_share = self._ladders.share_range(number)
            if number == in_order[-1]:
                armed_share = taken[counts].sum(axis=0) @ blocks.mw / blocks.load_mw
                reserve = min(blocks.limits.armed_share, blocks.capacity)
                least_share = min(max(least_share, reserve - armed_share), most_share)
            wanted = mix[number] * max(ladder.stages[number].share, least_share)
            helpful = [need.worth for need in needs if need.binds and need.timing[number]]
            taken[number] = self._round_stage(wanted, taken.sum(axis=0), least_share, most_share, helpful)
        return taken

    def _round_stage(
        self, wanted: Array, taken_before: Array, least_share: float, most_share: float, helpful: list[Array]
    ) -> Array:
        """By block, the share that one stage takes. It chooses whole steps of each feeder, or of each group of loads.
        Choices are not relays: `scheme_of` merges a load's feeders that have the same setting."""
        blocks = self._blocks
        choices = self._in_choice
        least_steps = (choices * blocks.least_steps).max(axis=1)
        free_steps = blocks.most_steps - ((choices * taken_before).max(axis=1) / blocks.step).round()
        wanted_steps = (choices * wanted).max(axis=1) / blocks.step
        most_steps = np.minimum(free_steps, np.maximum(np.ceil(2 * wanted_steps), 2 * least_steps))

        model = pyo.ConcreteModel()
        model.steps = pyo.Var(range(len(choices)), domain=pyo.Integers, bounds=lambda _, i: (0, most_steps[i]))
        model.is_used = pyo.Var(np.flatnonzero(least_steps > 1).tolist(), domain=pyo.Binary)
        model.rules = pyo.ConstraintList()
        model.excess = pyo.VarList(domain=pyo.NonNegativeReals)
        costs = []

        def total(by_block: Array) -> pyo.Expression:
            return dot(blocks.step * (choices @ by_block), model.steps)

        def at_most(by_block: Array, limit: float, cost: float) -> None:
            excess = model.excess.add()
            model.rules.add(total(by_block) - excess <= limit)
            costs.append(cost * excess)

        def near_the_spread(by_block: Array, cost: float) -> None:
            spread = float(by_block @ wanted)
            at_most(by_block, spread, cost)
            at_most(-by_block, -spread, cost)

        for i in model.is_used:
            model.rules.add(model.steps[i] >= least_steps[i] * model.is_used[i])
            model.rules.add(model.steps[i] <= most_steps[i] * model.is_used[i])
        model.rules.add(total(blocks.mw) <= most_share * blocks.load_mw)
        at_most(-blocks.mw, -least_share * blocks.load_mw, _BROKEN_LIMIT)
        near_the_spread(blocks.mw, _OFF_SIZE)
        for inside, island_mw in zip(self._in_island, self._island_mw, strict=True):
            if inside.any():
                model.rules.add(total(inside * blocks.mw) <= blocks.limits.options.stage_share * island_mw)
                near_the_spread(inside * blocks.mw, _UNEVEN_ISLAND)
        for apart_mw, room_mw in self._owners_apart():
            at_most(apart_mw, room_mw - apart_mw @ taken_before, _BROKEN_LIMIT)
        for parts, cost in ((self._in_group, _OFF_GROUP), (self._in_cluster, _OFF_CLUSTER)):
            for part in parts:
                at_most(part * blocks.mw, part * blocks.mw @ wanted, cost)
        for worth in helpful:
            help_mw = worth * blocks.mw.sum() / max(np.abs(worth).sum(), 1e-12)
            at_most(-help_mw, -help_mw @ wanted, _SHORT_OF_NEED / len(helpful))

        # The stage's size is in the objective, so that the solver's relative gap is a share of that.
        premium_mw = (blocks.price - 1) * blocks.mw
        model.cost = pyo.Objective(expr=blocks.mw @ wanted + total(premium_mw) + sum(costs))
        if not self._solve(model):
            return np.zeros(len(blocks.mw))
        return blocks.step * values(model.steps).round() @ choices

    def _solve(self, model: pyo.ConcreteModel) -> bool:
        solution = solve(model, self._time_limit_s, gap=_GAP, nodes=_NODES)
        self.timed_out |= solution.timed_out
        return solution.found


def _acting_order(ladder: Ladder, used: Array) -> Array:
    """Fast stages by falling threshold, then slow ones by delay."""
    stages = [ladder.stages[number] for number in used]
    return np.lexsort(([-stage.threshold_hz for stage in stages], [stage.delay_s for stage in stages]))
