"""The compiled simulator beside our ANDES run: speed, agreement, time to compile, memory and workers.

    python validation/simulator.py FOLDER [--cases NAME..] [--parts PART..] [--runs N]

FOLDER holds the outside cases, as for outside_cases.py. Everything takes about 25 CPU minutes, of which the 100,000
runs take 20. Times are CPU seconds. Each ratio is of one loss, run in turn by both simulators in this process, with
the study's conventional scheme, step and tolerance. Neither time includes building the System. The compiled time
includes the verdict and the figures.

A study with scenarios runs its first three. Any other runs the first generated loss of 15 % (as in their
studies, 25 % on nordic44 and 10 % on wecc240) that the compiled simulator finishes with load shed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from common import CASES, Targets

import numpy as np  # isort: skip
from outside_cases import open_study
from ufls_andes.execution.batch import run_batch
from ufls_andes.model.request import Request

from ufls_andes.execution.workers import Workers
from ufls_andes.formats.case import load_grid
from ufls_andes.formats.study import read_study
from ufls_andes.model.response import METER_SPIKE_S, Response, resample
from ufls_andes.model.scenario import Event, Scenario, resolve, resolve_all
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.options.grid import GenerateOptions, GridOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.runs.result import RunResult
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.simulation.compiled.simulator import CompiledSimulator
from ufls_andes.standards import presets
from ufls_andes.studies.generate import generation_loss

OURS = ("wscc9", "ieee39", "ieee39-der", "ieee39-island", "nordic44", "case118")
OUTSIDE = ("wecc240", "activsg500", "activsg2000")
# How many times faster it must be, and the aim.
RATIOS = {"ieee39": (60, 200), "ieee39-der": (60, 200), "activsg500": (25, 60), "activsg2000": (15, 30)}
# Simulated seconds for each CPU second, through 10 s of a bus fault on its authors' machines.
GRIDKIT = {"ieee39": "1,000", "wecc240": "100", "activsg2000": "6 to 15"}
IMBALANCES = {"nordic44": 0.25, "wecc240": 0.10}
# ANDES's cases with models that the tests' benches lack: DC links, jumpers, area control and the centre of inertia.
SHIPPED = ("kundur/kundur_vsc.json", "ieee14/ieee14_jumper.xlsx", "ieee14/ieee14_ace.xlsx", "kundur/kundur_coi.json")
WITHIN_HZ = 0.002
# A script, so that it starts with nothing loaded. It prints the progress labels and the CPU seconds of a first batch.
FIRST_BATCH = """
import sys, time
from ufls_andes.execution.batch import run_batch
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.study import read_study
from ufls_andes.model.request import Request
study, labels = read_study(sys.argv[1]), set()
requests, began_s = [Request(study.events[0], study.programme.scheme(study.grid))], time.process_time()
with Workers(ncpu=1, progress=lambda label, *_: labels.add(label)) as workers:
    run_batch(requests, study.standard, study.simulation, workers)
