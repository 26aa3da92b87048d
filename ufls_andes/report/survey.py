"""What the report needs from the conditions' grids. A grid is costly to build, so each is looked at once, here."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from ufls_andes.model.condition import Condition
from ufls_andes.model.contingency import Balance, Contingency
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.in_service import divided, failed, in_service, restorations, unmatched
from ufls_andes.model.island import island_of
from ufls_andes.model.scenario import event_of
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.standard import Standard
from ufls_andes.model.study import Study
from ufls_andes.names import label
from ufls_andes.options.simulation import Restoration
from ufls_andes.report.trip_zones import Side, TripSetting, is_inside
from ufls_andes.runs.table import Runs
from ufls_andes.standards.trip_curves import curve_names

# A relay that has only one side holds a value on the other that no grid reaches.
_UNREACHED_OF_NOMINAL = 1.5
_PLANT_AIMS = {"StaticLoad": "pq", "LoadDER": "der"}


@dataclass(frozen=True, eq=False)
class Loading:
    """One condition, by load."""

    condition: Condition
    gross_mw: Array
    der_mw: Array


@dataclass(frozen=True, eq=False)
class IslandState:
    """An island in one condition, with its ties open and all its units running."""

    name: str
    condition: str
    buses: int
    ties: list[str]
    balance: Balance
    has_load: Array


@dataclass(frozen=True)
class RelayState:
    """What one condition does to the scheme's relays."""

    restored: dict[Restoration, int]
    """How many relays have each."""
    failed: int
    relays: int
    unmatched: list[str]


@dataclass(eq=False)
class Survey:
    loadings: dict[str, Loading] = field(default_factory=dict)
    """Of every condition, and of [grid] if it has runs of its own."""
    with_runs: list[str] = field(default_factory=list)
    """The conditions in which runs were made. All that follows is of those alone."""
    units: dict[str, None] = field(default_factory=dict)
    """Those that run in any of them."""
    trip_settings: dict[TripSetting, dict[str, None]] = field(default_factory=dict)
    """The units that have each."""
    with_generator_trips: list[str] = field(default_factory=list)
    with_der: list[str] = field(default_factory=list)
    with_der_trips: list[str] = field(default_factory=list)
    der_curves: dict[str, None] = field(default_factory=dict)
    with_shunt_trips: list[str] = field(default_factory=list)
    switched_shunts: dict[str, None] = field(default_factory=dict)
    """Those that have a relay of their own."""
    with_shunts: list[str] = field(default_factory=list)
    motor_share: dict[str, float] = field(default_factory=dict)
    """Of the demand, in the conditions that have motors."""
    relay_states: dict[str, RelayState] = field(default_factory=dict)
    """Of the conditions that restore load or have failed relays."""
    islands: list[IslandState] = field(default_factory=list)
    unit_mw: dict[str, dict[str, float]] = field(default_factory=dict)
    """By condition and unit. This and `islands` hold only the conditions that are shown one by one."""

    def set_inside(self, standard: Standard, side: Side | None = None) -> list[str]:
        """The units with a setting inside the curves."""
        settings = (setting for setting in self.trip_settings if side in (None, setting.side))
        inside = {idx for setting in settings if is_inside(setting, standard) for idx in self.trip_settings[setting]}
        return [idx for idx in self.units if idx in inside]

    @property
    def with_restoration(self) -> list[str]:
        return [name for name, state in self.relay_states.items() if state.restored]

    @property
    def with_failed_relays(self) -> list[str]:
        return [name for name, state in self.relay_states.items() if state.failed]

    @property
    def unprotected(self) -> list[str]:
        """The units that have no frequency relay in any condition."""
        protected = {idx for units in self.trip_settings.values() for idx in units}
        return [idx for idx in self.units if idx not in protected]


def survey_of(study: Study, runs: Runs, shown: Collection[str] = ()) -> Survey:
    samples: dict[Condition, dict[str, Contingency]] = {condition: {} for condition in study.conditions}
    by_name = {condition.name: condition for condition in samples}
    schemes: dict[str, Scheme] = {}
    for run in runs:
        contingency = run.contingency
        schemes.setdefault(contingency.condition.name, run.scheme)
        condition = by_name.setdefault(contingency.condition.name, contingency.condition)
        samples.setdefault(condition, {}).setdefault(contingency.island, contingency)

    survey = Survey()
    # The hours of a series all have the same.
    states: dict[object, RelayState] = {}
    for condition, by_island in samples.items():
        grid = condition.grid
        survey.loadings[condition.name] = Loading(condition, grid.gross_mw, grid.der_mw)
        if by_island:
            _add_protection(survey, condition.name, grid)
            _add_equipment(survey, condition.name, grid)
            rules = grid.options.restoration, grid.options.failed_relays, study.simulation.restoration
            if any(rules):
                scheme = schemes[condition.name]
                if (id(scheme), rules) not in states:
                    states[id(scheme), rules] = _relay_state(scheme, grid, study.simulation.restoration)
                survey.relay_states[condition.name] = states[id(scheme), rules]
        if condition.name in shown:
            survey.islands += [_island_state(contingency, grid) for contingency in by_island.values()]
            survey.unit_mw[condition.name] = {unit.idx: unit.p_mw for unit in grid.units}
    return survey


