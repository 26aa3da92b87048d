"""The compiled simulator beside ANDES: that they agree, and how much quicker it is. speed.py has its older self.

    python validation/simulator.py FOLDER [--cases NAME..] [--parts PART..]

FOLDER holds the outside cases, as for outside_cases.py. Everything takes about 15 CPU minutes.

cases    Losses in both simulators, with the study's conventional scheme. A study with scenarios runs its first three.
         Any other runs the first generated loss of 15 % (25 % on nordic44, 10 % on wecc240) that sheds load and ends.
         Neither time includes building the System. The compiled one is of a judged run among 8.
shipped  ANDES's own cases with models that the tests' benches lack.
workers  That results do not depend on the number of workers.
islands  The zones of activsg500 and the areas of activsg2000: how their runs end, and one of each beside plain ANDES,
         which simulates both sides of the cut by its own method and steps. Where that does not reach the end,
         ANDES also runs the whole grid with our iterations.
"""

import argparse
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from common import CASES, Targets

import numpy as np  # isort: skip
from outside_cases import open_study

from ufls_andes.case.build import quiet
from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.case import load_grid
from ufls_andes.formats.study import read_study
from ufls_andes.model.island import Island, pieces_of
from ufls_andes.model.response import METER_SPIKE_S, Response, resample
from ufls_andes.model.scenario import Event, Scenario, event_of, islands_of, resolve, resolve_all
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.model.variant import AS_GIVEN, Variant
from ufls_andes.options.envelope import IslandOptions
from ufls_andes.options.grid import GenerateOptions, GridOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.simulation.compiled.simulator import CompiledSimulator
from ufls_andes.simulation.disturbance import add_disturbance, outside_variables
from ufls_andes.simulation.newton import speed_up
from ufls_andes.simulation.system import assemble, start
from ufls_andes.simulation.timing import DISTURBANCE_S
from ufls_andes.standards import presets
from ufls_andes.standards.verdict import judge
from ufls_andes.studies.generate import generation_loss
from ufls_andes.studies.listed import listed_at_base

OURS = ("wscc9", "ieee39", "ieee39-der", "ieee39-island", "nordic44", "case118")
OUTSIDE = ("wecc240", "activsg500", "activsg2000")
PARTS = ("workers", "shipped", "cases", "islands")
# How many times faster than ANDES it must be.
RATIOS = {"ieee39": 200, "ieee39-der": 200, "activsg500": 60, "activsg2000": 15}
IMBALANCES = {"nordic44": 0.25, "wecc240": 0.10}
# These have DC links, jumpers, area control and the centre of inertia.
SHIPPED = ("kundur/kundur_vsc.json", "ieee14/ieee14_jumper.xlsx", "ieee14/ieee14_ace.xlsx", "kundur/kundur_coi.json")
WITHIN_HZ = 0.002
ISLAND_WITHIN_HZ = 0.005
# A meter's spike at a breaker depends on where the steps fall. It lasts this long.
SPIKE_S = 0.2
TOGETHER = 8
ISLAND_LOSSES = 10
ISLANDS = {"activsg500": "zone", "activsg2000": "area"}
# ANDES gets this many CPU seconds for a run on the whole grid.
WHOLE_GRID_S = 30.0


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began_s = time.process_time()
    result = work()
    return time.process_time() - began_s, result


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


def island_events(study: Study, island: Island, rng: np.random.Generator) -> list[Event]:
    """Its separation; and with it, where it has the generation, losses up to 25 % of whole units and part of one."""
    separation = island.separation(study.grid)
    units = [unit for unit in study.grid.units if unit.bus in island.buses and unit.p_mw > 0]
    heaviest = max((study.grid.machines[i] for i in separation.survivors), key=lambda machine: machine.inertia_s)
    events = [separation]
    for imbalance in np.linspace(0.25, 0, ISLAND_LOSSES, endpoint=False)[::-1]:
        left_mw = sum(unit.p_mw for unit in units) - (1 - imbalance) * separation.net_mw
        trip = []
        for unit in (units[i] for i in rng.permutation(len(units)) if units[i] is not heaviest):
            if 0 < left_mw < unit.p_mw:
                scenario = replace(separation.scenario, name=f"{imbalance:.1%}", trip=trip, lose_mw={unit.bus: left_mw})
                events.append(event_of(study.grid, scenario))
                break
            trip.append(unit.idx)
            left_mw -= unit.p_mw
    return events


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


def islands(name: str, study: Study, targets: Targets) -> None:
    kind = ISLANDS[name]
    grid = study.grid
    scheme = study.programme.scheme(grid)
    simulator = CompiledSimulator(grid)
    rng = np.random.default_rng(0)
    statuses: Counter[str] = Counter()
    for number in sorted({getattr(bus, kind) for bus in grid.buses}):
        definition = IslandOptions.parse({"name": f"{kind} {number}", f"{kind}s": [number]}, name)
        for island in pieces_of(grid, definition):
            where = f"{name} {island.name}"
            events = island_events(study, island, rng)
            runs = [(event, scheme, AS_GIVEN) for event in events]
            responses = [run for _, run in sorted(simulator.run_many(runs, study.standard, study.simulation))]
            verdicts = [judge(response, study.standard) for response in responses]
            statuses.update(verdict.status for verdict in verdicts)
            endings = Counter(f"{v.status} ({r.ending})" for v, r in zip(verdicts, responses, strict=True))
            print(f"     {where}, {events[0].imbalance:+.0%} as it separates: {dict(endings)}")
            for verdict in verdicts:
                if verdict.status == "inconclusive":
                    print(f"         {verdict.reason}")
            finished = [event for event, response in zip(events, responses, strict=True) if response.ending.finished]
            if finished:
                beside_whole_grid(where, finished[len(finished) // 2], simulator, study, targets)
    targets.at_least(f"{name}: share of runs with a verdict", 1 - statuses["inconclusive"] / statuses.total(), 0.95)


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
    for name in given.cases if {"cases", "islands"} & set(given.parts) else ():
        study = read_study(CASES / f"{name}.toml") if name in OURS else open_study(name, given.folder)[0]
        if "cases" in given.parts:
            compare(name, study, targets)
        if "islands" in given.parts and name in ISLANDS:
            islands(name, study, targets)
    targets.finish()


if __name__ == "__main__":
    main()
