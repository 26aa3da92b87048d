"""What an event showed, in words. The terminal and the report both print this."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ufls_andes.formats.fitted_study import can_restate
from ufls_andes.model.record import Record
from ufls_andes.model.response import METER_SPIKE_S
from ufls_andes.model.standard import Standard
from ufls_andes.report.event.tables import PARAMETER_WORDS, shed_frame
from ufls_andes.report.naming import event_words, limits_name, unit_name
from ufls_andes.report.summary import Points, points_of
from ufls_andes.report.words import capital, count, joined, span
from ufls_andes.studies.event.fit import PARAMETERS, Fit
from ufls_andes.studies.event.relays import Finding, Outcome
from ufls_andes.studies.event.review import Review

FAULTS = (Finding.FAILED, Finding.LATE, Finding.NOT_DUE)
_TOLD = {
    Finding.FAILED: "failed",
    Finding.LATE: "tripped late",
    Finding.NOT_DUE: "tripped when not due",
    Finding.UNDECIDED: "undecided",
}
_UNCERTAINTY_KEYS = {"inertia_scale": "inertia", "governor_scale": "governors"}
# [uncertainty] takes no share of 1 or more.
_WIDEST_SHARE = 0.95
_MOST_NAMED = 6


@dataclass(frozen=True)
class EventSummary:
    tone: str
    """The status whose colour the headline takes."""
    headline: str
    points: Points

    def __str__(self) -> str:
        lines = [self.headline]
        for heading, told in self.points.items():
            lines += [f"{heading}: {told[0]}"] if len(told) == 1 else [f"{heading}:", *(f"- {each}" for each in told)]
        return "\n".join(lines)


def summarise_event(review: Review) -> EventSummary:
    findings = Counter(outcome.finding for outcome in review.outcomes)
    tone = "inconclusive" if findings[Finding.UNDECIDED] or review.timeline.tripped_s is None else "pass"
    points = {
        "Event": _event(review),
        "Relays": _relays(review),
        "Load shed": _load_shed(review),
        "Model": _model(review),
        "Had all worked": _all_working(review),
        "Assumed": _assumed(review),
        "Warnings": review.warnings,
    }
    is_faulty = any(findings[finding] for finding in FAULTS)
    return EventSummary("fail" if is_faulty else tone, _headline(review, findings), points_of(points))


def uncertainty_of(fit: Fit) -> dict[str, float]:
    """The ranges as keys of [uncertainty], rounded up."""
    shares = {each.parameter: each.high / each.value - 1 for each in fit.estimates if each.value}
    return {key: min(math.ceil(1000 * shares[name]) / 1000, _WIDEST_SHARE) for name, key in _UNCERTAINTY_KEYS.items()}


def has_fitted_study(review: Review) -> bool:
    return review.fit is not None and not review.fit.is_poor and can_restate(review.study)


def _headline(review: Review, findings: Counter[Finding]) -> str:
    relays = count(len(review.outcomes), "relay")
    undecided = findings[Finding.UNDECIDED]
    if review.timeline.tripped_s is None:
        due = sum(outcome.latest_s < math.inf for outcome in review.outcomes)
        return f"Of {relays}, {due:,} surely had to trip and {undecided - due:,} perhaps. No list says which did."
    told = [f"{findings[finding]:,} {_TOLD[finding]}" for finding in FAULTS if findings[finding]]
    if undecided:
        told.append(f"{undecided:,} {'is' if undecided == 1 else 'are'} undecided")
    if not told:
        tripped = sum(outcome.tripped_s < math.inf for outcome in review.outcomes)
        return f"Every relay did as it was set: {tripped:,} of {relays} tripped."
    return f"Of {relays}, {joined([f'{findings[Finding.AS_SET]:,} did as set', *told])}."


def _event(review: Review) -> Iterator[str]:
    timeline = review.timeline
    record = timeline.record
    after = record.during(0.0, math.inf)
    lowest = int(after.frequency_hz.argmin())
    start = f"The disturbance is at {timeline.start}"
    if timeline.start_was_found:
        start = f"The disturbance was found at {timeline.start}; --start corrects that"
    yield f"{start}. The lowest sample is {after.frequency_hz[lowest]:.3f} Hz, {after.times_s[lowest]:.1f} s later"
    yield _against_curves(review)


def _margin_hz(record: Record, standard: Standard, side: int) -> float:
    """To the lower curve for a `side` of 1, and to the upper for -1."""
    judged = record.during(METER_SPIKE_S, standard.duration_s)
    curve_hz = standard.lower_hz(judged.times_s) if side > 0 else standard.upper_hz(judged.times_s)
    return float(np.min(side * (judged.frequency_hz - curve_hz), initial=np.inf))


def _against_curves(review: Review) -> str:
    record = review.timeline.record
    standard = review.study.standard
    limits = limits_name(standard)
    margin_hz = min(_margin_hz(record, standard, 1), _margin_hz(record, standard, -1))
    if margin_hz == math.inf:
        return f"The record has no sample to hold against {limits}"
    if margin_hz < 0:
        return f"Frequency left the curves, by {-margin_hz:.3f} Hz, and so broke {limits}"
    lowest, highest = record.bounds
    told = f"Against {limits}, the samples stay {margin_hz:.3f} Hz inside the curves"
    if min(_margin_hz(lowest, standard, 1), _margin_hz(highest, standard, -1)) < 0:
        told += ", but frequency may have left them in between"
    if record.times_s[-1] + record.step_s < standard.duration_s:
        return f"{told}. The record ends before the {standard.duration_s:g} s at which it must be in the band"
    final_hz = float(record.at(np.array(standard.duration_s)))
    where = "inside" if standard.band_hz[0] <= final_hz <= standard.band_hz[1] else "outside"
    return f"{told}. After {standard.duration_s:g} s it is at {final_hz:.3f} Hz, {where} the band"


def _relay_name(outcome: Outcome) -> str:
    relay = outcome.relay
    return f"feeder {relay.feeders[0]}" if relay.feeders else f"{relay.load} stage {relay.stage}"


def _relays(review: Review) -> Iterator[str]:
    for finding in FAULTS:
        names = [_relay_name(outcome) for outcome in review.outcomes if outcome.finding is finding]
        if names:
            yield f"{capital(_TOLD[finding])}: {joined(names, _MOST_NAMED)}"
    undecided = [outcome for outcome in review.outcomes if outcome.finding is Finding.UNDECIDED]
    for why in dict.fromkeys(outcome.why for outcome in undecided):
        relays = [outcome.relay for outcome in undecided if outcome.why == why]
        thresholds = span((relay.threshold_hz for relay in relays), "g")
        yield f"Undecided: {count(len(relays), 'relay')} at {thresholds} Hz ({why})"


def _load_shed(review: Review) -> Iterator[str]:
    frame = shed_frame(review)
    told = f"By the record as it stands, {frame['due_mw'].sum():,.1f} MW was due"
    if review.timeline.tripped_s is not None:
        shed_mw = frame["shed_mw"].sum()
        told += f". {shed_mw:,.1f} MW was shed, for a net relief of {frame['net_relief_mw'].sum():,.1f} MW"
    yield told


def _model(review: Review) -> Iterator[str]:
    fit = review.fit
    if fit is None:
        yield f"There is no fit, as {review.why_no_fit}"
        return
    misfits = f"{1000 * fit.misfit_hz(fit.before):.1f} mHz before the fit, and {1000 * fit.misfit_hz(fit.after):.1f}"
    yield f"The simulation misses the record by {misfits} after (root mean square)"
    if fit.is_poor:
        limits = f"The fit of {joined(PARAMETER_WORDS[name] for name in fit.at_limit)} ran into its limit"
        yield (
            f"{limits if fit.at_limit else 'That is too much'}, so the values are not to be used and there is no "
            "fitted.toml. Check the scenario, the start, the list of trips and the state of the grid"
        )
        return
    fitted = [each for each in fit.estimates if each.parameter != "load_damping" or not fit.holds_damping]
    yield "Fitted: " + joined(f"{e.parameter} = {e.value:.3f} ({e.low:.3f} to {e.high:.3f})" for e in fitted)
    yield from fit_remarks(review, fit)


def fit_remarks(review: Review, fit: Fit) -> Iterator[str]:
    """What whoever uses the fitted values must know."""
    for one, other in fit.confounded:
        yield f"The record cannot tell {PARAMETER_WORDS[one]} from {PARAMETER_WORDS[other]}, which widens both ranges"
    study = review.study
    if fit.load_p:
        yield (
            f"The record also calls for loads whose exponent on voltage differs by "
            f"{fit.variant.load_exponent_error:+.2f}, so the fit has load_p = {list(fit.load_p)}"
        )
    for key, share in uncertainty_of(fit).items():
        if share > getattr(study.uncertainty, key):
            yield f"The event does not narrow the study's uncertainty of {key}: its own range is {100 * share:.0f} %"
    if fit.holds_damping:
        yield "Load damping is not fitted, as loads have their own models"
    restating = [recipe.name for recipe in study.recipes if {*PARAMETERS, "load_p"} & set(recipe.keys)]
    if restating:
        yield f"Conditions that state these keys keep their own values: {joined(restating)}"
    tripped = [unit_name(study.grid, name) for _, name in fit.response.other_trips]
    if tripped:
        yield f"Protection trips {joined(tripped)} in the simulation. If it did not in the event, the fit is off"
    if any(outcome.relay.shunts and min(outcome.due_s, outcome.tripped_s) < math.inf for outcome in review.outcomes):
        yield "The fit leaves on the shunts that the relays shed with their load"
    if not can_restate(study):
        yield "There is no fitted.toml, as the case was not read from files alone"


def _all_working(review: Review) -> Iterator[str]:
    result = review.all_working
    if result is None:
        return
    verdict = {"pass": "passes", "fail": "fails", "inconclusive": "is inconclusive"}[result.verdict.status]
    where = "in ANDES" if result.model == "andes" else "on the compiled simulator, unconfirmed"
    figures = ""
    if result.metrics:
        figures = f"{result.shed_mw:,.1f} MW is shed and the nadir is {result.metrics.nadir_hz:.3f} Hz. "
    yield f"On the fitted data, {figures}{'The' if figures else 'the'} run {verdict} {where}: {result.verdict.reason}"


def _assumed(review: Review) -> Iterator[str]:
    study = review.study
    if review.event and review.fit:
        lost = f"{review.event.lost_mw:,.0f} MW"
        yield f"The grid was as in [grid], and lost {lost}: {event_words(review.event.scenario, study.grid)}"
    if review.fit is None or review.fit.is_poor:
        yield "Every relay saw the recorded frequency, and has the MW of [grid] behind it"
    if review.timeline.tripped_s is None:
        yield "Without a list of trips, the breakers opened when due and at no other time"
    yield from review.scheme.notes
    yield from (f"Not judged: {text}" for text in review.scheme.omitted)
