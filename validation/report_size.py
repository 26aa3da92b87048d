"""The size and speed of the report at 2,000 buses, with 60 scenarios and 6 schemes.

    python validation/report_size.py [--keep DIR]

Simulating that study takes hours, so the results are synthetic, and harder on the report than real ones: every
trace swings and is noisy for the whole minute, so that thinning saves nothing, and every relay trips.
"""

import argparse
import json
import re
import shutil
import tempfile
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from common import CASES, Targets
from playwright.sync_api import sync_playwright
from ufls_andes.report.files import write_report

import ufls_andes as ufls
from ufls_andes.model.response import Response, Trip
from ufls_andes.report.results import Results
from ufls_andes.studies.assessment import Run

BUSES, LOADS, GENERATOR_BUSES, SCENARIOS = 2000, 1350, 600, 60
SCHEMES = ("robust", "conventional", "mean", "min", "max", "other")


def synthetic(scenarios: int) -> Results:
    rng, study = np.random.default_rng(0), ufls.read_study(CASES / "wscc9.toml")
    event, small = study.events[0], study.grid
    names = tuple(str(100_000 + number) for number in range(BUSES))
    buses = tuple(replace(small.buses[0], idx=name, area=name[-1]) for name in names)
    loads = tuple(
        replace(small.loads[0], idx=f"PQ_{bus}", bus=bus, gross_mw=mw, der_mw=mw * rng.uniform(0, 1.2))
        for bus, mw in zip(names, rng.uniform(5, 95, LOADS), strict=False)
    )
    branches = tuple(replace(small.branches[0], idx=a, bus1=a, bus2=b) for a, b in pairwise(names))
    machines = tuple(replace(small.machines[0], idx=f"G{bus}", bus=bus) for bus in names[:GENERATOR_BUSES])
    grid = replace(small, buses=buses, branches=branches, loads=loads, machines=machines)
    scheme = study.programme.scheme(grid)
    trips = tuple(
        Trip(relay.load, relay.stage, int(relay.stage) + rng.uniform(), gross_mw, der_mw)
        for relay, gross_mw, der_mw in zip(scheme.relays, scheme.gross_mw(grid), scheme.der_mw(grid), strict=True)
    )

    def traces(times_s: np.ndarray, columns: int, middle: float, size: float) -> np.ndarray:
        swing = np.sin(5 * times_s)[:, None] * rng.uniform(0, 1, columns) + rng.normal(0, 0.2, (len(times_s), 1))
        return middle + size * (swing - 3 * np.tanh(times_s)[:, None])

    def run_in(model: str, samples: int) -> Run:
        times_s = np.linspace(0, 60, samples)
        hz = traces(times_s, BUSES, 60, 0.1)
        response = Response(60.0, float(grid.gross_mw.sum()), times_s, names, LOADS, hz, trips)
        if model == "andes":
            volts, flux = (traces(times_s, columns, 1, 0.02) for columns in (LOADS, GENERATOR_BUSES))
            response = replace(response, voltage_pu=volts, volts_per_hz_pu=flux, flux_buses=names[:GENERATOR_BUSES])
        return Run.of(study, "", event, model, response)

    kinds = run_in("linear", 601), run_in("ac-linear", 601), run_in("andes", 1801)
    stated = tuple(replace(event.scenario, name=f"loss-{n}", trip=machines[n].idx) for n in range(scenarios))
    runs = tuple(
        replace(run, scheme=name, scenario=scenario.name, imbalance=0.05 + 0.2 * number / scenarios)
        for name in SCHEMES
        for number, scenario in enumerate(stated)
        for run in kinds
    )
    schemes = {name: replace(scheme, name=name) for name in SCHEMES}
    return Results(replace(study, grid=grid, scenarios=stated), schemes, runs, "robust")


def browser_seconds(paths: list[Path]) -> list[float]:
    """The CPU time of the page's own thread, to open each report and show its last scenario."""
    with sync_playwright() as playwright:
        browser, seconds = playwright.chromium.launch(executable_path=shutil.which("chromium")), []
        for path in paths:
            page = browser.new_page()
            session = page.context.new_cdp_session(page)
            session.send("Performance.enable", {"timeDomain": "threadTicks"})
            page.goto(path.resolve().as_uri())
            page.select_option("#scenario", index=page.locator("#scenario option").count() - 1)
            metrics = {metric["name"]: metric["value"] for metric in session.send("Performance.getMetrics")["metrics"]}
            seconds.append(metrics["TaskDuration"])
        return seconds


def measure(folder: Path) -> None:
    targets, written_s = Targets(), {}
    for scenarios in (SCENARIOS // 10, SCENARIOS):
        results, target = synthetic(scenarios), folder / str(scenarios)
        target.mkdir(parents=True, exist_ok=True)
        start_s = time.process_time()
        write_report(results, target)
        written_s[scenarios] = time.process_time() - start_s
        sizes = ", ".join(f"{path.name} {path.stat().st_size / 1e6:.1f}" for path in sorted(target.iterdir()))
        print(f"{scenarios} scenarios: written in {written_s[scenarios]:.1f} CPU-s; MB: {sizes}")
    report = target / "report.html"
    targets.at_most("report.html, MB", report.stat().st_size / 1e6, 10)
    targets.at_most("all files, MB", sum(path.stat().st_size for path in target.iterdir()) / 1e6, 50)
    targets.at_most("time to write 60 scenarios over 6", written_s[SCENARIOS] / written_s[SCENARIOS // 10], 12)

    data = json.loads(re.search(r'id="data">(.*?)</script>', report.read_text(encoding="utf-8"))[1])
    nadir_hz = results.select()[0].metrics.nadir_hz
    lost_hz = max(abs(np.cumsum(view["hz"][1]).min() / 1000 - nadir_hz) for row in data["views"] for view in row)
    targets.at_most("charted nadir less the true one, Hz", lost_hz, 0.0005)

    few_s, many_s = browser_seconds([folder / str(scenarios) / "report.html" for scenarios in written_s])
    print(f"opening takes {few_s:.2f} and {many_s:.2f} CPU-s in Chromium")
    targets.at_most("time to open 60 scenarios over 6", many_s / few_s, 5)
    targets.finish()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the reports in this folder")
    with tempfile.TemporaryDirectory() as scratch:
        measure(parser.parse_args().keep or Path(scratch))
