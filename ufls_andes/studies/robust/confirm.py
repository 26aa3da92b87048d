"""The evidence for a finished scheme. `run`, `design` and `day-ahead` all judge by it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ufls_andes.errors import InputError
from ufls_andes.execution.workers import Workers
from ufls_andes.model.condition import BASE, Recipe
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.model.variant import AS_GIVEN
from ufls_andes.standards.verdict import Status
from ufls_andes.studies.assessment import Assessment, Check, Run, Subject
from ufls_andes.studies.envelope.conditions import with_conditions
from ufls_andes.studies.envelope.judge import judge_envelope
from ufls_andes.studies.envelope.plan import PlannedRun, plan_runs
from ufls_andes.studies.prepare import job_of, limits_of, run_of
from ufls_andes.studies.robust import runs
from ufls_andes.studies.validate import andes_runs

_UNSEEN_CONDITIONS, _UNSEEN_LOAD, _UNSEEN_DER = 2, 0.96, 1.04


def confirm(study: Study, scheme: Scheme, workers: Workers, compare: bool = False) -> Assessment:
    """The listed scenarios in ANDES, and the envelope. Without one, those scenarios under the relays' errors."""
    name, checks, envelope = scheme.name, [], None
    listed = andes_runs(study, limits_of(study), [(name, scheme, event) for event in study.events], workers)
    if study.has_envelope:
        others = {"conventional": study.programme.scheme(study.grid)} if compare else {}
        envelope = judge_envelope(study, {name: scheme} | others, workers, [name])
    elif varied := [r for r in runs.required(study, workers) if (r.variant, r.condition.name) != (AS_GIVEN, BASE)]:
        options = study.envelope_options
        errors: dict[Subject, float] = {"tolerance": options.tolerance_hz, "failures": options.failing_share}
        parts = {
            f"thresholds {options.tolerance_hz:g} Hz high and low": options.tolerance_hz,
            f"ROCOF settings {options.rocof_tolerance_hz_per_s:g} Hz/s high and low": options.rocof_tolerance_hz_per_s,
            f"the largest {100 * options.failing_share:g} % of the relays failing": options.failing_share,
            f"DER off by {100 * options.beta_band:g} %": options.beta_band * study.grid.der_mw.any(),
        }
        check = check_of(
            f"With {', '.join(text for text, given in parts.items() if given)}", study, scheme, varied, workers
        )
        checks.append(replace(check, covers=tuple(subject for subject, given in errors.items() if given)))
    return Assessment(study, {name: scheme}, tuple(listed), name, checks=tuple(checks), envelope=envelope)


def check_of(name: str, study: Study, scheme: Scheme, planned: Sequence[PlannedRun], workers: Workers) -> Check:
    """These runs alone, judged as an envelope's are."""
    exact = [replace(run, kind="all") if run.kind == "drawn" else run for run in planned]
    outcome = judge_envelope(study, {scheme.name: scheme}, workers, [scheme.name], runs=exact).outcomes[scheme.name]
    detail = [f"{run}: {run.result.verdict.reason}" for run in outcome.judged[:1] if run.status != "pass"]
    detail += [f"ANDES repeated {len(outcome.replays)}"]
    detail += [f"{len(outcome.screened)} more break the grid whatever is shed"] * bool(outcome.screened)
    status = outcome.status if outcome.judged else "pass"
    return Check(
        name, "compiled", outcome.count("pass"), len(outcome.judged), status or "inconclusive", "; ".join(detail)
    )


def unseen_conditions(study: Study, scheme: Scheme, workers: Workers) -> Iterator[Check]:
    """New losses at operating points beside the study's own. The verdict does not rest on them."""
    chosen = {condition.name for condition in runs.some_conditions(study.conditions, _UNSEEN_CONDITIONS)}
    recipes = tuple(
        replace(r, name=f"near {r.name}", load_scale=_UNSEEN_LOAD * r.load_scale, der_scale=_UNSEEN_DER * r.der_scale)
        for r in study.recipes or [Recipe(BASE)]
        if r.name in chosen
    )
    name = (
        f"Losses that the design never saw, with {1 - _UNSEEN_LOAD:.0%} less demand and {_UNSEEN_DER - 1:.0%} more DER"
    )
    try:
        moved = with_conditions(replace(study, recipes=recipes, solved=()), workers)
    except InputError as error:
        yield Check(name, "compiled", 0, 0, "inconclusive", str(error).splitlines()[0], binding=False)
        return
    options = runs.unlisted(study, max(runs.affordable(study) // (4 * len(recipes)), 4), 2)
    if not (planned := plan_runs(moved, options, listed=False)):
        return
    schemes = {"own": scheme, "conventional": study.programme.scheme(study.grid)}
    own, usual = judge_envelope(moved, schemes, workers, (), options, planned).outcomes.values()
    pairs = zip(own.runs, usual.runs, strict=True)
    tried = [run for run, other in pairs if "pass" in (run.status, other.status)]
    missed = [f"{run}: {run.result.verdict.reason}" for run in tried if run.status != "pass"]
    detail = missed[:1] + [f"{len(planned) - len(tried)} more fail under both schemes"] * (len(tried) < len(planned))
    if own.tls_percent is not None and usual.tls_percent is not None:
        detail.append(f"it sheds {own.tls_percent:.1f} %, and the conventional scheme {usual.tls_percent:.1f} %")
    status: Status = "fail" if missed else "pass"
    yield Check(name, "compiled", len(tried) - len(missed), len(tried), status, "; ".join(detail), binding=False)


def predictions(study: Study, scheme: Scheme, workers: Workers) -> list[Run]:
    """The `ac-linear` rows: each scenario as ANDES ran it under the conventional scheme, plus the difference in
    shedding through the Jacobians at the end of that run."""
    conventional, limits = study.programme.scheme(study.grid), limits_of(study)
    jobs = [job_of(study, event, conventional, linearise=True) for event in study.events]
    return [
        run_of(study, limits, scheme.name, event, "ac-linear", predictor.replay(scheme))
        for event, done in zip(study.events, workers.simulate(jobs, "AC-aware prediction"), strict=True)
        if (predictor := done.predictor) and predictor.is_stable
    ]
