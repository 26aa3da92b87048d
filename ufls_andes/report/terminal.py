"""Results in the terminal. Every cell is a Text, so that no name is ever read as markup."""

import textwrap

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from ufls_andes.report.overview import Overview
from ufls_andes.report.summary import Summary, summarise
from ufls_andes.report.tables import Table, stages_table

STYLES = {"pass": "bold green", "fail": "bold red", "inconclusive": "bold yellow", "unconfirmed": "bold yellow"}
_MOST_STAGES = 16


def print_results(overview: Overview, console: Console) -> None:
    """The summary, and the stages of a design. The rest is for the report."""
    print_summary(summarise(overview), console)
    lead = overview.lead
    if overview.results.solves and overview.results.recommended and lead.scheme:
        table = stages_table(lead.scheme, overview.study.grid)
        if 0 < len(table.rows) <= _MOST_STAGES:
            console.print()
            print_table(console, f"Stages of {lead.title}", table)


def print_summary(summary: Summary, console: Console) -> None:
    style = STYLES["inconclusive" if summary.flagged and summary.status == "pass" else summary.status]
    # One line, however long, for a program that looks for the verdict.
    console.print(Text.assemble((f"{summary.status.upper()}: ", style), (summary.headline, "bold")), soft_wrap=True)
    if summary.comparison:
        _print_wrapped(console, summary.comparison)
    for heading, remarks in summary.brief_points.items():
        if len(remarks) == 1:
            _print_wrapped(console, f"{heading}: {remarks[0]}", bold=heading)
            continue
        console.print(Text(f"{heading}:", "bold"))
        for remark in remarks:
            _print_wrapped(console, f"- {remark}")


def _print_wrapped(console: Console, text: str, bold: str = "") -> None:
    """A log keeps each sentence on one line, where it can be searched for."""
    if console.is_terminal:
        text = textwrap.fill(text, max(console.width, 20), subsequent_indent="  ", break_on_hyphens=False)
    line = Text(text)
    line.stylize("bold", 0, len(bold))
    console.print(line, soft_wrap=True)


def print_table(console: Console, title: str, table: Table) -> None:
    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading, is_number in table.columns:
        shown.add_column(Text(heading), justify="right" if is_number else "left", no_wrap=is_number, overflow="fold")
    for row in (*table.rows, table.total):
        if row:
            shown.add_row(*(Text(str(cell)) for cell in row))
    console.print(Text(title, "bold"))
    console.print(shown)
    console.print()
