"""The paper's procedure: optimise each scenario alone, then take the mean, minimum and maximum of the settings."""

from dataclasses import dataclass

from ufls_andes.linear.network import paper_predictor
from ufls_andes.optimize.derived import KINDS, derive
from ufls_andes.optimize.ideal import Ideal, design_ideal
from ufls_andes.optimize.limits import Limits
from ufls_andes.results import Solve
from ufls_andes.scenario import Event
from ufls_andes.scheme import Scheme
from ufls_andes.study import Study
from ufls_andes.workflow.workers import Workers


@dataclass(frozen=True)
class PaperSchemes:
    schemes: dict[str, Scheme]
    """`ideal-<scenario>`, `mean`, `min` and `max`. The limits that one breaks are in its notes."""
    solves: tuple[Solve, ...]
    obstacles: tuple[str, ...]
    """The scenarios in which no settings keep the limits. Their closest settings stand as their ideal."""


def _design(task: tuple[Event, Limits, float, Scheme | None]) -> Ideal:
    event, limits, horizon_s, warm = task
    return design_ideal(event.name, event.grid, paper_predictor(event, horizon_s), limits, warm)


def paper_schemes(study: Study, workers: Workers, warm: PaperSchemes | None = None) -> PaperSchemes:
    """`warm` is the result for a similar operating point; each scenario starts from its ideal there."""
    limits = Limits.of(study.grid, study.design, study.standard, study.programme)
    starts = warm.schemes if warm else {}
    tasks = [
        (event, limits, study.simulation.horizon_s, starts.get(f"ideal-{event.name}"))
        for event in study.events
        if event.scenario not in study.screened
    ]
    ideals: list[Ideal] = workers.map(_design, tasks, "Optimising each scenario")
    schemes = [ideal.scheme for ideal in ideals]
    schemes += [derive(kind, [ideal.scheme for ideal in ideals], study.grid, limits) for kind in KINDS]
    return PaperSchemes(
        {scheme.name: scheme for scheme in schemes},
        tuple(Solve(i.scheme.name, i.objective, i.bound, i.timed_out, i.seconds) for i in ideals),
        tuple(ideal.obstacle for ideal in ideals if ideal.obstacle),
    )
