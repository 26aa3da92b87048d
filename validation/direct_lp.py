"""Why the linear programme in the amounts goes straight to HiGHS: the same designs with it in Pyomo.

python validation/direct_lp.py

Pyomo gets its best case: the persistent interface, told of each change, with its search for changes turned off.
"""

import time
from unittest.mock import patch

from common import CASES, Targets  # isort: split

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.appsi.base import TerminationCondition
from pyomo.contrib.appsi.solvers import Highs

from ufls_andes.designs.limits import Limits
from ufls_andes.designs.paper import amounts
from ufls_andes.designs.paper.ideal import design_ideal
from ufls_andes.designs.solver import dot, values
from ufls_andes.formats.study import read_study


class PyomoLP:
    """`DirectLP`'s methods on a Pyomo model."""

    def __init__(self, costs, time_limit_s):
        self.model, self.names, self.rows = pyo.ConcreteModel(), list(costs), []
        for name, cost in costs.items():
            self.model.add_component(name, pyo.Var(range(len(cost)), bounds=(0, None)))
        self.model.cost = pyo.Objective(expr=sum(dot(cost, self.model.component(n)) for n, cost in costs.items()))
        self.solver = solver = Highs(only_child_vars=True)
        solver.config.load_solution, solver.config.time_limit = False, max(time_limit_s, 1e-6)
        solver.highs_options = {"output_flag": False, "threads": 1, "presolve": "off"}
        for check in solver.update_config:
            solver.update_config[check] = False
        solver.set_instance(self.model)

    def add(self, rows):
        first = len(self.rows)
        self.model.add_component(f"rows_from_{first}", added := rows.on(self.model))
        self.rows += added.values()
        self.solver.add_constraints(self.rows[first:])
        return range(first, len(self.rows))

    def bound_row(self, row, high):
        self.solver._solver_model.changeRowBounds(row, -np.inf, high)

    def bound_variable(self, name, index, high):
        (variable := self.model.component(name)[index]).setub(high)
        self.solver.update_variables([variable])

    def solve(self):
        result = self.solver.solve(self.model)
        if result.termination_condition == TerminationCondition.optimal:
            return result.best_feasible_objective
        return np.inf if result.termination_condition == TerminationCondition.infeasible else None

    def values(self):
        self.solver.load_vars()
        return {name: values(self.model.component(name)) for name in self.names}


def timed(study, event):
    began_s = time.process_time()
    return design_ideal(event, Limits.of(study, for_paper=True), 20).solve.objective, time.process_time() - began_s


if __name__ == "__main__":
    targets = Targets()
    for name in ("ieee39", "ieee39-der"):
        study = read_study(CASES / f"{name}.toml")
        timed(study, event := study.events[0])
        direct, direct_s = timed(study, event)
        with patch.object(amounts, "DirectLP", PyomoLP):
            through, through_s = timed(study, event)
        print(f"  {name} {event.name}: {direct_s:.2f} s direct, {through_s:.2f} s through Pyomo")
        targets.at_most(f"{name}: difference of the objectives", abs(through / direct - 1), 0.002)
        targets.at_least(f"{name}: a design's time through Pyomo over its time direct", through_s / direct_s, 2)
    targets.finish()
