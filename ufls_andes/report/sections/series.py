"""A series of hours as a picture, and the hours at risk."""

from itertools import groupby

from ufls_andes.report import series_figures
from ufls_andes.report.charts import Charts
from ufls_andes.report.figures import new_axis
from ufls_andes.report.naming import cause
from ufls_andes.report.overview import Overview, Standing
from ufls_andes.report.page import Section, image, section
from ufls_andes.report.remarks import hours_at_risk
from ufls_andes.report.tables import Row, Table
from ufls_andes.report.tally import Tally
from ufls_andes.report.words import capital, figure
from ufls_andes.runs.table import Runs

# Over fewer days, a line shows more than a calendar does.
_FEWEST_DAYS = 4
# Each hour that is charted must be set up again.
_MOST_HOURS = 10


def series_section(overview: Overview, charts: Charts) -> Section | None:
    lead = overview.lead
    times = [condition.time for condition in overview.study.conditions if condition.time]
    if not times or not lead.judged:
        return None
    pictures = {}
    if len({time.date() for time in times}) >= _FEWEST_DAYS:
        for standing in (standing for standing in overview.leading if standing.judged):
            pictures[f"The least margin of '{standing.name}', by day and hour"] = image(
                series_figures.year(overview, new_axis(8.6, 2.9), standing.name)
            )
    pictures["The least margin, hour by hour"] = image(series_figures.margins_by_hour(overview, new_axis(8.6, 2.9)))
    pictures["The net share that is armed"] = image(series_figures.armed_by_hour(overview, new_axis(8.6, 2.9)))
    at_risk = hours_at_risk(lead)
    return section(
        "series",
        "Hour by hour",
        lead=lead,
        hours=len(times),
        at_risk=len(at_risk),
        pictures=pictures,
        worst=_worst_hours(overview, set(at_risk), charts),
        spells=_spells(lead, set(at_risk)),
    )


def _worst_hours(overview: Overview, at_risk: set[str], charts: Charts) -> Table:
    """Those at risk, or else the tightest."""
    lead = overview.lead
    loadings = overview.survey.loadings
    screened = lead.screened.by(lambda run: run.contingency.condition.name)
    names = [name for name in dict.fromkeys([*lead.by_condition, *screened]) if loadings[name].condition.time]
    chosen = [name for name in names if name in at_risk] or names[:5]
    rows: list[Row] = []
    for name in chosen[: min(_MOST_HOURS, charts.most_listed)]:
        runs = lead.by_condition.get(name, Runs())
        tally = Tally.of(runs)
        worst = screened[name][0] if name in at_risk and tally.passed == tally.runs else runs[0]
        why = "" if worst.passed else capital(cause(worst))
        amounts = [f"{loadings[name].gross_mw.sum():,.0f}", f"{loadings[name].der_mw.sum():,.0f}"]
        rows.append([name, *amounts, tally.passes, figure(tally.margin_hz, "+.3f"), charts.named(worst), why])
    headings = ("Demand\nMW", "DER\nMW", "Runs\npassed", "Least\nmargin Hz")
    return Table(["Time"], headings, rows, remarks=["Worst run", "Why"])


def _spells(standing: Standing, at_risk: set[str]) -> list[str]:
    """Every hour at risk, with neighbours as a range."""
    names = [condition.name for condition in standing.results.study.conditions if condition.time]
    spells = [list(spell) for is_at_risk, spell in groupby(names, at_risk.__contains__) if is_at_risk]
    return [spell[0] if len(spell) == 1 else f"{spell[0]} to {spell[-1]}" for spell in spells]
