"""The robust scheme of a study: its design, its evidence, and whether it has earned the recommendation."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ufls_andes.designs.breaches import breaches
from ufls_andes.designs.limits import Limits
from ufls_andes.designs.loop import Design, design_without_regret
from ufls_andes.designs.robust.search import RobustSearch, Samples
from ufls_andes.designs.sampling import evenly_spaced
from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.model.condition import Recipe
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.solve import Solve
from ufls_andes.model.study import Study
from ufls_andes.runs.table import Runs
from ufls_andes.studies import robust_remarks
from ufls_andes.studies.assessment import CONVENTIONAL, ROBUST, Assessment
from ufls_andes.studies.conditions import with_conditions
from ufls_andes.studies.evaluate import evaluate
from ufls_andes.studies.evidence import evidence
from ufls_andes.studies.listed import listed_at_base
from ufls_andes.studies.plan.draws import Draws, Stream, fresh_size
from ufls_andes.studies.plan.envelope import Plan, plan

# What each step of the search simulates, as shares of a fresh draw; but never fewer runs than the least.
_TYPICAL_SHARE = 0.05
_REQUIRED_SHARE = 0.02
_HARSH_SHARE = 0.25
_FEWEST_RUNS = 16
# The harsh runs come from a pool of so many fresh draws. So do the typical ones, which are picked by size: that makes
# their mean far steadier.
_DRAWS_IN_POOL = 16
# Each condition must be set up, so a search over a long series keeps to so many of its hours.
_MOST_CONDITIONS = 170


def design_robust(
    study: Study,
    planned: Plan,
    workers: Workers,
    compare: bool = False,
    confirm_all: bool = False,
    start: Scheme | None = None,
) -> Assessment:
    """`compare` judges the conventional programme beside it. `start` is a design for a neighbouring operating point."""
    began_s = time.perf_counter()
    contingencies = [*planned.contingencies, *_at_the_ends_of_beta_band(study, workers)]
    design, search = find_scheme(study, contingencies, workers, start)
    conventional = study.programme.scheme(study.grid)

    unconfirmed = evaluate(study, [design.scheme], contingencies, workers, [ROBUST]) + design.fresh
    unconfirmed += evaluate(study, [conventional], unconfirmed.on_given_data.contingencies, workers, [])
    objection = _objection(unconfirmed, search.limits)
    recommended = CONVENTIONAL if objection and _can_stand_in(conventional, unconfirmed, search.limits) else ROBUST

    schemes = [design.scheme, conventional] if compare or recommended == CONVENTIONAL else [design.scheme]
    compared = [each.name for each in schemes if each.name != recommended and (confirm_all or each.name == ROBUST)]
    runs = evidence(study, schemes, contingencies, workers, [recommended], compared) + design.fresh

    notes = list(robust_remarks.notes(runs, search, objection, recommended, advise=start is None))
    obstacles = list(robust_remarks.obstacles(runs.of(ROBUST), search.limits))
    objective = _mean_objective(unconfirmed.of(ROBUST), search.limits)
    return Assessment(
        study,
        {scheme.name: scheme for scheme in schemes},
        runs,
        recommended,
        baseline=CONVENTIONAL,
        solves=(Solve(ROBUST, objective, math.nan, search.timed_out, time.perf_counter() - began_s),),
        notes=tuple(notes),
        obstacles=tuple(obstacles if recommended == ROBUST else ()),
    )


def find_scheme(
    study: Study, contingencies: Sequence[Contingency], workers: Workers, start: Scheme | None = None
) -> tuple[Design, RobustSearch]:
    """On the compiled simulator alone."""
    baseline = study.programme.scheme(study.grid)
    at_base = [each for each in listed_at_base(study) if study.recipes and each.scenario not in study.screened]
    search_runs = partial(assess, study=study, workers=workers, label="Designing", searching=True, in_rounds=True)
    search = RobustSearch(Limits.of(study), baseline, search_runs, _samples(study, [*contingencies, *at_base]), start)

    def shortfalls(scheme: Scheme) -> Runs:
        runs = evaluate(study, [scheme], contingencies, workers, [ROBUST])
        runs += evaluate(study, [scheme], at_base, workers, [])
        return runs.judged.where(search.falls_short)

    fresh_draw = partial(Draws(study, Stream.FRESH, unlisted=True).take, fresh_size(study))
    fresh_runs = partial(search_runs, label="Fresh draw")
    return design_without_regret(search, shortfalls, fresh_draw, baseline, fresh_runs, study.design.rounds), search


def _samples(study: Study, required: Sequence[Contingency]) -> Samples:
    typical_size, required_size, harsh_size = (
        max(round(share * fresh_size(study)), _FEWEST_RUNS) for share in (_TYPICAL_SHARE, _REQUIRED_SHARE, _HARSH_SHARE)
    )

    def by_size(contingencies: Sequence[Contingency]) -> list[Contingency]:
        return sorted(contingencies, key=lambda each: (each.island, each.balance.imbalance))

    pool = Draws(study, Stream.DESIGN, unlisted=True).take(fresh_size(study), _MOST_CONDITIONS, _DRAWS_IN_POOL)
    in_play = {contingency.condition.name for contingency in pool}
    required = [each for each in required if each.condition.name in in_play] or required
    return Samples(
        typical=evenly_spaced(by_size(pool), typical_size),
        required=[
            *evenly_spaced(by_size([each for each in required if each.kind != "limit"]), required_size // 2),
            *evenly_spaced(by_size([each for each in required if each.kind == "limit"]), required_size // 2),
        ],
        pool=pool,
        harsh_size=harsh_size,
    )


def _at_the_ends_of_beta_band(study: Study, workers: Workers) -> list[Contingency]:
    """A study with no conditions of its own also has its scenarios with all the DER at each end of the band."""
    band = study.design.beta_band
    if study.has_envelope or not band or not study.grid.der_mw.any():
        return []
    ends = tuple(Recipe(f"{100 * scale:g} % of the DER", 0.0, der_scale=scale) for scale in (1 - band, 1 + band))
    return plan(with_conditions(replace(study, recipes=ends), workers)).contingencies


def _objection(runs: Runs, limits: Limits) -> str:
    """Why the design has not earned the conventional programme's place; empty if it has."""
    if regrets := runs.regrets(ROBUST, CONVENTIONAL).where(lambda run: not run.screened):
        worst = regrets.worst_first()[0]
        lost = f"it loses {len(regrets):,} of the runs that the conventional programme passes"
        return f"{lost}, such as {worst}: {worst.reason}"
    own, usual = runs.of(ROBUST).judged, runs.of(CONVENTIONAL).judged
    if own.count("pass") <= usual.count("pass") and _mean_objective(own, limits) > _mean_objective(usual, limits):
        return "it passes no more runs than the conventional programme, and does worse by the study's objective"
    return ""


