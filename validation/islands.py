"""The zones of activsg500 and the areas of activsg2000, each assessed to 25 % under NPCC's programme.

    python validation/islands.py FOLDER [--cases NAME..] [--parts PART..] [--replays N]

FOLDER holds the outside cases, as for outside_cases.py. The studies are in validation/studies.

verdicts  The share of runs that end in a verdict, and the cause of each that does not.
andes     One run of each island beside plain ANDES, which simulates both sides of the cut by its own method and steps.
          Where that does not reach the end, ANDES also runs the whole grid with our iterations.
faults    Separations that once had no solution, or collapsed in the compiled simulator alone.
"""

import argparse
import time
from collections import Counter
from dataclasses import replace
from itertools import product
from pathlib import Path

from common import Targets

import numpy as np  # isort: skip
from outside_cases import open_study
from simulator import errors_hz

import ufls_andes as ufls
from ufls_andes.case.build import quiet
from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.island import WHOLE_GRID
from ufls_andes.model.scenario import Event, Scenario, islands_of, resolve
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.runs.table import Run, Runs
from ufls_andes.simulation.compiled.simulator import CompiledSimulator
from ufls_andes.simulation.disturbance import add_disturbance, outside_variables
from ufls_andes.simulation.newton import speed_up
from ufls_andes.simulation.system import assemble, start
from ufls_andes.simulation.timing import DISTURBANCE_S

STUDIES = {"activsg500": "activsg500-zones", "activsg2000": "activsg2000-areas"}
PARTS = ("verdicts", "andes", "faults")
CERTAIN = {"governors": 0, "inertia": 0, "load_exponent": 0}
ISLAND_WITHIN_HZ = 0.005
# ANDES gets this many CPU seconds for a run on the whole grid.
WHOLE_GRID_S = 30.0
ZONE_TIES = [f"Line_{number}" for number in (5, 86, 97, 98, 99, 133, 227, 366, 401)]
FALSE_COLLAPSE = Scenario("false-collapse", trip=["GENROU_16", "GENROU_17"], open=ZONE_TIES, island_bus="6")
FALSE_COLLAPSE_MARGIN_HZ = 0.62
UNSOLVED = (Scenario("area4", area="4", island_bus="4003"), Scenario("area7", area="7", island_bus="7001"))


def has_verdict(run: Run) -> bool:
    """A loss that breaks the grid apart is screened, and so leaves the study without one."""
    return run.status != "inconclusive" and not run.screened


def verdicts(name: str, study: Study, runs: Runs, targets: Targets) -> None:
    islands = runs.by(lambda run: run.contingency.island)
    for island, its_runs in islands.items():
        where = f"{name} {island or 'whole'}"
        imbalances = [100 * run.contingency.balance.prc006_imbalance for run in its_runs]
        outcomes = Counter("screened" if run.screened else run.status for run in its_runs)
        figure = f"{min(imbalances):.1f} to {max(imbalances):.1f} %, {dict(outcomes)}"
        targets.check(f"{where}: assessed to 25.0 %", abs(max(imbalances) - 25) < 0.01, figure)
        for run in its_runs.where(lambda run: not has_verdict(run)):
            print(f"         {run}: {run.reason}")
    missing = [island.name for island in study.islands if island.name not in islands]
    targets.check(f"{name}: every island has runs", not missing, ", ".join(missing))
    separated = runs.where(lambda run: run.contingency.island != WHOLE_GRID)
    decided = len(separated) - separated.count("inconclusive")
    print(
        f"     {decided} of the islands' {len(separated)} runs pass or fail, {len(separated.screened)} of them screened"
    )
    share = len(separated.where(has_verdict)) / len(separated)
    targets.at_least(f"{name}: share of the islands' {len(separated)} runs with a verdict", share, 0.95)


