"""Any row of the table of runs, found by its names and opened with its traces."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ufls_andes.errors import InputError, unknown
from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.model.response import Response
from ufls_andes.names import label
from ufls_andes.report.overview import Overview
from ufls_andes.runs.result import RunResult, Simulator
from ufls_andes.runs.table import Run, Runs
from ufls_andes.studies.assessment import Assessment

SIMULATORS = ("andes", "compiled")
PREDICTORS = ("ac-linear", "linear")


@dataclass(frozen=True, eq=False)
class Opened:
    """A run with the traces of one model."""

    run: Run
    result: RunResult

    @property
    def response(self) -> Response:
        assert self.result.response is not None
        return self.result.response

    @property
    def key(self) -> dict[str, str]:
        """The columns that name it in a table."""
        contingency = self.run.contingency
        return {
            "scheme": self.run.scheme.name,
            "scenario": contingency.scenario.name,
            "model": self.result.model,
            "condition": contingency.condition.name,
            "variant": contingency.variant.name,
        }


def has_traces(result: RunResult) -> bool:
    """A designer keeps only a run's mean course, which has no voltages. A run that crashed has all that there is."""
    response = result.response
    if response is None:
        return False
    return result.model in PREDICTORS or response.voltage_pu is not None or not len(response.times_s)


def kept(run: Run) -> Opened | None:
    """The traces that the table holds, with ANDES's before the compiled simulator's."""
    results = (result for result in (run.replay, run.result) if result and has_traces(result))
    return next((Opened(run, result) for result in results), None)


def all_kept(results: Assessment) -> list[Opened]:
    """The predictions, the listed scenarios and ANDES's replays."""
    return [opened for opened in map(kept, results.predictions + results.runs) if opened]


def open_row(
    overview: Overview,
    scheme: Any = None,
    scenario: Any = None,
    model: str | None = None,
    condition: Any = None,
    variant: Any = None,
    with_units: bool = False,
) -> Opened:
    """It is simulated again if the table does not hold its traces."""
    run = find_runs(overview, scheme, scenario, model, condition, variant)[0]
    for result in _of_model(run, model):
        has_units = result.response is not None and result.response.unit_mw is not None
        if has_traces(result) and (has_units or not with_units or result.model in PREDICTORS):
            return Opened(run, result)

    simulator: Simulator = "andes" if (model or (run.replay or run.result).model) == "andes" else "compiled"
    if simulator == "andes" and not overview.study.uses_andes:
        raise InputError("replays = 0 rules out ANDES; leave out model, and the compiled simulator opens the run")
    with Workers(1) as workers:
        pairs = [(run.scheme, run.contingency)]
        again = assess(pairs, overview.study, workers, simulator=simulator, keep="everything", searching=True)
    result = again[0].result
    return Opened(replace(run, replay=result) if result.model == "andes" else run, result)


def _of_model(run: Run, model: str | None) -> Iterator[RunResult]:
    if model is None:
        yield run.replay or run.result
    else:
        yield from (result for result in (run.replay, run.result) if result and result.model == model)


def find_runs(
    overview: Overview,
    scheme: Any = None,
    scenario: Any = None,
    model: str | None = None,
    condition: Any = None,
    variant: Any = None,
) -> Runs:
    """The rows with these names, the likeliest first. The scheme is by default the recommended one.

    With a scenario, the settings as given come first, and those at [grid]'s own operating point. Otherwise the worst.
    """
    standing = overview.lead
    if scheme is not None:
        standing = overview.standings[known_name("scheme", scheme, overview.standings)]
    predicted = Runs(run for runs in standing.predictions.values() for run in runs)
    predicted += overview.results.predictions.of(standing.name).screened
    if model is None:
        runs = standing.runs + predicted
    else:
        known_name("model", model, [*SIMULATORS, *standing.predictions])
        runs = standing.runs if model in SIMULATORS else predicted.where(lambda run: run.result.model == model)
    if not runs:
        raise InputError(f"'{standing.name}' has not been simulated; `run` and `validate` do that")

    runs = _named(runs, "condition", condition, lambda run: run.contingency.condition.name)
    runs = _named(runs, "scenario", scenario, lambda run: run.contingency.scenario.name)
    runs = _named(runs, "variant", variant, lambda run: run.contingency.variant.name)
    base = overview.study.base.name

    def unlikelihood(run: Run) -> tuple[bool, ...]:
        contingency = run.contingency
        aside = (run.result.model in PREDICTORS, not contingency.bears_on_verdict)
        if scenario is None:
            return (*aside, run.screened)
        return (*aside, not contingency.as_given, contingency.condition.name != base)

    if scenario is None and not standing.runs:
        runs = Runs(sorted(runs, key=lambda run: run.result.metrics.nadir_hz if run.result.metrics else 0.0))
    return Runs(sorted(runs.worst_first(), key=unlikelihood))


def _named(runs: Runs, kind: str, wanted: Any, name_of: Callable[[Run], str]) -> Runs:
    if wanted is None:
        return runs
    groups = runs.by(name_of)
    return groups[known_name(kind, wanted, groups)]


def known_name(kind: str, wanted: Any, known: Collection[str]) -> str:
    """A name may come back from a CSV file as a number, as NaN if it is empty, or behind the quote that keeps a
    spreadsheet from running it."""
    text = "" if pd.isna(wanted) else label(wanted)
    for candidate in (text, text.removeprefix("'")):
        if candidate in known:
            return candidate
    if text and not isinstance(wanted, str):
        same_number = [name for name in known if pd.to_numeric(name, errors="coerce") == wanted]
        if len(same_number) == 1:
            return same_number[0]
    raise InputError(unknown(kind, text, known))
