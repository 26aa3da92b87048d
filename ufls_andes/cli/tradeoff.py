"""The command that sweeps the weights of the paper's objective."""

from typing import Annotated

import typer

from ufls_andes.cli import common
from ufls_andes.cli.common import Addfile, Cache, Fallback, Ncpu, NoCache, Output, Scheduler, StudyArgument

Weights = Annotated[
    list[str] | None,
    typer.Option(
        metavar="A,B,C",
        help="Weights on the nadir, the load shed and the final deviation; can be repeated.",
        show_default="the study's own, and eleven from 0 to 1",
    ),
]
Andes = Annotated[bool, typer.Option("--andes", help="Also run every scheme in ANDES.")]


def tradeoff(
    study: StudyArgument,
    output: Output,
    weights: Weights = None,
    andes: Andes = False,
    addfile: Addfile = None,
    fallback: Fallback = False,
    ncpu: Ncpu = None,
    scheduler: Scheduler = None,
    cache: Cache = None,
    no_cache: NoCache = False,
) -> None:
    """Plot load shed against steady-state deviation, as the weights of the objective vary.

    Example: ufls-andes tradeoff example:wscc9 -o out
    """
    from ufls_andes.formats.output import staged_file
    from ufls_andes.formats.tables.table import write_csv
    from ufls_andes.report import figures
    from ufls_andes.report.compare import MODEL_NAMES
    from ufls_andes.report.tradeoff import plot_tradeoff
    from ufls_andes.studies import tradeoff as job

    opened = common.open_study(study, addfile, fallback, output=output, writes=["tradeoff.csv", "tradeoff.png"])
    with common.session(ncpu, scheduler, cache, no_cache) as workers:
        found = job.tradeoff(opened, workers, [text.split(",") for text in weights or ()], andes)
    with staged_file(output / "tradeoff.csv") as table, staged_file(output / "tradeoff.png") as picture:
        write_csv(found.frame, table)
        figures.save(plot_tradeoff(found, figures.new_axis()), picture)

    lines = []
    for model in found.frame["model"].unique():
        worst = found.worst("ideal", model).reset_index().round(3).to_string(index=False)
        lines += [f"The ideal schemes at their worst scenario ({MODEL_NAMES[model]}):", worst]
    lines += found.obstacles
    lines += ["A solve reached design.time_limit_s, so these figures may not repeat."] * found.timed_out
    lines.append(
        "No settings are recommended or judged here; put the weights that you choose in the study, and run it."
    )
    for line in (*lines, f"Wrote {output / 'tradeoff.png'} and tradeoff.csv."):
        common.console().print(line, soft_wrap=True)
    common.finish("fail" if found.obstacles else None)
