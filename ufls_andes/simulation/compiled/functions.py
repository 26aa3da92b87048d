"""The functions that ANDES's generated code calls, for nodes in place of arrays."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from types import FunctionType
from typing import Any

from ufls_andes.simulation.compiled.graph import ZERO, Complex, Node, apply, lift, where

less = partial(apply, "less")
less_equal = partial(apply, "less_equal")
equal = partial(apply, "equal")
sin = partial(apply, "sin")
cos = partial(apply, "cos")
sqrt = partial(apply, "sqrt")
arctan2 = partial(apply, "arctan2")


class _Logical:
    """As NumPy's logical functions, which generated code also reduces over several values."""

    def __init__(self, pair: Callable[[Any, Any], Node]) -> None:
        self.pair = pair

    def __call__(self, a: Any, b: Any) -> Node:
        return self.pair(a, b)

    def reduce(self, values: Iterable[Any]) -> Node:
        return reduce(self.pair, values)


both = _Logical(lambda a, b: where(a, b, 0))
either = _Logical(lambda a, b: where(a, 1, b))


def _select(tests: Sequence[Any], values: Sequence[Any], default: float = 0.0) -> Node:
    chosen = lift(default)
    for test, value in reversed(list(zip(tests, values, strict=True))):
        chosen = where(test, value, chosen)
    return chosen


def _exp(x: Any) -> Node | Complex:
    if isinstance(x, complex | Complex):
        return Complex(cos(x.imag), sin(x.imag)) * apply("exp", x.real)
    return apply("exp", x)


def _sqrt(x: Any) -> Node | Complex:
    if not isinstance(x, Complex):
        return sqrt(x)
    real = sqrt(apply("absolute", _abs(x) + x.real) / 2)
    imag = sqrt(apply("absolute", _abs(x) - x.real) / 2)
    return Complex(real, where(less(x.imag, 0), -imag, imag))


def _abs(x: Any) -> Node:
    return sqrt(x.real**2 + x.imag**2) if isinstance(x, Complex) else apply("absolute", x)


_NAMES: dict[str, Any] = {
    "pi": math.pi,
    "nan": math.nan,
    "inf": math.inf,
    "e": math.e,
    "reduce": reduce,
    "sin": sin,
    "cos": cos,
    "sqrt": _sqrt,
    "arctan2": arctan2,
    "exp": _exp,
    "abs": _abs,
    "select": _select,
    "less": less,
    "less_equal": less_equal,
    "equal": equal,
    "logical_and": both,
    "logical_or": either,
    "greater": lambda a, b: less(b, a),
    "greater_equal": lambda a, b: less_equal(b, a),
    "not_equal": lambda a, b: 1 - equal(a, b),
    "logical_not": lambda a: equal(a, 0),
    "minimum": lambda a, b: where(less(a, b), a, b),
    "maximum": lambda a, b: where(less(a, b), b, a),
    "sign": lambda a: less(0, a) - less(a, 0),
    "log": partial(apply, "log"),
    "tan": lambda a: sin(a) / cos(a),
    "arctan": lambda a: arctan2(a, 1),
    "arcsin": lambda a: arctan2(a, sqrt(1 - a * a)),
    "arccos": lambda a: arctan2(sqrt(1 - a * a), a),
    "radians": lambda a: a * (math.pi / 180),
    "real": lambda a: Complex.of(a).real,
    "imag": lambda a: Complex.of(a).imag,
    "conj": lambda a: Complex(Complex.of(a).real, -Complex.of(a).imag),
    "angle": lambda a: arctan2(Complex.of(a).imag, Complex.of(a).real),
    "safe_div": lambda a, b: where(equal(b, 0), ZERO, lift(a) / b),
    "__builtins__": {},
}


def on_nodes(function: Any) -> Callable[..., Any]:
    """The same code, calling these functions. One that we lack is a NameError."""
    return FunctionType(function.__code__, _NAMES)
