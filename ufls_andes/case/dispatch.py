"""Which units run, and at what output. Each function edits the case in place."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ufls_andes.case import changes, start
from ufls_andes.case.build import models_of
from ufls_andes.case.changes import by_idx, machine_rows
from ufls_andes.case.substitutes import least_reactive_pu
from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.model.grid import Array, Case, Finding, Grid, Row
from ufls_andes.names import label, some

_DYNAMIC = ("SynGen", "RenGen", "DG")
# The slack may miss its share by this much of the whole output.
_CLOSE = 1e-5
_ROUNDS = 8
_NO_LIMIT_PU = 1e4


@dataclass(frozen=True)
class Switch:
    """Something that can be switched off: a unit, an infeed or a shunt."""

    group: str
    row: Row


def switches(case: Case) -> dict[str, Switch]:
    """By the names that `Grid.units` gives them. A machine keeps a name that something else has too."""
    found = [Switch("SynGen", row) for row in machine_rows(case).values()]
    found += [Switch(group, row) for group in _DYNAMIC[1:] for row in case.rows(*models_of(group))]
    found += [Switch("StaticLoad", row) for row in case.rows("PQ") if row["p0"] < 0]
    found += [Switch("LoadDER", row) for row in case.rows("LoadDER") if row["pq"] is None]
    found += [Switch("StaticShunt", row) for row in case.rows(*models_of("StaticShunt"))]
    uses = Counter(label(s.row["idx"]) for s in found)
    named = {
        idx if uses[idx := label(s.row["idx"])] == 1 or s.group == "SynGen" else f"{s.group}:{idx}": s for s in found
    }
    models = defaultdict(list)
    for switch in (switch for switch in found if switch.group in _DYNAMIC):
        models[label(switch.row["gen"])].append(switch)
    # A static unit has this name until a substitute is made for it, and so keeps it afterwards.
    for idx, row in _statics(case).items():
        if len(models[idx]) < 2:
            named.setdefault(f"unit_{idx}", models[idx][0] if models[idx] else Switch("StaticGen", row))
    return named


def _statics(case: Case) -> dict[str, Row]:
    return by_idx(case.rows("PV", "Slack"))


def switch_on(case: Case, names: Iterable[str]) -> None:
    """For a case that is not yet repaired, which still has the models of its offline units."""
    known, statics = switches(case), _statics(case)
    for switch in (known[name] for name in names if name in known):
        switch.row["u"] = 1
        if switch.group in _DYNAMIC:
            statics[label(switch.row["gen"])]["u"] = 1


def commit(case: Case, off: Iterable[str], output_mw: Mapping[str, float]) -> None:
    """Switch these off, and set those to the given output."""
    known, off = switches(case), set(off)
    raise_all(unknown("unit or shunt", name, known) for name in sorted(off | set(output_mw)) if name not in known)
    raise_all(
        f"{name} is an infeed, so its output cannot be {mw:g} MW"
        for name, mw in output_mw.items()
        if mw < 0 and known[name].group == "StaticLoad"
    )
    wanted_pu = {id(known[name].row): mw / case.base_mva for name, mw in output_mw.items()}
    for name in off:
        known[name].row["u"] = 0
    for name in output_mw:
        if known[name].group not in _DYNAMIC:
            known[name].row["p0"] = wanted_pu[id(known[name].row)] * (-1 if known[name].group == "StaticLoad" else 1)
    _pass_to_statics(case, [known[name].row for name in (*off, *output_mw) if known[name].group in _DYNAMIC], wanted_pu)
    for group in _DYNAMIC:
        changes.remove(case, group, [label(known[name].row["idx"]) for name in off if known[name].group == group])
    _keep_a_slack(case)


def follow_machines(case: Case, before: Case) -> None:
    """A machine that a study's change has switched off takes its output with it."""
    ran = {idx for idx, row in machine_rows(before).items() if row["u"]}
    if stopped := [row for idx, row in machine_rows(case).items() if idx in ran and not row["u"]]:
        _pass_to_statics(case, stopped, {})
        _keep_a_slack(case)


