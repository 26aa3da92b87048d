"""Each scheme's figures over all scenarios, worked out once for the summary, the terminal and the report."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import get_args

from ufls_andes.designs.paper.derived import KINDS
from ufls_andes.model.solve import Solve
from ufls_andes.model.standard import Standard
from ufls_andes.standards.presets import presets
from ufls_andes.standards.verdict import Criterion
from ufls_andes.studies.assessment import Assessment, Model, Run
from ufls_andes.studies.prepare import limits_of

BASELINE = "conventional"
MODELS: tuple[Model, ...] = get_args(Model)[::-1]
MODEL_NAMES = {"andes": "ANDES", "ac-linear": "AC-linear", "linear": "linear"}


@dataclass(frozen=True)
class Overall:
    """Figures over the runs that finished. They are None if none did."""

    runs: int
    finished: int
    passed: int
    nadir_hz: float | None
    mean_shed_percent: float | None
    max_shed_percent: float | None
    deviation_hz: float | None
    """The steady-state deviation that is largest in size, with its sign."""
    peak_hz: float | None
    voltage_pu: tuple[float, float] | None
    """The lowest and highest final voltage. A prediction has none."""

    @classmethod
    def of(cls, runs: Sequence[Run]) -> "Overall":
        metrics = [run.metrics for run in runs if run.metrics]
        shed = [m.tls_percent for m in metrics]
        volts_pu = [pu for m in metrics for pu in (m.voltage_min_pu, m.voltage_max_pu) if math.isfinite(pu)]
        return cls(
            len(runs),
            len(metrics),
            sum(status_of_run(run) == "pass" for run in runs),
            min((m.nadir_hz for m in metrics), default=None),
            fmean(shed) if shed else None,
            max(shed, default=None),
            max((m.steady_state_deviation_hz for m in metrics), key=abs, default=None),
            max((m.peak_hz for m in metrics), default=None),
            (min(volts_pu), max(volts_pu)) if volts_pu else None,
        )

    @property
    def voltages(self) -> str:
        return "{:.3f} to {:.3f}".format(*self.voltage_pu) if self.voltage_pu else "-"


def status_of_run(run: Run) -> str | None:
    return run.verdict.status if run.verdict else None


def margin_hz(run: Run) -> float | None:
    """The margin of results.csv, which a run that broke off does not have."""
    return run.verdict.tightest.margin if run.verdict and run.verdict.tightest and run.metrics else None


def worst_first(runs: Sequence[Run]) -> list[Run]:
    def rank(run: Run) -> tuple[int, float, float]:
        order = ("fail", "inconclusive", "pass", None).index(status_of_run(run))
        return order, margin_hz(run) or 0.0, run.metrics.nadir_hz if run.metrics else 0.0

    return sorted(runs, key=rank)


def scheme_names(results: Assessment) -> list[str]:
    """The schemes that have runs: the recommended one, the conventional one, then the rest."""
    names = dict.fromkeys(
        [*(run.scheme for run in results.runs), *(results.envelope.outcomes if results.envelope else ())]
    )
    return sorted(names, key=lambda name: (name != results.recommended, name != BASELINE))


def leading_names(results: Assessment) -> list[str]:
    """The schemes that a reader meets first. The paper's stand behind the recommended one."""
    behind = {"ideal", *KINDS} - {results.recommended} if results.solves and results.recommended else set()
    return [name for name in scheme_names(results) if name not in behind]


def limits_broken(results: Assessment, scheme: str | None) -> list[str]:
    """The limits on settings that a scheme breaks. No optimiser holds the paper's mean, min and max to them."""
    if not results.solves or scheme not in KINDS or scheme not in results.schemes:
        return []
    grid = results.study.grid
    return list(limits_of(results.study).broken_by(results.schemes[scheme], grid, float(grid.gross_mw.sum())))


def best_runs(results: Assessment, scheme: str | None) -> list[Run]:
    """A scheme's runs in the most faithful model that has any."""
    return next((runs for model in MODELS if (runs := results.select(scheme, model))), [])


def untested(results: Assessment, scheme: str | None) -> list[str]:
    """The scenarios in which ANDES has not run a scheme."""
    study, tested = results.study, {run.scenario for run in results.select(scheme)}
    return [s.name for s in study.scenarios if s.name not in tested and s not in study.screened]


def standing(results: Assessment, scheme: str | None) -> str:
    """'pass', 'fail', 'inconclusive' or 'unconfirmed'. A pass needs a passing ANDES run in every scenario."""
    status = results.status if scheme == results.recommended else results.status_of(scheme)
    if status is None or (status == "pass" and untested(results, scheme)):
        return "unconfirmed"
    return status


def solves_of(results: Assessment, scheme: str) -> list[Solve]:
    """The solves that made a scheme; `ideal` has one a scenario."""
    stems = {scheme} if scheme in results.schemes else {f"{scheme}-{s.name}" for s in results.study.scenarios}
    return [solve for solve in results.solves if solve.scheme in stems]


def standard_name(standard: Standard) -> str:
    """A preset's full title. Limits that the user altered or wrote never go by a standard's title."""
    return standard.source if standard.name in presets()["standard"] else standard.name


def figure(value: float | None, form: str) -> str:
    """A number for a table, or a dash where a run that broke off left none."""
    return "-" if value is None or value != value else format(value, form)


def reached(criterion: Criterion) -> str:
    return f"{criterion.reached:.3f} {'pu' if criterion.kind == 'volts-per-hz' else 'Hz'}"


def cells(run: Run) -> list[str]:
    """A run's nadir, peak, load shed, steady-state deviation, margin and final voltages, as every table prints them."""
    own = Overall.of([run])
    values = (own.nadir_hz, own.peak_hz, own.max_shed_percent, own.deviation_hz, margin_hz(run))
    return [*map(figure, values, (".3f", ".3f", ".1f", "+.3f", "+.3f")), own.voltages]


@dataclass(frozen=True)
class Standing:
    """One scheme's rows in the comparison of schemes."""

    name: str
    status: str
    models: dict[Model, Overall]
    """The most faithful model leads."""
    gap_percent: float | None
    timed_out: bool
    broken: list[str]
    """The limits on settings that it breaks."""

    @property
    def predicted(self) -> bool:
        return "andes" not in self.models

    @property
    def partial(self) -> bool:
        """Whether some runs broke off."""
        return any(own.finished < own.runs for own in self.models.values())


def standings(results: Assessment) -> list[Standing]:
    rows = []
    for name in scheme_names(results):
        models = {model: Overall.of(runs) for model in MODELS if (runs := results.select(name, model))}
        solves = solves_of(results, name)
        gap_percent = max((100 * solve.gap for solve in solves if math.isfinite(solve.gap)), default=None)
        timed_out, broken = any(solve.timed_out for solve in solves), limits_broken(results, name)
        rows.append(Standing(name, standing(results, name), models, gap_percent, timed_out, broken))
    return [row for row in rows if row.models]
