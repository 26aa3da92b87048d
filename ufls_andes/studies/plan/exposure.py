"""One island in one condition: how much it may lose, and the contingency that each loss makes."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from ufls_andes.model.condition import Condition
from ufls_andes.model.contingency import Balance, Contingency, Kind
from ufls_andes.model.grid import Grid
from ufls_andes.model.island import Island
from ufls_andes.model.scenario import Scenario
from ufls_andes.studies.plan.losses import Loss, Losses

# A unit under this share of the net load, such as a condenser, is no loss of generation.
_LEAST_UNIT_SHARE = 1e-5
_NAME_LENGTH = 48
_ROUNDING_MW = 1e-6
_PART_OF = "part-of-"
_LOSS_NAME = re.compile(r"(?P<island>.*: )?(?P<units>.*?)(?P<size>-to-[-.0-9e]+-percent)?", re.DOTALL)


class Exposure:
    """`imbalance_max` is PRC-006's: load less the generation that is left, over load."""

    def __init__(self, condition: Condition, island: Island, imbalance_max: float) -> None:
        grid = condition.grid
        separation = island.separation(grid)
        self.condition = condition
        self.island = island
        self.imbalance_max = imbalance_max
        self.separated = Balance.of(separation)
        """With the ties open, and every unit running."""
        self.most_mw = self.separated.generation_mw - (1 - imbalance_max) * self.separated.load_mw
        """The most that its units may lose. It is negative where the import alone is beyond the limit."""

        least_mw = _LEAST_UNIT_SHARE * abs(self.separated.load_mw)
        units = [unit for unit in grid.units if unit.bus in island.buses and unit.p_mw > least_mw]
        self.output_mw = {unit.idx: unit.p_mw for unit in units}
        self.machines = frozenset(machine.idx for machine in grid.machines if machine.bus in island.buses)
        self._bus_of = {unit.idx: unit.bus for unit in units}
        self._import_mw = {bus: -mw for bus, mw in separation.injection_mw.items() if mw < 0}

    @property
    def export_mw(self) -> float:
        """What its units must lose before it is short at all."""
        return max(-self.separated.lost_mw, 0.0)

    def separation(self) -> Contingency:
        return self._contingency("separation", "separation", (), {})

    def of_whole_units(self, loss: Loss, kind: Kind) -> Contingency:
        trip = self._in_order(loss)
        return self._contingency(_name(trip), kind, trip, {})

    def topped_up(self, loss: Loss, spare_units: Iterable[str], lost_mw: float, kind: Kind) -> Contingency:
        """The whole units, and as much of the first spare ones as makes up `lost_mw`. Those keep their inertia and
        their governors."""
        trip = self._in_order(loss)
        short_mw = lost_mw - sum(self.output_mw[idx] for idx in trip)
        lose_mw: dict[str, float] = defaultdict(float)
        parts = []
        for idx in spare_units:
            if short_mw > _ROUNDING_MW and idx not in loss:
                part_mw = min(short_mw, self.output_mw[idx])
                lose_mw[self._bus_of[idx]] += part_mw
                short_mw -= part_mw
                parts.append(_PART_OF + idx)
        name = _name([*trip, *parts])
        if kind != "limit":
            name += f"-to-{100 * self.imbalance_after(lost_mw):.3g}-percent"
        return self._contingency(name, kind, trip, lose_mw)

    def imbalance_after(self, lost_mw: float) -> float:
        return self.separated.prc006_imbalance + lost_mw / self.separated.load_mw

    def with_less_import(self, imbalance: float, kind: Kind) -> Contingency:
        """For an island that imports too much: the ties open, but so much of their infeed stays as leaves this
        imbalance."""
        kept_mw = (1 - imbalance) * self.separated.load_mw - self.separated.generation_mw
        total_mw = sum(self._import_mw.values())
        lose_mw = {bus: -kept_mw * mw / total_mw for bus, mw in self._import_mw.items()}
        return self._contingency(f"import-lost-to-{100 * imbalance:.3g}-percent", kind, (), lose_mw)

    def _in_order(self, loss: Loss) -> list[str]:
        return [idx for idx in self.output_mw if idx in loss]

    def _contingency(self, name: str, kind: Kind, trip: Sequence[str], lose_mw: Mapping[str, float]) -> Contingency:
        island = self.island
        scenario = Scenario(
            f"{island.name}: {name}" if island.name else name,
            trip=trip,
            open=island.ties,
            island_bus=island.bus,
            lose_mw=lose_mw,
        )
        lost_mw = sum(self.output_mw[idx] for idx in trip) + sum(lose_mw.values())
        balance = replace(
            self.separated,
            generation_mw=self.separated.generation_mw - lost_mw,
            lost_mw=self.separated.lost_mw + lost_mw,
        )
        return Contingency(self.condition, scenario, balance, kind, island.name)


def losses_in(exposures: Sequence[Exposure]) -> Losses:
    """The losses that keep within the limit in each of these, which have the same units."""
    first = exposures[0]
    sizes = {idx: max(each.output_mw[idx] / each.most_mw for each in exposures) for idx in first.output_mw}
    smallest = min(each.export_mw / each.most_mw for each in exposures)
    return Losses(sizes, first.machines, min(smallest, 1.0))


def loss_named(typed: str, grid: Grid) -> str:
    """The envelope's name for a loss whose units are typed in any order, by idx or as PSS/E names them."""
    pieces = _LOSS_NAME.fullmatch(typed)
    assert pieces is not None
    whole = []
    parts = []
    for text in map(str.strip, pieces["units"].split("+")):
        units = grid.unit_names.candidates(text.removeprefix(_PART_OF))
        if len(units) != 1:
            return typed
        if text.startswith(_PART_OF):
            parts.append(_PART_OF + units[0])
        else:
            whole.append(units[0])
    whole.sort(key=list(grid.unit_names).index)
    return (pieces["island"] or "") + _name([*whole, *parts]) + (pieces["size"] or "")


def _name(parts: Sequence[str]) -> str:
    name = "+".join(parts)
    if len(name) <= _NAME_LENGTH and all(char.isalnum() or char in "+_-." for char in name):
        return name
    return f"{len(parts)}-units-{hashlib.sha256('|'.join(parts).encode()).hexdigest()[:8]}"
