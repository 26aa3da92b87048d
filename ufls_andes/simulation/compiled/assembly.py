"""From an initialised ANDES System to each model's kernels, and to the numbers that they read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ufls_andes.model.grid import Array
from ufls_andes.plugin.loads import shed_constants
from ufls_andes.plugin.relays import PROTECTED
from ufls_andes.simulation.compiled import machine_code
from ufls_andes.simulation.compiled.elimination import bypass_filters, eliminate
from ufls_andes.simulation.compiled.equations import Equations, NotCompilableError, trace, uniform_inputs
from ufls_andes.simulation.compiled.graph import ZERO, derivative, evaluate, leaf, walk


@dataclass(frozen=True, eq=False)
class Code:
    """A model's two kernels, and the names of their tables' columns."""

    inputs: machine_code.Inputs
    equations: int
    rows: list[str]
    """The variables to whose equations it adds."""
    limited: list[str]
    """The states that a limit may hold."""
    jacobian: int
    cells: list[tuple[str, str]]
    """The row and column of each derivative."""


@dataclass(frozen=True, eq=False)
class Numbers:
    """One operating point. The rest of an Assembly, and every Network made from it, is structure."""

    start: Array
    """ANDES's variables at rest: its states, and then its algebraic variables."""
    mass: Array
    """For each of those, the factor on its rate of change; 0 where its equation has none."""
    constants: Array
    switches: Array
    memory: Array


# Operating points of one grid have the same equations, so they are traced and compiled once.
_TRACED: dict[Any, Equations] = {}
_COMPILED: dict[Any, Code] = {}


def _compile(equations: Equations) -> Code:
    rows = {name: row for name, row in equations.rows.items() if row is not ZERO}
    variables = sorted({variable.args[0] for root in equations.roots for variable in root.reads})
    slopes = {(name, by): derivative(row, leaf("variable", by)) for name, row in rows.items() for by in variables}
    slopes = {cell: slope for cell, slope in slopes.items() if slope is not ZERO}
    # Whatever depends on parameters alone is worked out once, not in each evaluation.
    nodes = list(walk([*equations.roots, *slopes.values()], stop=lambda node: node.fixed))
    inputs = machine_code.Inputs(
        variables=variables,
        constants=[node for node in nodes if node.fixed and node.op != "literal"],
        switches=[node.args[0] for node in nodes if node.op == "switch"],
        memory=list(equations.memory),
    )
    held = list(equations.held.values())
    return Code(
        inputs=inputs,
        equations=machine_code.kernel(inputs, list(rows.values()), held, list(equations.memory.values())),
        rows=list(rows),
        limited=list(equations.held),
        jacobian=machine_code.kernel(inputs, list(slopes.values())),
        cells=list(slopes),
    )


class Part:
    """One model in one System."""

    def __init__(self, model: Any, varied: Iterable[str]) -> None:
        self.model = model
        self.name: str = model.class_name
        self.live: Array = np.ones(model.n, dtype=bool) if model._replaced is None else ~model._replaced
        """Which devices no other has replaced."""
        self.switches = {*PROTECTED, *shed_constants(self.name), *varied}
        self.addresses = cache(self._addresses)
        self.first_constant = 0
        self.first_switch = 0
        self.first_memory = 0

    def _addresses(self, name: str) -> Array:
        """Where each device has a variable, among all of ANDES's."""
        variable = self.model.cache.all_vars[name]
        if len(variable.a) not in (0, self.model.n):
            raise NotCompilableError(f"{self.name} has devices that each read several others")
        first = self.model.system.dae.n if variable.v_code == "y" else 0
        return first + np.broadcast_to(variable.a if len(variable.a) else 0, self.model.n)

    def acts_on_others(self) -> bool:
        # COI adds to its own equations through external variables.
        others = (variable for variable in self.model.cache.vars_ext.values() if variable.model != self.name)
        return any(variable.e_str not in (None, "0") for variable in others)

    def trace(self) -> None:
        uniform = uniform_inputs(self.model, self.switches)
        discrete = [_shape(part) for part in self.model.discrete.values()]
        key = self.name, frozenset(self.switches), *uniform.items(), *discrete
        if key not in _TRACED:
            _TRACED[key] = trace(self.model, self.switches, uniform)
        self.equations = _TRACED[key]

    def compile(self, shared: Array, mass: Array) -> None:
        """`shared` marks the variables that another model or the run reads, which must stay unknowns. A state
        that turns out to be a mere signal loses its `mass`."""
        own = {name: self.addresses(name)[self.live] for name in self.model.cache.vars_int}
        private = [name for name, at in own.items() if not shared[at].any()]
        signals = [name for name in private if not mass[own[name]].any()]
        reduced, bypassed = bypass_filters(self.equations, signals, [name for name in private if name not in signals])
        for name in bypassed:
            mass[own[name]] = 0
        signals = [name for name in signals + bypassed if name in reduced.rows]
        self.values = self.equations.read(self.model)
        reduced = eliminate(reduced, signals, self.values, self.switches)
        self.unknowns = [name for name in own if name in reduced.rows]
        key = self.equations, tuple(bypassed), *self.unknowns
        if key not in _COMPILED:
            _COMPILED[key] = _compile(reduced)
        self.code = _COMPILED[key]

    def by_device(self, columns: Iterable[Any]) -> Array:
        """A row for each device, from columns that may be plain numbers."""
        table = np.array([np.broadcast_to(column, self.model.n) for column in columns])
        return table.reshape(-1, self.model.n).T


