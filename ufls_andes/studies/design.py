"""Design the schemes of a study, and compare them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import get_args

from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.execution.workers import Workers
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.studies.assessment import Assessment, Model
from ufls_andes.studies.changes import revise
from ufls_andes.studies.envelope.conditions import with_conditions
from ufls_andes.studies.envelope.judge import judge_envelope
from ufls_andes.studies.generate import with_scenarios
from ufls_andes.studies.paper import paper_schemes
from ufls_andes.studies.prepare import limits_of
from ufls_andes.studies.robust.confirm import predictions
from ufls_andes.studies.robust.design import design_robust
from ufls_andes.studies.validate import Pairing, all_events, andes_runs, linear_runs, notes_on

SCHEMES = ("conventional", "ideal", "mean", "min", "max", "robust")


def chosen(schemes: str | Iterable[str] | None) -> list[str]:
    if schemes is None:
        return list(SCHEMES)
    names = [name.strip().lower() for name in (schemes.split(",") if isinstance(schemes, str) else schemes)]
    raise_all(f"schemes: {unknown('scheme', name, SCHEMES)}" for name in names if name and name not in SCHEMES)
    if not any(names):
        raise InputError(f"schemes: name at least one of {', '.join(SCHEMES)}")
    return [name for name in SCHEMES if name in names]


def design(study: Study, workers: Workers, schemes: str | Iterable[str] | None = None) -> Assessment:
    """Settings and predictions. ANDES runs only what the design of `robust` needs."""
    return _study(study, workers, chosen(schemes), simulate=False)


def run(study: Study, workers: Workers, schemes: str | Iterable[str] | None = None) -> Assessment:
    """Settings and predictions, and every scheme in ANDES."""
    return _study(study, workers, chosen(schemes), simulate=True)


def _study(study: Study, workers: Workers, names: list[str], simulate: bool) -> Assessment:
    limits = limits_of(study)
    if study.design.objective == "fewest-changes" and "robust" in names:
        return revise(study, workers, names if len(names) < len(SCHEMES) else ["conventional", "robust"], simulate)
    if study.envelope is not None and not study.scenarios:
        names = _without_scenarios(names)
    from_paper = bool({"ideal", "mean", "min", "max"} & set(names))
    recommended = next((name for name in ("robust", "mean") if name in names), None)
    study = with_scenarios(with_conditions(study, workers), workers)
    made: dict[str, Scheme] = {"conventional": study.programme.scheme(study.grid)}
    found = Assessment(study, {}, (), recommended)
    if "robust" in names:
        found = design_robust(study, workers, compare="conventional" in names).results
        study, made["robust"] = found.study, found.scheme
    runs, solves, notes, obstacles = list(found.runs), found.solves, found.notes, found.obstacles
    if "robust" in names:
        runs += predictions(study, found.scheme, workers)
    if from_paper:
        paper = paper_schemes(study, workers)
        made, solves = made | paper.schemes, (*paper.solves, *solves)
        # The paper's model has no say in the verdict on a scheme that ANDES has judged.
        notes, obstacles = ((*paper.obstacles, *notes), obstacles) if "robust" in names else (notes, paper.obstacles)

    pairings: list[Pairing] = [
        (name, made[key], event)
        for name in names
        for event in all_events(study)
        if (key := f"ideal-{event.name}" if name == "ideal" else name) in made
    ]
    runs += linear_runs(study, limits, pairings, workers)
    if simulate:
        done = {(run.scheme, run.scenario) for run in runs if run.model == "andes"}
        runs += andes_runs(study, limits, [t for t in pairings if (t[0], t[2].name) not in done], workers)
    order = {(name, event.name): i for i, (name, _, event) in enumerate(pairings)}
    runs.sort(key=lambda run: (order[run.scheme, run.scenario], get_args(Model).index(run.model)))
    schemes = {scheme.name: scheme for _, scheme, _ in pairings} or {name: made[name] for name in names}
    envelope = found.envelope
    if (
        study.has_envelope
        and not envelope
        and (swept := {n: made[n] for n in (recommended, "conventional") if n in names})
    ):
        envelope = judge_envelope(study, swept, workers, list(swept)[:1] if simulate else [])
    notes = (*notes, *(notes_on(made[recommended], study) if recommended else ()))
    return replace(
        found, schemes=schemes, runs=tuple(runs), solves=solves, notes=notes, obstacles=obstacles, envelope=envelope
    )


def _without_scenarios(names: list[str]) -> list[str]:
    """The paper's schemes are made from one solve for each listed scenario."""
    kept = [name for name in names if name in ("conventional", "robust")]
    if kept != names and len(names) < len(SCHEMES):
        wanted = ", ".join(name for name in names if name not in kept)
        raise InputError(f"schemes: {wanted} can be made only for listed scenarios; add [[scenario]] tables")
    return kept
