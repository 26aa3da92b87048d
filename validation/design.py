"""The design beside the conventional programme, on losses, conditions and data that it never saw.

    python validation/design.py seasons [--seeds 5]  39 buses: designed in four conditions, judged in four others
    python validation/design.py rts FOLDER           RTS-GMLC: designed on one week, judged on the next
    python validation/design.py NAME FOLDER          activsg500, activsg500-zones, activsg2000 or wecc240

FOLDER holds the outside cases. No key of [design] is set, but for RTS-GMLC's ROCOF supervision. All runs are the
compiled simulator's, in this process, so times are CPU seconds.
"""

import argparse
import logging
import runpy
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

from common import CASES, Targets
from outside_cases import open_study

import numpy as np  # isort: skip

from ufls_andes.designs.loop import against_baseline
from ufls_andes.designs.robust.lessons import MEAN_VOLTAGE_LIMIT_PU
from ufls_andes.designs.sampling import evenly_spaced
from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.study import read_study
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.model.variant import AS_GIVEN
from ufls_andes.options.design import DesignOptions
from ufls_andes.runs.table import Assess
from ufls_andes.studies.conditions import with_conditions
from ufls_andes.studies.plan.draws import Draws, Stream
from ufls_andes.studies.plan.envelope import plan
from ufls_andes.studies.robust import find_scheme


class Goal(NamedTuple):
    runs: int
    """Without a regret."""
    saving: float


GOALS = {
    "seasons": Goal(3000, 0.35),
    "rts": Goal(3000, 0.15),
    "activsg500": Goal(600, 0.2),
    "activsg500-zones": Goal(600, 0.0),
    "activsg2000": Goal(100, 0.2),
    "wecc240": Goal(600, 0.0),
}
# The seed of the draws that judge. Take another once its results have led to a change in the designer.
JUDGING_SEED = 4_000_037
SEEDS_WITHIN = 0.03
# The saving is measured in so many of the runs, as the conventional programme must make each of them too.
MOST_COMPARED = 1000
HOURS_A_WEEK = 168
RTS_LOSSES = 20
LARGE_GRID_LOSSES = {"activsg500": 100, "activsg500-zones": 40, "activsg2000": 10, "wecc240": 100}


def with_envelope(study: Study, **keys: int) -> Study:
    return replace(study, envelope=study.envelope_options.model_copy(update=keys))


def designed(study: Study, workers: Workers, targets: Targets) -> Scheme:
    """What the search finds; or the conventional programme, if the last fresh draw has a regret."""
    began_s = time.process_time()
    study = with_conditions(study, workers)
    design, search = find_scheme(study, plan(study).contingencies, workers)
    scheme = design.scheme
    frame = scheme.to_frame(study.grid)
    settings = [name for name in ("threshold_hz", "pickup_s", "rocof_min_hz_per_s") if name in frame]
    stage_mw = frame.groupby(settings, sort=False).gross_mw.sum()
    print((100 * stage_mw / study.grid.gross_mw.sum()).round(1).to_string())
    print(f"     {design.rounds} rounds, {time.process_time() - began_s:.0f} CPU s", flush=True)
    targets.check("the search ends before its time limit, so the figures repeat", not search.timed_out)

    baseline = study.programme.scheme(study.grid)
    if regrets := design.fresh.regrets(scheme.name, baseline.name):
        print(f"     its own fresh draw has {len(regrets)} regrets, so the conventional programme is recommended")
        return replace(baseline, name=scheme.name)
    return scheme


class Saving(NamedTuple):
    shed_percent: float
    baseline_percent: float
    voltage_lower_pu: float

    @property
    def share(self) -> float:
        return 1 - self.shed_percent / self.baseline_percent

    def __str__(self) -> str:
        return f"{self.shed_percent:.2f} against {self.baseline_percent:.2f} % shed"


