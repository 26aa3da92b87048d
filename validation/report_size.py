"""The size and cost of the outputs: for a year of hours with half a million runs, and for 2,000 buses.

    python validation/report_size.py [--keep DIR]

Simulating those studies takes long, so the results are made up. The year's charts are simulated on the 39-bus grid,
as they would be. The large grid's traces are harder on the report than real ones: each swings and is noisy for the
whole minute, so that thinning saves nothing, and every relay trips.
"""

import argparse
import json
import re
import shutil
import tempfile
import time
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
from common import CASES, Targets
from playwright.sync_api import sync_playwright

import ufls_andes as ufls
from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.model.condition import Recipe
from ufls_andes.model.response import Response, Trip
from ufls_andes.model.solve import Solve
from ufls_andes.options.envelope import EnvelopeOptions
from ufls_andes.runs.result import RunResult
from ufls_andes.runs.table import Run, Runs
from ufls_andes.studies.listed import listed_at_base
from ufls_andes.studies.plan.envelope import plan

HOURS = 8784
LOSSES_AN_HOUR = 10
BUSES = 2000
LOADS = 1350
GENERATOR_BUSES = 600
SCENARIOS = 60
SCHEMES = ("robust", "conventional", "mean", "min", "max")
DESIGNED = (Solve("robust", 1.0, float("nan"), False, 0.0),)


def year() -> ufls.Results:
    """Two schemes, with three variants of each loss. Each hour takes the runs of a part of the real envelope, with
    larger losses at noon and in spring. Only those can fail."""
    study = replace(ufls.read_study(CASES / "ieee39-der.toml"), scenarios=(), envelope=EnvelopeOptions())
    conventional = study.programme.scheme(study.grid)
    robust = replace(conventional.shifted(-0.12), name="robust")
    planned = plan(study).contingencies
    with Workers(1) as workers:
        made = [assess([(scheme, each) for each in planned], study, workers) for scheme in (robust, conventional)]
    hardest_last = sorted(made[0].worst_first().one_for_each_loss(), key=lambda run: (not run.passed, -run.margin_hz))
    by_loss = (made[0] + made[1]).by(lambda run: run.contingency.loss)
    passing = sum(run.passed for run in hardest_last)

    conditions = []
    runs = []
    for hour in range(HOURS):
        start = datetime(2028, 1, 1) + timedelta(hours=hour)
        condition = replace(study.base, name=start.isoformat()[:16], time=start)
        sun = max(np.sin((start.hour - 6) / 12 * np.pi), 0) * (0.8 + 0.2 * np.cos((hour / HOURS - 0.3) * 2 * np.pi))
        last = min(LOSSES_AN_HOUR + int(1.06 * sun * (passing - LOSSES_AN_HOUR + 1)), len(hardest_last))
        for loss in hardest_last[last - LOSSES_AN_HOUR : last]:
            for run in by_loss[loss.contingency.loss]:
                runs.append(replace(run, contingency=replace(run.contingency, condition=condition)))
        conditions.append(condition)
    recipes = tuple(Recipe(condition.name, time=condition.time) for condition in conditions)
    study = replace(study, recipes=recipes, solved=tuple(conditions))
    schemes = {"robust": robust, "conventional": conventional}
    return ufls.Results(study, schemes, Runs(runs), "robust", "conventional", solves=DESIGNED)


