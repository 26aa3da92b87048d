"""A power flow in which each unit keeps its reactive limits, and gives up its voltage set point where it must."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ufls_andes.case import start
from ufls_andes.case.rows import machine_rows, static_rows
from ufls_andes.case.substitutes import least_reactive_pu
from ufls_andes.errors import InputError
from ufls_andes.model.grid import Array, Case, Finding
from ufls_andes.names import label, some

_CLOSE_PU = 1e-5
_ROUNDS = 30
# A unit that goes back and forth between its set point and its limit stays at the limit after this many returns.
_RETURNS = 2
_FREE, _AT_LOWER, _AT_UPPER = 0, -1, 1


def solved_pu(system: Any, variable: str) -> Array:
    """`q` or `v` of the static units, in the order of `static_rows`."""
    return np.concatenate([getattr(model, variable).v for model in (system.PV, system.Slack)])


def _limits_pu(case: Case) -> tuple[Array, Array]:
    """A machine's lower limit is where its limiter starts: any lower, and it could not stay in step."""
    ratings_pu: dict[str, float] = defaultdict(float)
    for row in machine_rows(case).values():
        ratings_pu[label(row["gen"])] += row["Sn"] / case.base_mva
    lower_pu, upper_pu = [], []
    for idx, row in static_rows(case).items():
        is_machine = idx in ratings_pu
        unstated = row["qmax"] < row["qmin"] or (is_machine and row["qmax"] == row["qmin"] == 0)
        upper_pu.append(np.inf if unstated else row["qmax"])
        if is_machine:
            lower_pu.append(min(least_reactive_pu(row, ratings_pu[idx]), upper_pu[-1]))
        else:
            lower_pu.append(-np.inf if unstated else row["qmin"])
    return np.array(lower_pu), np.array(upper_pu)


def keep_limits(case: Case, system: Any, name: str, settle: Callable[[], None]) -> Iterator[Finding]:
    """`system` holds the case, solved, and is solved again. The case gets the set points that reproduce the result.
    `settle` is called after each power flow, to share the new losses."""
    units = list(static_rows(case).values())
    running = np.array([bool(row["u"]) for row in units])
    set_point_pu = np.array([row["v0"] for row in units])
    lower_pu, upper_pu = _limits_pu(case)
    state = np.full(len(units), _FREE)
    returns = np.zeros(len(units))
    for _ in range(_ROUNDS):
        reactive_pu = solved_pu(system, "q")
        free = running & (state == _FREE)
        wanted = state.copy()
        wanted[free & (reactive_pu > upper_pu + _CLOSE_PU)] = _AT_UPPER
        wanted[free & (reactive_pu < lower_pu - _CLOSE_PU)] = _AT_LOWER
        # At its upper limit and yet above its set point, a unit needs less than that limit; and the other way round.
        relieved = (state * (solved_pu(system, "v") - set_point_pu) > _CLOSE_PU) & (returns < _RETURNS)
        wanted[relieved] = _FREE
        returns += relieved
        if np.array_equal(wanted, state):
            break
        state = wanted
        _hold(system, state, np.where(state == _AT_UPPER, upper_pu, lower_pu))
        try:
            start.flow_again(system, name)
            settle()
        except InputError as error:
            raise InputError(f"{name}: {_no_solution(case, state)}") from error
    else:
        raise InputError(f"{name}: {_no_solution(case, state)}")

    moved_buses = {row["bus"] for row, held in zip(units, state, strict=True) if held != _FREE}
    for row, volts_pu, output_pu in zip(units, solved_pu(system, "v"), solved_pu(system, "q"), strict=True):
        if row["u"] and row["bus"] in moved_buses:
            row["v0"] = float(volts_pu)
            row["q0"] = float(output_pu)
    for side, limit, voltage in ((_AT_LOWER, "lower", "above"), (_AT_UPPER, "upper", "under")):
        if np.any(state == side):
            message = f"Units {_named(case, state == side)} hold their {limit} reactive limit, at a voltage"
            yield Finding("repair", "reactive-limit", f"{message} that may lie {voltage} their set point.")


def _hold(system: Any, state: Array, held_pu: Array) -> None:
    """ANDES's own switching never frees a unit that one of its iterates has limited, so its flags are set here."""
    parts = np.split(np.arange(len(state)), [system.PV.n])
    for model, part in zip((system.PV, system.Slack), parts, strict=True):
        if model.n:
            model.qlim.enable = False
            model.qlim.zi[:] = state[part] == _FREE
            model.qlim.zl[:] = 0
            model.qlim.zu[:] = state[part] != _FREE
            model.qmax.v[:] = np.where(state[part] == _FREE, 0.0, held_pu[part])


def _named(case: Case, chosen: Array) -> str:
    machines = {label(row["gen"]): idx for idx, row in machine_rows(case).items()}
    statics = [idx for idx, is_chosen in zip(static_rows(case), chosen, strict=True) if is_chosen]
    return some(machines.get(idx, f"unit_{idx}") for idx in statics)


def _no_solution(case: Case, state: Array) -> str:
    return (
        f"the power flow has no solution within the units' reactive limits, which {_named(case, state != _FREE)} "
        "reach. Lower the load, switch units or shunts, or change qmax and qmin."
    )


def beyond_limits(case: Case, system: Any) -> Iterator[Finding]:
    """For an operating point that is the case's own, and so is kept."""
    _, upper_pu = _limits_pu(case)
    units = static_rows(case).values()
    excess_pu: dict[object, float] = defaultdict(float)
    for row, output_pu, most_pu in zip(units, solved_pu(system, "q"), upper_pu, strict=True):
        excess_pu[row["bus"]] += output_pu - most_pu if row["u"] else 0.0
    # A file's voltages are rounded, which moves a unit that sits at its limit by a few Mvar.
    beyond = np.array([row["u"] and excess_pu[row["bus"]] * case.base_mva > 5 for row in units])
    if beyond.any():
        message = f"At the case's own set points, units {_named(case, beyond)} give more than their most Mvar."
        yield Finding("warning", "reactive-limit", message)
