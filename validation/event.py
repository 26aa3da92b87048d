"""Does `event` find the dead relays and the true data, and what does it cost?

    python validation/event.py [CASES] [--draws 10] [--seed 0] [--example]

Each draw gives the 39-bus system other inertia, governors, load damping and load exponent, and kills some relays of
any stage. It records one bus in ANDES's own time loop, with 2 mHz of noise and a clock that starts before the event.
CASES is the folder that holds gb_2019. With --example, the files of cases/ieee39-event.toml are written anew.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import common
import numpy as np
import pandas as pd

import ufls_andes
from ufls_andes.plugin.relays import METER
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.simulation.timing import DISTURBANCE_S
from ufls_andes.studies.event.relays import one_for_each_feeder

STUDY = common.CASES / "ieee39-event.toml"
SETTINGS = common.CASES / "ieee39-feeders.csv"
NOISE_HZ = 0.002
STEP_S = 0.05
BEFORE_S = 8.0
AFTER_S = 35.0
DEAD = 6
STRUCK = datetime(2025, 3, 14, 16, 42, 7, 350_000)
LOSSES = (("GENROU_9", "GENROU_4"), ("GENROU_9", "GENROU_6"), ("GENROU_3", "GENROU_6"), ("GENROU_2", "GENROU_9"))


@dataclass(frozen=True)
class Truth:
    data: dict[str, Any]
    scenario: ufls_andes.Scenario
    bus: str
    """The recorder's."""
    dead: frozenset[str]
    end_s: float = AFTER_S


def drawn(study: ufls_andes.Study, rng: np.random.Generator) -> Truth:
    data: dict[str, Any] = {
        "inertia_scale": rng.uniform(0.7, 1.3),
        "governor_scale": rng.uniform(0.6, 1.2),
        "load_damping": rng.uniform(0, 2),
    }
    exponent = round(rng.uniform(-0.3, 0.3), 2)
    data["load_p"] = [max(-exponent, 0), 1 - abs(exponent), max(exponent, 0)]
    first, second = LOSSES[rng.integers(len(LOSSES))]
    scenario = ufls_andes.Scenario("drawn", [first], then=[{"at_s": round(rng.uniform(0.5, 4), 2), "trip": [second]}])
    armed = [feeder.name for feeder in study.feeders if feeder.setting]
    dead = frozenset(rng.choice(armed, DEAD, replace=False).tolist())
    return Truth(data, scenario, study.grid.buses[rng.integers(len(study.grid.buses))].idx, dead)


def in_plain_andes(truth: Truth, folder: Path) -> tuple[np.ndarray, np.ndarray, list[tuple[ufls_andes.Relay, float]]]:
    """The times and frequencies at the recorder, and the trips.

    In a dead relay's place stand two that shed nothing. They show whether it was due as it is set, and whether it was
    even beyond its tolerance, where nothing can excuse it.
    """
    import andes

    keys = "".join(f"{key} = {value}\n" for key, value in truth.data.items())
    (folder / "truth.toml").write_text(f'extends = "example:{STUDY.stem}"\n[grid]\n{keys}')
    study = replace(ufls_andes.read_study(folder / "truth.toml"), scenarios=(truth.scenario,))
    relays = one_for_each_feeder(ufls_andes.read_settings(SETTINGS, study))
    working = tuple(relay for relay in relays if relay.feeders[0] not in truth.dead)
    for relay in (relay for relay in relays if relay.feeders[0] in truth.dead):
        witness = replace(relay, fraction=0.0, der_fraction=0.0, feeders=())
        lowest_hz = relay.threshold_hz - study.design.tolerance_hz
        working += (replace(witness, stage=f"due {relay.feeders[0]}"),)
        working += (replace(witness, stage=f"surely {relay.feeders[0]}", threshold_hz=lowest_hz),)
    case = folder / "truth.json"
    ufls_andes.export(study, ufls_andes.Scheme("working", working), case, scenario=truth.scenario.name, force=True)

    system = andes.load(str(case), setup=False, no_output=True, default_config=True)
    meter = system.add("BusFreq", {"bus": int(truth.bus), **METER})
    system.setup()
    system.PFlow.run()
    system.TDS.config.update(tf=DISTURBANCE_S + truth.end_s, no_tqdm=1, criteria=0)
    if not system.TDS.run():
        raise RuntimeError(f"ANDES broke off at {system.dae.t:.1f} s in {truth}")
    hz = system.dae.ts.y[:, system.BusFreq.f.a[system.BusFreq.idx2uid(meter)]] * study.grid.nominal_hz
    trips = [(relay, at_s - DISTURBANCE_S) for relay, at_s in zip(working, system.UFLS.opened_s, strict=True)]
    return system.dae.ts.t - DISTURBANCE_S, hz, sorted((t for t in trips if t[1] < np.inf), key=lambda trip: trip[1])


def clock(time_s: float) -> str:
    return (STRUCK + timedelta(seconds=time_s)).isoformat(" ", "milliseconds")


def write_files(truth: Truth, rng: np.random.Generator, folder: Path, record: Path, trips: Path) -> set[str]:
    """Returns the names of the dead relays' witnesses that tripped."""
    times_s, hz, opened = in_plain_andes(truth, folder)
    sampled_s = np.arange(-BEFORE_S, truth.end_s, STEP_S) + round(rng.uniform(0, STEP_S), 3)
    sampled_hz = np.interp(sampled_s, times_s, hz) + rng.normal(0, NOISE_HZ, len(sampled_s))
    pd.DataFrame({"time": map(clock, sampled_s), "frequency_hz": sampled_hz.round(4)}).to_csv(record, index=False)
    rows = [(relay.load, relay.feeders[0], clock(at_s)) for relay, at_s in opened if relay.fraction]
    pd.DataFrame(rows, columns=["load", "feeder", "time"]).to_csv(trips, index=False)
    return {relay.stage for relay, _ in opened if not relay.fraction}


