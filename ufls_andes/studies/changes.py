"""An existing programme put right with the fewest changes, and judged beside what it was."""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

from ufls_andes.designs.changes.choices import Choices
from ufls_andes.designs.changes.search import ChangeSearch
from ufls_andes.designs.limits import Limits
from ufls_andes.designs.loop import Design, design_without_regret
from ufls_andes.errors import InputError
from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.model.feeder import EXISTING
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.solve import Solve
from ufls_andes.model.study import Study
from ufls_andes.runs.table import Runs
from ufls_andes.studies.assessment import CONVENTIONAL, ROBUST, Assessment
from ufls_andes.studies.conditions import with_conditions
from ufls_andes.studies.evaluate import assess_and_screen, evaluate
from ufls_andes.studies.evidence import evidence
from ufls_andes.studies.existing import existing_scheme
from ufls_andes.studies.generate import with_scenarios
from ufls_andes.studies.listed import listed_at_base, predict_linear
from ufls_andes.studies.plan.draws import Draws, Stream, fresh_size
from ufls_andes.studies.plan.envelope import Plan, plan
from ufls_andes.studies.validate import notes_on


def revise(study: Study, workers: Workers, names: Sequence[str], confirm_all: bool) -> Assessment:
    """The revised programme is named `robust`. With `confirm_all`, ANDES confirms `conventional` too."""
    unused = [name for name in names if name not in (CONVENTIONAL, ROBUST)]
    if unused:
        raise InputError(f"schemes: fewest-changes does not use {', '.join(unused)}; ask for them without robust")
    existing = existing_scheme(study)
    study = with_scenarios(with_conditions(study, workers), workers)
    planned = plan(study)

    started_s = time.monotonic()
    search = search_from(existing, study, planned, workers)
    design = _design(search, existing, study, planned, workers)
    solve = Solve(ROBUST, len(search.leader.plan), float("nan"), search.timed_out, time.monotonic() - started_s)

    conventional = [study.programme.scheme(study.grid)] if CONVENTIONAL in names else []
    schemes = [existing, *conventional, design.scheme]
    compared = [EXISTING, CONVENTIONAL] if confirm_all else [EXISTING]
    runs = evidence(study, schemes, planned.contingencies, workers, [ROBUST], compared)
    return Assessment(
        study,
        {scheme.name: scheme for scheme in schemes},
        runs + design.fresh,
        recommended=ROBUST,
        baseline=EXISTING,
        predictions=predict_linear(list(product(schemes, listed_at_base(study))), study, workers),
        solves=(solve,),
        notes=(*planned.notes, *_earlier_regrets(search), *notes_on(design.scheme, study, runs)),
        gaps=planned.gaps,
        obstacles=tuple(f"No changes were found that keep the limits: {text}." for text in search.obstacles),
        revised=search.leader.feeders,
    )


def _earlier_regrets(search: ChangeSearch) -> Iterator[str]:
    """The last fresh draw may be clean, and these remain."""
    if search.regrets:
        worst = search.regrets.worst_first()[0]
        yield (
            f"No change was found that saves {len(search.regrets):,} of the runs of earlier draws, which the existing "
            f"programme passes. The worst is {worst}: {worst.reason}."
        )


def search_from(existing: Scheme, study: Study, planned: Plan, workers: Workers) -> ChangeSearch:
    """It must pass every run that the verdict rests on, but for the losses that break the grid apart."""
    at_base = [each for each in listed_at_base(study) if each.scenario not in study.screened]
    required = {contingency.key: contingency for contingency in (*at_base, *planned.contingencies)}
    runs = assess_and_screen(list(product([existing], required.values())), study, workers, "The existing programme")
    try_out = partial(assess, study=study, workers=workers, label="Trying changes", searching=True, in_rounds=True)
    return ChangeSearch(Choices(Limits.of(study)), runs.judged, try_out, ROBUST)


def _design(search: ChangeSearch, existing: Scheme, study: Study, planned: Plan, workers: Workers) -> Design:
    def shortfalls(scheme: Scheme) -> Runs:
        """The search has run the study's own contingencies, but not those that the verdict adds near the tightest."""
        runs = evaluate(study, [scheme], planned.contingencies, workers, judged=[ROBUST])
        return runs.judged.where(lambda run: run.contingency.kind == "searched" and not run.passed)

    draws = Draws(study, Stream.FRESH, unlisted=True)
    return design_without_regret(
        search,
        shortfalls,
        fresh_draw=lambda: draws.take(fresh_size(study)),
        baseline=existing,
        assess=partial(assess, study=study, workers=workers, label="Fresh draw", searching=True),
        most_rounds=study.design.rounds,
    )
