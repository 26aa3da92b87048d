"""Disturbances: as a user states them, and as they fall on one grid."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.model import topology
from ufls_andes.model.grid import Array, Branch, Grid, UnmodelledRelay
from ufls_andes.names import label
from ufls_andes.options.base import Idx, Number, Options

MAX_SCENARIOS = 1000
MAX_NAME = 200
# A run lasts a minute, and waits for what is due within one more.
MAX_LATER_S = 120.0
# After each switching a simulator takes one tiny step, which must be over before the next.
_SOONEST_S = 0.001
_INSTANT_S = 1e-9


class LaterLoss(Options):
    """A part of a scenario that acts after its start. It is a [[scenario.then]] table."""

    at_s: Number
    trip: tuple[Idx, ...] = ()
    lose_mw: dict[Idx, Number] = {}


@dataclass(frozen=True)
class Scenario:
    """A disturbance. All of it happens at t = 0, but for `then`."""

    name: str
    trip: Sequence[str] = ()
    """Machines and plants that trip."""
    open: Sequence[str] = ()
    """Lines that open."""
    area: str | None = None
    """An area whose tie lines all open."""
    island_bus: str | None = None
    """A bus of the island to judge. By default it is the one that is shortest of generation, and a study adds a
    scenario for each other one that is short."""
    lose_mw: Mapping[str, float] = field(default_factory=dict)
    """Infeed lost at a bus, such as an import or an HVDC link."""
    then: Sequence[LaterLoss] = ()
    """Later losses, kept in order of time. Each may be given as a dictionary."""

    def __post_init__(self) -> None:
        for name in ("trip", "open"):
            given = getattr(self, name)
            object.__setattr__(self, name, tuple(map(label, [given] if isinstance(given, str | int) else given)))
        for name in ("area", "island_bus"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, label(getattr(self, name)))
        object.__setattr__(self, "lose_mw", {label(bus): float(mw) for bus, mw in self.lose_mw.items()})
        later = (_later_loss(given, self.name) for given in self.then)
        object.__setattr__(self, "then", tuple(sorted(later, key=lambda loss: loss.at_s)))

    @property
    def all_trips(self) -> tuple[str, ...]:
        """At whatever time."""
        return (*self.trip, *(unit for loss in self.then for unit in loss.trip))

    @property
    def all_infeeds(self) -> list[tuple[str, float]]:
        """The bus and MW of each infeed that is lost, at whatever time."""
        return [*self.lose_mw.items(), *(infeed for loss in self.then for infeed in loss.lose_mw.items())]

    @property
    def acts_at_start(self) -> bool:
        return bool(self.trip or self.open or self.area or self.lose_mw)

    def within(self, units: Collection[str], buses: Collection[str]) -> Self:
        """Without the loss of other units, or of infeeds at other buses. If that leaves nothing at t = 0, time runs
        from the first loss that is left."""

        def kept(loss: Any) -> dict[str, Any]:
            trip = tuple(unit for unit in loss.trip if unit in units)
            return {"trip": trip, "lose_mw": {bus: mw for bus, mw in loss.lose_mw.items() if bus in buses}}

        later = [loss.model_copy(update=kept(loss)) for loss in self.then]
        later = [loss for loss in later if loss.trip or loss.lose_mw]
        scenario = replace(self, **kept(self), then=later)
        if scenario.acts_at_start or not later:
            return scenario
        first, *rest = later
        rest = [loss.model_copy(update={"at_s": loss.at_s - first.at_s}) for loss in rest]
        return replace(self, trip=first.trip, lose_mw=first.lose_mw, then=rest)


def _later_loss(given: object, scenario: str) -> LaterLoss:
    if isinstance(given, LaterLoss):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f"scenario '{scenario}': then must be a list of dictionaries, with at_s and trip or lose_mw")
    return LaterLoss.parse(given, f"scenario '{scenario}': then")


@dataclass(frozen=True)
class Event:
    """A scenario on a grid. All amounts refer to the island that is judged, once every part has acted."""

    grid: Grid
    scenario: Scenario
    buses: frozenset[str]
    opened: frozenset[str]
    injection_mw: Mapping[str, float]
    """The step in injection at each bus; negative is a loss."""

    @property
    def name(self) -> str:
        return self.scenario.name

    @property
    def has_load(self) -> Array:
        """Which of the grid's loads lie in the island."""
        return np.array([load.bus in self.buses for load in self.grid.loads])

    @property
    def load_buses(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(load.bus for load in self.grid.loads if load.bus in self.buses))

    @property
    def survivors(self) -> list[int]:
        tripped = set(self.scenario.all_trips)
        return [i for i, m in enumerate(self.grid.machines) if m.bus in self.buses and m.idx not in tripped]

    @property
    def unmodelled_relays(self) -> tuple[UnmodelledRelay, ...]:
        return tuple(relay for relay in self.grid.unmodelled_relays if relay.bus is None or relay.bus in self.buses)

    @property
    def demand_mw(self) -> float:
        return float(self.grid.gross_mw[self.has_load].sum())

    @property
    def lost_mw(self) -> float:
        return -sum(self.injection_mw.values())

    @property
    def net_mw(self) -> float:
        return self.demand_mw - float(self.grid.der_mw[self.has_load].sum())

    @property
    def generation_mw(self) -> float:
        """Of the island's units that are left, less any infeed that is lost."""
        tripped = set(self.scenario.all_trips)
        running_mw = sum(unit.p_mw for unit in self.grid.units if unit.bus in self.buses and unit.idx not in tripped)
        return running_mw - sum(mw for bus, mw in self.scenario.all_infeeds if bus in self.buses)

    @property
    def imbalance(self) -> float:
        return self.lost_mw / self.net_mw if self.net_mw > 0 else float("nan")


