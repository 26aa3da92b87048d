"""What may be done to an existing programme: the moves of each feeder, and what they do to the stages' sizes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ufls_andes.designs.changes.stages import possible_stages
from ufls_andes.designs.limits import Limits
from ufls_andes.model.feeder import Feeder
from ufls_andes.model.grid import Array, Grid

UNARMED = -1
"""In place of a stage's number."""

Plan = tuple[int, ...]
"""The numbers of the moves that are made, in rising order. Each is one change."""


@dataclass(frozen=True, eq=False)
class Moves:
    """A move puts one feeder into another stage, gives it the export block, or disarms it. Each array has an entry
    for each move."""

    number: Array
    feeder: Array
    from_stage: Array
    to_stage: Array

    def __len__(self) -> int:
        return len(self.number)

    def __getitem__(self, which: Array) -> "Moves":
        return Moves(self.number[which], self.feeder[which], self.from_stage[which], self.to_stage[which])


@dataclass(frozen=True, eq=False)
class StageTotals:
    """A quantity of the feeders, summed over each stage."""

    existing: Array
    """By stage, as the programme stands."""
    added: Array
    """Stage by move: what each move adds to that."""

    @property
    def after_all(self) -> Array:
        return self.existing + self.added.sum(axis=1)


class Choices:
    """Arrays have an entry for each feeder of the study, unless they say otherwise."""

    def __init__(self, limits: Limits) -> None:
        grid = limits.grid
        feeders = limits.feeders
        self.limits = limits
        self.stages = possible_stages(limits)
        self.load = np.array([grid.load_index[feeder.load] for feeder in feeders])
        self.owner = np.array([limits.owners.feeders[feeder.load, feeder.name][0] for feeder in feeders])
        self.cost = np.array([feeder.cost for feeder in feeders]) * limits.cost[self.load]
        self._demand_share, self._der_share = np.array([feeder.shares(grid) for feeder in feeders]).T
        self.gross_mw = self.gross_mw_in(grid)
        self.counted_mw = limits.counted_mw(self.gross_mw, self.der_mw_in(grid))
        """As the limits on shares count it."""

        stage_numbers = {stage.setting.step: number for number, stage in enumerate(self.stages)}
        self.existing_stage = np.array([stage_numbers[f.setting.step] if f.setting else UNARMED for f in feeders])
        self.must_move = (self.existing_stage != UNARMED) & ~limits.allowed[self.load]

        back_feeds = self._back_feeds_in(condition.grid for condition in limits.study.conditions)
        self._has_block = np.array([bool(feeder.setting and feeder.setting.block_export) for feeder in feeders])
        self._block_after_move = self._has_block | (back_feeds & limits.options.block_export)
        critical = np.array([feeder.critical for feeder in feeders])
        may_be_armed = limits.allowed[self.load] & ~critical & (self._block_after_move | ~back_feeds)
        self.moves = self._possible_moves(may_be_armed)

    def gross_mw_in(self, grid: Grid) -> Array:
        return self._demand_share * grid.gross_mw[self.load]

    def der_mw_in(self, grid: Grid) -> Array:
        return self._der_share * grid.der_mw[self.load]

    @property
    def most_new_fast_stages(self) -> int:
        existing_fast = sum(not (stage.is_new or stage.is_slow) for stage in self.stages)
        return max(self.limits.stages - existing_fast, 0)

    def moves_of(self, plan: Plan) -> Moves:
        return self.moves[np.array(plan, dtype=int)]

    def totals(self, amounts: Array, moves: Moves, exporting: Array | None = None) -> StageTotals:
        """Of each feeder's `amounts`. One that has the export block counts for nothing while it is `exporting`."""
        before = after = amounts
        if exporting is not None:
            before = amounts * ~(self._has_block & exporting)
            after = amounts * ~(self._block_after_move & exporting)
        stage = np.arange(len(self.stages))[:, None]
        joining = (moves.to_stage == stage) * after[moves.feeder]
        leaving = (moves.from_stage == stage) * before[moves.feeder]
        return StageTotals((self.existing_stage == stage) @ before, joining - leaving)

    def revised(self, plan: Plan) -> tuple[Feeder, ...]:
        """The study's feeders after the plan."""
        feeders = list(self.limits.feeders)
        moves = self.moves_of(plan)
        for feeder, to_stage in zip(moves.feeder.tolist(), moves.to_stage.tolist(), strict=True):
            feeders[feeder] = self._moved(feeder, to_stage)
        return tuple(feeders)

    def _moved(self, number: int, to_stage: int) -> Feeder:
        feeder = self.limits.feeders[number]
        # The breaker's time is no setting, so a feeder keeps its own.
        breaker_s = feeder.setting.breaker_s if feeder.setting else feeder.breaker_s
        if to_stage == UNARMED:
            return replace(feeder, setting=None, breaker_s=breaker_s)

        setting = self.stages[to_stage].setting
        if feeder.setting and to_stage == self.existing_stage[number]:
            setting = feeder.setting
        if breaker_s is not None:
            setting = replace(setting, breaker_s=breaker_s)
        setting = replace(setting, block_export=bool(self._block_after_move[number]))
        return replace(feeder, setting=setting, breaker_s=None)

    def _back_feeds_in(self, grids: Iterable[Grid]) -> Array:
        return np.any([self.der_mw_in(grid) > self.gross_mw_in(grid) for grid in grids], axis=0)

    def _possible_moves(self, may_be_armed: Array) -> Moves:
        """Feeder by feeder."""
        targets = np.arange(UNARMED, len(self.stages))
        arms = targets != UNARMED
        gains_block = self._block_after_move & ~self._has_block
        is_change = (targets != self.existing_stage[:, None]) | (gains_block[:, None] & arms)
        is_allowed = may_be_armed[:, None] | ~arms
        feeder, target = np.nonzero(is_change & is_allowed)
        return Moves(np.arange(len(feeder)), feeder, self.existing_stage[feeder], targets[target])
