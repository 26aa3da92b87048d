"""Figures of a day-ahead plan. Each draws on the matplotlib axis that it is given, and returns it."""

import math
from datetime import datetime

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, TwoSlopeNorm

from ufls_andes.model.grid import Array
from ufls_andes.report.figures import BLUE, GREEN, GREY, INK, ORANGE, RED, finish
from ufls_andes.studies.assessment import CONVENTIONAL
from ufls_andes.studies.day_plan import GROUP, DayPlan, worst_figures

MOST_LOADS = 24
_MOST_TICKS = 12
# The colour jumps at β = 1, where a load starts to back-feed.
_BETA_COLOURS = LinearSegmentedColormap.from_list("beta", [(0, "#f3f6f9"), (0.5, BLUE), (0.5, "#ee8f88"), (1, RED)])
QUANTITIES = {
    "nadir_hz": ("Lowest nadir over the runs", "Hz"),
    "tls_percent": ("Most load shed over the runs", "% of demand"),
    "steady_state_deviation_hz": ("Worst steady-state deviation over the runs", "Hz"),
}


def demand(plan: DayPlan, ax: Axes) -> Axes:
    """Gross demand, DER and net load over the day."""
    edges = _edges_h(plan)
    gross_mw, der_mw = np.array([(interval.demand_mw, interval.der_mw) for interval in plan.intervals]).T
    ax.stairs(der_mw, edges, color=ORANGE, fill=True, alpha=0.45, label="DER")
    ax.stairs(gross_mw, edges, color=INK, lw=1.4, baseline=None, label="gross demand")
    ax.stairs(gross_mw - der_mw, edges, color=BLUE, lw=1.4, baseline=None, label="net load")
    return _over_the_day(plan, ax, "Forecast", "MW")


def beta(plan: DayPlan, ax: Axes) -> Axes:
    """β of each load over the day; on a large grid, of the loads that reach the highest."""
    names = [load.idx for load in plan.intervals[0].results.study.grid.loads]
    by_interval = [{load.idx: load.beta for load in i.results.study.grid.loads} for i in plan.intervals]
    table = np.array([[betas.get(name, 0.0) for betas in by_interval] for name in names])
    rows = np.argsort(-table.max(axis=1), kind="stable")[:MOST_LOADS]
    scale = TwoSlopeNorm(1.0, 0.0, float(np.clip(table.max(), 1.5, 3.0)))
    mesh = ax.pcolormesh(_edges_h(plan), np.arange(len(rows) + 1), table[rows], cmap=_BETA_COLOURS, norm=scale)
    mesh.set_rasterized(True)
    ax.figure.colorbar(
        mesh, cax=ax.inset_axes((1.01, 0, 0.015, 1)), label="β", extend="max" if table.max() > 3 else None
    )
    which = "each load" if len(rows) == len(names) else f"the {len(rows)} loads that reach the highest"
    _over_the_day(plan, ax, f"β, DER over gross demand, of {which}; red back-feeds", "")
    ax.set_yticks(np.arange(len(rows)) + 0.5, [names[row] for row in rows], fontsize=7, parse_math=False)
    ax.set_ylim(len(rows), 0)
    ax.grid(False)
    return ax


def outcome(plan: DayPlan, ax: Axes, quantity: str = "nadir_hz") -> Axes:
    """One of QUANTITIES in each interval, for the groups, the interval's own design and the conventional scheme."""
    edges = _edges_h(plan)
    missed = []
    middles = (edges[:-1] + edges[1:]) / 2
    for name, label, colour, width in (
        (CONVENTIONAL, CONVENTIONAL, GREY, 1.4),
        (plan.designed, f"each interval's own '{plan.designed}'", GREEN, 1.0),
        (GROUP, "setting groups", BLUE, 2.0),
    ):
        by_interval = [interval.runs(name) for interval in plan.intervals]
        values = np.array([worst_figures(runs)[quantity] if runs else None for runs in by_interval], dtype=float)
        ax.stairs(values, edges, color=colour, lw=width, baseline=None, label=label, zorder=3 + (colour == GREEN))
        for runs, at_h, value in zip(by_interval, middles, values, strict=True):
            if runs.count("pass") < len(runs):
                missed.append((at_h, value))
    if missed:
        # A run that broke off has no figure; its mark goes under the others.
        at_h, values = np.array(missed).T
        ax.plot(at_h, np.nan_to_num(values, nan=ax.get_ylim()[0]), "x", color=RED, label="not passed", zorder=5)
    ax.use_sticky_edges = False
    ax.margins(y=0.1)
    return _over_the_day(plan, ax, *QUANTITIES[quantity])


def clock(time: str) -> str:
    return datetime.fromisoformat(time).strftime("%H:%M")


def _edges_h(plan: DayPlan) -> Array:
    starts = np.array([interval.hours for interval in plan.intervals])
    return np.append(starts, starts[-1] + (starts[-1] - starts[-2] if len(starts) > 1 else 1.0))


def _over_the_day(plan: DayPlan, ax: Axes, title: str, up: str) -> Axes:
    """Hours run evenly through a clock change; the labels are the forecast's own times."""
    edges = _edges_h(plan)
    marked = plan.intervals[:: math.ceil(len(plan.intervals) / _MOST_TICKS)]
    finish(ax, title, "", up)
    ax.set_xticks([interval.hours for interval in marked], [clock(interval.time) for interval in marked])
    ax.set_xlim(edges[0], edges[-1])
    return ax
