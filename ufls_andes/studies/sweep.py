"""The largest imbalance that a scheme survives, scenario by scenario."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from pydantic import Field

from ufls_andes.errors import raise_all
from ufls_andes.execution.jobs import Job
from ufls_andes.execution.workers import Workers
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.options.base import Number, Options
from ufls_andes.standards.verdict import Status, worst
from ufls_andes.studies.assessment import Run
from ufls_andes.studies.generate import with_scenarios

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = (
    *("scheme", "scenario", "imbalance_percent", "lost_mw", "nadir_hz", "tls_percent"),
    *("steady_state_deviation_hz", "verdict", "reason"),
)


class SweepOptions(Options):
    up_to: Number = Field(default=0.5, gt=0, lt=1)
    step: Number = Field(default=0.05, ge=0.005, lt=1)
    resolution: Number = Field(default=0.01, ge=0.001, lt=1)


def resized(event: Event, imbalance: float) -> Event:
    """The same trips and openings, with constant-power steps that bring the imbalance to the given one.

    A smaller loss gives power back where it was lost. A larger one takes more from the scenario's lost infeeds
    or, if it has none, from the surviving machines' buses, in proportion to their output.
    """
    extra_mw = imbalance * event.net_mw - event.lost_mw
    if abs(extra_mw) < 1e-6:
        return event
    weights: dict[str, float] = defaultdict(float)
    if extra_mw < 0:
        weights.update({bus: -mw for bus, mw in event.injection_mw.items() if mw < 0})
    elif event.scenario.lose_mw:
        weights.update(event.scenario.lose_mw)
    else:
        for machine in (event.grid.machines[i] for i in event.survivors):
            weights[machine.bus] += max(machine.p_mw, 1e-9)
    lose_mw, injection_mw, total = dict(event.scenario.lose_mw), dict(event.injection_mw), sum(weights.values())
    for bus, weight in weights.items():
        lose_mw[bus] = lose_mw.get(bus, 0.0) + extra_mw * weight / total
        injection_mw[bus] = injection_mw.get(bus, 0.0) - extra_mw * weight / total
    return replace(event, scenario=replace(event.scenario, lose_mw=lose_mw), injection_mw=injection_mw)


def _status(run: Run) -> Status:
    return run.verdict.status if run.verdict else "inconclusive"


@dataclass
class Search:
    """Climbs until a run does not pass, then halves the gap. A scheme can fail under a loss that it passes
    above, so halving alone could step over a failure."""

    event: Event
    options: SweepOptions
    runs: dict[float, Run] = field(default_factory=dict)

    @property
    def first_miss(self) -> float | None:
        return min((level for level, run in self.runs.items() if _status(run) != "pass"), default=None)

    @property
    def largest(self) -> float | None:
        """The largest imbalance that passed, with every smaller one that was tried."""
        return max((level for level in self.runs if level < (self.first_miss or math.inf)), default=None)

    def next_level(self) -> float | None:
        options, own = self.options, self.event.imbalance
        # The scenario as it stands is a rung too, so that the sweep never contradicts a validation.
        if 0 < own <= options.up_to and own not in self.runs:
            return own
        rungs = [round(n * options.step, 9) for n in range(1, math.ceil(options.up_to / options.step - 1e-9))]
        miss = self.first_miss
        waiting = [level for level in (*rungs, options.up_to) if level not in self.runs and level < (miss or math.inf)]
        if waiting:
            return waiting[0]
        low = self.largest or 0.0
        return (low + miss) / 2 if miss is not None and miss - low > options.resolution + 1e-9 else None

    def __str__(self) -> str:
        largest, miss = self.largest, self.first_miss
        passed = "no imbalance that was tried passes"
        if largest is not None:
            passed = f"passes up to {largest:.1%} ({largest * self.event.net_mw:,.0f} MW)"
        if miss is None:
            return f"{self.event.name}: {passed}, the largest tried"
        verdict = self.runs[miss].verdict
        return f"{self.event.name}: {passed}; {_status(self.runs[miss])} at {miss:.1%}: {verdict and verdict.reason}"


@dataclass(frozen=True)
class Sweep:
    scheme: Scheme
    searches: tuple[Search, ...]

    @property
    def largest(self) -> float | None:
        """The largest imbalance that passed in every scenario."""
        return min(search.largest or 0.0 for search in self.searches) or None

    @property
    def status(self) -> Status:
        """Every sweep is meant to end in a failure; only one within a scenario's own imbalance counts."""
        own = [run for s in self.searches for level, run in s.runs.items() if level <= s.event.imbalance + 1e-9]
        return worst([*map(_status, own), "inconclusive" if self.scheme.omitted else "pass"])

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        rows = [
            (self.scheme.name, run.scenario, 100 * level, level * search.event.net_mw)
            + tuple(getattr(run.metrics, name, None) for name in COLUMNS[4:7])
            + (_status(run), run.verdict and run.verdict.reason)
            for search in self.searches
            for level, run in sorted(search.runs.items())
        ]
        return pd.DataFrame(rows, columns=COLUMNS)


def sweep(study: Study, scheme: Scheme, workers: Workers, options: SweepOptions | None = None) -> Sweep:
    scheme.check(study.grid)
    study = with_scenarios(study, workers)
    raise_all(
        f"scenario '{event.name}': its island has no net load, so it has no imbalance to sweep"
        for event in study.events
        if not event.net_mw > 0
    )
    searches, rounds = tuple(Search(event, options or SweepOptions()) for event in study.events), 0
    while trials := [(s, level, resized(s.event, level)) for s in searches if (level := s.next_level()) is not None]:
        rounds += 1
        jobs = [Job(event, scheme, study.standard, study.simulation) for *_, event in trials]
        for (search, level, event), done in zip(trials, workers.simulate(jobs, f"Sweep, round {rounds}"), strict=True):
            search.runs[level] = Run.of(study, scheme.name, event, "andes", done.response)
    return Sweep(scheme, searches)
