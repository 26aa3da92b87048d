"""The command that shows what load shed buys: by the paper's weights, by margin, and by what is known of the data."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ufls_andes.cli import common
from ufls_andes.cli.common import Addfile, Cache, Fallback, Ncpu, NoCache, Output, Scheduler, StudyArgument

if TYPE_CHECKING:
    import pandas as pd

    from ufls_andes.studies.margins import LeastShed
    from ufls_andes.studies.tradeoff import Tradeoff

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
        help="Make the least-shed design with at least this margin; can be repeated.",
        show_default="for a least-shed study, its own and 0.05, 0.1 and 0.15",
    ),
]
Uncertainty = Annotated[
    bool, typer.Option("--uncertainty", help="Make the least-shed design with each uncertain datum known in turn.")
]
Andes = Annotated[bool, typer.Option("--andes", help="Also run the paper's schemes in ANDES.")]


def tradeoff(
    study: StudyArgument,
    output: Output,
    weights: Weights = None,
    margin: Margins = None,
    uncertainty: Uncertainty = False,
    andes: Andes = False,
    addfile: Addfile = None,
    fallback: Fallback = False,
    ncpu: Ncpu = None,
    scheduler: Scheduler = None,
    cache: Cache = None,
    no_cache: NoCache = False,
) -> None:
    """Show load shed against the objective's weights, against margin, and what better data would save.

    With none of --weights, --margin and --uncertainty, it shows all.

    Example: ufls-andes tradeoff example:wscc9 -o out
    """
    from ufls_andes.studies import tradeoff as job
    from ufls_andes.studies.margins import LeastShed, checked_margins

    margins_hz = checked_margins(margin or [])
    names = [f"{stem}.{suffix}" for stem in ("tradeoff", "margins", "uncertainty") for suffix in ("csv", "png")]
    opened = common.open_study(study, addfile, fallback, output=output, writes=names)
    shows_all = not (weights or margin or uncertainty)
    screen = common.console()

    def say(lines: Iterable[str]) -> None:
        for line in lines:
            screen.print(line, soft_wrap=True)

    failed = False
    with common.session(ncpu, scheduler, cache, no_cache) as workers:
        if weights or shows_all:
            by_weights = job.tradeoff(opened, workers, [text.split(",") for text in weights or []], andes)
            failed = bool(by_weights.obstacles)
            say(_show_weights(by_weights, output))
        if margin or uncertainty or shows_all:
            designs = LeastShed(opened, workers)
            if margin or (shows_all and opened.design.objective == "least-shed"):
                say(_show_margins(designs, margins_hz, output))
            if uncertainty or shows_all:
                say(_show_uncertainty(designs, output))
            say(designs.plan.gaps)
    screen.print("No settings are recommended here; put your choice in the study, and run it.", soft_wrap=True)
    common.finish("fail" if failed else None)


def _show_weights(tradeoff: "Tradeoff", output: Path) -> Iterator[str]:
    from ufls_andes.report import tradeoff as report
    from ufls_andes.report.words import MODEL_NAMES

    for model in report.models_of(tradeoff):
        yield f"The ideal schemes at their worst scenario ({MODEL_NAMES[model]}):"
        yield _text(report.worst_by_weights(tradeoff, "ideal", model).reset_index())
    if report.has_envelope(tradeoff):
        yield "Their mean at its worst, over the study's conditions, islands and envelope:"
        yield _text(report.worst_by_weights(tradeoff, "mean", report.ENVELOPE).reset_index())
    yield from tradeoff.obstacles
    if tradeoff.timed_out:
        yield "A solve reached design.time_limit_s, so these figures may not repeat."
    yield _write(report.weights_frame(tradeoff), partial(report.plot_tradeoff, tradeoff), output / "tradeoff")


def _show_margins(designs: "LeastShed", margins_hz: list[float], output: Path) -> Iterator[str]:
    from ufls_andes.report.tradeoff import margins_frame, plot_margins

    frame = margins_frame(designs.by_margin(margins_hz))
    yield "The least-shed design, by the least margin that it is asked to keep:"
    yield _text(frame)
    if (frame["least_margin_hz"] < frame["margin_hz"]).any():
        yield "Where least_margin_hz is under margin_hz, no settings were found that keep that much."
    yield _write(frame, partial(plot_margins, frame), output / "margins")


def _show_uncertainty(designs: "LeastShed", output: Path) -> Iterator[str]:
    from ufls_andes.report.tradeoff import plot_uncertainty, uncertainty_frame

    frame = uncertainty_frame(designs.by_certain_data())
    yield "What better data would save: the least-shed design, by which data of [uncertainty] are taken as certain:"
    yield _text(frame)
    if len(frame) == 1:
        yield "The study takes all its data as certain already."
    yield _write(frame, partial(plot_uncertainty, frame), output / "uncertainty")


def _text(frame: "pd.DataFrame") -> str:
    if "verdict" in frame:
        frame = frame.fillna({"verdict": "unconfirmed"})
    return frame.round(3).to_string(index=False, na_rep="-")


def _write(frame: "pd.DataFrame", plot: Callable[[Any], Any], stem: Path) -> str:
    from ufls_andes.formats.output import staged_file
    from ufls_andes.formats.tables.table import write_csv
    from ufls_andes.report import figures

    with staged_file(stem.with_suffix(".csv")) as table, staged_file(stem.with_suffix(".png")) as picture:
        write_csv(frame, table)
        figures.save(plot(figures.new_axis()), picture)
    return f"Wrote {stem}.png and {stem.name}.csv."
