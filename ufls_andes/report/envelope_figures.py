"""Figures of the envelope. Each draws on the matplotlib axis that it is given, and returns it."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter, date2num

from ufls_andes.errors import InputError, unknown
from ufls_andes.model.variant import AS_GIVEN
from ufls_andes.report.compare import BASELINE
from ufls_andes.report.envelope_runs import conditions_frame, envelope_of, leading
from ufls_andes.report.figures import BLUE, GREEN, GREY, ORANGE, RED, finish
from ufls_andes.studies.assessment import Assessment
from ufls_andes.studies.envelope.outcome import EnvelopeRun, Outcome

_IMBALANCE = "Imbalance, % of net load"
# More marks than this are drawn as a picture, which keeps the file small.
_VECTOR_MARKS = 400


def margins(results: Assessment, ax: Axes, scheme: str | None = None, conditions: Collection[str] = ()) -> Axes:
    """Each loss's least margin over its variants. One that broke off is marked at the foot."""
    for outcome, style in _styled(results, scheme):
        losses = [own[0] for own in _by_loss(outcome, conditions)]
        for passed in (True, False):
            runs = [run for run in losses if run.result.metrics and (run.status == "pass") == passed]
            _marks(ax, runs, [run.margin_hz for run in runs], outcome, style, passed)
        if broken := [100 * run.planned.event.imbalance for run in losses if not run.result.metrics]:
            foot: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "label": "breaks off"}
            ax.plot(broken, [0.02] * len(broken), "v", color=style["color"], mec=RED, ms=6, **foot)
    ax.axhline(0, color=RED, lw=1, ls="--")
    return finish(ax, f"{_where(results, conditions)}: least margin", _IMBALANCE, "Margin, Hz")


def load_shed(results: Assessment, ax: Axes, scheme: str | None = None, conditions: Collection[str] = ()) -> Axes:
    """With the settings as given."""
    for outcome, style in _styled(results, scheme):
        given = [run for own in _by_loss(outcome, conditions) for run in own if run.planned.variant == AS_GIVEN]
        for passed in (True, False):
            shed = {
                r: r.result.metrics.tls_percent for r in given if r.result.metrics and (r.status == "pass") == passed
            }
            _marks(ax, list(shed), list(shed.values()), outcome, style, passed)
    return finish(ax, f"{_where(results, conditions)}: load shed", _IMBALANCE, "Load shed, % of demand")


def armed_by_hour(results: Assessment, ax: Axes, scheme: str | None = None) -> Axes:
    """The relief that the relays would give if they all tripped."""
    _by_hour(results, ax, scheme, "net_armed_percent")
    ax.set_ylim(bottom=min(ax.get_ylim()[0], 0))
    return finish(ax, "Net share that is armed: demand less DER, over net load", "", "Armed, % of net load")


def margins_by_hour(results: Assessment, ax: Axes, scheme: str | None = None) -> Axes:
    _by_hour(results, ax, scheme, "margin_hz")
    ax.axhline(0, color=RED, lw=1, ls="--")
    return finish(ax, "Least margin of each time's runs", "", "Margin, Hz")


PLOTS = {"margins": margins, "load-shed": load_shed, "armed-by-hour": armed_by_hour, "margins-by-hour": margins_by_hour}


def _by_hour(results: Assessment, ax: Axes, scheme: str | None, column: str) -> None:
    # The clock's own time, whatever its offset.
    times = {c.name: date2num(c.time.replace(tzinfo=None)) for c in results.study.conditions if c.time}
    if not times:
        raise InputError("a plot by hour needs a study with a [series]")
    frame = conditions_frame(results)
    for outcome, style in _styled(results, scheme):
        own = frame[frame.scheme == outcome.scheme].set_index("condition").loc[list(times)]
        at, values = np.array(list(times.values())), own[column].to_numpy()
        ax.plot(at, values, ".-" if len(at) < 50 else "-", lw=1.2, label=f" {outcome.scheme}", **style)
        if column == "margin_hz" and (short := (own.passed < own.runs).to_numpy()).any():
            ax.plot(at[short], values[short], "x", color=RED, ms=4, label=f" {outcome.scheme}: a run does not pass")
    ax.xaxis_date()
    ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))


def _styled(results: Assessment, scheme: str | None) -> Iterator[tuple[Outcome, dict[str, Any]]]:
    outcomes, colours = envelope_of(results).outcomes, cycle([ORANGE, GREEN, "#8e5ea2", "#2aa5c4"])
    if scheme is not None and scheme not in outcomes:
        raise InputError(unknown("scheme of the envelope", scheme, outcomes))
    lead = outcomes[scheme] if scheme else leading(results)
    for outcome in sorted(outcomes.values(), key=lambda outcome: outcome is not lead):
        colour = BLUE if outcome is lead else GREY if outcome.scheme == BASELINE else next(colours)
        yield outcome, {"color": colour, "zorder": 2 + (outcome is lead)}


def _by_loss(outcome: Outcome, conditions: Collection[str]) -> list[list[EnvelopeRun]]:
    """Each loss's variants, the worst first."""
    losses = defaultdict(list)
    for run in outcome.judged:
        if not conditions or run.planned.condition.name in conditions:
            losses[id(run.planned.event)].append(run)
    return list(losses.values())


def _marks(
    ax: Axes, runs: list[EnvelopeRun], values: list[float], outcome: Outcome, style: dict[str, Any], passed: bool
) -> None:
    if runs:
        many, sizes = len(runs) > _VECTOR_MARKS, [100 * run.planned.event.imbalance for run in runs]
        label = f" {outcome.scheme}" if passed else "no pass"
        label = "" if label in ax.get_legend_handles_labels()[1] else label
        shape: dict[str, Any] = {"ms": 2 if many else 4, "mew": 0, "alpha": 0.7}
        shape = shape if passed else {"ms": 4 if many else 6, "mec": RED, "mew": 1}
        ax.plot(sizes, values, "o" if passed else "X", label=label, rasterized=many, **shape, **style)


def _where(results: Assessment, conditions: Collection[str]) -> str:
    names = conditions or [condition.name for condition in results.study.conditions]
    return next(iter(names)) if len(names) == 1 else f"{len(names):,} conditions"
