"""What the envelope finds, and what it costs.

    python validation/envelope.py seasons          # settings fitted to six losses, over cases/ieee39-seasons.toml
    python validation/envelope.py growth           # time against the number of runs
    python validation/envelope.py rts FOLDER [--every N] [-o DIR]    # RTS-GMLC's hours; see cases/rts_gmlc.py

Times are CPU seconds of one process, with no kept runs and with the simulator's kernels compiled beforehand.
ANDES's time for all of RTS-GMLC's runs is an estimate, from a random sample of those runs.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import CASES, Targets
from ufls_andes.execution.batch import run_batch, run_in_andes
from ufls_andes.report.envelope_summary import cause
from ufls_andes.studies.envelope.judge import judge_envelope

import ufls_andes as ufls
from ufls_andes.execution.workers import Workers
from ufls_andes.model.condition import Recipe
from ufls_andes.studies.conditions import with_conditions
from ufls_andes.studies.plan.envelope import plan_runs, requests_of

SIX_LOSSES = CASES.parent / "tests" / "faults" / "conditions" / "six-losses.csv"
EXACT = {"tolerance_hz": 0}
ANDES_SAMPLE = 20


def seasons(targets):
    study = ufls.read_study(CASES / "ieee39-seasons.toml")
    options = study.envelope_options.model_copy(update=EXACT)
    schemes = {"six-losses": ufls.read_settings(SIX_LOSSES, study), "npcc": study.programme.scheme(study.grid)}
    with Workers(1) as workers:
        outcomes = judge_envelope(study, schemes, workers, [], options).outcomes
        for name, outcome in outcomes.items():
            passed = {
                c: f"{sum(r.status == 'pass' for r in own)}/{len(own)}" for c, own in outcome.by_condition().items()
            }
            print(f"{name}: passes {passed}, and sheds {outcome.tls_percent:.2f} %")
        failures = [run for run in outcomes["six-losses"].judged if run.status == "fail"]
        requests = requests_of([run.planned for run in failures], schemes["six-losses"])
        replays = run_in_andes(requests, study.standard, study.simulation, workers)
    targets.at_least("failures found", len(failures), 1)
    confirmed = sum(replay.verdict.status == "fail" for replay in replays)
    targets.check("ANDES confirms each", confirmed == len(failures), f"{confirmed} of {len(failures)}")
    gaps_hz = [abs(a.margin_hz - run.margin_hz) for a, run in zip(replays, failures, strict=True) if a.metrics]
    print(f"their margins differ by {max(gaps_hz):.4f} Hz at most")


def warm(study):
    """Compile the kernels, on a grid that the timed runs do not use."""
    with Workers(1) as workers:
        base = replace(study, recipes=(), solved=())
        requests = requests_of(plan_runs(base)[:1], study.programme.scheme(study.grid))
        run_batch(requests, study.standard, study.simulation, workers)


def growth(targets):
    """No replays, whose fixed cost would flatter the larger study."""
    study, found = ufls.read_study(CASES / "ieee39-seasons.toml"), []
    study = replace(study, envelope=study.envelope_options.model_copy(update=EXACT))
    warm(study)
    for count in (2, 20):
        scales = 0.9 + 0.1 * (np.arange(count) + 0.5) / count
        sized = replace(study, recipes=tuple(Recipe(f"{scale:.4f}", load_scale=float(scale)) for scale in scales))
        began_s = time.process_time()
        with Workers(1) as workers:
            sized = with_conditions(sized, workers)
            rows = judge_envelope(sized, {"npcc": study.programme.scheme(study.grid)}, workers, []).to_frame()
            found.append((len(rows), time.process_time() - began_s))
            print(f"{count} conditions, {len(rows):,} runs: {found[-1][1]:.1f} s, {workers.peak_mb:.0f} MB")
    runs, seconds = (large / small for small, large in zip(*found, strict=True))
    targets.at_most(f"growth in time, for {runs:.1f} times the runs", seconds, 1.2 * runs)


def rts(targets, source, every, output):
    sys.path.insert(0, str(CASES))
    from rts_gmlc import write_study

    path = write_study(source, output / "study", slice(None, None, every))
    warm(ufls.read_study(path))
    began_s = time.process_time()
    results = ufls.validate(path, "npcc", envelope=EXACT, ncpu=1)
    results.save(output / "results")
    seconds, peak_mb = time.process_time() - began_s, Workers(1).peak_mb
    print(results.summary())

    study, outcome = results.study, results.envelope.outcomes["npcc"]
    print(f"{len(study.conditions)} hours, {len(outcome.runs):,} runs: {Counter(r.planned.kind for r in outcome.runs)}")
    print(f"simulators: {Counter(run.result.model for run in outcome.runs)}")
    short = [run for run in outcome.judged if run.status != "pass"]
    points = results.conditions().set_index("condition")
    for name, number in Counter(run.planned.condition.name for run in short).most_common(8):
        p, causes = points.loc[name], Counter(cause(run) for run in short if run.planned.condition.name == name)
        print(
            f"  {name}: {number} short, {dict(causes)}; demand {p.demand_mw:,.0f} MW, DER {p.der_mw:,.0f} MW, plants "
            f"{p.plants_mw:,.0f} MW, inertia {p.inertia_mws:,.0f} MW s, headroom {p.headroom_mw:,.0f} MW"
        )

    drawn = [outcome.runs[i] for i in np.random.default_rng(0).permutation(len(outcome.runs))[:ANDES_SAMPLE]]
    each_s, same = [], 0
    with Workers(1) as workers:
        for run, request in zip(drawn, requests_of([run.planned for run in drawn], results.scheme), strict=True):
            began_s = time.process_time()
            (replay,) = run_in_andes([request], study.standard, study.simulation, workers)
            each_s.append(time.process_time() - began_s)
            same += replay.verdict.status == run.result.verdict.status
    andes_s = np.mean(each_s) * len(outcome.runs)
    error = np.std(each_s, ddof=1) / np.mean(each_s) / np.sqrt(len(each_s))
    print(f"{seconds:,.0f} s in all; ANDES would take about {andes_s:,.0f} s (standard error {error:.0%})")
    targets.check("ANDES gives the sample the same verdicts", same == len(drawn), f"{same} of {len(drawn)}")
    targets.at_most("time over ANDES's", seconds / andes_s, 1 / 20)
    targets.at_most("peak memory, MB", peak_mb, 2000)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=("seasons", "growth", "rts"))
    parser.add_argument("folder", type=Path, nargs="?", help="RTS-GMLC's files")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth hour")
    parser.add_argument("-o", "--output", type=Path, help="keep the study and its results here")
    given, targets = parser.parse_args(), Targets()
    if given.part != "rts":
        {"seasons": seasons, "growth": growth}[given.part](targets)
    elif given.folder is None:
        parser.error("rts needs the folder with RTS-GMLC's files")
    else:
        with tempfile.TemporaryDirectory() as scratch:
            rts(targets, given.folder, given.every, given.output or Path(scratch))
    targets.finish()


if __name__ == "__main__":
    main()
