"""The command that writes settings for other tools."""

from pathlib import Path
from typing import Annotated

import typer

from ufls_andes.cli import common
from ufls_andes.cli.common import Addfile, Fallback, Settings, StudyArgument, Typical

Target = Annotated[
    Path,
    typer.Option(
        "-o",
        "--output",
        metavar="OUT",
        help=".dyr for PSS/E records, .xlsx or .json for an ANDES case, .csv for a settings table.",
        show_default=False,
    ),
]
Disturbance = Annotated[str | None, typer.Option(metavar="NAME", help="Put this scenario in the ANDES case too.")]
Workbook = Annotated[
    bool, typer.Option("--workbook", help="Make the .xlsx a workbook of settings and MW armed, not a case.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace OUT even if ufls-andes did not write it.")]


def export(
    study: StudyArgument,
    settings: Settings,
    output: Target,
    scenario: Disturbance = None,
    workbook: Workbook = False,
    force: Force = False,
    addfile: Addfile = None,
    fallback: Fallback = False,
    typical: Typical = False,
) -> None:
    """Write settings as PSS/E records, as an ANDES case with the relays in it, or as a workbook.

    Example: ufls-andes export example:ieee39 --settings npcc -o relays.dyr
    """
    from ufls_andes.formats import export as formats
    from ufls_andes.formats.study import find_settings

    formats.kind_of(output, scenario, workbook)
    opened = common.open_study(study, addfile, fallback, typical)
    scheme = find_settings(settings, opened)
    notes = formats.export(opened, scheme, output, scenario, workbook, force)
    loads = len({relay.load for relay in scheme.relays})
    for line in (f"Wrote {output}: {len(scheme.relays)} relay stages on {loads} loads.", *notes):
        common.console().print(line, soft_wrap=True)
