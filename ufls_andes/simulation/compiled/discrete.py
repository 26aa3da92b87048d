"""ANDES's discrete parts, which it writes in Python, as expressions.

Each function takes the part and the trace of its model, and returns the part's outputs by flag. ExtendedEvent and
VarHold are left out: they latch on any of Newton's iterates, so only ANDES's own iterations give ANDES's result.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ufls_andes.simulation.compiled.functions import both, either, equal, less, less_equal
from ufls_andes.simulation.compiled.graph import ITERATION, TIME, ZERO, Node, lift, where

Flags = dict[str, Node]


class Scope(Protocol):
    def of(self, thing: Any) -> Node:
        """A variable, service, parameter or number of the model."""

    def recall(self, key: str, initial: Callable[[Any], Any]) -> Node:
        """What the last evaluation remembered. `initial` reads its first value from the model."""

    def remember(self, key: str, value: Node) -> Node: ...

    def parameter(self, key: str, values: Callable[[Any], Any]) -> Node: ...


def _attribute(part: Any, name: str) -> Callable[[Any], Any]:
    """Reads an attribute of the same part in any System."""
    key = part.name
    return lambda model: getattr(model.discrete[key], name)


def _recall(part: Any, scope: Scope, name: str) -> Node:
    return scope.recall(f"{part.name}.{name}", _attribute(part, name))


def _remember(part: Any, scope: Scope, **values: Node) -> None:
    for name, value in values.items():
        scope.remember(f"{part.name}.{name}", value)


def _bounds(part: Any, scope: Scope) -> tuple[Node, Node]:
    lower = lift(-np.inf) if part.no_lower else part.sign_lower.v * scope.of(part.lower)
    upper = lift(np.inf) if part.no_upper else part.sign_upper.v * scope.of(part.upper)
    return lower, upper


def _less_than(part: Any, scope: Scope) -> Flags:
    below = (less_equal if part.equal else less)(scope.of(part.u), scope.of(part.bound))
    return {"z1": below, "z0": 1 - below}


def _is_equal(part: Any, scope: Scope) -> Flags:
    return {"z1": equal(scope.of(part.u), scope.of(part.bound))}


def _switcher(part: Any, scope: Scope) -> Flags:
    return {f"s{i}": equal(scope.of(part.u), option) for i, option in enumerate(part.options)}


def _limiter(part: Any, scope: Scope) -> Flags:
    lower, upper = _bounds(part, scope)
    value = scope.of(part.u)
    is_under = less_equal if part.equal else less
    low = ZERO if part.no_lower else is_under(value, lower)
    high = ZERO if part.no_upper else is_under(upper, value)
    # ANDES's DeadBandRT never raises its two flags of return.
    return {"zl": low, "zu": high, "zi": 1 - either(low, high), "zur": ZERO, "zlr": ZERO}


def _derivative(part: Any, scope: Scope) -> Flags:
    """The slope from the last evaluation at an earlier time."""
    value = scope.of(part.u)
    signal = _attribute(part, "u")
    last_s = scope.recall(f"{part.name}.last_s", lambda model: 0.0)
    last = scope.recall(f"{part.name}.last", lambda model: signal(model).v)
    is_new_step = less(last_s, TIME)
    before_s = where(is_new_step, last_s, scope.recall(f"{part.name}.before_s", lambda model: 0.0))
    before = where(is_new_step, last, scope.recall(f"{part.name}.before", lambda model: signal(model).v))
    _remember(part, scope, last_s=TIME, last=value, before_s=before_s, before=before)
    return {"v": where(less(before_s, TIME), (value - before) / (TIME - before_s), 0)}


def _sampling(part: Any, scope: Scope) -> Flags:
    last_s = _recall(part, scope, "_last_t")
    interval_s = scope.parameter(f"{part.name}.interval", _attribute(part, "interval"))
    offset_s = scope.parameter(f"{part.name}.offset", _attribute(part, "offset"))
    due = either(less(interval_s + offset_s, TIME - last_s), equal(TIME, last_s))
    value = where(due, scope.of(part.u), _recall(part, scope, "v"))
    _remember(part, scope, _last_t=where(due, TIME, last_s), v=value)
    return {"v": value}


def _flag(part: Any, scope: Scope) -> Flags:
    name = part.name
    last = scope.recall(f"{name}.last", lambda model: model.services[name].v)
    changes = where(equal(ITERATION, 0), 0, scope.recall(f"{name}.changes", lambda model: 0.0))
    value = where(less(changes, part.most_changes), scope.of(part.compared), last)
    _remember(part, scope, last=value, changes=changes + 1 - equal(value, last))
    return {"v": value}


def shunt_step(part: Any, scope: Scope) -> Node:
    """The step that a switched shunt is on."""
    blocks = _attribute(part, "bsw")
    volts = scope.of(part.v)
    step = scope.recall(f"{part.name}.step", lambda model: blocks(model).sel)
    top = scope.parameter(f"{part.name}.top", lambda model: blocks(model).maxsel)
    up = both(less(volts, scope.of(part.lower)), less(step, top))
    down = both(less(scope.of(part.upper), volts), less(0, step))
    last_s = _recall(part, scope, "t_last")
    has_waited = less_equal(scope.of(part.dt), TIME - last_s)
    move = where(has_waited, scope.of(part.u) * where(down, -1, up), 0)
    _remember(part, scope, step=step + move, t_last=where(move, TIME, last_s))
    return step + move


def limit_rate(part: Any, scope: Scope, rate: Node) -> tuple[Node, Flags]:
    """The rate within its limits, and the flags."""
    flags = {}
    for side, flag in (("lower", "zlr"), ("upper", "zur")):
        if not part.enable or getattr(part, f"rate_no_{side}"):
            continue
        bound = scope.of(getattr(part, f"rate_{side}"))
        flags[flag] = less(rate, bound) if side == "lower" else less(bound, rate)
        condition = getattr(part, f"rate_{side}_cond")
        if condition is not None and condition.v is not None:
            flags[flag] *= scope.of(condition)
        rate = where(flags[flag], bound, rate)
    return rate, flags


def anti_windup(part: Any, scope: Scope, rate: Node) -> tuple[Node, Node, Flags]:
    """The state's rate, the value at which it is held or else NaN, and the flags."""
    lower, upper = _bounds(part, scope)
    state = scope.of(part.u)
    pressing = {}
    if not part.no_lower:
        pressing["zl"] = both(less_equal(state, lower), less_equal(rate, 0))
    if not part.no_upper:
        pressing["zu"] = both(less_equal(upper, state), less_equal(0, rate))
    # After so many iterations, a flag that is raised stays so for the rest of the step.
    locked = less(part.niter_lock, ITERATION)
    flags = {"zl": ZERO, "zu": ZERO}
    for flag, presses in pressing.items():
        flags[flag] = either(presses, both(locked, _recall(part, scope, flag)))
        _remember(part, scope, **{flag: flags[flag]})
    held = either(flags["zl"], flags["zu"])
    limit = where(flags["zu"], upper, 0) + where(flags["zl"], lower, 0)
    return where(held, 0, rate), where(held, limit, np.nan), flags | {"zi": 1 - held}


OF_VARIABLES: dict[str, Callable[[Any, Scope], Flags]] = {
    **dict.fromkeys(("Limiter", "HardLimiter", "DeadBand", "DeadBandRT"), _limiter),
    "LessThan": _less_than,
    "IsEqual": _is_equal,
    "Switcher": _switcher,
    "Derivative": _derivative,
    "Sampling": _sampling,
    "Flag": _flag,
}
OF_RATES = ("RateLimiter", "AntiWindup", "AntiWindupRate")
