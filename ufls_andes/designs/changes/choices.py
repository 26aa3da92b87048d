"""What may be done to an existing programme: its stages, the new ones that it could have, and each feeder's moves."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ufls_andes.designs.limits import Limits
from ufls_andes.model.feeder import Feeder, RelaySetting
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.owners import Owners
from ufls_andes.model.scheme import ANTI_STALL_S

UNARMED = -1
_SLOW_S = (10.0, 20.0, 30.0)


class FeederChoices:
    """A move sets one feeder to a stage, or disarms it. A plan is an array of moves, by their numbers."""

    def __init__(
        self,
        feeders: Sequence[Feeder],
        grid: Grid,
        conditions: Iterable[Grid],
        owners: Owners,
        limits: Limits,
        tolerance_hz: float,
    ) -> None:
        self.feeders, self.grid, self.owners, self.options = tuple(feeders), grid, owners, limits.options
        own = _own_stages(feeders)
        self.stages = sorted([*own, *_new_stages(own, limits, tolerance_hz)], key=lambda stage: stage.step)
        self.is_new = np.array([stage not in own for stage in self.stages])
        self.is_slow = np.array([stage.pickup_s >= ANTI_STALL_S for stage in self.stages])
        self.new_fast_most = max(limits.stages - int((~self.is_new & ~self.is_slow).sum()), 0)

        number = {stage.step: i for i, stage in enumerate(self.stages)}
        self.was = np.array([number[f.setting.step] if f.setting else UNARMED for f in feeders])
        self.was_blocked = np.array([bool(f.setting and f.setting.block_export) for f in feeders])
        self.load = np.array([grid.load_index[feeder.load] for feeder in feeders])
        self.share, self.der_share = np.array([feeder.shares(grid) for feeder in feeders]).T
        self.gross_mw = self.share * grid.gross_mw[self.load]
        self.cost = np.array([feeder.cost for feeder in feeders]) * limits.cost[self.load]
        self.owner = np.array([owners.feeders[feeder.load, feeder.name][0] for feeder in feeders])
        self.excluded = ~limits.allowed[self.load]

        exports = np.zeros(len(feeders), bool)
        for condition in conditions:
            exports |= np.less(*self.mw(condition))
        gains_block = exports & self.options.block_export & ~self.was_blocked
        blocked = self.was_blocked | gains_block
        armable = ~self.excluded & ~np.array([feeder.critical for feeder in feeders]) & (blocked | ~exports)
        stages = np.arange(UNARMED, len(self.stages))
        differs = (stages != self.was[:, None]) | (gains_block[:, None] & (stages != UNARMED))
        self.feeder, column = np.nonzero(differs & (armable[:, None] | (stages == UNARMED)))
        self.stage, self.blocked = stages[column], blocked[self.feeder]
        largest_mw = self.by_stage(self.gross_mw, np.empty(0, int)).max()
        self.stage_most_mw = float(max(self.options.stage_share * grid.gross_mw.sum(), largest_mw))

    def mw(self, grid: Grid, der_error: float = 0.0) -> tuple[Array, Array]:
        """Each feeder's demand and DER in a condition."""
        return self.share * grid.gross_mw[self.load], self.der_share * grid.der_mw[self.load] * (1 + der_error)

    def effect(self, mw: Array, moves: Array, exports: Array | None = None) -> tuple[Array, Array]:
        """Given each feeder's MW: what each stage holds now, and stage by move what each move adds to that.
        Those that are blocked count for nothing where `exports` says so."""
        feeder, rows = self.feeder[moves], np.arange(len(self.stages))[:, None]
        exports = np.zeros(len(mw), bool) if exports is None else exports
        before, after = mw * ~(self.was_blocked & exports), mw[feeder] * ~(self.blocked[moves] & exports[feeder])
        added = (self.stage[moves] == rows) * after - (self.was[feeder] == rows) * before[feeder]
        return (self.was == rows) @ before, added

    def by_stage(self, mw: Array, plan: Array) -> Array:
        held, added = self.effect(mw, plan)
        return held + added.sum(axis=1)

    def apply(self, plan: Array) -> tuple[Feeder, ...]:
        feeders = list(self.feeders)
        for at, stage, blocked in zip(self.feeder[plan], self.stage[plan], self.blocked[plan], strict=True):
            old = feeders[at]
            # The breaker's time is no setting, so a feeder keeps its own.
            breaker_s = old.setting.breaker_s if old.setting else old.breaker_s
            if stage == UNARMED:
                feeders[at] = replace(old, setting=None, breaker_s=breaker_s)
                continue
            new = old.setting if old.setting and stage == self.was[at] else self.stages[stage]
            new = replace(new, breaker_s=new.breaker_s if breaker_s is None else breaker_s, block_export=bool(blocked))
            feeders[at] = replace(old, setting=new, breaker_s=None)
        return tuple(feeders)


def _own_stages(feeders: Sequence[Feeder]) -> list[RelaySetting]:
    """The commonest setting of each."""
    members: dict[tuple[float, float], Counter[RelaySetting]] = defaultdict(Counter)
    for setting in (feeder.setting for feeder in feeders if feeder.setting):
        members[setting.step][replace(setting, block_export=False)] += 1
    return [members[step].most_common(1)[0][0] for step in sorted(members)]


def _new_stages(own: list[RelaySetting], limits: Limits, tolerance_hz: float) -> Iterator[RelaySetting]:
    """Fast stages between the programme's own, and slow ones that catch a frequency which stalls under the band."""
    options, fast = limits.options, [stage for stage in own if stage.pickup_s < ANTI_STALL_S]
    pickup_s, breaker_s, block_pu = (
        getattr(options if name in options.model_fields_set or options.limits or not fast else fast[0], name)
        for name in ("pickup_s", "breaker_s", "block_pu")
    )
    step_hz = options.spacing_hz
    for hz in options.thresholds_hz or np.arange(limits.high_hz[0], limits.low_hz[-1] - 1e-6, -step_hz):
        if all(abs(hz - stage.threshold_hz) > (limits.spacing_hz[0] or 2e-6) - 1e-6 for stage in fast):
            yield RelaySetting(round(float(hz), 6), pickup_s, breaker_s, block_pu)
    edge_hz = limits.standard.band_hz[0] + tolerance_hz + options.margin_hz
    above_hz = [stage.threshold_hz for stage in own if stage.threshold_hz >= edge_hz]
    stall_hz = min(above_hz, default=round(math.ceil(edge_hz / 0.1 - 1e-6) * 0.1, 6))
    taken = {stage.step for stage in own}
    delays_s = _SLOW_S[: options.slow_stages] if options.anti_stall_s is None else options.anti_stall_s
    for delay_s in dict.fromkeys(delays_s if stall_hz < limits.standard.nominal_hz else ()):
        if (stage := RelaySetting(stall_hz, delay_s, breaker_s, block_pu)).step not in taken:
            yield stage
