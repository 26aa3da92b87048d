"""The first page, for the person who signs."""

from collections.abc import Iterator

from markupsafe import Markup

from ufls_andes.model.scheme import Scheme
from ufls_andes.report import remarks
from ufls_andes.report.charts import Charts
from ufls_andes.report.coverage import reservations
from ufls_andes.report.naming import cause, is_designed, island_title, run_words, scheme_title
from ufls_andes.report.overview import Overview, Standing
from ufls_andes.report.page import render
from ufls_andes.report.programme import change_remarks, changes_by_owner
from ufls_andes.report.remarks import Remark
from ufls_andes.report.summary import Summary, points_of
from ufls_andes.report.tables import Cell, Row, Table, verdict_badge
from ufls_andes.report.words import capital, count, figure, hertz, joined, quoted, sentence
from ufls_andes.runs.table import Run, Runs
from ufls_andes.studies.assessment import ROBUST
from ufls_andes.studies.uncertainty import sensitivities

_MOST_SCHEMES = 4


def first_page(overview: Overview, charts: Charts, summary: Summary) -> Markup:
    points = points_of(
        {
            "What must change": _what_must_change(overview),
            "Main risk": _main_risk(overview),
            "Hours at risk": summary.points.get("Hours at risk", ()),
            "Limits of the study": reservations(overview.study, overview.lead.runs),
            "Islands not judged": summary.points.get("Islands not judged", ()),
            "Not checked": summary.points.get("Not checked", ()),
        }
    )
    table = _side_by_side(overview, charts)
    return Markup(
        render("front.html", study=overview.study, summary=summary, table=table, points=points, link=charts.link)
    )


def _side_by_side(overview: Overview, charts: Charts) -> Table | None:
    """Today's programme comes first."""
    standings = [standing for standing in overview.leading if standing.judged][:_MOST_SCHEMES]
    standings.sort(key=lambda standing: standing is not overview.today)
    if not standings:
        return None
    rows: list[Row] = [
        ["Verdict", *(verdict_badge(each) for each in standings)],
        ["Runs passed", *(each.tally.passes for each in standings)],
        ["Lowest frequency", *(f"{figure(each.tally.nadir_hz, '.2f')} Hz" for each in standings)],
        ["Mean demand shed", *(f"{figure(each.tally.mean_shed_percent, '.1f')} %" for each in standings)],
        ["Demand on relays", *(_armed(each.scheme, overview) for each in standings)],
    ]
    islands = {run.contingency.island for run in overview.lead.judged}
    if len(islands) > 1:
        rows.insert(2, ["Islands passed", *(_islands_passed(each) for each in standings)])
    if any(each.missed or each.screened for each in standings):
        rows.append(["Why not passed", *(_why(each) for each in standings)])
    if any(each.missed for each in standings):
        rows.append(["Worst run", *(charts.named(each.missed[0]) if each.missed else "" for each in standings)])
    return Table(["", *(capital(each.title) for each in standings)], [], rows)


def _islands_passed(standing: Standing) -> Cell:
    """The whole grid counts as one."""
    islands = {run.contingency.island for run in standing.runs.on_given_data}
    waiting = standing.screened.where(lambda run: not run.accepted)
    missed = dict.fromkeys(island_title(run.contingency.island) for run in standing.missed + waiting)
    return Cell(f"{len(islands) - len(missed)} of {len(islands)}", aside=f"not {joined(missed)}" if missed else "")


def _armed(scheme: Scheme | None, overview: Overview) -> str:
    if scheme is None:
        return "-"
    grid = overview.study.grid
    stages = {relay.stage for relay in scheme.relays if relay.fraction}
    return f"{100 * scheme.gross_mw(grid).sum() / grid.gross_mw.sum():.1f} %, in {count(len(stages), 'stage')}"


def _why(standing: Standing) -> str | Cell:
    parts = [remarks.causes(standing.missed)] if standing.missed else []
    waiting = standing.screened.where(lambda run: not run.accepted)
    if waiting:
        parts.append(f"the grid breaks apart in {count(len(waiting), 'loss', 'losses')}")
    return capital(sentence("; ".join(parts))) if parts else ""