def resolve_all(grid: Grid, scenarios: Iterable[Scenario]) -> list[Event]:
    """Resolve scenarios, or raise InputError with the faults of all of them."""
    scenarios = list(scenarios)
    if not 0 < len(scenarios) <= MAX_SCENARIOS:
        raise InputError(f"a study needs 1 to {MAX_SCENARIOS} scenarios; it has {len(scenarios)}")
    events, problems, seen = [], [], set()
    for scenario in scenarios:
        if scenario.name.casefold() in seen:
            problems.append(f"scenario '{scenario.name}': the name is used twice")
        seen.add(scenario.name.casefold())
        try:
            events.append(resolve(grid, scenario))
        except InputError as error:
            problems.append(str(error))
    raise_all(problems)
    return events


def resolve(grid: Grid, scenario: Scenario) -> Event:
    """Check a user's scenario, and work out which island it leaves and what that island loses."""
    where = f"scenario '{scenario.name}'"
    raise_all(f"{where}: {text}" for text in _problems(grid, scenario))
    area_buses = _area_buses(grid, scenario)
    if area_buses and not any((b.bus1 in area_buses) != (b.bus2 in area_buses) for b in grid.branches):
        raise InputError(f"{where}: area '{scenario.area}' has no tie lines to open")

    candidates = _candidates(grid, scenario)
    if area_buses and len(candidates) > 1:
        largest = sorted(candidates, key=lambda event: -event.demand_mw)[:5]
        raise InputError(
            f"{where}: area '{scenario.area}' falls into {len(candidates)} islands with load; choose one by "
            f"island_bus: {', '.join(f'{e.load_buses[0]} ({e.demand_mw:,.0f} MW)' for e in largest)}"
        )
    dark = [event for event in candidates if not event.survivors]
    if len(dark) == len(candidates):
        raise InputError(f"{where}: it leaves no island with both a running machine and a load")
    event = _shortest(candidates)
    # A pass for the rest of the grid must not hide a blackout, unless the user has chosen the island.
    if dark:
        raise InputError(
            f"{where}: it leaves {sum(e.demand_mw for e in dark):g} MW of load with no running machine, at bus "
            f'{dark[0].load_buses[0]} for one; to judge the rest alone, set island_bus = "{event.load_buses[0]}"'
        )

    tripped = set(scenario.all_trips)
    outside = [unit.idx for unit in grid.units if unit.idx in tripped and unit.bus not in event.buses]
    outside += [f"bus {bus}" for bus, _ in scenario.all_infeeds if bus not in event.buses]
    if outside and (area_buses or scenario.island_bus is not None):
        raise InputError(f"{where}: {', '.join(outside)} lies outside the island that is judged; see island_bus")
    return on_island(event) if outside else event


def event_of(grid: Grid, scenario: Scenario) -> Event:
    """As `resolve`, for a scenario that is known to be sound. Its `lose_mw` may be negative, which gives power."""
    opened = _opened(grid, scenario)
    parts = parts_of(grid, opened)
    if scenario.island_bus is not None:
        parts = tuple(buses for buses in parts if scenario.island_bus in buses)
    if len(parts) == 1:
        return _event(grid, scenario, parts[0], opened)
    return _shortest(_candidates(grid, scenario))


def islands_of(grid: Grid, scenario: Scenario) -> list[Event]:
    """Every island with load that a scenario leaves."""
    opened = _opened(grid, scenario)
    events = (_event(grid, scenario, buses, opened) for buses in parts_of(grid, opened))
    return [event for event in events if event.demand_mw > 0]


def parts_of(grid: Grid, opened: Iterable[Branch] = ()) -> tuple[frozenset[str], ...]:
    """The buses of each connected part of the network, once these branches are open."""
    names = {branch.idx for branch in opened}
    closed = tuple((branch.bus1, branch.bus2) for branch in grid.branches if branch.idx not in names)
    return _connected_parts(tuple(grid.bus_index), closed)


