"""What a planner looks at in each condition before any run: its totals, and what is doubtful in it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Self

from ufls_andes.case.dispatch import ceilings_mw
from ufls_andes.model.condition import Condition
from ufls_andes.model.grid import Finding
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
        grid, most_mw = condition.grid, ceilings_mw(condition.grid.case)
        slacks = [machine for machine in grid.machines if machine.slack]
        return cls(
            condition.name,
            condition.weight,
            float(grid.gross_mw.sum()),
            float(grid.der_mw.sum()),
            len(grid.machines),
            sum(machine.p_mw for machine in grid.machines),
            sum(plant.p_mw for plant in grid.plants),
            "|".join(machine.idx for machine in slacks),
            sum(machine.p_mw for machine in slacks),
            sum(machine.inertia_s for machine in grid.machines) / 2 * grid.case.base_mva,
            sum(max(most_mw[m.idx] - m.p_mw, 0.0) for m in grid.machines if m.idx in most_mw and m.gain_pu),
        )


def points_frame(study: Study) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame([asdict(OperatingPoint.of(condition)) for condition in study.conditions])


def condition_findings(study: Study, most: int | None = None) -> list[Finding]:
    """What the conditions have and [grid] has not. Beyond `most` conditions with one kind of finding, only the
    first is told in full."""
    kinds: dict[tuple[str, str], list[tuple[str, Finding]]] = defaultdict(list)
    for condition in study.solved:
        for finding in _own_findings(condition, study):
            kinds[finding.level, finding.code].append((condition.name, finding))
    found = []
    for own in kinds.values():
        names = list(dict.fromkeys(name for name, _ in own))
        told = names if most is None or len(names) <= most else names[:1]
        found += [replace(f, message=f"In '{name}': {f.message}") for name, f in own if name in told]
        if rest := names[len(told) :]:
            found.append(Finding(own[0][1].level, own[0][1].code, f"The like holds in {some(rest)}."))
    return found


def _own_findings(condition: Condition, study: Study) -> Iterator[Finding]:
    for finding in condition.grid.findings:
        alike = [known for known in study.grid.findings if known.code == finding.code]
        # A doubt about some machines is not a new one where fewer of them run.
        told = any(k.message == finding.message or set() < set(finding.machines) <= set(k.machines) for k in alike)
        # [grid] need not be a condition, so its own dispatch and voltages say nothing of them.
        if not told or finding.code in ("dispatch", "voltage"):
            yield finding
