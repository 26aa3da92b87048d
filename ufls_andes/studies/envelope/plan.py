"""The runs of an envelope, before any is made."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ufls_andes.errors import InputError, raise_all
from ufls_andes.model.condition import Condition
from ufls_andes.model.grid import Grid
from ufls_andes.model.islands import with_islands
from ufls_andes.model.request import Request, varied_requests
from ufls_andes.model.scenario import Event, Scenario, resolve
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.model.variant import AS_GIVEN, Variant, variants_of
from ufls_andes.options.envelope import EnvelopeOptions
from ufls_andes.studies.envelope.losses import Loss, Losses

MAX_RUNS = 500_000
_MOST_VARIANTS = 3
Kind = Literal["listed", "all", "drawn", "searched"]


@dataclass(frozen=True, eq=False, slots=True)
class PlannedRun:
    """One loss in one condition and variant. The variants of a loss share one `event`."""

    condition: Condition
    event: Event
    variant: Variant
    kind: Kind
    """A listed scenario, one of all the condition's losses, one of a sample, or one found near a tight run."""

    @property
    def weight(self) -> float:
        """In the mean load shed, which counts only the settings as given."""
        return self.condition.weight if self.variant == AS_GIVEN else 0.0

    @property
    def loss(self) -> Loss | None:
        """The units that trip, if nothing else happens."""
        scenario = self.event.scenario
        return None if scenario.open or scenario.area or scenario.lose_mw else frozenset(scenario.trip)


def plan_runs(
    study: Study, options: EnvelopeOptions | None = None, avoid: Iterable[PlannedRun] = (), listed: bool = True
) -> list[PlannedRun]:
    """Condition by condition: the listed scenarios unless `listed` is false, then the other losses by size, but for
    those in `avoid`. `options` are the study's own by default."""
    options = options or study.envelope_options
    taken: dict[str, set[Loss]] = defaultdict(set)
    for run in avoid:
        taken[run.condition.name].add(run.loss or frozenset())
    # Drawing the losses of an envelope that is far too large would itself take long.
    if options.losses * len(study.conditions) * _MOST_VARIANTS > MAX_RUNS:
        check_size(sum(count_runs(condition.grid, options) for condition in study.conditions))
    runs, problems = [], []
    for condition in study.conditions:
        try:
            own = [
                r for e in listed_events(study, condition.grid) for r in in_variants(condition, e, "listed", options)
            ]
        except InputError as error:
            problems += [f"condition '{condition.name}': {line}" for line in str(error).splitlines()]
            continue
        runs += own if listed else []
        check_size(len(runs))
        if options.losses:
            losses, known = Losses(condition.grid, options.imbalance_max), {r.loss for r in own if r.loss}
            chosen, whole = losses.choose(options.losses, random_for(condition, options), known | taken[condition.name])
            kind: Kind = "all" if whole else "drawn"
            runs += [run for loss in chosen for run in in_variants(condition, losses.event(loss), kind, options)]
    raise_all(problems)
    return runs


def require_runs(study: Study, options: EnvelopeOptions, runs: Sequence[PlannedRun]) -> None:
    if not runs:
        why = f"every unit is over {options.imbalance_max:.0%} of the net load" if options.losses else "losses is 0"
        raise InputError(f"{study.name}: the envelope has no run: no listed scenario applies, and {why}")


def count_runs(grid: Grid, options: EnvelopeOptions) -> int:
    """Of one condition's losses, without drawing them."""
    return Losses(grid, options.imbalance_max).count(options.losses) * len(variants_of(options, grid))


def check_size(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(
            f"the envelope has over {MAX_RUNS:,} runs, counting each scheme, condition, loss and variant; "
            "lower losses under [envelope], or split the conditions among several studies"
        )


def in_variants(condition: Condition, event: Event, kind: Kind, options: EnvelopeOptions) -> list[PlannedRun]:
    return [PlannedRun(condition, event, variant, kind) for variant in variants_of(options, condition.grid)]


def random_for(condition: Condition, options: EnvelopeOptions, *more: int) -> np.random.Generator:
    """A condition's draws do not depend on which other conditions there are."""
    return np.random.default_rng([options.seed, zlib.crc32(condition.name.encode(errors="replace")), *more])


def listed_events(study: Study, grid: Grid) -> list[Event]:
    """A unit that is off on this grid cannot trip, nor an open line open. The rest of the scenario happens."""
    scenarios = []
    units, lines = {unit.idx for unit in grid.units}, {branch.idx for branch in grid.branches}
    for scenario in study.scenarios:
        left: Scenario = replace(
            scenario, trip=[u for u in scenario.trip if u in units], open=[b for b in scenario.open if b in lines]
        )
        if left.trip or left.open or left.area or left.lose_mw:
            scenarios.append(left)
    return [resolve(grid, scenario) for scenario in with_islands(grid, scenarios)]


def requests_of(runs: Sequence[PlannedRun], scheme: Scheme, traces: bool = False) -> list[Request]:
    """For `run_batch`."""
    return varied_requests(((run.event, run.variant) for run in runs), scheme, traces)