# The losses of a study fall on a few topologies.
@lru_cache(64)
def _connected_parts(buses: tuple[str, ...], branches: tuple[tuple[str, str], ...]) -> tuple[frozenset[str], ...]:
    number = {bus: i for i, bus in enumerate(buses)}
    ends = np.array([(number[bus1], number[bus2]) for bus1, bus2 in branches])
    members: dict[int, set[str]] = defaultdict(set)
    for bus, part in zip(buses, topology.islands(len(buses), ends), strict=True):
        members[part].add(bus)
    return tuple(frozenset(part) for part in members.values())


def _candidates(grid: Grid, scenario: Scenario) -> list[Event]:
    """The islands that the scenario may stand for."""
    islands = islands_of(grid, scenario)
    if scenario.island_bus is not None:
        return [event for event in islands if scenario.island_bus in event.buses]
    if scenario.area is not None:
        area_buses = _area_buses(grid, scenario)
        return [event for event in islands if event.buses <= area_buses]
    return islands


def _shortest(islands: Sequence[Event]) -> Event:
    """Of the islands that have a machine, the one that loses the most."""
    return max((event for event in islands if event.survivors), key=lambda event: event.lost_mw)


def _opened(grid: Grid, scenario: Scenario) -> list[Branch]:
    if not scenario.open and scenario.area is None:
        return []
    listed = set(scenario.open)
    area_buses = _area_buses(grid, scenario)
    return [b for b in grid.branches if b.idx in listed or (b.bus1 in area_buses) != (b.bus2 in area_buses)]


def on_island(event: Event) -> Event:
    """Without the units and infeeds that other islands lose."""
    units = {unit.idx for unit in event.grid.units if unit.bus in event.buses}
    return replace(event, scenario=event.scenario.within(units, event.buses))


def _area_buses(grid: Grid, scenario: Scenario) -> set[str]:
    return {bus.idx for bus in grid.buses if bus.area == scenario.area}


def _problems(grid: Grid, scenario: Scenario) -> Iterable[str]:
    if not scenario.name.strip() or len(scenario.name) > MAX_NAME or any(c < " " for c in scenario.name):
        yield f"its name must be one line of 1 to {MAX_NAME} characters"
    if not scenario.acts_at_start:
        yield f"nothing happens in it{' at t = 0' if scenario.then else ''}; give trip, open, area or lose_mw"
    yield from _later_problems(scenario.then)
    buses = [bus for bus, _ in scenario.all_infeeds] + ([] if scenario.island_bus is None else [scenario.island_bus])
    for kind, names, known in (
        ("running machine", scenario.all_trips, dict.fromkeys(m.idx for m in grid.units)),
        ("closed line", scenario.open, dict.fromkeys(b.idx for b in grid.branches)),
        ("area", [] if scenario.area is None else [scenario.area], {b.area: 0 for b in grid.buses if b.area}),
        ("bus", list(dict.fromkeys(buses)), grid.bus_index),
    ):
        yield from (unknown(kind, name, known) for name in names if name not in known)
        yield from (f"{kind} '{name}' is listed twice" for name in names if names.count(name) > 1)
    for bus, mw in scenario.all_infeeds:
        if not 0 < mw <= grid.gross_mw.sum():
            yield f"lose_mw at bus {bus} is {mw:g}; it must be above 0 and no more than the grid's demand"


def _later_problems(later: Sequence[LaterLoss]) -> Iterable[str]:
    times_s = [loss.at_s for loss in later]
    for loss in later:
        if not _SOONEST_S <= loss.at_s <= MAX_LATER_S:
            yield f"then: at_s is {loss.at_s:g}; it must lie from {_SOONEST_S:g} to {MAX_LATER_S:g} seconds"
        if not (loss.trip or loss.lose_mw):
            yield f"then: nothing happens at {loss.at_s:g} s; give trip or lose_mw"
    for earlier_s, later_s in pairwise(times_s):
        if later_s - earlier_s < _SOONEST_S - _INSTANT_S:
            yield f"then: two parts act at {later_s:g} s, or within {_SOONEST_S:g} s; make them one"


def _event(grid: Grid, scenario: Scenario, buses: frozenset[str], opened: list[Branch]) -> Event:
    tripped = set(scenario.all_trips)
    steps = [(unit.bus, -unit.p_mw) for unit in grid.units if unit.idx in tripped]
    steps += [(bus, -mw) for bus, mw in scenario.all_infeeds]
    steps += [end for b in opened for end in ((b.bus1, b.p1_mw), (b.bus2, b.p2_mw))]
    injection_mw: dict[str, float] = defaultdict(float)
    for bus, mw in steps:
        if bus in buses:
            injection_mw[bus] += mw
    return Event(grid, scenario, buses, frozenset(b.idx for b in opened), dict(injection_mw))
