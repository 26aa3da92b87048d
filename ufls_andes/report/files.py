"""The files that present a study to a reader."""

from pathlib import Path

from ufls_andes.report import figures
from ufls_andes.report.notebook import results_html
from ufls_andes.results import Results


def write_report(results: Results, folder: Path) -> None:
    (folder / "report.html").write_text(results_html(results), encoding="utf-8")
    if results.runs:
        figures.save(figures.frequency(results, figures.new_axis()), folder / "frequency.png")
