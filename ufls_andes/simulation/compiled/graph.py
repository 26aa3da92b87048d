"""Scalar expressions as a graph: traced from ANDES's generated code, then differentiated and rewritten."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

LEAVES = ("literal", "parameter", "switch", "variable", "memory", "time", "iteration")
"""A parameter never changes in a run. A switch is a parameter that a variant, a trip or a breaker may change."""
COMPARISONS = ("less", "less_equal", "equal")
# Up to this exponent, a whole or half power is quicker as products and a root than by the C library.
_MOST_MULTIPLIED = 8


class Node:
    """Equal expressions are one object, so shared terms are worked out once. Truth values are 0.0 and 1.0."""

    __slots__ = ("args", "fixed", "op", "reads", "steady", "tests")

    def __init__(self, op: str, args: tuple[Any, ...]) -> None:
        self.op = op
        self.args = args
        parts: tuple[Node, ...] = () if op in LEAVES else args
        self.reads: frozenset[Node] = frozenset().union(*(part.reads for part in parts))
        """The variables that it depends on."""
        if op == "variable":
            self.reads = frozenset([self])
        self.tests: frozenset[Node] = self.reads if op in COMPARISONS else frozenset().union(*(p.tests for p in parts))
        """Those of them that decide a branch."""
        self.fixed: bool = all(p.fixed for p in parts) if parts else op in ("literal", "parameter")
        """Whether it is the same in every run."""
        self.steady: bool = all(p.steady for p in parts) if parts else self.fixed or op == "switch"
        """Whether it changes only with the switches."""

    def __add__(self, other: Any) -> Any:
        return _arithmetic("add", self, other)

    def __radd__(self, other: Any) -> Any:
        return _arithmetic("add", other, self)

    def __sub__(self, other: Any) -> Any:
        return _arithmetic("subtract", self, other)

    def __rsub__(self, other: Any) -> Any:
        return _arithmetic("subtract", other, self)

    def __mul__(self, other: Any) -> Any:
        return _arithmetic("multiply", self, other)

    def __rmul__(self, other: Any) -> Any:
        return _arithmetic("multiply", other, self)

    def __truediv__(self, other: Any) -> Any:
        return _arithmetic("divide", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return _arithmetic("divide", other, self)

    def __pow__(self, other: Any) -> "Node":
        return apply("power", self, other)

    def __neg__(self) -> "Node":
        return apply("negative", self)


class Complex:
    """A complex expression as two real ones."""

    def __init__(self, real: Any, imag: Any) -> None:
        self.real = lift(real)
        self.imag = lift(imag)

    @classmethod
    def of(cls, value: Any) -> "Complex":
        return cls(value.real, value.imag) if isinstance(value, complex | Complex) else cls(value, 0.0)

    def __add__(self, other: Any) -> "Complex":
        other = Complex.of(other)
        return Complex(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other: Any) -> "Complex":
        other = Complex.of(other)
        return Complex(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)

    def __neg__(self) -> "Complex":
        return self * -1.0

    def __sub__(self, other: Any) -> "Complex":
        return self + -Complex.of(other)

    def __rsub__(self, other: Any) -> "Complex":
        return -self + other

    def __truediv__(self, other: Any) -> "Complex":
        other = Complex.of(other)
        return self * Complex(other.real, -other.imag) * (1 / (other.real**2 + other.imag**2))

    def __rtruediv__(self, other: Any) -> "Complex":
        return Complex.of(other) / self

    __radd__ = __add__
    __rmul__ = __mul__


@cache
def leaf(op: str, *args: Any) -> Node:
    return Node(op, args)


def lift(value: Any) -> Node:
    return value if isinstance(value, Node) else leaf("literal", float(value) + 0.0)


ZERO = lift(0)
ONE = lift(1)
TIME = leaf("time")
ITERATION = leaf("iteration")


def _arithmetic(op: str, a: Any, b: Any) -> Any:
    if isinstance(a, complex | Complex) or isinstance(b, complex | Complex):
        method = {"add": "__add__", "subtract": "__sub__", "multiply": "__mul__", "divide": "__truediv__"}[op]
        return getattr(Complex.of(a), method)(b)
    return apply(op, a, b)


def apply(op: str, *args: Any) -> Node:
    """`op` is the name of a NumPy function."""
    return _simplified(op, *map(lift, args))


def where(test: Any, then: Any, otherwise: Any) -> Node:
    return apply("where", test, then, otherwise)


@cache
def _simplified(op: str, *args: Node) -> Node:
    if all(arg.op == "literal" for arg in args):
        with np.errstate(all="ignore"):
            return lift(getattr(np, op)(*(arg.args[0] for arg in args)))
    rule = _RULES.get(op)
    simpler = rule(*args) if rule else None
    return Node(op, args) if simpler is None else simpler


# Each of these gives a simpler expression of the same value, or None.


def _sum(a: Node, b: Node) -> Node | None:
    if a is ZERO:
        return b
    return a if b is ZERO else None


def _difference(a: Node, b: Node) -> Node | None:
    if b is ZERO:
        return a
    if a is ZERO:
        return -b
    return ZERO if a is b else None


def _product(a: Node, b: Node) -> Node | None:
    if ZERO in (a, b):
        return ZERO
    if a is ONE:
        return b
    return a if b is ONE else None


def _quotient(a: Node, b: Node) -> Node | None:
    if a is ZERO:
        return ZERO
    # The reciprocal of a parameter is worked out only once.
    return a * (1 / b) if b.fixed and not a.fixed else None


def _negative(a: Node) -> Node | None:
    return a.args[0] if a.op == "negative" else None


def _choice(test: Node, then: Node, otherwise: Node) -> Node | None:
    if test is ZERO:
        return otherwise
    return then if test.op == "literal" or then is otherwise else None


def _order(a: Node, b: Node) -> Node | None:
    """Negative times are the power flow's."""
    return lift(b is TIME) if {a, b} == {TIME, ZERO} else None


