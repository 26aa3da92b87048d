"""An existing programme put right with the fewest changes, and judged beside what it was."""

import time
from collections.abc import Sequence

from ufls_andes.designs.changes.choices import FeederChoices
from ufls_andes.designs.changes.cuts import Demand
from ufls_andes.designs.changes.search import Attempt, fewest_changes
from ufls_andes.errors import InputError
from ufls_andes.execution.batch import run_batch
from ufls_andes.execution.workers import Workers
from ufls_andes.model.feeder import EXISTING, scheme_of
from ufls_andes.model.request import Request
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.solve import Solve
from ufls_andes.model.study import Study
from ufls_andes.runs.result import RunResult
from ufls_andes.studies.assessment import Assessment
from ufls_andes.studies.conditions import with_conditions
from ufls_andes.studies.envelope.judge import judge_envelope
from ufls_andes.studies.envelope.outcome import Outcome
from ufls_andes.studies.generate import with_scenarios
from ufls_andes.studies.prepare import limits_of
from ufls_andes.studies.validate import all_events, andes_runs, linear_runs, notes_on

# The final sweep searches near the tightest of a sample of losses. Those that it finds to fail join the design.
_REDESIGNS = 2


def revise(study: Study, workers: Workers, names: Sequence[str], simulate: bool) -> Assessment:
    """With `simulate`, ANDES runs the listed scenarios with the other schemes too, and not only the revised one."""
    if wanted := [name for name in names if name not in ("conventional", "robust")]:
        raise InputError(f"schemes: fewest-changes does not use {', '.join(wanted)}; ask for them without robust")
    others = {EXISTING: existing_scheme(study)}
    if "conventional" in names:
        others["conventional"] = study.programme.scheme(study.grid)
    study = with_scenarios(with_conditions(study, workers), workers)
    outcome, seconds = judge_envelope(study, {EXISTING: others[EXISTING]}, workers, judged=()).outcomes[EXISTING], 0.0
    for _ in range(1 + _REDESIGNS):
        started = time.monotonic()
        attempt, late = search(study, outcome, workers, study.design.time_limit_s)
        seconds += time.monotonic() - started
        schemes = others | {"robust": attempt.scheme}
        envelope = judge_envelope(study, schemes, workers, ["robust"], runs=[run.planned for run in outcome.runs])
        found = (run for run in envelope.outcomes["robust"].judged if run.planned not in attempt.results)
        if late or attempt.failures or all(run.result.verdict.status == "pass" for run in found):
            break
        outcome = envelope.outcomes[EXISTING]

    pairings = [(name, scheme, event) for name, scheme in schemes.items() for event in all_events(study)]
    runs = linear_runs(study, None, pairings, workers)
    runs += andes_runs(study, None, [pairing for pairing in pairings if simulate or pairing[0] == "robust"], workers)
    order = {(name, event.name): place for place, (name, _, event) in enumerate(pairings)}
    missed = attempt.own_limits_missed(choices_of(study))
    broken = [*attempt.broken, *(f"{miss.run.event.name} falls under {miss.limit}" for miss in missed)]
    return Assessment(
        study,
        schemes,
        tuple(sorted(runs, key=lambda run: order[run.scheme, run.scenario])),
        "robust",
        solves=(Solve("robust", len(attempt.plan), float("nan"), late, seconds),),
        notes=notes_on(attempt.scheme, study),
        obstacles=tuple(f"No changes were found that keep the limits: {text}." for text in broken),
        envelope=envelope,
        revised=attempt.feeders,
    )


def existing_scheme(study: Study) -> Scheme:
    if not any(feeder.setting for feeder in study.feeders):
        raise InputError(
            f"{study.name}: fewest-changes starts from an existing programme; under [design], set feeders to a "
            "feeder table with threshold_hz, pickup_s and breaker_s, a settings file, or a dyr file of relay records"
        )
    return scheme_of(EXISTING, study.feeders, study.grid)


def choices_of(study: Study) -> FeederChoices:
    grids, tolerance_hz = [condition.grid for condition in study.conditions], study.envelope_options.tolerance_hz
    return FeederChoices(study.feeders, study.grid, grids, study.owners, limits_of(study), tolerance_hz)


def search(study: Study, existing: Outcome, workers: Workers, time_limit_s: float) -> tuple[Attempt, bool]:
    def simulate(requests: Sequence[Request]) -> list[RunResult]:
        return run_batch(requests, study.standard, study.simulation, workers, "Trying changes", searching=True)

    before: dict[Demand, RunResult] = {run.planned: run.result for run in existing.runs if not run.screened}
    return fewest_changes(choices_of(study), before, simulate, time_limit_s)
