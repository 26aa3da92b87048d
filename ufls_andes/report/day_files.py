"""A day-ahead plan's output folder."""

from pathlib import Path

import pandas as pd

from ufls_andes.execution.workers import Workers
from ufls_andes.formats.output import staged
from ufls_andes.formats.settings import write_settings
from ufls_andes.formats.tables.feeders import write_arming_list
from ufls_andes.formats.tables.table import write_csv
from ufls_andes.report.day import write_day_report
from ufls_andes.report.day_summary import advice
from ufls_andes.report.day_table import DayTable, arming_file, fallback_file, group_file, interval_file
from ufls_andes.report.frames import results_frame, runs_frame
from ufls_andes.studies.day_plan import GROUP, DayPlan, Interval
from ufls_andes.version import __version__


def save_day(day: DayTable, folder: Path, workers: Workers) -> None:
    """`workers` simulate the runs that the report charts."""
    plan = day.plan
    about = {"ufls_andes": __version__, "command": plan.command, "inputs": plan.study.files, "verdict": plan.status}
    with staged(folder, about) as scratch:
        _write_settings(plan, scratch)
        write_csv(pd.DataFrame(_schedule_row(interval) for interval in plan.intervals), scratch / "schedule.csv")
        write_csv(plan.to_frame(), scratch / "intervals.csv")
        listed = [_dated(results_frame(interval.results), interval) for interval in plan.intervals]
        write_csv(pd.concat(listed), scratch / "results.csv")
        every_run = [_dated(runs_frame(each.results.runs, each.results.study.grid), each) for each in plan.intervals]
        write_csv(pd.concat(every_run), scratch / "envelope.csv")
        write_day_report(day, scratch, workers)


def _write_settings(plan: DayPlan, folder: Path) -> None:
    (folder / "settings").mkdir()
    (folder / "intervals").mkdir()
    for interval in plan.intervals:
        results = interval.results
        write_settings(results.schemes[interval.designed], results.study.grid, folder / interval_file(interval))
        if interval.risk:
            write_settings(
                results.schemes[interval.risk.fallback], results.study.grid, folder / fallback_file(interval)
            )
    for name, scheme in plan.groups.items():
        study = next(interval.results.study for interval in plan.intervals if interval.group == name)
        write_settings(scheme, study.grid, folder / group_file(name))
        if any(relay.feeders for relay in scheme.relays):
            write_arming_list(scheme, study.feeders, study.grid, folder / arming_file(name))


def _schedule_row(interval: Interval) -> dict[str, str | None]:
    return {
        "time": interval.time,
        "group": interval.group,
        "verdict": interval.status,
        "flags": "; ".join(interval.flags),
        "advice": " ".join(advice(interval)),
    }


def _dated(frame: pd.DataFrame, interval: Interval) -> pd.DataFrame:
    frame.insert(0, "time", interval.time)
    frame.loc[frame["scheme"] == GROUP, "scheme"] = interval.group
    return frame