def _what_must_change(overview: Overview) -> Iterator[Remark | str]:
    results = overview.results
    lead = overview.lead
    if results.recommended is None:
        yield "No settings are recommended, so there is nothing to sign."
        return
    if results.revised:
        yield from _feeder_changes(overview)
    elif lead.status == "pass" and is_designed(results) and lead is not overview.today and lead.scheme:
        yield _new_settings(lead.scheme)
    elif lead.status == "pass":
        yield f"Nothing: {lead.title} passes as it is."
    if lead is overview.today and ROBUST in overview.standings:
        regrets = results.runs.regrets(ROBUST, lead.name)
        why = f"loses {count(len(regrets), 'run')} that this one passes" if regrets else "does no better"
        yield f"No new scheme is proposed: the best that was found {why}."

    if lead.status == "fail" and is_designed(results):
        yield "These settings are not enough. Ease the limits on the design, or remedy the cause in the grid."
        yield from map(capital, results.obstacles[:1])
    elif lead.status == "fail":
        yield "The settings must be revised. The run command designs new ones, or finds the fewest changes to these."
    elif lead.status == "unconfirmed":
        yield "Nothing can be signed yet: ANDES must confirm the settings first."
    elif lead.status == "inconclusive":
        yield f"Nothing can be signed until the study is settled: {joined(_open_questions(overview))}."
    surplus = lead.missed.where(lambda run: run.contingency.balance.lost_mw < 0 and not run.result.stages)
    if surplus:
        islands = quoted(dict.fromkeys(island_title(run.contingency.island) for run in surplus))
        yield f"No load shedding setting helps in {islands}, which separates with a surplus; its generation must fall."
    if lead.breaches:
        yield f"The settings break a limit: {lead.breaches[0]}."


def _feeder_changes(overview: Overview) -> Iterator[str]:
    yield from change_remarks(overview.results)
    by_owner = changes_by_owner(overview.results)
    if any(by_owner):
        owners = joined((f"{owner} ({len(changes)})" for owner, changes in by_owner.items()), most=8)
        yield f"There is a work order for {owners} at the end of this report."


def _new_settings(scheme: Scheme) -> str:
    armed = [relay for relay in scheme.relays if relay.fraction]
    if not armed:
        return "No load need be on relays."
    thresholds_hz = [relay.threshold_hz for relay in armed]
    between = " to ".join(dict.fromkeys([hertz(max(thresholds_hz)), hertz(min(thresholds_hz))]))
    loads = count(len({relay.load for relay in armed}), "load")
    stages = count(len({relay.stage for relay in armed}), "stage")
    return f"Set the relays at {loads} to the {stages} under Settings, at {between} Hz."


def _open_questions(overview: Overview) -> Iterator[str]:
    lead = overview.lead
    waiting = lead.screened.where(lambda run: not run.accepted)
    if waiting:
        yield f"remedy or accept the {count(len(waiting), 'loss that breaks', 'losses that break')} the grid apart"
    if lead.replayed.where(lambda run: not run.agrees):
        yield "look into the runs on which the two simulators disagree"
    if lead.missed.where(lambda run: run.agrees):
        yield "look into the runs that have no verdict"
    if overview.results.gaps or not lead.judged:
        yield "see what could not be assessed"
    if lead.scheme and lead.scheme.omitted:
        yield "account for the relay records that could not be modelled"


def _size(run: Run) -> float:
    return abs(run.contingency.balance.prc006_imbalance)


def _main_risk(overview: Overview) -> list[Remark]:
    return list(_risks(overview.lead))[:1]


def _risks(lead: Standing) -> Iterator[Remark]:
    """The gravest first."""
    study = lead.results.study

    def words(run: Run) -> str:
        return run_words(run.contingency, study)

    failures = lead.missed.where(lambda run: run.status == "fail")
    if failures:
        least = min(failures, key=_size)
        yield Remark(f"The smallest event that it fails is {words(least)}: {cause(least)}.", least)
    if lead.screened:
        least = min(lead.screened, key=_size)
        losses = count(len(lead.screened), "loss", "losses")
        yield Remark(f"In {losses} the grid breaks apart first. The smallest is {words(least)}.", least)
    for run in lead.missed.first(1):
        yield Remark(f"Nothing shows that the grid survives {words(run)}: {cause(run)}.", run)
    yield from remarks.repeated_trips(lead)

    # A design's baseline has only the runs of the draw that the design does not pass.
    drawn = Runs() if lead.name == lead.results.baseline else lead.runs.on_drawn_data
    missed = drawn.where(lambda run: not run.passed).worst_first()
    if missed and lead.judged:
        text = (
            f"The data are not known exactly. Within their uncertainty, it does not pass {len(missed):,} of "
            f"{count(len(drawn), 'run')}; in the worst, {cause(missed[0])}."
        )
        baseline = lead.results.baseline
        if baseline and not remarks.regrets_of(lead):
            text += f" Nor does {scheme_title(lead.results, baseline)} pass them."
        for row in sensitivities(lead.runs, study)[:1]:
            text += f" It is most sensitive to {remarks.DATA_NAMES.get(row.key, row.key)}."
        yield Remark(text, missed[0])
    for run in lead.judged.first(1):
        yield Remark(f"The closest call is {words(run)}, with {run.margin_hz:.3f} Hz to spare.", run)
