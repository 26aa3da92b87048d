"""Generation-loss scenarios for a study that lists none, and their screening."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ufls_andes.errors import InputError
from ufls_andes.grid import Array, Grid
from ufls_andes.options.grid import GenerateOptions
from ufls_andes.response import Ending
from ufls_andes.scenario import MAX_SCENARIOS, Scenario, resolve_all
from ufls_andes.study import Study

if TYPE_CHECKING:
    from ufls_andes.workflow.workers import Workers

# A scenario loses at most the asked imbalance, and at least this share of it.
CLOSE = 0.96
SCREENING_ROUNDS = 3
NOT_FREQUENCY_EVENTS = (Ending.VOLTAGE_COLLAPSE, Ending.LOST_SYNCHRONISM, Ending.NO_CONVERGENCE)
_DRAWS = 60


def generation_loss(grid: Grid, options: GenerateOptions, avoid: Iterable[Scenario] = ()) -> tuple[Scenario, ...]:
    """`options.count` different losses for each imbalance, none equal to one in `avoid` in content or name."""
    if len(set(options.imbalance)) * options.count > MAX_SCENARIOS:
        raise InputError(f"[generate]: count times the number of imbalances must be at most {MAX_SCENARIOS}")
    taken = list(avoid)
    first = len(taken)
    for imbalance in sorted(set(options.imbalance)):
        taken += _losses(grid, imbalance, options.count, options.seed, taken)
    return tuple(taken[first:])


def with_scenarios(study: Study, workers: "Workers") -> Study:
    """The study with scenarios. Generated ones run once with the conventional scheme, and those that are not
    frequency events go to `screened`, with a few tries at others in their place."""
    if study.scenarios:
        return study
    from ufls_andes.workflow.jobs import Job

    grid, options = study.grid, study.generate
    scheme = study.programme.scheme(grid)
    kept: dict[float, list[Scenario]] = {imbalance: [] for imbalance in sorted(set(options.imbalance))}
    tried: list[Scenario] = []
    screened: list[Scenario] = []
    for _ in range(SCREENING_ROUNDS):
        batch = []
        for imbalance, passed in kept.items():
            drawn = _losses(grid, imbalance, options.count - len(passed), options.seed, tried)
            batch += [(imbalance, scenario) for scenario in drawn]
            tried += drawn
        if not batch:
            break
        events = resolve_all(grid, [scenario for _, scenario in batch])
        jobs = [Job(e, scheme, study.standard, study.simulation, linearise=True, all_buses=True) for e in events]
        for (imbalance, scenario), run in zip(batch, workers.simulate(jobs, "Screening"), strict=True):
            (screened if run.response.ending in NOT_FREQUENCY_EVENTS else kept[imbalance]).append(scenario)
    scenarios = tuple(scenario for passed in kept.values() for scenario in passed)
    if not scenarios:
        raise InputError(f"{study.name}: no generated scenario is a frequency event")
    return replace(study, scenarios=scenarios, screened=tuple(screened))


def _losses(grid: Grid, imbalance: float, count: int, seed: int, avoid: list[Scenario]) -> list[Scenario]:
    target_mw = imbalance * float(grid.gross_mw.sum() - grid.der_mw.sum())
    output_mw = np.array([machine.p_mw for machine in grid.machines])
    seen, names = {frozenset(s.trip) for s in avoid}, {s.name for s in avoid}
    found: list[Scenario] = []
    for chosen in _draws(output_mw, target_mw, count, np.random.default_rng([seed, round(imbalance * 1e6)])):
        trip = [grid.machines[i].idx for i in sorted(chosen)]
        if len(found) < count and frozenset(trip) not in seen:
            seen.add(frozenset(trip))
            name = next(n for k in range(1, 9999) if (n := f"loss-{100 * imbalance:g}-{k}") not in names)
            names.add(name)
            found.append(Scenario(name, trip))
    return found


def _draws(output_mw: Array, target_mw: float, count: int, rng: np.random.Generator) -> Iterator[list[int]]:
    draws = []
    for _ in range(_DRAWS * count):
        chosen, left_mw = [], target_mw
        for i in rng.permutation(len(output_mw)):
            if 0 < output_mw[i] <= left_mw:
                chosen.append(int(i))
                left_mw -= output_mw[i]
        if chosen:
            draws.append((max(left_mw, (1 - CLOSE) * target_mw), chosen))
    yield from (chosen for _, chosen in sorted(draws, key=lambda draw: draw[0]))
