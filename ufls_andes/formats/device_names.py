"""The idx in place of each PSS/E name in a study's tables. What names nothing stays, for the tables' own checks."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from ufls_andes.errors import InputError, raise_all
from ufls_andes.model.grid import Grid
from ufls_andes.model.identity import Names
from ufls_andes.model.scenario import Scenario
from ufls_andes.model.scheme import Scheme
from ufls_andes.options.design import DesignOptions
from ufls_andes.options.simulation import SimulationOptions


def scenarios_by_idx(scenarios: Iterable[Scenario], grid: Grid) -> tuple[Scenario, ...]:
    problems: list[str] = []

    def by_idx(typed: Sequence[str], names: Names, where: str) -> Sequence[str]:
        try:
            return names.by_idx(typed, where)
        except InputError as error:
            problems.extend(str(error).splitlines())
            return typed

    resolved = []
    for scenario in scenarios:
        where = f"scenario '{scenario.name}'"
        trip = by_idx(scenario.trip, grid.unit_names, where)
        opened = by_idx(scenario.open, grid.branch_names, where)
        then = [loss.model_copy(update={"trip": by_idx(loss.trip, grid.unit_names, where)}) for loss in scenario.then]
        resolved.append(replace(scenario, trip=trip, open=opened, then=then))
    raise_all(problems)
    return tuple(resolved)


def design_by_idx(design: DesignOptions, grid: Grid) -> DesignOptions:
    if design.exclude:
        excluded = grid.load_names.by_idx(design.exclude, "design.exclude")
        design = design.model_copy(update={"exclude": excluded})
    if design.costs:
        loads = grid.load_names.by_idx(design.costs, "design.costs")
        twice = dict.fromkeys(idx for idx in loads if loads.count(idx) > 1)
        raise_all(f"design.costs: {idx} ({grid.load_names[idx]}) is given two costs" for idx in twice)
        design = design.model_copy(update={"costs": dict(zip(loads, design.costs.values(), strict=True))})
    return design


def simulation_by_idx(simulation: SimulationOptions, grid: Grid) -> SimulationOptions:
    restoration = simulation.restoration
    if not (restoration and restoration.loads):
        return simulation
    loads = grid.load_names.by_idx(restoration.loads, "simulation.restoration")
    return simulation.model_copy(update={"restoration": restoration.model_copy(update={"loads": loads})})


def scheme_by_idx(scheme: Scheme, grid: Grid) -> Scheme:
    if all(relay.load in grid.load_index for relay in scheme.relays):
        return scheme
    loads = grid.load_names.by_idx((relay.load for relay in scheme.relays), scheme.name)
    relays = (replace(relay, load=idx) for relay, idx in zip(scheme.relays, loads, strict=True))
    return replace(scheme, relays=tuple(relays))
