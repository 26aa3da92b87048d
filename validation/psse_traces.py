"""Compare ANDES, with our models, against traces from PSS/E itself.

    python validation/psse_traces.py FOLDER [NAME ...]

FOLDER is `test/benchmarks/psse` of PowerSimulationsDynamics.jl. The exit status is 1 if a trace is further off than
0.02 Hz or a tenth of its own peak, unless `explained` says why and a second run bears that out.
"""

import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ufls_andes.case import corrections, start, substitutes
from ufls_andes.case.build import in_use, quiet
from ufls_andes.case.rows import add_rows, machine_rows
from ufls_andes.formats.case import read_source
from ufls_andes.model.grid import Array, Case
from ufls_andes.names import label
from ufls_andes.simulation.newton import speed_up

LIMIT_HZ, LIMIT_SHARE = 0.02, 0.1
EVENT_S, TIME_LIMIT_S = 1.0, 120.0
# A voltage jumps at the event, and the two programs sample the jump differently.
JUMP_S = 0.03


@dataclass(frozen=True)
class Trace:
    table: str
    dyr: str
    columns: dict[int, str]
    """By column, counted from 1: the speed or angle of the machine at bus/ID, or the voltage of a bus."""
    raw: str = "ThreeBusMulti.raw"
    event: str = "line 101 102"
    load: str = "z"
    explained: str = ""
    damping: float = 0.0
    event_s: float = EVENT_S
    der: dict[str, float] | None = None
    """A DERA1 for unit 102/1, which the dyr file lacks."""
    esst1a: dict[str, float] | None = None
    """The exciter that PSS/E ran in place of the dyr file's EXST1."""
    step_s: float = 0.02
    records: str = ""
    """The dyr records that PSS/E ran, where the folder lacks them."""


def _angle(table: str, dyr: str, more: dict[int, str] | None = None) -> Trace:
    return Trace(table, dyr, {2: "angle 102/1"} | (more or {}))


def _tvc(folder: str, columns: dict[int, str]) -> Trace:
    return Trace(f"{folder}/results_PSSe.csv", "TVC_System.dyr", columns, "TVC_System_32.raw", "line 1 4")


def _plant(table: str, dyr: str, column: int) -> Trace:
    names = f"RENA/TEST_RENA_{table}.csv", f"ThreeBus_REN_A_{dyr}.dyr"
    return Trace(*names, {column: "voltage 103"}, "ThreeBusRenewable.raw", "line 101 103", step_s=0.01)


def _der(flag: int) -> Trace:
    der = {"Fflag": flag, "VtripFlag": 1, "Kqv": 5, "Ddn": 20, "Pmax": 1.1, "dPmax": 0.5, "dPmin": -0.5, "Vrfrac": 0.7}
    return Trace(f"DERA/dera_freqflag{flag}.csv", "ThreeBus_DERA.dyr", {2: "voltage 102"}, event_s=2.0, der=der)


