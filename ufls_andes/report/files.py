"""The files that present a study: the report, a plot, and the trips and traces of its runs."""

import gzip
from pathlib import Path

import pandas as pd

from ufls_andes.formats.tables.table import write_csv
from ufls_andes.report import figures
from ufls_andes.report.envelope_runs import charted
from ufls_andes.report.frames import stage_trips_frame
from ufls_andes.report.study_page import report_html
from ufls_andes.report.traces import bus_frequency_frame, spreads_frame
from ufls_andes.studies.assessment import Assessment


def write_report(results: Assessment, folder: Path) -> None:
    (folder / "report.html").write_text(report_html(results), encoding="utf-8")
    results = charted(results)
    if not results.runs:
        return
    figures.save(figures.frequency(results, figures.new_axis(), predictions=False), folder / "frequency.png")
    write_csv(stage_trips_frame(results).round(4), folder / "trips.csv")
    _write_zipped(spreads_frame(results), folder / "traces.csv.gz")
    _write_zipped(bus_frequency_frame(results), folder / "bus_frequency.csv.gz")


def _write_zipped(frame: pd.DataFrame, path: Path) -> None:
    write_csv(frame, path)
    # Without a time stamp, equal results give equal bytes.
    path.write_bytes(gzip.compress(path.read_bytes(), compresslevel=5, mtime=0))
