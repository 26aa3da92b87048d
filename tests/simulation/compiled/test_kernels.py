"""Expressions as machine code, against NumPy, and their derivatives against differences."""

import numpy as np
import pytest

from ufls_andes.simulation.compiled import machine_code
from ufls_andes.simulation.compiled.functions import on_nodes
from ufls_andes.simulation.compiled.graph import derivative, leaf
from ufls_andes.simulation.compiled.kernels import KERNEL, Point, evaluated
from ufls_andes.simulation.compiled.lanes import LANES

# Written as ANDES writes its generated code.
EXPRESSIONS = (
    "sin(40 * a) * cos(700 * b) + tan(a / 3)",
    "exp(a) / b - log(b) + b ** a + b ** -1.5 + a ** 3",
    "arctan2(a, b - 1) + arctan(a) + arcsin(a / 3) + arccos(a / 4) + radians(b)",
    "abs(a) * sign(a) + minimum(a, b) - 2 * maximum(a * b, 0.3) + sqrt(b)",
    "select([logical_and(less(a, 0), greater(b, 1)), logical_or(less_equal(b, 0.5), not_equal(a, a))], [a, b * b], 2)",
    "abs(b * exp(1j * a) + 1j * (a - 2j)) + angle(1 / (a + 1j * b)) + imag(conj(a + 1j * b) * (1 - 1j * b))",
    "real(sqrt(a + 1j * (b - 1))) + 3 * imag(sqrt(a + 1j * (b - 1)))",
)


def run(node, a, b):
    """Each device has its own values in each lane."""
    count = len(a) // LANES
    devices = np.arange(count)
    table = np.column_stack([devices, devices, count + devices, devices]).astype(np.int32)
    function = machine_code.kernel(machine_code.Inputs(variables=["a", "b"]), [node])
    kernels = np.array([(function, table.ctypes.data, count, 0, 0, 0)], dtype=KERNEL)
    point = Point(np.concatenate([a, b]).reshape(-1, LANES), *[np.zeros((1, LANES))] * 6)
    return evaluated(kernels, point, count).ravel()


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_values_and_slopes(text):
    function = eval(f"lambda a, b: {text}", vars(np).copy())
    variables, rng = [leaf("variable", name) for name in "ab"], np.random.default_rng(0)
    node = on_nodes(function)(*variables)
    a, b, step = rng.uniform(-2, 2, 200), rng.uniform(0.1, 2, 200), 1e-7
    assert run(node, a, b) == pytest.approx(function(a, b), abs=1e-11)
    by_a, by_b = function(a + step, b) - function(a - step, b), function(a, b + step) - function(a, b - step)
    for variable, change in zip(variables, (by_a, by_b), strict=True):
        assert run(derivative(node, variable), a, b) == pytest.approx(change / (2 * step), rel=1e-5, abs=1e-5)
