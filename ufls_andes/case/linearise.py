"""Linear models from ANDES's own Jacobians, so that they cover every model that ANDES has."""

from functools import cache
from typing import Any

import numpy as np
from andes.core.discrete import DeadBand, Limiter
from scipy import sparse

from ufls_andes.case.build import in_use
from ufls_andes.linear.headroom import Headroom, coarse_times_s
from ufls_andes.linear.lti import Descriptor, selector
from ufls_andes.linear.predictor import Layout, Predictor
from ufls_andes.model.grid import Array
from ufls_andes.model.response import Response, resample
from ufls_andes.names import label
from ufls_andes.plugin.loads import LoadSwitch

FIT_WINDOW_S = 20.0
_FIT_STEP_S = 0.05
# No scheme that passes lets the speed fall further, so a limit beyond this is never reached.
_DEEPEST_FALL_PU = 0.035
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


class _Governors:
    """A system's governors alone, inside their limits and driven by a fall in speed of one per unit."""

    def __init__(self, system: Any) -> None:
        self.system, self.models, states = system, in_use(system.TurbineGov), system.dae.n
        for flags in (d for model in self.models for d in model.discrete.values() if isinstance(d, Limiter)):
            # A UFLS event lies far outside any dead band, but a steady state may lie inside.
            outside = isinstance(flags, DeadBand)
            flags.zi[:], flags.zl[:], flags.zu[:] = not outside, outside, 0
        self.whole = descriptor(system)
        self.own = np.concatenate([np.zeros(0, dtype=int), *(self.addresses(model).ravel() for model in self.models)])
        machines = in_use(system.SynGen)
        self.machines = [label(idx) for model in machines for idx in model.idx.v]
        if self.models:
            speed = np.concatenate([model.omega.a for model in machines])
            torque = np.concatenate([model.tm.a for model in machines]) + states
            power = np.concatenate([model.Pe.a for model in machines]) + states
            self.fall = -self.whole.a[self.own][:, speed].sum(axis=1)[:, None]
            self.output = sparse.csr_array(self.whole.a[torque][:, self.own])
            # A droop on electrical power sees the turbine's own power, once the rotor's swings have passed.
            inner = self.whole.a[self.own][:, self.own] + self.whole.a[self.own][:, power] @ self.output
            self.alone = Descriptor(self.whole.mass[self.own], sparse.csc_array(inner))
            self.settled = self.alone.steady_state(self.fall)[:, 0]
            self.gain_pu = self.output @ self.settled

    def address(self, variable: Any) -> Array:
        return variable.a + (self.system.dae.n if variable.v_code == "y" else 0)

    def addresses(self, model: Any) -> Array:
        """Variable by device."""
        return np.array([self.address(v) for v in (*model.states.values(), *model.algebs.values())], dtype=int)

    def step_response(self, samples: int) -> Array:
        """The machines' torques, as time by machine. No governor reads another, so each is a small system."""
        moved = np.zeros((len(self.own), samples))
        first = 0
        for model in self.models:
            count = self.addresses(model).size
            members = first + np.arange(count).reshape(-1, model.n).T
            moved[members] = self.alone.steps_of_blocks(members, self.fall[:, 0], _FIT_STEP_S, samples)
            first += count
        return (self.output @ moved).T

    def limits(self) -> tuple[Array, Array, Array]:
        """For the running governors that an event can exhaust: the fall in speed that does it, in per unit, and
        their gains. Then what a rise in their speed adds to each equation."""
        settled, fall = np.zeros((2, len(self.whole.mass)))
        falls_pu, gains_pu, rise = [], [], np.zeros(len(self.whole.mass))
        if self.models:
            settled[self.own], fall[self.own] = self.settled, self.fall[:, 0]
        initial = np.concatenate([self.system.TDS._x_t0, self.system.TDS._y_t0])
        for model in self.models:
            fall_pu = np.full(model.n, np.inf)
            for limiter in model.discrete.values():
                if isinstance(limiter, Limiter) and not isinstance(limiter, DeadBand) and hasattr(limiter.u, "a"):
                    where = self.address(limiter.u)
                    slope = settled[where]
                    upper = np.inf if limiter.no_upper else limiter.sign_upper.v * limiter.upper.v
                    lower = -np.inf if limiter.no_lower else limiter.sign_lower.v * limiter.lower.v
                    room = np.where(slope > 0, upper, lower) - initial[where]
                    fall_pu = np.minimum(fall_pu, np.where(np.abs(slope) > 1e-3, room / slope, np.inf))
            gain_pu = self.gain_pu[[self.machines.index(label(idx)) for idx in model.syn.v]]
            running = np.array([self.system.get_status("SynGen", idx) > 0 for idx in model.syn.v])
            limited = running & (fall_pu < _DEEPEST_FALL_PU) & (gain_pu > 1e-6)
            rows = self.addresses(model)[:, limited]
            rise[rows] = -fall[rows]
            falls_pu += np.maximum(fall_pu[limited], 0).tolist()
            gains_pu += gain_pu[limited].tolist()
        return np.array(falls_pu), np.array(gains_pu), rise


