"""Several runs side by side, one in each lane of the processor's vectors.

An array "in lanes" has a row for each quantity and a column for each run. In compiled code, `rows(array)[i]` is one
whole row. It is a number like any other: one instruction adds or multiplies it in all lanes at once, and
`row[lane]` is one run's value. No lane ever bears on another, so a run's result does not depend on its neighbours.

Nothing in this file knows of grids.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from ufls_andes.jit import inner
from ufls_andes.model.grid import Array

LANES = 4
"""One AVX2 vector, or two of NEON's or SSE2's. With more, a mid-sized grid no longer fits the processor's cache."""
Lanes = Any
"""In annotations: a number for each lane."""

_ROW_BYTES = 8 * LANES
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


def in_lanes(count: int, fill: float = 0.0) -> Array:
    """A new array of this many rows. `rows` takes no other, since each row must begin on a vector's boundary."""
    room = np.full((count + 1) * LANES, fill)
    first = -room.ctypes.data % _ROW_BYTES // 8
    return room[first : first + count * LANES].reshape(count, LANES)


def rows(array: Array) -> Any:
    """The rows of an array that `in_lanes` made."""
    raise NotImplementedError("only for compiled code")


def across(array: Array) -> Lanes:
    """From a plain array with a number or a truth value for each lane, such as a field of the lanes' records."""
    raise NotImplementedError("only for compiled code")


def everywhere(number: float) -> Lanes:
    """The same number in each lane."""
    raise NotImplementedError("only for compiled code")


def where(test: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    """Lane by lane. A comparison of Lanes gives 1 or 0, and any test but 0 is true."""
    raise NotImplementedError("only for compiled code")


def larger(first: Lanes, second: Lanes) -> Lanes:
    """Lane by lane. Where either is no number, it gives the second."""
    raise NotImplementedError("only for compiled code")


def is_number(value: Lanes) -> Lanes:
    raise NotImplementedError("only for compiled code")


@inner
def in_any_lane(test: Lanes) -> bool:
    found = False
    for lane in range(LANES):
        found |= test[lane] != 0
    return found


# What follows gives numba the types of those functions, and their instructions.


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pack(builder: Any, numbers: list[Any]) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, _INDEX(lane))
    return vector


def _define(function: Any, count: int, generate: Callable[..., Any]) -> None:
    """Let a function of `count` arguments take Lanes, beside which a plain number stands for itself in each lane."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [
            value if kind == _LANES else _pack(builder, [context.cast(builder, value, kind, types.float64)] * LANES)
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        return generate(builder, *vectors)

    def result(*kinds: Any) -> Any:
        numbers = all(kind == _LANES or isinstance(kind, types.Number) for kind in kinds)
        return _LANES if numbers and (_LANES in kinds or function is everywhere) else None

    typers: dict[int, Any] = {1: lambda a: result(a), 2: lambda a, b: result(a, b), 3: lambda a, b, c: result(a, b, c)}
    type_callable(function)(lambda context: typers[count])
    for kinds in product((_LanesType, types.Number), repeat=count):
        if _LanesType in kinds or function is everywhere:
            lower_builtin(function, *kinds)(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    # "contract" lets a product and a sum become one instruction.
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), _VECTOR(1.0), _VECTOR(0.0))


def _intrinsic(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), [value])


def _select(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
    chosen = builder.select(builder.fcmp_unordered("!=", test, _VECTOR(0.0)), then, otherwise)
    # Else LLVM makes a masked store of `x[i] = where(..., x[i])`, which takes AMD's processors five times as long.
    return _intrinsic(builder, "arithmetic.fence", chosen)


for _instruction, _operators in {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv,),
}.items():
    for _operator in _operators:
        _define(_operator, 2, _arithmetic(_instruction))
_define(operator.lt, 2, _comparison("<"))
_define(operator.gt, 2, _comparison(">"))
_define(abs, 1, lambda builder, a: _intrinsic(builder, "fabs", a))
_define(everywhere, 1, lambda builder, a: a)
_define(is_number, 1, lambda builder, a: _comparison("==")(builder, a, a))
_define(larger, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(where, 3, _select)


@type_callable(operator.getitem)
def _type_of_one_lane(context: Any) -> Any:
    return lambda row, lane: types.float64 if row == _LANES and isinstance(lane, types.Integer) else None


@lower_builtin(operator.getitem, _LanesType, types.Integer)
def _one_lane(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_element(*arguments)


@type_callable(rows)
def _type_of_rows(context: Any) -> Any:
    return lambda array: types.CPointer(_LANES)


@lower_builtin(rows, types.Array)
def _rows(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(array.data, _VECTOR.as_pointer())


@type_callable(across)
def _type_of_across(context: Any) -> Any:
    return lambda array: _LANES


@lower_builtin(across, types.Array)
def _across(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    numbers = []
    for lane in range(LANES):
        place = cgutils.get_item_pointer(context, builder, kind, array, [context.get_constant(types.intp, lane)])
        value = context.unpack_value(builder, kind.dtype, place)
        numbers.append(context.cast(builder, value, kind.dtype, types.float64))
    return _pack(builder, numbers)
