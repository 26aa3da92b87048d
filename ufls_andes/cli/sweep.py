"""The command that finds the largest imbalance that settings survive."""

from dataclasses import replace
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
    list[str] | None, typer.Option(metavar="NAME", help="Sweep this scenario; can be repeated.", show_default="all")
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
    """Find the largest imbalance that given settings survive in ANDES, in each scenario.

    Example: ufls-andes sweep example:wscc9 --settings npcc --scenario g3 -o out
    """
    from ufls_andes.errors import raise_all, unknown
    from ufls_andes.formats.output import staged_file
    from ufls_andes.formats.study import find_settings
    from ufls_andes.formats.tables.table import write_csv
    from ufls_andes.report.summary import coverage
    from ufls_andes.studies import sweep as job
    from ufls_andes.studies.generate import with_scenarios

    options = job.SweepOptions.parse({"up_to": up_to, "step": step, "resolution": resolution}, "sweep")
    opened = common.open_study(study, addfile, fallback, typical, output, ["sweep.csv"])
    scheme = find_settings(settings, opened)
    with common.session(ncpu, scheduler, cache, no_cache) as workers:
        opened = with_scenarios(opened.without_envelope(), workers)
        known = {listed.name: listed for listed in opened.scenarios}
        raise_all(f"--scenario: {unknown('scenario', name, known)}" for name in scenario or () if name not in known)
        chosen = tuple(known[name] for name in dict.fromkeys(scenario or known))
        found = job.sweep(replace(opened, scenarios=chosen), scheme, workers, options)
    with staged_file(output / "sweep.csv") as draft:
        write_csv(found.to_frame(), draft)

    reach = "no imbalance that was tried" if found.largest is None else f"up to {found.largest:.1%}"
    runs = [run for search in found.searches for run in search.confirmed.values()]
    covered = coverage(opened, runs, (), opened.grid.findings)
    lines = [
        *map(str, found.searches),
        f"Over all scenarios, '{scheme.name}' passes {opened.standard.name} at {reach}. Imbalances between those "
        "tried are not covered, and the machines that trip stay the same at every size.",
        *scheme.notes,
        *(f"{heading}: {text}" for heading, texts in covered.items() if heading != "Tested" for text in texts),
        *(f"Screened out and not swept: {screened.name}." for screened in opened.screened),
        f"Wrote {output / 'sweep.csv'}.",
    ]
    for line in lines:
        common.console().print(line, soft_wrap=True)
    common.finish(found.status)
