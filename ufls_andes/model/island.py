"""The islands of a study: from areas, zones and buses to the ties that open."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.scenario import Event, Scenario, event_of, parts_of
from ufls_andes.names import some
from ufls_andes.options.envelope import IslandOptions

WHOLE_GRID = ""
"""The name of the island that has no ties."""

# An area may lie in several pieces. One with less of its load than this is a pocket, and not an island of its own.
_LEAST_PIECE_SHARE = 0.05


@dataclass(frozen=True)
class Island:
    """A connected part of one condition's grid."""

    name: str
    buses: frozenset[str]
    ties: tuple[str, ...] = ()
    bus: str | None = None
    """One of its buses, where it is not the whole network."""
    notes: tuple[str, ...] = ()
    """How it differs from what the study named."""

    def separation(self, grid: Grid) -> Event:
        """The ties open, and nothing else happens."""
        return event_of(grid, Scenario(f"{self.name}: separation", open=self.ties, island_bus=self.bus))

    def has_load(self, grid: Grid) -> Array:
        return self.separation(grid).has_load


def islands_in(grid: Grid, definitions: Sequence[IslandOptions]) -> list[Island]:
    """The whole grid, any other AC islands that it has already, and then each piece of each named island. A named
    island in which no machine runs has none."""
    islands = list(_ac_islands(grid))
    for definition in definitions:
        islands += pieces_of(grid, definition)
    return islands


def island_name(event: Event) -> str:
    """Of the island that a listed scenario leaves."""
    if len(event.buses) == len(event.grid.buses):
        return WHOLE_GRID
    if event.scenario.area is not None:
        return f"area {event.scenario.area}"
    if event.buses == next(_ac_islands(event.grid)).buses:
        return WHOLE_GRID
    return f"around bus {event.load_buses[0]}"


def island_of(event: Event, name: str) -> Island:
    """The island that a listed scenario leaves."""
    if len(event.buses) == len(event.grid.buses):
        return Island(name, event.buses)
    return Island(name, event.buses, tuple(sorted(event.opened)), event.load_buses[0])


def check_islands(grid: Grid, definitions: Sequence[IslandOptions]) -> None:
    """Raise InputError with the faults of all of them."""
    problems = []
    names = [definition.name.strip().casefold() for definition in definitions]
    for definition, name in zip(definitions, names, strict=True):
        faults = list(_faults(grid, definition))
        if not name or names.count(name) > 1:
            faults.append(f"the name is {'used twice' if name else 'empty'}")
        problems += [f"island '{definition.name}': {fault}" for fault in faults]
    raise_all(problems)


def _faults(grid: Grid, definition: IslandOptions) -> Iterator[str]:
    misnamed = [
        unknown(kind, name, known)
        for kind, names, known in (
            ("area", definition.areas, dict.fromkeys(bus.area for bus in grid.buses if bus.area)),
            ("zone", definition.zones, dict.fromkeys(bus.zone for bus in grid.buses if bus.zone)),
            ("bus", definition.buses, grid.bus_index),
        )
        for name in names
        if name not in known
    ]
    named = _named_buses(grid, definition)
    if misnamed:
        yield from misnamed
    elif not named:
        yield "give its areas, zones or buses"
    elif not _demand_mw(grid, named):
        yield "it has no load"
    elif not (pieces := pieces_of(grid, definition)):
        yield "no part of it has both a running machine and load, so it cannot run by itself"
    elif not any(piece.ties for piece in pieces):
        yield "it has no ties to open, and the whole grid is always assessed"


def _ac_islands(grid: Grid) -> Iterator[Island]:
    parts = parts_of(grid)
    if len(parts) == 1:
        yield Island(WHOLE_GRID, parts[0])
        return
    viable = sorted((part for part in parts if _can_run(grid, part)), key=lambda part: -_demand_mw(grid, part))
    if not viable:
        raise InputError(f"{grid.name}: no part of the grid has both a running machine and load")
    for part in viable:
        bus = _first_load_bus(grid, part)
        yield Island(WHOLE_GRID if part is viable[0] else f"around bus {bus}", part, bus=bus)


def pieces_of(grid: Grid, definition: IslandOptions) -> list[Island]:
    """The largest first. A pocket of the named buses that no line joins to a piece stays with its neighbours. A
    pocket outside that the cut would leave with no machine, or with no load, comes along."""
    named = _named_buses(grid, definition)
    cut = [branch for branch in grid.branches if (branch.bus1 in named) != (branch.bus2 in named)]
    least_mw = _LEAST_PIECE_SHARE * _demand_mw(grid, named)
    cores = [
        part
        for part in parts_of(grid, cut)
        if part <= named and _can_run(grid, part) and _demand_mw(grid, part) >= least_mw
    ]
    cores.sort(key=lambda part: -_demand_mw(grid, part))
    pieces = [_with_pockets(grid, core) for core in cores]

    islands = []
    for number, buses in enumerate(pieces, 1):
        notes = [_pocket_note(grid, buses - named, "hang on it alone, and go with it")]
        if number == 1:
            notes.append(_pocket_note(grid, named.difference(*pieces), "are not joined to it, and stay behind"))
        islands.append(
            Island(
                name=definition.name if number == 1 else f"{definition.name} (part {number})",
                buses=buses,
                ties=tuple(branch.idx for branch in grid.branches if (branch.bus1 in buses) != (branch.bus2 in buses)),
                bus=_first_load_bus(grid, buses),
                notes=tuple(note for note in notes if note),
            )
        )
    return islands


def _with_pockets(grid: Grid, core: frozenset[str]) -> frozenset[str]:
    ties = [branch for branch in grid.branches if (branch.bus1 in core) != (branch.bus2 in core)]
    tied = {bus for branch in ties for bus in (branch.bus1, branch.bus2)}
    pockets = [part for part in parts_of(grid, ties) if part & tied and not _can_run(grid, part)]
    return core.union(*pockets)


def _pocket_note(grid: Grid, buses: frozenset[str], fate: str) -> str:
    """Empty for buses that hold nothing, such as a transformer's star point."""
    demand_mw = _demand_mw(grid, buses)
    generation_mw = sum(unit.p_mw for unit in grid.units if unit.bus in buses)
    if not (demand_mw or generation_mw):
        return ""
    names = some(bus for bus in grid.bus_index if bus in buses)
    return f"buses {names}, with {demand_mw:,.0f} MW of demand and {generation_mw:,.0f} MW of generation, {fate}"


def _named_buses(grid: Grid, definition: IslandOptions) -> frozenset[str]:
    listed = set(definition.buses)
    return frozenset(
        bus.idx
        for bus in grid.buses
        if bus.area in definition.areas or bus.zone in definition.zones or bus.idx in listed
    )


def _can_run(grid: Grid, buses: frozenset[str]) -> bool:
    return any(machine.bus in buses for machine in grid.machines) and _demand_mw(grid, buses) > 0


def _demand_mw(grid: Grid, buses: frozenset[str]) -> float:
    return sum(load.gross_mw for load in grid.loads if load.bus in buses)


def _first_load_bus(grid: Grid, buses: frozenset[str]) -> str:
    return next(load.bus for load in grid.loads if load.bus in buses)
