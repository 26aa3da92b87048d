"""A study's output folder."""

import re
from pathlib import Path

from ufls_andes.formats.output import staged
from ufls_andes.formats.settings import write_settings
from ufls_andes.formats.tables.feeders import write_arming_list
from ufls_andes.formats.tables.table import write_csv
from ufls_andes.formats.tables.workbook import write_workbook
from ufls_andes.report.envelope_runs import conditions_frame
from ufls_andes.report.files import write_report
from ufls_andes.studies.assessment import Assessment
from ufls_andes.version import __version__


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
        for name, scheme in results.schemes.items():
            stem = re.sub(r'[/\\:*?"<>|\x00-\x1f]', "_", name)
            write_settings(scheme, study.grid, scratch / "settings" / f"{stem}.csv")
            if study.feeders and any(relay.feeders for relay in scheme.relays):
                write_arming_list(scheme, study.feeders, scratch / "arming.csv")
        write_workbook(list(results.schemes.values()), study.grid, scratch / "settings.xlsx")
        write_csv(results.to_frame(), scratch / "results.csv")
        if results.envelope:
            write_csv(results.envelope.to_frame(), scratch / "envelope.csv")
            write_csv(conditions_frame(results).round(4), scratch / "conditions.csv")
        write_report(results, scratch)
