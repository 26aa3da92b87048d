"""Linear models from ANDES's own Jacobians, so that they cover every model that ANDES has."""

from typing import Any

import numpy as np
from andes.core.discrete import DeadBand
from scipy import sparse

from ufls_andes.grid import Array, label
from ufls_andes.linear.lti import Descriptor, selector
from ufls_andes.linear.predictor import Layout, Predictor
from ufls_andes.response import Response, resample
from ufls_andes.simulator.build import in_use
from ufls_andes.simulator.loads import LoadSwitch

FIT_WINDOW_S = 20.0
# Swings between machines need the fine step; later only the slow common motion is left.
_FINE_STEP_S, _FINE_UNTIL_S, _COARSE_STEP_S = 0.05, 8.0, 0.4


def descriptor(system: Any) -> Descriptor:
    """The system about its present state: states first, then algebraic variables."""
    system.j_update(system.exist.pflow_tds)
    dae = system.dae

    def block(matrix: Any) -> sparse.csc_array:
        values, rows, columns = (np.ravel(part) for part in (matrix.V, matrix.I, matrix.J))
        return sparse.csc_array((values.astype(float), (rows.astype(int), columns.astype(int))), matrix.size)

    a = sparse.block_array([[block(dae.fx), block(dae.fy)], [block(dae.gx), block(dae.gy)]], format="csc")
    return Descriptor(np.concatenate([dae.Tf, np.zeros(dae.m)]), a)


def fit_governors(system: Any) -> dict[str, tuple[float, float]]:
    """Each governed machine's K, the steady-state gain on the system base, and T, the first-order lag that
    best fits its governor's response to a step in speed."""
    governors = in_use(system.TurbineGov)
    if not governors:
        return {}
    for flags in (d for model in governors for d in model.discrete.values() if isinstance(d, DeadBand)):
        # A UFLS event lies far outside any dead band, but the initial state lies inside.
        flags.zi[:], flags.zl[:] = 0, 1
    whole, states = descriptor(system), system.dae.n
    own = np.concatenate(
        [v.a for model in governors for v in model.states.values()]
        + [v.a + states for model in governors for v in model.algebs.values()]
    )
    machines = in_use(system.SynGen)
    speed = np.concatenate([model.omega.a for model in machines])
    torque = np.concatenate([model.tm.a for model in machines]) + states
    alone = Descriptor(whole.mass[own], whole.a[own][:, own])
    fall = -whole.a[own][:, speed].sum(axis=1)[:, None]
    output = sparse.csr_array(whole.a[torque][:, own])
    gain_pu = (output @ alone.steady_state(fall))[:, 0]
    times_s = np.arange(0, FIT_WINDOW_S, 0.05)
    rise = alone.step_response(fall, output, times_s)[:, :, 0]
    lags_s = np.geomspace(0.02, 500, 2000)
    shapes = 1 - np.exp(-times_s / lags_s[:, None])
    misfit = (shapes**2).sum(axis=1)[:, None] * gain_pu - 2 * shapes @ rise
    names = [label(idx) for model in machines for idx in model.idx.v]
    return {
        name: (float(gain), float(lag_s))
        for name, gain, lag_s in zip(names, gain_pu, lags_s[misfit.argmin(axis=0)], strict=True)
        if gain > 1e-6
    }


def ac_predictor(
    system: Any, layout: Layout, run: Response, switch: LoadSwitch, probes: dict[str, Array], until_s: float
) -> Predictor:
    """A predictor that reproduces `run`, which has just ended, and predicts other settings as that run plus
    the difference in shedding. `probes` holds the addresses that the run recorded. It spoils the system."""
    dae = system.dae
    model = _hold_limited_states(system, descriptor(system))
    size = len(model.mass)
    flux_v, flux_speed = dae.y[probes["flux_v"]], dae.x[probes["flux_speed"]]
    frequency = layout.nominal_hz * selector(dae.n + probes["f"][: layout.load_buses], size)
    flux = sparse.diags_array(1 / flux_speed) @ selector(dae.n + probes["flux_v"], size)
    flux -= sparse.diags_array(flux_v / flux_speed**2) @ selector(probes["flux_speed"], size)
    outputs = sparse.vstack([sparse.csr_array(layout.zone_mean) @ frequency, flux], format="csr")

    lags_s = np.concatenate(
        [
            np.arange(0, _FINE_UNTIL_S, _FINE_STEP_S),
            np.arange(_FINE_UNTIL_S, until_s + _COARSE_STEP_S, _COARSE_STEP_S),
        ]
    )
    steps = model.step_response(_inputs(system, layout, switch, probes), outputs, lags_s, coarse_s=0.2)
    times_s = np.arange(round(until_s / _FINE_STEP_S) + 1) * _FINE_STEP_S
    zones = layout.load_zones
    steps_hz = resample(lags_s, steps[:, :zones], times_s).transpose(2, 0, 1)
    return Predictor(
        layout,
        times_s,
        resample(run.times_s, run.judged_hz, times_s).astype(np.float32),
        np.ascontiguousarray(steps_hz, dtype=np.float32),
        flux_v / flux_speed,
        steps[-1, zones:].astype(float),
    ).without(run.trips)


def _hold_limited_states(system: Any, model: Descriptor) -> Descriptor:
    """ANDES's Jacobian lets a valve or a field voltage move on although it sits at its limit."""
    held = np.zeros(len(model.mass))
    for limiter in system.antiwindups:
        held[limiter.state.a[limiter.zi == 0]] = 1
    a = sparse.diags_array(1 - held) @ model.a - sparse.diags_array(held)
    return Descriptor(model.mass, sparse.csc_array(a))


def _inputs(system: Any, layout: Layout, switch: LoadSwitch, probes: dict[str, Array]) -> Array:
    """What one MW of demand shed, then of DER lost, in each zone adds to each equation."""
    dae, zones, buses = system.dae, layout.load_zones, layout.load_buses

    def mismatch() -> Array:
        system.TDS.fg_update(system.exist.pflow_tds)
        return np.array(dae.g)

    # The equations are linear in a load's size, so removing all of it gives the slope under any load model.
    before = mismatch()
    switch.remove(np.ones(len(layout.gross_mw)), np.zeros(len(layout.gross_mw)))
    change = mismatch() - before
    zone, zone_mw = layout.bus_zone[:buses], np.bincount(layout.load_zone, layout.gross_mw)
    inputs = np.zeros((dae.n + dae.m, 2 * zones))
    for rows in (probes["a"][:buses], probes["v"][:buses]):
        inputs[dae.n + rows, zone] = change[rows] / zone_mw[zone]
    inputs[dae.n + probes["a"][:buses], zones:] = layout.spread(layout.der_mw)[:buses] / system.config.mva
    return inputs
