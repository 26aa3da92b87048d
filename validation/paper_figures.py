"""The paper's figures, from our results."""

from pathlib import Path

from matplotlib.figure import Figure
from paper_tables import MODELS, Found, select
from PIL import Image

from ufls_andes.report import figures, study_figures
from ufls_andes.report.figures import BLUE, GREEN, GREY, INK, ORANGE, RED
from ufls_andes.report.overview import Overview
from ufls_andes.report.tradeoff import plot_tradeoff

COLOURS = {"conventional": GREY, "ideal": GREEN, "mean": ORANGE, "min": "#8e5ea2", "max": RED, "robust": BLUE}


def _nine_bus(found: Found) -> Figure:
    """Figure 1. It shows a load bus, not the paper's bus 2, because the AC-aware model predicts only those."""
    comparison, figure = found.nine_bus["constant power"], Figure(figsize=(9, 3.4), layout="constrained")
    for i, (ax, title) in enumerate(zip(figure.subplots(1, 2, sharey=True), ("Without", "With"), strict=True)):
        for label, responses, style in (
            ("linear", comparison.linear, {"color": ORANGE, "lw": 0.8}),
            ("ANDES", comparison.andes, {"color": INK, "lw": 1.6}),
            ("AC-aware", comparison.ac_linear, {"color": GREEN, "lw": 1.2, "ls": "--"}),
        ):
            response = responses[i]
            ax.plot(response.times_s, response.frequency_hz[:, response.buses.index("8")], label=label, **style)
        ax.set_xlim(0, 20)
        figures.finish(ax, f"{title} UFLS", "Time after the loss of generator 3, s", "" if i else "Bus 8, Hz")
    return figure


def _cases(found: Found, scenario: str = "g6-g9") -> Figure:
    """Figures 5, 6, 8 and 9."""
    figure = Figure(figsize=(9, 9), layout="constrained")
    grid = figure.subplots(4, 2, sharex=True, sharey="row")
    for row, (case, results) in zip(grid, found.cases.items(), strict=True):
        for ax, model in zip(row, MODELS, strict=True):
            for scheme, colour in COLOURS.items():
                (run,) = select(results, scheme, model).where(lambda run: run.contingency.scenario.name == scenario)
                response = run.result.response
                ax.plot(response.times_s, response.judged_hz.mean(axis=1), color=colour, lw=1.1)
            ax.set_xlim(0, 20)
            across = f"Time after the loss {scenario}, s" if case == "IV" else ""
            figures.finish(ax, f"Case {case}, {model}", across, "Load buses, Hz" * (model == "linear"))
    figure.legend(grid[0, 0].lines, COLOURS, loc="outside lower center", ncols=6, frameon=False)
    return figure


def _weights_and_beta(found: Found) -> Figure:
    """Figures 4 and 7."""
    figure = Figure(figsize=(10.5, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot_tradeoff(found.tradeoff, left)
    study_figures.shedding(Overview(found.cases["II"]), right, "mean")
    return figure


def draw(found: Found, folder: Path) -> list[Path]:
    paths = []
    for name, make in (("nine-bus", _nine_bus), ("cases", _cases), ("weights-and-beta", _weights_and_beta)):
        paths.append(path := folder / f"paper-{name}.png")
        make(found).savefig(path, dpi=100)
        # A palette makes it a third of the size, which matters for the copies in the docs.
        Image.open(path).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(path, optimize=True)
    return paths
