"""Each scheme's stages, and where the leading one sheds: by area, load and feeder."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.names import file_stems
from ufls_andes.report import study_figures
from ufls_andes.report.charts import Charts
from ufls_andes.report.figures import new_axis
from ufls_andes.report.frames import armed_shares, stage_table
from ufls_andes.report.overview import Overview, Standing
from ufls_andes.report.page import Section, image, section
from ufls_andes.report.tables import (
    LOAD_HEADINGS,
    Cell,
    Row,
    Table,
    bus_and_id,
    delay_words,
    details_words,
    load_cells,
    stages_table,
    verdict_badge,
)
from ufls_andes.report.terms import supervision
from ufls_andes.report.words import figure, hertz

_MOST_LOADS = 40
_MOST_STAGE_COLUMNS = 8
_MOST_FEEDER_ROWS = 2000


def settings_section(overview: Overview, charts: Charts) -> Section:
    settings = [settings_of(standing) for standing in overview.leading if standing.scheme]
    return section("settings", "Settings", settings=settings, has_conditions=bool(overview.study.solved))


def settings_of(standing: Standing) -> dict[str, Any]:
    scheme = standing.results.schemes[standing.name]
    table = stages_table(scheme, standing.results.study.grid)
    as_given = [run for run in standing.judged if run.contingency.as_given]
    if as_given:
        trips = Counter(stage for run in as_given for stage in run.result.stages)
        table = replace(
            table,
            numbers=[*table.numbers, f"Trips in\n(of {len(as_given):,})"],
            rows=[[*row, f"{trips[str(row[0])]:,}"] for row in table.rows],
            total=[*table.total, ""],
        )
    broken = [breach.text for breach in standing.breaches]
    notes = [note for note in scheme.notes if not any(text in note for text in broken)]
    return {
        "standing": standing,
        "badge": verdict_badge(standing),
        "file": f"settings/{file_stems(standing.results.schemes)[standing.name]}.csv",
        "stages": table,
        "broken": broken,
        "notes": [*notes, *supervision(scheme)],
    }


def places_section(overview: Overview, charts: Charts) -> Section | None:
    scheme = overview.lead.scheme
    if scheme is None:
        return None
    grid = overview.study.grid
    demand_share, der_share = armed_shares(scheme, grid)
    armed_mw = demand_share * grid.gross_mw
    back_feeds = grid.der_mw > grid.gross_mw
    feeders = _feeders(scheme, overview.study)
    return section(
        "places",
        "Where load is shed",
        study=overview.study,
        lead=overview.lead,
        armed=int((armed_mw > 0).sum()),
        back_feeding=int(back_feeds.sum()),
        back_feeding_armed=int((back_feeds & (armed_mw > 0)).sum()),
        areas=_areas(grid, armed_mw, armed_mw - der_share * grid.der_mw),
        loads=_loads(scheme, grid, armed_mw),
        feeders=feeders if len(feeders.rows) <= _MOST_FEEDER_ROWS else None,
        image=image(study_figures.shedding(overview, new_axis(8.6, 3.6), overview.lead.name)),
    )


def _areas(grid: Grid, armed_mw: Array, net_mw: Array) -> Table:
    area_of = np.array([grid.buses[grid.bus_index[load.bus]].area for load in grid.loads])
    rows = []
    for area in sorted(set(area_of.tolist()), key=lambda name: (len(name), name)):
        inside = area_of == area
        amounts = [grid.gross_mw[inside].sum(), armed_mw[inside].sum(), net_mw[inside].sum()]
        rows.append([area or "none", *(f"{mw:,.1f}" for mw in amounts), f"{100 * amounts[1] / amounts[0]:.1f}"])
    return Table(["Area"], ["Demand MW", "Gross MW armed", "Net MW armed", "Share %"], rows)


def _loads(scheme: Scheme, grid: Grid, armed_mw: Array) -> Table:
    """The most armed first."""
    stages = list(stage_table(scheme, grid).stage)
    if len(stages) > _MOST_STAGE_COLUMNS:
        stages = []
    stage_mw: Counter[tuple[str, str]] = Counter()
    for relay, mw in zip(scheme.relays, scheme.gross_mw(grid), strict=True):
        stage_mw[relay.load, relay.stage] += mw

    has_der = bool(grid.der_mw.any())
    rows: list[Row] = []
    for number in np.lexsort((-grid.gross_mw, -armed_mw))[:_MOST_LOADS]:
        load = grid.loads[number]
        row = [*load_cells(load, grid), f"{load.gross_mw:,.1f}"]
        if has_der:
            row.append(f"{load.beta:.2f}")
        row += [figure(stage_mw[load.idx, stage] or None, ",.1f") for stage in stages]
        rows.append([*row, f"{armed_mw[number]:,.1f}", f"{100 * armed_mw[number] / load.gross_mw:.1f}"])
    headings = ["Demand\nMW", "β"] if has_der else ["Demand\nMW"]
    return Table(LOAD_HEADINGS, [*headings, *(f"Stage\n{stage}" for stage in stages), "In all", "Share\n%"], rows)


def _feeders(scheme: Scheme, study: Study) -> Table:
    """Stage by stage."""
    grid = study.grid
    order = {stage: place for place, stage in enumerate(stage_table(scheme, grid).stage)}
    known = {(feeder.load, feeder.name): feeder for feeder in study.feeders}
    relays = [relay for relay in scheme.relays if relay.stage in order]
    rows: list[Row] = []
    for relay in sorted(relays, key=lambda relay: (order[relay.stage], grid.load_index[relay.load])):
        load = grid.loads[grid.load_index[relay.load]]
        for name in relay.feeders:
            feeder = known.get((relay.load, name))
            rows.append(
                [
                    relay.stage,
                    Cell(name, aside=details_words(feeder) if feeder else ""),
                    Cell(bus_and_id(load, grid), aside=load.idx),
                    feeder.owner if feeder else "",
                    hertz(relay.threshold_hz),
                    delay_words(relay.pickup_s, grid),
                    f"{feeder.gross_mw:,.1f}" if feeder else "-",
                    f"{feeder.gross_mw - feeder.der_mw:,.1f}" if feeder else "-",
                ]
            )
    headings = ("Threshold\nHz", "Pickup\ns (cycles)", "Gross\nMW", "Net\nMW")
    return Table(["Stage", "Feeder", "Bus, ID", "Owner"], headings, rows)
