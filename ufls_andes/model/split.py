"""Scenarios that split the grid: every island that is short of generation is judged, unless the study chose one."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ufls_andes.model.grid import Grid
from ufls_andes.model.scenario import Event, Scenario, islands_of, on_island

# Less than this is the power flow's own mismatch.
_SHORT_MW = 1e-3


def with_islands(grid: Grid, scenarios: Sequence[Scenario]) -> tuple[Scenario, ...]:
    """The scenarios, and after them one for each further island that is short and that none of them judges."""
    found = list(scenarios)
    for scenario in scenarios:
        found += [further for further in _further(grid, scenario) if not any(_same(further, s) for s in found)]
    return tuple(found)


def unjudged(scenarios: Sequence[Scenario], events: Sequence[Event]) -> Iterator[Event]:
    """The islands with load that the scenarios leave, and that are not among their `events`."""
    judged = [(event.buses, event.injection_mw) for event in events]
    # An island that was added to a scenario has that scenario's neighbours.
    further = [more for scenario in scenarios for more in _further(events[0].grid, scenario)]
    for event, scenario in zip(events, scenarios, strict=True):
        if event.opened and scenario not in further:
            for island in islands_of(event.grid, scenario):
                if island.buses != event.buses and (island.buses, island.injection_mw) not in judged:
                    yield island


def _further(grid: Grid, scenario: Scenario) -> list[Scenario]:
    if not scenario.open or scenario.area is not None or scenario.island_bus is not None:
        return []
    short = [event for event in islands_of(grid, scenario) if event.survivors and event.lost_mw > _SHORT_MW]
    found = []
    # The shortest is the one that the scenario itself stands for.
    for event in sorted(short, key=lambda event: -event.lost_mw)[1:]:
        bus = event.load_buses[0]
        name = f"{scenario.name[:80]}-bus-{re.sub(r'[^0-9A-Za-z.]+', '_', bus)[:30]}"
        found.append(replace(on_island(event).scenario, name=name, island_bus=bus))
    return found


def _same(one: Scenario, other: Scenario) -> bool:
    return replace(one, name=other.name) == other
