"""The commands that take a study to its results."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
    StudyArgument,
    Typical,
)

if TYPE_CHECKING:
    from ufls_andes.execution.workers import Workers
    from ufls_andes.model.study import Study
    from ufls_andes.report.overview import Overview
    from ufls_andes.studies.assessment import Assessment

Schemes = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="Of conventional, ideal, mean, min, max and robust.", show_default="all"),
]
SeveralSettings = Annotated[
    list[str],
    typer.Option(
        metavar="FILE_OR_PROGRAMME",
        help="A .csv, .xlsx or .dyr file, or a programme such as npcc. Repeat it to compare several.",
    ),
]


def run(
    study: StudyArgument,
    output: Output,
    schemes: Schemes = None,
    addfile: Addfile = None,
    fallback: Fallback = False,
    typical: Typical = False,
    ncpu: Ncpu = None,
    scheduler: Scheduler = None,
    cache: Cache = None,
    no_cache: NoCache = False,
) -> None:
    """Design settings, check them in ANDES, and compare them with the conventional programme.

    Example: ufls-andes run example:ieee39 -o out
    """
    from ufls_andes.studies import design as job

    names = job.chosen(schemes)
    with common.session(ncpu, scheduler, cache, no_cache) as workers:
        results = job.run(_open(study, addfile, fallback, typical, output, names), workers, names)
        overview = _save(results, output, workers)
    _finish(overview, output)


def design(
    study: StudyArgument,
    output: Output,
    schemes: Schemes = None,
    addfile: Addfile = None,
    fallback: Fallback = False,
    typical: Typical = False,
    ncpu: Ncpu = None,
    scheduler: Scheduler = None,
    cache: Cache = None,
    no_cache: NoCache = False,
) -> None:
    """Design settings and predict their effect. ANDES confirms only the robust scheme.

    Example: ufls-andes design example:ieee39 -o out --schemes ideal,mean
    """
    from ufls_andes.studies import design as job

    names = job.chosen(schemes)
    with common.session(ncpu, scheduler, cache, no_cache) as workers:
        results = job.design(_open(study, addfile, fallback, typical, output, names), workers, names)
        overview = _save(results, output, workers)
    _finish(overview, output)


def validate(
    study: StudyArgument,
    settings: SeveralSettings,
    output: Output,
    addfile: Addfile = None,
    fallback: Fallback = False,
    typical: Typical = False,
    ncpu: Ncpu = None,
    scheduler: Scheduler = None,
    cache: Cache = None,
    no_cache: NoCache = False,
) -> None:
    """Put given settings through ANDES and the standard. Of several, the worst gives the exit status.

    Example: ufls-andes validate example:ieee39 --settings npcc -o out
    """
    from ufls_andes.formats.study import find_settings
    from ufls_andes.report.save import check_free
    from ufls_andes.studies import validate as job

    opened = common.open_study(study, addfile, fallback, typical, output)
    schemes = [find_settings(name, opened) for name in settings]
    check_free(output, opened, schemes)
    common.warn(note for scheme in schemes if scheme.files for note in scheme.notes)
    with common.session(ncpu, scheduler, cache, no_cache) as workers:
        results = job.validate(opened, schemes, workers)
        overview = _save(results, output, workers)
    _finish(overview, output)


def _open(
    study: str, addfile: Path | None, fallback: bool, typical: bool, output: Path, designed: Collection[str]
) -> "Study":
    from ufls_andes.report.save import check_free

    opened = common.open_study(study, addfile, fallback, typical, output)
    check_free(output, opened, designed=designed)
    return opened


def _save(results: "Assessment", output: Path, workers: "Workers") -> "Overview":
    from ufls_andes.report.overview import Overview
    from ufls_andes.report.save import save

    overview = Overview(replace(results, command=common.command_line()))
    save(overview, output, workers)
    return overview


def _finish(overview: "Overview", output: Path) -> None:
    from ufls_andes.report.terminal import print_results

    screen = common.console()
    print_results(overview, screen)
    screen.print(f"Wrote {output / 'report.html'}, with the settings and results beside it.", soft_wrap=True)
    common.finish(overview.results.status)
