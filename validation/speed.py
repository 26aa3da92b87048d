"""The simulators' speed beside an older checkout's, in CPU time.

    python validation/speed.py OLD FOLDER [--cases NAME..] [--parts PART..] [--rounds N]

OLD is a checkout of aba3212, and FOLDER holds the outside cases, as for outside_cases.py. Both versions run in
processes of their own, in turn, and the quickest of each one's rounds counts. Everything takes about 15 CPU minutes.

runs   A run of the conventional scheme with its verdict and figures, over drawn losses of up to 25 %.
hours  Of a few hours from all over RTS-GMLC's year: a further condition, and an hour with its 20 losses.
gains  What the lanes and the long steps each give, and the most that sharing a run's beginning could.
andes  The middle one of those losses in ANDES, with building its System.
start  The first run on 39 buses in a new process, with no machine code kept, and with all of it.

year.py measures a study of many hours, and large_grid.py one of 6,717 buses.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from common import Targets, timed
from year import write_year

import numpy as np  # isort: skip

HERE = Path(__file__).parents[1]
# How many losses each case runs, and how many times faster it must be.
CASES = {"ieee39": (100, 3), "rts_gmlc": (60, 3), "activsg500": (40, 3), "wecc240": (40, 0), "activsg2000": (12, 2)}
PARTS = ("runs", "hours", "gains", "andes", "start")
LARGEST_LOSS = 0.25
# Nine hours, each at another time of day. The first only warms the process up.
EVERY_HOUR = 1003


class EnvelopeDone(Exception):
    """What follows the envelope's runs, such as ANDES's replays, does not grow with the hours."""


def stop_after_envelope(part: str, done: int, total: int) -> None:
    if part == "Envelope" and done == total:
        raise EnvelopeDone


class Measurer:
    """Measures the version that this process imports. It uses only what both versions have."""

    def __init__(self, study_file: str, losses: int) -> None:
        from ufls_andes.formats.study import read_study
        from ufls_andes.model.scenario import Scenario, resolve

        self.study = read_study(study_file)
        grid = self.study.grid
        self.scheme = self.study.programme.scheme(grid)
        rng = np.random.default_rng(0)
        net_mw = grid.gross_mw.sum() - grid.der_mw.sum()
        # A condenser's output is zero only to rounding, which differs between the versions.
        machines = [machine for machine in grid.machines if round(machine.p_mw, 6) > 0]
        self.events = []
        least_mw = min(machine.p_mw for machine in machines)
        for left_mw in np.linspace(LARGEST_LOSS * net_mw, least_mw, losses, endpoint=False):
            trip = []
            for machine in map(machines.__getitem__, rng.permutation(len(machines))):
                if machine.p_mw <= left_mw:
                    trip.append(machine.idx)
                    left_mw -= machine.p_mw
            self.events.append(resolve(grid, Scenario("loss", trip)))

    def simulator(self) -> Any:
        from ufls_andes.simulation.compiled.simulator import CompiledSimulator

        simulator = CompiledSimulator(self.study.grid)
        simulator.run(self.events[-1], self.scheme, self.study.standard, self.study.simulation)
        return simulator

    def judged(self, simulator: Any, together: bool = True, **options: float) -> list[dict[str, Any]]:
        from ufls_andes.model.variant import AS_GIVEN
        from ufls_andes.standards.verdict import judge

        settings = self.study.standard, self.study.simulation.model_copy(update=options)
        if together and hasattr(simulator, "run_many"):
            responses = simulator.run_many([(event, self.scheme, AS_GIVEN) for event in self.events], *settings)
        else:
            responses = enumerate(simulator.run(event, self.scheme, *settings) for event in self.events)
        rows = {}
        for number, response in responses:
            verdict = judge(response, self.study.standard)
            metrics = response.metrics(60)
            first_breaker_s = response.trips[0].time_s if response.trips else np.inf
            rows[number] = {
                "status": verdict.status,
                "reason": verdict.reason,
                "nadir_hz": metrics and metrics.nadir_hz,
                "steps": len(response.times_s),
                "unshed_steps": int(response.times_s.searchsorted(first_breaker_s)),
            }
        return [rows[number] for number in sorted(rows)]

    def runs(self) -> dict[str, Any]:
        simulator = self.simulator()
        seconds, rows = timed(lambda: self.judged(simulator))
        return {"seconds": seconds / len(rows), "rows": rows}

    def gains(self) -> dict[str, Any]:
        simulator = self.simulator()
        seconds, rows = timed(lambda: self.judged(simulator))
        return {
            "lanes": timed(lambda: self.judged(simulator, together=False))[0] / seconds,
            "long steps": timed(lambda: self.judged(simulator, late_step_s=0.1))[0] / seconds,
            "unshed": sum(row["unshed_steps"] for row in rows) / sum(row["steps"] for row in rows),
        }

    def andes(self) -> dict[str, Any]:
        from ufls_andes.simulation.andes_run import Simulation

        run = self.events[len(self.events) // 2], self.scheme, self.study.standard, self.study.simulation
        return {"seconds": timed(lambda: Simulation(*run).run())[0]}

    def conditions(self) -> dict[str, Any]:
        """All that a condition's first run costs beyond its second."""
        from ufls_andes.execution.workers import Workers
        from ufls_andes.model.scenario import Scenario, resolve
        from ufls_andes.simulation.compiled.simulator import CompiledSimulator
        from ufls_andes.studies.validate import with_conditions

        def set_up_s(recipes: Any) -> float:
            began_s = time.process_time()
            repeats_s = 0.0
            for condition in with_conditions(replace(self.study, recipes=recipes), Workers(1)).conditions:
                grid = condition.grid
                largest = max(grid.machines, key=lambda machine: machine.p_mw)
                event = resolve(grid, Scenario("loss", [largest.idx]))
                run = partial(CompiledSimulator(grid).run, event, self.scheme, self.study.standard)
                run(self.study.simulation)
                repeats_s += timed(partial(run, self.study.simulation))[0]
            return time.process_time() - began_s - 2 * repeats_s

        return self._for_each_hour(set_up_s)

    def hours(self) -> dict[str, Any]:
        from ufls_andes.execution.workers import Workers
        from ufls_andes.studies.validate import validate

        def envelope_s(recipes: Any) -> float:
            began_s = time.process_time()
            with suppress(EnvelopeDone), Workers(1, progress=stop_after_envelope) as workers:
                validate(replace(self.study, recipes=recipes), self.scheme, workers)
            return time.process_time() - began_s

        return self._for_each_hour(envelope_s)

    def _for_each_hour(self, seconds_of: Callable[[Any], float]) -> dict[str, Any]:
        first, *others = self.study.recipes
        seconds_of((first,))
        return {"seconds": seconds_of(tuple(others)) / len(others)}

    def start(self) -> dict[str, Any]:
        return {"seconds": timed(self.simulator)[0]}


