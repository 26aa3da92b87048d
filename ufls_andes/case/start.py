"""Getting a case to a steady initial state in ANDES, or to the reason why not."""

import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from andes.core import BaseVar, NumParam
from andes.core.service import VarService

from ufls_andes.case.build import in_use, new_system, quiet, variable_at
from ufls_andes.case.rows import machines_of
from ufls_andes.case.substitutes import can_fall_back
from ufls_andes.errors import InputError
from ufls_andes.model.grid import Case, Finding
from ufls_andes.names import label, some
from ufls_andes.plugin.devices import plain_name

FLAT_RUN_S = 5.0
FLAT_TIME_LIMIT_S = 600.0
DRIFT_HZ, DRIFT_PU = 0.005, 0.005
_CONTROLS = ("TurbineGov", "Exciter", "RenExciter")
_FALLBACK_ADVICE = ", or let simple substitutes take their place (fallback = true under [grid], or --fallback)"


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
        raise _diverged(system, name)
    return system


def flow_again(system: Any, name: str) -> None:
    """After a change to the units of a System that has not been initialised. It goes on from the last solution."""
    flow = system.PFlow
    with quiet():
        system.PV.s_update()
        flow.converged = False
        if flow.nr_solve():
            flow.x_sol = system.dae.x.copy()
            flow.y_sol = system.dae.y.copy()
        # So close to a solution, ANDES takes the step of a switched shunt for divergence.
        elif not flow.run():
            raise _diverged(system, name)


def _diverged(system: Any, name: str) -> InputError:
    mismatch = np.nan_to_num(np.abs(system.dae.g), nan=np.inf)
    model, variable, row = variable_at(system, system.dae.n + int(mismatch.argmax()))
    return InputError(
        f"{name}: the power flow does not converge; the largest mismatch is in "
        f"'{variable} {model.class_name} {model.idx.v[row]}'. Check the loads, the dispatch and the MVA bases."
    )


@dataclass(frozen=True)
class Start:
    """How a case starts. `suspects` are the devices, by model, whose equations do not hold at t = 0."""

    suspects: dict[str, list[str]]
    trouble: str = ""
    """Why the case cannot be used as it is."""
    widened: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    """The devices, by model and by "upper" or "lower", that start beyond a limit, which ANDES moved out to there."""


def initialise(system: Any) -> Start:
    with quiet():
        try:
            system.TDS.config.update(criteria=0, no_tqdm=1, save_every=0, tf=FLAT_RUN_S, tstep=0.1, linesearch=0)
            for model in _controls(system):
                model.config.adjust_lower = 1
            system.TDS.init()
        except Exception as error:  # As above.
            model = next((m for m in system.exist.tds.values() if not m.flags.initialized), None)
            suspects = {model.class_name: list(map(label, model.idx.v))} if model else {}
            return Start(suspects, f"ANDES fails to initialise it ({type(error).__name__}: {error})")
    missed = defaultdict(list)
    for address in np.flatnonzero(~(np.abs(system.dae.fg) < system.TDS.config.tol)):
        model, _, row = variable_at(system, int(address))
        missed[model.class_name].append(label(model.idx.v[row]))
    widened: dict[tuple[str, str], list[str]] = defaultdict(list)
    for model, side in ((model, side) for model in _controls(system) for side in ("upper", "lower")):
        for limiter in model.discrete.values():
            limit, moved = getattr(limiter, side, None), getattr(limiter, f"mask_{side}", None)
            # A limit that follows a variable reads zero at first, and is worked out anew in each step.
            if moved is None or isinstance(limit, VarService | BaseVar):
                continue
            if isinstance(limit, NumParam):
                moved = moved & ~np.isclose(limit.v, limit.vin * limit.pu_coeff)
            widened[model.class_name, side] += [label(model.idx.v[i]) for i in np.flatnonzero(moved)]
    for model in _controls(system):
        for name, (side, given) in getattr(model, "widened", {}).items():
            moved = ~np.isclose(getattr(model, name).v, getattr(model, given).v, atol=1e-4) & (model.ue.v > 0)
            if moved.any():
                widened[model.class_name, side] += [label(model.idx.v[i]) for i in np.flatnonzero(moved)]
    return Start({model: list(dict.fromkeys(names)) for model, names in missed.items()}, "", dict(widened))


