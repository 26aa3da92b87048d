"""The data behind the day report's picker: for each interval, the file to install and the loads that it arms."""

from typing import Any

from ufls_andes.model.grid import Grid
from ufls_andes.model.scheme import Scheme
from ufls_andes.report.compare import BASELINE, cells, figure, status_of_run
from ufls_andes.report.frames import hertz, stage_table
from ufls_andes.report.summary import capital, sentence
from ufls_andes.report.terms import event_words
from ufls_andes.studies.day_plan import DayPlan, Interval


def group_file(group: str) -> str:
    return f"settings/{group}.csv"


def arming_file(group: str) -> str:
    return f"arming-{group}.csv"


def interval_file(interval: Interval) -> str:
    # A file name cannot hold a colon everywhere, and ISO 8601 does without.
    return f"intervals/{interval.time.replace(':', '')}.csv"


def when(interval: Interval) -> str:
    return interval.time.replace("T", " ")


def day_data(plan: DayPlan) -> dict[str, Any]:
    """A group's relays are given once, and the script scales them by each interval's demand and DER."""
    loads = list(dict.fromkeys(relay.load for scheme in plan.groups.values() for relay in scheme.relays))
    grids = {interval.group: interval.results.study.grid for interval in plan.intervals}
    doubted = [n for n, interval in enumerate(plan.intervals) if not interval.group]
    doubted += [n for n, interval in enumerate(plan.intervals) if interval.flags]
    return {
        "first": next(iter(doubted), 0),
        "groups": {name: _group(name, scheme, grids[name], loads) for name, scheme in plan.groups.items()},
        "intervals": [_interval(plan, interval, loads) for interval in plan.intervals],
    }


def _group(name: str, scheme: Scheme, grid: Grid, loads: list[str]) -> dict[str, Any]:
    order = {stage: place for place, stage in enumerate(stage_table(scheme, grid).stage)}
    number, relays = {idx: n for n, idx in enumerate(loads)}, []
    for relay in sorted(
        filter(lambda r: r.fraction, scheme.relays), key=lambda r: (order[r.stage], grid.load_index[r.load])
    ):
        load = grid.loads[grid.load_index[relay.load]]
        bus = f"{load.bus}, '{load.psse_id}'" if grid.source.psse_ids else load.bus
        words = [
            relay.stage,
            load.idx,
            bus,
            ", ".join(relay.feeders),
            hertz(relay.threshold_hz),
            f"{relay.pickup_s:.3g}",
        ]
        relays.append([words, number[relay.load], relay.fraction, relay.der_share])
    has_feeders = any(relay.feeders for relay in scheme.relays)
    return {"file": group_file(name), "arming": arming_file(name) if has_feeders else None, "relays": relays}


def _interval(plan: DayPlan, interval: Interval, loads: list[str]) -> dict[str, Any]:
    results, grid = interval.results, interval.results.study.grid
    labels = {"group": interval.group} if interval.group else {plan.designed: f"own '{plan.designed}'"}
    runs = [
        (label, run, scenario)
        for scenario in results.study.scenarios
        for name, label in (labels | {BASELINE: BASELINE}).items()
        for run in results.select(name)
        if run.scenario == scenario.name
    ]
    at = [grid.loads[grid.load_index[idx]] if idx in grid.load_index else None for idx in loads]
    return {
        "time": when(interval),
        "group": interval.group,
        "status": interval.status,
        "own": interval_file(interval),
        "flags": [capital(sentence(text)) for text in interval.flags],
        "reasons": [
            sentence(f"{run.scenario}: {run.verdict.reason}")
            for run in results.select(next(iter(labels)))
            if run.verdict and run.verdict.status != "pass"
        ],
        "demand": round(interval.demand_mw, 3),
        "mw": [[round(load.gross_mw, 3), round(load.der_mw, 3)] if load else [0, 0] for load in at],
        "runs": [
            [
                f"{run.scenario}: {event_words(scenario)}",
                label,
                status_of_run(run),
                figure(100 * run.imbalance, ".1f"),
                *cells(run),
            ]
            for label, run, scenario in runs
        ],
    }