_ESST1A = {"TR": 0.01, "VIMAX": 5, "VIMIN": -5, "TC": 200**0.5, "TB": 20, "TC1": 200**0.5, "TB1": 20, "KA": 200}
_ESST1A |= {"TA": 0.1, "VAMAX": 6.3, "VAMIN": 2.1, "VRMAX": 6, "VRMIN": 0, "KC": 0.5, "KF": 0.01, "TF": 0.01}
_ESST1A |= {"KLR": 0.01, "ILR": 2.8}
_PSS2A = """
1 'GENROU' 1 7 999 0.4 999 4 0 2.2 2.2 0.3 0.3 0.3 0.2 0 0 /
1 'SEXS' 1 1 1 120 0.4 -10 10 /
1 'PSS2A' 1 1 0 3 0 5 1 1.5 1.5 0 1.5 0 1.5 0.1875 1 0.5 0.1 2 0.59451 0.0447 0.59451 0.0447 0.1 -0.1 /
2 'GENCLS' 1 0 0 /
"""
_UNITS = {5: "101/1", 10: "102/EG", 15: "102/ND", 20: "102/RG", 30: "102/SG", 35: "102/SH", 45: "102/WG"}
TRACES = [
    Trace(
        "MultiGen/gen_trip_results.csv",
        "FourBus_multigen.dyr",
        {column: f"speed {unit}" for column, unit in _UNITS.items()},
        "FourBusMulti.raw",
        "unit 102/SW",
        explained="PSS/E divides the turbine's power by the speed, but not the electrical power",
    ),
    Trace(
        "GAST/GAST_SPD.csv",
        "dyn_data.dyr",
        {column: f"speed {bus}/1" for column, bus in enumerate((1, 2, 3, 6, 8), 2)},
        "14bus.raw",
        "line 2 4",
    ),
    _angle("GAST/GAST_TEST.csv", "ThreeBus_GAST.dyr"),
    _angle("TGOV1/TEST_TGOV1.csv", "ThreeBus_TGOV1.dyr"),
    Trace("HYGOV/HYGOV_RESULTS.csv", "ThreeBus_HYGOV.dyr", {4: "speed 102/1", 2: "voltage 102"}),
    _tvc("EXST1", {6: "speed 2/1", 3: "voltage 2"}),
    replace(_tvc("ESST1A", {4: "speed 2/1", 2: "voltage 2", 5: "field 2/1"}), esst1a=_ESST1A),
    Trace(
        "GAST/GAST_ESAC1A_TEST.csv",
        "dyn_data.dyr",
        {column: f"voltage {bus}" for column, bus in enumerate((1, 2, 3, 6, 8), 2)},
        "14bus.raw",
        "line 2 4",
    ),
    _tvc("EXAC1", {6: "speed 2/1", 3: "voltage 2"}),
    _angle("AC1A/TEST_ESAC1A.csv", "ThreeBus_ESAC1A.dyr", {3: "voltage 102"}),
    _angle("AC1A/TEST_ESAC1A_SAT.csv", "ThreeBus_ESAC1A_SAT.dyr", {3: "voltage 102"}),
    _angle("GENSAL/TEST_GENSAL.csv", "ThreeBus_GENSAL.dyr"),
    _angle("GENROE/TEST_GENROE.csv", "ThreeBus_GENROE.dyr"),
    _angle("GENROE/TEST_GENROE_HIGH_SAT.csv", "ThreeBus_GENROE_HIGH_SAT.dyr"),
    Trace("IEEEST/IEEEST_SEXS_RESULTS_NOFILT.csv", "ThreeBus_IEEEST.dyr", {3: "voltage 102", 2: "field 102/1"}),
    Trace(
        "IEEEST/IEEEST_SEXS_RESULTS_FILT.csv", "ThreeBus_IEEEST_with_filter.dyr", {3: "voltage 102", 2: "field 102/1"}
    ),
    Trace(
        "PSS2A/results_PSSe.csv",
        "",
        {4: "speed 1/1", 3: "voltage 1"},
        "OMIB.raw",
        "reference 1.04691",
        step_s=0.01,
        records=_PSS2A,
    ),
    Trace("LOAD/constantpower.csv", "ThreeBus_GENROU.dyr", {2: "voltage 102", 4: "voltage 103"}, load="p"),
    Trace("LOAD/constantcurrent.csv", "ThreeBus_GENROU.dyr", {2: "voltage 102", 4: "voltage 103"}, load="i"),
    _plant("DEFAULT_FLAGS", "DEFAULT_FLAG", 4),
    _plant("FREQ_FLAG", "FREQ_FLAG", 4),
    _plant("NOFREQ_REF_FLAG", "NOFREQFLAG_with_REF_FLAG", 3),
    _plant("NOFREQ_REF_FLAG_Q_FLAG", "NOFREQFLAG_with_REF_FLAG_Q_FLAG", 3),
    _der(0),
    _der(1),
]


def _unit(case: Case, name: str) -> Any:
    """The idx of the static unit at bus/ID."""
    return next(r["idx"] for r in case.rows("PV", "Slack") if f"{label(r['bus'])}/{label(r['subidx'])}" == name)


def _case(folder: Path, trace: Trace) -> Case:
    with tempfile.TemporaryDirectory() as scratch:
        written = Path(scratch, "records.dyr")
        written.write_text(trace.records, encoding="utf-8")
        source = read_source(folder / trace.raw, written if trace.records else folder / trace.dyr)
    if errors := [finding.message for finding in source.findings if finding.level == "error"]:
        raise SystemExit(f"{trace.table}: {errors[0]}")
    case = source.case
    list(corrections.correct_models(case))
    list(substitutes.damp_loads(case, trace.damping))
    for row in machine_rows(case).values():
        row["M"] = row["M"] or 1e8  # In PSS/E, H = 0 is an infinite bus.
    case.config["PQ"] = {
        f"{power}2{power if part == 'p' else part}": float(part == trace.load) for power in "pq" for part in "piz"
    }
    if trace.esst1a:
        add_rows(case, "ESST1A_PSSE", [{"syn": case.tables.pop("EXST1_PSSE")[0]["syn"], **trace.esst1a}])
    if trace.der:
        add_rows(case, "DERA1", [{"bus": 102, "gen": _unit(case, "102/1"), **trace.der}])
    kind, *names = trace.event.split()
    if kind == "line":
        line = next(row for row in case.rows("Line") if {label(row["bus1"]), label(row["bus2"])} == set(names))
        add_rows(case, "Toggle", [{"model": "Line", "dev": line["idx"], "t": trace.event_s}])
    elif kind == "reference":
        exciter = {"model": "SEXS", "dev": case.rows("SEXS")[0]["idx"], "src": "vref0", "attr": "v"}
        add_rows(case, "Alter", [exciter | {"method": "=", "amount": float(names[0]), "t": trace.event_s}])
    else:
        plant = next(r for rows in case.tables.values() for r in rows if r.get("gen") == _unit(case, names[0]))
        add_rows(case, "Toggle", [{"model": "RenGen", "dev": plant["idx"], "t": trace.event_s}])
    return case


