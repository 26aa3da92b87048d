"""How the settings fare when the data are off."""

from ufls_andes.report import remarks
from ufls_andes.report.charts import Charts
from ufls_andes.report.overview import Overview, Standing
from ufls_andes.report.page import Section, section
from ufls_andes.report.tables import Row, Table
from ufls_andes.report.words import capital, sentence
from ufls_andes.studies.uncertainty import sensitivities


def uncertain_data_section(overview: Overview, charts: Charts) -> Section | None:
    results = overview.results
    # A design's baseline has only a part of the draw.
    standings = [each for each in overview.leading if each.name != results.baseline and each.runs.on_drawn_data]
    if not standings:
        return None
    schemes = [
        {
            "standing": standing,
            "remarks": [*remarks.fresh_draw(standing), *remarks.on_uncertain_data(standing)][:1],
            "sensitivities": _sensitivities(standing),
            "worst": _worst(standing, charts),
        }
        for standing in standings
    ]
    return section(
        "uncertain-data",
        "Uncertain data",
        ranges=overview.study.uncertainty,
        is_design=results.baseline is not None,
        schemes=schemes,
    )


def _sensitivities(standing: Standing) -> Table:
    rows: list[Row] = [
        [
            capital(remarks.DATA_NAMES.get(row.key, row.key)),
            row.variant.name,
            f"{row.newly_failing} of {row.losses}",
            f"{-row.margin_lost_hz:+z.3f}",
        ]
        for row in sensitivities(standing.runs, standing.results.study)
    ]
    return Table(["Datum", "Error"], ["Tightest passes\nthat are lost", "Mean change\nof margin Hz"], rows)


def _worst(standing: Standing, charts: Charts) -> Table:
    """A design's regrets; of given settings, the runs that do not pass."""
    if standing.results.baseline is None:
        runs = standing.runs.on_drawn_data.where(lambda run: not run.passed).worst_first()
    else:
        runs = remarks.regrets_of(standing)
    rows: list[Row] = [
        [charts.named(run), charts.verdict(run), capital(sentence(run.reason))]
        for run in runs.first(min(charts.most_listed // 2, 8))
    ]
    return Table(["Run", "Verdict", "Why"], [], rows)
