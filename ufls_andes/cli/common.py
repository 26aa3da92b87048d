"""What the commands share: their options, progress bars and exit status."""

import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from ufls_andes.errors import ExitStatus

if TYPE_CHECKING:
    from ufls_andes.execution.workers import Workers
    from ufls_andes.model.study import Study

BAD_INPUT = ExitStatus.BAD_INPUT.value
_VERDICT_STATUS = {"fail": ExitStatus.FAIL, "inconclusive": ExitStatus.INCONCLUSIVE}

StudyArgument = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study file (.toml), a case file, or example:NAME.", show_default=False)
]
Output = Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="The folder to write.", show_default=False)]
Addfile = Annotated[Path | None, typer.Option(metavar="DYR", help="Dynamic data for a case file.")]
Fallback = Annotated[
    bool, typer.Option("--fallback", help="Put simple substitutes in place of controllers that do not initialise.")
]
Typical = Annotated[bool, typer.Option("--typical", help="Assume typical machines for units with no dynamic data.")]
Settings = Annotated[
    str, typer.Option(metavar="FILE_OR_PROGRAMME", help="A .csv, .xlsx or .dyr file, or a programme such as npcc.")
]
Ncpu = Annotated[int | None, typer.Option(min=1, metavar="N", help="Local workers.", show_default="all cores")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster.")]
Cache = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where finished simulations are kept.", show_default="your cache folder"),
]
NoCache = Annotated[bool, typer.Option("--no-cache", help="Neither reuse nor keep simulations.")]


def console(stderr: bool = False) -> Console:
    """Names from users' files are never markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def warn(lines: Iterable[object]) -> None:
    for line in lines:
        console(stderr=True).print(f"warning: {line}", style="yellow", soft_wrap=True)


def open_study(
    study: str,
    addfile: Path | None,
    fallback: bool,
    typical: bool = False,
    output: Path | None = None,
    writes: Iterable[str] = (),
) -> "Study":
    """Read a study, and say before the long part what is doubtful in it or keeps `output` from being written."""
    from ufls_andes.formats.output import check_writable
    from ufls_andes.formats.study import read_study

    opened = read_study(study, addfile, fallback, typical=typical)
    warn(finding for finding in opened.grid.findings if finding.level == "warning")
    if output is not None:
        check_writable(output, writes, opened.files.values())
    return opened


def command_line() -> str:
    return shlex.join(["ufls-andes", *sys.argv[1:]])


def finish(status: str | None) -> None:
    raise typer.Exit(_VERDICT_STATUS.get(status or "", ExitStatus.DONE).value)


@contextmanager
def session(
    ncpu: int | None = None, scheduler: str | None = None, cache: Path | None = None, no_cache: bool = False
) -> Iterator["Workers"]:
    """Workers that show their progress."""
    from platformdirs import user_cache_path

    from ufls_andes.cli.progress import ProgressDisplay
    from ufls_andes.execution.workers import Workers

    folder = None if no_cache else cache or user_cache_path("ufls-andes") / "runs"
    with ProgressDisplay(console(stderr=True)) as display, Workers(ncpu, scheduler, folder, display.show) as workers:
        yield workers
