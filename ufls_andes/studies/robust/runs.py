"""Which runs a design must pass, which it starts from, which guard it, and which it never sees."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ufls_andes.execution.workers import Workers
from ufls_andes.model.condition import Condition, Recipe
from ufls_andes.model.study import Study
from ufls_andes.options.envelope import EnvelopeOptions
from ufls_andes.studies.envelope.conditions import with_conditions
from ufls_andes.studies.envelope.plan import PlannedRun, plan_runs

# What a design spends on each loss that it works on, for each bus. A count, not the clock, so that results repeat.
_LOSS_S_PER_BUS = 0.008
_FEWEST_LOSSES, _MOST_LOSSES, _MOST_GUARDS, _MOST_CONDITIONS = 8, 160, 64, 12


def affordable(study: Study) -> int:
    """How many losses the time limit allows the search."""
    count = study.design.time_limit_s / (_LOSS_S_PER_BUS * len(study.grid.buses))
    return int(np.clip(count, _FEWEST_LOSSES, _MOST_LOSSES))


def required(study: Study, workers: Workers) -> list[PlannedRun]:
    """The envelope. Without one, the listed scenarios, also with all the DER at each end of its band."""
    band = study.design.beta_band * bool(study.grid.der_mw.any())
    if study.has_envelope or not band:
        return plan_runs(study)
    ends = tuple(Recipe(f"{100 * scale:g} % of the DER", 0.0, der_scale=scale) for scale in (1 - band, 1 + band))
    return plan_runs(study) + plan_runs(with_conditions(replace(study, recipes=ends), workers))


def unlisted(study: Study, losses: int, seed: int) -> EnvelopeOptions:
    """For losses up to the envelope's largest, or without one, up to the largest that is listed."""
    options = study.envelope_options
    sizes = [event.imbalance for event in study.events if event.imbalance > 0] if study.envelope is None else []
    largest = min(max(sizes, default=options.imbalance_max), 0.9)
    return options.model_copy(update={"losses": losses, "seed": options.seed + seed, "imbalance_max": largest})


def guards(study: Study, known: Sequence[PlannedRun]) -> list[PlannedRun]:
    """A study with no [envelope] is still to pass the losses that it does not list."""
    if study.envelope is not None:
        return []
    count = min(affordable(study), _MOST_GUARDS)
    each = -(-count // len(study.conditions))
    return first(study, plan_runs(study, unlisted(study, each, 0), known, listed=False), count)


def unseen(study: Study, known: Sequence[PlannedRun]) -> list[PlannedRun]:
    """The losses that design.unseen asks for."""
    if not (count := study.design.unseen):
        return []
    each = -(-count // len(study.conditions))
    return _spread(plan_runs(study, unlisted(study, each, 1), known, listed=False), count)


def some_conditions(conditions: Sequence[Condition], count: int) -> list[Condition]:
    """From the one with the least inertia for its net load to the one with the most."""

    def inertia(condition: Condition) -> float:
        grid = condition.grid
        return sum(machine.inertia_s for machine in grid.machines) / float(grid.gross_mw.sum() - grid.der_mw.sum())

    ranked = sorted(conditions, key=inertia)
    return [ranked[i] for i in np.unique(np.linspace(0, len(ranked) - 1, count).round().astype(int))]


def first(study: Study, planned: Sequence[PlannedRun], count: int = 0) -> list[PlannedRun]:
    conditions = (
        some_conditions(list(dict.fromkeys(run.condition for run in planned)), _MOST_CONDITIONS) if planned else []
    )
    return _spread([run for run in planned if run.condition in conditions], count or affordable(study))


def _spread(planned: Sequence[PlannedRun], count: int) -> list[PlannedRun]:
    """All the variants of so many losses, evenly over the imbalance, from the largest down."""
    events = sorted({id(run.event): run.event for run in planned}.values(), key=lambda event: -event.imbalance)
    places = np.linspace(0, len(events) - 1, min(count, len(events))).round().astype(int)
    chosen = {id(events[i]) for i in places}
    return [run for run in planned if id(run.event) in chosen]