@cache
def _first_order_shapes() -> tuple[Array, Array, Array]:
    """The lags that a fit chooses from; each one's response to a step, by time; and the sum of its squares."""
    lags_s = np.geomspace(0.02, 500, 2000)
    shapes = 1 - np.exp(-np.arange(0, FIT_WINDOW_S, _FIT_STEP_S) / lags_s[:, None])
    return lags_s, shapes, (shapes**2).sum(axis=1)


def fit_governors(system: Any) -> dict[str, tuple[float, float]]:
    """Each governed machine's K, the steady-state gain on the system base, and T, the first-order lag that
    best fits its governor's response to a step in speed."""
    if not in_use(system.TurbineGov):
        return {}
    governors = _Governors(system)
    gain_pu = governors.gain_pu
    lags_s, shapes, squares = _first_order_shapes()
    misfit = squares[:, None] * gain_pu - 2 * shapes @ governors.step_response(shapes.shape[1])
    return {
        name: (float(gain), float(lag_s))
        for name, gain, lag_s in zip(governors.machines, gain_pu, lags_s[misfit.argmin(axis=0)], strict=True)
        if gain > 1e-6
    }


def ac_predictor(
    system: Any, layout: Layout, run: Response, switch: LoadSwitch, probes: dict[str, Array], until_s: float
) -> Predictor:
    """A predictor that reproduces `run`, which has just ended, and predicts other settings as that run plus
    the difference in shedding. `probes` holds the addresses that the run recorded. It spoils the system."""
    dae = system.dae
    governors = _Governors(system)
    falls_pu, gains_pu, rise = governors.limits()
    model = _hold_limited_states(system, governors.whole)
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
    inputs = np.column_stack([_inputs(system, layout, switch, probes), rise / layout.nominal_hz])
    steps, ignoring = np.split(model.step_response(inputs, outputs, lags_s, coarse_s=0.2), [-1], axis=2)
    times_s = np.arange(round(until_s / _FINE_STEP_S) + 1) * _FINE_STEP_S
    zones = layout.load_zones
    steps_hz = resample(lags_s, steps[:, :zones], times_s).transpose(2, 0, 1)
    headroom = None
    if len(falls_pu):
        coarse_s, order = coarse_times_s(times_s[-1]), np.argsort(-falls_pu)
        step = np.interp(coarse_s, lags_s, ignoring[:, :zones, 0].mean(axis=1))
        headroom = Headroom(coarse_s, layout.nominal_hz * (1 - falls_pu[order]), gains_pu[order] / gains_pu.sum(), step)
    return Predictor(
        layout,
        times_s,
        resample(run.times_s, run.judged_hz, times_s).astype(np.float32),
        np.ascontiguousarray(steps_hz, dtype=np.float32),
        flux_v / flux_speed,
        steps[-1, zones:].astype(float),
        headroom,
    ).without(run.trips)


def _hold_limited_states(system: Any, model: Descriptor) -> Descriptor:
    """ANDES's Jacobian lets a field voltage move on although it sits at its limit."""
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
