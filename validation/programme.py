"""The fewest changes to the example programme: their count and regrets, a greedy choice's count, and the time at ten
times the size.

    python validation/programme.py [--quick]

`--quick` leaves out the greedy choice and the larger table.
"""

import argparse
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, product

from common import CASES, Targets  # isort: split

import numpy as np

from ufls_andes.designs.breaches import breaches
from ufls_andes.designs.changes.choices import UNARMED, Choices, Plan
from ufls_andes.designs.changes.milp import KEPT_LIMITS
from ufls_andes.designs.limits import Limits
from ufls_andes.designs.loop import against_baseline
from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.study import read_study
from ufls_andes.model.feeder import EXISTING, Feeder, scheme_of
from ufls_andes.model.scenario import Scenario
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.report.results import Results
from ufls_andes.runs.table import Run, Runs
from ufls_andes.studies.assessment import ROBUST
from ufls_andes.studies.design import design
from ufls_andes.studies.plan.draws import Draws, Stream, fresh_size

LISTED = (Scenario("g9", ["GENROU_9"]), Scenario("g6-g9", ["GENROU_6", "GENROU_9"]), Scenario("west", area="1"))
OTHER_SEED = 1
MOST_GREEDY_CHANGES = 60
# Each greedy step is tried on so many of the runs that lack most.
GREEDY_TRIALS = 8


def revised(study: Study, workers: Workers) -> tuple[Results, float]:
    """With its CPU seconds, ANDES's confirmation included."""
    started_s = time.process_time()
    results = Results.of(design(study, workers, ROBUST))
    seconds = time.process_time() - started_s
    before = results.runs.of(EXISTING).judged
    after = results.runs.of(ROBUST).judged
    drawn = results.runs.on_drawn_data
    print(
        f"  {len(study.feeders):,} feeders, {len(after)} runs: {before.count('pass')} passed, "
        f"{after.count('pass')} pass after {len(results.changes())} changes; "
        f"shed {before.mean('tls_percent'):.2f} to {after.mean('tls_percent'):.2f} %; "
        f"{len(drawn.regrets(ROBUST, EXISTING))} regrets in a fresh draw of {len(drawn.of(ROBUST)):,}; "
        f"{seconds:.0f} CPU s"
    )
    return results, seconds


def on_another_seed(results: Results, workers: Workers) -> Runs:
    study = replace(results.study, envelope=results.study.envelope.model_copy(update={"seed": OTHER_SEED}))
    drawn = Draws(study, Stream.FRESH).take(fresh_size(study))
    try_out = partial(assess, study=study, workers=workers, searching=True)
    runs = against_baseline(results.scheme, results.schemes[EXISTING], drawn, try_out)
    regrets = runs.regrets(ROBUST, EXISTING)
    print(f"  another seed's draw: {runs.of(ROBUST).count('pass'):,} of {len(drawn):,} pass, {len(regrets)} regrets")
    for run in regrets:
        print(f"    {run}: {run.reason}")
    return regrets


def split(feeders: Sequence[Feeder], parts: int) -> tuple[Feeder, ...]:
    """Each feeder as several of unequal size, with its setting."""
    random = np.random.default_rng(0)
    return tuple(
        replace(feeder, name=f"{feeder.name}.{n}", gross_mw=share * feeder.gross_mw, der_mw=der * feeder.der_mw)
        for feeder in feeders
        for n, (share, der) in enumerate(zip(*random.dirichlet([10] * parts, 2).tolist(), strict=True))
    )


