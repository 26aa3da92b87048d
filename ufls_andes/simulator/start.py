"""Getting a case to a steady initial state in ANDES, or to the reason why not."""

import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ufls_andes.errors import InputError
from ufls_andes.grid import Case, Finding, label
from ufls_andes.simulator.build import blank_system, in_use, new_system, quiet
from ufls_andes.simulator.changes import add_rows, by_idx
from ufls_andes.simulator.repairs import remove, some

FLAT_RUN_S = 5.0
FLAT_TIME_LIMIT_S = 600.0
DRIFT_HZ, DRIFT_PU = 0.005, 0.005
_FALLBACK_ADVICE = "Correct the data, or set fallback = true under [grid] to put simple stand-ins in their place."


def power_flow(case: Case, name: str) -> Any:
    with quiet() as said:
        try:
            system = new_system(case)
            ready = system.setup()
            solved = ready and system.PFlow.run()
        except Exception as error:  # Bad tables surface as any exception inside ANDES.
            raise InputError(f"{name}: ANDES cannot set the case up ({type(error).__name__}: {error})") from error
    if not ready:
        raise InputError(f"{name}: ANDES cannot set the case up. {' '.join(said[:2])}")
    if not solved:
        mismatch = np.nan_to_num(np.abs(system.dae.g), nan=np.inf)
        raise InputError(
            f"{name}: the power flow does not converge; the largest mismatch is in "
            f"'{system.dae.y_name[int(mismatch.argmax())]}'. Check the loads, the dispatch and the MVA bases."
        )
    return system


@dataclass(frozen=True)
class Start:
    """How a case starts. `suspects` are the devices, by model, whose equations do not hold at t = 0."""

    suspects: dict[str, list[str]]
    trouble: str = ""
    """Why the case cannot be used as it is."""


def initialise(system: Any) -> Start:
    with quiet():
        try:
            system.TDS.config.update(criteria=0, no_tqdm=1, save_every=0, tf=FLAT_RUN_S, tstep=0.05)
            system.TDS.init()
        except Exception as error:  # As above.
            model = next((m for m in system.exist.tds.values() if not m.flags.initialized), None)
            suspects = {model.class_name: list(map(label, model.idx.v))} if model else {}
            return Start(suspects, f"ANDES fails to initialise it ({type(error).__name__}: {error})")
    dae, found = system.dae, defaultdict(list)
    for address in np.flatnonzero(~(np.abs(dae.fg) < system.TDS.config.tol)):
        owners, place = (dae.x_map, address) if address < dae.n else (dae.y_map, address - dae.n)
        model, variable = owners[place]
        found[model.class_name].append(label(model.idx.v[int(np.argmax(variable.a == place))]))
    return Start({model: list(dict.fromkeys(names)) for model, names in found.items()})


def drift(system: Any) -> str:
    """Run an initialised system with no disturbance, and say how it moves, if it does."""
    dae = system.dae
    speeds = np.concatenate([m.omega.a for m in in_use(system.SynGen)])
    first_pu = dae.y[system.Bus.v.a].copy()
    moved = np.zeros(2)
    deadline = time.monotonic() + FLAT_TIME_LIMIT_S

    def watch() -> bool:
        now = [np.abs(dae.x[speeds] - 1).max() * system.config.freq, np.abs(dae.y[system.Bus.v.a] - first_pu).max()]
        moved[:] = np.maximum(moved, now)
        return bool(time.monotonic() < deadline and moved[0] < 1)

    system.TDS.check_criteria = watch
    with quiet():
        system.TDS.run(no_summary=True)
    if not (moved[0] <= DRIFT_HZ and moved[1] <= DRIFT_PU):
        return f"with no disturbance it drifts by {moved[0]:.3f} Hz and {moved[1]:.3f} pu within {FLAT_RUN_S:g} s"
    finished = float(dae.t) >= FLAT_RUN_S - 1e-6
    return "" if finished else f"with no disturbance ANDES stops at t = {float(dae.t):.2f} s"


def describe(case: Case, start: Start, trouble: str) -> Finding:
    listed = "; ".join(f"{model} {some(names)}" for model, names in start.suspects.items())
    machines = tuple(m for model, names in start.suspects.items() for m in _machines(case, model, names))
    if not trouble:
        message = f"The initial state misses the equations of {listed}, but a run with no disturbance stays flat."
        return Finding("warning", "initialisation", message, machines)
    cause = f" These devices do not initialise: {listed}. {_FALLBACK_ADVICE}" if listed else ""
    cause = cause or " The operating point may be unstable; check the controllers' limits and gains."
    return Finding("error", "initialisation", f"The case does not start steadily: {trouble}.{cause}", machines)


def _machines(case: Case, model: str, names: list[str]) -> list[str]:
    rows = by_idx(case.rows(model))
    return [label(rows[idx].get("syn") or idx) for idx in names if idx in rows]


def fall_back(case: Case, start: Start) -> Iterator[Finding]:
    """Replace the exciters and governors that do not initialise, and drop such stabilisers."""
    for model, names in start.suspects.items():
        group, rows = blank_system().models[model].group, by_idx(case.rows(model))
        if group not in ("Exciter", "TurbineGov", "PSS") or model in ("SEXS", "TGOV1"):
            continue
        machines = tuple(_machines(case, model, names))
        case.tables[model] = [row for idx, row in rows.items() if idx not in names]
        kept = [{key: rows[idx].get(key) for key in ("idx", "u", "syn")} for idx in names]
        if group == "Exciter":
            typical = {"TATB": 0.1, "TB": 10.0, "K": 100.0, "TE": 0.1, "EMIN": -4.0, "EMAX": 6.0}
            add_rows(case, "SEXS", (row | typical for row in kept))
            done = "a typical SEXS stands in for each"
        elif group == "TurbineGov":
            droops = [rows[i].get("R") or rows[i].get("Rperm") or 1 / (rows[i].get("K") or 20) for i in names]
            typical = {"T1": 0.5, "T2": 3.0, "T3": 10.0, "VMAX": 1.0, "VMIN": 0.0}
            add_rows(case, "TGOV1", (row | typical | {"R": r} for row, r in zip(kept, droops, strict=True)))
            done = "a typical TGOV1 with the same droop stands in for each"
        else:
            remove(case, model, names)
            done = "they are left out"
        yield Finding("assumption", "fallback", f"{model} {some(names)} do not initialise; {done}.", machines)
