"""What the runs of an envelope show."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ufls_andes.model.variant import AS_GIVEN
from ufls_andes.options.envelope import EnvelopeOptions
from ufls_andes.standards.result import RunResult
from ufls_andes.standards.verdict import Status, worst
from ufls_andes.studies.envelope.plan import PlannedRun

if TYPE_CHECKING:
    import pandas as pd

CONFIDENCE = 0.95
_FIGURES = ("nadir_hz", "peak_hz", "tls_percent", "steady_state_deviation_hz")
_VOLTAGES = ("voltage_min_pu", "voltage_max_pu")
COLUMNS = (
    *("scheme", "condition", "scenario", "trip", "variant", "model", "imbalance_percent", *_FIGURES, "margin_hz"),
    *(*_VOLTAGES, "verdict", "reason", "screened", "weight", "kind", "replay", "lost_mw", "net_shed_mw", "stages"),
)


@dataclass(frozen=True, eq=False, slots=True)
class EnvelopeRun:
    planned: PlannedRun
    result: RunResult
    screened: bool = False
    """The loss breaks the grid apart under these settings and the conventional ones alike, so it is not judged."""
    replay: RunResult | None = None
    """The same run in ANDES, with its traces."""

    @property
    def status(self) -> Status:
        """Inconclusive where ANDES disagrees."""
        return self.result.verdict.status if self.agrees else "inconclusive"

    @property
    def agrees(self) -> bool:
        if self.replay is None:
            return True
        if self.screened:
            return not self.replay.frequency_event
        return self.replay.verdict.status == self.result.verdict.status

    @property
    def margin_hz(self) -> float:
        """A run that broke off has the least of all."""
        return -float("inf") if (margin_hz := self.result.margin_hz) is None else margin_hz

    def __str__(self) -> str:
        run = self.planned
        more = f", {run.variant.name}" if run.variant.name else ""
        return f"{run.condition.name}, {run.event.name} ({100 * run.event.imbalance:.1f} %{more})"


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """One scheme over the envelope."""

    scheme: str
    runs: tuple[EnvelopeRun, ...]
    replayed: bool
    """Whether ANDES was asked to confirm it."""

    @cached_property
    def judged(self) -> list[EnvelopeRun]:
        """All but the screened runs: failures first, then the inconclusive, each by rising margin."""
        rank = {"fail": 0, "inconclusive": 1, "pass": 2}
        return sorted((run for run in self.runs if not run.screened), key=lambda r: (rank[r.status], r.margin_hz))

    def count(self, status: Status) -> int:
        return sum(run.status == status for run in self.judged)

    @property
    def screened(self) -> list[EnvelopeRun]:
        return [run for run in self.runs if run.screened]

    @property
    def replays(self) -> list[EnvelopeRun]:
        return [run for run in (*self.judged, *self.screened) if run.replay]

    @property
    def status(self) -> Status | None:
        """None if ANDES was not asked. A fail counts only once ANDES has failed that run too."""
        if not self.replayed:
            return None
        if any(run.status == "fail" and (run.replay or run.result.model == "andes") for run in self.judged):
            return "fail"
        doubted = any(run.status != "pass" for run in self.judged) or not all(run.agrees for run in self.runs)
        return "inconclusive" if doubted else worst([run.status for run in self.judged])

    @property
    def tls_percent(self) -> float | None:
        """The envelope's load shed."""
        return mean_tls_percent(self.runs)

    @property
    def sample(self) -> tuple[int, int]:
        """How many losses were drawn at random and judged, and how many of them did not pass in every variant."""
        passed: dict[int, bool] = defaultdict(lambda: True)
        for run in self.judged:
            if run.planned.kind == "drawn":
                passed[id(run.planned.event)] &= run.status == "pass"
        return len(passed), len(passed) - sum(passed.values())

    @property
    def failure_rate_bound(self) -> float | None:
        """Clopper and Pearson's upper bound on the share of losses, drawn as these were, that do not pass."""
        from scipy.special import betaincinv

        drawn, missed = self.sample
        if not drawn:
            return None
        return 1.0 if missed == drawn else float(betaincinv(missed + 1, drawn - missed, CONFIDENCE))

    def by_condition(self) -> dict[str, list[EnvelopeRun]]:
        """The judged runs of each condition, the worst first."""
        groups: dict[str, list[EnvelopeRun]] = {run.planned.condition.name: [] for run in self.runs}
        for run in self.judged:
            groups[run.planned.condition.name].append(run)
        return groups


def mean_tls_percent(runs: Iterable[EnvelopeRun]) -> float | None:
    """Over the runs with the settings as given that ran to their end, each with its condition's weight."""
    rows = [(run.planned.weight, run.result.metrics.tls_percent) for run in runs if run.result.metrics]
    total = sum(weight for weight, _ in rows)
    return sum(weight * percent for weight, percent in rows) / total if total else None


@dataclass(frozen=True, eq=False, repr=False)
class Envelope:
    """Several schemes in the same runs."""

    options: EnvelopeOptions
    outcomes: dict[str, Outcome]

    @property
    def losses(self) -> Sequence[PlannedRun]:
        """Each loss in each condition, once."""
        runs = next(iter(self.outcomes.values())).runs
        return [run.planned for run in runs if run.planned.variant == AS_GIVEN]

    def to_frame(self) -> "pd.DataFrame":
        """The table of envelope.csv. A replay follows the run that it repeats."""
        import pandas as pd

        rows = (
            _row(outcome.scheme, run, result)
            for outcome in self.outcomes.values()
            for run in outcome.runs
            # A run that only ANDES could make is replayed for its traces, which tells nothing new.
            for result in (run.result, *([run.replay] if run.replay and run.result.model != "andes" else []))
        )
        return pd.DataFrame(rows, columns=COLUMNS)


def _row(scheme: str, run: EnvelopeRun, result: RunResult) -> tuple[Any, ...]:
    planned, event, metrics = run.planned, run.planned.event, result.metrics
    return (
        *(scheme, planned.condition.name, event.name, "|".join(event.scenario.trip), planned.variant.name),
        *(result.model, 100 * event.imbalance, *(getattr(metrics, name, None) for name in _FIGURES), result.margin_hz),
        *(getattr(metrics, name, None) for name in _VOLTAGES),
        *(result.verdict.status, result.verdict.reason, run.screened, planned.condition.weight, planned.kind),
        *(result is run.replay, event.lost_mw, result.net_shed_mw if metrics else None, " ".join(result.stages)),
    )
