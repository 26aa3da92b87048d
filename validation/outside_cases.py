"""Five public PSS/E cases, read and checked. validation/design.py designs for all but the largest.

    python validation/outside_cases.py FOLDER

FOLDER holds the cases, a folder each, as the files in validation/studies name them.
"""

import argparse
import json
import tempfile
from pathlib import Path

from common import Targets

import numpy as np  # isort: skip

from ufls_andes.case.start import power_flow
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.psse.sections import read_sections
from ufls_andes.formats.study import read_study
from ufls_andes.formats.study_file import read_tables
from ufls_andes.model.scenario import resolve_all
from ufls_andes.model.study import Study
from ufls_andes.options.grid import GenerateOptions
from ufls_andes.studies.check import check
from ufls_andes.studies.generate import generation_loss, with_scenarios
from ufls_andes.studies.validate import validate

STUDIES = Path(__file__).parent / "studies"
# The running machines in each case, and words that its findings must hold.
EXPECTED = {
    "ieee39_gridpack": (10, ["IEEEG1 substitutes for WSIEG1", "substitutes for GENSAL"]),
    "wecc240": (103, ["2 negative loads", "share the slack bus", "starts above PRC-006's 1.10 pu"]),
    "activsg500": (56, ["34 offline units", "runs as IEEEST_PSSE"]),
    "activsg2000": (334, [f"substitutes for {m}" for m in ("GENSAL", "EXPIC1", "ESAC6A")]),
    "texas7k": (463, ["WTDTA1 substitutes for a missing record", "no PLNTBU1"]),
}


def open_study(name: str, folder: Path) -> tuple[Study, Path]:
    """The study, and its raw file."""
    text = (STUDIES / f"{name}.toml").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, f"{name}.toml")
        path.write_text(text.replace('"FOLDER/', json.dumps(f"{folder.resolve().as_posix()}/")[:-1]), encoding="utf-8")
        return read_study(path), Path(read_tables(path)["grid"]["case"])


def check_case(name: str, study: Study, raw: Path, targets: Targets) -> None:
    grid, findings = study.grid, check(study)
    machines, words = EXPECTED[name]
    for finding in findings:
        print(f"     {finding.level}: {finding}")
    targets.check(f"{name}: no error", all(finding.level != "error" for finding in findings))
    targets.check(f"{name}: {machines} machines run", len(grid.machines) == machines, len(grid.machines))
    targets.check(f"{name}: each has a governor", all(machine.gain_pu > 0 for machine in grid.machines))
    unsaid = [text for text in words if not any(text in finding.message for finding in findings)]
    targets.check(f"{name}: the expected findings", not unsaid, ", ".join(unsaid))
    if not any(finding.code == "unsolved" for finding in findings):
        # The file's voltages are those of the program that wrote it.
        solved_pu = np.array([line.number(7) for line in read_sections(raw)["bus"]])
        error_pu = np.abs(power_flow(grid.case, name).Bus.v.v[: len(solved_pu)] - solved_pu).max()
        targets.at_most(f"{name}: power flow against the file's, pu", error_pu, 1e-3)
    losses = resolve_all(grid, generation_loss(grid, GenerateOptions(imbalance=(0.25,))))
    sizes = [event.imbalance for event in losses]
    close = len(sizes) == 2 and all(0.24 <= size <= 0.25 for size in sizes)
    targets.check(f"{name}: two generated losses of 24 to 25 %", close, ", ".join(f"{size:.2%}" for size in sizes))


def run_conventional(name: str, study: Study, targets: Targets) -> None:
    with Workers(ncpu=1) as workers:
        study = with_scenarios(study, workers)
        results = validate(study, study.programme.scheme(study.grid), workers)
    targets.check(f"{name}: the conventional scheme passes", results.status == "pass", results.status)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    arguments, targets = parser.parse_args(), Targets()
    for name in EXPECTED:
        study, raw = open_study(name, arguments.folder)
        print(study.grid, flush=True)
        check_case(name, study, raw, targets)
        if name == "ieee39_gridpack":
            run_conventional(name, study, targets)
    targets.finish()


if __name__ == "__main__":
    main()
