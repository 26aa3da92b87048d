"""NPCC's programme over RTS-GMLC's year, or an even sample of it: the CPU time and the memory of each part.

    python validation/year.py FOLDER [--every N] [-o OUTPUT]

FOLDER holds RTS-GMLC's files. It does what the `validate` command does, in one process. From a sample it projects the
year. A study of up to 500 hours keeps its simulators, so take more than that to see a year's memory: --every 17.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

from common import CASES, Targets

import numpy as np  # isort: skip
import psutil  # isort: skip

YEAR_HOURS = 8784
MOST_MB = 3000
# The others cost the same however many hours there are.
GROWING_PARTS = ("Reading", "Conditions", "Envelope", "Report")


def write_year(source: Path, folder: Path, every: int) -> Path:
    command = [sys.executable, CASES / "rts_gmlc.py", source, "-o", folder, "--year", "--every", str(every)]
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True, timeout=600)
    return folder / "study.toml"


class Meter:
    """Told of all progress, it gives the time since the last to the part that has moved."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.memory: dict[str, list[tuple[float, float]]] = defaultdict(list)
        """The share of the part that is done, and the MB in use then."""
        self._last_s = time.process_time()

    def __call__(self, part: str, done: int = 1, total: int = 1) -> None:
        now_s = time.process_time()
        self.seconds[part] += now_s - self._last_s
        self.memory[part].append((done / total, psutil.Process().memory_info().rss / 1e6))
        self._last_s = now_s

    def growth_mb(self, part: str) -> float:
        """Over the whole part, at the slope of its second half."""
        points = np.array(self.memory[part])
        shares, mb = points[points[:, 0] >= 0.5].T
        return float(np.polyfit(shares, mb, 1)[0])


def measure(study_file: Path, output: Path, targets: Targets) -> None:
    from ufls_andes.execution.workers import Workers
    from ufls_andes.formats.study import find_settings, read_study
    from ufls_andes.report.results import Results
    from ufls_andes.studies.validate import validate

    meter = Meter()
    study = read_study(study_file)
    meter("Reading")
    with Workers(ncpu=1, progress=meter) as workers:
        assessment = validate(study, find_settings("npcc", study), workers)
    results = Results.of(assessment)
    results.save(output)
    meter("Report")

    hours = len(study.recipes)
    print(results.summary())
    print(f"{hours:,} hours, {len(assessment.runs):,} runs: {dict(Counter(run.status for run in assessment.runs))}")
    for part, seconds in meter.seconds.items():
        print(f"{part}: {seconds:,.1f} s, then {meter.memory[part][-1][1]:,.0f} MB")
    hour_s = sum(meter.seconds[part] for part in GROWING_PARTS) / hours
    hour_mb = (meter.growth_mb("Conditions") + meter.growth_mb("Envelope")) / hours
    print(f"Each hour: {hour_s:.3f} s and {1000 * hour_mb:.0f} kB. Peak memory: {workers.peak_mb:,.0f} MB")

    how = "measured" if hours == YEAR_HOURS else "projected"
    year_s = sum(meter.seconds.values()) + (YEAR_HOURS - hours) * hour_s
    print(f"The year, {how}: {year_s / 60:,.0f} CPU minutes")
    targets.at_most(f"its peak memory, {how}, MB", workers.peak_mb + (YEAR_HOURS - hours) * hour_mb, MOST_MB)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth hour")
    parser.add_argument("-o", "--output", type=Path, help="keep the study and its results here")
    given = parser.parse_args()
    targets = Targets()
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.output or Path(scratch)
        measure(write_year(given.folder, folder, given.every), folder / "results", targets)
    targets.finish()


if __name__ == "__main__":
    main()