def _power(base: Node, power: Node) -> Node | None:
    if power.op != "literal":
        return None
    exponent = power.args[0]
    if abs(exponent) > _MOST_MULTIPLIED or not (2 * exponent).is_integer():
        return None
    root = ONE if exponent.is_integer() else apply("sqrt", base)
    product = math.prod([base] * int(abs(exponent)), start=root)
    return product if exponent >= 0 else 1 / product


_RULES: dict[str, Callable[..., Node | None]] = {
    "add": _sum,
    "subtract": _difference,
    "multiply": _product,
    "divide": _quotient,
    "negative": _negative,
    "where": _choice,
    "less": _order,
    "less_equal": _order,
    "power": _power,
}


@cache
def derivative(node: Node, variable: Node) -> Node:
    if variable not in node.reads or node.op in COMPARISONS:
        return ZERO
    if node is variable:
        return ONE
    slopes = [derivative(arg, variable) for arg in node.args]
    a, da = node.args[0], slopes[0]
    b, db = node.args[-1], slopes[-1]
    rules: dict[str, Callable[[], Node]] = {
        "add": lambda: da + db,
        "subtract": lambda: da - db,
        "negative": lambda: -da,
        "multiply": lambda: da * b + a * db,
        "divide": lambda: (da - node * db) / b,
        "power": lambda: b * a ** (b - 1) * da + node * apply("log", a) * db,
        "where": lambda: where(a, slopes[1], db),
        "sin": lambda: apply("cos", a) * da,
        "cos": lambda: -apply("sin", a) * da,
        "exp": lambda: node * da,
        "log": lambda: da / a,
        "sqrt": lambda: where(apply("less", 0, node), da / (2 * node), 0),
        "absolute": lambda: where(apply("less", a, 0), -da, da),
        "arctan2": lambda: (b * da - a * db) / (a * a + b * b),
    }
    return rules[node.op]()


@cache
def substitute(node: Node, variable: Node, value: Node) -> Node:
    if variable not in node.reads:
        return node
    return value if node is variable else apply(node.op, *(substitute(arg, variable, value) for arg in node.args))


def walk(roots: Iterable[Node], stop: Callable[[Node], bool] = lambda node: False) -> Iterator[Node]:
    """Each node once, after its arguments. It does not look inside those at which it should `stop`."""
    seen: set[Node] = set()

    def visit(node: Node) -> Iterator[Node]:
        if node not in seen:
            seen.add(node)
            for arg in () if node.op in LEAVES or stop(node) else node.args:
                yield from visit(arg)
            yield node

    for root in roots:
        yield from visit(root)


def evaluate(roots: list[Node], values: Mapping[str, Any]) -> list[Any]:
    """Expressions in parameters and switches, for all devices at once."""
    known: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots):
            if node.op in LEAVES:
                known[node] = node.args[0] if node.op == "literal" else values[node.args[0]]
            else:
                known[node] = 1.0 * getattr(np, node.op)(*(known[arg] for arg in node.args))
    return [known[root] for root in roots]
