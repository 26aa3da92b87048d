"""The largest imbalance that a scheme survives, scenario by scenario."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from pydantic import Field

from ufls_andes.errors import raise_all
from ufls_andes.execution.batch import run_batch, run_in_andes
from ufls_andes.execution.workers import Workers
from ufls_andes.model.request import Request
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.options.base import Number, Options
from ufls_andes.runs.result import RunResult
from ufls_andes.standards.verdict import Status, worst
from ufls_andes.studies.assessment import Run
from ufls_andes.studies.generate import with_scenarios

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = (
    *("scheme", "scenario", "imbalance_percent", "lost_mw", "nadir_hz", "tls_percent"),
    *("steady_state_deviation_hz", "verdict", "reason", "model"),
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


@dataclass
class Climb:
    """Climbs until a run does not pass, then halves the gap. A scheme can fail under a loss that it passes
    above, so halving alone could step over a failure."""

    event: Event
    options: SweepOptions
    runs: dict[float, RunResult] = field(default_factory=dict)
    confirmed: dict[float, Run] = field(default_factory=dict)
    """ANDES's runs of the scenario as it stands and of the largest pass. They replace the compiled ones."""

    @property
    def first_miss(self) -> float | None:
        return min((level for level, run in self.runs.items() if run.verdict.status != "pass"), default=None)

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

    def unconfirmed(self) -> list[float]:
        wanted = dict.fromkeys((self.event.imbalance, self.largest))
        return [level for level in wanted if level is not None and level in self.runs and level not in self.confirmed]

    def __str__(self) -> str:
        largest, miss = self.largest, self.first_miss
        passed = "no imbalance that was tried passes"
        if largest is not None:
            passed = f"passes up to {largest:.1%} ({largest * self.event.net_mw:,.0f} MW)"
        if miss is None:
            return f"{self.event.name}: {passed}, the largest tried"
        verdict = self.runs[miss].verdict
        return f"{self.event.name}: {passed}; {verdict.status} at {miss:.1%}: {verdict.reason}"


@dataclass(frozen=True)
class Sweep:
    scheme: Scheme
    searches: tuple[Climb, ...]

    @property
    def largest(self) -> float | None:
        """The largest imbalance that passed in every scenario."""
        return min(search.largest or 0.0 for search in self.searches) or None

    @property
    def status(self) -> Status:
        """Every sweep is meant to end in a failure; only one within a scenario's own imbalance counts."""
        own = [run for s in self.searches for level, run in s.runs.items() if level <= s.event.imbalance + 1e-9]
        return worst([*(run.verdict.status for run in own), "inconclusive" if self.scheme.omitted else "pass"])

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        rows = [
            (self.scheme.name, search.event.name, 100 * level, level * search.event.net_mw)
            + tuple(getattr(run.metrics, name, None) for name in COLUMNS[4:7])
            + (run.verdict.status, run.verdict.reason, run.model)
            for search in self.searches
            for level, run in sorted(search.runs.items())
        ]
        return pd.DataFrame(rows, columns=COLUMNS)


def sweep(study: Study, scheme: Scheme, workers: Workers, options: SweepOptions | None = None) -> Sweep:
    scheme.check(study.grid)
    study = with_scenarios(study.without_envelope(), workers)
    raise_all(
        f"scenario '{event.name}': its island has no net load, so it has no imbalance to sweep"
        for event in study.events
        if not event.net_mw > 0
    )
    searches = tuple(Climb(event, options or SweepOptions()) for event in study.events)
    while True:
        levels = [(s, level) for s in searches if (level := s.next_level()) is not None]
        confirming = not levels
        if not (levels := levels or [(s, level) for s in searches for level in s.unconfirmed()]):
            return Sweep(scheme, searches)
        requests = [Request(resized(s.event, level), scheme, traces=confirming) for s, level in levels]
        run, label = (run_in_andes, "Confirming in ANDES") if confirming else (run_batch, "Sweep")
        done = run(requests, study.standard, study.simulation, workers, label)
        for (search, level), request, result in zip(levels, requests, done, strict=True):
            search.runs[level] = result
            if result.response:
                search.confirmed[level] = Run.of(study, scheme.name, request.event, "andes", result.response)
