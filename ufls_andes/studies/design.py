"""Design the schemes of a study, and compare them."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product

from ufls_andes.designs.paper.derived import KINDS
from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.execution.assess import Pair
from ufls_andes.execution.workers import Workers
from ufls_andes.model.study import Study
from ufls_andes.runs.table import Runs
from ufls_andes.studies.assessment import CONVENTIONAL, IDEAL, ROBUST, Assessment
from ufls_andes.studies.changes import revise
from ufls_andes.studies.conditions import with_conditions
from ufls_andes.studies.evidence import evidence
from ufls_andes.studies.generate import with_scenarios
from ufls_andes.studies.listed import listed_at_base, predict_ac_linear, predict_linear, run_listed
from ufls_andes.studies.paper import paper_schemes
from ufls_andes.studies.plan.envelope import Plan, plan
from ufls_andes.studies.robust import design_robust
from ufls_andes.studies.validate import notes_on

SCHEMES = (CONVENTIONAL, IDEAL, *KINDS, ROBUST)


def chosen(schemes: str | Iterable[str] | None) -> list[str]:
    if schemes is None:
        return list(SCHEMES)
    names = [name.strip().lower() for name in (schemes.split(",") if isinstance(schemes, str) else schemes)]
    raise_all(f"schemes: {unknown('scheme', name, SCHEMES)}" for name in names if name and name not in SCHEMES)
    if not any(names):
        raise InputError(f"schemes: name at least one of {', '.join(SCHEMES)}")
    return [name for name in SCHEMES if name in names]


def design(study: Study, workers: Workers, schemes: str | Iterable[str] | None = None) -> Assessment:
    """Settings and predictions. ANDES confirms only `robust` and what it is compared with."""
    return _study(study, workers, chosen(schemes), confirm_all=False)


def run(study: Study, workers: Workers, schemes: str | Iterable[str] | None = None) -> Assessment:
    """Settings and predictions, and every scheme in ANDES."""
    return _study(study, workers, chosen(schemes), confirm_all=True)


def _study(study: Study, workers: Workers, names: list[str], confirm_all: bool) -> Assessment:
    if study.design.objective == "fewest-changes" and ROBUST in names:
        return revise(study, workers, names if len(names) < len(SCHEMES) else [CONVENTIONAL, ROBUST], confirm_all)
    if study.envelope is not None and not study.scenarios:
        names = _without_the_papers(names)
    study = with_scenarios(with_conditions(study, workers), workers)
    planned = plan(study) if study.has_envelope or ROBUST in names else Plan([])

    results = Assessment(study, {}, Runs(), "mean" if "mean" in names else None)
    if ROBUST in names:
        results = design_robust(study, planned, workers, compare=CONVENTIONAL in names, confirm_all=confirm_all)
    results = _with_the_others(results, names, planned if study.has_envelope else Plan([]), workers, confirm_all)
    results = replace(results, predictions=_predictions(results, workers), gaps=planned.gaps)

    on_the_scheme = notes_on(results.scheme, study, results.runs) if results.recommended else ()
    return replace(results, notes=(*planned.notes, *results.notes, *on_the_scheme))


def _with_the_others(
    results: Assessment, names: list[str], planned: Plan, workers: Workers, confirm_all: bool
) -> Assessment:
    """Add the schemes that the design of `robust` has not already judged."""
    study = results.study
    made = {CONVENTIONAL: study.programme.scheme(study.grid)}
    if {IDEAL, *KINDS} & set(names):
        paper = paper_schemes(study, workers)
        made |= paper.schemes
        results = replace(results, solves=(*paper.solves, *results.solves))
        # The paper's model has no say in the verdict on a scheme that ANDES has judged.
        if ROBUST in names:
            results = replace(results, notes=(*paper.obstacles, *results.notes))
        else:
            results = replace(results, obstacles=paper.obstacles)

    made |= results.schemes
    schemes = {key: scheme for key, scheme in made.items() if key.partition("-")[0] in names or key in results.schemes}
    results = replace(results, schemes=schemes)

    waiting = [schemes[name] for name in names if name in schemes and name not in results.runs.on_given_data.schemes]
    confirmed = [scheme.name for scheme in waiting if confirm_all]
    judged = [name for name in confirmed if name == results.recommended]
    compared = [name for name in confirmed if name not in judged]
    runs = evidence(study, waiting, planned.contingencies, workers, judged, compared)
    if confirm_all:
        runs += run_listed(_ideal_pairs(results), study, workers)
    return replace(results, runs=results.runs + runs)


def _ideal_pairs(results: Assessment) -> list[Pair]:
    """Each listed scenario with the settings that were made for it alone."""
    return [
        (replace(results.schemes[key], name=IDEAL), contingency)
        for contingency in listed_at_base(results.study)
        if (key := f"{IDEAL}-{contingency.scenario.name}") in results.schemes
    ]


def _predictions(results: Assessment, workers: Workers) -> Runs:
    study = results.study
    listed = listed_at_base(study)
    for_all = [scheme for name, scheme in results.schemes.items() if name in SCHEMES]
    predictions = predict_linear([*product(for_all, listed), *_ideal_pairs(results)], study, workers)
    if ROBUST in results.schemes and study.uses_andes:
        judged = [contingency for contingency in listed if contingency.scenario not in study.screened]
        predictions += predict_ac_linear(results.schemes[ROBUST], judged, study, workers)
    return predictions


def _without_the_papers(names: list[str]) -> list[str]:
    """The paper's schemes are made from one solve for each listed scenario."""
    kept = [name for name in names if name in (CONVENTIONAL, ROBUST)]
    if kept != names and len(names) < len(SCHEMES):
        wanted = ", ".join(name for name in names if name not in kept)
        raise InputError(f"schemes: {wanted} can be made only for listed scenarios; add [[scenario]] tables")
    return kept