def _signal(system: Any, case: Case, kind: str, name: str) -> Array:
    if kind == "voltage":
        return system.dae.ts.y[:, system.Bus.v.a[list(map(label, system.Bus.idx.v)).index(name)]]
    model = next(model for model in in_use(system.SynGen) if _unit(case, name) in model.gen.v)
    place = model.gen.v.index(_unit(case, name))
    if kind == "field":
        return system.dae.ts.y[:, model.vf.a[place]]
    return (system.dae.ts.x[:, model.omega.a[place]] - 1) * case.nominal_hz


def compare(root: Path, trace: Trace) -> dict[str, tuple[float, float]]:
    """The largest error and PSS/E's largest change, for each quantity: frequency in Hz, or a voltage in pu."""
    table = np.genfromtxt(root / trace.table, delimiter=",")
    table = table[np.isfinite(table[:, 0]) & (table[:, 0] >= 0)]
    table = table[np.unique(table[:, 0], return_index=True)[1]]
    times_s, case = table[:, 0], _case((root / trace.table).parent, trace)
    system = start.power_flow(case, trace.table)
    deadline = time.monotonic() + TIME_LIMIT_S
    with quiet():
        system.TDS.config.update(tf=times_s[-1], tstep=trace.step_s, no_tqdm=1, criteria=1)
        system.TDS.init()
        system.TDS.check_criteria = lambda: time.monotonic() < deadline
        speed_up(system)
        system.TDS.run(no_summary=True)
    if system.dae.t < times_s[-1] - trace.step_s:
        raise SystemExit(f"{trace.table}: ANDES stopped at {float(system.dae.t):.2f} s")
    found: dict[str, tuple[float, float]] = {}
    for column, (kind, name) in ((column, text.split()) for column, text in trace.columns.items()):
        theirs, ours = table[:, column - 1], np.interp(times_s, system.dae.ts.t, _signal(system, case, kind, name))
        if kind in ("speed", "angle"):
            theirs = (theirs - theirs[0]) * case.nominal_hz if kind == "speed" else np.gradient(theirs, times_s) / 360
            kind = "frequency"
        error = np.abs(ours - theirs)[np.abs(times_s - trace.event_s) > JUMP_S].max()
        before = found.get(kind, (0.0, 0.0))
        found[kind] = max(before[0], error), max(before[1], np.abs(theirs - theirs[0]).max())
    return found


def report(title: str, found: dict[str, tuple[float, float]]) -> bool:
    """Frequency decides where the trace has it."""
    close = {
        kind: error <= LIMIT_SHARE * peak and (kind != "frequency" or error <= LIMIT_HZ)
        for kind, (error, peak) in found.items()
    }
    met = close.get("frequency", all(close.values()))
    cells = (f"{k} {e:.4f} of {p:.4f} {'Hz' if k == 'frequency' else 'pu'}" for k, (e, p) in found.items())
    print(f"{'ok  ' if met else 'OFF '} {title:42} {'; '.join(cells)}", flush=True)
    return met


def main(folder: str, *names: str) -> int:
    failed = compared = 0
    for trace in (trace for trace in TRACES if not names or any(name in trace.table for name in names)):
        if not Path(folder, trace.table).is_file():
            print(f"skip {trace.table}: the folder lacks it")
            continue
        met = report(trace.table, compare(Path(folder), trace))
        compared += 1
        if not met and trace.explained:
            print(f"     {trace.explained}. That acts as load_damping = 1:")
            met = report("  with load_damping = 1", compare(Path(folder), replace(trace, damping=1.0)))
        failed += not met
    return int(failed > 0 or not compared)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 1 else __doc__)
