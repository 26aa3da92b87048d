"""Results in a notebook: the verdict and the main tables, with no script and no style outside their own box."""

from ufls_andes.report.compare import standings
from ufls_andes.report.envelope_tables import schemes_table
from ufls_andes.report.frames import stages
from ufls_andes.report.page import render
from ufls_andes.report.summary import summarise
from ufls_andes.studies.assessment import Assessment


def results_html(results: Assessment) -> str:
    table = stages(results) if results.recommended in results.schemes else None
    envelope = schemes_table(results) if results.envelope else None
    return render(
        "notebook.html",
        results=results,
        envelope=envelope,
        told=summarise(results),
        standings=standings(results),
        stages=table,
    )