def on_whole_grid(event: Event, scheme: Scheme, study: Study, plain: bool) -> tuple[np.ndarray, np.ndarray]:
    """The times, and the frequency at the island's load buses, for as long as ANDES solves both sides of the cut.
    Unless it is `plain`, it has our iterations, and holds still the pockets that the cut leaves alone."""
    times_s = []
    rows = []
    deadline_s = time.process_time() + WHOLE_GRID_S

    def look() -> bool:
        times_s.append(float(system.dae.t) - DISTURBANCE_S)
        rows.append(system.dae.xy[list(addresses.meter.values())] * event.grid.nominal_hz)
        return time.process_time() < deadline_s

    with quiet():
        system = assemble(event.grid, scheme, study.simulation, study.standard.duration_s)
        add_disturbance(system, event)
        addresses = start(system, event.load_buses)
        if not plain:
            others = (other.buses for other in islands_of(event.grid, event.scenario) if other.buses != event.buses)
            both_sides = replace(event, buses=event.buses | max(others, key=len))
            speed_up(system, outside_variables(both_sides, addresses))
        system.TDS.check_criteria = look
        system.TDS.run(no_summary=True)
    return np.array(times_s), np.array(rows)


def beside_whole_grid(where: str, event: Event, simulator: CompiledSimulator, study: Study, targets: Targets) -> None:
    scheme = study.programme.scheme(study.grid)
    same_steps = study.simulation.model_copy(update={"late_step_s": study.simulation.step_s})
    default, fine = (simulator.run(event, scheme, study.standard, steps) for steps in (study.simulation, same_steps))
    for who in ("plain ANDES", "ANDES with our iterations"):
        times_s, frequency_hz = on_whole_grid(event, scheme, study, plain=who == "plain ANDES")
        if times_s[-1] < 1:
            print(f"         {who} gets no further than t = {times_s[-1]:.2f} s")
            continue
        what = f"{where}, {event.name}: from {who} in {times_s[-1]:.0f} s, Hz"
        targets.at_most(what, errors_hz(default, times_s, frequency_hz)[0], ISLAND_WITHIN_HZ)
        print(f"         with its step throughout, {errors_hz(fine, times_s, frequency_hz)[0]:.4f} Hz")
        if times_s[-1] > study.standard.duration_s - 1:
            return


def each_beside_whole_grid(name: str, study: Study, runs: Runs, targets: Targets) -> None:
    """Of each island's runs that finish, the one of median size."""
    simulator = CompiledSimulator(study.grid)
    finished = runs.where(lambda run: run.contingency.island and run.contingency.as_given and run.result.metrics)
    for its_runs in finished.by(lambda run: run.contingency.island).values():
        by_size = sorted(its_runs.contingencies, key=lambda contingency: contingency.balance.prc006_imbalance)
        beside_whole_grid(name, by_size[len(by_size) // 2].event, simulator, study, targets)


def faults(name: str, study: Study, targets: Targets) -> None:
    scenarios = [FALSE_COLLAPSE] if name == "activsg500" else UNSOLVED
    contingencies = [Contingency.of(study.base, resolve(study.grid, scenario)) for scenario in scenarios]
    pairs = list(product([study.programme.scheme(study.grid)], contingencies))
    with Workers(1) as workers:
        for simulator in ("compiled", "andes"):
            for run in assess(pairs, study, workers, simulator=simulator):
                where = f"{name} {run.contingency.scenario.name}, {simulator}"
                if name == "activsg500":
                    is_right = run.passed and abs(run.margin_hz - FALSE_COLLAPSE_MARGIN_HZ) < 0.01
                    targets.check(f"{where}: passes by {FALSE_COLLAPSE_MARGIN_HZ} Hz", is_right, run.reason)
                else:
                    targets.check(f"{where}: has a verdict", has_verdict(run), f"{run.status}, {run.reason}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", nargs="+", choices=STUDIES, default=list(STUDIES), metavar="NAME")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--replays", type=int, default=1, metavar="N", help="of each kind, for ANDES to confirm")
    given = parser.parse_args()
    targets = Targets()
    for name in given.cases:
        study = open_study(STUDIES[name], given.folder)[0]
        if "faults" in given.parts:
            faults(name, study, targets)
        if not {"verdicts", "andes"} & set(given.parts):
            continue
        results = ufls.validate(study, "npcc", envelope={"replays": given.replays}, uncertainty=CERTAIN, ncpu=1)
        if "verdicts" in given.parts:
            print(results.summary())
            verdicts(name, study, results.runs, targets)
        if "andes" in given.parts:
            each_beside_whole_grid(name, study, results.runs, targets)
    targets.finish()


if __name__ == "__main__":
    main()
