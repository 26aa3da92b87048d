"""Load shed against steady-state deviation as the weights vary (the paper's Figure 4), and against margin."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from ufls_andes.report.compare import MODEL_NAMES
from ufls_andes.report.figures import BLUE, GREEN, ORANGE, finish
from ufls_andes.studies.tradeoff import Tradeoff


def plot_tradeoff(found: Tradeoff, ax: Axes) -> Axes:
    own = []
    for model in found.frame["model"].unique():
        for scheme, colour in (("ideal", BLUE), ("mean", ORANGE)):
            worst = found.worst(scheme, model)
            style: dict[str, Any] = {"color": colour, "mfc": colour if model == "andes" else "none", "alpha": 0.8}
            ax.plot(worst["tls_percent"], worst["deviation_hz"], "o", label=f"{scheme}, {MODEL_NAMES[model]}", **style)
            own += [worst.loc[found.own, ["tls_percent", "deviation_hz"]]] if found.own in worst.index else []
    if own:
        label = f"weights {', '.join(f'{weight:g}' for weight in found.own)}"
        ax.plot(*zip(*own, strict=True), "D", color=GREEN, mfc="none", ms=11, label=label)
    return finish(ax, "Each mark is one set of weights, at its worst scenario", "Load shed, %", "Final deviation, Hz")


def plot_margins(frame: pd.DataFrame, ax: Axes) -> Axes:
    for passed, rows in frame.groupby(frame["verdict"] == "pass"):
        style, label = ("o-", "passes") if passed else ("x", "does not pass")
        ax.plot(rows["least_margin_hz"], rows["tls_percent"], style, color=BLUE if passed else ORANGE, label=label)
    return finish(ax, "Each mark is one least-shed design", "Least margin, Hz", "Mean load shed, %")
