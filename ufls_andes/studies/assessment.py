"""The outcome of a study: settings, what each model makes of them, and the verdict."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from ufls_andes.model.feeder import Feeder
from ufls_andes.model.response import Metrics, Response
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.solve import Solve
from ufls_andes.model.study import Study
from ufls_andes.standards.verdict import Status, Verdict, judge, worst
from ufls_andes.studies.envelope.outcome import Envelope

if TYPE_CHECKING:
    import pandas as pd

Model = Literal["linear", "ac-linear", "andes"]
Subject = Literal["tolerance", "failures"]
"""What a check may cover: relay thresholds off their settings, or relays that fail to trip."""
COLUMNS = (
    *("scheme", "scenario", "model", "nadir_hz", "tls_percent", "steady_state_deviation_hz", "verdict", "reason"),
    *("imbalance_percent", "shed_mw", "net_shed_mw", "margin_hz", "stages", "objective", "gap_percent", "screened"),
    *("peak_hz", "voltage_min_pu", "voltage_max_pu"),
)


@dataclass(frozen=True, eq=False)
class Run:
    """One scheme in one scenario in one model: a row of results.csv."""

    scheme: str
    scenario: str
    model: Model
    imbalance: float
    response: Response = field(repr=False)
    metrics: Metrics | None
    verdict: Verdict | None
    """Only ANDES gives one."""
    stages: tuple[str, ...] = ()
    """Those that shed load by the horizon."""
    shed_mw: float | None = None
    net_shed_mw: float | None = None
    objective: float | None = None
    """The study's design objective."""
    screened: bool = False

    @classmethod
    def of(cls, study: Study, scheme: str, event: Event, model: Model, response: Response) -> "Run":
        metrics = response.metrics(study.simulation.horizon_s)
        trips = response.shed(study.simulation.horizon_s)
        return cls(
            scheme,
            event.name,
            model,
            event.imbalance,
            response,
            metrics,
            judge(response, study.standard) if model == "andes" else None,
            tuple(sorted({trip.stage for trip in trips}, key=lambda name: (len(name), name))),
            sum(trip.gross_mw for trip in trips) if metrics else None,
            sum(trip.gross_mw - trip.der_mw for trip in trips) if metrics else None,
            screened=event.scenario in study.screened,
        )


@dataclass(frozen=True)
class Check:
    """A further test of the recommended scheme, such as all thresholds at one end of their tolerance."""

    name: str
    model: Model | Literal["compiled"]
    passed: int
    total: int
    status: Status
    detail: str = ""
    binding: bool = True
    """Whether the scheme's verdict depends on it."""
    covers: tuple[Subject, ...] = ()
    """The summary lists a subject as not checked unless a check covers it."""

    def __str__(self) -> str:
        where = {"andes": "ANDES", "compiled": "the compiled simulator"}.get(self.model, "the prediction")
        return f"{self.name}: {self.passed} of {self.total} pass in {where}" + (
            f" ({self.detail})" if self.detail else ""
        )


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """A study's settings, runs and verdict."""

    study: Study
    schemes: dict[str, Scheme]
    """By the stem of the settings file: the runs of `ideal` belong to `ideal-<scenario>`."""
    runs: tuple[Run, ...]
    recommended: str | None
    """The one scheme that the study is judged on."""
    solves: tuple[Solve, ...] = ()
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()
    obstacles: tuple[str, ...] = ()
    """Why the recommended scheme could not be made to meet the limits, by scenario and limit."""
    command: str = ""
    envelope: Envelope | None = None
    also_judged: tuple[str, ...] = ()
    """Further settings that were validated side by side. The study's verdict is the worst."""
    revised: tuple[Feeder, ...] = ()
    """The study's feeders with the settings that `fewest-changes` gave them."""

    @property
    def scheme(self) -> Scheme:
        """The recommended scheme."""
        if self.recommended is None:
            raise LookupError("these results recommend no scheme; see `schemes`")
        return self.schemes[self.recommended]

    def settings_of(self, run: Run) -> Scheme:
        return self.schemes.get(run.scheme) or self.schemes[f"{run.scheme}-{run.scenario}"]

    def select(self, scheme: str | None = None, model: Model = "andes") -> list[Run]:
        """The runs of one scheme, by default the recommended one, without the screened scenarios."""
        name = scheme or self.recommended
        return [run for run in self.runs if (run.scheme, run.model) == (name, model) and not run.screened]

    def status_of(self, scheme: str | None) -> Status | None:
        """A scheme's verdict over all scenarios; None if ANDES has not run it."""
        statuses: list[Status] = [run.verdict.status for run in self.select(scheme) if run.verdict]
        outcome = self.envelope.outcomes.get(scheme or "") if self.envelope else None
        over_envelope = [outcome.status] if outcome and outcome.status else []
        if not (statuses or over_envelope):
            return None
        if self.study.has_envelope and not over_envelope and "fail" not in statuses:
            return None
        if len(statuses) < len(self.study.scenarios):
            statuses.append("inconclusive")
        statuses += over_envelope
        if scheme in self.schemes and self.schemes[scheme].omitted:
            statuses.append("inconclusive")
        if scheme == self.recommended:
            statuses += [check.status for check in self.checks if check.binding]
        return worst(statuses)

    @property
    def status(self) -> Status | None:
        """The study's verdict: 'pass', 'fail', 'inconclusive', or None if ANDES has not run the scheme."""
        if self.obstacles:
            return "fail"
        if self.recommended is None:
            # With none to recommend there is no pass, but settings that all fall short must not go unremarked.
            tried = {self.status_of(name) for name in self.schemes if not name.startswith("ideal")} - {None}
            return None if not tried or "pass" in tried else "fail" if tried == {"fail"} else "inconclusive"
        own = self.status_of(self.recommended)
        return own and worst([own, *(self.status_of(name) or "inconclusive" for name in self.also_judged)])

    def to_frame(self) -> "pd.DataFrame":
        """The table of results.csv."""
        import pandas as pd

        return pd.DataFrame([self._row(run) for run in self.runs], columns=COLUMNS)

    def _row(self, run: Run) -> dict[str, Any]:
        row = {
            name: getattr(source, name) for source in (run, run.metrics) for name in COLUMNS if hasattr(source, name)
        }
        row |= {"imbalance_percent": 100 * run.imbalance, "stages": " ".join(run.stages)}
        if run.verdict:
            row |= {"verdict": run.verdict.status, "reason": run.verdict.reason}
            if run.verdict.tightest and run.metrics:
                row["margin_hz"] = run.verdict.tightest.margin
        for solve in self.solves:
            if solve.scheme == self.settings_of(run).name and run.model != "andes":
                row["gap_percent"] = 100 * solve.gap
        return row
