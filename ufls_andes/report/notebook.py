"""Results in a notebook: the verdict and the main tables, with no script and no style outside their own box."""

from ufls_andes.report.overview import Overview
from ufls_andes.report.page import render
from ufls_andes.report.summary import summarise
from ufls_andes.report.tables import schemes_table, stages_table


def results_html(overview: Overview) -> str:
    scheme = overview.lead.scheme
    return render(
        "notebook.html",
        summary=summarise(overview),
        schemes=schemes_table(list(overview.standings.values())),
        lead=overview.lead,
        stages=stages_table(scheme, overview.study.grid) if scheme else None,
    )
