"""Where V/Hz fails: which capacitor banks would help by tripping. The worst runs are made again with each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ufls_andes.case import shunts, start
from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.model.condition import Condition
from ufls_andes.model.grid import Grid
from ufls_andes.model.study import Study
from ufls_andes.options.grid import ShuntTrip
from ufls_andes.runs.table import Run, Runs
from ufls_andes.simulation.compiled.runs import simulator_of
from ufls_andes.standards.criteria import Criterion

# So many runs cost the compiled simulator no more than one.
_MOST_RUNS = 4
_MOST_BANKS = 6
# Each bank that is tried alone costs a simulator of its own. On a larger grid they are only tried together.
_MOST_BUSES_FOR_EACH = 600
PICKUP_S = 0.1
RISE_PU = 0.02
"""A trial's relay picks up this far above the voltage at which its bank starts."""
_ABOVE_NADIR_HZ = 0.05
_LEAST_FALL_HZ = 0.1


@dataclass(frozen=True)
class Trial:
    """The runs again, with these banks tripping."""

    banks: tuple[str, ...]
    cleared: int
    """The runs that then keep every V/Hz limit to their end."""
    passed: int
    lowered_pu: float
    """The mean fall of the V/Hz that is sustained for the time allowed, in the runs that still break a limit."""


@dataclass(frozen=True)
class Remedy:
    runs: Runs
    """The worst that break V/Hz, all of one condition."""
    under_hz: float
    """The trials' relays also pick up under this."""
    alone: tuple[Trial, ...]
    """The most helpful first."""
    together: Trial | None
    """None where there is one bank."""
    untried: int
    """The capacitors that lie further away."""


def _missed(run: Run) -> list[Criterion]:
    return [each for each in run.result.verdict.criteria if each.kind == "volts-per-hz" and each.margin < 0]


def shunt_remedy(runs: Runs, study: Study) -> Remedy | None:
    """For one scheme's judged runs. None if V/Hz holds, if no capacitor is on, or if only ANDES can run the grid."""
    failing = runs.where(lambda run: run.status == "fail" and run.result.ending.finished and _missed(run))
    if not failing:
        return None
    failing = Runs(sorted(failing, key=lambda run: min(each.margin for each in _missed(run))))
    worst = failing[0]
    condition = worst.contingency.condition
    grid = condition.grid
    banks = _nearest_first(grid, _missed(worst)[0].bus, worst.contingency.event.buses)
    if not banks or isinstance(simulator_of(grid), str):
        return None

    alike = failing.where(lambda run: run.contingency.condition is condition)
    alike = alike.where(lambda run: run.contingency.island == worst.contingency.island)
    tried = alike.one_for_each_loss().first(_MOST_RUNS)
    under_hz = _under_hz(tried, grid)
    start_pu = start.power_flow(grid.case, grid.name).Bus.v.v
    nearest = banks[:_MOST_BANKS]

    def trial(tripped: Sequence[str]) -> Trial:
        changed = replace(grid, case=grid.case.copy())
        for idx in tripped:
            bank_pu = start_pu[grid.bus_index[grid.shunt_names[idx].buses[0]]]
            trip = ShuntTrip(over_pu=float(bank_pu) + RISE_PU, under_hz=under_hz, pickup_s=PICKUP_S)
            shunts.add_trip(changed, trip, [idx], "a trial")
        return _trial(tripped, Condition(condition.name, condition.weight, changed), tried, study)

    each_alone = len(grid.buses) <= _MOST_BUSES_FOR_EACH or len(nearest) == 1
    alone = [trial([idx]) for idx in nearest] if each_alone else []
    alone.sort(key=lambda each: (-each.passed, -each.cleared, -each.lowered_pu))
    together = trial(nearest) if len(nearest) > 1 else None
    return Remedy(tried, under_hz, tuple(alone), together, len(banks) - len(nearest))


def _nearest_first(grid: Grid, bus: str, island: frozenset[str]) -> list[str]:
    """The island's capacitors, by the least reactance along any path to this bus."""
    ends = np.array([(grid.bus_index[branch.bus1], grid.bus_index[branch.bus2]) for branch in grid.branches])
    size = len(grid.buses)
    # Parallel branches add up.
    network = sparse.csr_array(([abs(branch.susceptance_pu) for branch in grid.branches], ends.T), shape=(size, size))
    network.eliminate_zeros()
    network.data = 1 / network.data
    distance_pu = dijkstra(sparse.csr_matrix(network), directed=False, indices=grid.bus_index[bus])
    bus_of = {idx: grid.shunt_names[idx].buses[0] for idx in shunts.capacitors(grid)}
    inside = [idx for idx in bus_of if bus_of[idx] in island]
    return sorted(inside, key=lambda idx: distance_pu[grid.bus_index[bus_of[idx]]])


def _under_hz(runs: Runs, grid: Grid) -> float:
    """The scheme's first threshold, or a higher one if some run does not fall that far."""
    nadir_hz = max(run.result.metrics.nadir_hz for run in runs if run.result.metrics)
    reached_hz = math.ceil(20 * (nadir_hz + _ABOVE_NADIR_HZ)) / 20
    first_hz = runs[0].scheme.column("threshold_hz").max(initial=0)
    return float(min(max(first_hz, reached_hz), grid.nominal_hz - _LEAST_FALL_HZ))


def _trial(banks: Sequence[str], changed: Condition, before: Runs, study: Study) -> Trial:
    pairs = [(run.scheme, replace(run.contingency, condition=changed)) for run in before]
    with Workers(1) as workers:
        after = assess(pairs, study, workers, searching=True)
    cleared = after.where(lambda run: run.result.ending.finished and not _missed(run))
    lowered_pu = []
    for old, new in zip(before, after, strict=True):
        sustained_pu = {each.name: each.sustained_pu for each in _missed(old)}
        lowered_pu += [
            sustained_pu[each.name] - each.sustained_pu for each in _missed(new) if each.name in sustained_pu
        ]
    return Trial(tuple(banks), len(cleared), after.count("pass"), float(np.mean(lowered_pu or [0.0])))
