"""Results in the terminal. Every cell is a Text, so that no name is ever read as markup."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ufls_andes.report.compare import (
    MODEL_NAMES,
    MODELS,
    Overall,
    best_runs,
    figure,
    margin_hz,
    scheme_names,
    solves_of,
    standing,
    status_of_run,
    worst_first,
)
from ufls_andes.report.frames import stages
from ufls_andes.report.summary import count, summarise
from ufls_andes.results import Results

STYLES = {"pass": "bold green", "fail": "bold red", "inconclusive": "bold yellow", "unconfirmed": "bold yellow"}
MOST_ROWS = 12


def print_results(results: Results, console: Console) -> None:
    """The verdict comes last, where it stays on the screen."""
    if results.recommended in results.schemes:
        _print_stages(results, console)
        _print_scenarios(results, console)
    _print_comparison(results, console)
    told = summarise(results)
    console.print(Text.assemble((f"{told.status.upper()}: ", STYLES[told.status]), (told.headline, "bold")))
    if told.comparison:
        console.print(Text(told.comparison))
    for heading, texts in told.points.items():
        console.print(Text.assemble((f"{heading}: ", "bold"), " ".join(texts)))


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


def _print_stages(results: Results, console: Console) -> None:
    table = _table(["Stage"], ["Threshold Hz", "Delay s", "Loads", "Gross MW", "Net MW", "Share %"])
    frame = stages(results)
    for s in frame.head(2 * MOST_ROWS).itertuples():
        hz = "-".join(dict.fromkeys(f"{hz:.2f}" for hz in (s.lowest_threshold_hz, s.threshold_hz)))
        cells = (f"{s.pickup_s:g} + {s.breaker_s:g}", str(s.loads), f"{s.gross_mw:,.1f}", f"{s.net_mw:,.1f}")
        table.add_row(*map(Text, (s.stage, hz, *cells, f"{s.share_percent:.1f}")))
    notes = [f"The report has all {len(frame)} stages."] if len(frame) > 2 * MOST_ROWS else []
    _show(console, f"Stages of '{results.recommended}'", table, notes if len(frame) else ["It arms no load."])


def _print_scenarios(results: Results, console: Console) -> None:
    runs = best_runs(results, results.recommended)
    if not runs:
        return
    table = _table(["Scenario"], ["Verdict", "Loss %", "Nadir Hz", "Shed %", "Steady Hz", "Margin Hz"])
    for run in runs if len(runs) <= MOST_ROWS else worst_first(runs)[:MOST_ROWS]:
        own, status = Overall.of([run]), status_of_run(run) or "-"
        values = (100 * run.imbalance, own.nadir_hz, own.max_shed_percent, own.deviation_hz, margin_hz(run))
        cells = map(figure, values, (".1f", ".3f", ".1f", "+.3f", "+.3f"))
        table.add_row(Text(run.scenario), Text(status, STYLES.get(status, "")), *map(Text, cells))
    where = "ANDES" if runs[0].model == "andes" else f"the {MODEL_NAMES[runs[0].model]} prediction"
    notes = [f"The worst {MOST_ROWS} of {len(runs)}; results.csv has them all."] if len(runs) > MOST_ROWS else []
    _show(console, f"'{results.recommended}' in {where}", table, notes)


def _print_comparison(results: Results, console: Console) -> None:
    numbers = ["Verdict", "Lowest\nnadir Hz", "Mean\nshed %", "Most\nshed %", "Worst\nsteady Hz", "Gap\n%"]
    table, notes = _table(["Scheme", "Model"], numbers), {}
    table.columns[1].no_wrap = True
    for name in scheme_names(results):
        solves = solves_of(results, name)
        late = any(solve.timed_out for solve in solves)
        lead, gap = name, f"{100 * max(s.gap for s in solves):.1f}{'!' * late}" if solves else ""
        if solves:
            notes["gap"] = "Gap: how far the objective may lie above the optimum."
        if late:
            notes["!"] = "! The solver reached its time limit."
        for model in MODELS:
            if not (own := Overall.of(results.select(name, model))).runs:
                continue
            status = standing(results, name)
            verdict = (
                f"{status}{f' {own.passed}/{own.runs}' if status in ('pass', 'fail') and model == 'andes' else ''}"
            )
            if partial := own.finished < own.runs:
                notes["*"] = "* Some runs broke off; the figures leave them out."
            cells = (
                *(figure(own.nadir_hz, ".3f"), figure(own.mean_shed_percent, ".1f")),
                *(figure(own.max_shed_percent, ".1f"), figure(own.deviation_hz, "+.3f"), gap),
            )
            row = (Text(lead), Text(MODEL_NAMES[model] + "*" * partial), Text(verdict if lead else "", STYLES[status]))
            table.add_row(*row, *map(Text, cells), style=None if lead else "dim")
            lead = gap = ""
    if table.row_count:
        judged = count(len({run.scenario for run in results.runs if not run.screened}), "scenario")
        legend = "Steady: steady-state deviation. n/m: scenarios passed."
        _show(console, f"All schemes over {judged}", table, [legend, *notes.values()])
