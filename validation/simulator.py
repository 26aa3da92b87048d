"""The compiled simulator beside ANDES: that they agree, and how much quicker it is. speed.py has its older self.

    python validation/simulator.py FOLDER [--cases NAME..] [--parts PART..]

FOLDER holds the outside cases, as for outside_cases.py. islands.py compares separations.

cases    Losses in both simulators, with the study's conventional scheme. A study with scenarios runs its first three.
         Any other runs the first generated loss of 15 % (25 % on nordic44, 10 % on wecc240) that sheds load and ends.
         Neither time includes building the System. The compiled one is of a judged run among 8.
shipped  ANDES's own cases with models that the tests' benches lack.
workers  That results do not depend on the number of workers.
"""

import argparse
from itertools import product
from pathlib import Path

from common import CASES, Targets, timed

import numpy as np  # isort: skip
from outside_cases import open_study

from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.case import load_grid
from ufls_andes.formats.study import read_study
from ufls_andes.model.response import METER_SPIKE_S, Response, resample
from ufls_andes.model.scenario import Event, Scenario, resolve, resolve_all
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.model.variant import AS_GIVEN, Variant
from ufls_andes.options.grid import GenerateOptions, GridOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.simulation.compiled.simulator import CompiledSimulator
from ufls_andes.standards import presets
from ufls_andes.standards.verdict import judge
from ufls_andes.studies.generate import generation_loss
from ufls_andes.studies.listed import listed_at_base

OURS = ("wscc9", "ieee39", "ieee39-der", "ieee39-island", "nordic44", "case118")
OUTSIDE = ("wecc240", "activsg500", "activsg2000")
PARTS = ("workers", "shipped", "cases")
# How many times faster than ANDES it must be.
RATIOS = {"ieee39": 200, "ieee39-der": 200, "activsg500": 60, "activsg2000": 15}
IMBALANCES = {"nordic44": 0.25, "wecc240": 0.10}
# These have DC links, jumpers, area control and the centre of inertia.
SHIPPED = ("kundur/kundur_vsc.json", "ieee14/ieee14_jumper.xlsx", "ieee14/ieee14_ace.xlsx", "kundur/kundur_coi.json")
WITHIN_HZ = 0.002
# A meter's spike at a breaker depends on where the steps fall. It lasts this long.
SPIKE_S = 0.2
TOGETHER = 8


def errors_hz(ours: Response, times_s: np.ndarray, frequency_hz: np.ndarray) -> tuple[float, float]:
    """The largest difference at any load bus and any of these times: away from our breakers, and with them."""
    seen = (times_s >= METER_SPIKE_S) & (times_s <= ours.times_s[-1])
    error_hz = np.abs(resample(ours.times_s, ours.judged_hz, times_s[seen]) - frequency_hz[seen]).max(axis=1)
    since_s = np.subtract.outer(times_s[seen], np.unique(ours.breakers.time_s))
    at_breaker = ((since_s > -SPIKE_S / 4) & (since_s < SPIKE_S)).any(axis=1)
    return float(error_hz[~at_breaker].max(initial=0)), float(error_hz.max(initial=0))


def opened_otherwise(one: Response, other: Response) -> set[tuple[str, str]]:
    """The breakers that open in only one of two runs, or over 0.01 s apart."""
    first, second = ({(trip.load, trip.stage): trip.time_s for trip in run.trips} for run in (one, other))
    return {key for key in {*first, *second} if not abs(first.get(key, np.inf) - second.get(key, np.nan)) < 0.01}