print(time.process_time() - began_s, *labels)
"""


def timed(work: Callable[[], Any], least_s: float = 0.0) -> tuple[float, Any]:
    """The mean CPU time, over as many calls as fill `least_s`."""
    began_s, calls = time.process_time(), 0
    while not calls or time.process_time() - began_s < least_s:
        found, calls = work(), calls + 1
    return (time.process_time() - began_s) / calls, found


def losses(name: str, study: Study, run: Callable[[Event], RunResult]) -> list[Event]:
    if study.scenarios:
        return list(study.events[:3])
    options = GenerateOptions(imbalance=(IMBALANCES.get(name, 0.15),), count=5)
    events = resolve_all(study.grid, generation_loss(study.grid, options))
    return [next(event for event in events if (result := run(event)).ending.finished and result.stages)]


def errors_hz(ours: Response, theirs: Response) -> np.ndarray:
    """At every load bus and every step of ANDES's, from the end of the disturbance's spike in the meters."""
    seen = (theirs.times_s >= METER_SPIKE_S) & (theirs.times_s <= ours.times_s[-1])
    return np.abs(resample(ours.times_s, ours.judged_hz, theirs.times_s[seen]) - theirs.judged_hz[seen])


def openings_s(response: Response) -> dict[tuple[str, str], float]:
    return {(trip.load, trip.stage): trip.time_s for trip in response.trips}


def is_close_call(ours: Response, theirs: Response, shifted: Callable[[float], Response]) -> bool:
    """Whether each breaker that acts otherwise in ANDES also does so here once the thresholds move by the error."""
    own, other = openings_s(ours), openings_s(theirs)

    def apart(first: dict[Any, float], second: dict[Any, float]) -> set[Any]:
        return {key for key in {*first, *second} if not abs(first.get(key, np.inf) - second.get(key, np.nan)) < 0.01}

    differing = apart(own, other)
    moved = (apart(own, openings_s(shifted(hz))) for hz in (-WITHIN_HZ, WITHIN_HZ))
    return bool(differing) and differing <= set().union(*moved)


def compare(name: str, study: Study, targets: Targets) -> None:
    scheme, standard, options = study.programme.scheme(study.grid), study.standard, study.simulation
    build_s, simulator = timed(lambda: CompiledSimulator(study.grid))
    print(
        f"{name}: {len(simulator.assembly.z):,} of ANDES's {len(simulator.assembly.number):,} unknowns, "
        f"{build_s:.1f} s to build"
    )

    def run(event: Event, settings: Scheme = scheme) -> RunResult:
        response = simulator.run(event, settings, standard, options)
        return RunResult.of(response, standard, options.horizon_s, "compiled", True)

    ratios, paces = [], []
    for event in losses(name, study, run):
        run(event)
        # Before and after ANDES, in case the machine's speed drifts.
        before_s, result = timed(lambda event=event: run(event), 0.3)
        andes_s, theirs = timed(Simulation(event, scheme, standard, options).run)
        ours_s = (before_s + timed(lambda event=event: run(event), 0.3)[0]) / 2
        ours, exact = result.response, RunResult.of(theirs, standard, options.horizon_s, "andes", False)
        ratios.append(andes_s / ours_s)
        paces.append(ours.times_s[-1] / ours_s)
        error_hz, where = errors_hz(ours, theirs), f"{name} {event.name}"
        worst_s = theirs.times_s[theirs.times_s >= METER_SPIKE_S][error_hz.max(axis=1).argmax()]
        print(
            f"     {event.name}: {event.imbalance:.1%} lost, {ours.ending}, {len(ours.trips)} breakers (ANDES "
            f"{len(theirs.trips)}); {1000 * ours_s:.1f} ms against {andes_s:.2f} s; "
            f"mean error {error_hz.mean():.1e} Hz, largest at {worst_s:.2f} s"
        )
        same = [(r.ending, r.verdict.status, r.stages) for r in (result, exact)]
        if (error_hz.max() > WITHIN_HZ or same[0] != same[1]) and is_close_call(
            ours, theirs, lambda hz, event=event: run(event, scheme.shifted(hz)).response
        ):
            print(f"     counted apart: a threshold lies within the error, which grows to {error_hz.max():.4f} Hz")
            targets.check(
                f"{where}: the same ending", result.ending is exact.ending, f"stages {result.stages} and {exact.stages}"
            )
            continue
        targets.at_most(f"{where}: largest error, Hz", error_hz.max(), WITHIN_HZ)
        targets.check(f"{where}: the same ending, verdict and stages", same[0] == same[1], ", ".join(result.stages))
    beside = f" (GridKit: {GRIDKIT[name]})" if name in GRIDKIT else ""
    print(
        f"     {min(ratios):.0f} to {max(ratios):.0f} times faster; {np.mean(paces):,.0f} simulated s a CPU s{beside}"
    )
    if name in RATIOS:
        targets.at_least(f"{name}: times faster, aiming at {RATIOS[name][1]}", min(ratios), RATIOS[name][0])


def shipped(targets: Targets) -> None:
    standard = presets.standard(None, 60.0).model_copy(update={"duration_s": 2.0})
    for name in SHIPPED:
        grid = load_grid(f"andes:{name}", options=GridOptions(typical=True))
        loss = Scenario("loss", lose_mw={grid.loads[0].bus: 0.05 * grid.gross_mw.sum()})
        run = resolve(grid, loss), Scheme("none", ()), standard, SimulationOptions(horizon_s=2)
        ours, theirs = CompiledSimulator(grid).run(*run), Simulation(*run).run()
        error_hz = errors_hz(ours, theirs).max() if ours.ending.finished and theirs.ending.finished else np.inf
        targets.at_most(f"{name}: largest error in 2 s after a 5 % loss, Hz", error_hz, WITHIN_HZ)


def compiling(targets: Targets) -> None:
    with tempfile.TemporaryDirectory() as cache:
        first, again = (
            subprocess.run(
                [sys.executable, "-c", FIRST_BATCH, str(CASES / "ieee39.toml")],
                env=os.environ | {"XDG_CACHE_HOME": cache},
                capture_output=True,
                text=True,
                check=True,
                timeout=600,
            ).stdout.split(maxsplit=1)
            for _ in range(2)
        )
    targets.at_most("first batch on 39 buses with an empty cache, s", float(first[0]), 40)
    targets.check(
        "it has a progress line, and the next has none",
        ["Compiling" in "".join(said) for said in (first, again)] == [True, False],
    )
    targets.at_most("first batch from the cache, s", float(again[0]), 2)


def many_requests(study: Study, count: int) -> list[Request]:
    """Twenty losses under as many settings as it takes, so that no run repeats another."""
    events = resolve_all(
        study.grid, generation_loss(study.grid, GenerateOptions(imbalance=(0.1, 0.15, 0.2, 0.25), count=5))
    )
    scheme, offsets_hz = study.programme.scheme(study.grid), np.linspace(-0.1, 0.1, -(-count // len(events)))
    return [Request(event, shifted) for shifted in map(scheme.shifted, offsets_hz) for event in events][:count]


def any_workers(targets: Targets) -> None:
    study = read_study(CASES / "ieee39.toml")
    requests, found = many_requests(study, 100), []
    for ncpu in (1, 2, 3):
        with Workers(ncpu=ncpu) as workers:
            results = run_batch(requests, study.standard, study.simulation, workers, searching=True)
        found.append([repr((r.verdict, r.metrics, r.stages)) for r in results])
    targets.check("100 runs are the same on 1, 2 and 3 workers", found[0] == found[1] == found[2])


def memory(runs: int, targets: Targets) -> None:
    study = read_study(CASES / "ieee39.toml")
    with Workers(ncpu=1) as workers:
        run_batch(many_requests(study, 20), study.standard, study.simulation, workers, searching=True)
        before_mb, requests = workers.peak_mb, many_requests(study, runs)
        total_s, results = timed(lambda: run_batch(requests, study.standard, study.simulation, workers))
        peak_mb = workers.peak_mb
    retried = sum(result.model == "andes" for result in results)
    print(
        f"     {runs:,} runs: {1000 * total_s / runs:.1f} ms each, {retried} retried in ANDES; "
        f"{before_mb:.0f} MB before, {peak_mb:.0f} MB at the peak"
    )
    each_mb, how = (peak_mb - before_mb) / runs, "" if runs == 100_000 else f", extrapolated from {runs:,}"
    targets.at_most(f"MB for 100,000 runs at {1000 * each_mb:.1f} kB each{how}", before_mb + 100_000 * each_mb, 1000)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", nargs="+", choices=OURS + OUTSIDE, default=OURS + OUTSIDE, metavar="NAME")
    parts = ("memory", "workers", "compiling", "shipped", "cases")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--runs", type=int, default=100_000)
    arguments, targets = parser.parse_args(), Targets()
    # First, since the peak memory of this process never falls.
    if "memory" in arguments.parts:
        memory(arguments.runs, targets)
    if "workers" in arguments.parts:
        any_workers(targets)
    if "compiling" in arguments.parts:
        compiling(targets)
    if "shipped" in arguments.parts:
        shipped(targets)
    for name in arguments.cases if "cases" in arguments.parts else ():
        study = read_study(CASES / f"{name}.toml") if name in OURS else open_study(name, arguments.folder)[0]
        compare(name, study, targets)
    targets.finish()


if __name__ == "__main__":
    main()
