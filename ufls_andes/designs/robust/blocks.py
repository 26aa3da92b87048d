"""What a design may arm: whole feeders, or without a table of them, steps of each load."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ufls_andes.designs.limits import Limits
from ufls_andes.designs.robust.ladder import Ladder
from ufls_andes.errors import InfeasibleError
from ufls_andes.model.feeder import Feeder, RelaySetting, scheme_of
from ufls_andes.model.grid import Array
from ufls_andes.model.scheme import Scheme

FRACTION_STEP = 0.005
# A load that gives almost no relief costs no more than this many times the usual, which keeps the MILP well scaled.
_DEAREST = 20.0


@dataclass(frozen=True, eq=False)
class Blocks:
    """The arrays have an entry for each block that can be armed."""

    limits: Limits
    feeders: Sequence[Feeder]
    load: Array
    demand_share: Array
    """Of its load's demand."""
    der_share: Array
    mw: Array
    """As the limits count it: gross, or net."""
    back_feeds: Array
    """In any condition. Such a block gets a relay that is blocked while it does."""
    cost: Array
    """Of a gross MW."""
    price: Array
    """What a MW of relief costs there over all conditions, beside the mean."""
    relief: Array
    """By load, and not by block: what a net MW shed there does for the frequency, beside the mean."""
    step: float
    """The share of a block that is armed at a time."""
    least_steps: Array
    most_steps: int

    @classmethod
    def of(cls, limits: Limits) -> "Blocks":
        grid, options = limits.grid, limits.options
        whole = bool(limits.feeders)
        feeders = limits.feeders or [Feeder(load.idx, "", load.gross_mw, load.der_mw) for load in grid.loads]
        load = np.array([grid.load_index[feeder.load] for feeder in feeders])
        demand_share, der_share = np.array([feeder.shares(grid) for feeder in feeders]).T
        mw = limits.counted_mw(demand_share * grid.gross_mw[load], der_share * grid.der_mw[load])

        back_feeds = np.zeros(len(load), dtype=bool)
        mean_gross_mw, mean_relief_mw = np.zeros((2, len(load)))
        for condition in limits.study.conditions:
            gross_mw = demand_share * condition.grid.gross_mw[load]
            net_mw = gross_mw - der_share * condition.grid.der_mw[load]
            back_feeds |= net_mw < 0
            # The export block spares a load while it gives no relief.
            mean_gross_mw += condition.weight * gross_mw * (net_mw > 0)
            mean_relief_mw += condition.weight * net_mw.clip(0)

        step = 1.0 if whole else FRACTION_STEP
        most_steps = 1 if whole else int(options.load_max_share / step + 1e-9)
        least_mw = 0.0 if whole else limits.block_min_mw
        step_gross_mw = np.maximum(step * demand_share * grid.gross_mw[load], 1e-12)
        least_steps = np.maximum(np.ceil(least_mw / step_gross_mw - 1e-9), 1)

        usable = limits.allowed[load] & ~np.array([feeder.critical for feeder in feeders])
        usable &= (mean_relief_mw > 0) & (mw > 0) & (options.block_export | ~back_feeds)
        usable &= (least_steps <= most_steps) & (step * mw <= options.stage_share * limits.load_mw.sum())
        if not usable.any():
            raise InfeasibleError(
                "there is nothing to arm: every load or feeder is excluded, critical, back-feeding, under "
                "design.block_min_mw or over design.stage_share"
            )

        cost = (limits.cost[load] * [feeder.cost for feeder in feeders])[usable]
        price = cost * mean_gross_mw[usable] / mean_relief_mw[usable]
        return cls(
            limits=limits,
            feeders=[feeders[i] for i in np.flatnonzero(usable)],
            load=load[usable],
            demand_share=demand_share[usable],
            der_share=der_share[usable],
            mw=mw[usable],
            back_feeds=back_feeds[usable],
            cost=cost,
            price=np.minimum(price / np.average(price, weights=mw[usable]), _DEAREST),
            relief=np.ones(len(grid.loads)),
            step=step,
            least_steps=least_steps[usable],
            most_steps=most_steps,
        )

    def with_relief(self, relief: Array) -> "Blocks":
        return replace(self, relief=relief, price=self.price / relief[self.load])

    @property
    def load_mw(self) -> float:
        """What shares are of."""
        return float(self.limits.load_mw.sum())

    @property
    def capacity(self) -> float:
        """The share of the load that can be armed."""
        return self.most_steps * self.step * float(self.mw.sum()) / self.load_mw

    @property
    def cluster(self) -> Array:
        grid = self.limits.grid
        return np.array([grid.buses[grid.bus_index[grid.loads[i].bus]].cluster for i in self.load])

    def scheme(self, name: str, ladder: Ladder, taken: Array) -> Scheme:
        """`taken` is stage by block: the share of the block that the stage takes."""
        options = self.limits.options
        armed = []
        for number, block in np.argwhere(taken):
            stage, feeder, share = ladder.stages[number], self.feeders[block], round(float(taken[number, block]), 6)
            setting = RelaySetting(
                stage.threshold_hz,
                float(stage.delay_s),
                options.breaker_s,
                options.block_pu,
                block_export=bool(self.back_feeds[block]),
                rocof_min_hz_per_s=stage.rocof_hz_per_s,
            )
            armed.append(
                replace(feeder, gross_mw=share * feeder.gross_mw, der_mw=share * feeder.der_mw, setting=setting)
            )
        scheme = scheme_of(name, armed, self.limits.grid)
        if self.limits.feeders:
            return scheme
        return Scheme(name, tuple(replace(relay, fraction=round(relay.fraction, 6)) for relay in scheme.relays))
