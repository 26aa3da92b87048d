"""report.html for `run`, `design` and `validate`."""

from collections.abc import Callable

from ufls_andes.execution.workers import Workers
from ufls_andes.report.charts import Charts
from ufls_andes.report.opening import find_runs
from ufls_andes.report.overview import Overview
from ufls_andes.report.page import Section, render, section
from ufls_andes.report.sections import (
    background,
    changes,
    conditions,
    envelope,
    front,
    islands,
    listed,
    modelled,
    requirements,
    series,
    settings,
    uncertain_data,
)
from ufls_andes.report.summary import summarise

Maker = Callable[[Overview, Charts], Section | None]
"""It gives None where it has nothing to say."""

_BEFORE_THE_CHARTS: tuple[Maker, ...] = (
    changes.changes_section,
    settings.settings_section,
    islands.islands_section,
    requirements.requirements_section,
    modelled.modelled_section,
    series.series_section,
    envelope.envelope_section,
    conditions.conditions_section,
    uncertain_data.uncertain_data_section,
    listed.listed_section,
)
_AFTER_THE_CHARTS: tuple[Maker, ...] = (
    settings.places_section,
    changes.owners_section,
    listed.others_section,
    background.basis_section,
    background.terms_section,
    background.reproduce_section,
    changes.work_orders_section,
)


def report_html(overview: Overview, workers: Workers) -> str:
    """`workers` simulate the runs that it charts."""
    charts = Charts(overview)
    summary = summarise(overview)
    lead = overview.lead
    # The charts open on the first run that is named.
    has_runs = bool(lead.runs or lead.predictions)
    if has_runs:
        charts.link(find_runs(overview)[0])

    first_page = front.first_page(overview, charts, summary)
    before = [section("findings", "Findings", summary=summary, link=charts.link)]
    before += filter(None, (make(overview, charts) for make in _BEFORE_THE_CHARTS))
    after = [*filter(None, (make(overview, charts) for make in _AFTER_THE_CHARTS))]
    if has_runs:
        has_predictions = bool(overview.results.predictions)
        before.append(section("response", "Response", viewer=charts.data(workers), has_predictions=has_predictions))
    return render("study.html", study=overview.study, first_page=first_page, sections=[*before, *after])
