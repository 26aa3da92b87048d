"""Calling the models' machine code from the time loop, which knows each kernel only by its address."""

import ctypes
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ufls_andes.jit import inner
from ufls_andes.model.grid import Array
from ufls_andes.simulation.compiled.lanes import everywhere, in_lanes, rows

KERNEL = np.dtype(
    [
        ("function", "i8"),
        # The address of its table, as `machine_code.kernel` describes it, and the number of rows there.
        ("table", "i8"),
        ("devices", "i8"),
        # Where the model's own values begin in each array of a Point.
        ("first_constant", "i8"),
        ("first_switch", "i8"),
        ("first_memory", "i8"),
    ]
)


class Point(NamedTuple):
    """All that the equations depend on. All but the constants are in lanes."""

    z: Array
    """The unknowns, and after them the variables outside the island that its devices read."""
    constants: Array
    switches: Array
    """The parameters that a variant, a trip or a breaker may change."""
    memory: Array
    """What each evaluation leaves for the next."""
    held: Array
    """Set by each evaluation: the limit at which an unknown sits, or else NaN."""
    time_s: Array
    iteration: Array


@intrinsic
def _call(typing: Any, function: Any, addresses: Any, count: Any) -> Any:
    """Call machine code with some pointers and a count."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        pointers = [builder.inttoptr(builder.extract_value(arguments[1], i), pointer) for i in range(len(addresses))]
        kind = ir.FunctionType(ir.VoidType(), [pointer] * len(pointers) + [ir.IntType(64)])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [*pointers, arguments[2]])

    return types.void(types.int64, addresses, types.int64), generate


@inner
def evaluate(kernels: Array, point: Point, out: Array) -> None:
    """Set `out` to the sum of what the kernels give. Its last row takes what is not wanted."""
    totals = rows(out)
    for i in range(len(out)):
        totals[i] = everywhere(0.0)
    for k in range(len(kernels)):
        kernel = kernels[k]
        addresses = (
            point.z.ctypes.data,
            out.ctypes.data,
            point.held.ctypes.data,
            point.constants[kernel.first_constant :].ctypes.data,
            point.switches[kernel.first_switch :].ctypes.data,
            point.memory[kernel.first_memory :].ctypes.data,
            point.time_s.ctypes.data,
            point.iteration.ctypes.data,
            kernel.table,
        )
        _call(kernel.function, addresses, kernel.devices)  # type: ignore[call-arg]


_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 9, ctypes.c_int64)


def evaluated(kernels: Array, point: Point, count: int) -> Array:
    """As `evaluate`, for Python: `count` rows of sums. The point stays as it is."""
    out = in_lanes(count + 1)
    memory = point.memory.copy()
    held = point.held.copy()
    for function, table, devices, first_constant, first_switch, first_memory in kernels.tolist():
        own = point.constants[first_constant:], point.switches[first_switch:], memory[first_memory:]
        arrays = point.z, out, held, *own, point.time_s, point.iteration
        _SIGNATURE(function)(*(array.ctypes.data for array in arrays), table, devices)
    return out[:count]
