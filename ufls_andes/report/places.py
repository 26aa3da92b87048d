"""Where a scheme sheds: by island, area, load and feeder."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ufls_andes.model.grid import Grid, Load
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.report import figures
from ufls_andes.report.envelope_runs import leading
from ufls_andes.report.envelope_tables import worst_conditions
from ufls_andes.report.frames import find_scheme, stage_table
from ufls_andes.report.page import Section, image, section
from ufls_andes.studies.assessment import Assessment

MOST_LOADS, MOST_STAGE_COLUMNS, MOST_CONDITIONS = 40, 10, 8


@dataclass(frozen=True)
class ArmedIsland:
    name: str
    scenarios: list[str]
    demand_mw: float
    lost_mw: float
    """The largest of any scenario."""
    gross_mw: dict[str, float]
    net_mw: dict[str, float]
    """Both by stage."""


@dataclass
class ArmedFeeders:
    """Those of one load that share a stage, a threshold and a pickup time."""

    relay: Relay
    load: Load
    names: list[str]
    gross_mw: float = 0.0
    net_mw: float = 0.0


def places_section(results: Assessment) -> Section | None:
    if not results.schemes:
        return None
    study, scheme = results.study, find_scheme(results)
    stages = list(stage_table(scheme, study.grid).stage)
    events = _events(results)
    islands = [(name, own) for name in list(events)[:MOST_CONDITIONS] for own in armed_islands(scheme, events[name])]
    return section(
        "places",
        "Where load is shed",
        study=study,
        name=scheme.name,
        stages=stages if len(stages) <= MOST_STAGE_COLUMNS else [],
        islands=islands,
        conditions=len(events),
        most_conditions=MOST_CONDITIONS,
        places=_loads_and_areas(scheme, study.grid),
        feeders=feeders_by_stage(scheme, study.grid),
        image=image(figures.shedding(results, figures.new_axis(8.6, 3.6))),
    )


def _events(results: Assessment) -> dict[str, list[Event]]:
    """By condition. Where there are many, those with the worst runs come first."""
    if not (results.envelope and (outcome := leading(results))):
        return {"": results.study.events} if results.study.scenarios else {}
    found: dict[str, list[Event]] = {name: [] for name in worst_conditions(outcome, MOST_CONDITIONS)}
    for run in results.envelope.losses:
        found.setdefault(run.condition.name, []).append(run.event)
    return found


def armed_islands(scheme: Scheme, events: Sequence[Event]) -> list[ArmedIsland]:
    """Each island that a scenario leaves to be judged. All events are on one grid."""
    by_island: dict[frozenset[str], list[Event]] = defaultdict(list)
    for event in events:
        by_island[event.buses].append(event)
    found = []
    for own in by_island.values():
        grid = own[0].grid
        mw = pd.DataFrame(
            {"gross": scheme.gross_mw(grid), "der": scheme.der_mw(grid)}, [r.stage for r in scheme.relays]
        )
        mw = mw[own[0].has_load[scheme.load_numbers(grid)]].groupby(level=0).sum()
        sizes = own[0].demand_mw, max(event.lost_mw for event in own)
        names = [event.name for event in own]
        found.append(ArmedIsland(_island_name(own[0]), names, *sizes, dict(mw.gross), dict(mw.gross - mw.der)))
    return found


def _island_name(event: Event) -> str:
    buses = event.grid.buses
    if len(event.buses) == len(buses):
        return "whole grid"
    areas = {bus.area for bus in buses if bus.idx in event.buses}
    if len(areas) == 1 and all(bus.idx in event.buses for bus in buses if bus.area in areas):
        return f"area {areas.pop()}"
    return f"{len(event.buses):,} buses, with bus {event.scenario.island_bus or event.load_buses[0]}"


def feeders_by_stage(scheme: Scheme, grid: Grid) -> list[ArmedFeeders]:
    order = {stage: place for place, stage in enumerate(stage_table(scheme, grid).stage)}
    found: dict[tuple[int, int, float, float], ArmedFeeders] = {}
    for relay, mw, der_mw in zip(scheme.relays, scheme.gross_mw(grid), scheme.der_mw(grid), strict=True):
        if relay.feeders and relay.stage in order:
            load = grid.load_index[relay.load]
            key = order[relay.stage], load, -relay.threshold_hz, relay.pickup_s
            own = found.setdefault(key, ArmedFeeders(relay, grid.loads[load], []))
            own.names += relay.feeders
            own.gross_mw, own.net_mw = own.gross_mw + mw, own.net_mw + mw - der_mw
    return [found[key] for key in sorted(found)]


def _loads_and_areas(scheme: Scheme, grid: Grid) -> dict[str, Any]:
    """The MW that a scheme arms at each load, largest first, and in each area."""
    relays = scheme.to_frame().assign(gross_mw=scheme.gross_mw(grid), der_mw=scheme.der_mw(grid))
    armed = relays.groupby("load")[["gross_mw", "der_mw"]].sum()
    loads = pd.DataFrame(
        [(x, grid.buses[grid.bus_index[x.bus]].area, x.gross_mw, x.beta) for x in grid.loads],
        index=[load.idx for load in grid.loads],
        columns=["load", "area", "demand_mw", "beta"],
    )
    armed = armed.reindex(loads.index, fill_value=0.0)
    loads = loads.assign(gross_mw=armed.gross_mw, net_mw=armed.gross_mw - armed.der_mw)
    feeding_back = loads[loads.beta > 1]
    return {
        "loads": loads.sort_values(["gross_mw", "demand_mw"], ascending=False, kind="stable").head(MOST_LOADS),
        "armed": int((loads.gross_mw > 0).sum()),
        "stage_mw": relays.groupby(["load", "stage"]).gross_mw.sum().to_dict(),
        "areas": loads.groupby("area")[["demand_mw", "gross_mw", "net_mw"]].sum().nlargest(MOST_LOADS, "demand_mw"),
        "area_count": loads.area.nunique(),
        "feeding_back": len(feeding_back),
        "feeding_back_armed": int((feeding_back.gross_mw > 0).sum()),
    }
