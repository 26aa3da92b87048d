"""A confirmed assessment of NPCC's programme on Texas7k, with the CPU time of each part.

    python validation/large_grid.py FOLDER -o OUTPUT

FOLDER holds the outside cases, as for outside_cases.py. It runs in one process, and takes about 10 CPU minutes.
"""

import argparse
import time
from collections import defaultdict
from pathlib import Path

from common import Targets
from outside_cases import open_study

from ufls_andes.execution.workers import Workers
from ufls_andes.formats.study import find_settings
from ufls_andes.report.results import Results
from ufls_andes.studies.validate import validate

REPLAYS = "Replays in ANDES"


class Stopwatch:
    """Told of all progress, it gives the time since the last to the part that has moved."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.counts: dict[str, int] = {}
        self._last_s = time.process_time()

    def __call__(self, part: str, done: int = 1, total: int = 1) -> None:
        now_s = time.process_time()
        self.seconds[part] += now_s - self._last_s
        self.counts[part] = total
        self._last_s = now_s
        print(f"{part}: {done} of {total}, {self.seconds[part]:.0f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--cache", type=Path, help="keep the runs here; one that is found again costs nothing")
    given = parser.parse_args()
    stopwatch = Stopwatch()
    study, _ = open_study("texas7k", given.folder)
    stopwatch("Reading")
    with Workers(ncpu=1, cache=given.cache, progress=stopwatch) as workers:
        assessment = validate(study, find_settings("npcc", study), workers)

    targets = Targets()
    for run in assessment.runs:
        print(f"{run}: {run.status} in {run.result.model}; {run.reason}")
    targets.check("the verdict is confirmed", assessment.status in ("pass", "fail"), assessment.status)
    # A run that ANDES made is its own replay.
    for run in assessment.runs.replayed.where(lambda run: run.result.model != "andes"):
        targets.check(f"ANDES agrees on {run}", run.agrees)
        if run.result.metrics and run.replay.metrics:
            gap_hz = abs(run.result.metrics.nadir_hz - run.replay.metrics.nadir_hz)
            targets.at_most("its nadir beside ANDES's, Hz", gap_hz, 0.002)
    Results.of(assessment).save(given.output)
    stopwatch("Report")

    for part, seconds in stopwatch.seconds.items():
        print(f"{part}: {stopwatch.counts[part]} at {seconds / stopwatch.counts[part]:.1f} s each")
    rest_s = sum(stopwatch.seconds.values()) - stopwatch.seconds[REPLAYS]
    targets.at_most("ANDES's confirmation over all the rest", stopwatch.seconds[REPLAYS] / rest_s, 1)
    print(f"Peak memory: {workers.peak_mb:,.0f} MB")
    targets.finish()


if __name__ == "__main__":
    main()
