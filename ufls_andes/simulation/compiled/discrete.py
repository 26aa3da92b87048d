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


def _own(part: Any, name: str) -> Callable[[Any], Any]:
    """Reads an attribute of the same part in any System."""
    key = part.name
    return lambda model: getattr(model.discrete[key], name)


def _recall(part: Any, scope: Scope, name: str) -> Node:
    return scope.recall(f"{part.name}.{name}", _own(part, name))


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
    (lower, upper), u, test = _bounds(part, scope), scope.of(part.u), less_equal if part.equal else less
    low, high = ZERO if part.no_lower else test(u, lower), ZERO if part.no_upper else test(upper, u)
    # ANDES's DeadBandRT never raises its two flags of return.
    return {"zl": low, "zu": high, "zi": 1 - either(low, high), "zur": ZERO, "zlr": ZERO}


def _derivative(part: Any, scope: Scope) -> Flags:
    u, own = scope.of(part.u), _own(part, "u")
    last_s, before_s = (scope.recall(f"{part.name}.{key}", lambda model: 0.0) for key in ("last_s", "before_s"))
    last, before = (scope.recall(f"{part.name}.{key}", lambda model: own(model).v) for key in ("last", "before"))
    later = less(last_s, TIME)
    before_s, before = where(later, last_s, before_s), where(later, last, before)
    _remember(part, scope, last_s=TIME, last=u, before_s=before_s, before=before)
    return {"v": where(less(before_s, TIME), (u - before) / (TIME - before_s), 0)}


def _sampling(part: Any, scope: Scope) -> Flags:
    last_s = _recall(part, scope, "_last_t")
    interval_s, offset_s = (scope.parameter(f"{part.name}.{key}", _own(part, key)) for key in ("interval", "offset"))
    due = either(less(interval_s + offset_s, TIME - last_s), equal(TIME, last_s))
    value = where(due, scope.of(part.u), _recall(part, scope, "v"))
    _remember(part, scope, _last_t=where(due, TIME, last_s), v=value)
    return {"v": value}


def shunt_step(part: Any, scope: Scope) -> Node:
    """The step that a switched shunt is on."""
    blocks, v = _own(part, "bsw"), scope.of(part.v)
    step = scope.recall(f"{part.name}.step", lambda model: blocks(model).sel)
    last_s = _recall(part, scope, "t_last")
    top = scope.parameter(f"{part.name}.top", lambda model: blocks(model).maxsel)
    up, down = both(less(v, scope.of(part.lower)), less(step, top)), both(less(scope.of(part.upper), v), less(0, step))
    move = where(less_equal(scope.of(part.dt), TIME - last_s), scope.of(part.u) * where(down, -1, up), 0)
    _remember(part, scope, step=step + move, t_last=where(move, TIME, last_s))
    return step + move


def limit_rate(part: Any, scope: Scope, rate: Node) -> tuple[Node, Flags]:
    flags = {}
    for side, flag in (("lower", "zlr"), ("upper", "zur")):
        if part.enable and not getattr(part, f"rate_no_{side}"):
            bound, condition = scope.of(getattr(part, f"rate_{side}")), getattr(part, f"rate_{side}_cond")
            beyond = less(rate, bound) if side == "lower" else less(bound, rate)
            flags[flag] = beyond if condition is None or condition.v is None else beyond * scope.of(condition)
            rate = where(flags[flag], bound, rate)
    return rate, flags


def anti_windup(part: Any, scope: Scope, rate: Node) -> tuple[Node, Node, Flags]:
    """The state's rate, the value at which it is held or else NaN, and the flags."""
    (lower, upper), u, locked = _bounds(part, scope), scope.of(part.u), less(part.niter_lock, ITERATION)
    flags = {"zl": ZERO, "zu": ZERO}
    for flag, absent, pressing in (
        ("zl", part.no_lower, both(less_equal(u, lower), less_equal(rate, 0))),
        ("zu", part.no_upper, both(less_equal(upper, u), less_equal(0, rate))),
    ):
        if not absent:
            flags[flag] = either(pressing, both(locked, _recall(part, scope, flag)))
            _remember(part, scope, **{flag: flags[flag]})
    held = either(flags["zl"], flags["zu"])
    value = where(held, where(flags["zu"], upper, 0) + where(flags["zl"], lower, 0), np.nan)
    return where(held, 0, rate), value, flags | {"zi": 1 - held}


OF_VARIABLES: dict[str, Callable[[Any, Scope], Flags]] = {
    **dict.fromkeys(("Limiter", "HardLimiter", "DeadBand", "DeadBandRT"), _limiter),
    "LessThan": _less_than,
    "IsEqual": _is_equal,
    "Switcher": _switcher,
    "Derivative": _derivative,
    "Sampling": _sampling,
}
OF_RATES = ("RateLimiter", "AntiWindup", "AntiWindupRate")