def compare(name: str, study: Study, targets: Targets) -> None:
    scheme = study.programme.scheme(study.grid)
    settings = study.standard, study.simulation
    simulator = CompiledSimulator(study.grid)

    def is_close_call(event: Event, ours: Response, theirs: Response) -> bool:
        """Whether each breaker that acts otherwise in ANDES also does so here once the thresholds move by the error."""
        shifted = (simulator.run(event, scheme, *settings, Variant(offset_hz)) for offset_hz in (-WITHIN_HZ, WITHIN_HZ))
        differing = opened_otherwise(ours, theirs)
        return bool(differing) and differing <= set().union(*(opened_otherwise(ours, run) for run in shifted))

    def judged_together(event: Event) -> None:
        for _, response in simulator.run_many([(event, scheme, AS_GIVEN)] * TOGETHER, *settings):
            judge(response, study.standard)
            response.metrics(study.simulation.horizon_s)

    def sheds_and_ends(event: Event) -> bool:
        response = simulator.run(event, scheme, *settings)
        return response.ending.finished and bool(response.trips)

    events = list(study.events[:3]) if study.scenarios else []
    if not events:
        options = GenerateOptions(imbalance=(IMBALANCES.get(name, 0.15),), count=5)
        events = [next(filter(sheds_and_ends, resolve_all(study.grid, generation_loss(study.grid, options))))]
    ratios = []
    for event in events:
        where = f"{name} {event.name}"
        ours = simulator.run(event, scheme, *settings)
        andes_s, theirs = timed(Simulation(event, scheme, *settings).run)
        ours_s = timed(lambda event=event: judged_together(event))[0] / TOGETHER
        ratios.append(andes_s / ours_s)
        error_hz, with_spikes_hz = errors_hz(ours, theirs.times_s, theirs.judged_hz)
        print(
            f"     {where}: {event.imbalance:.1%} lost, {ours.ending}; {1000 * ours_s:.1f} ms against {andes_s:.2f} s; "
            f"with the breakers' spikes, the error is {with_spikes_hz:.4f} Hz"
        )
        outcomes = {(run.ending, judge(run, study.standard).status, run.breakers.stages) for run in (ours, theirs)}
        if (error_hz > WITHIN_HZ or len(outcomes) > 1) and is_close_call(event, ours, theirs):
            print(f"     counted apart: a threshold lies within the error, which grows to {error_hz:.4f} Hz")
            targets.check(f"{where}: the same ending", ours.ending is theirs.ending)
        else:
            targets.at_most(f"{where}: largest error, Hz", error_hz, WITHIN_HZ)
            targets.check(f"{where}: the same ending, verdict and stages", len(outcomes) == 1)
    targets.at_least(f"{name}: times faster than ANDES", min(ratios), RATIOS.get(name, 1))


def shipped(targets: Targets) -> None:
    standard = presets.standard(None, 60.0).model_copy(update={"duration_s": 2.0})
    for name in SHIPPED:
        grid = load_grid(f"andes:{name}", options=GridOptions(typical=True))
        loss = Scenario("loss", lose_mw={grid.loads[0].bus: 0.05 * grid.gross_mw.sum()})
        run = resolve(grid, loss), Scheme("none", ()), standard, SimulationOptions(horizon_s=2)
        ours = CompiledSimulator(grid).run(*run)
        theirs = Simulation(*run).run()
        finished = ours.ending.finished and theirs.ending.finished
        error_hz = errors_hz(ours, theirs.times_s, theirs.judged_hz)[1] if finished else np.inf
        targets.at_most(f"{name}: largest error in 2 s after a 5 % loss, Hz", error_hz, WITHIN_HZ)


def any_workers(targets: Targets) -> None:
    study = read_study(CASES / "ieee39.toml")
    schemes = map(study.programme.scheme(study.grid).shifted, np.linspace(-0.1, 0.1, 17))
    pairs = list(product(schemes, listed_at_base(study)))
    results = []
    for ncpu in (1, 2, 3):
        with Workers(ncpu=ncpu) as workers:
            runs = assess(pairs, study, workers, searching=True)
        results.append([repr((run.result.verdict, run.result.metrics)) for run in runs])
    targets.check(f"{len(pairs)} runs are the same on 1, 2 and 3 workers", results[0] == results[1] == results[2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", nargs="+", choices=OURS + OUTSIDE, default=OURS + OUTSIDE, metavar="NAME")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    given = parser.parse_args()
    targets = Targets()
    if "workers" in given.parts:
        any_workers(targets)
    if "shipped" in given.parts:
        shipped(targets)
    for name in given.cases if "cases" in given.parts else ():
        study = read_study(CASES / f"{name}.toml") if name in OURS else open_study(name, given.folder)[0]
        compare(name, study, targets)
    targets.finish()


if __name__ == "__main__":
    main()