def _pass_to_statics(case: Case, changed: list[Row], wanted_pu: Mapping[int, float]) -> None:
    """The power flow knows only the static unit, whose output several machines or plants may share."""
    statics, sharing = _statics(case), defaultdict(list)
    for row in case.rows(*models_of(*_DYNAMIC)):
        if row["u"] and "gammap" in row:
            sharing[label(row["gen"])].append(row)
    for idx in {label(row["gen"]) for row in changed} & set(statics):
        static, rows = statics[idx], sharing[idx]
        outputs_pu = [wanted_pu.get(id(row), row["gammap"] * static["p0"]) for row in rows]
        static["u"], static["p0"] = static["u"] if rows else 0, float(sum(outputs_pu))
        reactive = sum(row["gammaq"] for row in rows)
        for row, output_pu in zip(rows, outputs_pu, strict=True):
            row["gammap"] = output_pu / static["p0"] if static["p0"] else 1 / len(rows)
            row["gammaq"] = row["gammaq"] / reactive if reactive else 1 / len(rows)


def _keep_a_slack(case: Case) -> None:
    """Where the slack is off, the largest running machine takes its place."""
    if not (slacks := case.rows("Slack")) or any(row["u"] for row in slacks):
        return
    units = by_idx(row for row in case.rows("PV") if row["u"])
    machines = [row for row in machine_rows(case).values() if row["u"] and label(row["gen"]) in units]
    if not machines:
        raise InputError("no machine is left running")
    chosen = units[label(max(machines, key=lambda row: row["Sn"])["gen"])]
    case.tables["PV"] = [row for row in case.rows("PV") if row is not chosen]
    case.tables["PV"] += [{key: value for key, value in row.items() if key != "a0"} for row in slacks]
    angle = by_idx(case.rows("Bus"))[label(chosen["bus"])]["a0"]
    case.tables["Slack"] = [chosen | {"a0": angle}]


def demand_pu(case: Case) -> float:
    """What the static units must supply, before losses."""
    return float(sum(r["p0"] for r in case.rows("PQ") if r["u"]) - sum(r["p0"] for r in case.rows("LoadDER") if r["u"]))


def supply_pu(grid: Grid) -> float:
    """What the static units of a solved grid supply."""
    slack_mw = sum(machine.p_mw for machine in grid.machines if machine.slack)
    return float(sum(row["p0"] for row in grid.source.case.rows("PV") if row["u"]) + slack_mw / grid.case.base_mva)


def ceilings_mw(case: Case) -> dict[str, float]:
    """The most that its governor lets each governed machine give."""
    machines, found = machine_rows(case), {}
    for model, row in changes.governors(case):
        driven = changes.driven(row) if row["u"] else []
        for idx in driven:
            share = machines[idx]["Sn"] / sum(machines[other]["Sn"] for other in driven)
            found[idx] = share * changes.ceiling_mw(model, row, machines)
    return found


class Sharing:
    """The running machines, slack included, share an imbalance in proportion to their output, within their limits.
    Plants hold their output, and give way only once every machine is at its least."""

    def __init__(self, case: Case, total_pu: float) -> None:
        self.case, self.rows = case, [row for row in case.rows("PV", "Slack") if row["u"]]
        most_mw: dict[str, float] = defaultdict(float)
        ceilings = ceilings_mw(case)
        for idx, row in machine_rows(case).items():
            most_mw[label(row["gen"])] += min(ceilings.get(idx, np.inf), row["Sn"])
        self.start_pu = np.array([row["p0"] for row in self.rows], dtype=float)
        self.is_machine = np.array([label(row["idx"]) in most_mw for row in self.rows])
        self.is_slack = np.arange(len(self.rows)) >= sum(bool(row["u"]) for row in case.rows("PV"))
        most_pu = [min(row["pmax"], most_mw[label(row["idx"])] / case.base_mva) for row in self.rows]
        # A unit that is given an output outside its limits goes no further out, and is named later.
        self.high_pu = np.maximum(most_pu, self.start_pu)
        self.low_pu = np.minimum([max(row["pmin"], 0) for row in self.rows], self.start_pu)
        self.apply(total_pu)

    def outputs_pu(self, total_pu: float) -> Array:
        outputs, moves = self.start_pu.copy(), self.is_machine & (self.start_pu > 0)
        if moves.any():
            start_pu, low, high = self.start_pu[moves], self.low_pu[moves], self.high_pu[moves]
            factors = np.unique([low / start_pu, high / start_pu])
            totals_pu = np.clip(factors[:, None] * start_pu, low, high).sum(axis=1)
            factor = np.interp(total_pu - outputs[~moves].sum(), totals_pu, factors)
            outputs[moves] = np.clip(factor * start_pu, low, high)
        plants = ~self.is_machine & (self.start_pu > 0)
        if plants.any():
            outputs[plants] *= np.clip(1 - (outputs.sum() - total_pu) / outputs[plants].sum(), 0, 1)
        return outputs

    def apply(self, total_pu: float) -> None:
        for row, output_pu in zip(self.rows, self.outputs_pu(total_pu), strict=True):
            row["p0"] = float(output_pu)

    def settle(self, system: Any, name: str) -> None:
        """Share the losses too, which only a power flow tells. `system` holds the case, solved."""
        units = [row for row, slack in zip(self.rows, self.is_slack, strict=True) if not slack]
        for _ in range(_ROUNDS if units else 0):
            now_pu = np.array([row["p0"] for row in units])
            total_pu = float(now_pu.sum() + system.Slack.p.v @ system.Slack.u.v)
            if np.abs(self.outputs_pu(total_pu)[~self.is_slack] - now_pu).sum() <= _CLOSE * abs(total_pu):
                return
            self.apply(total_pu)
            system.PV.set("p0", [row["idx"] for row in units], [row["p0"] for row in units], base="device")
            start.flow_again(system, name)


