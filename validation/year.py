"""NPCC's programme over RTS-GMLC's year, or an even sample of it, in one `validate` command: its time and memory.

    python validation/year.py FOLDER [--every N] [--ncpu N] [-o OUTPUT]

FOLDER holds RTS-GMLC's files. The memory is that of the command and its workers together, by Linux's count of
what they share. A study of up to 500 hours keeps its simulators, so a sample should be larger: --every 17.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from common import CASES, Targets

import psutil  # isort: skip

MOST_MB = 3000
MOST_S = 4 * 3600
LOOK_EVERY_S = 2.0
# Pass, fail and inconclusive.
STATUSES_OF_A_VERDICT = (0, 1, 3)


def write_year(source: Path, folder: Path, every: int) -> Path:
    command = [sys.executable, CASES / "rts_gmlc.py", source, "-o", folder, "--year", "--every", str(every)]
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True, timeout=600)
    return folder / "study.toml"


def memory_mb(process: psutil.Process) -> float:
    total_bytes = 0
    with suppress(psutil.Error):
        for member in (process, *process.children(recursive=True)):
            total_bytes += member.memory_full_info().pss
    return total_bytes / 1e6


def measure(study_file: Path, folder: Path, ncpu: int, targets: Targets) -> None:
    options = ["--settings", "npcc", "-o", folder / "results", "--cache", folder / "cache", "--ncpu", str(ncpu)]
    began_s = time.monotonic()
    before = os.times()
    process = psutil.Popen([sys.executable, "-m", "ufls_andes", "validate", study_file, *options])
    peak_mb = 0.0
    while process.poll() is None:
        peak_mb = max(peak_mb, memory_mb(process))
        if time.monotonic() - began_s > MOST_S:
            process.terminate()
        time.sleep(LOOK_EVERY_S)

    after = os.times()
    cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
    print(f"{(time.monotonic() - began_s) / 60:.1f} minutes on {ncpu} workers; {cpu_s / 60:.1f} CPU minutes")
    # A crash has the status of an inconclusive study, but writes no report.
    has_verdict = process.returncode in STATUSES_OF_A_VERDICT and (folder / "results" / "report.html").exists()
    targets.check("it ends in a verdict", has_verdict, process.returncode)
    targets.at_most("peak memory of all its processes, MB", peak_mb, MOST_MB)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth hour")
    parser.add_argument("--ncpu", type=int, default=2)
    parser.add_argument("-o", "--output", type=Path, help="keep the study, its results and its cache here")
    given = parser.parse_args()
    targets = Targets()
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.output or Path(scratch)
        measure(write_year(given.folder, folder, given.every), folder, given.ncpu, targets)
    targets.finish()


if __name__ == "__main__":
    main()
