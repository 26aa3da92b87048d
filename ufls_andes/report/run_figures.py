"""Figures of one run. Each draws on the matplotlib axis that it is given, and returns it."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ufls_andes.errors import InputError
from ufls_andes.report.figures import BLUE, GREEN, GREY, INK, ORANGE, OTHER_COLOURS, RED, TIME, draw_limits, finish
from ufls_andes.report.naming import run_words, status_word, unit_name
from ufls_andes.report.opening import PREDICTORS, Opened
from ufls_andes.report.overview import Overview
from ufls_andes.report.spread import Spread, frequency_of
from ufls_andes.report.traces import stage_trips
from ufls_andes.report.words import MODEL_NAMES, count

_PREDICTION_COLOURS = {"ac-linear": GREEN, "linear": ORANGE}
_MOST_STAGE_LINES = 7


def frequency(overview: Overview, opened: Opened, ax: Axes, predictions: bool = True) -> Axes:
    """Over the load buses, with the standard's curves, the trips and any predictions."""
    trace = frequency_of(opened.response)
    drawn = [trace]
    _band(ax, trace, opened, "load buses")
    for other in overview.results.predictions.of(opened.run.scheme.name) if predictions else ():
        result = other.result
        if other.contingency.key == opened.run.contingency.key and result is not opened.result and result.response:
            line = frequency_of(result.response)
            style: dict[str, Any] = {"color": _PREDICTION_COLOURS[result.model], "lw": 0.9, "alpha": 0.8}
            ax.plot(line.times_s, line.mean, label=f"{MODEL_NAMES[result.model]} prediction", **style)
            drawn.append(line)
    draw_limits(ax, overview.study.standard, drawn)
    _trips(ax, opened, trace)
    return finish(ax, _title(overview, opened), TIME, "Frequency, Hz")


def voltage(overview: Overview, opened: Opened, ax: Axes) -> Axes:
    """Over the load buses."""
    _require_simulated(opened)
    trace = Spread.of(opened.response.times_s, opened.response.voltage_pu).finite()
    _band(ax, trace, opened, "load buses")
    _trips(ax, opened, trace)
    ax.set_xlim(left=0)
    return finish(ax, _title(overview, opened), TIME, "Voltage, pu")


def volts_per_hz(overview: Overview, opened: Opened, ax: Axes) -> Axes:
    """At the generator buses and step-up high sides, with the standard's limits."""
    _require_simulated(opened)
    trace = Spread.of(opened.response.times_s, opened.response.volts_per_hz_pu).finite()
    _band(ax, trace, opened, "generator buses")
    for limit, dashes in zip(overview.study.standard.volts_per_hz, cycle(["--", ":"])):
        ax.axhline(limit.pu, color=RED, lw=1.2, ls=dashes, label=f"{limit.pu:g} pu, for {limit.seconds:g} s at most")
    ax.set_xlim(left=0)
    return finish(ax, _title(overview, opened), TIME, "V/Hz, pu")


def power(overview: Overview, opened: Opened, ax: Axes) -> Axes:
    """Of each unit that the event leaves running. Those that move most are named."""
    _require_simulated(opened)
    response = opened.response
    if response.unit_mw is not None and len(response.times_s):
        most_moved_first = np.argsort(-np.abs(response.unit_mw[-1] - response.unit_mw[0]))
        colours = (BLUE, *OTHER_COLOURS)
        for column, colour in zip(most_moved_first, colours, strict=False):
            name = unit_name(overview.study.grid, response.units[column])
            ax.plot(response.times_s, response.unit_mw[:, column], color=colour, lw=1.3, label=f" {name}", zorder=3)
        rest = most_moved_first[len(colours) :]
        if len(rest):
            lines = ax.plot(response.times_s, response.unit_mw[:, rest], color=GREY, lw=0.7)
            lines[0].set_label(count(len(rest), "more unit"))
    ax.set_xlim(left=0)
    return finish(ax, _title(overview, opened), TIME, "Electrical power, MW")


RUN_PLOTS: dict[str, Callable[[Overview, Opened, Axes], Axes]] = {
    "frequency": frequency,
    "voltage": voltage,
    "volts-per-hz": volts_per_hz,
    "power": power,
}


def _require_simulated(opened: Opened) -> None:
    if opened.result.model in PREDICTORS:
        key = opened.key
        raise InputError(
            f"ANDES has not run '{key['scheme']}' in '{key['scenario']}', and a prediction has only frequency"
        )


def _title(overview: Overview, opened: Opened) -> str:
    outcome = status_word(opened.run)
    if opened.result.model in PREDICTORS:
        outcome += ", not confirmed by ANDES"
    if not opened.result.ending.finished:
        outcome += f", {opened.result.ending}"
    return f"'{opened.run.scheme.name}' in {run_words(opened.run.contingency, overview.study)}: {outcome}"


def _band(ax: Axes, trace: Spread, opened: Opened, buses: str) -> None:
    label = f"{MODEL_NAMES[opened.result.model]}: mean and range of {buses}"
    ax.fill_between(trace.times_s, trace.low, trace.high, color=BLUE, alpha=0.25, lw=0)
    ax.plot(trace.times_s, trace.mean, color=BLUE, lw=1.5, label=label, zorder=3)


def _trips(ax: Axes, opened: Opened, trace: Spread) -> None:
    if not len(trace.times_s):
        ax.text(0.5, 0.5, "The run left no trace.", transform=ax.transAxes, ha="center", color=GREY)
        return
    response = opened.response
    trips = stage_trips(response.breakers)
    for at_s, shape, colour, label in (
        ([trip.first_s for trip in trips], "v", INK, "a stage trips"),
        ([at_s for at_s, _ in response.other_trips], "d", RED, "a generator or DER trips"),
        ([] if response.ending.finished else [trace.times_s[-1]], "X", RED, "the run breaks off"),
    ):
        if at_s:
            height = np.interp(at_s, trace.times_s, trace.mean)
            ax.plot(at_s, height, shape, color=colour, mec="white", mew=0.5, ms=7, label=label, zorder=4, clip_on=False)

    lines = [f"stage {trip.stage}: {trip.gross_mw:,.0f} MW at {trip.first_s:.2f} s" for trip in trips]
    if len(lines) > _MOST_STAGE_LINES:
        lines[_MOST_STAGE_LINES - 1 :] = [f"and {len(lines) - _MOST_STAGE_LINES + 1} more"]
    if lines:
        box = {"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 2}
        text = "\n".join(lines)
        ax.text(0.99, 0.07, text, transform=ax.transAxes, ha="right", fontsize=8, bbox=box, parse_math=False)