def ease_set_points(case: Case, system: Any, name: str) -> Iterator[Finding]:
    """A set point that suits one dispatch can make a machine absorb so much in another that it cannot stay in step.
    It then holds its reactive limit instead. `system` holds the case, solved; if anything is yielded, solve anew."""
    ratings_pu: dict[str, float] = defaultdict(float)
    for row in machine_rows(case).values():
        ratings_pu[label(row["gen"])] += row["u"] * row["Sn"] / case.base_mva
    units = {idx: row for idx, row in _statics(case).items() if row["u"]}
    least_pu = {idx: least_reactive_pu(row, ratings_pu[idx]) for idx, row in units.items() if ratings_pu[idx]}

    def solved(flow: Any, key: str, idx: str) -> float:
        return float(flow.StaticGen.get(src=key, idx=units[idx]["idx"]))

    under: set[str] = set()
    flow = system
    # ANDES never frees a unit that one of its iterates has limited, so it gets only the limits that are known to bind.
    while more := {idx for idx, pu in least_pu.items() if solved(flow, "q", idx) < pu - _CLOSE} - under:
        under, limited = under | more, case.copy()
        for idx, row in _statics(limited).items():
            row["qmin"], row["qmax"] = least_pu[idx] if idx in under else -_NO_LIMIT_PU, _NO_LIMIT_PU
        for model in ("PV", "Slack"):
            limited.config[model] = limited.config.get(model, {}) | {"pv2pq": 1}
        flow = start.power_flow(limited, name)
    if not under:
        return
    for idx, row in units.items():
        row["v0"], row["q0"] = solved(flow, "v", idx), solved(flow, "q", idx)
    names = [idx for idx, row in machine_rows(case).items() if label(row["gen"]) in under]
    message = f"Machines {some(names)} hold their lower reactive limit, at a voltage above their set point."
    yield Finding("repair", "reactive-limit", message)


def outside_limits(grid: Grid) -> Iterator[Finding]:
    """The slack, and any other machine, whose output the case's own limits do not allow."""
    statics, rows = _statics(grid.case), machine_rows(grid.case)
    output_mw: dict[str, float] = defaultdict(float)
    # Such a machine stands for a neighbouring grid, which may well take in power.
    two_way = {
        idx for _, row in changes.governors(grid.case) if row.get("VMIN", 0) <= -1 for idx in changes.driven(row)
    }
    for machine in grid.machines:
        output_mw[label(rows[machine.idx]["gen"])] += machine.p_mw
    others = []
    for machine in grid.machines:
        static = statics[idx := label(rows[machine.idx]["gen"])]
        low_mw, high_mw = (static[key] * grid.case.base_mva for key in ("pmin", "pmax"))
        mw, slip_mw = output_mw[idx], 0.01 * rows[machine.idx]["Sn"]
        if machine.slack and low_mw < -rows[machine.idx]["Sn"] and machine.idx not in two_way:
            low_mw = 0.0  # The file's word for no limit.
        if low_mw - slip_mw <= mw <= high_mw + slip_mw or high_mw <= low_mw:
            continue
        if machine.slack:
            does = f"gives {mw:,.0f} MW" if mw >= 0 else f"takes in {-mw:,.0f} MW"
            message = f"The slack, {machine.idx}, {does}, outside its limits of {low_mw:,.0f} to {high_mw:,.0f} MW."
            yield Finding("warning", "dispatch", f"{message} The dispatch does not fit the load.")
        else:
            others.append(f"{machine.idx} ({mw:,.0f} MW, limit {np.clip(mw, low_mw, high_mw):,.0f})")
    if others:
        yield Finding("warning", "dispatch", f"These units are dispatched outside their limits: {some(others)}.")
