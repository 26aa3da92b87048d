"""What all figures share: colours, axes, labels and the standard's curves."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from ufls_andes.model.standard import Standard
from ufls_andes.report.naming import standard_name
from ufls_andes.report.spread import Spread, curve_points

BLUE = "#0b62a4"
ORANGE = "#d97a00"
GREEN = "#1b7f5c"
RED = "#b3261e"
GREY = "#7a828c"
INK = "#1c232b"
OTHER_COLOURS = (ORANGE, GREEN, "#8e5ea2", "#a0522d", "#2aa5c4")
_CHARACTERS_AN_INCH = 15
TIME = "Time after the disturbance, s"


def pyplot_axis() -> Axes:
    from matplotlib import pyplot

    return pyplot.figure(figsize=(8, 4.5), layout="constrained").add_subplot()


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


def finish(ax: Axes, title: str, across: str, up: str) -> Axes:
    """Label an axis. Titles and legends hold users' names, in which a dollar sign is no formula."""
    ax.set_title(title, loc="left", fontsize=10, parse_math=False, wrap=len(title) > 80 and "$" not in title)
    ax.set(xlabel=across, ylabel=up)
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    ax.yaxis.get_major_formatter().set_useOffset(False)  # type: ignore[attr-defined]
    labels = ax.get_legend_handles_labels()[1]
    if labels:
        # A legend wider than the axis would squeeze it.
        most_characters = _CHARACTERS_AN_INCH * ax.figure.bbox.width / ax.figure.dpi
        rows = next((n for n in range(1, len(labels)) if _legend_width(labels, n) <= most_characters), len(labels))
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


def draw_limits(ax: Axes, standard: Standard, traces: Sequence[Spread]) -> None:
    """The standard's curves and final band, and a view that holds them and every trace."""
    traces = [trace for trace in traces if len(trace.times_s)]
    end_s = max([5.0, *(float(trace.times_s[-1]) for trace in traces)])
    lower_s, lower_hz = curve_points(standard.lower, end_s)
    ax.plot(lower_s, lower_hz, color=RED, lw=1.2, ls="--", label=f" {standard_name(standard)}")
    ax.plot(*curve_points(standard.upper, end_s), color=RED, lw=1.2, ls="--")
    ax.hlines(standard.band_hz, 0, end_s, color=RED, lw=0.9, ls=":", label="band in which it must end")
    low_hz = min([lower_hz.min(), *(trace.low.min() for trace in traces)])
    high_hz = max([standard.band_hz[1], standard.upper[-1].hz, *(trace.high.max() for trace in traces)])
    pad_hz = 0.05 * (high_hz - low_hz)
    ax.set(xlim=(0, end_s), ylim=(low_hz - pad_hz, high_hz + 2 * pad_hz))
