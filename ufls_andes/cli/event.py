"""The command that assesses a recorded event."""

from pathlib import Path
from typing import Annotated

import typer

from ufls_andes.cli import common
from ufls_andes.cli.common import Addfile, Fallback, Output, Settings, StudyArgument, Typical

RecordFile = Annotated[
    Path, typer.Option(metavar="FILE", help="A table of time_s or a clock time, and frequency_hz.", show_default=False)
]
TripsFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The breakers that opened: load, threshold_hz and pickup_s or feeder, and time."),
]
Lost = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The listed scenario that says what was lost.", show_default="the only one"),
]
Start = Annotated[
    str | None, typer.Option(metavar="TIME", help="When the disturbance struck.", show_default="found in the record")
]
Until = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="Fit the record up to here.", show_default="30 after the last loss"),
]


def event(
    study: StudyArgument,
    record: RecordFile,
    settings: Settings,
    output: Output,
    trips: TripsFile = None,
    scenario: Lost = None,
    start: Start = None,
    until: Until = None,
    addfile: Addfile = None,
    fallback: Fallback = False,
    typical: Typical = False,
) -> None:
    """Judge the relays by a recorded event, and fit the study's data to it.

    Example: ufls-andes event study.toml --record pmu.csv --trips trips.csv --settings npcc --scenario g3 -o out
    """
    from ufls_andes.formats.output import check_writable
    from ufls_andes.formats.study import find_settings
    from ufls_andes.report.event.results import EventResults
    from ufls_andes.studies.event.review import open_study, review, with_feeders

    opened = with_feeders(open_study(study, addfile, fallback, typical), settings)
    scheme = find_settings(settings, opened)
    common.warn(finding for finding in opened.grid.findings if finding.level == "warning")
    check_writable(output, ("manifest.json", "report.html", "relays.csv", "shed.csv"), opened.files.values())
    results = EventResults(review(opened, scheme, record, trips, scenario, start, until), common.command_line())
    results.save(output)
    common.console().print(results.summary(), soft_wrap=True)
    common.console().print(f"Wrote {output / 'report.html'}, with the tables beside it.", soft_wrap=True)
