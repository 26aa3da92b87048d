"""The paper's Table I and Figure 1: the linear models against ANDES, on the 9-bus system after losing generator 3."""

from dataclasses import dataclass

import numpy as np
from common import CASES
from numpy.lib.stride_tricks import sliding_window_view

from ufls_andes.case import prepare
from ufls_andes.execution.jobs import Job
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.study import read_study
from ufls_andes.linear.network import paper_predictor
from ufls_andes.model.condition import BASE, Condition
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.response import METER_SPIKE_S, Response, resample
from ufls_andes.model.scenario import resolve
from ufls_andes.model.scheme import Scheme
from ufls_andes.options.grid import Change
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.standards import presets

HORIZON_S = 20.0
POWER = {"load_p": (1, 0, 0), "load_q": (1, 0, 0)}
# This gives ANDES the governors of the paper's model, to show what their fit costs.
ONE_LAG = Change(model="TGOV1", set={"T1": 0.001, "T2": 0.0, "T3": 1.0})
VARIANTS = {
    "constant power": POWER,
    "constant current (the default)": {},
    "constant impedance": {"load_p": (0, 0, 1), "load_q": (0, 0, 1)},
    "constant power, first-order governors": POWER | {"change": (ONE_LAG,)},
}


@dataclass(frozen=True)
class Comparison:
    """Each pair is without UFLS, then with it."""

    andes: tuple[Response, ...]
    linear: tuple[Response, ...]
    ac_linear: tuple[Response, ...]
    """Each is predicted from the other run, since the model reproduces the run that it comes from."""

    def errors_hz(self, model: str, smooth_s: float = 0.1) -> list[tuple[float, float]]:
        """The mean and the largest, over the model's buses and the time after the meter's spike. Averaging
        over `smooth_s` first takes out the swings between the machines."""
        times_s = np.arange(METER_SPIKE_S, HORIZON_S, 0.1)
        errors_hz = []
        for truth, guess in zip(self.andes, getattr(self, model), strict=True):
            columns = [truth.buses.index(bus) for bus in guess.buses]
            true_hz = resample(truth.times_s, truth.frequency_hz[:, columns], times_s)
            error_hz = resample(guess.times_s, guess.frequency_hz, times_s) - true_hz
            error_hz = np.abs(sliding_window_view(error_hz, round(smooth_s / 0.1), axis=0).mean(axis=-1))
            errors_hz.append((float(error_hz.mean()), float(error_hz.max())))
        return errors_hz


def compare(workers: Workers) -> dict[str, Comparison]:
    study = read_study(CASES / "wscc9.toml")
    scenario = next(scenario for scenario in study.scenarios if scenario.name == "g3")
    schemes = Scheme("none", ()), presets.programme("paper", 60).scheme(study.grid)
    # Only the first 20 s are compared, and nothing is judged.
    standard = study.standard.model_copy(update={"duration_s": HORIZON_S})
    simulation = SimulationOptions(horizon_s=HORIZON_S)

    losses = {}
    for name, keys in VARIANTS.items():
        options = type(study.grid.options)(**keys)
        grid = prepare.solve(prepare.repair(study.grid.source, options), options)
        losses[name] = Contingency.of(Condition(BASE, 1.0, grid), resolve(grid, scenario))
    jobs = [
        Job(scheme, loss, standard, simulation, linearise=True, detail=True)
        for loss in losses.values()
        for scheme in schemes
    ]
    simulated = iter(workers.simulate(jobs, "Table I"))

    comparisons = {}
    for name, loss in losses.items():
        runs = [next(simulated) for _ in schemes]
        linear = paper_predictor(loss.event, HORIZON_S)
        comparisons[name] = Comparison(
            andes=tuple(run.response for run in runs),
            linear=tuple(map(linear.replay, schemes)),
            ac_linear=tuple(run.predictor.replay(scheme) for run, scheme in zip(reversed(runs), schemes, strict=True)),
        )
    return comparisons
