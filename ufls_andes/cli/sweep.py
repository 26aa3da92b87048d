"""The command that finds the largest imbalance that settings survive."""

from typing import Annotated

import typer

from ufls_andes.cli import common
from ufls_andes.cli.common import (
    Addfile,
    Cache,
    Fallback,
    Ncpu,
    NoCache,
    Output,
    Scheduler,
    Settings,
    StudyArgument,
    Typical,
)

Only = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME",
        help="Sweep only this listed scenario; can be repeated.",
        show_default="all, and the envelope's tightest losses",
    ),
]


def sweep(
    study: StudyArgument,
    settings: Settings,
    output: Output,
    scenario: Only = None,
    up_to: Annotated[float, typer.Option(metavar="SHARE", help="The largest imbalance to try.")] = 0.5,
    step: Annotated[float, typer.Option(metavar="SHARE", help="Climb by this much.")] = 0.05,
    resolution: Annotated[float, typer.Option(metavar="SHARE", help="Narrow the limit down to this.")] = 0.01,
    addfile: Addfile = None,
    fallback: Fallback = False,
    typical: Typical = False,
    ncpu: Ncpu = None,
    scheduler: Scheduler = None,
    cache: Cache = None,
    no_cache: NoCache = False,
) -> None:
    """Find the largest imbalance that given settings survive in ANDES, in each scenario, condition and island.

    Example: ufls-andes sweep example:wscc9 --settings npcc --scenario g3 -o out
    """
    from ufls_andes.formats.output import staged_file
    from ufls_andes.formats.study import find_settings
    from ufls_andes.formats.tables.table import write_csv
    from ufls_andes.report.sweep import sweep_lines
    from ufls_andes.studies import sweep as job

    options = job.SweepOptions.parse({"up_to": up_to, "step": step, "resolution": resolution}, "sweep")
    opened = common.open_study(study, addfile, fallback, typical, output, ["sweep.csv"])
    scheme = find_settings(settings, opened)
    with common.session(ncpu, scheduler, cache, no_cache) as workers:
        swept = job.sweep(opened, scheme, workers, options, only=scenario or ())
    with staged_file(output / "sweep.csv") as draft:
        write_csv(swept.to_frame(), draft)
    for line in (*sweep_lines(swept), f"Wrote {output / 'sweep.csv'}."):
        common.console().print(line, soft_wrap=True)
    common.finish(swept.status)
