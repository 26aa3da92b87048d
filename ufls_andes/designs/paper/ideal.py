"""The best settings for one scenario on the paper's model: its "Ideal" scheme."""

import time
from dataclasses import dataclass

import numpy as np

from ufls_andes.designs.limits import Limits
from ufls_andes.designs.paper.bound import lower_bound
from ufls_andes.designs.paper.derived import scheme_from, table_of
from ufls_andes.designs.paper.problem import Problem, Replay
from ufls_andes.designs.paper.search import IdealSearch
from ufls_andes.linear.network import paper_predictor
from ufls_andes.model.grid import Array
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.solve import Solve

# A warm start is kept if its gap is small, or hardly above that of the design which it came from and not wide.
_ENOUGH_GAP, _WARM_GAP, _WIDE_GAP = 0.025, 0.01, 0.1


@dataclass(frozen=True, eq=False)
class Ideal:
    scheme: Scheme
    solve: Solve
    obstacle: str = ""
    """The limit that no settings were found to keep. The scheme is then the closest."""


def design_ideal(event: Event, limits: Limits, horizon_s: float, warm: Ideal | None = None) -> Ideal:
    """`warm` is the same scenario's result at a similar operating point."""
    began_s = time.process_time()
    problem = Problem(paper_predictor(event, horizon_s), limits)
    if limits.options.formulation == "printed":
        from ufls_andes.designs.paper.printed import solve_printed

        printed = solve_printed(event, problem)
        best, timed_out = printed.candidate, printed.timed_out
        bound = lower_bound(problem, best, limits.options.time_limit_s)
    else:
        best, bound, timed_out = _fast(event, problem, warm)
    name = f"ideal-{event.name}"
    scheme = scheme_from(name, event.grid, limits, best.thresholds_hz, problem.fractions(best.shares))
    obstacle = _obstacle(event.name, problem, best, not np.isfinite(bound), timed_out)
    # The bound is on settings that keep the limits, so it says nothing about the closest that do not.
    solve = Solve(name, best.objective, 0.0 if obstacle else bound, timed_out, time.process_time() - began_s)
    return Ideal(Scheme(name, scheme.relays, (obstacle,) if obstacle else ()), solve, obstacle)


def _fast(event: Event, problem: Problem, warm: Ideal | None) -> tuple[Replay, float, bool]:
    """The best candidate, a lower bound, and whether time ran out."""
    search = IdealSearch(problem)
    if warm is None:
        search.explore()
        bound = lower_bound(problem, search.best, search.time_left_s)
        search.choose()
    else:
        search.polish(search.replay(*_carried(warm.scheme, event, problem)))
        bound = lower_bound(problem, search.best, search.time_left_s)
        enough = bound / (1 - min(max(warm.solve.gap + _WARM_GAP, _ENOUGH_GAP), _WIDE_GAP))
        for step in (search.explore, search.choose):
            if search.best.violation_hz or search.best.objective > enough:
                step()
    return search.best, bound, not search.time_left_s


def _carried(scheme: Scheme, event: Event, problem: Problem) -> tuple[Array, Array]:
    """The thresholds and shares of another operating point's ideal scheme, cut to this one's limits."""
    limits = problem.limits
    thresholds_hz, fractions = table_of(scheme, event.grid, limits.stages)
    # Idle stages go as high as the spacing lets them.
    for s in np.flatnonzero(np.isnan(thresholds_hz)):
        above_hz = thresholds_hz[s - 1] - limits.spacing_hz[0] if s else np.inf
        thresholds_hz[s] = min(limits.high_hz[s], above_hz)
    shares, layout = np.zeros((problem.places, limits.stages)), problem.predictor.layout
    np.add.at(shares, problem.place, (fractions * layout.gross_mw[:, None])[problem.loads] / layout.demand_mw)
    return thresholds_hz.round(6), shares / np.maximum(shares.sum(axis=0) / limits.options.stage_share, 1)


def _obstacle(name: str, problem: Problem, candidate: Replay, proven: bool, timed_out: bool) -> str:
    if candidate.violation_hz < 1e-6:
        return ""
    limit, miss_hz = max(problem.misses_hz(candidate.effect_hz).items(), key=lambda item: item[1].max())
    claim = "no settings can keep" if proven else "no settings were found that keep"
    return (
        f"scenario '{name}': {claim} the limits in the linear model{' within design.time_limit_s' * timed_out}; "
        f"the closest miss the {limit} by {miss_hz.max():.3f} Hz. The stages may shed {problem.limits.stages} × "
        f"{problem.limits.options.stage_share:.1%} of the demand, from loads that make up {problem.capacity.sum():.0%}"
    )
