"""What the envelope finds in RTS-GMLC's hours, and what it costs.

    python validation/envelope.py growth           # time against the number of runs
    python validation/envelope.py rts FOLDER [--every N] [-o DIR]    # see cases/rts_gmlc.py

Times are CPU seconds of one process, with no kept runs and with the simulator's kernels compiled beforehand.
ANDES's time for all of RTS-GMLC's runs is an estimate, from a random sample of those runs.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from common import CASES, Targets

import numpy as np  # isort: skip

import ufls_andes as ufls
from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.report.remarks import causes

EXACT = {"tolerance_hz": 0}
UNCONFIRMED = {**EXACT, "replays": 0}
ANDES_SAMPLE = 20
HOURS_TOLD = 8


def compile_kernels(study: ufls.Study) -> None:
    ufls.validate(study, "npcc", envelope={**UNCONFIRMED, "losses": 2}, conditions=[], series=None, ncpu=1)


def growth(targets: Targets) -> None:
    """No replays, whose fixed cost would flatter the larger study."""
    study = ufls.read_study(CASES / "ieee39-seasons.toml")
    compile_kernels(study)
    runs = []
    seconds = []
    for count in (2, 20):
        scales = 0.9 + 0.1 * (np.arange(count) + 0.5) / count
        conditions = [{"name": f"{scale:.4f}", "load_scale": scale} for scale in scales.tolist()]
        began_s = time.process_time()
        results = ufls.validate(study, "npcc", envelope=UNCONFIRMED, conditions=conditions, ncpu=1)
        runs.append(len(results.envelope_runs()))
        seconds.append(time.process_time() - began_s)
        print(f"{count} conditions, {runs[-1]:,} runs: {seconds[-1]:.1f} s")
    more_runs = runs[1] / runs[0]
    targets.at_most(f"growth in time, for {more_runs:.1f} times the runs", seconds[1] / seconds[0], 1.2 * more_runs)


def tell_the_worst_hours(results: ufls.Results) -> None:
    missed = results.runs.judged.where(lambda run: not run.passed)
    by_hour = missed.by(lambda run: run.contingency.condition.name)
    points = results.conditions().set_index("condition")
    for hour in sorted(by_hour, key=lambda hour: -len(by_hour[hour]))[:HOURS_TOLD]:
        point = points.loc[hour]
        print(
            f"  {hour}: {causes(by_hour[hour])}; demand {point.demand_mw:,.0f} MW, DER {point.der_mw:,.0f} MW, plants "
            f"{point.plants_mw:,.0f} MW, inertia {point.inertia_mws:,.0f} MW s, headroom {point.headroom_mw:,.0f} MW"
        )


def rts(targets: Targets, source: Path, every: int, output: Path) -> None:
    sys.path.insert(0, str(CASES))
    from rts_gmlc import write_study

    path = write_study(source, output / "study", slice(None, None, every))
    compile_kernels(ufls.read_study(path))
    began_s = time.process_time()
    results = ufls.validate(path, "npcc", envelope=EXACT, ncpu=1)
    results.save(output / "results")
    seconds = time.process_time() - began_s
    peak_mb = Workers(1).peak_mb

    print(results.summary())
    kinds = Counter(run.contingency.kind for run in results.runs)
    print(f"{len(results.study.conditions)} hours, {len(results.runs):,} runs: {dict(kinds)}")
    tell_the_worst_hours(results)

    sample = [results.runs[row] for row in np.random.default_rng(0).permutation(len(results.runs))[:ANDES_SAMPLE]]
    each_s = []
    same = 0
    with Workers(1) as workers:
        for run in sample:
            began_s = time.process_time()
            (replay,) = assess([(run.scheme, run.contingency)], results.study, workers, simulator="andes")
            each_s.append(time.process_time() - began_s)
            same += replay.status == run.result.verdict.status
    andes_s = np.mean(each_s) * len(results.runs)
    error = np.std(each_s, ddof=1) / np.mean(each_s) / np.sqrt(len(each_s))
    print(f"{seconds:,.0f} s in all; ANDES would take about {andes_s:,.0f} s (standard error {error:.0%})")
    targets.check("ANDES gives the sample the same verdicts", same == len(sample), f"{same} of {len(sample)}")
    targets.at_most("time over ANDES's", seconds / andes_s, 1 / 20)
    targets.at_most("peak memory, MB", peak_mb, 2000)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=("growth", "rts"))
    parser.add_argument("folder", type=Path, nargs="?", help="RTS-GMLC's files")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth hour")
    parser.add_argument("-o", "--output", type=Path, help="keep the study and its results here")
    given = parser.parse_args()
    targets = Targets()
    if given.part == "growth":
        growth(targets)
    elif given.folder is None:
        parser.error("rts needs the folder with RTS-GMLC's files")
    else:
        with tempfile.TemporaryDirectory() as scratch:
            rts(targets, given.folder, given.every, given.output or Path(scratch))
    targets.finish()


if __name__ == "__main__":
    main()
