"""One ANDES model's equations as expressions, traced from the code that ANDES generated for it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from andes.core.common import DummyValue

from ufls_andes.simulation.compiled import discrete
from ufls_andes.simulation.compiled.functions import equal, on_nodes
from ufls_andes.simulation.compiled.graph import ONE, TIME, ZERO, Complex, Node, leaf, lift, substitute, walk, where

Reader = Callable[[Any], Any]
"""Reads one value for each device from a model."""
_GIVEN = {"dae_t": TIME, "__zeros": ZERO, "__falses": ZERO, "__ones": ONE, "__trues": ONE}
# At their power limits, compiled runs of these depart from ANDES's.
_UNLIKE_ANDES = ("REGF1", "REGF2", "REGF3")


class NotCompilableError(Exception):
    """A model holds something that only ANDES can run."""


@dataclass(frozen=True, eq=False)
class Equations:
    """Rows are named after their variable. A state's row is T dx/dt; any other must come to zero."""

    rows: dict[str, Node]
    held: dict[str, Node]
    """Where a state sits at a limit, that limit; else NaN."""
    memory: dict[str, Node]
    """What each evaluation leaves for the next."""
    readers: dict[str, Reader]
    """For parameters, switches and the first values of the memory."""

    @property
    def roots(self) -> list[Node]:
        return [*self.rows.values(), *self.held.values(), *self.memory.values()]

    @property
    def variables(self) -> set[str]:
        return set(self.rows) | {variable.args[0] for root in self.roots for variable in root.reads}

    def read(self, model: Any) -> dict[str, Any]:
        return {key: np.broadcast_to(read(model), model.n).astype(float) for key, read in self.readers.items()}

    def without(self, name: str, value: Node) -> "Equations":
        """With `value` in place of a variable, whose own row goes."""
        variable = leaf("variable", name)

        def substituted(nodes: dict[str, Node]) -> dict[str, Node]:
            return {key: substitute(node, variable, value) for key, node in nodes.items()}

        rows = substituted(self.rows)
        del rows[name]
        return Equations(rows, substituted(self.held), substituted(self.memory), self.readers)


def uniform_inputs(model: Any, switches: Iterable[str]) -> dict[str, float]:
    """The inputs that are 0, or 1, in every device. Most are flags, and each takes whole terms out."""
    skipped = {*switches, *model.cache.all_vars, *model.services_var}
    skipped |= {name for part in model.discrete.values() if _is_live(part) for name in part.get_names()}
    skipped |= {steps.name for part in _shunts(model) for steps in (part.bsw, part.gsw)}
    uniform = {}
    for name, values in model.get_inputs().items():
        array = np.asarray(values)
        if name in skipped or array.dtype.kind not in "fib" or not array.size:
            continue
        if array.flat[0] in (0, 1) and (array == array.flat[0]).all():
            uniform[name] = float(array.flat[0])
    return uniform


def _shunts(model: Any) -> list[Any]:
    """The parts that switch a shunt's steps. ANDES keeps what they change among the constants."""
    return [part for part in model.discrete.values() if type(part).__name__ == "ShuntAdjust" and part.enable]


def _is_live(part: Any) -> bool:
    """Whether ANDES works a discrete part out anew in each evaluation."""
    return type(part).__name__ in discrete.OF_RATES or bool(
        getattr(part, "enable", True) and not getattr(part, "cache", False)
    )


def trace(model: Any, switches: Iterable[str], uniform: Mapping[str, float]) -> Equations:
    if any(owner.flags.f_num or owner.flags.g_num or owner.flags.sv_num for owner in (model, *model.blocks.values())):
        raise NotCompilableError(f"{model.class_name} has equations that are written in Python")
    if model.class_name in _UNLIKE_ANDES:
        raise NotCompilableError(f"{model.class_name} has limits that the compiled simulator does not reproduce")
    try:
        return _Trace(model, set(switches), uniform).equations()
    except (NameError, TypeError) as error:
        raise NotCompilableError(f"{model.class_name} has an expression that cannot be compiled ({error})") from error


