"""What ANDES and the prediction say of one candidate for the robust scheme."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ufls_andes.case import prepare
from ufls_andes.designs.robust import variants
from ufls_andes.designs.robust.search import Proposal
from ufls_andes.execution.workers import Workers
from ufls_andes.linear.predictor import Predictor
from ufls_andes.model.response import METER_SPIKE_S, Response, resample
from ufls_andes.model.scenario import Event, resolve_all
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.standard import Standard
from ufls_andes.model.study import Study
from ufls_andes.standards.verdict import Verdict, judge, worst
from ufls_andes.studies.assessment import Check, Model, Run


@dataclass(frozen=True, eq=False)
class Situation:
    """A scenario, at the forecast DER or at one end of its band."""

    event: Event
    der_scale: float = 1.0

    @property
    def name(self) -> str:
        return self.event.name + ("" if self.der_scale == 1 else f" with {100 * self.der_scale:g}% of the DER")


def situations(study: Study) -> list[Situation]:
    """The study's own scenarios come first. Other DER means another dispatch, and so other losses."""
    found, grid = [Situation(event) for event in study.events], study.grid
    for scale in (1 - study.design.beta_band, 1 + study.design.beta_band):
        if scale != 1 and grid.der_mw.any():
            der_mw = {load.idx: scale * load.der_mw for load in grid.loads if load.der_mw}
            other = prepare.solve(prepare.with_loads(grid.source, {}, der_mw), grid.options)
            found += [Situation(event, scale) for event in resolve_all(other, study.scenarios)]
    return found


def check_of(name: str, model: Model, verdicts: Sequence[tuple[str, Verdict]]) -> Check:
    """One check out of verdicts by scenario. Its detail is the first that does not pass."""
    status = worst([verdict.status for _, verdict in verdicts])
    detail = next((f"{where}: {v.reason}" for where, v in verdicts if v.status == status != "pass"), "")
    return Check(name, model, sum(v.status == "pass" for _, v in verdicts), len(verdicts), status, detail)


def error_hz(predicted: Response, actual: Response) -> float:
    """The mean absolute difference over time and load buses."""
    seen = (predicted.times_s >= METER_SPIKE_S - 1e-9) & (predicted.times_s <= actual.times_s[-1])
    return float(
        np.abs(predicted.judged_hz[seen] - resample(actual.times_s, actual.judged_hz, predicted.times_s[seen])).mean()
    )


def stages_of(response: Response) -> set[str]:
    return {trip.stage for trip in response.trips}


@dataclass(eq=False)
class Candidate:
    """A scheme that ANDES has run. Its lists follow the situations."""

    scheme: Scheme
    proposal: Proposal | None
    """None for a scheme that was given, not designed."""
    predicted: list[Response | None]
    """As predicted before ANDES ran it."""
    runs: list[Run]
    predictors: list[Predictor | None]
    """About its own runs."""
    objective: float
    checks: list[Check] = field(default_factory=list)
    examined: bool = False
    """Whether ANDES has also run its variants."""

    def __str__(self) -> str:
        failures = [
            f"{run.scenario}: {v.reason}" for run, v in zip(self.runs, self.verdicts, strict=True) if v.status != "pass"
        ]
        failures += [str(check) for check in self.checks if check.status != "pass"]
        figures = f"objective {self.objective:.4f}, error {self.error_hz:.4f} Hz, other stages in {self.other_stages}"
        return "; ".join([figures, *failures])

    @property
    def verdicts(self) -> list[Verdict]:
        return [run.verdict for run in self.runs if run.verdict]

    @property
    def passes(self) -> bool:
        return all(v.status == "pass" for v in self.verdicts) and all(c.status == "pass" for c in self.checks)

    @property
    def confirmed(self) -> bool:
        return self.examined and self.passes

    @property
    def nadir_hz(self) -> float:
        return min((run.metrics.nadir_hz for run in self.runs if run.metrics), default=-np.inf)

    @property
    def _pairs(self) -> list[tuple[Response, Response]]:
        pairs = zip(self.predicted, self.runs, strict=True)
        return [(predicted, run.response) for predicted, run in pairs if predicted and run.response.ending.finished]

    @property
    def error_hz(self) -> float:
        return float(np.mean([error_hz(*pair) for pair in self._pairs] or np.inf))

    @property
    def other_stages(self) -> int:
        """In how many runs ANDES tripped other stages than predicted."""
        return sum(stages_of(predicted) != stages_of(actual) for predicted, actual in self._pairs)

    @property
    def distance(self) -> tuple[int, int, float, float]:
        """How far it is from passing: runs that broke off, then runs that fail, then hertz and checks missed."""
        missed_hz = sum(max(-v.tightest.margin, 0) for v in self.verdicts if v.tightest)
        return (
            sum(not run.response.ending.finished for run in self.runs),
            sum(verdict.status != "pass" for verdict in self.verdicts),
            missed_hz + sum(1 - check.passed / check.total for check in self.checks) + (not self.examined),
            self.objective,
        )


def sampled_checks(
    study: Study, where: Sequence[Situation], scheme: Scheme, predictors: Sequence[Predictor | None], workers: Workers
) -> list[Check]:
    """The variants that only the prediction runs."""
    sampled = variants.sampled(study.design)
    if not study.grid.der_mw.any():
        sampled = [variant for variant in sampled if not variant.der_error]
    schemes = [variant.of(scheme, study.grid) for variant in sampled]
    tasks = [(predictor, schemes, study.standard) for predictor in predictors] if sampled else []
    named: dict[str, list[tuple[str, Verdict]]] = defaultdict(list)
    for situation, verdicts in zip(where, workers.map(_predict, tasks, "Sampled variants"), strict=False):
        for variant, verdict in zip(sampled, verdicts, strict=True):
            named[variant.name].append((situation.name, verdict))
    return [check_of(name, "ac-linear", verdicts) for name, verdicts in named.items()]


def _predict(task: tuple[Predictor | None, list[Scheme], Standard]) -> list[Verdict]:
    predictor, schemes, standard = task
    if predictor is None:
        return [Verdict("inconclusive", "ANDES's run could not be linearised")] * len(schemes)
    return [judge(predictor.replay(scheme), standard) for scheme in schemes]
