"""The buses, branches and shunts of a solved pandapower net, as ANDES tables.

They come from the bus-branch model that pandapower solved, so taps, switches and three-winding transformers mean
here what they meant there.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower.pypower import idx_brch as brch
from pandapower.pypower import idx_bus

from ufls_andes.model import topology
from ufls_andes.model.grid import Row
from ufls_andes.names import label

# ANDES solves to a tolerance in per unit, which pandapower's usual base of 1 MVA would make unreachable.
BASE_MVA = 100.0
# To every r and x. On the short lines of a 380 kV grid, that moves angles by 5e-6.
_ANDES_ADDS_PU = 1e-8
Idx = int | str


def name_of(row: Any, fallback: str) -> str:
    return fallback if pd.isna(row.get("name")) or not str(row["name"]).strip() else label(row["name"])


class BusBranch:
    """A node is a bus of pandapower's solver: the net's buses that closed switches join, or one that it added."""

    def __init__(self, net: Any) -> None:
        self._net, self._scale = net, BASE_MVA / net.sn_mva
        self._nodes = nodes = net._ppc["bus"].real
        self.voltage_pu = nodes[:, idx_bus.VM] * np.exp(1j * np.radians(nodes[:, idx_bus.VA]))
        self.outflow_mva = np.zeros(len(nodes), dtype=complex)
        """What leaves each node through the branches and shunts below, at pandapower's voltages."""
        self.asymmetric: dict[str, tuple[int, int]] = {}
        """Branches whose impedance differs by direction, with their ends."""
        self.tables: dict[str, list[Row]] = defaultdict(list)
        self.idx: dict[int, Idx] = {}
        """The ANDES bus of each live node."""
        self._ends: list[tuple[int, int]] = []
        self._live = nodes[:, idx_bus.BUS_TYPE] != idx_bus.NONE
        self._buses: dict[Idx, Row] = {}
        self._add_buses()
        for idx, name, branch in self._branches():
            self._add_branch(idx, name, branch)
        for node, bus in self.idx.items():
            if admittance_mva := complex(nodes[node, idx_bus.GS], nodes[node, idx_bus.BS]):
                self._add_shunt(f"shunt_at_{bus}", node, admittance_mva / BASE_MVA)
        self.island = topology.islands(len(nodes), np.array(self._ends))

    def node(self, bus: int) -> int | None:
        """None for a bus that is out of service or not supplied."""
        node = int(self._net._pd2ppc_lookups["bus"][bus])
        return node if self._live[node] and self._net.bus.at[bus, "in_service"] else None

    def place(self, bus: Idx) -> Row:
        """The ANDES columns that put a device at a bus of the tables."""
        return {"bus": bus, "Vn": self._buses[bus]["Vn"]}

    def _add_buses(self) -> None:
        net = self._net
        loaded = set(net.load.bus[net.load.in_service.astype(bool)])
        fed = {*net.gen.bus, *net.sgen.bus, *net.ext_grid.bus}
        # Loads and infeeds keep their buses, so that settings and scenarios name them. Other joined buses become one.
        for bus in sorted(map(int, net.bus.index), key=lambda bus: (bus not in loaded, bus not in fed, bus)):
            if (node := self.node(bus)) is None or (node in self.idx and bus not in loaded and bus not in fed):
                continue
            row = net.bus.loc[bus]
            area = None if pd.isna(row.get("zone")) else label(row["zone"]) or None
            self._add_bus(node, bus, name_of(row, f"bus {bus}"), area)
            if (first := self.idx.setdefault(node, bus)) != bus:
                self.tables["Jumper"].append({"idx": f"switches_to_{bus}", "bus1": first, "bus2": bus})
        self.tables["Bus"].sort(key=lambda row: row["idx"])
        areas = dict.fromkeys(row["area"] for row in self.tables["Bus"] if row["area"] is not None)
        self.tables["Area"] = [{"idx": area} for area in areas]

    def _add_bus(self, node: int, idx: Idx, name: str, area: str | None) -> None:
        volts, degrees, kv = map(float, self._nodes[node, [idx_bus.VM, idx_bus.VA, idx_bus.BASE_KV]])
        self._buses[idx] = {"idx": idx, "name": name, "Vn": kv, "v0": volts, "a0": float(np.radians(degrees))}
        # A net has only zones, so they serve as its areas too.
        self._buses[idx] |= {"area": area, "zone": area}
        self.tables["Bus"].append(self._buses[idx])

    def _branches(self) -> Iterator[tuple[str, str, Any]]:
        net, table = self._net, self._net._ppc["branch"].real
        for element, (first, _) in net._pd2ppc_lookups["branch"].items():
            rows = net.switch[net._impedance_bb_switches] if element == "switch" else net[element]
            windings = ("_hv", "_mv", "_lv") if element == "trafo3w" else ("",)
            parts = [(f"{element}_{index}{w}", row) for w in windings for index, row in rows.iterrows()]
            for number, (idx, row) in enumerate(parts, first):
                ends = table[number, [brch.F_BUS, brch.T_BUS]].astype(int)
                if table[number, brch.BR_STATUS] and self._live[ends].all():
                    yield idx, name_of(row, idx), table[number]
        for index, row in net.tcsc[net.tcsc.in_service.astype(bool)].iterrows():
            one, two = self.node(row.from_bus), self.node(row.to_bus)
            if one is not None and two is not None:
                x_pu = net.res_tcsc.x_ohm[index] * net.sn_mva / self._nodes[one, idx_bus.BASE_KV] ** 2
                branch = np.zeros(table.shape[1])
                branch[[brch.F_BUS, brch.T_BUS, brch.BR_X]] = one, two, x_pu
                yield f"tcsc_{index}", name_of(row, f"tcsc_{index}"), branch

    def _add_branch(self, idx: str, name: str, branch: Any) -> None:
        one, two = ends = int(branch[brch.F_BUS]), int(branch[brch.T_BUS])
        for node, other, side in ((one, two, "from"), (two, one, "to")):
            if node not in self.idx:
                # A star point, the inside of an extended ward, or the end behind an open switch.
                star = idx.startswith("trafo3w") and (side == "to") == idx.endswith("_hv")
                self.idx[node] = f"{idx[:-3]}_star" if star else f"{idx}_{side}"
                area = self._buses[self.idx[other]]["area"] if other in self.idx else None
                self._add_bus(node, self.idx[node], str(self.idx[node]), area)
        z = complex(branch[brch.BR_R], branch[brch.BR_X]) * self._scale
        y = complex(branch[brch.BR_G], branch[brch.BR_B]) / self._scale
        tap, phi = float(branch[brch.TAP] or 1.0), float(np.radians(branch[brch.SHIFT]))
        row = {"idx": idx, "name": name, "bus1": self.idx[one], "bus2": self.idx[two], "Sn": BASE_MVA}
        row |= {"Vn1": self._buses[self.idx[one]]["Vn"], "Vn2": self._buses[self.idx[two]]["Vn"]}
        r, x = (part - _ANDES_ADDS_PU if abs(part) > 2 * _ANDES_ADDS_PU else part for part in (z.real, z.imag))
        row |= {"r": r, "x": x, "g": y.real, "b": y.imag, "tap": tap, "phi": phi}
        self.tables["Line"].append(row | {"trans": int(idx.startswith("trafo")), "fn": float(self._net.f_hz)})
        self._ends.append(ends)
        v_one, v_two = self.voltage_pu[one] / (tap * np.exp(1j * phi)), self.voltage_pu[two]
        for node, near, far in ((one, v_one, v_two), (two, v_two, v_one)):
            self.outflow_mva[node] += BASE_MVA * near * np.conj((near - far) / z + near * y / 2)
        # ANDES puts the same shunt at both ends of a line, whatever its b2 says.
        if extra := complex(branch[brch.BR_G_ASYM], branch[brch.BR_B_ASYM]) / 2 / self._scale:
            self._add_shunt(f"shunt_of_{idx}", two, extra)
        if branch[brch.BR_R_ASYM] or branch[brch.BR_X_ASYM]:
            self.asymmetric[idx] = ends

    def _add_shunt(self, idx: str, node: int, y_pu: complex) -> None:
        row = {"idx": idx, **self.place(self.idx[node]), "Sn": BASE_MVA, "g": y_pu.real, "b": y_pu.imag}
        self.tables["Shunt"].append(row | {"fn": float(self._net.f_hz)})
        self.outflow_mva[node] += BASE_MVA * abs(self.voltage_pu[node]) ** 2 * np.conj(y_pu)
