"""Sharing each island's demand among its units, and the limits that the result must keep."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ufls_andes.case import start
from ufls_andes.case.governors import ceilings_mw, governors
from ufls_andes.case.islands import Islands
from ufls_andes.case.rows import by_idx, driven, machine_rows, static_rows
from ufls_andes.model.grid import Array, Case, Finding, Grid
from ufls_andes.names import label, some

# The slack may miss its share by this much of the whole output.
_CLOSE = 1e-5
_ROUNDS = 8
# An output may pass a limit by this share of the rating before anything is said.
_SLIP = 0.01
# Case files write "no limit" as a huge number.
NO_LIMIT_MW = 9999.0


def losses_pu(grid: Grid) -> dict[str, float]:
    """The losses of each island of a solved grid, by the bus of one of its slacks."""
    case = grid.source.case
    islands = Islands(case)
    losses = islands.total_pu(case.rows("PV")) - islands.demand_pu({})
    slacks = by_idx(case.rows("Slack"))
    slack_buses = {}
    for unit in grid.units:
        if unit.static in slacks:
            losses[islands.of_bus[unit.bus]] += unit.p_mw / case.base_mva
            slack_buses[islands.of_bus[unit.bus]] = unit.bus
    return {bus: float(losses[island]) for island, bus in slack_buses.items()}


def schedule_slacks(case: Case, losses_pu: Mapping[str, float]) -> None:
    """A file's slack may hold any output. Give each what its island needs of it."""
    islands = Islands(case)
    needed_pu = islands.demand_pu(losses_pu) - islands.total_pu(case.rows("PV"))
    slacks = [row for row in case.rows("Slack") if row["u"]]
    counts = np.bincount([islands.of(row) for row in slacks])
    for row in slacks:
        row["p0"] = float(needed_pu[islands.of(row)] / counts[islands.of(row)])


class Sharing:
    """The running machines of an island, slack included, share its imbalance in proportion to their output, within
    their limits. Plants hold their output, and give way only once every machine is at its least."""

    def __init__(self, case: Case, losses_pu: Mapping[str, float]) -> None:
        """Makes the first dispatch, with a guess at the losses."""
        units = [row for row in case.rows("PV") if row["u"]]
        self.rows = units + [row for row in case.rows("Slack") if row["u"]]
        self.is_slack = np.arange(len(self.rows)) >= len(units)
        islands = Islands(case)
        self.island = np.array([islands.of(row) for row in self.rows])
        ceilings = ceilings_mw(case)
        most_mw: dict[str, float] = defaultdict(float)
        for idx, row in machine_rows(case).items():
            most_mw[label(row["gen"])] += min(ceilings.get(idx, np.inf), row["Sn"])
        self.start_pu = np.array([row["p0"] for row in self.rows], dtype=float)
        self.is_machine = np.array([label(row["idx"]) in most_mw for row in self.rows])
        most_pu = [min(row["pmax"], most_mw[label(row["idx"])] / case.base_mva) for row in self.rows]
        # A unit that is given an output outside its limits goes no further out, and is named later.
        self.high_pu = np.maximum(most_pu, self.start_pu)
        self.low_pu = np.minimum([max(row["pmin"], 0) for row in self.rows], self.start_pu)
        self._apply(self._outputs_pu(islands.demand_pu(losses_pu)))

    def _outputs_pu(self, totals_pu: Array) -> Array:
        outputs = self.start_pu.copy()
        for island in np.unique(self.island):
            inside = self.island == island
            machines = inside & self.is_machine & (self.start_pu > 0)
            if machines.any():
                outputs[machines] = self._in_proportion(machines, totals_pu[island] - outputs[inside & ~machines].sum())
            plants = inside & ~self.is_machine & (self.start_pu > 0)
            if plants.any():
                surplus_pu = outputs[inside].sum() - totals_pu[island]
                # Rounding must not count as a surplus, or no plant would hold exactly what it was given.
                if surplus_pu > _CLOSE * abs(totals_pu[island]):
                    outputs[plants] *= max(1 - surplus_pu / outputs[plants].sum(), 0)
        return outputs

    def _in_proportion(self, machines: Array, total_pu: float) -> Array:
        """One factor on all outputs, each held within its limits. The total is straight between the factors at which
        a machine reaches one."""
        start_pu = self.start_pu[machines]
        low_pu = self.low_pu[machines]
        high_pu = self.high_pu[machines]
        factors = np.unique([low_pu / start_pu, high_pu / start_pu])
        totals_pu = np.clip(factors[:, None] * start_pu, low_pu, high_pu).sum(axis=1)
        return np.clip(np.interp(total_pu, totals_pu, factors) * start_pu, low_pu, high_pu)

    def _apply(self, outputs_pu: Array) -> None:
        for row, output_pu in zip(self.rows, outputs_pu, strict=True):
            row["p0"] = float(output_pu)

    def settle(self, system: Any, name: str) -> None:
        """Share the losses too, which only a power flow tells. `system` holds the case, solved."""
        units = [row for row, is_slack in zip(self.rows, self.is_slack, strict=True) if not is_slack]
        for _ in range(_ROUNDS if units else 0):
            now_pu = np.concatenate([[row["p0"] for row in units], system.Slack.p.v[system.Slack.u.v > 0]])
            wanted_pu = self._outputs_pu(np.bincount(self.island, now_pu))
            if np.abs(wanted_pu - now_pu)[~self.is_slack].sum() <= _CLOSE * abs(now_pu.sum()):
                return
            self._apply(wanted_pu)
            system.PV.set("p0", [row["idx"] for row in units], [row["p0"] for row in units], base="device")
            start.flow_again(system, name)


