"""Tables as text cells, for the terminal, the notebook and the report alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from ufls_andes.model.feeder import Feeder
from ufls_andes.model.grid import Grid, Load
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.report.frames import stage_table, thresholds
from ufls_andes.report.overview import Standing
from ufls_andes.report.tally import Tally
from ufls_andes.report.words import figure, span
from ufls_andes.runs.result import RunResult
from ufls_andes.studies.points import points_frame

TALLY_HEADINGS = ("Runs\npassed", "Least\nmargin Hz", "Lowest\nnadir Hz", "Mean\nshed %", "Final\nvoltage pu")
RUN_HEADINGS = ("Nadir\nHz", "Peak\nHz", "Shed\n%", "Steady\nHz", "Margin\nHz", "Final\nvoltage pu")
LOAD_HEADINGS = ("Load", "Bus, ID")


@dataclass(frozen=True)
class Cell:
    text: str
    link: str = ""
    tone: str = ""
    """A status, whose colour it takes."""
    is_badge: bool = False
    aside: str = ""
    """Smaller text under it, which may have several lines."""

    def __str__(self) -> str:
        return self.text


Row = Sequence[str | Cell]


@dataclass(frozen=True)
class Table:
    """Columns of words, then of numbers, then of remarks. A heading may break at its newline."""

    words: Sequence[str]
    numbers: Sequence[str]
    rows: Sequence[Row]
    remarks: Sequence[str] = ()
    total: Row = ()

    @property
    def columns(self) -> list[tuple[str, bool]]:
        """Each heading, and whether its cells are numbers."""
        return [
            *((heading, False) for heading in self.words),
            *((heading, True) for heading in self.numbers),
            *((heading, False) for heading in self.remarks),
        ]


def verdict_badge(standing: Standing) -> Cell:
    if standing.status == "pass" and standing.breaches:
        return Cell("pass, but breaks limits", tone="warning", is_badge=True)
    if standing.status == "unconfirmed" and standing.tally.failed:
        return Cell("fail, unconfirmed", tone="unconfirmed", is_badge=True)
    return Cell(standing.status, tone=standing.status, is_badge=True)


def tally_cells(tally: Tally) -> list[str]:
    return [
        tally.passes,
        figure(tally.margin_hz, "+.3f"),
        figure(tally.nadir_hz, ".3f"),
        figure(tally.mean_shed_percent, ".1f"),
        span([tally.lowest_pu, tally.highest_pu], ".2f"),
    ]


def run_cells(result: RunResult) -> list[str]:
    metrics = result.metrics
    if metrics is None:
        return ["-"] * len(RUN_HEADINGS)
    return [
        figure(metrics.nadir_hz, ".3f"),
        figure(metrics.peak_hz, ".3f"),
        figure(metrics.tls_percent, ".1f"),
        figure(metrics.steady_state_deviation_hz, "+.3f"),
        figure(result.margin_hz, "+.3f"),
        span([metrics.voltage_min_pu, metrics.voltage_max_pu], ".3f"),
    ]


def load_cells(load: Load, grid: Grid) -> list[str | Cell]:
    name = load.name if load.name.replace(" ", "_") != load.idx else ""
    return [Cell(load.idx, aside=name), bus_and_id(load, grid)]


def bus_and_id(load: Load, grid: Grid) -> str:
    return str(grid.load_names[load.idx]).removeprefix("load ")


def details_words(feeder: Feeder) -> str:
    """What the feeder table's own columns say of it."""
    return "\n".join(f"{heading}: {text}" for heading, text in feeder.details if text)


def schemes_table(standings: Sequence[Standing]) -> Table:
    rows: list[Row] = [
        [standing.name, verdict_badge(standing), *tally_cells(standing.tally)]
        for standing in standings
        if standing.judged
    ]
    return Table(["Scheme", "Verdict"], TALLY_HEADINGS, rows)


def stages_table(scheme: Scheme, grid: Grid) -> Table:
    stages = stage_table(scheme, grid)
    rows = [
        [
            stage.stage,
            thresholds(stage),
            delay_words(stage.pickup_s, grid),
            delay_words(stage.breaker_s, grid),
            f"{stage.loads:,}",
            f"{stage.gross_mw:,.1f}",
            f"{stage.net_mw:,.1f}",
            f"{stage.share_percent:.1f}",
        ]
        for stage in stages.itertuples()
    ]
    sums = [f"{stages[column].sum():,.1f}" for column in ("gross_mw", "net_mw", "share_percent")]
    delays = ("Pickup\ns (cycles)", "Breaker\ns (cycles)")
    headings = ("Threshold\nHz", *delays, "Loads", "Gross\nMW", "Net\nMW", "Share\n%")
    return Table(["Stage"], headings, rows, total=["In all", "", "", "", "", *sums])


def delay_words(delay_s: float, grid: Grid) -> str:
    """Seconds, and the cycles in which many relays are set."""
    return f"{delay_s:.4g} ({round(delay_s * grid.nominal_hz, 2):,g})"


def points_table(study: Study, points: pd.DataFrame | None = None) -> Table:
    """`points` are rows of conditions.csv; by default every condition."""
    points = points_frame(study) if points is None else points
    rows = []
    for point in points.itertuples():
        dispatch_mw = point.machines_mw + point.plants_mw
        amounts = (point.demand_mw, point.der_mw, point.machines, dispatch_mw, point.slack_mw)
        rows.append([point.condition, *(f"{each:,.0f}" for each in (*amounts, point.inertia_mws, point.headroom_mw))])
    headings = ("Demand\nMW", "DER\nMW", "Machines\non", "Dispatch\nMW", "Slack\nMW", "Inertia\nMW s", "Headroom\nMW")
    return Table(["Condition"], headings, rows)
