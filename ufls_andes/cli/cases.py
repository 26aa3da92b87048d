"""The commands that come before a study: check and init."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ufls_andes.cli import common
from ufls_andes.cli.common import Addfile, Cache, Fallback, Ncpu, NoCache, Scheduler, StudyArgument, Typical
from ufls_andes.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Sequence

    from ufls_andes.model.grid import Finding
    from ufls_andes.model.study import Study

_STYLES = {"error": "red", "warning": "yellow", "assumption": "cyan", "repair": "green", "note": "dim"}


def check(
    study: StudyArgument,
    addfile: Addfile = None,
    fallback: Fallback = False,
    typical: Typical = False,
    ncpu: Ncpu = None,
) -> None:
    """List everything wrong or doubtful in a study and its case. The exit status is 2 if there is an error.

    Example: ufls-andes check andes:npcc/npcc.raw --addfile andes:npcc/npcc_full.dyr
    """
    from ufls_andes.formats.study import StudyError, read_study
    from ufls_andes.model.grid import Finding
    from ufls_andes.report.words import count
    from ufls_andes.studies import check as job

    screen = common.console()
    try:
        opened = read_study(study, addfile, fallback, thorough=True, typical=typical)
    except StudyError as error:
        # The problems repeat the case's errors, but only the first twenty.
        others = [line for line in error.problems if not any(each.message in line for each in error.findings)]
        findings = (*(Finding("error", "study", line) for line in others), *error.findings)
    else:
        findings = job.check(opened)
        screen.print(_describe(opened), soft_wrap=True)
        if opened.has_envelope:
            findings += _check_envelope(opened, ncpu)
    # A fault of the study may stop several checks.
    findings = tuple(dict.fromkeys(findings))
    _print(findings)
    counts = {level: sum(finding.level == level for finding in findings) for level in _STYLES}
    tally = ", ".join(count(number, level) for level, number in counts.items() if number or level == "error")
    screen.print(f"{study}: {tally}.", soft_wrap=True, style="bold")
    raise typer.Exit(common.BAD_INPUT if counts["error"] else 0)


def init(
    case: Annotated[str, typer.Argument(metavar="CASE", help="A case file, andes:NAME or pandapower:NAME.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="STUDY", help="The .toml file to write.")],
    addfile: Addfile = None,
    imbalance: Annotated[
        list[float] | None,
        typer.Option(metavar="SHARE", help="Lost MW over net load; may be repeated.", show_default="0.10, 0.18, 0.25"),
    ] = None,
    count: Annotated[int, typer.Option(metavar="N", help="Scenarios for each imbalance.")] = 2,
    fallback: Fallback = False,
    typical: Typical = False,
    force: Annotated[bool, typer.Option("--force", help="Replace the study file if it exists.")] = False,
    ncpu: Ncpu = None,
    scheduler: Scheduler = None,
    cache: Cache = None,
    no_cache: NoCache = False,
) -> None:
    """Write a commented study for a case, with generated scenarios, and its areas and zones to choose as islands.

    Example: ufls-andes init grid.raw --addfile grid.dyr -o study.toml
    """
    if output.suffix.lower() != ".toml" or output.is_dir():
        raise InputError(f"{output}: a study is a file whose name ends in .toml")
    if output.exists() and not force:
        raise InputError(f"{output}: it exists already; choose another name, or replace it with --force")
    from ufls_andes.formats.case import load_grid
    from ufls_andes.formats.new_study import example_standard, format_study
    from ufls_andes.formats.output import check_writable, staged_file
    from ufls_andes.model.study import Study
    from ufls_andes.options.grid import GenerateOptions, GridOptions
    from ufls_andes.standards import presets
    from ufls_andes.studies.generate import screening_runs, with_scenarios

    check_writable(output.parent)
    generate = GenerateOptions.parse({"count": count} | ({"imbalance": imbalance} if imbalance else {}), "init")
    grid = load_grid(case, addfile, GridOptions(fallback=fallback, typical=typical))
    _print([finding for finding in grid.findings if finding.level in ("warning", "assumption")])
    limits = example_standard(grid.nominal_hz)
    standard = presets.standard(limits, grid.nominal_hz)
    programme = presets.programme(None, grid.nominal_hz)
    with common.session(ncpu, scheduler, cache, no_cache) as workers:
        study = with_scenarios(Study(case, grid, standard, programme, generate=generate), workers)
        runs = screening_runs(study, study.screened, workers)
    endings = {scenario.name: run.verdict.reason for scenario, run in zip(study.screened, runs, strict=True)}
    paths = {"case": case} | ({"addfile": str(addfile)} if addfile else {})
    with staged_file(output, force=force) as draft:
        draft.write_text(format_study(study, paths, endings, output.parent), encoding="utf-8")
    _print([finding for finding in study.grid.findings if finding not in grid.findings])

    lines = [_describe(replace(study, scenarios=(*study.scenarios, *study.screened)))]
    for name, ending in endings.items():
        lines.append(f"{name} breaks the grid apart under the conventional programme: {ending}.")
    if endings:
        lines.append("The study lists such losses too, and passes only with settings that survive them.")
    if limits:
        lines.append(f"Its [standard] holds example limits for {grid.nominal_hz:g} Hz: state your own.")
    common.console().print(*lines, f"Wrote {output}. Next: ufls-andes run {output} -o out", sep="\n", soft_wrap=True)


def _check_envelope(study: "Study", ncpu: int | None) -> "tuple[Finding, ...]":
    from ufls_andes.report.check import islands_table, ties_lines
    from ufls_andes.report.coverage import planned
    from ufls_andes.report.tables import points_table
    from ufls_andes.report.terminal import print_table
    from ufls_andes.studies.check import check_envelope

    with common.session(ncpu, no_cache=True) as workers:
        checked = check_envelope(study, workers)
    study = checked.study
    screen = common.console()
    if len(study.solved) == len(study.recipes):
        print_table(screen, "Conditions", points_table(study))
    if any(point.island for point in checked.islands):
        print_table(screen, f"Islands, with the net load that '{checked.armed}' arms", islands_table(checked.islands))
        for line in ties_lines(checked.islands):
            screen.print(line, soft_wrap=True)
    if checked.contingencies:
        runs = f"That is {len(checked.contingencies):,} runs for each scheme."
        screen.print(f"{planned(study, checked.contingencies)} {runs}", soft_wrap=True)
    return tuple(checked.findings)


def _describe(study: "Study") -> str:
    grid = study.grid
    if study.scenarios:
        largest = max(event.imbalance for event in study.events)
        scenarios = f"{len(study.events)}, the largest of {100 * largest:.1f} %"
    else:
        scenarios = "none listed" if study.envelope else "to be generated"
    return (
        f"{grid.name}: {len(grid.buses):,} buses, {len(grid.machines):,} machines, {len(grid.loads):,} loads, "
        f"{grid.gross_mw.sum():,.0f} MW, {grid.nominal_hz:g} Hz. Scenarios: {scenarios}."
    )


def _print(findings: "Sequence[Finding]") -> None:
    for level, style in _STYLES.items():
        for finding in (finding for finding in findings if finding.level == level):
            common.console().print(f"{level}: {finding}", style=style, soft_wrap=True)
