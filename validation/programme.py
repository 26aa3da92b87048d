"""The fewest changes to the example programme: their count, a greedy choice's, and the time at ten times the size.

    python validation/programme.py [--quick]

`--quick` leaves out the greedy choice and the larger table.
"""

import argparse
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from common import CASES, Targets

from ufls_andes.designs.changes.choices import FeederChoices
from ufls_andes.execution.batch import run_batch
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.study import read_study
from ufls_andes.model.feeder import Feeder, scheme_of
from ufls_andes.model.scenario import Scenario
from ufls_andes.model.study import Study
from ufls_andes.report.results import Results
from ufls_andes.studies.changes import choices_of
from ufls_andes.studies.design import design
from ufls_andes.studies.plan.envelope import PlannedRun, plan_runs, requests_of

LISTED = (Scenario("g9", ["GENROU_9"]), Scenario("g6-g9", ["GENROU_6", "GENROU_9"]), Scenario("west", area="1"))
MOST_GREEDY_CHANGES = 60


def revised(study: Study, workers: Workers) -> tuple[Results, float]:
    """With its CPU seconds, ANDES's confirmation included."""
    started = time.process_time()
    results = Results.of(design(study, workers, "robust"))
    seconds = time.process_time() - started
    before, after = results.envelope.outcomes.values()
    print(
        f"  {len(study.feeders):,} feeders, {len(after.judged)} runs: {before.count('pass')} passed, "
        f"{after.count('pass')} pass after {len(results.changes())} changes; "
        f"shed {before.tls_percent:.2f} to {after.tls_percent:.2f} %; "
        f"{seconds:.0f} CPU s, of which the search took about {results.solves[0].seconds:.0f} s"
    )
    return results, seconds


def split(feeders: Sequence[Feeder], parts: int) -> tuple[Feeder, ...]:
    """Each feeder as several of unequal size, with its setting."""
    random = np.random.default_rng(0)
    return tuple(
        replace(feeder, name=f"{feeder.name}.{n}", gross_mw=share * feeder.gross_mw, der_mw=der * feeder.der_mw)
        for feeder in feeders
        for n, (share, der) in enumerate(zip(*random.dirichlet([10] * parts, 2).tolist(), strict=True))
    )


def greedy(study: Study, workers: Workers) -> tuple[int, int, float]:
    """One change at a time, with the same stages and limits: for each stage, simulate its largest spare feeder that
    keeps the limits, and take the one that most lessens what the runs lack. Returns the changes, the runs that still
    fail, and the mean load shed."""
    choices, runs, plan = choices_of(study), plan_runs(study), []

    def lack(moves: list[int], own: Sequence[PlannedRun]) -> tuple[np.ndarray, list]:
        scheme = scheme_of("greedy", choices.apply(np.array(moves, int)), study.grid)
        results = run_batch(requests_of(own, scheme), study.standard, study.simulation, workers)
        short_hz = [study.design.margin_hz - (-1 if r.margin_hz is None else r.margin_hz) for r in results]
        return np.maximum(short_hz, [0.01 * (r.verdict.status != "pass") for r in results]), results

    while True:
        short_hz, results = lack(plan, runs)
        if not short_hz.any() or len(plan) >= MOST_GREEDY_CHANGES or not (options := _largest(choices, plan, study)):
            break
        worst = [runs[i] for i in np.argsort(-short_hz)[:8] if short_hz[i]]
        plan.append(min(options, key=lambda move, worst=worst: lack([*plan, move], worst)[0].sum()))
    shed = np.average([r.metrics.tls_percent if r.metrics else 0 for r in results], weights=[r.weight for r in runs])
    return len(plan), sum(result.verdict.status != "pass" for result in results), float(shed)


def _largest(choices: FeederChoices, plan: list[int], study: Study) -> list[int]:
    held_mw = choices.by_stage(choices.gross_mw, np.array(plan, int))
    new_fast = choices.is_new & ~choices.is_slow
    full = (new_fast & (held_mw > 0)).sum() >= choices.new_fast_most
    spare = (choices.was[choices.feeder] < 0) & ~np.isin(choices.feeder, choices.feeder[plan])

    def fits(move: int) -> bool:
        if held_mw[choices.stage[move]] + choices.gross_mw[choices.feeder[move]] > choices.stage_most_mw:
            return False
        scheme = scheme_of("greedy", choices.apply(np.array([*plan, move])), study.grid)
        return not any(study.owners.broken_by(scheme, study.grid))

    found = []
    for stage in np.flatnonzero(~(full & new_fast & (held_mw == 0))):
        moves = np.flatnonzero(spare & (choices.stage == stage))
        by_size = moves[np.argsort(-np.subtract(*choices.mw(study.grid))[choices.feeder[moves]])].tolist()
        found += [move for move in [next(filter(fits, by_size), None)] if move is not None]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true")
    quick, targets = parser.parse_args().quick, Targets()
    study = read_study(CASES / "ieee39-programme.toml")
    # No time limit may decide a count.
    study = replace(study, design=study.design.model_copy(update={"time_limit_s": 900.0}))
    exact = study.design.model_copy(update={"tolerance_hz": 0.0})
    with Workers(1) as workers:
        print("The listed scenarios at the peak, with exact thresholds")
        results, _ = revised(replace(study, scenarios=LISTED, design=exact, envelope=None, recipes=()), workers)
        targets.check("it passes", results.status == "pass", results.status)
        targets.at_most("changes", len(results.changes()), 11)

        print("The envelope of the peak and a spring noon, with tolerance")
        results, seconds = revised(study, workers)
        targets.check("it passes", results.status == "pass", results.status)
        if not quick:
            changes, failing, shed = greedy(results.study, workers)
            print(f"  greedy: {changes} changes, after which {failing} runs fail; shed {shed:.2f} %")
            targets.check("no more changes than greedy", bool(failing) or len(results.changes()) <= changes)
            larger, larger_seconds = revised(replace(study, feeders=split(study.feeders, 10)), workers)
            targets.check("it passes", larger.status == "pass", larger.status)
            targets.at_most("time at ten times the feeders", larger_seconds / seconds, 10)
            targets.at_most("the same of the search alone", larger.solves[0].seconds / results.solves[0].seconds, 10)
    targets.finish()


if __name__ == "__main__":
    main()
