"""What a planner looks at in each condition before any run: its totals, and what is doubtful in it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Self

from ufls_andes.case.governors import ceilings_mw
from ufls_andes.model.condition import Condition, Recipe
from ufls_andes.model.grid import Finding, Grid, Level, Machine
from ufls_andes.model.island import Island
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.names import some

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class OperatingPoint:
    condition: str
    weight: float
    demand_mw: float
    der_mw: float
    machines: int
    machines_mw: float
    plants_mw: float
    slack: str
    slack_mw: float
    inertia_mws: float
    """The machines' stored energy."""
    headroom_mw: float
    """Up to the governors' limits."""

    @classmethod
    def of(cls, condition: Condition) -> Self:
        grid = condition.grid
        ceiling_mw = ceilings_mw(grid.case)
        governed = [machine for machine in grid.machines if machine.idx in ceiling_mw and machine.gain_pu]
        slacks = [machine for machine in grid.machines if machine.slack]
        return cls(
            condition=condition.name,
            weight=condition.weight,
            demand_mw=float(grid.gross_mw.sum()),
            der_mw=float(grid.der_mw.sum()),
            machines=len(grid.machines),
            machines_mw=sum(machine.p_mw for machine in grid.machines),
            plants_mw=sum(plant.p_mw for plant in grid.plants),
            slack="|".join(machine.idx for machine in slacks),
            slack_mw=sum(machine.p_mw for machine in slacks),
            inertia_mws=_stored_mws(grid.machines, grid),
            headroom_mw=sum(max(ceiling_mw[machine.idx] - machine.p_mw, 0.0) for machine in governed),
        )


@dataclass(frozen=True)
class IslandPoint:
    """One island in one condition, just as its ties have opened."""

    condition: str
    island: str
    ties: tuple[str, ...]
    """As a planner names them."""
    load_mw: float
    """Net of DER."""
    generation_mw: float
    inertia_mws: float
    armed_mw: float
    """Net of DER."""

    @classmethod
    def of(cls, condition: Condition, island: Island, scheme: Scheme) -> Self:
        grid = condition.grid
        event = island.separation(grid)
        is_inside = event.has_load[scheme.load_numbers(grid)]
        return cls(
            condition=condition.name,
            island=island.name,
            ties=tuple(f"{grid.branch_names[idx]} ({idx})".removeprefix("branch ") for idx in island.ties),
            load_mw=event.net_mw,
            generation_mw=event.generation_mw,
            inertia_mws=_stored_mws((grid.machines[number] for number in event.survivors), grid),
            armed_mw=float((scheme.gross_mw(grid) - scheme.der_mw(grid))[is_inside].sum()),
        )

    @property
    def imbalance(self) -> float:
        """PRC-006's. It is negative where the island exports."""
        return self.share_of_load(self.load_mw - self.generation_mw)

    def share_of_load(self, mw: float) -> float:
        return mw / self.load_mw if self.load_mw > 0 else float("nan")


def _stored_mws(machines: Iterable[Machine], grid: Grid) -> float:
    return sum(machine.inertia_s for machine in machines) / 2 * grid.case.base_mva


def is_plain(recipe: Recipe) -> bool:
    """Whether the condition is [grid] itself."""
    return not (recipe.keys or recipe.moves_dispatch)


def points_frame(study: Study) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame([asdict(OperatingPoint.of(condition)) for condition in study.conditions])


def condition_findings(study: Study, most: int | None = None) -> list[Finding]:
    """What the conditions have and [grid] has not. Beyond `most` conditions with one kind of finding, only the
    first is told in full."""
    by_kind: dict[tuple[Level, str], dict[str, list[Finding]]] = defaultdict(lambda: defaultdict(list))
    for condition in study.solved:
        for finding in _new_findings(condition, study):
            by_kind[finding.level, finding.code][condition.name].append(finding)

    findings = []
    for (level, code), by_condition in by_kind.items():
        names = list(by_condition)
        in_full = len(names) if most is None or len(names) <= most else 1
        for name in names[:in_full]:
            findings += [replace(each, message=f"In '{name}': {each.message}") for each in by_condition[name]]
        if names[in_full:]:
            findings.append(Finding(level, code, f"The like holds in {some(names[in_full:])}."))
    return findings


def _new_findings(condition: Condition, study: Study) -> Iterator[Finding]:
    for finding in condition.grid.findings:
        is_known = any(_covers(known, finding) for known in study.grid.findings)
        # [grid] need not be a condition, so its own dispatch and voltages say nothing of them.
        if not is_known or finding.code in ("dispatch", "voltage"):
            yield finding


def _covers(known: Finding, finding: Finding) -> bool:
    """A doubt about some machines is not a new one where fewer of them run."""
    about_the_same_machines = bool(finding.machines) and set(finding.machines) <= set(known.machines)
    return known.code == finding.code and (known.message == finding.message or about_the_same_machines)
