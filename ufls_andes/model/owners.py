"""Who owns each load and feeder, and how much of each owner's demand a scheme arms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ufls_andes.model.feeder import Feeder, RelaySetting
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.scheme import Scheme

DEFAULT_BAND = 0.03


@dataclass(frozen=True, eq=False)
class Armed:
    """What is armed up to and including each stage, as stage by owner. The last column is the whole grid."""

    stages: tuple[str, ...]
    gross_mw: Array
    net_mw: Array
    demand_mw: Array
    net_demand_mw: Array

    @property
    def gross_share(self) -> Array:
        return self.gross_mw / self.demand_mw


@dataclass(frozen=True, eq=False)
class Owners:
    """The owners in a feeder table; without any, the case's areas."""

    names: tuple[str, ...]
    are_areas: bool
    band: float | None
    """How far an owner's armed share may lie from the grid's after each stage; None is no limit."""
    load_shares: Array
    """Owner by load. What the table does not list of a load is divided as its listed feeders are."""
    der_shares: Array
    feeders: dict[tuple[str, str], tuple[int, float, float]]
    """By load and name: the owner's number, and the feeder's shares of its load's demand and DER."""

    @classmethod
    def of(cls, grid: Grid, feeders: Sequence[Feeder] = (), band: float | None = None) -> Self:
        """`band` is the study's `owner_band`."""
        are_areas = not any(feeder.owner for feeder in feeders)
        areas = [grid.buses[grid.bus_index[load.bus]].area for load in grid.loads]
        names = tuple(dict.fromkeys(areas if are_areas else (feeder.owner for feeder in feeders)))
        number = {name: i for i, name in enumerate(names)}
        known = {
            (f.load, f.name): (number[areas[grid.load_index[f.load]] if are_areas else f.owner], *f.shares(grid))
            for f in feeders
        }
        listed = np.zeros((2, len(names), len(grid.loads)))
        for (load, _), (owner, *shares) in known.items():
            listed[:, owner, grid.load_index[load]] += shares
        if are_areas:
            gross = der = np.array([[float(area == name) for area in areas] for name in names])
        else:
            gross = listed[0] / np.maximum(listed[0].sum(axis=0), 1e-12)
            der = listed[1] + gross * (1 - listed[1].sum(axis=0))
        return cls(names, are_areas, DEFAULT_BAND if band is None and not are_areas else band, gross, der, known)

    def armed(self, scheme: Scheme, grid: Grid) -> Armed:
        """`grid` may be any condition. A relay that names no feeders takes evenly from its load's owners."""
        first: dict[str, tuple[float, float]] = {}
        for relay in scheme.relays:
            step = RelaySetting.of(relay).step
            first[relay.stage] = min(step, first.get(relay.stage, step))
        stages = {name: row for row, name in enumerate(sorted(first, key=first.__getitem__))}
        mw = np.zeros((2, len(stages), len(self.names) + 1))
        for relay, at in zip(scheme.relays, scheme.load_numbers(grid), strict=True):
            whole_mw, part = np.array([grid.gross_mw[at], grid.der_mw[at]]), mw[:, stages[relay.stage]]
            part[:, -1] += (relay_mw := whole_mw * (relay.fraction, relay.der_share))
            if relay.feeders and all((relay.load, name) in self.feeders for name in relay.feeders):
                for owner, *shares in (self.feeders[relay.load, name] for name in relay.feeders):
                    part[:, int(owner)] += whole_mw * shares
            else:
                part[:, :-1] += relay_mw[:, None] * [self.load_shares[:, at], self.der_shares[:, at]]
        gross_mw, der_mw = mw.cumsum(axis=1)
        demand_mw = np.append(self.load_shares @ grid.gross_mw, grid.gross_mw.sum())
        all_der_mw = np.append(self.der_shares @ grid.der_mw, grid.der_mw.sum())
        return Armed(tuple(stages), gross_mw, gross_mw - der_mw, demand_mw, demand_mw - all_der_mw)

    def broken_by(self, scheme: Scheme, grid: Grid) -> Iterator[str]:
        """For each owner that leaves the band, the stage after which it is farthest out."""
        if self.band is None or not scheme.relays:
            return
        armed = self.armed(scheme, grid)
        for name, shares in zip(self.names, armed.gross_share.T, strict=False):
            apart = np.abs(shares - armed.gross_share[:, -1])
            if apart[worst := int(apart.argmax())] > self.band + 1e-6:
                yield (
                    f"after stage {armed.stages[worst]}, {'area ' if self.are_areas else ''}{name} has "
                    f"{shares[worst]:.1%} of its demand armed and the grid {armed.gross_share[worst, -1]:.1%}, "
                    f"which is more than the {100 * self.band:g} points apart that owner_band allows"
                )
