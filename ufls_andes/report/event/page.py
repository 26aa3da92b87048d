"""report.html for a recorded event."""

import math

from markupsafe import Markup

from ufls_andes.report.basis import basis_of
from ufls_andes.report.event import figures
from ufls_andes.report.event.summary import fit_remarks, summarise_event
from ufls_andes.report.event.tables import fit_table, relays_table, shed_frame, shed_table
from ufls_andes.report.figures import new_axis
from ufls_andes.report.page import Section, image, render, section
from ufls_andes.studies.event.relays import TIMING_TOLERANCE_S, Finding
from ufls_andes.studies.event.review import Review

_FIGURE_IN = (8.6, 3.8)
_MOST_ROWS = 300
_WORST_FIRST = (Finding.FAILED, Finding.LATE, Finding.NOT_DUE, Finding.UNDECIDED)
_TERMS = {
    "as set": "It tripped when it was due, or rightly stayed closed.",
    "failed": "It was surely due, and did not trip.",
    "late": "It tripped after the latest time at which it was due.",
    "not due": "It tripped without cause, or before the earliest time at which it was due.",
    "undecided": "The record cannot tell.",
    "Due": "When its breaker opens if the record and the setting are exact. Under that stand the earliest and latest.",
    "Net relief": "The demand that was shed, less the DER that went with it.",
}


def event_html(review: Review, command: str) -> str:
    study = review.study
    basis = basis_of(study, designed=False, baseline=False)
    curves = image(figures.on_curves(review, new_axis(*_FIGURE_IN)))
    summary = summarise_event(review)
    sections = [
        _relays_section(review),
        _shed_section(review),
        section("event-curves", "Against the standard", image=curves, all_working=summary.points.get("Had all worked")),
        _fit_section(review),
        section("event-basis", "Basis of the simulation", basis=basis) if review.fit else None,
        section("terms", "Terms", terms=_TERMS),
        section("reproduce", "To reproduce", command=command, files=review.files, basis=basis),
    ]
    first_page = Markup(render("event-front.html", study=study, summary=summary))
    return render("event.html", study=study, first_page=first_page, sections=list(filter(None, sections)))


def _relays_section(review: Review) -> Section:
    doubtful = [each for finding in _WORST_FIRST for each in review.outcomes if each.finding is finding]
    as_set = [each for each in review.outcomes if each.finding is Finding.AS_SET and each.tripped_s < math.inf]
    as_set.sort(key=lambda each: each.tripped_s)
    return section(
        "event-relays",
        "Did the relays work?",
        image=image(figures.relays(review, new_axis(*_FIGURE_IN))),
        record=review.timeline.record,
        tolerance_hz=review.study.envelope_options.tolerance_hz,
        tolerance_s=TIMING_TOLERANCE_S,
        doubtful=relays_table(doubtful[:_MOST_ROWS], review.study),
        as_set=relays_table(as_set[:_MOST_ROWS], review.study),
        counts={"doubtful": len(doubtful), "as_set": len(as_set)},
    )


def _shed_section(review: Review) -> Section:
    has_owners = shed_frame(review)["owner"].nunique() > 1
    return section(
        "event-shed",
        "Load shed",
        by_stage=shed_table(review, ["stage"]),
        by_owner=shed_table(review, ["owner"]) if has_owners else None,
        by_both=shed_table(review, ["stage", "owner"]) if has_owners else None,
    )


def _fit_section(review: Review) -> Section | None:
    fit = review.fit
    if fit is None:
        return None
    return section(
        "event-fit",
        "Was the model right?",
        image=image(figures.before_and_after(fit, review.timeline.record, new_axis(*_FIGURE_IN))),
        fit=fit,
        table=fit_table(fit.estimates),
        remarks=[] if fit.is_poor else list(fit_remarks(review, fit)),
    )