def _controls(system: Any) -> list[Any]:
    return [model for group in _CONTROLS for model in in_use(system.groups[group])]


def ease_limits(case: Case, system: Any) -> Iterator[Finding]:
    """ANDES does not move GAST's load limit out to a start beyond it. If anything is yielded, start anew."""
    if (model := system.GAST).n:
        needed = model.tm0.v / model.AT.pu_coeff
        beyond = np.flatnonzero(needed > model.AT.vin)
        for i in beyond:
            case.tables["GAST"][i]["AT"] = float(needed[i] + 1e-6)
        if len(beyond):
            yield _moved(case, "GAST", "upper", [label(model.idx.v[i]) for i in beyond])


def keep_limits(case: Case, start: Start) -> Iterator[Finding]:
    """Make later runs widen the same limits, and say so."""
    for (model, side), names in start.widened.items():
        if side == "lower":
            case.config.setdefault(model, {})["adjust_lower"] = 1
        if names:
            yield _moved(case, model, side, names)


def _moved(case: Case, model: str, side: str, names: list[str]) -> Finding:
    beyond, further = ("above an upper", "up") if side == "upper" else ("below a lower", "down")
    message = (
        f"In {plain_name(model)} {some(dict.fromkeys(names))}, a signal starts {beyond} limit. The limit is moved "
        f"to the initial value, so the signal can go no further {further}."
    )
    return Finding("repair", "limit", message, machines_of(case, model, names))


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
        return bool(time.monotonic() < deadline and moved[0] <= DRIFT_HZ and moved[1] <= DRIFT_PU)

    system.TDS.check_criteria = watch
    with quiet():
        try:
            system.TDS.run(no_summary=True)
        except Exception as error:  # As above.
            return f"with no disturbance ANDES fails ({type(error).__name__}: {error})"
    if not (moved[0] <= DRIFT_HZ and moved[1] <= DRIFT_PU):
        return f"with no disturbance it drifts by {moved[0]:.3f} Hz and {moved[1]:.3f} pu within {float(dae.t):.1f} s"
    finished = float(dae.t) >= FLAT_RUN_S - 1e-6
    return "" if finished else f"with no disturbance ANDES stops at t = {float(dae.t):.2f} s"


def with_movers(system: Any, start: Start) -> Start:
    """After a run that drifted, also suspect the controllers that moved most. A limit can hide a residual."""
    moved = np.nan_to_num(np.abs(system.dae.x - system.TDS._x_t0), nan=np.inf)
    controls = [model for model in (*_controls(system), *in_use(system.PSS)) if model.states]
    most = {m: np.max([moved[state.a] for state in m.states.values()], axis=0) for m in controls}
    threshold = max(max((float(own.max()) for own in most.values()), default=0) / 2, DRIFT_PU)
    movers = {m.class_name: [label(m.idx.v[i]) for i in np.flatnonzero(own >= threshold)] for m, own in most.items()}
    return replace(start, suspects=start.suspects | {model: names for model, names in movers.items() if names})


def describe(case: Case, start: Start, trouble: str, fallback: bool) -> Finding:
    listed = "; ".join(f"{model} {some(names)}" for model, names in start.suspects.items())
    machines = tuple(m for model, names in start.suspects.items() for m in machines_of(case, model, names))
    if not trouble:
        message = f"The initial state misses the equations of {listed}, but a run with no disturbance stays flat."
        return Finding("warning", "initialisation", message, machines)
    advice = _FALLBACK_ADVICE if not fallback and any(map(can_fall_back, start.suspects)) else ""
    cause = f"These devices do not initialise: {listed}. Correct their data{advice}." if listed else ""
    cause = cause or "The operating point may be unstable; check the machines' data and the controllers' gains."
    return Finding("error", "initialisation", f"The case does not start steadily: {trouble}. {cause}", machines)
