"""A day-ahead plan's output folder."""

from pathlib import Path

import pandas as pd

from ufls_andes.formats.output import staged
from ufls_andes.formats.settings import write_settings
from ufls_andes.formats.tables.feeders import write_arming_list
from ufls_andes.formats.tables.table import write_csv
from ufls_andes.report.day import write_day_report
from ufls_andes.report.day_viewer import arming_file, group_file, interval_file
from ufls_andes.studies.day_plan import DayPlan
from ufls_andes.version import __version__


def save_day(plan: DayPlan, folder: Path) -> None:
    about = {"ufls_andes": __version__, "command": plan.command, "inputs": plan.study.files, "verdict": plan.status}
    with staged(folder, about) as scratch:
        for name in ("settings", "intervals"):
            (scratch / name).mkdir()
        for interval in plan.intervals:
            write_settings(interval.results.scheme, interval.results.study.grid, scratch / interval_file(interval))
        for name, scheme in plan.groups.items():
            study = next(interval.results.study for interval in plan.intervals if interval.group == name)
            write_settings(scheme, study.grid, scratch / group_file(name))
            if any(relay.feeders for relay in scheme.relays):
                write_arming_list(scheme, study.feeders, study.grid, scratch / arming_file(name))
        schedule = pd.DataFrame(
            {"time": i.time, "group": i.group, "verdict": i.status, "flags": "; ".join(i.flags)} for i in plan.intervals
        )
        write_csv(schedule, scratch / "schedule.csv")
        write_csv(plan.to_frame(), scratch / "intervals.csv")
        frames = []
        for interval in plan.intervals:
            frames.append(frame := interval.results.to_frame())
            frame.insert(0, "time", interval.time)
            frame.loc[frame["scheme"] == "group", "scheme"] = interval.group
        write_csv(pd.concat(frames, ignore_index=True), scratch / "results.csv")
        write_day_report(plan, scratch)