def saving_in(contingencies: Sequence[Contingency], scheme: Scheme, baseline: Scheme, runs_of: Assess) -> Saving:
    """Over the runs that both schemes finish."""
    runs = runs_of(product([scheme, baseline], contingencies))
    broken_off = set(runs.where(lambda run: not run.result.metrics).contingencies)
    finished = runs.where(lambda run: run.contingency not in broken_off)

    def mean(of: Scheme, figure: str) -> float:
        return float(np.mean([getattr(run.result.metrics, figure) for run in finished.of(of.name)]))

    voltage_lower_pu = mean(baseline, "voltage_min_pu") - mean(scheme, "voltage_min_pu")
    return Saving(mean(scheme, "tls_percent"), mean(baseline, "tls_percent"), voltage_lower_pu)


def judge(name: str, study: Study, scheme: Scheme, workers: Workers, targets: Targets) -> float:
    """The saving on drawn data."""
    goal = GOALS[name]
    study = with_conditions(study, workers)
    baseline = study.programme.scheme(study.grid)
    runs_of = partial(assess, study=study, workers=workers, searching=True)
    draws = Draws(study, Stream.VALIDATION)

    drawn = draws.take(goal.runs)
    runs = against_baseline(scheme, baseline, drawn, runs_of)
    own = runs.of(scheme.name)
    regrets = runs.regrets(scheme.name, baseline.name)
    print(f"     the design passes {own.count('pass')} of {len(own)} runs")
    for run in regrets:
        print(f"     {run}: {run.reason}")
    targets.at_most(f"{name}: regrets in {len(own)} runs", len(regrets), 0)

    compared = evenly_spaced(drawn, MOST_COMPARED)
    saving = saving_in(compared, scheme, baseline, runs_of)
    targets.at_least(f"{name}: saving, {saving}", saving.share, goal.saving)
    targets.at_most(f"{name}: mean final voltage lower by, pu", saving.voltage_lower_pu, MEAN_VOLTAGE_LIMIT_PU)
    if name == "seasons":
        as_given = [replace(each, variant=AS_GIVEN) for each in compared]
        exact = saving_in(as_given, scheme, baseline, runs_of)
        print(f"     the same losses on exact data, {exact}: {exact.share:.3f} saved", flush=True)
    return saving.share


def rts_weeks(folder: Path, every: int, scratch: Path) -> list[Study]:
    write_study = runpy.run_path(str(CASES / "rts_gmlc.py"))["write_study"]
    weeks = []
    for first in (0, HOURS_A_WEEK):
        hours = slice(first, first + HOURS_A_WEEK, every)
        weeks.append(read_study(write_study(folder / "rts_gmlc", scratch / str(first), hours, RTS_LOSSES)))
    return weeks


def studies_of(given: argparse.Namespace, scratch: Path) -> Sequence[Study]:
    """The one to design on, and the one to judge in."""
    if given.name == "seasons":
        return [read_study(CASES / "ieee39-seasons.toml"), read_study(CASES / "ieee39-other-seasons.toml")]
    if given.name == "rts":
        return rts_weeks(given.folder, given.every, scratch)
    study, _ = open_study(given.name, given.folder)
    study = with_envelope(replace(study, design=DesignOptions()), losses=LARGE_GRID_LOSSES[given.name])
    return [study, study]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", choices=list(GOALS))
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--seeds", type=int, default=1, help="design so many times, with seeds from 0")
    parser.add_argument("--judging-seed", type=int, default=JUDGING_SEED)
    parser.add_argument("--every", type=int, default=1, help="of RTS-GMLC's hours, take one in so many")
    parser.add_argument("--verbose", action="store_true", help="print each step of the search")
    given = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    if given.verbose:
        logging.getLogger("ufls_andes.designs.robust").addHandler(logging.StreamHandler())
        logging.getLogger("ufls_andes.designs.robust").setLevel(logging.INFO)

    targets = Targets()
    savings = []
    with tempfile.TemporaryDirectory() as scratch, Workers(1) as workers:
        to_design, to_judge = studies_of(given, Path(scratch))
        to_judge = with_envelope(to_judge, seed=given.judging_seed)
        for seed in range(given.seeds):
            scheme = designed(with_envelope(to_design, seed=seed), workers, targets)
            savings.append(judge(given.name, to_judge, scheme, workers, targets))
    if given.seeds > 1:
        targets.at_most(f"the savings of {given.seeds} seeds lie within", max(savings) - min(savings), SEEDS_WITHIN)
    targets.finish()


if __name__ == "__main__":
    main()
