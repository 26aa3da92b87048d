"""A PSS/E raw file as ANDES tables, with the idx that ANDES's own reader gives.

That reader is not used, because it silently leaves out load IDs, the MVA base of lines, line shunts, the second
winding's tap, switches, DC links and distributed generation, and holds a remote bus's voltage at the unit's own.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from ufls_andes.case.islands import CUT_OFF
from ufls_andes.case.repairs import ASSUMED_FREQUENCY
from ufls_andes.case.rows import add_rows
from ufls_andes.errors import InputError
from ufls_andes.formats.psse.dc_links import scheduled_links
from ufls_andes.formats.psse.sections import Line, Raw, read_sections
from ufls_andes.model import topology
from ufls_andes.model.grid import Array, Case, Finding, Row, Source
from ufls_andes.model.identity import Identity, Kind
from ufls_andes.names import label, some

# PSS/E's own default threshold for a branch of no impedance.
_TIE_PU = 1e-4
# Cases raise that threshold, to as much as this.
_SHORT_PU = 5e-4
# The voltages in a file are rounded, so even a solved case leaves mismatches, some large at very short lines.
_SOLVED_MVA, _SOLVED_SHARE = 5.0, 0.9
_DEVICES = {
    "dc": "two-terminal DC links",
    "vsc": "VSC links",
    "mtdc": "multi-terminal DC links",
    "facts": "FACTS devices",
    "induction": "induction machines",
}


def read_raw(path: Path) -> Source:
    raw = read_sections(path)
    superseded = raw.superseded()
    reader = _RawReader(raw, superseded)
    if superseded:
        what, how = some(dict.fromkeys(superseded.values())), "As in PSS/E, the last record of each is used."
        # Some other programs give several devices one ID. The file's voltages tell.
        if (every := _RawReader(raw, ())).miss_mva < 0.1 * reader.miss_mva:
            reader, how = every, "PSS/E would use the last of each, but only all together fit the file's voltages."
            how += " All are used."
        reader.findings.append(Finding("warning", "duplicate", f"{path.name} repeats the records of {what}. {how}"))
    if not raw.nominal_hz:
        reader.findings.append(ASSUMED_FREQUENCY)
    case = Case({}, {"System": {"freq": reader.nominal_hz, "mva": raw.base_mva}})
    for model, rows in reader.tables.items():
        if rows:
            add_rows(case, model, rows, str(path))
    return Source(
        path.name,
        case,
        tuple(reader.findings),
        psse_ids=reader.load_ids,
        psse_groups=reader.load_groups,
        baseload=reader.baseload,
        identities=reader.identities,
        unit_types=reader.unit_types,
    )


class _RawReader:
    def __init__(self, raw: Raw, superseded: Collection[Line]) -> None:
        self.raw, self.base_mva, self.nominal_hz = raw, raw.base_mva, raw.nominal_hz or 60.0
        self.superseded = superseded
        self.tables: dict[str, list[Row]] = defaultdict(list)
        self.findings: list[Finding] = []
        self.load_ids: dict[str, str] = {}
        self.baseload: dict[str, int] = {}
        self.load_groups: dict[str, tuple[int, int, int]] = {}
        self.identities: dict[Kind, dict[str, Identity]] = {"shunt": {}, "branch": {}}
        self.unit_types: dict[str, str] = {}
        self.bus_owners: dict[int, int] = {}
        self.buses: dict[int, Row] = {}
        self.kinds: dict[int, int] = {}
        self.at_load_buses: dict[int, list[Row]] = defaultdict(list)
        self._read_buses()
        self._read_loads()
        self._read_shunts()
        held = self._read_units()
        self._read_branches()
        for lines in raw.transformers():
            self._read_transformer(lines)
        for line in raw["switch"]:
            # From version 36, the name of a rating set stands in place of twelve ratings.
            on = self._status(line, 5 if raw.version >= 36 and len(line.fields) < 16 else 16)
            ends = self._bus(line, 0), self._bus(line, 1)
            self._branch(*ends, on, 1j * line.number(3, _TIE_PU))
            self._identify("branch", ends, line.text(2, "1"))
        areas = {line.integer(0): line.text(4) for line in raw["area"]}
        self.tables["Area"] = [{"idx": idx, "name": name} for idx, name in areas.items()]
        self.tables["Bus"] = list(self.buses.values())
        self._settle_load_bus_units()
        self.miss_mva = self._keep_solution(held)
        for section, what in (("correction", "Impedance correction tables"), ("gne", "GNE devices")):
            if raw[section]:
                self.findings.append(Finding("warning", "dropped-data", f"{what} of the raw file were left out."))

    def _bus(self, line: Line, column: int) -> Row:
        number = abs(line.integer(column, None))  # A minus sign marks the metered end.
        if number not in self.buses:
            raise InputError(f"{line.where}: bus {number} is not in the bus data")
        return self.buses[number]

    def _status(self, line: Line, column: int | None) -> int:
        """A superseded record stays, switched off, so that the devices after it keep their idx."""
        return 0 if line in self.superseded else 1 if column is None else line.integer(column, 1)

    def _identify(self, kind: Kind, buses: Sequence[Row], psse_id: str) -> None:
        """The device that was added last."""
        model = "Line" if kind == "branch" else "Shunt"
        idx = self.tables[model][-1]["idx"] = f"{model}_{len(self.tables[model])}"
        numbers = tuple(label(bus["idx"]) for bus in buses)
        self.identities[kind][idx] = Identity(kind, numbers, psse_id, tuple(bus["name"] for bus in buses))

    def _read_buses(self) -> None:
        old = self.raw.version == 30
        area, zone, volts, angle = (6, 7, 8, 9) if old else (4, 5, 7, 8)
        for number, line in {line.integer(0, None): line for line in self.raw["bus"]}.items():
            self.kinds[number] = abs(line.integer(3, 1))
            self.bus_owners[number] = line.integer(10 if old else 6, 1)
            self.buses[number] = {
                "idx": number,
                "u": int(self.kinds[number] != 4),
                "name": line.text(1, str(number)),
                "Vn": line.number(2) or 1.0,
                "v0": line.number(volts) or 1.0,
                "a0": math.radians(line.number(angle)),
                "area": line.integer(area, 1),
                "zone": line.integer(zone, 1),
            }
            if old:
                self._shunt(self.buses[number], 1, complex(line.number(4), line.number(5)) / self.base_mva, "1")

    def _read_loads(self) -> None:
        for number, line in enumerate(self.raw["load"], 1):
            bus, idx, on = self._bus(line, 0), f"PQ_{number}", self._status(line, 2)
            power, current, admittance = (complex(line.number(k), line.number(k + 1)) for k in (5, 7, 9))
            demand = (power + current * bus["v0"] + admittance.conjugate() * bus["v0"] ** 2) / self.base_mva
            self.load_ids[idx] = line.text(1, "1")
            owner = line.integer(11, self.bus_owners[bus["idx"]])
            self.load_groups[idx] = owner, line.integer(4, bus["zone"]), line.integer(3, bus["area"])
            row = {"idx": idx, "name": f"{bus['name']} {self.load_ids[idx]}", "bus": bus["idx"], "Vn": bus["Vn"]}
            row |= {"u": on, "p0": demand.real, "q0": demand.imag}
            self.tables["PQ"].append(row)
            if self.raw.version >= 34 and on and line.integer(16) and (line.number(14) or line.number(15)):
                row["q0"] -= line.number(15) / self.base_mva
                der = {"idx": f"DER_{idx}", "bus": bus["idx"], "pq": idx, "p0": line.number(14) / self.base_mva}
                self.tables["LoadDER"].append(der)

    def _shunt(self, bus: Row, on: int, admittance_pu: complex, psse_id: str = "") -> None:
        """One with no ID is part of another device in PSS/E."""
        if admittance_pu:
            row = {"bus": bus["idx"], "u": on, "Vn": bus["Vn"], "Sn": self.base_mva, "fn": self.nominal_hz}
            self.tables["Shunt"].append(row | {"g": admittance_pu.real, "b": admittance_pu.imag})
            self._identify("shunt", [bus], psse_id)

    def _read_shunts(self) -> None:
        for line in self.raw["shunt"]:
            admittance_pu = complex(line.number(3), line.number(4)) / self.base_mva
            self._shunt(self._bus(line, 0), self._status(line, 2), admittance_pu, line.text(1, "1"))
        status, initial = {30: (None, 7), 31: (None, 7), 35: (4, 11), 36: (4, 11)}.get(self.raw.version, (3, 9))
        for line in self.raw["switched"]:
            psse_id = line.text(1, "1") if self.raw.version >= 35 else "1"
            admittance_pu = 1j * line.number(initial) / self.base_mva
            self._shunt(self._bus(line, 0), self._status(line, status), admittance_pu, psse_id)

    def _read_units(self) -> dict[int, float]:
        """Returns the voltage that each bus with a running unit is scheduled to hold, where it holds its own."""
        shift, stepped, divided = int(self.raw.version >= 35), [], []
        held: dict[int, float] = {}
        for number, line in enumerate(self.raw["generator"], 1):
            bus = self._bus(line, 0)
            kind = self.kinds[bus["idx"]]
            row = {"idx": number, "bus": bus["idx"], "subidx": line.text(1, "1"), "Vn": bus["Vn"], "v0": bus["v0"]}
            row |= {"name": f"{bus['name']} {row['subidx']}", "Sn": line.number(8 + shift) or self.base_mva}
            row |= {"u": int(self._status(line, 14 + shift) != 0 and kind in (2, 3))}
            row |= {"ra": line.number(9 + shift), "xs": line.number(10 + shift, 1.0)}
            powers = {"p0": (2, 0), "q0": (3, 0), "qmax": (4, 9999), "qmin": (5, -9999)}
            powers |= {"pmax": (16 + shift, 9999), "pmin": (17 + shift, -9999)}
            row |= {name: line.number(*place) / self.base_mva for name, place in powers.items()}
            self.tables["Slack" if kind == 3 else "PV"].append(row | ({"a0": bus["a0"]} if kind == 3 else {}))
            if shift and line.integer(19):
                self.baseload[label(number)] = line.integer(19)
            if line.integer(26 + 2 * shift):  # The control mode of a renewable unit.
                self.unit_types[label(number)] = "inverter"
            if kind == 1 and self._status(line, 14 + shift):
                self.at_load_buses[bus["idx"]].append(self.tables["PV"][-1])
            if row["u"]:
                local = line.integer(7) in (0, bus["idx"])
                first_pu = held.setdefault(bus["idx"], line.number(6, 1.0) if local else math.nan)
                divided += [bus["idx"]] if local and abs(line.number(6, 1.0) - first_pu) > 1e-6 else []
                stepped += [number] if line.number(12 + shift) else []
        if stepped:
            message = f"The step-up transformers within the generator records of units {some(stepped)} were left out."
            self.findings.append(Finding("warning", "dropped-data", message))
        if divided:
            message = (
                f"The units at each of buses {some(dict.fromkeys(divided))} have different voltage set points. They "
                "hold the file's solved voltage, or else the first unit's set point."
            )
            self.findings.append(Finding("repair", "setpoint", message))
        return held

    def _branch(self, one: Row, other: Row, on: int, impedance_pu: complex, **more: float) -> None:
        row = {"bus1": one["idx"], "bus2": other["idx"], "Vn1": one["Vn"], "Vn2": other["Vn"], "u": int(on != 0)}
        row |= {"r": impedance_pu.real, "x": impedance_pu.imag or _TIE_PU, "Sn": self.base_mva}
        self.tables["Line"].append(row | {"fn": self.nominal_hz, "b": 0.0, "tap": 1.0, "phi": 0.0} | more)

    def _read_branches(self) -> None:
        rating, shunts = (7, 19) if self.raw.version >= 34 else (6, 9)
        for line in self.raw["branch"]:
            ends, on = (self._bus(line, 0), self._bus(line, 1)), self._status(line, shunts + 4)
            impedance_pu = complex(line.number(3), line.number(4, None))
            # Version 36 puts a bypass flag before the metered end and the length. Not every writer does.
            if self.raw.version >= 36 and line.text(24) == "1" and line.text(25) in ("1", "2") and "." in line.text(26):
                impedance_pu = 0j
            self._branch(*ends, on, impedance_pu, b=line.number(5), rate_a=line.number(rating))
            self._identify("branch", ends, line.text(2, "1"))
            # As devices of their own, because ANDES applies a line's first shunt at both ends.
            for bus, k in zip(ends, (shunts, shunts + 2), strict=True):
                self._shunt(bus, on, complex(line.number(k), line.number(k + 1)))

    def _read_transformer(self, lines: list[Line]) -> None:
        head, pairs, *windings = lines
        ends, status = [self._bus(head, k) for k in range(len(windings))], self._status(head, 11)
        taps = [_tap(head.integer(4, 1), line, bus) for line, bus in zip(windings, ends, strict=True)]
        shifts = [math.radians(line.number(2)) for line in windings]
        self._shunt(ends[0], int(status not in (0, 4)), self._magnetising(lines, ends[0]))
        if len(windings) == 2:
            # ANDES has one tap, so the impedance moves across the second.
            impedance_pu = self._impedance(head, pairs, 0) * taps[1] ** 2
            self._branch(ends[0], ends[1], status, impedance_pu, trans=1, tap=taps[0] / taps[1], phi=shifts[0])
            self._identify("branch", ends, head.text(3, "1"))
            return
        between = [self._impedance(head, pairs, k) for k in (0, 3, 6)]
        star: Row = ends[0] | {"idx": max(self.buses) + 1, "name": "_".join(str(bus["idx"]) for bus in ends), "Vn": 1.0}
        star |= {"u": int(status != 0), "v0": pairs.number(9) or 1.0, "a0": math.radians(pairs.number(10))}
        self.buses[star["idx"]] = star
        for k, (bus, open_code) in enumerate(zip(ends, (4, 2, 3), strict=True)):
            impedance_pu = sum(between) / 2 - between[(k + 1) % 3]
            on = int(status not in (0, open_code))
            self._branch(bus, star, on, impedance_pu if abs(impedance_pu) > 1e-9 else 0j, tap=taps[k], phi=shifts[k])
            self.tables["Line"][-1]["trans"] = 1
            self._identify("branch", ends[k:] + ends[:k], head.text(3, "1"))

    def _impedance(self, head: Line, pairs: Line, column: int) -> complex:
        code, r, x = head.integer(5, 1), pairs.number(column), pairs.number(column + 1, None)
        own_mva = (pairs.number(column + 2) or self.base_mva) if code > 1 else self.base_mva
        if code == 3:  # The load loss in watts, and the impedance's magnitude.
            r /= 1e6 * own_mva
            x = math.sqrt(max(x**2 - r**2, 0))
        return complex(r, x) * self.base_mva / own_mva

    def _magnetising(self, lines: list[Line], bus: Row) -> complex:
        g, b = lines[0].number(7), lines[0].number(8)
        if lines[0].integer(6, 1) != 2:
            return complex(g, b)
        # The no-load loss in watts, and the exciting current on the winding's own base.
        g /= 1e6 * self.base_mva
        size = b * (lines[1].number(2) or self.base_mva) / self.base_mva
        return complex(g, -math.sqrt(max(size**2 - g**2, 0))) * (bus["Vn"] / (lines[2].number(1) or bus["Vn"])) ** 2

    def _device_buses(self) -> dict[str, list[int]]:
        """The terminals of the devices that ANDES has no model for."""
        found: dict[str, list[Row]] = {name: [] for name in _DEVICES}
        for name in ("dc", "vsc"):
            found[name] = [self._bus(line, 0) for k, line in enumerate(self.raw[name]) if k % 3]
        lines = self.raw["mtdc"]
        while lines:
            counts = [max(lines[0].integer(k), 0) for k in (1, 2, 3)]
            found["mtdc"] += [self._bus(line, 0) for line in lines[1 : 1 + counts[0]]]
            lines = lines[1 + sum(counts) :]
        found["facts"] = [self._bus(line, k) for line in self.raw["facts"] for k in (1, 2) if line.integer(k)]
        found["induction"] = [self._bus(line, 0) for line in self.raw["induction"] if line.text(0).isdigit()]
        return {_DEVICES[name]: [bus["idx"] for bus in buses] for name, buses in found.items() if buses}

    def _settle_load_bus_units(self) -> None:
        """PSS/E ignores the units at a bus of type 1, but other programs run them. The file's voltages tell which."""
        lack_pu = self._lack_pu(self.at_load_buses) if self.at_load_buses else {}
        ignored = []
        for bus, rows in self.at_load_buses.items():
            output_pu = sum(row["p0"] for row in rows)
            running = abs(lack_pu[bus].real - output_pu) < abs(output_pu) / 2
            for row in rows:
                row["u"] = int(running)
            ignored += [] if running else [bus]
        if ignored:
            lost_mw = sum(row["p0"] for bus in ignored for row in self.at_load_buses[bus]) * self.base_mva
            message = f"Buses {some(ignored)} are load buses (type 1), so their units do not run, as in PSS/E"
            self.findings.append(Finding("warning", CUT_OFF, f"{message}: {lost_mw:,.0f} MW are left out."))

    def _keep_solution(self, held: dict[int, float]) -> float:
        """Start from the operating point in the file, if it holds one. ANDES's power flow has no remote voltage
        control and no reactive limits, and would find another. Returns by how much the file misses, in all."""
        devices = self._device_buses()
        terminals = list(dict.fromkeys(bus for buses in devices.values() for bus in buses))
        missing_pu = self._lack_pu(terminals)
        others_mva = np.array([pu * self.base_mva for bus, pu in missing_pu.items() if bus not in terminals])
        misses = int((abs(others_mva) >= _SOLVED_MVA).sum())
        solved = misses <= (1 - _SOLVED_SHARE) * len(others_mva)
        demand_mw = sum(row["u"] * row["p0"] for row in self.tables["PQ"]) * self.base_mva
        if not solved or abs(others_mva.real.sum()) > max(0.01 * demand_mw, _SOLVED_MVA):
            message = (
                f"The voltages in the raw file miss its power flow at {misses} of {len(others_mva)} buses. It is "
                "solved anew, with fixed taps and shunts, and with no reactive limits or remote voltage control."
            )
            self.findings.append(Finding("warning", "unsolved", message))
        if moved := [bus for bus, pu in held.items() if solved and not abs(pu - self.buses[bus]["v0"]) < 1e-3]:
            message = f"The units at buses {some(moved)} control a remote bus or sit at a reactive limit; "
            self.findings.append(Finding("repair", "setpoint", f"{message}they hold the file's solved voltage."))
        if not solved:
            for row in self.tables["PV"] + self.tables["Slack"]:
                if math.isfinite(held.get(row["bus"], math.nan)):
                    row["v0"] = held[row["bus"]]
        if devices and solved:
            self._hold_solved(devices, {bus: missing_pu[bus] for bus in terminals})
        elif devices:
            self._hold_scheduled(devices)
        return float(abs(others_mva).sum())

    def _hold_solved(self, devices: Collection[str], infeeds_pu: dict[int, complex]) -> None:
        self._add_infeeds(infeeds_pu)
        message = (
            f"ANDES has no model for the {' and '.join(devices)} at buses {some(infeeds_pu)}. Their solved active "
            "power stays constant, and their reactive power is a shunt."
        )
        self.findings.append(Finding("assumption", "fixed-infeed", message))

    def _hold_scheduled(self, devices: dict[str, list[int]]) -> None:
        """The voltages of a file that is not solved tell nothing, so only what has a set point can be kept."""
        infeeds_pu: dict[int, complex] = defaultdict(complex)
        carried_mw = 0.0
        for ends in scheduled_links(self.raw):
            if all(self.buses[end.bus]["u"] for end in ends):
                carried_mw += max(end.infeed_mva.real for end in ends)
                for end in ends:
                    infeeds_pu[end.bus] += end.infeed_mva / self.base_mva
        if infeeds_pu:
            self._add_infeeds(infeeds_pu)
            message = (
                f"The DC links at buses {some(infeeds_pu)} deliver their set points, {carried_mw:,.0f} MW in all. "
                "That power stays constant, and their reactive power is a shunt."
            )
            self.findings.append(Finding("assumption", "fixed-infeed", message))
        for section in ("mtdc", "facts", "induction"):
            if _DEVICES[section] in devices:
                message = f"The {_DEVICES[section]} at buses {some(devices[_DEVICES[section]])} were left out"
                self.findings.append(Finding("warning", CUT_OFF, f"{message}: only a solved file tells their power."))

    def _add_infeeds(self, infeeds_pu: dict[int, complex]) -> None:
        for number, power_pu in infeeds_pu.items():
            bus = self.buses[number]
            self.tables["LoadDER"].append({"idx": f"infeed_{number}", "bus": number, "p0": power_pu.real})
            self._shunt(bus, 1, 1j * power_pu.imag / bus["v0"] ** 2)

    def _lack_pu(self, sources: Collection[int]) -> dict[int, complex]:
        """The power that each bus lacks. The voltages in a file cannot show what flows through a tie, so buses that
        ties join lack their sum: at the first of `sources` among them, or else at the first bus."""
        place = {number: i for i, number in enumerate(self.buses)}
        ties = [
            (place[row["bus1"]], place[row["bus2"]])
            for row in self.tables["Line"]
            if row["u"] and math.hypot(row["r"], row["x"]) <= _SHORT_PU
            if self.buses[row["bus1"]]["u"] and self.buses[row["bus2"]]["u"]
        ]
        group = dict(zip(self.buses, topology.islands(len(place), np.array(ties)), strict=True))
        first = {group[number]: number for number in reversed([*sources, *self.buses])}
        lack_pu, own = dict.fromkeys(self.buses, 0j), set(sources)
        for number, power_pu in zip(self.buses, self._mismatch_pu(), strict=True):
            lack_pu[number if number in own else first[group[number]]] += power_pu
        return lack_pu

    def _mismatch_pu(self) -> Array:
        """The power that each bus lacks at the voltages in the file."""
        place = {number: i for i, number in enumerate(self.buses)}
        volts = np.array([bus["u"] * bus["v0"] * np.exp(1j * bus["a0"]) for bus in self.buses.values()])
        lack = np.zeros(len(volts), dtype=complex)
        for model, sign in (("PQ", 1), ("PV", -1), ("Slack", -1), ("LoadDER", -1)):
            for row in self.tables[model]:
                lack[place[row["bus"]]] += sign * row.get("u", 1) * complex(row["p0"], row.get("q0", 0))
        for row in self.tables["Shunt"]:
            lack[place[row["bus"]]] += row["u"] * complex(row["g"], -row["b"]) * abs(volts[place[row["bus"]]]) ** 2
        for row in self.tables["Line"]:
            one, other = place[row["bus1"]], place[row["bus2"]]
            ends = volts[one] / (row["tap"] * np.exp(1j * row["phi"])), volts[other]
            for bus, near, far in ((one, *ends), (other, *ends[::-1])) if row["u"] and all(ends) else ():
                lack[bus] += near * np.conj((near - far) / complex(row["r"], row["x"]) + 0.5j * row["b"] * near)
        return lack * (volts != 0)


def _tap(code: int, winding: Line, bus: Row) -> float:
    """In per unit of the bus's voltage. The code says if the file has that, kV, or per unit of the winding's."""
    if not (given := winding.number(0)):
        return 1.0
    return given * {2: 1 / bus["Vn"], 3: (winding.number(1) or bus["Vn"]) / bus["Vn"]}.get(code, 1.0)
