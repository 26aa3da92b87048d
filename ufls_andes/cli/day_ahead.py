"""The command that plans settings for a day."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from ufls_andes.cli import common
from ufls_andes.cli.common import Addfile, Cache, Fallback, Ncpu, NoCache, Output, Scheduler, StudyArgument

Forecast = Annotated[
    Path, typer.Option(metavar="FILE", help="A table of time, load, demand_mw and der_mw.", show_default=False)
]
Units = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A table of time, unit and mw. A unit is off where it has no row.")
]
Designed = Annotated[
    str, typer.Option(metavar="NAME", help="What to design for each interval: robust, or the quicker mean.")
]


def day_ahead(
    study: StudyArgument,
    forecast: Forecast,
    output: Output,
    scheme: Designed = "robust",
    units: Units = None,
    addfile: Addfile = None,
    fallback: Fallback = False,
    ncpu: Ncpu = None,
    scheduler: Scheduler = None,
    cache: Cache = None,
    no_cache: NoCache = False,
) -> None:
    """Design settings for each interval of a forecast, and find the fewest groups that pass all day.

    Example: ufls-andes day-ahead example:wscc9-day --forecast forecast.csv -o out
    """
    from ufls_andes.report.day_files import save_day
    from ufls_andes.report.day_summary import summarise_day
    from ufls_andes.report.day_table import DayTable
    from ufls_andes.report.terminal import print_summary
    from ufls_andes.studies import day_ahead as job

    writes = "manifest.json", "report.html", "results.csv", "schedule.csv", "intervals.csv"
    opened = common.open_study(study, addfile, fallback, output=output, writes=writes)
    with common.session(ncpu, scheduler, cache, no_cache) as workers:
        plan = job.day_ahead(opened, forecast, workers, scheme.lower(), units)
        day = DayTable(replace(plan, command=common.command_line()))
        save_day(day, output, workers)
    screen = common.console()
    print_summary(summarise_day(day), screen)
    screen.print(f"Wrote {output / 'report.html'}, with the schedule and settings beside it.", soft_wrap=True)
    common.finish(plan.status)
