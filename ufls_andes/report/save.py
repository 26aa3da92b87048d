"""A study's output folder."""

from collections.abc import Collection, Mapping
from pathlib import Path

from ufls_andes.formats.output import MANIFEST, check_writable, staged
from ufls_andes.formats.settings import write_settings
from ufls_andes.formats.study_file import digest
from ufls_andes.formats.tables.table import write_csv
from ufls_andes.formats.tables.workbook import write_workbook
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.names import file_stems
from ufls_andes.report.envelope_runs import conditions_frame
from ufls_andes.report.files import write_report
from ufls_andes.report.programme import write_programme
from ufls_andes.studies.assessment import Assessment
from ufls_andes.version import __version__

_USUAL = (MANIFEST, "report.html", "results.csv", "settings.xlsx")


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


def save(results: Assessment, folder: Path) -> None:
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
        write_programme(results, scratch)
        write_workbook(list(results.schemes.values()), study.grid, scratch / "settings.xlsx")
        write_csv(results.to_frame(), scratch / "results.csv")
        if results.envelope:
            write_csv(results.envelope.to_frame(), scratch / "envelope.csv")
            write_csv(conditions_frame(results).round(4), scratch / "conditions.csv")
        write_report(results, scratch)