def _island_state(contingency: Contingency, grid: Grid) -> IslandState:
    island = island_of(event_of(grid, contingency.scenario), contingency.island)
    separation = island.separation(grid)
    ties = [branch.idx for branch in grid.branches if (branch.bus1 in island.buses) != (branch.bus2 in island.buses)]
    return IslandState(
        name=island.name,
        condition=contingency.condition.name,
        buses=len(island.buses),
        ties=ties,
        balance=Balance.of(separation),
        has_load=separation.has_load,
    )


def _add_protection(survey: Survey, condition: str, grid: Grid) -> None:
    survey.with_runs.append(condition)
    survey.units |= dict.fromkeys(unit.idx for unit in grid.units)
    settings = list(_generator_trips(grid))
    for setting, idx in settings:
        survey.trip_settings.setdefault(setting, {})[idx] = None
    if settings:
        survey.with_generator_trips.append(condition)
    if grid.der_mw.any():
        survey.with_der.append(condition)
    if _der_can_trip(grid):
        survey.with_der_trips.append(condition)
        survey.der_curves |= dict.fromkeys(trip.curve for trip in grid.options.der_trip if trip.curve and trip.share)


def _add_equipment(survey: Survey, condition: str, grid: Grid) -> None:
    switched = [label(row["shunt"]) for row in grid.case.rows("FreqTrip") if row["u"] and row.get("shunt") is not None]
    survey.switched_shunts |= dict.fromkeys(switched)
    if switched:
        survey.with_shunt_trips.append(condition)
    if any(row["u"] for row in grid.case.rows("Shunt", "ShuntSw", "ShuntTD")):
        survey.with_shunts.append(condition)
    if grid.motor_mw.any():
        survey.motor_share[condition] = float(grid.motor_mw.sum() / grid.gross_mw.sum())


def _relay_state(scheme: Scheme, grid: Grid, of_study: Restoration | None) -> RelayState:
    has_failed = failed(divided(scheme, grid), grid)
    restored = Counter(filter(None, restorations(in_service(scheme, grid), grid, of_study)))
    return RelayState(restored, int(has_failed.sum()), len(has_failed), list(unmatched(scheme, grid)))


def _generator_trips(grid: Grid) -> Iterator[tuple[TripSetting, str]]:
    """Each setting on a running machine or plant, with that unit's idx."""
    relays = [row for row in grid.case.rows("FreqTrip") if row.get("u", 1)]
    if not relays:
        return
    units_of = _units_by_aim(grid)
    curves = curve_names()
    for row in relays:
        pickup_s = float(row.get("pickup_s", 0))
        curve = row["name"] if row.get("name") in curves else ""
        settings = []
        if row.get("under_hz", 0) > 0:
            settings.append(TripSetting("under", float(row["under_hz"]), pickup_s, curve))
        if 0 < row.get("over_hz", 0) < _UNREACHED_OF_NOMINAL * grid.nominal_hz:
            settings.append(TripSetting("over", float(row["over_hz"]), pickup_s, curve))
        for aim in ("syn", "gen", "pq", "der"):
            for idx in units_of.get((aim, label(row.get(aim))), ()):
                yield from ((setting, idx) for setting in settings)


def _units_by_aim(grid: Grid) -> dict[tuple[str, str], list[str]]:
    """The running units that a FreqTrip switches off, by the parameter and the value that aim it at them."""
    units: dict[tuple[str, str], list[str]] = defaultdict(list)
    for machine in grid.machines:
        units["syn", machine.idx].append(machine.idx)
    for plant in grid.plants:
        if plant.group in _PLANT_AIMS:
            units[_PLANT_AIMS[plant.group], plant.device].append(plant.idx)
    for unit in grid.units:
        if unit.static:
            units["gen", unit.static].append(unit.idx)
    return units


def _der_can_trip(grid: Grid) -> bool:
    """Whether a relay is aimed at generation behind a load."""
    constant = {label(row["idx"]) for row in grid.case.rows("LoadDER") if row["pq"] is not None}
    modelled = {label(row["gen"]) for row in grid.case.rows("DERA1") if row["pq"] is not None}
    return any(
        label(row.get("der")) in constant or label(row.get("gen")) in modelled
        for row in grid.case.rows("FreqTrip")
        if row.get("u", 1) and row.get("share", 1)
    )
