"""The data behind the day report's picker: for each interval, the file to install and the loads that it arms."""

from typing import Any

from ufls_andes.model.grid import Grid
from ufls_andes.model.scheme import Scheme
from ufls_andes.report.charts import Charts
from ufls_andes.report.day_summary import advice
from ufls_andes.report.day_table import PLAN, DayTable, arming_file, fallback_file, group_file, when
from ufls_andes.report.frames import stage_table
from ufls_andes.report.naming import status_word
from ufls_andes.report.tables import load_cells, run_cells
from ufls_andes.report.words import capital, hertz, sentence
from ufls_andes.studies.assessment import CONVENTIONAL
from ufls_andes.studies.day_plan import Interval

# Over the day, so many losses are named and charted; but one in each interval at least, and no more than the most.
_LOSSES_IN_ALL = 72
_MOST_IN_AN_INTERVAL = 6


def day_data(day: DayTable, charts: Charts) -> dict[str, Any]:
    """A group's relays are given once, and the script scales them by each interval's demand and DER."""
    plan = day.plan
    loads = list(dict.fromkeys(relay.load for scheme in plan.groups.values() for relay in scheme.relays))
    grids = {interval.group: interval.results.study.grid for interval in plan.intervals}
    needing_a_look = [*plan.at_risk, *(interval for interval in plan.intervals if interval.flags), plan.intervals[0]]
    return {
        "first": plan.intervals.index(needing_a_look[0]),
        "groups": {name: _group(name, scheme, grids[name], loads) for name, scheme in plan.groups.items()},
        "intervals": [_interval(day, interval, loads, charts) for interval in plan.intervals],
    }


def _group(name: str, scheme: Scheme, grid: Grid, loads: list[str]) -> dict[str, Any]:
    order = {stage: place for place, stage in enumerate(stage_table(scheme, grid).stage)}
    load_number = {idx: number for number, idx in enumerate(loads)}
    armed = [relay for relay in scheme.relays if relay.fraction]
    relays = []
    for relay in sorted(armed, key=lambda relay: (order[relay.stage], grid.load_index[relay.load])):
        place = [str(cell) for cell in load_cells(grid.loads[grid.load_index[relay.load]], grid)]
        words = [relay.stage, *place, ", ".join(relay.feeders), hertz(relay.threshold_hz), f"{relay.pickup_s:.3g}"]
        relays.append([words, load_number[relay.load], relay.fraction, relay.der_share])
    has_feeders = any(relay.feeders for relay in scheme.relays)
    return {"file": group_file(name), "arming": arming_file(name) if has_feeders else None, "relays": relays}


def _interval(day: DayTable, interval: Interval, loads: list[str], charts: Charts) -> dict[str, Any]:
    grid = interval.results.study.grid
    armed_loads = [grid.loads[grid.load_index[idx]] if idx in grid.load_index else None for idx in loads]
    return {
        "time": when(interval),
        "group": interval.group,
        "status": interval.status or "unconfirmed",
        "fallback": fallback_file(interval),
        "flags": [capital(sentence(text)) for text in interval.flags],
        "advice": advice(interval),
        "demand": round(interval.demand_mw, 3),
        "mw": [[round(load.gross_mw, 3), round(load.der_mw, 3)] if load else [0, 0] for load in armed_loads],
        "runs": _worst_runs(day, interval, charts),
    }


def _worst_runs(day: DayTable, interval: Interval, charts: Charts) -> list[list[Any]]:
    """Those of the plan, each with the conventional programme's beside it."""
    most = min(max(_LOSSES_IN_ALL // len(day.plan.intervals), 1), _MOST_IN_AN_INTERVAL)
    conventional = {run.contingency.key: run for run in day.runs[interval].of(CONVENTIONAL)}
    rows = []
    for ours in day.runs[interval].of(PLAN).worst_first().one_for_each_loss().first(most):
        for run in filter(None, (ours, conventional.get(ours.contingency.key))):
            named = charts.named(run)
            rows.append(
                [
                    [f"{named.text} ({named.aside})", named.link],
                    run.scheme.name,
                    status_word(run),
                    *run_cells(run.result),
                ]
            )
    return rows
