"""A family of linear constraints as matrices, so that one statement serves both Pyomo and HiGHS itself."""

from dataclasses import dataclass

import highspy
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ufls_andes.designs.solver import dot
from ufls_andes.model.grid import Array


@dataclass(frozen=True, eq=False)
class Rows:
    """`low ≤ Σ matrix · variable ≤ high`, with each matrix under its variable's name."""

    terms: dict[str, Array]
    low: Array | float = -np.inf
    high: Array | float = np.inf

    def __len__(self) -> int:
        return len(next(iter(self.terms.values())))

    @property
    def bounds(self) -> tuple[Array, Array]:
        return np.full(len(self), self.low, dtype=float), np.full(len(self), self.high, dtype=float)

    def on(self, model: pyo.ConcreteModel) -> pyo.Constraint:
        matrix = np.hstack(list(self.terms.values()))
        variables = [each for name in self.terms for each in model.component(name).values()]
        low, high = (side.tolist() for side in self.bounds)
        return pyo.Constraint(range(len(self)), rule=lambda _, i: (low[i], dot(matrix[i], variables), high[i]))


class DirectLP:
    """A linear programme in variables of zero or more, which stays in HiGHS while rows and bounds change.

    It is the one thing that goes round Pyomo; `validation/direct_lp.py` measures why.
    """

    def __init__(self, costs: dict[str, Array], time_limit_s: float) -> None:
        cost = np.concatenate(list(costs.values()))
        ends = np.cumsum([len(part) for part in costs.values()]).tolist()
        self._columns = {name: slice(end - len(costs[name]), end) for name, end in zip(costs, ends, strict=True)}
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("time_limit", max(time_limit_s, 1e-6))
        self._highs.addVars(len(cost), np.zeros(len(cost)), np.full(len(cost), np.inf))
        self._highs.changeColsCost(len(cost), np.arange(len(cost)), cost)

    def add(self, rows: Rows) -> range:
        """Returns the new rows' numbers."""
        first, dense = self._highs.getNumRow(), np.zeros((len(rows), self._highs.getNumCol()))
        for name, part in rows.terms.items():
            dense[:, self._columns[name]] = part
        matrix = sparse.csr_array(dense)
        self._highs.addRows(len(rows), *rows.bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        return range(first, first + len(rows))

    def bound_row(self, row: int, high: float) -> None:
        self._highs.changeRowBounds(row, -np.inf, high)

    def bound_variable(self, name: str, index: int, high: float) -> None:
        self._highs.changeColBounds(self._columns[name].start + index, 0.0, high)

    def solve(self) -> float | None:
        """The least cost. It is infinite if there is no solution, and None if the solver did not finish."""
        self._highs.run()
        status = self._highs.getModelStatus()
        if status == highspy.HighsModelStatus.kOptimal:
            return self._highs.getObjectiveValue()
        return np.inf if status == highspy.HighsModelStatus.kInfeasible else None

    def values(self) -> dict[str, Array]:
        values = np.array(self._highs.getSolution().col_value)
        return {name: values[columns] for name, columns in self._columns.items()}
