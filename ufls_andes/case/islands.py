"""The AC islands of a case, each with its own balance and its own slack. Changes are made in place."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ufls_andes.case.rows import bare_units, by_idx, machine_rows, remove, sheddable_rows, static_rows
from ufls_andes.errors import InputError
from ufls_andes.model import topology
from ufls_andes.model.grid import Array, Case, Finding, Level, Row
from ufls_andes.names import label, some

CUT_OFF = "cut-off"
"""The code of a finding that generation is missing, which a slack must make up."""


class Islands:
    """Island 0 is the main grid, which has the most demand. A bus that is off is an island by itself."""

    def __init__(self, case: Case) -> None:
        self.case = case
        buses = case.rows("Bus")
        place = {row["idx"]: i for i, row in enumerate(buses) if row["u"]}
        ties = [(row["bus1"], row["bus2"]) for row in case.rows("Line", "Jumper") if row["u"]]
        ties += [(row["bus"], row[phase]) for row in case.rows("Fortescue") for phase in ("busa", "busb", "busc")]
        ends = [(place[one], place[other]) for one, other in ties if one in place and other in place]
        unranked = topology.islands(len(buses), np.array(ends))
        self.count = int(unranked.max()) + 1
        demand_pu = np.zeros(self.count)
        for row in sheddable_rows(case).values():
            demand_pu[unranked[place[row["bus"]]]] += row["p0"]
        rank = np.argsort(np.argsort(-demand_pu, kind="stable"))
        self.of_bus = {label(row["idx"]): int(rank[island]) for row, island in zip(buses, unranked, strict=True)}

    def of(self, row: Row) -> int:
        return self.of_bus[label(row["bus"])]

    def buses(self, islands: Iterable[int]) -> list[str]:
        islands = set(islands)
        return [bus for bus, island in self.of_bus.items() if island in islands]

    def total_pu(self, rows: Iterable[Row]) -> Array:
        """By island, the active power of those of these devices that run."""
        totals = np.zeros(self.count)
        for row in rows:
            if row["u"]:
                totals[self.of(row)] += row["p0"]
        return totals

    def demand_pu(self, losses_pu: Mapping[str, float]) -> Array:
        """By island, what its static units must supply, with these losses at these buses."""
        losses = [{"u": 1, "bus": bus, "p0": pu} for bus, pu in losses_pu.items() if bus in self.of_bus]
        return self.total_pu([*self.case.rows("PQ"), *losses]) - self.total_pu(self.case.rows("LoadDER"))


def _machines_by_island(islands: Islands, bare_too: bool) -> dict[int, list[Row]]:
    """The static units of the running machines, the largest first."""
    case = islands.case
    statics = static_rows(case)
    rating_mva: dict[str, float] = defaultdict(float)
    for row in machine_rows(case).values():
        if row["u"] and statics[label(row["gen"])]["u"]:
            rating_mva[label(row["gen"])] += row["Sn"]
    for idx in bare_units(case) if bare_too else ():
        rating_mva[idx] = statics[idx]["p0"] * case.base_mva
    units = defaultdict(list)
    for idx in sorted(rating_mva, key=rating_mva.__getitem__, reverse=True):
        units[islands.of(statics[idx])].append(statics[idx])
    return units


def keep_live_islands(case: Case, bare_too: bool) -> Iterator[Finding]:
    """Keep the islands whose machines supply a load or a DC link, and give a slack to each that lacks one.
    With `bare_too`, a unit with no dynamic model counts as a machine, since it is about to get one."""
    islands = Islands(case)
    machines = _machines_by_island(islands, bare_too)
    exports = [row for row in case.rows("LoadDER") if row["u"] and row["p0"] < 0]
    supplied = {islands.of(row) for row in (*sheddable_rows(case).values(), *exports)}
    live = {0} | (supplied & set(machines))
    # ANDES's own DC networks can keep an island alive that has no machine.
    if not case.rows("Node"):
        yield from _leave_out(islands, set(range(islands.count)) - live)
    if len(live) > 1:
        demand_mw = islands.total_pu(sheddable_rows(case).values()) * case.base_mva
        listed = some(f"bus {islands.buses([n])[0]} ({demand_mw[n]:,.0f} MW of demand)" for n in sorted(live))
        message = f"The case is {len(live)} AC islands, each with its own frequency and slack: those of {listed}."
        yield Finding("note", "several-islands", message)
    with_slack = {islands.of(row) for row in case.rows("Slack") if row["u"]}
    for island in sorted((live & set(machines)) - with_slack):
        surplus_mw = (islands.total_pu(case.rows("PV")) - islands.demand_pu({}))[island] * case.base_mva
        unit = machines[island][0]
        _make_slack(case, unit)
        message = (
            f"The island of bus {label(unit['bus'])} has no slack, so its largest machine is made one. Before that, "
            f"its generation is {abs(surplus_mw):,.0f} MW {'over' if surplus_mw > 0 else 'under'} its demand."
        )
        yield Finding("warning", CUT_OFF, message)


def _leave_out(islands: Islands, dead: set[int]) -> Iterator[Finding]:
    if not dead:
        return
    case = islands.case
    buses = islands.buses(dead)
    gone = set(buses)
    switched_off = {label(row["idx"]) for row in case.rows("Bus") if not row["u"]}
    rows = [row for row in case.rows("PV", "Slack", "LoadDER") if label(row["bus"]) in gone]
    loads = [row for row in case.rows("PQ") if label(row["bus"]) in gone and row["u"]]
    generation_pu = sum(row["p0"] for row in rows if row["u"] and row["p0"] > 0)
    generation_pu -= sum(row["p0"] for row in loads if row["p0"] < 0)
    demand_pu = sum(row["p0"] for row in loads if row["p0"] > 0 and label(row["bus"]) not in switched_off)
    for model in ("Line", "Jumper"):
        ties = [row for row in case.rows(model) if label(row["bus1"]) in gone or label(row["bus2"]) in gone]
        remove(case, model, by_idx(ties))
    remove(case, "Bus", buses)
    message = (
        f"Left out bus {some(buses)}, with {demand_pu * case.base_mva:,.0f} MW of demand and "
        f"{generation_pu * case.base_mva:,.0f} MW of generation: not connected to the main grid."
    )
    level: Level = "warning" if demand_pu or generation_pu else "repair"
    yield Finding(level, CUT_OFF if generation_pu else "other-island", message)


def replace_stopped_slacks(case: Case) -> None:
    """Where an island's slack has been switched off, its largest running machine takes its place."""
    if all(row["u"] for row in case.rows("Slack")):
        return
    islands = Islands(case)
    machines = _machines_by_island(islands, bare_too=False)
    running = {islands.of(row) for row in case.rows("Slack") if row["u"]}
    loaded = {islands.of(row) for row in sheddable_rows(case).values()}
    for stopped in [row for row in case.rows("Slack") if not row["u"]]:
        island = islands.of(stopped)
        if island in running:
            continue
        if island in machines:
            _make_slack(case, machines[island][0])
            running.add(island)
        elif island in loaded:
            place = f" in the island of bus {label(stopped['bus'])}" if len(loaded) > 1 else ""
            raise InputError(f"no machine is left running{place}")
    _make_plain(case, [row for row in case.rows("Slack") if not row["u"]])


def _make_slack(case: Case, unit: Row) -> None:
    angle = by_idx(case.rows("Bus"))[label(unit["bus"])]["a0"]
    case.tables["PV"] = [row for row in case.rows("PV") if row is not unit]
    case.tables.setdefault("Slack", []).append(unit | {"a0": angle})


def _make_plain(case: Case, slacks: list[Row]) -> None:
    names = by_idx(slacks)
    case.tables["Slack"] = [row for row in case.rows("Slack") if label(row["idx"]) not in names]
    case.tables.setdefault("PV", []).extend({key: value for key, value in row.items() if key != "a0"} for row in slacks)


def single_slacks(case: Case) -> Iterator[Finding]:
    """Of several slacks at a bus, the largest that has a dynamic model stays one."""
    bare = set(bare_units(case))
    running = [row for row in case.rows("Slack") if row["u"]]
    running.sort(key=lambda row: (label(row["idx"]) in bare, -row["Sn"]))
    kept: dict[object, Row] = {}
    others = [row for row in running if kept.setdefault(row["bus"], row) is not row]
    if others:
        _make_plain(case, others)
        message = f"Units {some(row['idx'] for row in others)} share the slack bus; they now hold their dispatch."
        yield Finding("repair", "shared-slack", message)
