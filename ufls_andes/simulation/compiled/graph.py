"""Scalar expressions as a graph: traced from ANDES's generated code, then differentiated and rewritten."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

LEAVES = ("literal", "parameter", "switch", "variable", "memory", "time", "iteration")
"""A parameter never changes in a run. A switch is a parameter that a trip or a breaker may change."""
COMPARISONS = ("less", "less_equal", "equal")


class Node:
    """Equal expressions are one object, so shared terms are worked out once. Truth values are 0.0 and 1.0."""

    __slots__ = ("args", "fixed", "op", "reads", "steady", "tests")

    def __init__(self, op: str, args: tuple[Any, ...]) -> None:
        self.op, self.args = op, args
        parts: tuple[Node, ...] = () if op in LEAVES else args
        self.reads: frozenset[Node] = frozenset([self] * (op == "variable")).union(*(p.reads for p in parts))
        """The variables that it depends on."""
        self.tests: frozenset[Node] = self.reads if op in COMPARISONS else frozenset().union(*(p.tests for p in parts))
        """Those of them that decide a branch."""
        self.fixed: bool = all(p.fixed for p in parts) if parts else op in ("literal", "parameter")
        self.steady: bool = all(p.steady for p in parts) if parts else self.fixed or op == "switch"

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
        self.real, self.imag = lift(real), lift(imag)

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

    __radd__, __rmul__ = __add__, __mul__


@cache
def leaf(op: str, *args: Any) -> Node:
    return Node(op, args)


def lift(value: Any) -> Node:
    return value if isinstance(value, Node) else leaf("literal", float(value) + 0.0)


ZERO, ONE, TIME, ITERATION = lift(0), lift(1), leaf("time"), leaf("iteration")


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
    a, b = args[0], args[-1]
    if all(arg.op == "literal" for arg in args):
        with np.errstate(all="ignore"):
            return lift(getattr(np, op)(*(arg.args[0] for arg in args)))
    if op == "add" and ZERO in args:
        return b if a is ZERO else a
    if op == "subtract" and (ZERO in args or a is b):
        return a if b is ZERO else -b if a is ZERO else ZERO
    if op == "multiply" and (ZERO in args or ONE in args):
        return ZERO if ZERO in args else b if a is ONE else a
    if op == "divide" and (a is ZERO or (b.fixed and not a.fixed)):
        return a * (1 / b) if a is not ZERO else ZERO
    if op == "negative" and a.op == "negative":
        return a.args[0]
    if op == "where" and (a.op == "literal" or args[1] is b):
        return b if a is ZERO else args[1]
    if op in ("less", "less_equal") and TIME in args and ZERO in args:  # Negative times are the power flow's.
        return lift(b is TIME)
    if op == "power" and b.op == "literal" and abs(exponent := b.args[0]) <= 8 and (2 * exponent).is_integer():
        whole = math.prod([a] * int(abs(exponent)), start=ONE if exponent.is_integer() else apply("sqrt", a))
        return whole if exponent >= 0 else 1 / whole
    return Node(op, args)


@cache
def derivative(node: Node, variable: Node) -> Node:
    if variable not in node.reads or node.op in COMPARISONS:
        return ZERO
    if node is variable:
        return ONE
    slopes = [derivative(arg, variable) for arg in node.args]
    a, b, da, db = node.args[0], node.args[-1], slopes[0], slopes[-1]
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
    found: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots):
            if node.op in LEAVES:
                found[node] = node.args[0] if node.op == "literal" else values[node.args[0]]
            else:
                found[node] = 1.0 * getattr(np, node.op)(*(found[arg] for arg in node.args))
    return [found[root] for root in roots]
