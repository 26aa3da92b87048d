"""The command that sweeps the weights of the paper's objective, and the margin of the least-shed design."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ufls_andes.cli import common
from ufls_andes.cli.common import Addfile, Cache, Fallback, Ncpu, NoCache, Output, Scheduler, StudyArgument

if TYPE_CHECKING:
    from ufls_andes.execution.workers import Workers
    from ufls_andes.model.study import Study

Weights = Annotated[
    list[str] | None,
    typer.Option(
        metavar="A,B,C",
        help="Weights on the nadir, the load shed and the final deviation; can be repeated.",
        show_default="the study's own, and eleven from 0 to 1",
    ),
]
Margins = Annotated[
    list[float] | None,
    typer.Option(
        "--margin",
        metavar="HZ",
        help="Make the least-shed design with this margin; can be repeated.",
        show_default="for a least-shed study, its own and 0.05, 0.1 and 0.15",
    ),
]
Andes = Annotated[bool, typer.Option("--andes", help="Also run every scheme in ANDES.")]


def tradeoff(
    study: StudyArgument,
    output: Output,
    weights: Weights = None,
    margin: Margins = None,
    andes: Andes = False,
    addfile: Addfile = None,
    fallback: Fallback = False,
    ncpu: Ncpu = None,
    scheduler: Scheduler = None,
    cache: Cache = None,
    no_cache: NoCache = False,
) -> None:
    """Plot load shed against steady-state deviation, as the weights of the objective vary; and against margin.

    Example: ufls-andes tradeoff example:wscc9 -o out
    """
    names = [f"{stem}.{suffix}" for stem in ("tradeoff", "margins") for suffix in ("csv", "png")]
    opened = common.open_study(study, addfile, fallback, output=output, writes=names)
    lines, failed = list[str](), False
    with common.session(ncpu, scheduler, cache, no_cache) as workers:
        if weights or not margin:
            lines, failed = _weights(opened, workers, weights or [], andes, output)
        if margin or (not weights and opened.design.objective == "least-shed"):
            lines += _margins(opened, workers, margin or [], output)
    for line in (*lines, "No settings are recommended here; put the values that you choose in the study, and run it."):
        common.console().print(line, soft_wrap=True)
    common.finish("fail" if failed else None)


def _write(frame: Any, plot: Callable[[Any], Any], stem: Path) -> str:
    from ufls_andes.formats.output import staged_file
    from ufls_andes.formats.tables.table import write_csv
    from ufls_andes.report import figures

    with staged_file(stem.with_suffix(".csv")) as table, staged_file(stem.with_suffix(".png")) as picture:
        write_csv(frame, table)
        figures.save(plot(figures.new_axis()), picture)
    return f"Wrote {stem}.png and {stem.name}.csv."


def _weights(
    study: "Study", workers: "Workers", weights: list[str], andes: bool, output: Path
) -> tuple[list[str], bool]:
    from ufls_andes.report.compare import MODEL_NAMES
    from ufls_andes.report.tradeoff import plot_tradeoff
    from ufls_andes.studies import tradeoff as job

    found, lines = job.tradeoff(study, workers, [text.split(",") for text in weights], andes), []
    for model in found.frame["model"].unique():
        worst = found.worst("ideal", model).reset_index().round(3).to_string(index=False)
        lines += [f"The ideal schemes at their worst scenario ({MODEL_NAMES[model]}):", worst]
    lines += found.obstacles
    lines += ["A solve reached design.time_limit_s, so these figures may not repeat."] * found.timed_out
    return [*lines, _write(found.frame, partial(plot_tradeoff, found), output / "tradeoff")], bool(found.obstacles)


def _margins(study: "Study", workers: "Workers", margins_hz: list[float], output: Path) -> list[str]:
    from ufls_andes.report.tradeoff import plot_margins
    from ufls_andes.studies.margins import margins

    frame = margins(study, workers, margins_hz)
    written = _write(frame, partial(plot_margins, frame), output / "margins")
    return ["The least-shed design, by the margin that it aims at:", frame.round(3).to_string(index=False), written]