def draws(count: int, seed: int, folder: Path) -> Iterator[dict[str, float]]:
    study = ufls_andes.read_study(STUDY)
    record = folder / "record.csv"
    trips = folder / "trips.csv"
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        truth = drawn(study, rng)
        witnesses = write_files(truth, rng, folder, record, trips)
        results = ufls_andes.event(study, record, SETTINGS, trips, truth.scenario, envelope={"replays": 0})
        relays = results.relays()
        is_dead = ("due " + relays["feeder"]).isin(witnesses)
        is_surely_dead = ("surely " + relays["feeder"]).isin(witnesses)
        findings = relays["finding"]
        row = {
            "dead": is_surely_dead.sum(),
            "named": (is_surely_dead & (findings == "failed")).sum(),
            "marginal": (is_dead & ~is_surely_dead).sum(),
            "cleared": (is_dead & (findings == "as set")).sum(),
            "others_accused": (~is_dead & ~findings.isin(["as set", "undecided"])).sum(),
            "others_undecided": (~is_dead & (findings == "undecided")).sum(),
            "inside": True,
        }
        for fitted in results.fit().itertuples():
            true = truth.data[fitted.parameter]
            unit = 1.0 if fitted.parameter == "load_damping" else true / 100
            name = fitted.parameter.removesuffix("_scale")
            row |= {f"{name}_error": (fitted.value - true) / unit, f"{name}_range": (fitted.high - fitted.value) / unit}
            row["inside"] &= fitted.low <= true <= fitted.high
        yield row


def check_draws(targets: common.Targets, count: int, seed: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        frame = pd.DataFrame(draws(count, seed, Path(folder)))
    print("Errors and ranges are in per cent, but for load damping.")
    print(frame.round(2).to_string())
    targets.at_most("largest error of inertia, %", frame["inertia_error"].abs().max(skipna=False), 5)
    targets.at_most("largest error of governors, %", frame["governor_error"].abs().max(skipna=False), 10)
    targets.at_least("share of draws with all three truths inside their ranges", frame["inside"].mean(), 0.9)
    total = frame.sum()
    targets.at_most("sound relays that are accused", total["others_accused"], 0)
    targets.at_least("dead relays, due beyond their tolerance, that are named", total["named"], total["dead"])
    targets.at_most(f"those, or {total['marginal']:.0f} more within it, that are cleared", total["cleared"], 0)


def check_cost(targets: common.Targets) -> None:
    """Before the draws, so that it includes building the simulator."""
    study = ufls_andes.read_study(STUDY)
    scheme = ufls_andes.read_settings(SETTINGS, study)
    files = common.CASES / "ieee39-event-record.csv", scheme, common.CASES / "ieee39-event-trips.csv"
    assess = ufls_andes.event
    began_s = time.process_time()
    assess(study, *files, envelope={"replays": 0})
    fit_s = time.process_time() - began_s
    began_s = time.process_time()
    Simulation(study.events[0], scheme, study.standard, study.simulation).run()
    andes_s = time.process_time() - began_s
    targets.at_most(f"a fit ({fit_s:.1f} CPU s) in ANDES runs ({andes_s:.1f} s)", fit_s / andes_s, 10)


def check_great_britain(targets: common.Targets, cases: Path) -> None:
    """The operator's report has the first loss at 15:52:33, and the first stage's trip at 15:53:49, both in UTC."""
    (record,) = (cases / "gb_2019").glob("*.csv")
    grid = ufls_andes.load("andes:ieee14/ieee14_full.xlsx", nominal_hz=50)
    with tempfile.TemporaryDirectory() as folder:
        trips = Path(folder) / "trips.csv"
        rows = "".join(f"{load.idx},48.8,2019-08-09 16:53:49+01:00\n" for load in grid.loads)
        trips.write_text(f"load,threshold_hz,time\n{rows}")
        for name, listed in (("without trips", None), ("with its trips", trips)):
            results = ufls_andes.event(grid, record, "gb", listed)
            findings = results.relays().groupby("threshold_hz")["finding"].unique().map("/".join).to_dict()
            targets.check(f"GB's first stage is undecided, {name}", findings[48.8] == "undecided", findings)
    targets.check("GB's disturbance is found at the sample before 15:52:33", "15:52:30" in results.summary())
    print(results.summary())


def write_example() -> None:
    study = ufls_andes.read_study(STUDY)
    rng = np.random.default_rng(0)
    data = {"inertia_scale": 0.85, "governor_scale": 0.7, "load_damping": 1.0}
    truth = Truth(data, study.scenarios[0], "16", frozenset({"F3-17", "F21-03", "F29-04"}), end_s=62.0)
    with tempfile.TemporaryDirectory() as folder:
        files = (common.CASES / f"ieee39-event-{name}.csv" for name in ("record", "trips"))
        write_files(truth, rng, Path(folder), *files)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="?", type=Path)
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--example", action="store_true")
    arguments = parser.parse_args()
    if arguments.example:
        write_example()
        return
    targets = common.Targets()
    check_cost(targets)
    if arguments.cases:
        check_great_britain(targets, arguments.cases)
    if arguments.draws:
        check_draws(targets, arguments.draws, arguments.seed)
    targets.finish()


if __name__ == "__main__":
    main()
