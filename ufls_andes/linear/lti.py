"""Step responses of sparse linear systems with algebraic equations."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ufls_andes.model.grid import Array

_JUMP_S = 1e-6


@dataclass(frozen=True)
class Descriptor:
    """`mass * x' = a x + b u`. A row of zero mass is algebraic."""

    mass: Array
    a: sparse.csc_array

    def trapezoidal_step(self, step_s: float, implicit: float = 0.5) -> tuple[sparse.sparray, sparse.sparray, Array]:
        """Equation 18, as `now x[k] = before x[k − 1] + w b u[k] + (1 − w) b u[k − 1]`. Returns now, before and w.

        `implicit` is the weight of the step's end. An algebraic row holds at that end alone.
        """
        rate, weight = sparse.diags_array(self.mass) / step_s, np.where(self.mass != 0, implicit, 1.0)
        now, before = rate - sparse.diags_array(weight) @ self.a, rate + sparse.diags_array(1 - weight) @ self.a
        return sparse.csc_array(now), sparse.csr_array(before), weight

    def step_response(self, b: Array, c: sparse.csr_array, times_s: Array, coarse_s: float = np.inf) -> Array:
        """Outputs `c x` for a unit step in each column of `b`, as time by output by input.

        Steps are trapezoidal. Those of `coarse_s` or longer lean to the implicit side, which damps the fast
        modes that they cannot resolve.
        """
        x = np.zeros(b.shape)
        outputs = np.zeros((len(times_s), c.shape[0], b.shape[1]), dtype=np.float32)
        last_s = 0.0
        # The first, tiny step lets the algebraic variables jump.
        for k, step_s in enumerate([_JUMP_S, *np.diff(times_s)]):
            if abs(step_s - last_s) > 1e-9:
                last_s = step_s
                now, before, _ = self.trapezoidal_step(step_s, 1.0 if k == 0 else 0.6 if step_s >= coarse_s else 0.5)
                solver = splu(now)
            x = solver.solve(before @ x + b)
            if k:
                outputs[k] = c @ x
        return outputs

    def steps_of_blocks(self, members: Array, b: Array, step_s: float, samples: int) -> Array:
        """As `step_response` in even steps, for blocks that stand alone. A row of `members` holds the variables of
        one block. The result is block by variable by time."""
        blocks, size = members.shape
        a = self.a[np.repeat(members, size), np.tile(members, size).ravel()].reshape(blocks, size, size)
        mass = self.mass[members][:, :, None]
        inputs = b[members][:, :, None]
        weight = np.where(mass != 0, 0.5, 1.0)
        rate = mass * np.eye(size) / step_s
        now = rate - weight * a
        carried = np.linalg.solve(now, rate + (1 - weight) * a)
        added = np.linalg.solve(now, inputs)

        x = np.linalg.solve(mass * np.eye(size) / _JUMP_S - a, inputs)
        course = [np.zeros_like(x)]
        for _ in range(samples - 1):
            x = carried @ x + added
            course.append(x)
        return np.concatenate(course, axis=2)

    def steady_state(self, b: Array) -> Array:
        # The slight leak keeps the matrix regular where a state is only an integral of the others.
        return splu(sparse.csc_array(1e-7 * sparse.diags_array(self.mass) - self.a)).solve(b)


def selector(addresses: Array, size: int) -> sparse.csr_array:
    """The matrix that picks these entries of a vector."""
    count = len(addresses)
    return sparse.csr_array((np.ones(count), (np.arange(count), addresses)), shape=(count, size))