def large_grid() -> ufls.Results:
    rng = np.random.default_rng(0)
    study = ufls.read_study(CASES / "wscc9.toml")
    small = study.grid
    names = tuple(str(100_000 + number) for number in range(BUSES))
    loads = tuple(
        replace(small.loads[0], idx=f"PQ_{bus}", bus=bus, gross_mw=mw, der_mw=mw * rng.uniform(0, 1.2))
        for bus, mw in zip(names, rng.uniform(5, 95, LOADS), strict=False)
    )
    machines = tuple(replace(small.machines[0], idx=f"G{bus}", bus=bus, static=bus) for bus in names[:GENERATOR_BUSES])
    grid = replace(
        small,
        buses=tuple(replace(small.buses[0], idx=name, area=name[-1]) for name in names),
        branches=tuple(replace(small.branches[0], idx=a, bus1=a, bus2=b) for a, b in pairwise(names)),
        loads=loads,
        machines=machines,
    )
    scenarios = tuple(ufls.Scenario(f"loss-{number}", trip=machines[number].idx) for number in range(SCENARIOS))
    study = replace(study, grid=grid, scenarios=scenarios)
    scheme = study.programme.scheme(grid)
    trips = tuple(
        Trip(relay.load, relay.stage, int(relay.stage) + rng.uniform(), gross_mw, der_mw)
        for relay, gross_mw, der_mw in zip(scheme.relays, scheme.gross_mw(grid), scheme.der_mw(grid), strict=True)
    )

    def traces(times_s: np.ndarray, columns: int, middle: float, size: float) -> np.ndarray:
        swing = np.sin(5 * times_s)[:, None] * rng.uniform(0, 1, columns) + rng.normal(0, 0.2, (len(times_s), 1))
        return middle + size * (swing - 3 * np.tanh(times_s)[:, None])

    def result_in(model: str, samples: int) -> RunResult:
        times_s = np.linspace(0, 60, samples)
        hz = traces(times_s, BUSES, 60, 0.1)
        response = Response(60.0, float(grid.gross_mw.sum()), times_s, names, LOADS, hz, trips)
        if model == "andes":
            response = replace(
                response,
                voltage_pu=traces(times_s, LOADS, 1, 0.02),
                volts_per_hz_pu=traces(times_s, GENERATOR_BUSES, 1, 0.02),
                flux_buses=names[:GENERATOR_BUSES],
            )
        return RunResult.of(response, study.standard, 60.0, model, "everything")

    simulated = result_in("andes", 1801)
    predicted = result_in("linear", 601)
    schemes = {name: replace(scheme, name=name) for name in SCHEMES}
    pairs = [(scheme, contingency) for scheme in schemes.values() for contingency in listed_at_base(study)]
    runs = Runs(Run(*pair, simulated, simulated) for pair in pairs)
    predictions = Runs(Run(*pair, predicted) for pair in pairs)
    return ufls.Results(study, schemes, runs, "robust", "conventional", predictions, DESIGNED)


def browser_seconds(path: Path) -> float:
    """The CPU time of the page's own thread, to open the report and show its last run."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})
        page.goto(path.resolve().as_uri())
        page.select_option("#scenario", index=page.locator("#scenario option").count() - 1)
        metrics = {metric["name"]: metric["value"] for metric in session.send("Performance.getMetrics")["metrics"]}
        return metrics["TaskDuration"]


def write(name: str, results: ufls.Results, folder: Path, targets: Targets) -> None:
    before_mb = Workers(1).peak_mb
    start_s = time.process_time()
    results.summary()
    summary_s = time.process_time() - start_s
    results.save(folder)
    save_s = time.process_time() - start_s - summary_s
    print(f"{name}: {len(results.runs):,} runs; the summary takes {summary_s:.1f} CPU-s, and the files {save_s:.1f}")
    print(f"peak memory goes from {before_mb:,.0f} to {Workers(1).peak_mb:,.0f} MB")
    print("MB:", ", ".join(f"{path.name} {path.stat().st_size / 1e6:.1f}" for path in sorted(folder.glob("*.*"))))
    print(f"opening takes {browser_seconds(folder / 'report.html'):.2f} CPU-s in Chromium")
    targets.at_most(f"{name}: report.html, MB", (folder / "report.html").stat().st_size / 1e6, 10)


def measure(folder: Path) -> None:
    targets = Targets()
    write("a year", year(), folder / "year", targets)
    results = large_grid()
    write("2,000 buses", results, folder / "large", targets)

    page = (folder / "large" / "report.html").read_text(encoding="utf-8")
    losses = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["losses"]
    views = [view for loss in losses for variant in loss["variants"] for view in variant["views"]]
    nadir_hz = results.runs[0].result.metrics.nadir_hz
    lost_hz = max(abs(np.cumsum(view["hz"][1]).min() / 1000 - nadir_hz) for view in views)
    targets.at_most("charted nadir less the true one, Hz", lost_hz, 0.0005)
    targets.finish()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the reports in this folder")
    with tempfile.TemporaryDirectory() as scratch:
        measure(parser.parse_args().keep or Path(scratch))
