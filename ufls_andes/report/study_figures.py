"""Figures over many runs. Each draws on the matplotlib axis that it is given, and returns it."""

from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes

from ufls_andes.report import series_figures
from ufls_andes.report.figures import BLUE, GREY, INK, OTHER_COLOURS, RED, TIME, draw_limits, finish
from ufls_andes.report.frames import armed_shares, find_scheme
from ufls_andes.report.naming import status_word
from ufls_andes.report.opening import PREDICTORS, Opened, find_runs, kept, open_row
from ufls_andes.report.overview import Overview, Standing
from ufls_andes.report.series_figures import coloured
from ufls_andes.report.spread import frequency_of
from ufls_andes.report.words import MODEL_NAMES
from ufls_andes.runs.table import Runs

_IMBALANCE = "Imbalance, % of net load"
# More marks than this are drawn as a picture, which keeps the file small.
_VECTOR_MARKS = 400
_POINTS_IN_ALL = 12_000


def scenarios(overview: Overview, ax: Axes, scheme: str | None = None) -> Axes:
    """The lowest bus frequency in the listed scenarios and ANDES's replays, under one scheme and, dashed, under
    today's."""
    worst = open_row(overview, scheme)
    name = worst.run.scheme.name
    ours = _with_traces(overview, name, worst.result.model) or [worst]
    colours = dict(zip((each.run.contingency.key for each in ours), (BLUE, *OTHER_COLOURS, INK), strict=False))
    for opened, colour in zip(ours, colours.values(), strict=False):
        ax.plot([], [], color=colour, label=f" {opened.run.contingency.scenario.name}: {status_word(opened.run)}")
    if len(ours) > len(colours):
        ax.plot([], [], color=GREY, label=f"{len(ours) - len(colours)} more, none worse")

    lines: list[tuple[Opened, dict[str, Any]]] = [(opened, {"lw": 1.3}) for opened in ours]
    if overview.today and overview.today.name != name:
        dashed: dict[str, Any] = {"lw": 0.8, "ls": (0, (4, 2))}
        keys = {opened.run.contingency.key for opened in ours}
        theirs = _with_traces(overview, overview.today.name, worst.result.model)
        lines += [(opened, dashed) for opened in theirs if opened.run.contingency.key in keys]
        if len(lines) > len(ours):
            ax.plot([], [], color=INK, label=f"the same under '{overview.today.name}'", **dashed)

    drawn = []
    for opened, style in lines:
        trace = frequency_of(opened.response).thinned(max(60, _POINTS_IN_ALL // len(lines)))
        colour = colours.get(opened.run.contingency.key, GREY)
        ax.plot(trace.times_s, trace.low, color=colour, zorder=2 if colour == GREY else 3, **style)
        if len(trace.times_s) and not opened.result.ending.finished:
            ax.plot(trace.times_s[-1], trace.low[-1], "x", color=colour, clip_on=False)
        drawn.append(trace)
    if not all(opened.result.ending.finished for opened, _ in lines):
        ax.plot([], [], "x", color=INK, label="broke off")
    draw_limits(ax, overview.study.standard, drawn)
    model = MODEL_NAMES[worst.result.model] + (" prediction" if worst.result.model in PREDICTORS else "")
    return finish(ax, f"'{name}' in each scenario, {model}", TIME, "Lowest load-bus frequency, Hz")


def _with_traces(overview: Overview, scheme: str, model: str) -> list[Opened]:
    """The worst first."""
    standing = overview.standings[scheme]
    if not (standing.runs or standing.predictions):
        return []
    opened = (kept(run) for run in find_runs(overview, scheme) if not run.screened)
    return [each for each in opened if each and each.result.model == model]


def shedding(overview: Overview, ax: Axes, scheme: str | None = None) -> Axes:
    """The share of each load that a scheme arms, against the load's β; without DER, against its demand."""
    grid = overview.study.grid
    settings = find_scheme(overview.results, scheme)
    has_der = bool(grid.der_mw.any())
    place = grid.der_mw / grid.gross_mw if has_der else grid.gross_mw
    area = 6 + (240 if len(grid.loads) < 100 else 70) * grid.gross_mw / grid.gross_mw.max()
    many = len(grid.loads) > _VECTOR_MARKS

    today = overview.today.scheme if overview.today else None
    if today and today is not settings:
        hollow: dict[str, Any] = {"facecolors": "none", "edgecolors": GREY, "lw": 0.8, "rasterized": many}
        ax.scatter(place, 100 * armed_shares(today, grid)[0], area, label=today.name, **hollow)
    filled: dict[str, Any] = {"color": BLUE, "alpha": 0.6, "lw": 0, "rasterized": many}
    ax.scatter(place, 100 * armed_shares(settings, grid)[0], area, label=f" {settings.name}", **filled)
    if has_der and place.max() > 1:
        ax.axvspan(1, ax.get_xlim()[1], color=RED, alpha=0.07, lw=0, label="back-feeds (β > 1)")
        ax.set_xlim(right=1.05 * place.max())
    top = max(ax.get_ylim()[1], 10)
    ax.set_ylim(-0.05 * top, 1.05 * top)
    across = "β: DER over gross demand" if has_der else "Demand of the load, MW (the study has no DER)"
    return finish(ax, "Load armed; each circle is a load, sized by its demand", across, "Share of the load armed, %")


def comparison(overview: Overview, ax: Axes, scheme: str | None = None) -> Axes:
    """The load that every scheme sheds in each loss, the predicted ones included."""
    for (standing, colour), shape in zip(coloured(overview, scheme, every=True), cycle("osD^v<>")):
        runs = standing.judged or next(iter(standing.predictions.values()), Runs())
        runs = runs.where(lambda run: run.contingency.as_given and run.result.metrics)
        ax.plot([], [], shape, color=colour, label=f" {standing.name}{'' if standing.judged else ' (predicted)'}")
        for passed, group in runs.by(lambda run: run.passed).items():
            style: dict[str, Any] = {"color": colour, "mfc": colour if passed else "none", "ms": 6, "alpha": 0.85}
            ax.plot(_imbalances(group), _shed(group), shape, rasterized=len(group) > _VECTOR_MARKS, **style)
    top = max(ax.get_ylim()[1], 1)
    ax.set_ylim(-0.04 * top, 1.05 * top)
    return finish(ax, "Load shed; a filled mark is a pass", _IMBALANCE, "Load shed, %")


def margins(overview: Overview, ax: Axes, scheme: str | None = None, conditions: Collection[str] = ()) -> Axes:
    """Each loss's least margin over its variants. One that broke off is marked at the foot."""
    for standing, colour, runs in _in_conditions(overview, scheme, conditions):
        losses = runs.one_for_each_loss()
        for passed, group in losses.where(lambda run: run.result.metrics).by(lambda run: run.passed).items():
            _marks(ax, group, [run.margin_hz for run in group], standing, colour, passed)
        broken = _imbalances(losses.where(lambda run: not run.result.metrics))
        if broken:
            foot: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "rasterized": len(broken) > _VECTOR_MARKS}
            ax.plot(broken, [0.02] * len(broken), "v", color=colour, mec=RED, label=_once(ax, "breaks off"), **foot)
    ax.axhline(0, color=RED, lw=1, ls="--")
    return finish(ax, _titled("least margin", conditions), _IMBALANCE, "Margin, Hz")


def load_shed(overview: Overview, ax: Axes, scheme: str | None = None, conditions: Collection[str] = ()) -> Axes:
    """With the settings as given."""
    for standing, colour, runs in _in_conditions(overview, scheme, conditions):
        given = runs.where(lambda run: run.contingency.as_given and run.result.metrics)
        for passed, group in given.by(lambda run: run.passed).items():
            _marks(ax, group, _shed(group), standing, colour, passed)
    return finish(ax, _titled("load shed", conditions), _IMBALANCE, "Load shed, % of demand")


STUDY_PLOTS: dict[str, Callable[[Overview, Axes, str | None], Axes]] = {
    "scenarios": scenarios,
    "comparison": comparison,
    "shedding": shedding,
    "margins": margins,
    "load-shed": load_shed,
    "armed-by-hour": series_figures.armed_by_hour,
    "margins-by-hour": series_figures.margins_by_hour,
    "year": series_figures.year,
}


def _in_conditions(
    overview: Overview, scheme: str | None, conditions: Collection[str]
) -> Iterator[tuple[Standing, str, Runs]]:
    for standing, colour in coloured(overview, scheme):
        chosen = Runs(run for name in conditions for run in standing.by_condition.get(name, ()))
        yield standing, colour, chosen if conditions else standing.judged


def _imbalances(runs: Runs) -> list[float]:
    return [100 * run.contingency.balance.prc006_imbalance for run in runs]


def _shed(runs: Runs) -> list[float]:
    return [run.result.metrics.tls_percent for run in runs if run.result.metrics]


def _marks(ax: Axes, runs: Runs, values: Sequence[float], standing: Standing, colour: str, passed: bool) -> None:
    many = len(runs) > _VECTOR_MARKS
    style: dict[str, Any] = {"color": colour, "zorder": 3 if colour == BLUE else 2, "rasterized": many}
    if passed:
        style |= {"marker": "o", "ms": 2 if many else 4, "mew": 0, "alpha": 0.7}
    else:
        style |= {"marker": "x", "ms": 3 if many else 5, "color": RED if colour == BLUE else colour}
    label = _once(ax, f" {standing.name}" if passed else f" {standing.name}: no pass")
    ax.plot(_imbalances(runs), values, ls="", label=label, **style)


def _once(ax: Axes, label: str) -> str:
    return "" if label in ax.get_legend_handles_labels()[1] else label


def _titled(subject: str, conditions: Collection[str]) -> str:
    return f"{', '.join(conditions)}: {subject}" if conditions else f"Every loss: {subject}"
