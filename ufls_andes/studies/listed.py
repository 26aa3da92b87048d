"""The listed scenarios at [grid]'s own operating point: ANDES runs each in full, and the linear models predict it."""

from collections.abc import Sequence
from dataclasses import replace

from ufls_andes.execution.assess import Pair, assess
from ufls_andes.execution.jobs import Job
from ufls_andes.execution.workers import Workers
from ufls_andes.linear.network import paper_predictor
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.response import Response
from ufls_andes.model.scenario import Event, resolve
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.runs.result import Model, RunResult
from ufls_andes.runs.table import Run, Runs
from ufls_andes.studies.evaluate import screen


def listed_at_base(study: Study) -> list[Contingency]:
    """The scenarios that are judged, then the generated ones that were screened out."""
    events = [*study.events, *(resolve(study.grid, scenario) for scenario in study.screened)]
    return [Contingency.of(study.base, event) for event in events]


def run_listed(pairs: Sequence[Pair], study: Study, workers: Workers, confirmed: bool = True) -> Runs:
    """If they are to be `confirmed`, each is its own confirmation, unless the study rules ANDES out."""
    if confirmed and study.uses_andes:
        runs = assess(pairs, study, workers, "ANDES", simulator="andes", keep="everything")
        runs = Runs(replace(run, replay=run.result) for run in runs)
    else:
        runs = assess(pairs, study, workers, "Listed scenarios", keep="traces")
    # A scheme that sees a screened loss through is judged on it.
    return Runs(
        screen(run, study) if run.contingency.scenario in study.screened and run.result.broke_apart else run
        for run in runs
    )


def predict_linear(pairs: Sequence[Pair], study: Study, workers: Workers) -> Runs:
    """By the paper's model."""
    schemes: dict[Contingency, list[Scheme]] = {}
    for scheme, contingency in pairs:
        schemes.setdefault(contingency, []).append(scheme)
    tasks = [(contingency.event, tried, study.simulation.horizon_s) for contingency, tried in schemes.items()]

    rows = []
    for (contingency, tried), responses in zip(
        schemes.items(), workers.map(_replay, tasks, "Linear model"), strict=True
    ):
        for scheme, response in zip(tried, responses, strict=True):
            rows.append(_predicted(scheme, contingency, response, "linear", study))
    return Runs(rows)


def _replay(task: tuple[Event, list[Scheme], float]) -> list[Response]:
    event, schemes, horizon_s = task
    predictor = paper_predictor(event, horizon_s)
    return [predictor.replay(scheme) for scheme in schemes]


def predict_ac_linear(scheme: Scheme, contingencies: Sequence[Contingency], study: Study, workers: Workers) -> Runs:
    """Each scenario as ANDES ran it under the conventional scheme, plus the difference in shedding through the
    Jacobians at the end of that run."""
    conventional = study.programme.scheme(study.grid)
    jobs = [
        Job(conventional, contingency, study.standard, study.simulation, linearise=True, detail=True)
        for contingency in contingencies
    ]
    return Runs(
        _predicted(scheme, contingency, simulated.predictor.replay(scheme), "ac-linear", study)
        for contingency, simulated in zip(contingencies, workers.simulate(jobs, "AC-aware prediction"), strict=True)
        if simulated.predictor and simulated.predictor.is_stable
    )


def _predicted(scheme: Scheme, contingency: Contingency, response: Response, model: Model, study: Study) -> Run:
    result = RunResult.of(response, study.standard, study.simulation.horizon_s, model, "everything")
    return Run(scheme, contingency, result, screened=contingency.scenario in study.screened)