def _can_stand_in(conventional: Scheme, runs: Runs, limits: Limits) -> bool:
    """Not if it breaks a limit that the study states, or fails the standard in more runs than the design does."""
    if limits.feeders or any(breach.stated for breach in breaches(conventional, limits)):
        return False
    usual = runs.of(CONVENTIONAL).judged
    if any(robust_remarks.own_limits_missed(usual, limits)):
        return False
    return usual.count("pass") >= runs.of(ROBUST).judged.count("pass")


def _mean_objective(runs: Runs, limits: Limits) -> float:
    """Over the runs as given that ran to their end, with each MW shed at the mean cost of its stage."""
    total = total_weight = 0.0
    finished = runs.judged.where(lambda run: run.result.metrics and run.contingency.weight)
    costs = _stage_costs(finished[0].scheme, limits) if finished else {}
    for run in finished:
        assert run.result.metrics is not None
        armed_mw, cost = (sum(costs[stage][column] for stage in run.result.stages) for column in (0, 1))
        cost_share = run.result.metrics.tls_percent / 100 * (cost / armed_mw if armed_mw else 1.0)
        total += run.contingency.weight * limits.objective(run.result.metrics, cost_share)
        total_weight += run.contingency.weight
    return total / total_weight if total_weight else math.inf


def _stage_costs(scheme: Scheme, limits: Limits) -> dict[str, tuple[float, float]]:
    """Each stage's MW, and their cost."""
    costs: dict[str, tuple[float, float]] = {}
    for relay, mw in zip(scheme.relays, scheme.gross_mw(limits.grid).tolist(), strict=True):
        armed_mw, cost = costs.get(relay.stage, (0.0, 0.0))
        costs[relay.stage] = armed_mw + mw, cost + mw * limits.cost[limits.grid.load_index[relay.load]]
    return costs