def greedy(results: Results, workers: Workers) -> tuple[Plan, Runs]:
    """One change at a time, with the same stages and limits, on the data as given: for each stage, simulate its largest
    spare feeder that keeps the limits, and take the one that most lessens what the runs lack."""
    study = results.study
    choices = Choices(Limits.of(study))
    contingencies = results.runs.of(EXISTING).judged.contingencies

    def lack_hz(run: Run) -> float:
        return max(study.design.margin_hz - max(run.margin_hz, -1.0), 0.0 if run.passed else 0.01)

    def runs_of(plan: Plan, wanted: Sequence) -> Runs:
        return assess(product([_scheme(choices, plan)], wanted), study, workers, searching=True)

    plan: Plan = ()
    while True:
        runs = runs_of(plan, contingencies)
        lacking = Runs(sorted(runs.where(lack_hz), key=lack_hz, reverse=True)).first(GREEDY_TRIALS)
        longer_plans = _with_each_stages_largest(choices, plan)
        if not lacking or not longer_plans or len(plan) >= MOST_GREEDY_CHANGES:
            return plan, runs
        lacks_hz = [sum(map(lack_hz, runs_of(longer, lacking.contingencies))) for longer in longer_plans]
        plan = longer_plans[int(np.argmin(lacks_hz))]


def _scheme(choices: Choices, plan: Plan) -> Scheme:
    return scheme_of("greedy", choices.revised(plan), choices.limits.grid)


def _with_each_stages_largest(choices: Choices, plan: Plan) -> list[Plan]:
    limits = choices.limits
    moves = choices.moves
    spare = moves[(moves.from_stage == UNARMED) & ~np.isin(moves.feeder, choices.moves_of(plan).feeder)]
    net_mw = choices.gross_mw - choices.der_mw_in(limits.grid)
    largest_first = spare[np.argsort(-net_mw[spare.feeder], kind="stable")]
    # The study does not state `stage_share`, so only then is it among the breaches.
    options = limits.study.design
    stating = options.model_copy(update={"stage_share": options.stage_share})
    strict = Limits.of(replace(limits.study, design=stating))

    def keeps_the_limits(longer: Plan) -> bool:
        new_fast = {stage for stage in choices.moves_of(longer).to_stage if choices.stages[stage].is_new_fast}
        broken = (breach for breach in breaches(_scheme(choices, longer), strict) if breach.key in KEPT_LIMITS)
        return len(new_fast) <= choices.most_new_fast_stages and not any(broken)

    plans = []
    for stage in range(len(choices.stages)):
        longer_plans = ((*plan, move) for move in largest_first.number[largest_first.to_stage == stage].tolist())
        plans += islice(filter(keeps_the_limits, longer_plans), 1)
    return plans


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    targets = Targets()
    study = read_study(CASES / "ieee39-programme.toml")
    exact = study.design.model_copy(update={"tolerance_hz": 0.0})
    with Workers(1) as workers:
        print("The listed scenarios at the peak, with exact thresholds")
        results, _ = revised(replace(study, scenarios=LISTED, design=exact, envelope=None, recipes=()), workers)
        targets.check("it passes", results.status == "pass", results.status)
        targets.at_most("changes", len(results.changes()), 11)

        print("The envelope of the peak and a spring noon, with tolerance")
        results, seconds = revised(study, workers)
        targets.check("it passes", results.status == "pass", results.status)
        targets.check("the existing programme fails", results.status_of(EXISTING) == "fail")
        targets.at_most("regrets in its fresh draw", len(results.runs.on_drawn_data.regrets(ROBUST, EXISTING)), 0)
        # A clean draw bounds the expected number in another of its size by three.
        targets.at_most("regrets on another seed", len(on_another_seed(results, workers)), 3)
        if not quick:
            plan, runs = greedy(results, workers)
            failing = len(runs) - runs.count("pass")
            print(
                f"  greedy: {len(plan)} changes, after which {failing} runs fail; shed {runs.mean('tls_percent'):.2f} %"
            )
            targets.check("no more changes than greedy", bool(failing) or len(results.changes()) <= len(plan))
            larger, larger_seconds = revised(replace(study, feeders=split(study.feeders, 10)), workers)
            targets.check("it passes", larger.status == "pass", larger.status)
            targets.at_most("time at ten times the feeders", larger_seconds / seconds, 10)
    targets.finish()


if __name__ == "__main__":
    main()
