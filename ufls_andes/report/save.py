"""A study's output folder."""

import gzip
from codecs import BOM_UTF8
from collections.abc import Collection, Mapping
from itertools import islice
from pathlib import Path

import pandas as pd

from ufls_andes.execution.workers import Workers
from ufls_andes.formats.output import MANIFEST, check_writable, staged
from ufls_andes.formats.settings import write_settings
from ufls_andes.formats.study_file import digest
from ufls_andes.formats.tables.table import write_csv
from ufls_andes.formats.tables.workbook import write_workbook
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.names import file_stems
from ufls_andes.report import figures, run_figures, traces
from ufls_andes.report.frames import conditions_frame, results_frame, runs_frame
from ufls_andes.report.opening import all_kept, open_row
from ufls_andes.report.overview import Overview
from ufls_andes.report.programme import write_programme
from ufls_andes.report.study_page import report_html
from ufls_andes.runs.table import Runs
from ufls_andes.studies.assessment import Assessment
from ufls_andes.version import __version__

_ROWS_AT_ONCE = 20_000
_USUAL = (MANIFEST, "report.html", "results.csv", "envelope.csv", "settings.xlsx")


def check_free(folder: Path, study: Study, given: Collection[Scheme] = (), designed: Collection[str] = ()) -> None:
    """Refuse before the long part, if the usual outputs would replace an input or a file of the user's."""
    inputs = [*study.files.values(), *(sha for scheme in given for sha in scheme.files.values())]
    names = [*_settings_files(folder, {scheme.name: scheme for scheme in given}).values()]
    check_writable(folder, [*_USUAL, *names, *(f"settings/{name}.csv" for name in designed)], inputs)


def _settings_files(folder: Path, schemes: Mapping[str, Scheme]) -> dict[str, str]:
    """Where each scheme goes. One that was read from that very place stays as the user has it."""
    files = {name: f"settings/{stem}.csv" for name, stem in file_stems(schemes).items()}
    return {
        name: file
        for name, file in files.items()
        if not ((folder / file).is_file() and digest(folder / file) in schemes[name].files.values())
    }


def save(overview: Overview, folder: Path, workers: Workers) -> None:
    """`workers` simulate the runs that the report charts."""
    results = overview.results
    study = results.study
    about = {
        "ufls_andes": __version__,
        "command": results.command,
        "inputs": study.files,
        "recommended": results.recommended,
        "verdict": results.status,
    }
    # A validation must not remove the settings of a design in the same folder: the user may validate those next.
    with staged(folder, about, keep="\0" if results.solves else "settings/") as scratch:
        (scratch / "settings").mkdir()
        for name, file in _settings_files(folder, results.schemes).items():
            write_settings(results.schemes[name], study.grid, scratch / file)
        write_workbook(list(results.schemes.values()), study.grid, scratch / "settings.xlsx")
        write_programme(overview, scratch)
        write_csv(results_frame(results), scratch / "results.csv")
        _write_runs(results, scratch / "envelope.csv")
        if results.runs:
            write_csv(conditions_frame(overview).round(4), scratch / "conditions.csv")
        (scratch / "report.html").write_text(report_html(overview, workers), encoding="utf-8")
        if overview.lead.runs or overview.lead.predictions:
            _write_traces(overview, scratch)


def _write_runs(results: Assessment, path: Path) -> None:
    """Part by part, since a year's table takes more memory as text than the study itself."""
    rows = iter(results.runs)
    parts = [path.with_suffix(f".{first}") for first in range(0, max(len(results.runs), 1), _ROWS_AT_ONCE)]
    needs_mark = False
    for part in parts:
        write_csv(runs_frame(Runs(islice(rows, _ROWS_AT_ONCE)), results.study.grid), part)
        needs_mark |= part.read_bytes().startswith(BOM_UTF8)
    with path.open("wb") as file:
        file.write(BOM_UTF8 if needs_mark else b"")
        for part in parts:
            header, _, body = part.read_bytes().removeprefix(BOM_UTF8).partition(b"\n")
            file.write(header + b"\n" + body if part is parts[0] else body)
            part.unlink()


def _write_traces(overview: Overview, folder: Path) -> None:
    """Of the worst run, and of all whose traces the table holds."""
    worst = open_row(overview)
    runs = all_kept(overview.results)
    if not any(opened.result is worst.result for opened in runs):
        runs.append(worst)
    figures.save(
        run_figures.frequency(overview, worst, figures.new_axis(), predictions=False), folder / "frequency.png"
    )
    write_csv(traces.stage_trips_frame(runs).round(4), folder / "trips.csv")
    _write_zipped(traces.spreads_frame(runs), folder / "traces.csv.gz")
    alike = [each for each in runs if all(each.key[name] == worst.key[name] for name in ("scheme", "model"))]
    _write_zipped(traces.bus_frequency_frame(alike, overview.study.grid), folder / "bus_frequency.csv.gz")


def _write_zipped(frame: pd.DataFrame, path: Path) -> None:
    write_csv(frame, path)
    # Without a time stamp, equal results give equal bytes.
    path.write_bytes(gzip.compress(path.read_bytes(), compresslevel=5, mtime=0))
