"""The paper's procedure: optimise each scenario alone, then take the mean, minimum and maximum of the settings."""

from dataclasses import dataclass

from ufls_andes.designs.limits import Limits
from ufls_andes.designs.paper.derived import KINDS, derive
from ufls_andes.designs.paper.ideal import Ideal, design_ideal
from ufls_andes.execution.workers import Workers
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.solve import Solve
from ufls_andes.model.study import Study


@dataclass(frozen=True)
class PaperSchemes:
    ideals: dict[str, Ideal]
    """By scenario."""
    derived: tuple[Scheme, ...]

    @property
    def schemes(self) -> dict[str, Scheme]:
        """`ideal-<scenario>`, `mean`, `min` and `max`. The limits that one breaks are in its notes."""
        return {scheme.name: scheme for scheme in (*(ideal.scheme for ideal in self.ideals.values()), *self.derived)}

    @property
    def solves(self) -> tuple[Solve, ...]:
        return tuple(ideal.solve for ideal in self.ideals.values())

    @property
    def obstacles(self) -> tuple[str, ...]:
        """The scenarios in which no settings keep the limits. Their closest settings stand as their ideal."""
        return tuple(ideal.obstacle for ideal in self.ideals.values() if ideal.obstacle)


def _design(task: tuple[Event, Limits, float, Ideal | None]) -> Ideal:
    return design_ideal(*task)


def paper_schemes(study: Study, workers: Workers, warm: PaperSchemes | None = None) -> PaperSchemes:
    """`warm` is the result for a similar operating point; each scenario starts from its ideal there."""
    limits = Limits.of(study, for_paper=True)
    starts = warm.ideals if warm else {}
    tasks = [(event, limits, study.simulation.horizon_s, starts.get(event.name)) for event in study.events]
    ideals = workers.map(_design, tasks, "Optimising each scenario")
    return PaperSchemes(
        {event.name: ideal for event, ideal in zip(study.events, ideals, strict=True)},
        tuple(derive(kind, [ideal.scheme for ideal in ideals], study.grid, limits) for kind in KINDS),
    )