class _Trace:
    """Calls a model's generated functions on nodes. Each of their arguments is worked out when it is first needed."""

    def __init__(self, model: Any, switches: set[str], uniform: Mapping[str, float]) -> None:
        self.model = model
        self.switches = switches
        self.known: dict[str, Any] = {name: lift(value) for name, value in uniform.items()} | _GIVEN
        self.known |= {name: leaf("variable", name) for name in model.cache.all_vars}
        self.readers: dict[str, Reader] = {}
        self.memory: dict[str, Node] = {}
        self.owners = {name: p for p in model.discrete.values() if _is_live(p) for name in p.get_names()}
        self.underway: set[str] = set()
        self.lagging: set[str] = set()
        """Values that are needed before they are known. As in ANDES, the last evaluation's stand in."""

    def equations(self) -> Equations:
        """In ANDES's order: the states' rates, the limits on those, and then the algebraic equations."""
        model = self.model
        rows = self._rows(model.calls.f, model.calls.f_args, model.cache.states_and_ext)
        held: dict[str, Node] = {}
        for part in model.discrete.values():
            if type(part).__name__ in discrete.OF_RATES:
                self._limit(part, rows, held)
        rows |= self._rows(model.calls.g, model.calls.g_args, model.cache.algebs_and_ext)
        # Working one of these out may show the need for another.
        while self.lagging - set(self.memory):
            name = min(self.lagging - set(self.memory))
            self.memory[name] = self.value(name)
        rows = {name: row for name, row in rows.items() if row is not ZERO or name in model.cache.vars_int}
        return self._in_use(rows, held)

    def _limit(self, part: Any, rows: dict[str, Node], held: dict[str, Node]) -> None:
        kind = type(part).__name__
        flags: discrete.Flags = {}
        if kind != "AntiWindup":
            rows[part.u.name], flags = discrete.limit_rate(part, self, rows[part.u.name])
        if kind != "RateLimiter":
            state = part.state.name
            rows[state], held[state], windup_flags = discrete.anti_windup(part, self, rows[state])
            flags |= windup_flags
        self.known |= {f"{part.name}_{flag}": value for flag, value in flags.items()}

    def _in_use(self, rows: dict[str, Node], held: dict[str, Node]) -> Equations:
        """With only the memory and the parameters that these come to read."""
        memory: dict[str, Node] = {}
        while True:
            nodes = list(walk([*rows.values(), *held.values(), *memory.values()]))
            recalled = [node.args[0] for node in nodes if node.op == "memory"]
            if set(recalled) <= set(memory):
                keys = [node.args[0] for node in nodes if node.op in ("parameter", "switch", "memory")]
                return Equations(rows, held, memory, {key: self.readers[key] for key in keys})
            memory |= {key: self.memory[key] for key in recalled}

    def _rows(self, function: Any, arguments: list[str], variables: Iterable[str]) -> dict[str, Node]:
        if not callable(function):
            return dict.fromkeys(variables, ZERO)
        return dict(zip(variables, map(lift, self._call(function, arguments)), strict=True))

    def _call(self, function: Any, arguments: list[str]) -> Any:
        return on_nodes(function)(*map(self.value, arguments)) if callable(function) else lift(function)

    def value(self, name: str) -> Any:
        if name in self.known:
            return self.known[name]
        part = self.owners.get(name)
        if name in self.underway or type(part).__name__ in discrete.OF_RATES:
            self.lagging.add(name)
            return self.recall(name, partial(_input, name))
        self.underway.add(name)
        if part is not None:
            self.known |= {f"{part.name}_{flag}": value for flag, value in self._outputs(part).items()}
        elif name in self.model.services_var:
            self.known[name] = self._service(self.model.services_var[name])
        else:
            self.known[name] = self._constant(name)
        self.underway.remove(name)
        return self.known[name]

    def _outputs(self, part: Any) -> discrete.Flags:
        kind = type(part).__name__
        if kind not in discrete.OF_VARIABLES:
            raise NotCompilableError(f"{self.model.class_name}.{part.name} is ANDES's {kind}, which cannot be compiled")
        return discrete.OF_VARIABLES[kind](part, self)

    def _service(self, service: Any) -> Any:
        model = self.model
        name = service.name
        if service.v_numeric is not None:
            return self._outputs(service)["v"]
        if service.sequential:
            value = self._call(model.calls.s[name], model.calls.s_args[name])
        else:
            value = self._call(model.calls.sns, model.calls.sns_args)[list(model.services_var_nonseq).index(name)]
        # ANDES stores it in an array of the service's type.
        return value if np.iscomplexobj(service.v) else Complex.of(value).real

    def _constant(self, name: str) -> Any:
        for part in _shunts(self.model):
            if name in (part.bsw.name, part.gsw.name):
                return self._shunt_admittance(part, name)
        if np.iscomplexobj(_input(name, self.model)):
            real = self.parameter(f"{name}.real", partial(_part, np.real, name))
            imag = self.parameter(f"{name}.imag", partial(_part, np.imag, name))
            return Complex(real, imag)
        self.readers[name] = partial(_input, name)
        return leaf("switch" if name in self.switches else "parameter", name)

    def _shunt_admittance(self, part: Any, name: str) -> Node:
        step = discrete.shunt_step(part, self)
        admittance = ZERO
        for level in range(int(part.bsw.maxsel.max()) + 1):
            at_level = self.parameter(f"{name}.{level}", partial(_level, name, level))
            admittance = where(equal(step, level), at_level, admittance)
        return admittance

    def of(self, thing: Any) -> Node:
        name = getattr(thing, "name", "")
        if name in self.model.get_inputs():
            return self.value(name)
        # Anything but a plain number, such as an Observable, may move in a run though it is uniform at the start.
        if not isinstance(thing, DummyValue) or np.ptp(np.asarray(thing.v, dtype=float)) > 0:
            raise NotCompilableError(f"{self.model.class_name} has a limit, '{name}', that is no input of the model")
        return lift(np.ravel(thing.v)[0])

    def recall(self, key: str, initial: Reader) -> Node:
        self.readers[key] = initial
        return leaf("memory", key)

    def remember(self, key: str, value: Node) -> Node:
        self.memory[key] = value
        return value

    def parameter(self, key: str, values: Reader) -> Node:
        self.readers[key] = values
        return leaf("parameter", key)


def _input(name: str, model: Any) -> Any:
    return model.get_inputs()[name]


def _part(part: Callable[[Any], Any], name: str, model: Any) -> Any:
    return part(_input(name, model))


def _level(name: str, level: int, model: Any) -> Any:
    return [steps[min(level, len(steps) - 1)] for steps in getattr(model, name).bcs]