def measure(checkout: Path, part: str, study_file: Path, losses: int, **environment: str) -> dict[str, Any]:
    command = [sys.executable, __file__, "--measure", part, str(study_file), str(losses)]
    environment = os.environ | {"PYTHONPATH": str(checkout)} | environment
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True, timeout=1800)
    return json.loads(done.stdout)


def study_file(name: str, old: Path, folder: Path, scratch: Path) -> Path:
    """One that both versions can read."""
    if name == "ieee39":
        return old / "cases" / "ieee39-seasons.toml"
    if name == "rts_gmlc":
        command = [sys.executable, HERE / "cases" / "rts_gmlc.py", folder / name, "-o", scratch / name, "--hours", "1"]
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True, timeout=600)
        text = '[grid]\ncase = "grid.json"\ndynamics = "dynamics.csv"\nunder_excitation_limiter = true\n'
        path = scratch / name / "peak.toml"
    else:
        text = (old / "validation" / "studies" / f"{name}.toml").read_text(encoding="utf-8").partition("[design]")[0]
        text = text.replace('"FOLDER/', json.dumps(f"{folder.resolve().as_posix()}/")[:-1])
        path = scratch / f"{name}.toml"
    path.write_text(text, encoding="utf-8")
    return path


def in_turn(old: Path, part: str, study: Path, losses: int, rounds: int) -> list[dict[str, Any]]:
    """The old version's quickest round, and the new one's."""
    measured = [[measure(checkout, part, study, losses) for checkout in (old, HERE)] for _ in range(rounds)]
    return [min(own, key=lambda result: result["seconds"]) for own in zip(*measured, strict=True)]


