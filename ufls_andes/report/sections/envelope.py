"""All the runs that the verdict rests on: their tally, their map, and those that need a look."""

from ufls_andes.report import study_figures
from ufls_andes.report.charts import Charts
from ufls_andes.report.figures import new_axis
from ufls_andes.report.overview import Overview, Standing
from ufls_andes.report.page import Section, image, section
from ufls_andes.report.remarks import SCREENED_TOLD
from ufls_andes.report.tables import Cell, Row, Table, schemes_table
from ufls_andes.report.terms import scheme_terms
from ufls_andes.report.words import capital, figure, sentence
from ufls_andes.runs.table import Runs

# With fewer losses, a map says nothing that the tables do not.
_FEWEST_MAPPED = 6
_MOST_MAPS = 6


def envelope_section(overview: Overview, charts: Charts) -> Section | None:
    standings = [standing for standing in overview.leading if standing.runs.on_given_data]
    if not standings:
        return None
    lead = overview.lead
    replayed = lead.replayed.where(lambda run: run.replay is not run.result)
    return section(
        "envelope",
        "All runs",
        lead=lead,
        schemes=schemes_table(standings),
        meanings=scheme_terms(overview.results, [standing.name for standing in standings]),
        maps=_maps(overview),
        missed=[(each, _missed(each, charts, each is lead)) for each in standings if each.missed],
        screened=_screened(lead.screened.first(max(charts.most_listed, SCREENED_TOLD)), charts),
        replays=_replays(replayed.first(max(charts.most_listed, 12)), charts),
        replayed=len(replayed),
    )


def _maps(overview: Overview) -> list[list[str]]:
    """A pair for all conditions together, and then one for each if they are few."""
    lead = overview.lead
    if sum(run.contingency.as_given for run in lead.judged) < _FEWEST_MAPPED:
        return []
    names = [condition.name for condition in overview.study.conditions if condition.name in lead.by_condition]
    groups: list[list[str]] = [[]]
    if 1 < len(names) <= _MOST_MAPS:
        groups += [[name] for name in names]
    figures = (study_figures.margins, study_figures.load_shed)
    return [[image(draw(overview, new_axis(4.6, 3.4), conditions=group)) for draw in figures] for group in groups]


def _missed(standing: Standing, charts: Charts, in_full: bool) -> Table:
    """Every run if they are few, and else the worst variant of each of the worst losses."""
    most = charts.most_listed if in_full else charts.most_listed // 4
    runs = standing.missed if len(standing.missed) <= most else standing.missed.one_for_each_loss().first(most)
    rows: list[Row] = [[charts.named(run), charts.verdict(run), capital(sentence(run.reason))] for run in runs]
    return Table(["Run", "Verdict", "Why"], [], rows)


def _screened(runs: Runs, charts: Charts) -> Table:
    rows: list[Row] = [
        [
            charts.named(run),
            Cell(run.contingency.scenario.name),
            "yes" if run.accepted else "no",
            capital(sentence(run.reason)),
        ]
        for run in runs
    ]
    return Table(["Loss", "Name in the study", "Accepted", "What happens"], [], rows)


def _replays(runs: Runs, charts: Charts) -> Table:
    rows: list[Row] = [
        [
            charts.named(run),
            charts.verdict(run),
            figure(run.result.margin_hz, "+.3f"),
            figure(run.replay.margin_hz, "+.3f"),
        ]
        for run in runs
        if run.replay
    ]
    return Table(["Run", "Verdict"], ["Margin Hz,\ncompiled", "Margin Hz,\nANDES"], rows)
