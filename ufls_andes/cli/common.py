"""What the commands share: their options, progress bars and exit status."""

import shlex
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

if TYPE_CHECKING:
    from ufls_andes.execution.workers import Workers
    from ufls_andes.model.study import Study

FAIL, BAD_INPUT, INCONCLUSIVE = 1, 2, 3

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
    raise typer.Exit({"fail": FAIL, "inconclusive": INCONCLUSIVE}.get(status or "", 0))


@contextmanager
def session(
    ncpu: int | None = None, scheduler: str | None = None, cache: Path | None = None, no_cache: bool = False
) -> Iterator["Workers"]:
    """Workers that show their progress: as bars on a terminal, and in a log as a line for each finished step and
    every half minute."""
    from platformdirs import user_cache_path
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

    from ufls_andes.execution.workers import Workers

    screen = console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    tasks: dict[str, TaskID] = {}
    told_s: dict[str, float] = {}
    with Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal) as bars:

        def show(label: str, done: int, total: int) -> None:
            if label not in tasks:
                tasks[label], told_s[label] = bars.add_task(label), time.monotonic()
            bars.update(tasks[label], completed=done, total=total)
            if done == total:
                bars.remove_task(tasks.pop(label))
            if done == total or (not screen.is_terminal and time.monotonic() > told_s[label] + 30):
                told_s[label] = time.monotonic()
                screen.print(f"{label}: {done}/{total}", style="dim")

        folder = None if no_cache else cache or user_cache_path("ufls-andes") / "runs"
        with Workers(ncpu, scheduler, folder, show) as workers:
            yield workers
