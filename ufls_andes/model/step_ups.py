"""Where volts per hertz is judged: at each generator's bus, and at the high side of each of its step-ups."""

from collections import defaultdict
from collections.abc import Container, Iterable

from ufls_andes.model.grid import Grid, Machine, Plant

# A plant's own collector network runs at 34.5 kV, or 66 kV offshore. From 69 kV up it is the grid's.
_COLLECTOR_KV = 67.0
# The readers of PSS/E cases give this to the star point of a three-winding transformer; pandapower's names it.
_STAR_KV = 1.0
_STAR_SUFFIX = "_star"
# The other plants are constant infeeds, which stand for an import as often as for a generator.
_INVERTER_GROUPS = ("RenGen", "DG")


class StepUps:
    """The step-ups of a grid in which the branches `opened` are open."""

    def __init__(self, grid: Grid, opened: Container[str] = ()) -> None:
        self._kv = {bus.idx: bus.kv for bus in grid.buses}
        self._transformers: dict[str, list[str]] = defaultdict(list)
        """By bus, the far ends of its transformers."""
        self._lines: dict[str, list[str]] = defaultdict(list)
        for branch in grid.branches:
            if branch.idx not in opened:
                far_ends = self._transformers if branch.transformer else self._lines
                far_ends[branch.bus1].append(branch.bus2)
                far_ends[branch.bus2].append(branch.bus1)
        self._load_buses = {load.bus for load in grid.loads}
        self._unit_buses = {unit.bus for unit in grid.units}
        self._high_sides = {bus: self._find_high_sides(bus) for bus in self._unit_buses}

    def judged_buses(self, units: Iterable[Machine | Plant]) -> dict[str, str]:
        """For these running units: each bus, with the machine whose speed is its frequency. A plant has no speed, so
        its buses take that of the machine with the most inertia."""
        units = list(units)
        machines = [unit for unit in units if isinstance(unit, Machine)]
        speed_of = {machine.bus: machine.idx for machine in machines}
        for machine in machines:
            for bus in self._high_sides[machine.bus]:
                speed_of.setdefault(bus, machine.idx)
        heaviest = max(machines, key=lambda machine: machine.inertia_s)
        for plant in units:
            if isinstance(plant, Plant) and self._is_generator(plant):
                for bus in (plant.bus, *self._high_sides[plant.bus]):
                    speed_of.setdefault(bus, heaviest.idx)
        return speed_of

    def high_sides(self, unit: Machine | Plant) -> list[str]:
        return self._high_sides[unit.bus]

    def _is_generator(self, plant: Plant) -> bool:
        if plant.group in _INVERTER_GROUPS:
            return True
        return self._kv[plant.bus] <= _COLLECTOR_KV and plant.bus not in self._load_buses

    def _find_high_sides(self, terminal: str) -> list[str]:
        """Those of the terminal's transformers, and of any further ones that the plant's collector leads to."""
        high_sides = []
        seen = {terminal}
        inside_plant = [terminal]
        for bus in inside_plant:
            stepped_up = self._stepped_up(bus)
            along_lines = self._lines[bus] if self._kv[bus] <= _COLLECTOR_KV else []
            for far in (*stepped_up, *along_lines):
                if far in seen:
                    continue
                seen.add(far)
                if far in stepped_up:
                    high_sides.append(far)
                if self._kv[far] <= _COLLECTOR_KV and far not in self._load_buses:
                    inside_plant.append(far)
        return high_sides

    def _stepped_up(self, bus: str) -> list[str]:
        """The other windings of a bus's transformers that have a higher voltage. In a case that gives all buses one
        voltage, a two-winding transformer is taken to step up."""
        windings = []
        for far in self._transformers[bus]:
            if self._is_star_point(far):
                others = [other for other in self._transformers[far] if other != bus]
                higher = [other for other in others if self._kv[other] > self._kv[bus]]
                all_alike = all(self._kv[other] == self._kv[bus] for other in others)
                windings += others if all_alike else higher
            elif self._kv[far] >= self._kv[bus]:
                windings.append(far)
        return windings

    def _is_star_point(self, bus: str) -> bool:
        if self._lines[bus] or bus in self._load_buses or bus in self._unit_buses:
            return False
        windings_kv = [self._kv[far] for far in self._transformers[bus]]
        # Other programs give it any voltage. No real bus of transformers alone lies under all of its neighbours.
        lowest = len(windings_kv) == 3 and self._kv[bus] < min(windings_kv)
        return lowest or self._kv[bus] <= _STAR_KV or bus.endswith(_STAR_SUFFIX)
