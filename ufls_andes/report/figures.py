"""Figures of a study. Each draws on the matplotlib axis that it is given, and returns it."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from ufls_andes.errors import InputError, unknown
from ufls_andes.model.response import Ending
from ufls_andes.model.standard import Standard
from ufls_andes.report.compare import (
    BASELINE,
    MODEL_NAMES,
    MODELS,
    best_runs,
    scheme_names,
    standard_name,
    status_of_run,
    worst_first,
)
from ufls_andes.report.frames import find_run, find_scheme, stage_trips
from ufls_andes.report.spread import Spread, curve_points, frequency_of
from ufls_andes.studies.assessment import Assessment, Run

BLUE, ORANGE, GREEN, RED, GREY, INK = "#0b62a4", "#d97a00", "#1b7f5c", "#b3261e", "#7a828c", "#1c232b"
SCENARIO_COLOURS = (BLUE, ORANGE, GREEN, "#8e5ea2", "#a0522d", "#2aa5c4", INK)
PREDICTION_COLOURS = {"ac-linear": GREEN, "linear": ORANGE}


def plot(
    results: Assessment,
    kind: str = "frequency",
    scheme: str | None = None,
    scenario: str | None = None,
    ax: Axes | None = None,
    more: Mapping[str, Callable[..., Axes]] | None = None,
) -> Axes:
    """Draw 'frequency', 'voltage' or 'volts-per-hz' for one run (by default the recommended scheme's worst), or
    'scenarios', 'shedding' or 'comparison' over all scenarios. Without `ax`, it opens a pyplot figure."""
    of_run: dict[str, Callable[..., Axes]] = {"frequency": frequency, "voltage": voltage, "volts-per-hz": volts_per_hz}
    of_study: dict[str, Callable[..., Axes]] = {"scenarios": scenarios, "shedding": shedding, "comparison": comparison}
    of_study |= more or {}
    if kind not in of_run | of_study:
        raise InputError(unknown("kind of plot", kind, of_run | of_study))
    if kind in of_study and scenario is not None:
        raise InputError(f"a '{kind}' plot covers every scenario, so it takes none")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=(8, 4.5), layout="constrained").add_subplot()
    return of_run[kind](results, ax, scheme, scenario) if kind in of_run else of_study[kind](results, ax, scheme)


def new_axis(width_in: float = 8.0, height_in: float = 4.5) -> Axes:
    """An axis that pyplot knows nothing of, so that writing files needs no display and leaves no window."""
    return Figure(figsize=(width_in, height_in), layout="constrained").add_subplot()


def save(ax: Axes, target: Path | IO[bytes], file_format: str = "png") -> None:
    with warnings.catch_warnings():
        # A name in a script that the font lacks is no fault of the study.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        metadata = {"Date": None, "Creator": None} if file_format == "svg" else {"Software": None}
        figure = ax.get_figure(root=True)
        assert figure is not None
        figure.savefig(target, format=file_format, dpi=150, metadata=metadata)


def frequency(
    results: Assessment, ax: Axes, scheme: str | None = None, scenario: str | None = None, predictions: bool = True
) -> Axes:
    """One run's frequency over the load buses, with the standard's curves, the trips and the predictions."""
    run = find_run(results, scheme, scenario)
    trace = frequency_of(run.response)
    drawn = [trace]
    _band(ax, trace, f"{MODEL_NAMES[run.model]}: mean and range of load buses")
    for other in results.runs:
        if predictions and (other.scheme, other.scenario) == (run.scheme, run.scenario) and other is not run:
            drawn.append(line := frequency_of(other.response))
            style: dict[str, Any] = {"color": PREDICTION_COLOURS[other.model], "lw": 0.9, "alpha": 0.8}
            ax.plot(line.times_s, line.mean, label=f"{MODEL_NAMES[other.model]} prediction", **style)
    _limits(ax, results.study.standard, drawn)
    _trips(ax, run, trace)
    return finish(ax, _title(run), "Time after the disturbance, s", "Frequency, Hz")


def voltage(results: Assessment, ax: Axes, scheme: str | None = None, scenario: str | None = None) -> Axes:
    """One ANDES run's voltage over the load buses."""
    run = _simulated(results, scheme, scenario)
    trace = Spread.of(run.response.times_s, run.response.voltage_pu).finite()
    _band(ax, trace, "ANDES: mean and range of load buses")
    _trips(ax, run, trace)
    ax.set_xlim(left=0)
    return finish(ax, _title(run), "Time after the disturbance, s", "Voltage, pu")


def volts_per_hz(results: Assessment, ax: Axes, scheme: str | None = None, scenario: str | None = None) -> Axes:
    """One ANDES run's V/Hz at the generator buses and step-up high sides, with the standard's limits."""
    run = _simulated(results, scheme, scenario)
    trace = Spread.of(run.response.times_s, run.response.volts_per_hz_pu).finite()
    _band(ax, trace, "ANDES: mean and range of generator buses")
    for number, limit in enumerate(results.study.standard.volts_per_hz):
        label = f"{limit.pu:g} pu, for {limit.seconds:g} s at most"
        ax.axhline(limit.pu, color=RED, lw=1.2, ls=":" if number % 2 else "--", label=label)
    ax.set_xlim(left=0)
    return finish(ax, _title(run), "Time after the disturbance, s", "V/Hz, pu")


def scenarios(results: Assessment, ax: Axes, scheme: str | None = None) -> Axes:
    """The lowest bus frequency in every scenario, under one scheme and, dashed, under the conventional one."""
    first = find_run(results, scheme)
    ranked = worst_first(results.select(first.scheme, first.model))
    colours = dict(zip((run.scenario for run in ranked), SCENARIO_COLOURS, strict=False))
    points = max(60, 12_000 // max(len(ranked), 12))
    drawn, ends = [], {}
    for run in ranked[: len(colours)]:
        ax.plot([], [], color=colours[run.scenario], label=f" {run.scenario}: {status_of_run(run) or 'predicted'}")
    if rest := ranked[len(colours) :]:
        ax.plot([], [], color=GREY, label=f"{len(rest)} more, none worse")
    for name in dict.fromkeys([first.scheme, BASELINE]):
        style: dict[str, Any] = {"lw": 1.3} if name == first.scheme else {"lw": 0.8, "ls": (0, (4, 2))}
        if (runs := results.select(name, first.model)) and name != first.scheme:
            ax.plot([], [], color=INK, label=f"the same under '{name}'", **style)
        for run in runs:
            drawn.append(trace := frequency_of(run.response).thinned(points))
            colour = colours.get(run.scenario, GREY)
            ax.plot(trace.times_s, trace.low, color=colour, zorder=2 + (colour != GREY), **style)
            if len(trace.times_s) and run.response.ending is not Ending.COMPLETE:
                shape = "." if run.response.ending.finished else "x"
                ax.plot(trace.times_s[-1], trace.low[-1], shape, color=colour, clip_on=False)
                ends[shape] = "settled" if shape == "." else "broke off"
    for shape, label in ends.items():
        ax.plot([], [], shape, color=INK, label=label)
    _limits(ax, results.study.standard, drawn)
    model = MODEL_NAMES[first.model] + " prediction" * (first.model != "andes")
    own = results.schemes.get(first.scheme)
    title = f"'{own.name if own else first.scheme}' in every scenario, {model}"
    return finish(ax, title, "Time after the disturbance, s", "Lowest load-bus frequency, Hz")


def shedding(results: Assessment, ax: Axes, scheme: str | None = None) -> Axes:
    """The share of each load that a scheme arms, against the load's β; without DER, against its demand."""
    grid, settings = results.study.grid, find_scheme(results, scheme)

    def armed_percent(name: str) -> Any:
        chosen = results.schemes[name]
        return 100 * np.bincount(chosen.load_numbers(grid), chosen.column("fraction"), len(grid.loads))

    has_der = bool(grid.der_mw.any())
    place = grid.der_mw / grid.gross_mw if has_der else grid.gross_mw
    area = 6 + (240 if len(grid.loads) < 100 else 70) * grid.gross_mw / grid.gross_mw.max()
    name = next(key for key, value in results.schemes.items() if value is settings)
    many = len(grid.loads) > 300
    if name != BASELINE and BASELINE in results.schemes:
        style: dict[str, Any] = {"facecolors": "none", "edgecolors": GREY, "lw": 0.8, "rasterized": many}
        ax.scatter(place, armed_percent(BASELINE), area, label=BASELINE, **style)
    ax.scatter(place, armed_percent(name), area, color=BLUE, alpha=0.6, lw=0, label=f" {name}", rasterized=many)
    if has_der and place.max() > 1:
        ax.axvspan(1, ax.get_xlim()[1], color=RED, alpha=0.07, lw=0, label="back-feeds (β > 1)")
        ax.set_xlim(right=1.05 * place.max())
    top = max(ax.get_ylim()[1], 10)
    ax.set_ylim(-0.05 * top, 1.05 * top)
    across = "β: DER over gross demand" if has_der else "Demand of the load, MW (the study has no DER)"
    return finish(ax, "Load armed; each circle is a load, sized by its demand", across, "Share of the load armed, %")


def comparison(results: Assessment, ax: Axes, scheme: str | None = None, names: Sequence[str] = ()) -> Axes:
    """The load that each scheme, or each of `names`, sheds in each scenario, against the imbalance."""
    chosen = find_run(results, scheme)
    names = sorted(names or scheme_names(results), key=lambda name: name != chosen.scheme)
    others = iter([ORANGE, GREEN, "#8e5ea2", "#a0522d", "#2aa5c4"] * len(names))
    for number, name in enumerate(names):
        runs = best_runs(results, name)
        colour = BLUE if name == chosen.scheme else GREY if name == BASELINE else next(others)
        shape = "osD^v<>"[number % 7]
        label = f" {name}" + (" (predicted)" if runs and runs[0].model != MODELS[0] else "")
        ax.plot([], [], shape, color=colour, label=label)
        for run in runs:
            if run.metrics:
                face = colour if status_of_run(run) == "pass" else "none"
                place = (100 * run.imbalance, run.metrics.tls_percent)
                ax.plot(*place, shape, color=colour, mfc=face, ms=6, alpha=0.85, zorder=3 + (name == chosen.scheme))
    top = max(ax.get_ylim()[1], 1)
    ax.set_ylim(-0.04 * top, 1.05 * top)
    return finish(ax, "Load shed; a filled mark is a pass in ANDES", "Imbalance, % of net load", "Load shed, %")


def finish(ax: Axes, title: str, across: str, up: str) -> Axes:
    """Label an axis. Titles and legends hold users' names, in which a dollar sign is no formula."""
    ax.set_title(title, loc="left", fontsize=10, parse_math=False, wrap=len(title) > 80 and "$" not in title)
    ax.set(xlabel=across, ylabel=up)
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    ax.yaxis.get_major_formatter().set_useOffset(False)  # type: ignore[attr-defined]
    if labels := ax.get_legend_handles_labels()[1]:
        # A legend wider than the axis would squeeze it; about 125 characters fit in a row.
        rows = next((n for n in range(1, len(labels)) if _legend_width(labels, n) <= 125), len(labels))
        columns = -(-len(labels) // rows)
        under = ax.transAxes + ScaledTranslation(0, -0.45 if across else -0.25, ax.figure.dpi_scale_trans)
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under}
        for text in ax.legend(ncols=columns, fontsize=8, frameon=False, **place).get_texts():
            text.set_parse_math(False)
            # Names are labelled with a leading space, as matplotlib drops a label that starts with an underscore.
            text.set_text(text.get_text().lstrip(" "))
    return ax


def _legend_width(labels: list[str], rows: int) -> int:
    columns = np.array_split([len(label) + 9 for label in labels], -(-len(labels) // rows))
    return sum(int(column.max()) for column in columns)


def _simulated(results: Assessment, scheme: str | None, scenario: str | None) -> Run:
    run = find_run(results, scheme, scenario)
    if run.model != "andes":
        raise InputError(f"ANDES has not run '{run.scheme}' in '{run.scenario}', and a prediction has no voltage")
    return run


def _title(run: Run) -> str:
    outcome = status_of_run(run) or "predicted, not confirmed by ANDES"
    if not run.response.ending.finished:
        outcome += f", {run.response.ending}"
    return f"'{run.scheme}' in '{run.scenario}' ({100 * run.imbalance:.1f} % imbalance): {outcome}"


def _band(ax: Axes, trace: Spread, label: str) -> None:
    ax.fill_between(trace.times_s, trace.low, trace.high, color=BLUE, alpha=0.25, lw=0)
    ax.plot(trace.times_s, trace.mean, color=BLUE, lw=1.5, label=label, zorder=3)


def _limits(ax: Axes, standard: Standard, traces: list[Spread]) -> None:
    """The standard's curves and final band, and a view that holds them and every trace."""
    traces = [trace for trace in traces if len(trace.times_s)]
    end_s = max([5.0, *(float(trace.times_s[-1]) for trace in traces)])
    lower, upper = curve_points(standard.lower, end_s), curve_points(standard.upper, end_s)
    ax.plot(*lower, color=RED, lw=1.2, ls="--", label=f" {standard_name(standard)}")
    ax.plot(*upper, color=RED, lw=1.2, ls="--")
    ax.hlines(standard.band_hz, 0, end_s, color=RED, lw=0.9, ls=":", label="band in which it must end")
    low_hz = min([lower[1].min(), *(trace.low.min() for trace in traces)])
    high_hz = max([standard.band_hz[1], standard.upper[-1].hz, *(trace.high.max() for trace in traces)])
    pad_hz = 0.05 * (high_hz - low_hz)
    ax.set(xlim=(0, end_s), ylim=(low_hz - pad_hz, high_hz + 2 * pad_hz))


def _trips(ax: Axes, run: Run, trace: Spread) -> None:
    if not len(trace.times_s):
        ax.text(0.5, 0.5, "The run left no trace.", transform=ax.transAxes, ha="center", color=GREY)
        return
    rows = stage_trips(run.response.trips)
    lines = [f"stage {stage}: {gross_mw:,.0f} MW at {at_s:.2f} s" for stage, at_s, _, _, gross_mw, _ in rows]
    for at_s, shape, colour, label in (
        ([row[1] for row in rows], "v", INK, "a stage trips"),
        ([at_s for at_s, _ in run.response.other_trips], "d", RED, "a generator or DER trips"),
        ([] if run.response.ending.finished else [trace.times_s[-1]], "X", RED, "the run breaks off"),
    ):
        if at_s:
            height = np.interp(at_s, trace.times_s, trace.mean)
            ax.plot(at_s, height, shape, color=colour, mec="white", mew=0.5, ms=7, label=label, zorder=4, clip_on=False)
    if lines:
        text = "\n".join(lines if len(lines) <= 7 else [*lines[:6], f"and {len(lines) - 6} more"])
        box = {"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 2}
        ax.text(0.99, 0.07, text, transform=ax.transAxes, ha="right", fontsize=8, bbox=box, parse_math=False)
