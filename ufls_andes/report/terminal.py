"""Results in the terminal. Every cell is a Text, so that no name is ever read as markup."""

import textwrap
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ufls_andes.designs.paper.derived import KINDS
from ufls_andes.report.compare import (
    MODEL_NAMES,
    best_runs,
    cells,
    figure,
    scheme_names,
    solves_of,
    standings,
    status_of_run,
    worst_first,
)
from ufls_andes.report.envelope_runs import leading
from ufls_andes.report.envelope_tables import Cells, conditions_table, schemes_table, worst_conditions
from ufls_andes.report.frames import stages, thresholds
from ufls_andes.report.summary import Summary, summarise
from ufls_andes.report.words import count
from ufls_andes.studies.assessment import Assessment

STYLES = {"pass": "bold green", "fail": "bold red", "inconclusive": "bold yellow", "unconfirmed": "bold yellow"}
MOST_ROWS = 12


def print_results(results: Assessment, console: Console) -> None:
    """The verdict comes last, where it stays on the screen."""
    if results.recommended in results.schemes:
        _print_stages(results, console)
        _print_scenarios(results, console)
    _print_comparison(results, console)
    if outcome := leading(results):
        if (total := len(results.study.conditions)) > 1:
            names = worst_conditions(outcome, MOST_ROWS)
            notes = [f"The worst {len(names)} of {total:,}; conditions.csv has them all."] * (len(names) < total)
            print_cells(console, f"'{outcome.scheme}' by condition", conditions_table(outcome, names), notes)
        print_cells(console, "Over the envelope", schemes_table(results))
    print_summary(summarise(results), console)


def print_summary(told: Summary, console: Console) -> None:
    style = STYLES["inconclusive" if told.flagged and told.status == "pass" else told.status]
    console.print(Text.assemble((f"{told.status.upper()}: ", style), (told.headline, "bold")))
    if told.comparison:
        console.print(Text(told.comparison))
    for heading, texts in told.points.items():
        if len(texts) == 1:
            console.print(Text.assemble((f"{heading}: ", "bold"), texts[0]))
            continue
        console.print(Text(f"{heading}:", "bold"))
        for text in texts:
            lines = textwrap.wrap(text, max(console.width - 2, 20), break_on_hyphens=False)
            console.print(Text("- " + "\n  ".join(lines)))


def _table(words: Iterable[str], numbers: Iterable[str]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in words:
        table.add_column(heading, overflow="fold")
    for heading in numbers:
        table.add_column(heading, justify="right", no_wrap=True)
    return table


def _show(console: Console, title: str, table: Table, notes: Iterable[str] = ()) -> None:
    console.print(Text(title, "bold"))
    console.print(table)
    for note in notes:
        console.print(Text(note, "dim"))
    console.print()


def print_cells(console: Console, title: str, own: Cells, notes: Iterable[str] = ()) -> None:
    table = _table(own.words, own.numbers)
    for name, *row in own.rows:
        table.add_row(Text(name), *(Text(cell, STYLES.get(cell, "")) for cell in row))
    _show(console, title, table, notes)


def _print_stages(results: Assessment, console: Console) -> None:
    table = _table(["Stage"], ["Threshold Hz", "Delay s", "Loads", "Gross MW", "Net MW", "Share %"])
    frame = stages(results)
    for s in frame.head(2 * MOST_ROWS).itertuples():
        amounts = map(figure, (s.loads, s.gross_mw, s.net_mw, s.share_percent), (",d", ",.1f", ",.1f", ".1f"))
        table.add_row(*map(Text, (s.stage, thresholds(s), f"{s.pickup_s:.3g} + {s.breaker_s:.3g}", *amounts)))
    notes = [f"The report has all {len(frame)} stages."] if len(frame) > 2 * MOST_ROWS else []
    _show(console, f"Stages of '{results.recommended}'", table, notes if len(frame) else ["It arms no load."])


def _print_scenarios(results: Assessment, console: Console) -> None:
    runs = best_runs(results, results.recommended)
    if not runs:
        return
    table = _table(["Scenario"], ["Verdict", "Loss\n%", "Nadir\nHz", "Peak\nHz", "Shed\n%", "Steady\nHz", "Margin\nHz"])
    for run in runs if len(runs) <= MOST_ROWS else worst_first(runs)[:MOST_ROWS]:
        status, numbers = status_of_run(run) or "-", (figure(100 * run.imbalance, ".1f"), *cells(run)[:-1])
        table.add_row(Text(run.scenario), Text(status, STYLES.get(status, "")), *map(Text, numbers))
    where = "ANDES" if runs[0].model == "andes" else f"the {MODEL_NAMES[runs[0].model]} prediction"
    notes = [f"The worst {MOST_ROWS} of {len(runs)}; results.csv has them all."] if len(runs) > MOST_ROWS else []
    _show(console, f"'{results.recommended}' in {where}", table, notes)


def _print_comparison(results: Assessment, console: Console) -> None:
    rows = standings(results)
    if not rows:
        return
    numbers = ["Lowest\nnadir\nHz", "Mean\nshed\n%", "Most\nshed\n%", "Worst\nsteady\nHz"]
    has_gap = any(row.gap_percent is not None for row in rows)
    table = _table(["Scheme", "Verdict", "Passed", "Model"], numbers + ["Gap\n%"] * has_gap)
    for column in table.columns[1:]:
        column.no_wrap = True
    for row in rows:
        andes = row.models.get("andes")
        style = STYLES["inconclusive" if row.broken and row.status == "pass" else row.status]
        tally = f"{andes.passed} of {andes.runs}" if andes else ""
        lead = Text(row.name), Text(row.status + " (L)" * bool(row.broken), style), Text(tally)
        gap = [figure(row.gap_percent, ".1f") + "!" * row.timed_out] * has_gap
        # Settings that were given rest on no prediction.
        for number, (model, own) in enumerate(list(row.models.items())[: None if results.solves else 1]):
            values = (own.nadir_hz, own.mean_shed_percent, own.max_shed_percent, own.deviation_hz)
            texts = [MODEL_NAMES[model] + "*" * (own.finished < own.runs)]
            texts += map(figure, values, (".3f", ".1f", ".1f", "+.3f"))
            if number:
                table.add_row("", "", "", *map(Text, texts), style="dim")
            else:
                table.add_row(*lead, *map(Text, [*texts, *gap]))
    hidden = [] if "ideal" in scheme_names(results) else solves_of(results, "ideal")
    widest = max((100 * solve.gap for solve in hidden), default=0)
    notes = {
        "Steady: final frequency less nominal.": True,
        "mean, min, max: the mean, least and most of each scenario's own optimum (ideal).": bool(results.solves)
        and any(row.name in ("ideal", *KINDS) for row in rows),
        "linear: predicted by the paper's model, which has no voltages.": any(
            "linear" in row.models and (results.solves or row.predicted) for row in rows
        ),
        "(L) Its stages break a limit on settings; the report says which.": any(row.broken for row in rows),
        "Gap: how far the objective lies above its lower bound.": has_gap,
        f"The 'ideal' solves that the design starts from have gaps of up to {widest:.1f} %.": bool(hidden),
        "! The solver reached its time limit.": any(row.timed_out for row in rows),
        "* Some runs broke off, and the figures leave them out.": any(row.partial for row in rows),
    }
    judged = count(len({run.scenario for run in results.runs if not run.screened}), "scenario")
    _show(console, f"Over {judged}", table, [note for note, applies in notes.items() if applies])
