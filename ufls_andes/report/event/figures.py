"""The record beside the simulation, and on the standard's curves."""

import math

import numpy as np
from matplotlib.axes import Axes

from ufls_andes.model.record import Record
from ufls_andes.report.figures import BLUE, GREEN, GREY, INK, ORANGE, RED, TIME, draw_limits, finish
from ufls_andes.report.spread import Spread, frequency_of
from ufls_andes.studies.event.fit import Fit
from ufls_andes.studies.event.relays import Finding
from ufls_andes.studies.event.review import Review

_MOST_POINTS = 1500
# With fewer samples than this, each is marked.
_FEW_SAMPLES = 80
_LEAD_S = 2.0
_SHOWN_AFTER_S = 5.0
_SHORTEST_VIEW_STEPS = 8
_PALE = "#b9bfc7"
_FREQUENCY = "Frequency, Hz"


def _spread(record: Record) -> Spread:
    return Spread.of(record.times_s, record.frequency_hz[:, None]).thinned(_MOST_POINTS)


def _shown(record: Record, until_s: float) -> Record:
    return record.during(-_LEAD_S - record.step_s, until_s + record.step_s)


def _draw_record(ax: Axes, record: Record, colour: str = INK, width: float = 0.8) -> Spread:
    trace = _spread(record)
    if len(record.times_s) < _FEW_SAMPLES:
        ax.plot(record.times_s, record.frequency_hz, ".-", color=INK, lw=0.8, label="record")
    else:
        ax.plot(trace.times_s, trace.mean, color=colour, lw=width, label="record")
    return trace


def relays(review: Review, ax: Axes) -> Axes:
    """The record with the thresholds that it came near, the trips, and the relays that failed."""
    whole = review.timeline.record
    after = whole.during(0.0, math.inf)
    acted_s = [time_s for each in review.outcomes for time_s in (each.due_s, each.tripped_s) if time_s < math.inf]
    last_s = max([after.times_s[after.frequency_hz.argmin()], *acted_s])
    until_s = min(last_s + max(_SHOWN_AFTER_S, _SHORTEST_VIEW_STEPS * whole.step_s), whole.times_s[-1])
    record = _shown(whole, until_s)
    lowest, highest = (_shown(bound, until_s + whole.step_s) for bound in whole.bounds)
    times_s = np.linspace(record.times_s[0], record.times_s[-1], _MOST_POINTS)
    # No relay cares how high it may have been.
    band_hz = lowest.at(times_s), np.minimum(highest.at(times_s), record.frequency_hz.max())
    ax.fill_between(times_s, *band_hz, color=GREY, alpha=0.2, lw=0, label="possible between samples")
    _draw_record(ax, record)

    thresholds_hz = {each.relay.threshold_hz for each in review.outcomes}
    reached_hz = {
        each.relay.threshold_hz for each in review.outcomes if min(each.earliest_s, each.tripped_s) < math.inf
    }
    shown_hz = sorted(reached_hz.union(sorted(thresholds_hz)[-1:]))
    ax.hlines(shown_hz, -_LEAD_S, until_s, color=GREY, lw=0.7, ls="--", label="thresholds")
    tripped = [each for each in review.outcomes if each.tripped_s < math.inf]
    marks = (
        ([each for each in tripped if each.finding in (Finding.AS_SET, Finding.UNDECIDED)], "tripped", "v", BLUE),
        ([each for each in tripped if each.finding in (Finding.LATE, Finding.NOT_DUE)], "late or not due", "v", ORANGE),
        ([each for each in review.outcomes if each.finding is Finding.FAILED], "failed, at its due time", "x", RED),
    )
    for outcomes, label, marker, colour in marks:
        size = 12 if marker == "x" else 6
        if outcomes:
            at_s = [each.due_s if each.finding is Finding.FAILED else each.tripped_s for each in outcomes]
            ax.plot(at_s, [each.relay.threshold_hz for each in outcomes], marker, color=colour, ms=size, label=label)
    ax.set_xlim(-_LEAD_S, until_s)
    return finish(ax, "The record, and each trip at its relay's threshold", TIME, _FREQUENCY)


def before_and_after(fit: Fit, whole: Record, ax: Axes) -> Axes:
    until_s = float(fit.samples.times_s[-1])
    # Wide and pale, or a good fit would hide it.
    _draw_record(ax, _shown(whole, until_s), _PALE, width=3.5)
    for simulated, label, colour in ((fit.before, "the study's data", ORANGE), (fit.after, "fitted data", BLUE)):
        trace = _spread(simulated.during(-math.inf, until_s))
        ax.plot(trace.times_s, trace.mean, color=colour, lw=1.1, label=label)
    ax.set_xlim(max(-_LEAD_S, whole.times_s[0]), until_s)
    return finish(ax, "The record, and the simulation with the breakers opening as recorded", TIME, _FREQUENCY)


def on_curves(review: Review, ax: Axes) -> Axes:
    """With what would have happened had every relay worked."""
    standard = review.study.standard
    record = review.timeline.record
    nadir_s = float(record.times_s[record.frequency_hz.argmin()])
    traces = [_draw_record(ax, _shown(record, max(standard.duration_s, nadir_s + _SHOWN_AFTER_S)))]
    if review.all_working and review.all_working.response:
        trace = frequency_of(review.all_working.response).thinned(_MOST_POINTS)
        ax.fill_between(trace.times_s, trace.low, trace.high, color=GREEN, alpha=0.2, lw=0)
        ax.plot(trace.times_s, trace.mean, color=GREEN, lw=1.3, label="had every relay worked")
        traces.append(trace)
    draw_limits(ax, standard, traces)
    return finish(ax, "On the standard's curves", TIME, _FREQUENCY)
