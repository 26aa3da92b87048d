"""Simulated runs, in the terms of the swing equation. Every prediction starts from one of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from ufls_andes.case.governors import ceilings_mw
from ufls_andes.designs.robust.swing import Swings, find_deficits
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Array
from ufls_andes.model.response import METER_SPIKE_S, Response
from ufls_andes.runs.table import Run

# A load bus's meter lags the frequency by this much, and so shows the effect of a breaker that much later.
METER_LAG_S = 0.07
# Governors are pooled by how soon they reach their ceilings.
_GOVERNOR_GROUPS = 3
# A breaker that sheds at least this share of the demand puts a spike of this length into the mean frequency.
_SPIKING_SHARE = 0.003
_SPIKE_S = 0.15
_AMPLE_HEADROOM = 10.0


class LoadResponse(NamedTuple):
    """What the swing equation needs to know of the loads. It is fitted to pairs of runs."""

    relief: float = 1.0
    """Of a MW shed. It is less than 1 where the voltage rises, and the other loads take more."""
    damping: float = 0.0
    """Share of the demand for each Hz."""


@dataclass(frozen=True, eq=False)
class Anchor:
    """Power is a share of the island's demand, with the data that the run had."""

    run: Run
    hz: Array
    """From nominal, at the sample times."""
    shed_energy: Array
    """The integral of the net load shed."""
    gross: Array
    """By load; 0 outside the island."""
    der: Array
    inertia: float
    governors: Array
    """A row each for the groups' gain, lag and headroom."""

    @property
    def contingency(self) -> Contingency:
        return self.run.contingency


def anchor_of(run: Run, relief: Array, times_s: Array, frequency_hz: Array | None = None) -> Anchor:
    """The run must have kept its course. `relief` is that of a net MW at each load. `frequency_hz` takes the
    place of its mean frequency."""
    response = run.result.response
    assert response is not None
    event, variant = run.contingency.event, run.contingency.variant
    grid = event.grid
    demand_mw = response.demand_mw
    per_hz = grid.case.base_mva / demand_mw / grid.nominal_hz

    machines = [grid.machines[i] for i in event.survivors]
    most_mw = ceilings_mw(grid.case)
    governors = [
        (
            machine.gain_pu * per_hz * variant.governor_scale,
            machine.lag_s,
            np.clip((most_mw.get(machine.idx, np.inf) - machine.p_mw) / demand_mw, 0, _AMPLE_HEADROOM),
        )
        for machine in machines
        if machine.gain_pu > 0
    ]

    trips = response.breakers
    loads = [grid.load_index[idx] for idx in trips.load.tolist()]
    net_share = relief[loads] * (trips.gross_mw - trips.der_mw) / demand_mw
    open_s = np.minimum(times_s[:, None] - METER_LAG_S, trips.restored_s) - trips.time_s
    inside = event.has_load / demand_mw
    return Anchor(
        run=run,
        hz=_sampled(response, response.judged_hz[:, 0] if frequency_hz is None else frequency_hz, times_s),
        shed_energy=open_s.clip(0) @ net_share,
        gross=inside * grid.gross_mw,
        der=inside * grid.der_mw * (1 + variant.der_error),
        inertia=sum(machine.inertia_s for machine in machines) * per_hz * variant.inertia_scale,
        governors=_pooled(np.array(governors).reshape(-1, 3)),
    )


def _sampled(response: Response, frequency_hz: Array, times_s: Array) -> Array:
    """Without the meters' spikes, which are no part of the frequency."""
    trips = response.breakers
    spikes_s = np.append(METER_SPIKE_S - _SPIKE_S, trips.time_s[trips.gross_mw > _SPIKING_SHARE * response.demand_mw])
    since_s = response.times_s[:, None] - spikes_s
    sound = ~((since_s > 0) & (since_s < _SPIKE_S)).any(axis=1) & (response.times_s > METER_SPIKE_S - _SPIKE_S)
    sound_s = np.append(0, response.times_s[sound])
    return np.interp(times_s, sound_s, np.append(0, frequency_hz[sound] - response.nominal_hz))


def _pooled(governors: Array) -> Array:
    """From a row of gain, lag and headroom for each governor, to a column for each group."""
    gain, lag_s, headroom = governors[np.argsort(governors[:, 2] / governors[:, 0], kind="stable")].T
    gain_before = np.cumsum(gain) - gain / 2
    group = (_GOVERNOR_GROUPS * gain_before / max(gain.sum(), 1e-12)).astype(int)
    group_gain, weighted_lag_s, group_headroom = (
        np.bincount(group, values, _GOVERNOR_GROUPS) for values in (gain, gain * lag_s, headroom)
    )
    return np.array([group_gain, weighted_lag_s / np.maximum(group_gain, 1e-12), group_headroom])


def swings_of(anchors: Sequence[Anchor], times_s: Array, loads: LoadResponse) -> Swings:
    """Swings that reproduce these runs."""
    gain, lag_s, headroom = _columns([anchor.governors for anchor in anchors])
    variants = [anchor.contingency.variant for anchor in anchors]
    swings = Swings(
        deficit=np.zeros((len(times_s) - 1, len(anchors)), dtype=np.float32),
        inertia=_columns([anchor.inertia for anchor in anchors]),
        damping=_columns([loads.damping] * len(anchors)),
        gain=gain,
        lag_s=lag_s,
        headroom=headroom,
        offset_hz=_columns([variant.offset_hz for variant in variants]),
        late_s=_columns([0.0] * len(anchors)),
        rocof_offset_hz_per_s=_columns([variant.rocof_hz_per_s for variant in variants]),
    )
    hz = _columns([anchor.hz for anchor in anchors])
    find_deficits(swings, times_s, hz, _columns([loads.relief * anchor.shed_energy for anchor in anchors]))
    return swings


def fit_load_response(first: Sequence[Anchor], second: Sequence[Anchor], times_s: Array) -> LoadResponse:
    """From the same contingencies under two schemes: the response that gives both the same deficit."""
    steps_s = np.diff(times_s)[:, None]

    def by_step(anchors: Sequence[Anchor]) -> Array:
        deficit = swings_of(anchors, times_s, LoadResponse()).deficit
        shed = np.diff(_columns([anchor.shed_energy for anchor in anchors]), axis=0) / steps_s
        hz = _columns([anchor.hz for anchor in anchors])[1:]
        return np.array([deficit.ravel(), shed.ravel(), hz.ravel()], dtype=float)

    deficit, shed, hz = by_step(first) - by_step(second)
    # Relief between 0.5 and 1.2 of a MW, and up to a fifth of the demand for each Hz, cover any real grid.
    lost_relief, damping = lsq_linear(np.column_stack([shed, hz]), deficit, bounds=([-0.2, 0], [0.5, 0.2])).x
    return LoadResponse(1 - lost_relief, damping)


def _columns(values: Sequence[Array | float]) -> Array:
    """With the runs as the last axis."""
    return np.ascontiguousarray(np.moveaxis(np.array(values, dtype=np.float32), 0, -1))
