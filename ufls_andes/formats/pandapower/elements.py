"""What draws and feeds power in a solved pandapower net, as ANDES tables."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ufls_andes.case.islands import CUT_OFF
from ufls_andes.case.repairs import is_dispatchable_load
from ufls_andes.case.rows import add_rows
from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.formats.pandapower.network import BASE_MVA, BusBranch, Idx, name_of
from ufls_andes.formats.tables import dynamics
from ufls_andes.formats.tables.dynamics import CONSTANT, Stated, StaticUnit
from ufls_andes.model.grid import Case, Finding, Level, Row
from ufls_andes.names import some
from ufls_andes.options.pandapower import PandapowerOptions

_LOADS = ("load", "motor", "asymmetric_load")
_UNITS = ("ext_grid", "gen", "sgen")
_CONVERTED = ("bus", "line", "trafo", "trafo3w", "impedance", "shunt", "tcsc", "controller", *_LOADS, *_UNITS)
_BUS_COLUMNS = ("bus", "from_bus", "to_bus")
_BALANCE_MVA = 1e-3
# ANDES's own default for a limit.
_NO_LIMIT_PU = 999.0


@dataclass(frozen=True)
class _Element:
    table: str
    index: int
    row: Any
    node: int
    power_mva: complex

    @property
    def idx(self) -> str:
        return f"{self.table}_{self.index}"

    @property
    def name(self) -> str:
        return name_of(self.row, f"{self.table} {self.index}")

    def number(self, column: str) -> float | None:
        value = pd.to_numeric(self.row.get(column), errors="coerce")
        return float(value) if pd.notna(value) and 0 < value < np.inf else None

    def limit(self, column: str, unstated: float) -> float:
        value = pd.to_numeric(self.row.get(column), errors="coerce")
        return float(value) if pd.notna(value) and np.isfinite(value) else unstated


def _running(table: Any) -> Any:
    return table[table.in_service.astype(bool)]


class Conversion:
    """`case` and `findings` are the result."""

    def __init__(self, net: Any, options: PandapowerOptions, name: str) -> None:
        self._net, self._options, self._name = net, options, name
        self._network = network = BusBranch(net)
        self._tables = network.tables
        self._unsupplied_mw: dict[str, float] = {}
        self.findings: list[Finding] = []
        known = [f"{table}_{index}" for table in _UNITS for index in net[table].index]
        self._stated = {} if options.dynamics is None else dynamics.read_dynamics(options.dynamics, known)
        loads = list(self._elements(*_LOADS))
        generators = []
        for element in self._elements(*_UNITS):
            if self._is_load(element):
                loads.append(replace(element, power_mva=-element.power_mva))
            else:
                generators.append(element)
        if not loads:
            raise InputError(f"{name}: it has no load that is in service and supplied, so none to shed")

        units = {generator.idx: self._unit(generator) for generator in generators}
        machines = [g for g in generators if units[g.idx].kind != CONSTANT]
        plants = self._add_loads(loads, [g for g in generators if units[g.idx].kind == CONSTANT])
        self._add_plants(plants)
        self._add_static(machines, loads)
        self._hold_the_rest(loads, generators)
        self._name_what_is_left_out()

        # Else ANDES turns a load into an impedance where the voltage is unusual, and the power flows differ.
        self.case = Case({}, {"System": {"freq": float(net.f_hz), "mva": BASE_MVA}, "PQ": {"pq2z": 0}})
        for model, rows in self._tables.items():
            if rows:
                add_rows(self.case, model, rows, name)
        self.findings += dynamics.add_machines(self.case, [units[g.idx] for g in machines], options.dynamics)

    def _say(self, level: Level, code: str, message: str) -> None:
        self.findings.append(Finding(level, code, message))

    def _elements(self, *tables: str) -> Iterator[_Element]:
        for table in tables:
            results = self._net[f"res_{table}"]
            for index, row in _running(self._net[table]).iterrows():
                if (node := self._network.node(row.bus)) is None:
                    self._unsupplied_mw[f"{table}_{index}"] = float(row.get("p_mw", 0.0) * row.get("scaling", 1.0))
                else:
                    power_mva = complex(results.at[index, "p_mw"], results.at[index, "q_mvar"])
                    yield _Element(table, int(index), row, node, power_mva)

    def _is_load(self, element: _Element) -> bool:
        """As a net from MATPOWER holds its dispatchable loads."""
        if element.table == "ext_grid" or element.idx in self._stated or dynamics.type_of(element.row.get("type")):
            return False
        least_mw = element.limit("min_p_mw", 0.0)
        return element.power_mva.real < 0 and is_dispatchable_load(least_mw, element.limit("max_p_mw", np.inf))

    def _unit(self, element: _Element) -> StaticUnit:
        stated, kind = self._stated.get(element.idx, Stated()), dynamics.type_of(element.row.get("type"))
        if stated.is_machine:
            kind = None if kind == CONSTANT else kind
        elif element.table == "sgen" or (element.table == "ext_grid" and self._options.ext_grid == "import"):
            kind = CONSTANT
        if element.table == "ext_grid" and kind is None:
            kind = "external"
        power, ratings = element.power_mva, (element.number("sn_mva"), element.number("max_p_mw"))
        return StaticUnit(element.idx, power.real, power.imag, kind, *ratings, stated)

    def _marked_plants(self) -> set[int]:
        table = self._net.sgen
        words = table.reindex(columns=["name", "type"]).astype(str)
        found, problems = set(), []
        for mark in self._options.plants:
            chosen = {i for i in table.index if str(mark) in (str(i), f"sgen_{i}")}
            chosen |= set(table.index[(words == mark).any(axis=1)]) if isinstance(mark, str) else set()
            known = dict.fromkeys([*words["type"], *words["name"], *map(str, table.index)])
            problems += [] if chosen else [unknown("sgen", mark, (k for k in known if k not in ("None", "nan")))]
            found |= chosen
        raise_all(f"pandapower.plants: {text}" for text in problems)
        return found

    def _add_loads(self, loads: list[_Element], constant: list[_Element]) -> list[_Element]:
        """Add the loads and the DER behind them. Returns the generators that stand behind none."""
        at_node: dict[int, list[_Element]] = defaultdict(list)
        for load in (load for load in loads if load.power_mva.real > 0):
            at_node[load.node].append(load)
        marked, above_mw = self._marked_plants(), self._options.plants_above_mw or np.inf
        der_mva: dict[str, complex] = defaultdict(complex)
        plants = []
        for unit in constant:
            near = at_node.get(unit.node, [])
            if unit.table != "sgen" or unit.index in marked or not near or not 0 <= unit.power_mva.real <= above_mw:
                plants.append(unit)
                continue
            near = [load for load in near if load.row.bus == unit.row.bus] or near
            for load in near:
                der_mva[load.idx] += unit.power_mva * load.power_mva.real / sum(n.power_mva.real for n in near)
        for load in loads:
            idx: Idx = load.index if load.table == "load" else load.idx
            bus = int(load.row.bus) if load.table == "load" else self._network.idx[load.node]
            # LoadDER has no reactive power. In the load's, it still goes when the breaker opens.
            der = der_mva.get(load.idx, 0j)
            power = {"p0": load.power_mva.real / BASE_MVA, "q0": (load.power_mva - der).imag / BASE_MVA}
            self._tables["PQ"].append({"idx": idx, "name": load.name, **self._network.place(bus), **power})
            if der.real:
                self._tables["LoadDER"].append({"idx": f"DER_{idx}", "bus": bus, "pq": idx, "p0": der.real / BASE_MVA})
        if behind := [load for load in loads if der_mva.get(load.idx, 0j).real]:
            total_mw = sum(der_mva.values()).real
            message = f"Static generators ({total_mw:,.1f} MW) are DER behind {len(behind)} of the loads"
            message += ", and trip with them."
            if feeding := [load.idx for load in behind if der_mva[load.idx].real > load.power_mva.real]:
                message += f" These back-feed: {some(feeding)}. List plants of their own under [pandapower] plants."
            self._say("assumption", "sgen-der", message)
        return plants

    def _add_constant(self, idx: str, name: str, node: int, power_mva: complex) -> None:
        place = self._network.place(self._network.idx[node])
        if abs(power_mva.real) > 1e-9:
            row = {"idx": idx, "name": name, "bus": place["bus"], "p0": power_mva.real / BASE_MVA}
            self._tables["LoadDER"].append(row)
        if abs(power_mva.imag) > 1e-9:
            self._tables["PQ"].append({"idx": idx, "name": name, **place, "p0": 0.0, "q0": -power_mva.imag / BASE_MVA})

    def _add_plants(self, plants: list[_Element]) -> None:
        for plant in plants:
            self._add_constant(plant.idx, plant.name, plant.node, plant.power_mva)
        for plant in (plant for plant in plants if plant.table == "ext_grid"):
            mw, bus = plant.power_mva.real, self._network.idx[plant.node]
            how = f"; a scenario loses it with lose_mw = {{ {bus} = {mw:.2f} }}" if mw > 0 else ""
            message = f"{plant.idx} is a constant {'import' if mw > 0 else 'export'} of {abs(mw):,.2f} MW{how}."
            self._say("assumption", "external-grid", message)
        if others := [plant for plant in plants if plant.table != "ext_grid" and plant.power_mva]:
            message = (
                f"Plants of their own ({sum(p.power_mva.real for p in others):,.1f} MW) hold their output through "
                f"every event, with no inertia or voltage control: {some(p.idx for p in others)}."
            )
            self._say("assumption", "constant-plant", message)

    def _add_static(self, machines: list[_Element], loads: list[_Element]) -> None:
        """One machine of each island is its slack. The others hold what pandapower found."""
        island = self._network.island
        demand_mw = np.bincount(island[[load.node for load in loads]], [max(x.power_mva.real, 0) for x in loads])
        ranked = sorted(machines, key=lambda m: (m.table == "ext_grid" or bool(m.row.get("slack")), m.power_mva.real))
        slacks = {island[machine.node]: machine for machine in ranked}
        if demand_mw.argmax() not in slacks:
            raise InputError(
                f"{self._name}: it has no synchronous machine, so it has no frequency. Let an external grid be one "
                '(ext_grid = "machine"), or give a unit a type in the dynamics table'
            )
        for machine in machines:
            power_pu = machine.power_mva / BASE_MVA
            row: Row = {"idx": machine.idx, "name": machine.name}
            row |= self._network.place(self._network.idx[machine.node])
            row |= {"p0": power_pu.real, "q0": power_pu.imag, "pmin": -_NO_LIMIT_PU}
            row["v0"] = float(abs(self._network.voltage_pu[machine.node]))
            row["qmax"] = machine.limit("max_q_mvar", _NO_LIMIT_PU * BASE_MVA) / BASE_MVA
            row["qmin"] = machine.limit("min_q_mvar", -_NO_LIMIT_PU * BASE_MVA) / BASE_MVA
            if machine.limit("max_p_mw", np.inf) <= 0:
                row["pmax"] = 0.0
            if machine is slacks[island[machine.node]]:
                angle = next(bus["a0"] for bus in self._tables["Bus"] if bus["idx"] == row["bus"])
                self._tables["Slack"].append(row | {"a0": angle})
            else:
                self._tables["PV"].append(row)

    def _hold_the_rest(self, loads: list[_Element], generators: list[_Element]) -> None:
        """An element that has no model here keeps the power that pandapower found for it."""
        net, network = self._net, self._network
        rest_mva = network.outflow_mva.copy()
        for sign, elements in ((1, loads), (-1, generators)):
            for element in elements:
                rest_mva[element.node] += sign * element.power_mva
        names = list(network.asymmetric)
        excused: set[int | None] = {node for ends in network.asymmetric.values() for node in ends}
        for table, rows in net.items():
            if table not in _CONVERTED and isinstance(rows, pd.DataFrame) and "in_service" in rows:
                names += [f"{table}_{index}" for index in _running(rows).index]
                buses = _running(rows).reindex(columns=_BUS_COLUMNS).stack()
                excused |= {network.node(int(bus)) for bus in buses if bus in net.bus.index}
        excused |= {node for node, idx in network.idx.items() if str(idx).startswith("xward")}
        # pandapower solves with the mean voltage dependence of a bus's loads, but reports each load's own.
        varying = [load for load in loads if any(load.row[c] for c in load.row.index if c.startswith("const_"))]
        excused |= {load.node for load in varying}
        for node, bus in network.idx.items():
            if node in excused:
                self._add_constant(f"held_at_{bus}", f"held at bus {bus}", node, complex(rest_mva[node]))
            elif not abs(rest_mva[node]) < _BALANCE_MVA:
                message = f"pandapower's power flow cannot be reproduced: {abs(rest_mva[node]):.4g} MVA at bus {bus}"
                self._say("error", "conversion", f"{message} belongs to no element that is known here.")
        for table in dict.fromkeys(name.rpartition("_")[0] for name in names):
            listed = ", ".join(name for name in names if name.rpartition("_")[0] == table)
            message = f"There is no model here for {listed}. Each holds its power-flow exchange and is never shed."
            self._say("warning", "not-converted", message)
        if varying:
            message = f"The voltage dependence of {some(load.idx for load in varying)} sets only the operating point"
            self._say("note", "load-model", f"{message}; after that, load_p and load_q of the study apply.")

    def _name_what_is_left_out(self) -> None:
        if self._unsupplied_mw:
            generation_mw = sum(mw for idx, mw in self._unsupplied_mw.items() if idx.startswith(_UNITS))
            demand_mw = sum(self._unsupplied_mw.values()) - generation_mw
            message = (
                f"Left out {some(self._unsupplied_mw)}, with {demand_mw:,.1f} MW of demand and {generation_mw:,.1f} MW "
                "of generation: in service, but at buses that pandapower finds unsupplied."
            )
            self._say("warning", CUT_OFF if generation_mw else "unsupplied", message)
        if len(controllers := _running(self._net.controller)):
            names = some(f"controller_{index}" for index in controllers.index)
            self._say("warning", "not-converted", f"{names}: not run. Taps and set points are as the tables stand.")
        if len(compensators := _running(self._net.tcsc)):
            names = ", ".join(f"tcsc_{index}" for index in compensators.index)
            self._say("warning", "not-converted", f"{names}: a fixed reactance, that of the power flow, replaces it.")