def overloaded_slack(name: str, output_mw: float, rating_mw: float) -> Finding:
    message = (
        f"The slack, {name}, would have to {'give' if output_mw > 0 else 'take in'} {abs(output_mw):,.0f} MW, beyond "
        f"its rating of {rating_mw:,.0f} MW. The generation that runs does not fit the load."
    )
    return Finding("error", "dispatch", message)


def overloaded_slacks(grid: Grid) -> Iterator[Finding]:
    """The slacks that make up for missing generation beyond their rating. That is the machine's MVA, or the unit's
    most MW where the machine's data is on a smaller base."""
    scheduled = static_rows(grid.source.case)
    rows = machine_rows(grid.case)
    base_mva = grid.case.base_mva
    sharing = defaultdict(list)
    for machine in grid.machines:
        if machine.slack:
            sharing[machine.static].append(machine)
    for static, machines in sharing.items():
        most_mw = scheduled[static]["pmax"] * base_mva
        rating_mw = max(sum(rows[machine.idx]["Sn"] for machine in machines), most_mw if most_mw < NO_LIMIT_MW else 0)
        output_mw = sum(machine.p_mw for machine in machines)
        # If the case itself schedules more, that figure is no rating.
        if abs(output_mw) > (1 + _SLIP) * rating_mw and abs(scheduled[static]["p0"]) * base_mva <= rating_mw:
            yield overloaded_slack(machines[0].idx, output_mw, rating_mw)


def outside_limits(grid: Grid) -> Iterator[Finding]:
    """The slack, and any other machine, whose output the case's own limits do not allow."""
    statics = static_rows(grid.case)
    rows = machine_rows(grid.case)
    # Such a machine stands for a neighbouring grid, which may well take in power.
    two_way = {idx for _, row in governors(grid.case) if row.get("VMIN", 0) <= -1 for idx in driven(row)}
    output_mw: dict[str, float] = defaultdict(float)
    for machine in grid.machines:
        output_mw[machine.static] += machine.p_mw
    others = []
    for machine in grid.machines:
        rating_mva = rows[machine.idx]["Sn"]
        low_mw = statics[machine.static]["pmin"] * grid.case.base_mva
        high_mw = statics[machine.static]["pmax"] * grid.case.base_mva
        if machine.slack and low_mw < -rating_mva and machine.idx not in two_way:
            low_mw = 0.0  # The file's word for no limit.
        mw = output_mw[machine.static]
        if low_mw - _SLIP * rating_mva <= mw <= high_mw + _SLIP * rating_mva or high_mw <= low_mw:
            continue
        if machine.slack:
            does = f"gives {mw:,.0f} MW" if mw >= 0 else f"takes in {-mw:,.0f} MW"
            message = f"The slack, {machine.idx}, {does}, outside its limits of {low_mw:,.0f} to {high_mw:,.0f} MW."
            yield Finding("warning", "dispatch", f"{message} The dispatch does not fit the load.")
        else:
            others.append(f"{machine.idx} ({mw:,.0f} MW, limit {np.clip(mw, low_mw, high_mw):,.0f})")
    if others:
        yield Finding("warning", "dispatch", f"These units are dispatched outside their limits: {some(others)}.")
