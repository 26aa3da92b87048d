"""Results as DataFrames. docs/outputs.md explains the columns."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ufls_andes.designs.limits import Limits
from ufls_andes.errors import InputError
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.scheme import ANTI_STALL_S, Scheme
from ufls_andes.report.naming import is_designed
from ufls_andes.report.opening import PREDICTORS, known_name
from ufls_andes.report.overview import Overview
from ufls_andes.report.tally import Tally
from ufls_andes.report.words import hertz
from ufls_andes.runs.frame import envelope_frame, row_of
from ufls_andes.runs.table import Run, Runs
from ufls_andes.studies.assessment import CONVENTIONAL, IDEAL, ROBUST, Assessment
from ufls_andes.studies.points import OperatingPoint, points_frame

RESULT_COLUMNS = (
    *("scheme", "scenario", "model", "nadir_hz", "tls_percent", "steady_state_deviation_hz", "verdict", "reason"),
    *("imbalance_percent", "shed_mw", "net_shed_mw", "margin_hz", "stages", "objective", "gap_percent", "screened"),
    *("peak_hz", "voltage_min_pu", "voltage_max_pu", "prc006_imbalance_percent"),
)
STAGE_COLUMNS = (
    *("stage", "threshold_hz", "lowest_threshold_hz", "pickup_s", "breaker_s", "loads"),
    *("gross_mw", "net_mw", "share_percent", "cumulative_percent"),
)
_CONDITION_FIGURES = (
    "armed_percent",
    "net_armed_percent",
    "runs",
    "passed",
    "margin_hz",
    "tls_percent",
    "screened_losses",
)
_MODEL_ORDER = ("linear", "ac-linear", "compiled", "andes")


def results_frame(results: Assessment) -> pd.DataFrame:
    """The table of results.csv: the listed scenarios, by scheme, scenario and model."""
    runs = results.predictions + results.listed
    files = list(results.schemes)
    scenarios = [scenario.name for scenario in (*results.study.scenarios, *results.study.screened)]
    scenario_place = {name: place for place, name in enumerate(scenarios)}

    def place(run: Run) -> tuple[int, int, int]:
        file = _settings_name(run, results)
        return (
            files.index(file) if file in files else len(files),
            scenario_place.get(run.contingency.scenario.name, len(scenarios)),
            _MODEL_ORDER.index(run.result.model),
        )

    gaps = {solve.scheme: 100 * solve.gap for solve in results.solves}
    limits = _objective_limits(results, runs)
    rows = []
    for run in sorted(runs, key=place):
        row = row_of(run, run.result)
        row["objective"] = _objective(run, limits.get(run.scheme.name))
        row["gap_percent"] = gaps.get(_settings_name(run, results)) if run.result.model in PREDICTORS else None
        rows.append(row)
    numbers = dict.fromkeys(("objective", "gap_percent", "margin_hz", "nadir_hz", "tls_percent"), float)
    return pd.DataFrame(rows, columns=RESULT_COLUMNS).astype(numbers)


def runs_frame(runs: Runs, grid: Grid) -> pd.DataFrame:
    """The table of envelope.csv, with the units' names from PSS/E beside their idx."""
    frame = envelope_frame(runs)
    identities = grid.unit_names
    names = {
        trip: "|".join(str(identities.get(idx, idx)) for idx in trip.split("|")) for trip in frame["trip"].unique()
    }
    frame["trip_names"] = frame["trip"].map(names)
    return frame


def _settings_name(run: Run, results: Assessment) -> str:
    name = run.scheme.name
    return f"{IDEAL}-{run.contingency.scenario.name}" if name == IDEAL and name not in results.schemes else name


def _objective_limits(results: Assessment, runs: Runs) -> dict[str, Limits]:
    """By scheme. The conventional one is measured as the design that it is compared with. Settings that were given
    have no objective, and a count of changes is no figure of a run."""
    if not runs or results.revised or not is_designed(results):
        return {}
    own = (ROBUST, CONVENTIONAL) if ROBUST in results.schemes else ()
    return {name: Limits.of(results.study, for_paper=name not in own) for name in runs.schemes}


def _objective(run: Run, limits: Limits | None) -> float | None:
    response = run.result.response
    if limits is None or response is None or run.result.metrics is None:
        return None
    shed = response.shed(limits.study.simulation.horizon_s)
    cost = sum(trip.gross_mw * limits.cost[limits.grid.load_index[trip.load]] for trip in shed)
    return limits.objective(run.result.metrics, cost / response.demand_mw)


def conditions_frame(overview: Overview) -> pd.DataFrame:
    """The table of conditions.csv: each operating point, and each scheme's figures in it."""
    study = overview.study
    rows = []
    for name, scheme in overview.results.schemes.items():
        standing = overview.standings.get(name)
        if standing is None or not standing.runs.on_given_data:
            continue
        demand_share, der_share = armed_shares(scheme, study.grid)
        screened = standing.screened.by(lambda run: run.contingency.condition.name)
        for condition, loading in overview.survey.loadings.items():
            tally = Tally.of(standing.by_condition.get(condition, Runs()))
            armed_mw = demand_share @ loading.gross_mw
            net_armed_mw = armed_mw - der_share @ loading.der_mw
            net_load_mw = loading.gross_mw.sum() - loading.der_mw.sum()
            rows.append(
                {
                    "scheme": name,
                    "condition": condition,
                    "armed_percent": 100 * armed_mw / loading.gross_mw.sum(),
                    "net_armed_percent": 100 * net_armed_mw / net_load_mw if net_load_mw else np.nan,
                    "runs": tally.runs,
                    "passed": tally.passed,
                    "margin_hz": tally.margin_hz,
                    "tls_percent": tally.mean_shed_percent,
                    "screened_losses": len(screened.get(condition, ())),
                }
            )
    points = operating_points(overview)
    figures = pd.DataFrame(rows, columns=["scheme", "condition", *_CONDITION_FIGURES])
    return figures.merge(points, on="condition")[["scheme", *points.columns, *_CONDITION_FIGURES]]


def operating_points(overview: Overview) -> pd.DataFrame:
    """Of the study's conditions, and of any other in which runs were made, such as [grid] beside them."""
    stated = {condition.name for condition in overview.study.conditions}
    others = [loading.condition for name, loading in overview.survey.loadings.items() if name not in stated]
    points = [points_frame(overview.study), *(pd.DataFrame([asdict(OperatingPoint.of(each))]) for each in others)]
    return pd.concat(points, ignore_index=True)


def armed_shares(scheme: Scheme, grid: Grid) -> tuple[Array, Array]:
    """By load, the shares of its demand and of its DER that are armed. They are the same in every condition."""
    loads = scheme.load_numbers(grid)
    return (
        np.bincount(loads, scheme.column("fraction"), len(grid.loads)),
        np.bincount(loads, scheme.column("der_share"), len(grid.loads)),
    )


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
    return "-".join(dict.fromkeys([hertz(stage.lowest_threshold_hz), hertz(stage.threshold_hz)]))


def find_scheme(results: Assessment, scheme: str | None = None) -> Scheme:
    if not results.schemes:
        raise InputError("these results hold no settings")
    wanted = scheme or results.recommended or next(iter(results.schemes))
    return results.schemes[known_name("scheme", wanted, results.schemes)]
