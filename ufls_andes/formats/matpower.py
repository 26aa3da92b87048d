"""A MATPOWER case file as ANDES tables, with the idx that ANDES's own reader gives.

That reader is not used, because it silently skips code, DC lines, bus types, the units' own base, and any row whose
comment holds an apostrophe.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from ufls_andes.case.islands import CUT_OFF
from ufls_andes.case.repairs import ASSUMED_FREQUENCY, dispatchable_loads, is_dispatchable_load
from ufls_andes.case.rows import add_rows
from ufls_andes.errors import InputError
from ufls_andes.formats.text.encoding import decode, read_bytes
from ufls_andes.model.grid import Case, Finding, Row, Source
from ufls_andes.names import some

Matrix = list[list[float]]
# The tables that we read, and the columns that each must have.
_WIDTHS = {"baseMVA": 1, "bus": 13, "gen": 10, "branch": 11, "dcline": 17}
# These hold nothing that a power flow or a dynamic run depends on.
_IDLE = {"version", "areas", "gencost", "dclinecost", "gen_name"}
_LISTS = ("bus_name", "gentype", "genfuel")
# MATPOWER's codes for a unit's fuel and type, in words that the table of dynamics knows.
_FUELS = {"ng": "gas", "ess": "storage", "syncgen": "condenser"}
_UNIT_TYPES = dict.fromkeys(("WT", "WS", "W1", "W2", "W3", "W4"), "wind") | {"PV": "solar", "BA": "storage"}
_UNIT_TYPES |= {"HY": "hydro", "PS": "hydro", "GT": "gas", "SC": "condenser"}
_PQ, _PV, _REF, _ISOLATED = 1, 2, 3, 4
_TOKEN = re.compile(r"""\.\.\.[^\n]*\n|[%#][^\n]*|(?<![\w)\]}'])'(?:[^'\n]|'')*'|"[^"\n]*"|[^][(){};\n%#'".]+|.|\n""")
_ASSIGNMENT = re.compile(r"(?:mpc\.)?(\w+)\s*=\s*(.*)", re.DOTALL)
_CHANGES = re.compile(rf"\b(mpc|(mpc\.)?({'|'.join(_WIDTHS)}))\s*(\(.*\))?\s*[-+*/]?=(?!=)", re.DOTALL)
_ADVICE = "run savecase on it in MATPOWER, and give the file that it saves"


def read_matpower(path: Path) -> Source:
    matrices, lists, unread = _fields(path)
    lacking = [f"mpc.{name}" for name in ("baseMVA", "bus", "gen", "branch") if not matrices.get(name)]
    if lacking:
        raise InputError(f"{path}: we cannot read it as a MATPOWER case: it lacks {', '.join(lacking)}")
    grid = _Grid(path, matrices, lists.get("bus_name", []))
    case = Case({}, {"System": {"freq": 60.0, "mva": grid.base_mva}})
    for model, rows in grid.tables.items():
        add_rows(case, model, rows, str(path))
    unit_types = _unit_types(lists, len(matrices["gen"]))
    pumps = [idx for idx, words in unit_types.items() if "hydro" in words]
    findings = [*grid.findings, *dispatchable_loads(case, but=pumps)]
    if unread:
        findings.append(Finding("warning", "dropped-data", f"{path.name}: {some(unread)} not read."))
    return Source(path.name, case, (*findings, ASSUMED_FREQUENCY), unit_types=unit_types)


def _unit_types(lists: dict[str, list[str]], count: int) -> dict[str, str]:
    fuels, types = (
        lists[name] if len(lists.get(name, [])) == count else [""] * count for name in ("genfuel", "gentype")
    )
    return {
        str(idx): f"{_FUELS.get(fuel, fuel)} {_UNIT_TYPES.get(code, '')}"
        for idx, (fuel, code) in enumerate(zip(fuels, types, strict=True), 1)
        if fuel or code
    }


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, and its first line."""
    text = re.sub(r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", lambda block: "\n" * block[0].count("\n"), text)
    parts: list[str] = []
    line, first, depth = 1, 1, 0
    for token in _TOKEN.findall(text + "\n"):
        if token in ";\n" and depth <= 0:
            if statement := "".join(parts).strip():
                yield first, statement
            parts, depth, first = [], 0, line + (token == "\n")
        elif token[0] not in "%#":
            depth += (token in "[({") - (token in "])}")
            parts.append(" " if token.startswith("...") else token)
        line += token.endswith("\n")
    if parts:
        yield first, "".join(parts).strip()


def _fields(path: Path) -> tuple[dict[str, Matrix], dict[str, list[str]], list[str]]:
    """The tables, the lists of names, and what else the file holds."""
    matrices, lists, unread = {}, {}, []
    struct, branching = "mpc", False
    for line, statement in _statements(decode(read_bytes(path), path)):
        if head := re.match(r"function\b\s*(?:\[?\s*(\w+)\s*]?\s*=)?", statement):
            struct = head[1] or struct
            continue
        statement = re.sub(rf"\b{struct}\b(?=\s*[.=])", "mpc", statement)
        branching |= bool(re.match(r"(if|for|while|switch|return)\b", statement))
        name, value = plain.groups() if (plain := _ASSIGNMENT.fullmatch(statement)) else ("", "")
        if name in _WIDTHS and not branching:
            matrices[name] = _matrix(value, name, f"{path}, line {line}")
        elif name in _LISTS:
            lists[name] = [text.replace("''", "'").strip() for text in re.findall(r"'((?:[^'\n]|'')*)'", value)]
        elif _CHANGES.search(statement) and not re.fullmatch(r"mpc\s*=\s*struct(\(\))?", statement):
            raise InputError(
                f"{path}, line {line}: code changes the case ({' '.join(statement[:60].split())}); {_ADVICE}"
            )
        elif field := re.match(r"mpc\.(\w+)", statement):
            unread += [field[0]] * (field[1] not in _IDLE)
    return matrices, lists, list(dict.fromkeys(unread))


def _matrix(text: str, name: str, where: str) -> Matrix:
    if text.startswith("[") and "]" not in text:
        raise InputError(f"{where}: mpc.{name} has no closing ']'; is the file cut short?")
    rows: Matrix = []
    for cells in filter(None, (row.replace(",", " ").split() for row in re.split(r"[;\n]", text.strip("[]")))):
        place = f"{where}: row {len(rows) + 1} of mpc.{name}"
        try:
            # "No limit" is Inf, which would overflow.
            rows.append([math.copysign(min(abs(number), 1e30), number) for number in map(float, cells)])
        except ValueError as error:
            raise InputError(f"{place} holds more than numbers ({' '.join(cells)[:60]}); {_ADVICE}") from error
        if len(cells) < _WIDTHS[name] or len(cells) != len(rows[0]):
            raise InputError(f"{place} has {len(cells)} values, and needs {max(_WIDTHS[name], len(rows[0]))}")
        if any(map(math.isnan, rows[-1][: _WIDTHS[name]])):
            raise InputError(f"{place} holds NaN")
    return rows


class _Grid:
    def __init__(self, path: Path, matrices: dict[str, Matrix], names: list[str]) -> None:
        self.path, self.base_mva = path, matrices["baseMVA"][0][0]
        if self.base_mva <= 0:
            raise InputError(f"{path}: mpc.baseMVA must be above zero")
        self.tables: dict[str, list[Row]] = defaultdict(list)
        self.findings: list[Finding] = []
        self.buses: dict[float, Row] = {}
        self.kinds = {row[0]: row[1] for row in matrices["bus"]}
        self._read_buses(matrices["bus"], names if len(names) == len(matrices["bus"]) else [])
        self._read_units(matrices["gen"])
        self._name_isolated(matrices["bus"], matrices["gen"])
        self._read_branches(matrices["branch"])
        self._read_dc_lines(matrices.get("dcline", []))

    def _bus(self, number: float, table: str) -> Row:
        if number not in self.buses:
            raise InputError(f"{self.path}: mpc.{table} names bus {number:g}, which is not in mpc.bus")
        return self.buses[number]

    def _shunt(self, bus: Row, mw: float, mvar: float) -> None:
        if mw or mvar:
            row = {"name": f"Shunt {bus['idx']}", "bus": bus["idx"], "u": bus["u"], "Vn": bus["Vn"]}
            self.tables["Shunt"].append(row | {"Sn": self.base_mva, "g": mw / self.base_mva, "b": mvar / self.base_mva})

    def _read_buses(self, rows: Matrix, names: list[str]) -> None:
        for at, (number, kind, p_mw, q_mvar, g_mw, b_mvar, area, v0, degrees, kv, zone, vmax, vmin, *_) in enumerate(
            rows
        ):
            if number in self.buses:
                raise InputError(f"{self.path}: bus {number:g} is listed twice")
            idx = int(number)
            bus: Row = {"idx": idx, "name": names[at] if names else f"Bus {idx}", "u": int(kind != _ISOLATED)}
            bus |= {"Vn": kv or 110.0, "v0": v0, "a0": math.radians(degrees), "vmax": vmax, "vmin": vmin}
            self.buses[number] = bus | {"area": int(area), "zone": int(zone)}
            if p_mw or q_mvar:
                load = {"name": f"PQ {idx}", "bus": idx, "u": bus["u"], "Vn": bus["Vn"]}
                self.tables["PQ"].append(load | {"p0": p_mw / self.base_mva, "q0": q_mvar / self.base_mva})
            self._shunt(bus, g_mw, b_mvar)
        self.tables["Bus"] = list(self.buses.values())

    def _name_isolated(self, buses: Matrix, units: Matrix) -> None:
        demand_mw = {row[0]: row[2] for row in buses if row[1] == _ISOLATED}
        generation_mw = sum(row[1] for row in units if row[0] in demand_mw and row[7] > 0)
        if demand_mw:
            message = (
                f"Buses {some(demand_mw)} are isolated (type 4), so they are off with their "
                f"{sum(demand_mw.values()):g} MW of demand and {generation_mw:g} MW of generation, as in MATPOWER."
            )
            self.findings.append(Finding("repair", CUT_OFF if generation_mw else "isolated-bus", message))

    def _read_units(self, rows: Matrix) -> None:
        running = {row[0] for row in rows if row[7] > 0 and not is_dispatchable_load(least=row[9], most=row[8])}
        held = [number for number, kind in self.kinds.items() if number in running and kind in (_PV, _REF)]
        slack = [number for number, kind in self.kinds.items() if kind == _REF]
        if held and running.isdisjoint(slack):
            slack = held[:1]
            message = f"No unit runs at a reference bus, so bus {slack[0]:g} is the slack, as in MATPOWER."
            self.findings.append(Finding("repair", "slack-bus", message))
        for idx, (number, p, q, q_max, q_min, v0, sn_mva, status, p_max, p_min, *_) in enumerate(rows, 1):
            bus, model = self._bus(number, "gen"), "Slack" if number in slack else "PV"
            row = {"idx": idx, "name": f"{model} {bus['idx']}", "bus": bus["idx"], "busr": bus["idx"], "Vn": bus["Vn"]}
            row |= {"u": int(status > 0 and bus["u"]), "Sn": sn_mva or self.base_mva}
            row |= {"v0": bus["v0"] if self.kinds[number] == _PQ else v0}
            powers = {"p0": p, "q0": q, "qmax": q_max, "qmin": q_min, "pmax": p_max, "pmin": p_min}
            row |= {name: value / self.base_mva for name, value in powers.items()}
            self.tables[model].append(row | ({"a0": bus["a0"]} if model == "Slack" else {}))
        if fixed := [number for number, kind in self.kinds.items() if number in running and kind == _PQ]:
            message = (
                f"Buses {some(fixed)} are load buses (type 1), where MATPOWER fixes the units' reactive power. Here "
                "they hold the voltage in mpc.bus, which is the same only if the case was saved solved."
            )
            self.findings.append(Finding("warning", "setpoint", message))

    def _read_branches(self, rows: Matrix) -> None:
        for first, second, r, x, b, rate_a, rate_b, rate_c, ratio, degrees, status, *_ in rows:
            one, other = self._bus(first, "branch"), self._bus(second, "branch")
            row = {"name": f"Line {one['idx']}-{other['idx']}", "bus1": one["idx"], "bus2": other["idx"]}
            row |= {"u": int(status != 0 and one["u"] and other["u"]), "Vn1": one["Vn"], "Vn2": other["Vn"]}
            row |= {"Sn": self.base_mva, "r": r, "x": x, "b": b, "rate_a": rate_a, "rate_b": rate_b, "rate_c": rate_c}
            row |= {"trans": ratio not in (0, 1) or degrees != 0, "tap": ratio or 1.0}
            self.tables["Line"].append(row | {"phi": math.radians(degrees)})

    def _read_dc_lines(self, rows: Matrix) -> None:
        p_mw: dict[float, float] = defaultdict(float)
        for row in rows:
            ends = self._bus(row[0], "dcline"), self._bus(row[1], "dcline")
            if row[2] > 0 and all(bus["u"] for bus in ends):
                received_mw = row[3] - (row[15] + row[16] * row[3])
                for bus, mw, mvar in zip(ends, (-row[3], received_mw), row[5:7], strict=True):
                    p_mw[bus["idx"]] += mw
                    self._shunt(bus, 0.0, mvar / (bus["v0"] or 1.0) ** 2)
        for idx, mw in p_mw.items():
            self.tables["LoadDER"].append({"idx": f"infeed_{idx}", "bus": idx, "p0": mw / self.base_mva})
        if p_mw:
            message = (
                f"ANDES has no model for the DC lines (mpc.dcline) at buses {some(p_mw)}. Their scheduled active "
                "power stays constant, and their reactive power is a shunt."
            )
            self.findings.append(Finding("assumption", "fixed-infeed", message))
