"""The table of runs. Verdicts, summaries, reports and CSV files are all queries on it."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

from ufls_andes.model.contingency import Contingency
from ufls_andes.model.scheme import Scheme
from ufls_andes.runs.result import Keep, RunResult
from ufls_andes.standards.verdict import Status

Key = TypeVar("Key", bound=Hashable)

_WORST_FIRST: dict[Status, int] = {"fail": 0, "inconclusive": 1, "pass": 2}


@dataclass(frozen=True, eq=False, slots=True)
class Run:
    """One scheme in one contingency."""

    scheme: Scheme
    contingency: Contingency
    result: RunResult
    replay: RunResult | None = None
    """ANDES's confirmation. It is `result` itself where ANDES made that."""
    screened: bool = False
    """The loss breaks the grid apart under these settings and the conventional ones alike. It is not judged, and
    leaves the study inconclusive unless it is accepted."""
    accepted: bool = False
    """The study accepts that this screened loss is beyond UFLS."""

    @property
    def agrees(self) -> bool:
        """False where ANDES found otherwise than the compiled simulator."""
        if self.replay is None:
            return True
        if self.screened:
            return self.replay.broke_apart
        return self.replay.verdict.status == self.result.verdict.status

    @property
    def status(self) -> Status:
        return self.result.verdict.status if self.agrees else "inconclusive"

    @property
    def passed(self) -> bool:
        return self.status == "pass"

    @property
    def reason(self) -> str:
        """Why it has its status."""
        if self.replay is None or self.agrees:
            return self.result.verdict.reason
        return (
            f"the two simulators disagree. The compiled one gives {self.result.verdict.status} "
            f"({self.result.verdict.reason}), and ANDES {self.replay.verdict.status} ({self.replay.verdict.reason})"
        )

    @property
    def margin_hz(self) -> float:
        """A run that broke off has the least of all."""
        margin_hz = self.result.margin_hz
        return -math.inf if margin_hz is None else margin_hz

    def __str__(self) -> str:
        return str(self.contingency)


class Runs:
    """Each query gives a smaller table, as in `runs.of("robust").judged.count("pass")`."""

    def __init__(self, rows: Iterable[Run] = ()) -> None:
        self._rows = tuple(rows)

    def __iter__(self) -> Iterator[Run]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, number: int) -> Run:
        return self._rows[number]

    def __add__(self, other: "Runs") -> "Runs":
        return Runs((*self, *other))

    def __repr__(self) -> str:
        return f"Runs({len(self)} of {', '.join(self.schemes) or 'no scheme'})"

    def where(self, holds: Callable[[Run], object]) -> "Runs":
        return Runs(run for run in self if holds(run))

    def by(self, key: Callable[[Run], Key]) -> dict[Key, "Runs"]:
        groups: dict[Key, list[Run]] = defaultdict(list)
        for run in self:
            groups[key(run)].append(run)
        return {name: Runs(rows) for name, rows in groups.items()}

    def of(self, scheme: str) -> "Runs":
        return self.where(lambda run: run.scheme.name == scheme)

    @property
    def schemes(self) -> list[str]:
        return list(dict.fromkeys(run.scheme.name for run in self))

    @property
    def contingencies(self) -> list[Contingency]:
        return list(dict.fromkeys(run.contingency for run in self))

    @property
    def on_given_data(self) -> "Runs":
        """Those that the verdict rests on."""
        return self.where(lambda run: run.contingency.bears_on_verdict)

    @property
    def on_drawn_data(self) -> "Runs":
        return self.where(lambda run: run.contingency.kind == "uncertain")

    @property
    def judged(self) -> "Runs":
        return self.on_given_data.where(lambda run: not run.screened)

    @property
    def screened(self) -> "Runs":
        return self.where(lambda run: run.screened)

    @property
    def replayed(self) -> "Runs":
        return self.where(lambda run: run.replay)

    def worst_first(self) -> "Runs":
        """Failures, then the inconclusive, then passes; each by rising margin."""
        return Runs(sorted(self, key=lambda run: (_WORST_FIRST[run.status], run.margin_hz)))

    def one_for_each_loss(self) -> "Runs":
        """The first of each loss's variants."""
        return Runs(variants[0] for variants in self.by(lambda run: run.contingency.loss).values())

    def first(self, count: int) -> "Runs":
        return Runs(self._rows[:count])

    def count(self, status: Status) -> int:
        return sum(run.status == status for run in self)

    @property
    def status(self) -> Status | None:
        """The verdict on one scheme's runs; None if ANDES has confirmed none of them."""
        runs = self.on_given_data
        if not runs.replayed:
            return None
        judged = runs.judged
        if judged.replayed.count("fail"):
            return "fail"
        all_pass = len(judged) > 0 and judged.count("pass") == len(judged)
        all_accepted = all(run.accepted and run.agrees for run in runs.screened)
        return "pass" if all_pass and all_accepted else "inconclusive"

    def mean(self, figure: str) -> float | None:
        """Of a field of `Metrics`, over the runs as given that ran to their end, each with its condition's weight."""
        finished = [run for run in self if run.result.metrics]
        total_weight = sum(run.contingency.weight for run in finished)
        if not total_weight:
            return None
        return sum(run.contingency.weight * getattr(run.result.metrics, figure) for run in finished) / total_weight

    def regrets(self, scheme: str, baseline: str) -> "Runs":
        """The runs of `scheme` that do not pass, though those of `baseline` do."""
        survived = {run.contingency.key for run in self.of(baseline) if run.passed}
        return self.of(scheme).where(lambda run: not run.passed and run.contingency.key in survived)


class Assess(Protocol):
    """What a designer is handed, so that it need not know which simulator or workers make its runs."""

    def __call__(self, pairs: Iterable[tuple[Scheme, Contingency]], *, keep: Keep = "figures") -> Runs: ...
