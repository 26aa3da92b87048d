"""The paper's candidates for use: the mean (its AOS), minimum and maximum of the scenarios' ideal settings."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ufls_andes.designs.breaches import breaches
from ufls_andes.designs.limits import Limits
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.scheme import Relay, Scheme

Kind = Literal["mean", "min", "max"]
KINDS: tuple[Kind, ...] = ("mean", "min", "max")


def table_of(scheme: Scheme, grid: Grid, stages: int) -> tuple[Array, Array]:
    """An ideal scheme's thresholds, NaN for a stage that sheds nothing, and its fractions as load by stage."""
    thresholds_hz, fractions = np.full(stages, np.nan), np.zeros((len(grid.loads), stages))
    for relay in scheme.relays:
        if relay.fraction > 0:
            thresholds_hz[int(relay.stage) - 1] = relay.threshold_hz
            fractions[grid.load_index[relay.load], int(relay.stage) - 1] += relay.fraction
    return thresholds_hz, fractions


def scheme_from(name: str, grid: Grid, limits: Limits, thresholds_hz: Array, fractions: Array) -> Scheme:
    """The reverse of `table_of`. Rounding down keeps every limit on amounts."""
    options, fractions = limits.options, np.floor(fractions * 1e7 + 1e-4) / 1e7
    relays = (
        Relay(
            grid.loads[load].idx,
            round(float(thresholds_hz[stage]), 6),
            float(fractions[load, stage]),
            options.pickup_s,
            options.breaker_s,
            str(stage + 1),
            block_pu=options.block_pu,
        )
        for stage, load in zip(*np.nonzero(fractions.T > 0), strict=True)
    )
    return Scheme(name, tuple(relays))


def derive(kind: Kind, ideals: Sequence[Scheme], grid: Grid, limits: Limits) -> Scheme:
    """Stage by stage and load by load. Its notes list the limits on settings that it breaks.

    Amounts count every scenario. A stage that sheds nothing in a scenario has no threshold there, and so no say.
    """
    reduce = getattr(np, kind)
    thresholds_hz, fractions = map(np.array, zip(*(table_of(s, grid, limits.stages) for s in ideals), strict=True))
    stated = (column[np.isfinite(column)] for column in thresholds_hz.T)
    threshold_hz = np.array([reduce(hz) if len(hz) else np.nan for hz in stated])
    wanted = reduce(fractions, axis=0)
    # The later stages find the load gone.
    fraction = np.diff(np.minimum(wanted.cumsum(axis=1), 1), axis=1, prepend=0)
    scheme = scheme_from(kind, grid, limits, threshold_hz, fraction)
    notes = [breach.text for breach in breaches(scheme, limits)]
    if clipped := [grid.loads[i].idx for i in np.flatnonzero(wanted.sum(axis=1) > 1 + 1e-6)]:
        named = ", ".join(clipped[:8]) + (f" and {len(clipped) - 8} more" if len(clipped) > 8 else "")
        notes.append(f"the stages added up to more than the whole of {named}, and were cut to it")
    if not scheme.relays:
        notes.append("it sheds nothing")
    return Scheme(kind, scheme.relays, tuple(notes))
