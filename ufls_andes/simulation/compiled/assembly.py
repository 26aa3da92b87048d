"""From an initialised ANDES System to kernels, their tables and the pattern of the Jacobian."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ufls_andes.model.grid import Array
from ufls_andes.plugin.loads import LoadSwitch, shed_constants
from ufls_andes.plugin.relays import PROTECTED
from ufls_andes.simulation.compiled import machine_code
from ufls_andes.simulation.compiled.elimination import eliminate
from ufls_andes.simulation.compiled.equations import Equations, NotCompilableError, trace, uniform_inputs
from ufls_andes.simulation.compiled.graph import ZERO, Node, derivative, evaluate, leaf, walk
from ufls_andes.simulation.compiled.machine_code import LANES
from ufls_andes.simulation.compiled.sparse_lu import fill_reducing_order
from ufls_andes.simulation.compiled.steps import CLOCK, Network, State

# What ANDES means by `diag_eps=True`.
_DIAG_EPS = 1e-8


@dataclass(frozen=True, eq=False)
class Kernels:
    """A model's two functions, and the names of their tables' columns."""

    equations: int
    jacobian: int
    variables: list[str]
    constants: list[Node]
    memory: list[str]
    rows: list[str]
    cells: list[tuple[str, str]]


# Operating points of one grid have the same equations, so they are traced and compiled once.
_TRACED: dict[Any, Equations] = {}
_COMPILED: dict[Any, Kernels] = {}


def _compile(equations: Equations) -> Kernels:
    rows = {name: row for name, row in equations.rows.items() if row is not ZERO}
    variables = sorted({variable.args[0] for root in equations.roots for variable in root.reads})
    slopes = {(name, by): derivative(row, leaf("variable", by)) for name, row in rows.items() for by in variables}
    slopes = {cell: slope for cell, slope in slopes.items() if slope is not ZERO}
    # Whatever depends on parameters alone is worked out once, not in each evaluation.
    nodes = walk([*equations.roots, *slopes.values()], stop=lambda node: node.fixed)
    constants = [node for node in nodes if node.op == "switch" or (node.fixed and node.op != "literal")]
    memory, held = list(equations.memory), equations.held
    tables = variables, constants, memory
    return Kernels(
        machine_code.kernel(*tables, [*rows.values()], [*held.values()], [*equations.memory.values()]),
        machine_code.kernel(*tables, [*slopes.values()]),
        *tables,
        [*rows, *held],
        list(slopes),
    )


class _Part:
    """One model in one System."""

    def __init__(self, model: Any, varied: Iterable[str]) -> None:
        self.model, self.states = model, model.system.dae.n
        self.live = np.arange(model.n) if model._replaced is None else np.flatnonzero(~model._replaced)
        # The last group is filled up with copies of the last device, whose results go nowhere.
        self.lanes = np.pad(self.live, (0, -len(self.live) % LANES), "edge")
        self.switches = {*PROTECTED, *varied, *shed_constants(model.class_name)} | (
            {"p0"} if model.class_name == "LoadDER" else set()
        )

    def trace(self) -> None:
        model, uniform = self.model, uniform_inputs(self.model, self.switches)
        shape = [
            (
                p.name,
                getattr(p, "enable", 1),
                len(getattr(getattr(p, "bsw", None), "maxsel", ())) and p.bsw.maxsel.max(),
            )
            for p in model.discrete.values()
        ]
        key = model.class_name, frozenset(self.switches), *uniform.items(), *shape
        if key not in _TRACED:
            _TRACED[key] = trace(model, self.switches, uniform)
        self.equations = _TRACED[key]

    def addresses(self, name: str) -> Array:
        variable = self.model.cache.all_vars[name]
        if len(variable.a) not in (0, self.model.n):
            raise NotCompilableError(f"{self.model.class_name} has devices that each read several others")
        return np.broadcast_to(variable.a if len(variable.a) else 0, self.model.n) + self.states * (
            variable.v_code == "y"
        )

    def compile(self, shared: Array, mass: Array) -> None:
        own = {name: self.addresses(name)[self.live] for name in self.model.cache.vars_int}
        inner = [name for name, at in own.items() if not (shared[at].any() or mass[at].any())]
        self.values = self.equations.read(self.model)
        reduced = eliminate(self.equations, inner, self.values, self.switches)
        self.unknowns = [name for name in own if name in reduced.rows]
        key = self.equations, *self.unknowns
        if key not in _COMPILED:
            _COMPILED[key] = _compile(reduced)
        self.kernels = _COMPILED[key]

    def table(self, columns: Iterable[Any], spare: int | None = None) -> Array:
        """Group by column by lane. `spare` takes the place of the copies' entries."""
        rows = np.array([np.broadcast_to(column, self.model.n)[self.lanes] for column in columns]).reshape(
            -1, len(self.lanes)
        )
        if spare is not None:
            rows[:, len(self.live) :] = spare
        return rows.reshape(len(rows), len(self.lanes) // LANES, LANES).transpose(1, 0, 2).ravel()


def _parts(system: Any, watched: Array, varied: Mapping[str, Iterable[str]]) -> list[_Part]:
    """The models that act on others or are watched, and those that they read. The rest only measure."""
    for model in system.exist.pflow_tds.values():
        if model.n and (model.group == "TimedEvent" or model.class_name == "TimeSeries") and model.u.v.any():
            raise NotCompilableError(f"{model.class_name} changes the grid from Python")
    models = [m for m in system.exist.pflow_tds.values() if m.n and m.in_use and not m._all_replaced]
    waiting = [_Part(model, varied.get(model.class_name, ())) for model in models]
    shared, order = np.zeros(system.dae.n + system.dae.m, dtype=bool), list(waiting)
    parts: list[_Part] = []
    shared[watched] = True

    def matters(part: _Part) -> bool:
        cache = part.model.cache
        # COI adds to its own equations through external variables.
        others = (variable for variable in cache.vars_ext.values() if variable.model != part.model.class_name)
        acts = any(variable.e_str not in (None, "0") for variable in others)
        return acts or any(shared[part.addresses(name)].any() for name in cache.vars_int)

    while found := [part for part in waiting if matters(part)]:
        for part in found:
            part.trace()
            for name in part.equations.variables & set(part.model.cache.vars_ext):
                shared[part.addresses(name)[part.live]] = True
        parts, waiting = parts + found, [part for part in waiting if part not in found]
    mass = np.concatenate([system.dae.Tf, np.zeros(system.dae.m)])
    for part in parts:
        part.compile(shared, mass)
    return sorted(parts, key=order.index)


class Assembly:
    """`watched` are ANDES's addresses of the variables that a run reads. `loads` is the switch for those it sheds."""

    def __init__(
        self, system: Any, watched: Array, loads: LoadSwitch, varied: Mapping[str, Iterable[str]] | None = None
    ) -> None:
        dae, self.parts = system.dae, _parts(system, watched, varied or {})
        own = [(part, name) for part in self.parts for name in part.unknowns]
        kept = np.concatenate([part.addresses(name)[part.live] for part, name in own])
        size, self.number = len(kept), np.full(dae.n + dae.m, -1)
        """Each of ANDES's addresses among our unknowns."""
        self.number[kept] = np.arange(size)
        for part in self.parts:
            if any((self._at(part, name)[part.live] < 0).any() for name in part.kernels.variables + part.kernels.rows):
                raise NotCompilableError(f"{part.model.class_name} reads a device that another has replaced")
        self.number[kept] = fill_reducing_order(size, *np.divmod(self._cells(size), size))
        cells, original = self._cells(size), kept[np.argsort(self.number[kept])]

        regular = np.zeros(size)
        for part, name in own:
            added = part.model.cache.all_vars[name].diag_eps
            regular[self._at(part, name)[part.live]] = _DIAG_EPS if added is True else added
        constants, memory, kernels, self._tables = [np.zeros(1)], [np.zeros(1)], [], []
        self.slots: dict[tuple[str, str], tuple[Array, Array]] = {}
        """By model and switch: its devices, and their places among the constants."""
        for part in (part for part in self.parts if part.kernels.rows):
            names, first = part.kernels, sum(map(len, constants))
            entries = (self._at(part, column) * size + self._at(part, row) for row, column in names.cells)
            tables = [
                part.table(self._at(part, name) for name in names.variables).astype(np.int32),
                part.table((self._at(part, name) for name in names.rows), size).astype(np.int32),
                part.table((np.searchsorted(cells, entry) for entry in entries), len(cells)).astype(np.int32),
            ]
            self._tables += tables  # The kernels know them by address alone.
            places = *(table.ctypes.data for table in tables), len(part.lanes) // LANES, first, sum(map(len, memory))
            kernels.append((names.equations, names.jacobian, *places))
            constants.append(part.table(evaluate(names.constants, part.values)))
            memory.append(part.table(part.values[key] for key in names.memory))
            group, lane = np.divmod(np.arange(len(part.live)), LANES)
            for column, node in enumerate(names.constants):
                if node.op == "switch":
                    slots = first + (group * len(names.constants) + column) * LANES + lane
                    self.slots[part.model.class_name, node.args[0]] = part.live, slots
        self.constants, self.memory, self.z = np.concatenate(constants), np.concatenate(memory), dae.xy[original]

        self._statuses = [
            (system.models[model].get_inputs()[name], *where)
            for (model, name), where in self.slots.items()
            if name in PROTECTED
        ]
        mass = np.concatenate([dae.Tf, np.zeros(dae.m)])[original]
        shed_slot, shed_part = self._shed_slots(loads)
        self.network = Network(
            np.array(kernels, dtype=np.int64),
            mass,
            # A filter with no time constant may differentiate its input, and is huge after a jump.
            1.0 * ((original >= dae.n) | (mass != 0)),
            np.searchsorted(cells, np.arange(size + 1) * size).astype(np.uint32),
            (cells % size).astype(np.uint32),
            np.searchsorted(cells, np.arange(size) * (size + 1)).astype(np.uint32),
            regular,
            shed_slot,
            shed_part,
            self.constants[shed_slot],
        )

    def start(self, loads: int, **settings: float) -> State:
        """A run at rest, which begins with a jump. `settings` are fields of its clock."""
        # Each run chooses its own pivots, so that its result does not depend on the runs before it.
        clock, size = np.zeros(1, CLOCK), len(self.z)
        for name, value in ({"next_s": settings["step_s"], "breaker_s": np.inf, "jump": True} | settings).items():
            clock[name] = value
        return State(
            clock,
            self.constants.copy(),
            self.memory.copy(),
            self.memory.copy(),
            self.z.copy(),
            self.z.copy(),
            **{name: np.zeros(size) for name in ("slope", "bend", "last_bend", "last_rate", "q")},
            r=np.zeros(size + 1),
            held=np.full(size + 1, np.nan),
            was_held=np.zeros(size, dtype=bool),
            jacobian=np.zeros(len(self.network.row) + 1),
            removed=np.zeros(2 * loads),
        )

    def follow_statuses(self, state: State) -> None:
        """Trips are made in the System, by ANDES's own rules, and then copied."""
        for values, devices, slots in self._statuses:
            state.constants[slots] = values[devices]

    def injections(self, devices: list[tuple[Any, int]]) -> Array:
        """Kernels that give the active power which each of these devices draws from its bus, and nothing else."""
        kernels = []
        acting = [part for part in self.parts if part.kernels.rows]
        for part, kernel in zip(acting, self.network.kernels.copy(), strict=True):
            target = np.full(part.model.n, len(devices))
            for number, (model, row) in enumerate(devices):
                if model is part.model:
                    target[row] = number
            if (target < len(devices)).any():
                columns = (target if name == "a" else len(devices) for name in part.kernels.rows)
                self._tables.append(part.table(columns, len(devices)).astype(np.int32))
                kernel[3] = self._tables[-1].ctypes.data
                kernels.append(kernel)
        return np.array(kernels)

    def _at(self, part: _Part, name: str) -> Array:
        return self.number[part.addresses(name)]

    def _cells(self, size: int) -> Array:
        """The Jacobian's entries, each as column * size + row, in order."""
        found = [
            (self._at(part, column) * size + self._at(part, row))[part.live]
            for part in self.parts
            for row, column in part.kernels.cells
        ]
        return np.unique(np.concatenate([np.arange(size) * (size + 1), *found]))

    def _shed_slots(self, loads: LoadSwitch) -> tuple[Array, Array]:
        found = [np.zeros((2, 0), dtype=int)]
        for is_der, service, rows, load, _ in loads.parts:
            if where := self.slots.get((service.owner.class_name, service.name)):
                live = np.isin(rows, where[0])
                found.append(np.array([where[1][np.searchsorted(where[0], rows[live])], 2 * load[live] + is_der]))
        slots, parts = np.hstack(found).astype(np.uint32)
        return slots, parts
