"""Results as DataFrames. docs/outputs.md explains the columns."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ufls_andes.errors import InputError, unknown
from ufls_andes.model.grid import Grid
from ufls_andes.model.response import Trip
from ufls_andes.model.scheme import ANTI_STALL_S, Scheme
from ufls_andes.report.compare import MODELS, best_runs, scheme_names, worst_first
from ufls_andes.studies.assessment import Assessment, Run

STAGE_COLUMNS = (
    *("stage", "threshold_hz", "lowest_threshold_hz", "pickup_s", "breaker_s", "loads"),
    *("gross_mw", "net_mw", "share_percent", "cumulative_percent"),
)
RUN_KEY = ("scheme", "scenario", "model")


def find_run(
    results: Assessment, scheme: str | None = None, scenario: str | None = None, model: str | None = None
) -> Run:
    """One run. The defaults are the recommended scheme, its worst scenario, and ANDES if it has run."""
    names = scheme_names(results)
    scheme = scheme or results.recommended or next(iter(names), "")
    runs = list(results.runs)
    for kind, wanted in zip(RUN_KEY, (scheme, scenario, model), strict=True):
        known = dict.fromkeys(getattr(run, kind) for run in runs)
        if wanted is not None and wanted not in known:
            raise InputError(unknown(kind, wanted, known))
        runs = [run for run in runs if wanted in (None, getattr(run, kind))]
    return min(worst_first(runs), key=lambda run: (run.screened, MODELS.index(run.model)))


def stage_table(scheme: Scheme, grid: Grid) -> pd.DataFrame:
    """One row a stage that sheds anything, by falling threshold, and then the anti-stall stages by delay.

    Where a stage's relays differ, `threshold_hz` is the highest and the delays are the longest.
    """
    relays = scheme.to_frame().assign(gross_mw=scheme.gross_mw(grid), der_mw=scheme.der_mw(grid))
    relays = relays[relays.gross_mw > 0]
    table = relays.groupby("stage", as_index=False).agg(
        threshold_hz=("threshold_hz", "max"),
        lowest_threshold_hz=("threshold_hz", "min"),
        pickup_s=("pickup_s", "max"),
        breaker_s=("breaker_s", "max"),
        loads=("load", "nunique"),
        gross_mw=("gross_mw", "sum"),
        der_mw=("der_mw", "sum"),
    )
    wait_s = table.pickup_s * (table.pickup_s >= ANTI_STALL_S)
    table = table.iloc[np.lexsort((table.pickup_s, -table.threshold_hz, wait_s))]
    share = 100 * table.gross_mw / grid.gross_mw.sum()
    table = table.assign(net_mw=table.gross_mw - table.der_mw, share_percent=share, cumulative_percent=share.cumsum())
    return table[list(STAGE_COLUMNS)].reset_index(drop=True)


def thresholds(stage: Any) -> str:
    """The threshold of a row of the stage table, or its range."""
    return "-".join(dict.fromkeys(map(hertz, (stage.lowest_threshold_hz, stage.threshold_hz))))


def hertz(threshold_hz: float) -> str:
    """A third decimal shows only where it counts."""
    return f"{threshold_hz:.3f}".removesuffix("0")


def find_scheme(results: Assessment, scheme: str | None = None) -> Scheme:
    name = scheme or results.recommended or next(iter(results.schemes), "")
    if name not in results.schemes:
        raise InputError(unknown("scheme", name, results.schemes))
    return results.schemes[name]


def stages(results: Assessment, scheme: str | None = None) -> pd.DataFrame:
    """A scheme's stages, by default the recommended one's, with their gross and net MW."""
    return stage_table(find_scheme(results, scheme), results.study.grid)


def scenarios_tripping(results: Assessment, scheme: str) -> Counter[str]:
    """For each stage, the number of scenarios in which it sheds load; with an envelope, that of its losses."""
    if results.envelope and (outcome := results.envelope.outcomes.get(scheme)):
        return Counter(stage for run in outcome.judged if run.planned.weight for stage in run.result.stages)
    return Counter(stage for run in best_runs(results, scheme) for stage in {t.stage for t in run.response.trips})


def trips(results: Assessment, scheme: str | None = None, model: str | None = None) -> pd.DataFrame:
    """One row for each breaker that opened under a scheme, in every scenario."""
    first = find_run(results, scheme, model=model)
    grid = results.study.grid
    rows = [
        (
            *(run.scheme, run.scenario, run.model, t.time_s, t.stage, t.load, grid.loads[grid.load_index[t.load]].bus),
            *(t.gross_mw, t.gross_mw - t.der_mw, t.restored_s if np.isfinite(t.restored_s) else np.nan),
        )
        for run in results.runs
        if (run.scheme, run.model) == (first.scheme, first.model)
        for t in sorted(run.response.trips, key=lambda trip: trip.time_s)
    ]
    return pd.DataFrame(rows, columns=[*RUN_KEY, "time_s", "stage", "load", "bus", "gross_mw", "net_mw", "restored_s"])


def stage_trips(opened: Iterable[Trip]) -> list[tuple[str, float, float, int, float, float]]:
    """Stage, first and last opening, breakers, gross MW and net MW, in order of time."""
    by_stage: dict[str, list[Trip]] = defaultdict(list)
    for trip in opened:
        by_stage[trip.stage].append(trip)
    rows = []
    for stage, group in by_stage.items():
        times_s, gross_mw = [t.time_s for t in group], sum(t.gross_mw for t in group)
        rows.append((stage, min(times_s), max(times_s), len(group), gross_mw, gross_mw - sum(t.der_mw for t in group)))
    return sorted(rows, key=lambda row: row[1])


def stage_trips_frame(results: Assessment) -> pd.DataFrame:
    """The table of trips.csv."""
    rows = [(r.scheme, r.scenario, r.model, *row) for r in results.runs for row in stage_trips(r.response.trips)]
    return pd.DataFrame(rows, columns=[*RUN_KEY, "stage", "first_s", "last_s", "breakers", "gross_mw", "net_mw"])


def traces(
    results: Assessment,
    scheme: str | None = None,
    scenario: str | None = None,
    model: str | None = None,
    quantity: str = "frequency_hz",
) -> pd.DataFrame:
    """One run as time by bus. `quantity` is 'frequency_hz', 'voltage_pu' or 'volts_per_hz_pu'."""
    run = find_run(results, scheme, scenario, model)
    response, loads = run.response, run.response.buses[: run.response.load_buses]
    tables = {
        "frequency_hz": (response.judged_hz, loads),
        "voltage_pu": (response.voltage_pu, loads),
        "volts_per_hz_pu": (response.volts_per_hz_pu, response.flux_buses),
    }
    if quantity not in tables:
        raise InputError(unknown("quantity", quantity, tables))
    values, buses = tables[quantity]
    if values is None:
        raise InputError(f"the {run.model} run of '{run.scheme}' in '{run.scenario}' has no {quantity}")
    return pd.DataFrame(values, pd.Index(response.times_s, name="time_s"), pd.Index(buses, name="bus"), copy=True)