def _shape(discrete: Any) -> tuple[Any, ...]:
    """What decides the expressions of a discrete part, besides its kind."""
    shunt_steps = getattr(getattr(discrete, "bsw", None), "maxsel", ())
    return (
        discrete.name,
        getattr(discrete, "enable", 1),
        getattr(discrete, "niter_lock", 0),
        max(shunt_steps, default=0),
    )


class Assembly:
    """`watched` are ANDES's addresses of the variables that a run reads. `varied` names, by model, the parameters
    that differ between runs, besides statuses and the loads that are shed."""

    def __init__(self, system: Any, watched: Array, varied: Mapping[str, Iterable[str]]) -> None:
        self.system = system
        mass = np.concatenate([system.dae.Tf, np.zeros(system.dae.m)])
        self.parts, shared = _parts_that_matter(system, watched, varied)
        for part in self.parts.values():
            part.compile(shared, mass)
        self._check_replacements(len(mass))
        self.numbers = self._read_numbers(mass)

    def slots(self, model: str, switch: str) -> Array | None:
        """Where each of a model's devices has this switch, among all switches; None if no equation reads it."""
        part = self.parts.get(model)
        if part is None or switch not in part.code.inputs.switches:
            return None
        names = part.code.inputs.switches
        return part.first_switch + len(names) * np.arange(part.model.n) + names.index(switch)

    def _check_replacements(self, count: int) -> None:
        exists = np.zeros(count, dtype=bool)
        for part in self.parts.values():
            for name in part.unknowns:
                exists[part.addresses(name)[part.live]] = True
        for part in self.parts.values():
            for name in (*part.code.inputs.variables, *part.code.rows):
                if not exists[part.addresses(name)[part.live]].all():
                    raise NotCompilableError(f"{part.name} reads a device that another has replaced")

    def _read_numbers(self, mass: Array) -> Numbers:
        constants: list[Array] = []
        switches: list[Array] = []
        memory: list[Array] = []
        for part in self.parts.values():
            part.first_constant = sum(map(len, constants))
            part.first_switch = sum(map(len, switches))
            part.first_memory = sum(map(len, memory))
            inputs = part.code.inputs
            constants.append(part.by_device(evaluate(list(inputs.constants), part.values)).ravel())
            switches.append(part.by_device(part.values[name] for name in inputs.switches).ravel())
            memory.append(part.by_device(part.values[name] for name in inputs.memory).ravel())
        return Numbers(self.system.dae.xy.copy(), mass, *map(np.concatenate, (constants, switches, memory)))


def _parts_that_matter(
    system: Any, watched: Array, varied: Mapping[str, Iterable[str]]
) -> tuple[dict[str, Part], Array]:
    """The models that act on others or are watched, and those that they read; the rest only measure. Also which
    variables are read from outside their model."""
    models = [model for model in system.exist.pflow_tds.values() if model.n]
    for model in models:
        if (model.group == "TimedEvent" or model.class_name == "TimeSeries") and model.u.v.any():
            raise NotCompilableError(f"{model.class_name} changes the grid from Python")
    parts = [Part(m, varied.get(m.class_name, ())) for m in models if m.in_use and not m._all_replaced]
    shared = np.zeros(system.dae.n + system.dae.m, dtype=bool)
    shared[watched] = True

    def matters(part: Part) -> bool:
        return part.acts_on_others() or any(shared[part.addresses(name)].any() for name in part.model.cache.vars_int)

    chosen: set[Part] = set()
    while True:
        further = [part for part in parts if part not in chosen and matters(part)]
        if not further:
            return {part.name: part for part in parts if part in chosen}, shared
        chosen.update(further)
        for part in further:
            part.trace()
            for name in part.equations.variables & set(part.model.cache.vars_ext):
                shared[part.addresses(name)[part.live]] = True