def compare_runs(name: str, before: dict[str, Any], now: dict[str, Any], targets: Targets) -> None:
    print(f"{name}: {1000 * before['seconds']:.1f} ms a run before, {1000 * now['seconds']:.1f} ms now")
    targets.at_least(f"{name}: times faster", before["seconds"] / now["seconds"], CASES[name][1])
    pairs = list(zip(before["rows"], now["rows"], strict=True))
    for old, new in pairs:
        if old["status"] != new["status"]:
            print(f"     was {old['status']}: {old['reason'][:70]}; is {new['status']}: {new['reason'][:90]}")
    new_passes = sum(new["status"] == "pass" != old["status"] for old, new in pairs)
    targets.check(f"{name}: no run passes that did not before", not new_passes, f"of {len(pairs)}")
    gaps_hz = [abs(old["nadir_hz"] - new["nadir_hz"]) for old, new in pairs if old["nadir_hz"] and new["nadir_hz"]]
    targets.at_most(f"{name}: largest change of a nadir, Hz", max(gaps_hz), 0.002)


def compare_hours(old: Path, study: Path, rounds: int, targets: Targets) -> None:
    for part, name, most in (("conditions", "a further condition", 1 / 5), ("hours", "an hour with its losses", 1 / 4)):
        before, now = in_turn(old, part, study, 1, rounds)
        print(f"{name}: {before['seconds']:.3f} s before, {now['seconds']:.3f} s now")
        targets.at_most(f"{name}, as a share of its cost before", now["seconds"] / before["seconds"], most)


def compare_starts(old: Path, study: Path, targets: Targets) -> None:
    seconds = []
    for checkout in (old, HERE):
        with tempfile.TemporaryDirectory() as cache:
            seconds.append([measure(checkout, "start", study, 1, XDG_CACHE_HOME=cache)["seconds"] for _ in range(4)])
    (cold_before, *warm_before), (cold_now, *warm_now) = seconds
    targets.at_most("first run with no machine code kept, s", cold_now, round(cold_before, 2))
    targets.at_most("first run with it kept, s", min(warm_now), round(min(warm_before), 2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("old", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), metavar="NAME")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    targets = Targets()
    with tempfile.TemporaryDirectory() as scratch:
        if "start" in given.parts:
            compare_starts(given.old, study_file("ieee39", given.old, given.folder, Path(scratch)), targets)
        if "hours" in given.parts:
            year = write_year(given.folder / "rts_gmlc", Path(scratch, "year"), EVERY_HOUR)
            compare_hours(given.old, year, given.rounds, targets)
        for name in given.cases:
            study = study_file(name, given.old, given.folder, Path(scratch))
            losses = CASES[name][0]
            if "runs" in given.parts:
                compare_runs(name, *in_turn(given.old, "runs", study, losses, given.rounds), targets)
            if "gains" in given.parts:
                gains = measure(HERE, "gains", study, losses)
                print(
                    f"{name}: lanes {gains['lanes']:.2f} times, long steps {gains['long steps']:.2f} times; "
                    f"{gains['unshed']:.0%} of the steps come before any breaker opens"
                )
            if "andes" in given.parts:
                before, now = in_turn(given.old, "andes", study, losses, given.rounds)
                print(f"{name}: in ANDES {before['seconds']:.1f} s before, {now['seconds']:.1f} s now")
    targets.finish()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        part, study_path, count = sys.argv[2:]
        print(json.dumps(getattr(Measurer(study_path, int(count)), part)()))
    else:
        main()
