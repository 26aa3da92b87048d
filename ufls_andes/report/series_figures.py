"""Figures of a series of hours. Each draws on the matplotlib axis that it is given, and returns it."""

from collections.abc import Iterator
from datetime import datetime
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.dates import ConciseDateFormatter, date2num

from ufls_andes.errors import InputError
from ufls_andes.report.figures import BLUE, GREY, OTHER_COLOURS, RED, finish
from ufls_andes.report.frames import armed_shares
from ufls_andes.report.opening import known_name
from ufls_andes.report.overview import Overview, Standing
from ufls_andes.report.remarks import hours_at_risk

_MOST_POINTS = 750
# Every scheme has the same shades, up to this margin.
_AMPLE_HZ = 0.3
_MARGIN_COLOURS = LinearSegmentedColormap.from_list("margin", [BLUE, "#e3eef7"])


def coloured(overview: Overview, scheme: str | None, every: bool = False) -> Iterator[tuple[Standing, str]]:
    """The chosen scheme in blue, today's in grey, and the other leading schemes, or every other."""
    chosen = _chosen(overview, scheme)
    yield chosen, BLUE
    colours = cycle(OTHER_COLOURS)
    for standing in overview.standings.values() if every else overview.leading:
        if standing is not chosen:
            yield standing, GREY if standing is overview.today else next(colours)


def armed_by_hour(overview: Overview, ax: Axes, scheme: str | None = None) -> Axes:
    """The relief that the relays would give if they all tripped."""
    times = _times(overview)
    loadings = [overview.survey.loadings[name] for name in times]
    net_load_mw = np.array([loading.gross_mw.sum() - loading.der_mw.sum() for loading in loadings])
    for standing, colour in coloured(overview, scheme):
        if standing.scheme:
            demand_share, der_share = armed_shares(standing.scheme, overview.study.grid)
            armed_mw = np.array([demand_share @ each.gross_mw - der_share @ each.der_mw for each in loadings])
            _line(ax, times, 100 * armed_mw / np.where(net_load_mw > 0, net_load_mw, np.nan), standing, colour)
    ax.set_ylim(bottom=min(ax.get_ylim()[0], 0))
    return _dated(finish(ax, f"Net share that is armed{_by_day(times)}", "", "Armed, % of net load"))


def margins_by_hour(overview: Overview, ax: Axes, scheme: str | None = None) -> Axes:
    times = _times(overview)
    for standing, colour in coloured(overview, scheme):
        margins_hz = _least_margins_hz(standing, times)
        _line(ax, times, margins_hz, standing, colour)
        at_risk = np.isin(list(times), hours_at_risk(standing))
        if colour == BLUE and at_risk.any():
            at = date2num(list(times.values()))[at_risk]
            style: dict[str, Any] = {"color": RED, "ms": 4, "zorder": 4, "rasterized": len(at) > _MOST_POINTS}
            ax.plot(at, np.nan_to_num(margins_hz[at_risk]), "x", label=f" {standing.name}: at risk", **style)
    ax.axhline(0, color=RED, lw=1, ls="--")
    return _dated(finish(ax, f"Least margin{_by_day(times)}", "", "Margin, Hz"))


def year(overview: Overview, ax: Axes, scheme: str | None = None) -> Axes:
    """A cell for each day and hour, shaded by its least margin. The hours at risk are red."""
    standing = _chosen(overview, scheme)
    times = _times(overview)
    first_day = min(times.values()).date()
    days = np.array([(time.date() - first_day).days for time in times.values()])
    hours = np.array([time.hour for time in times.values()])

    margins_hz = np.full((24, days.max() + 1), np.nan)
    np.fmin.at(margins_hz, (hours, days), _least_margins_hz(standing, times))
    at_risk = np.zeros_like(margins_hz, dtype=bool)
    np.logical_or.at(at_risk, (hours, days), np.isin(list(times), hours_at_risk(standing)))

    extent = (date2num(first_day), date2num(first_day) + days.max() + 1, 0, 24)
    for cells, colours in (
        (np.where(at_risk, np.nan, margins_hz), _MARGIN_COLOURS),
        (np.where(at_risk, 1.0, np.nan), ListedColormap([RED])),
    ):
        ax.imshow(
            cells,
            colours,
            vmin=0,
            vmax=_AMPLE_HZ,
            extent=extent,
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
    ax.figure.colorbar(ax.images[0], cax=ax.inset_axes((1.01, 0, 0.015, 1)), label="Least margin, Hz", extend="max")
    if at_risk.any():
        ax.plot([], [], "s", color=RED, label="at risk")
    finish(ax, f"'{standing.name}', hour by hour", "", "Hour of the day")
    ax.set_yticks(range(0, 25, 6))
    ax.grid(False)
    return _dated(ax)


def _chosen(overview: Overview, scheme: str | None) -> Standing:
    return overview.lead if scheme is None else overview.standings[known_name("scheme", scheme, overview.standings)]


def _times(overview: Overview) -> dict[str, datetime]:
    """By condition. They are the clock's own, whatever its offset."""
    times = {each.name: each.time.replace(tzinfo=None) for each in overview.study.conditions if each.time}
    if not times:
        raise InputError("a plot by hour needs a study with a [series]")
    return times


def _least_margins_hz(standing: Standing, times: dict[str, datetime]) -> np.ndarray:
    """Over each time's runs that ran to their end."""
    by_time = (standing.by_condition.get(name, ()) for name in times)
    return np.array([min((run.margin_hz for run in runs if run.result.metrics), default=np.nan) for runs in by_time])


def _line(ax: Axes, times: dict[str, datetime], values: np.ndarray, standing: Standing, colour: str) -> None:
    """A long series would fill the figure, so it is drawn as each day's least."""
    at = date2num(list(times.values()))
    if len(at) > _MOST_POINTS:
        at, day_of = np.unique(np.floor(at), return_inverse=True)
        least = np.full(len(at), np.nan)
        np.fmin.at(least, day_of, values)
        values = least
    shape = ".-" if len(at) < 50 else "-"
    ax.plot(at, values, shape, lw=1.2, color=colour, zorder=3 if colour == BLUE else 2, label=f" {standing.name}")


def _by_day(times: dict[str, datetime]) -> str:
    return ", at each day's worst hour" if len(times) > _MOST_POINTS else ""


def _dated(ax: Axes) -> Axes:
    ax.xaxis_date()
    ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    return ax
