"""The equations of one island, or of the whole grid: its unknowns, its kernels' tables and its Jacobian's pattern.

An island is simulated alone. The rest of the grid is left out, so it costs nothing and cannot stop the run.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ufls_andes.model.grid import Array
from ufls_andes.simulation.compiled.assembly import Assembly, Part
from ufls_andes.simulation.compiled.kernels import KERNEL, Point, evaluated
from ufls_andes.simulation.compiled.lanes import in_lanes
from ufls_andes.simulation.compiled.sparse_lu import Pattern, analyse, fill_reducing_order
from ufls_andes.simulation.corrections import live_buses

# What ANDES means by `diag_eps=True`.
_DIAG_EPS = 1e-8
# The pivots are chosen for a step of twice this length.
_TYPICAL_WEIGHT_S = 0.01
# That of the meters, and of a machine's damper windings.
_QUICKEST_S = 0.02


class Structure(NamedTuple):
    """What the time loop needs of a Network. The equations are mass * dz/dt = r(z)."""

    equations: Array
    """The kernels that give r."""
    jacobian: Array
    """The kernels that give the entries of its Jacobian."""
    pattern: Pattern
    diagonal: Array
    """Each unknown's own entry, among those."""
    regular: Array
    """What ANDES adds to that entry, so that a device that is off leaves no zero there."""
    tested: Array
    """1 for the unknowns on which convergence is judged."""
    quickest_s: float
    """About the least time constant of any state."""
    states: Array
    """The unknowns that have a mass."""
    limited: Array
    """Those that a limit may hold."""
    volts: Array
    """The buses' voltages."""
    angles: Array
    power_by_volts: Array
    """For each bus, the entry of its active power by its own voltage."""


class Network:
    """The devices that bear on the `watched` variables.

    `outside` are the variables of the buses beyond the island, which stay as they start. `opened` has, by model, the
    rows of the branches that are open. Variables go by ANDES's addresses.
    """

    def __init__(self, assembly: Assembly, watched: Array, outside: Array, opened: Mapping[str, list[int]]) -> None:
        self.assembly = assembly
        self._tables: list[Array] = []
        """The kernels know their tables by address alone, so those must be kept alive."""
        self._devices, solved, fixed = _in_use(assembly, watched, outside, opened)
        self.size = len(solved)
        volts, angles = live_buses(assembly.system)
        inside = np.isin(volts, solved) & np.isin(angles, solved)
        self._volts = volts[inside]
        self._angles = angles[inside]
        self._renumber(solved, fixed)
        row, column = self._entries()
        self._renumber(solved[np.argsort(fill_reducing_order(self.size, row, column))], fixed)
        self.structure = self._structure()

    def _renumber(self, solved: Array, fixed: Array) -> None:
        self.addresses = np.concatenate([solved, fixed])
        """Of each row of `z`."""
        self.number = np.full(len(self.assembly.numbers.start), -1)
        """The row of `z` at each address."""
        self.number[self.addresses] = np.arange(len(self.addresses))

    def at_rest(self) -> Point:
        """The start, in every lane."""
        numbers = self.assembly.numbers
        point = Point(
            z=in_lanes(len(self.addresses)),
            constants=numbers.constants,
            switches=in_lanes(len(numbers.switches)),
            memory=in_lanes(len(numbers.memory)),
            held=in_lanes(self.size + 1, np.nan),
            time_s=in_lanes(1),
            iteration=in_lanes(1),
        )
        point.z[:] = numbers.start[self.addresses, None]
        point.switches[:] = numbers.switches[:, None]
        point.memory[:] = numbers.memory[:, None]
        return point

    def power_kernels(self, devices: Sequence[tuple[Any, int]]) -> Array:
        """Kernels that give the active power which each device draws from its bus. A device is a model and a row."""
        kernels = []
        for part in self._devices:
            numbers = {row: number for number, (model, row) in enumerate(devices) if model is part.model}
            if numbers:
                unwanted = np.full(len(self._devices[part]), len(devices))
                wanted = np.array([numbers.get(row, len(devices)) for row in self._devices[part]])
                targets = [wanted if name == "a" else unwanted for name in part.code.rows]
                limits = [self._equation(part, name) for name in part.code.limited]
                kernels.append(self._kernel(part, part.code.equations, targets + limits))
        return np.array(kernels, dtype=KERNEL)

    def _unknown(self, part: Part, name: str) -> Array:
        """The row of `z` that holds this variable, for each device in use."""
        return self.number[part.addresses(name)[self._devices[part]]]

    def _equation(self, part: Part, name: str) -> Array:
        """The same, with the spare row in place of any that is not solved for."""
        return np.minimum(self._unknown(part, name), self.size)

    def _cells(self, part: Part) -> list[Array]:
        """For each of a part's derivatives, its place in the matrix as column * size + row; -1 if it has none."""
        cells = []
        for row_name, column_name in part.code.cells:
            row = self._unknown(part, row_name)
            column = self._unknown(part, column_name)
            cells.append(np.where((row < self.size) & (column < self.size), column * self.size + row, -1))
        return cells

    def _power_by_volts(self) -> Array:
        """The cell of each bus's active power, by its own voltage."""
        return self.number[self._volts] * self.size + self.number[self._angles]

    def _entries(self) -> tuple[Array, Array]:
        """The row and column of each entry of the Jacobian, column by column."""
        diagonal = np.arange(self.size) * (self.size + 1)
        derivatives = (cell for part in self._devices for cell in self._cells(part))
        cells = np.unique(np.concatenate([diagonal, self._power_by_volts(), *derivatives]))
        column, row = np.divmod(cells[cells >= 0], self.size)
        return row, column

    def _kernel(self, part: Part, function: int, targets: Iterable[Array]) -> tuple[int, ...]:
        sources = (self._unknown(part, name) for name in part.code.inputs.variables)
        table = np.ascontiguousarray(np.column_stack([self._devices[part], *sources, *targets]), dtype=np.int32)
        self._tables.append(table)
        return function, table.ctypes.data, len(table), part.first_constant, part.first_switch, part.first_memory

    def _structure(self) -> Structure:
        size = self.size
        row, column = self._entries()
        cells = column * size + row
        equations = []
        derivatives = []
        regular = np.zeros(size + 1)
        limited = np.zeros(size + 1, dtype=bool)
        for part in self._devices:
            for name in part.unknowns:
                added = part.model.cache.all_vars[name].diag_eps
                regular[self._equation(part, name)] = _DIAG_EPS if added is True else added
            for name in part.code.limited:
                limited[self._equation(part, name)] = True
            if part.code.rows:
                targets = (self._equation(part, name) for name in part.code.rows + part.code.limited)
                equations.append(self._kernel(part, part.code.equations, targets))
                entries = (np.where(cell < 0, len(cells), cells.searchsorted(cell)) for cell in self._cells(part))
                derivatives.append(self._kernel(part, part.code.jacobian, entries))
        jacobian = np.array(derivatives, dtype=KERNEL)

        system = self.assembly.system
        solved = self.addresses[:size]
        mass = self.assembly.numbers.mass[solved]
        diagonal = cells.searchsorted(np.arange(size) * (size + 1))
        values = np.nan_to_num(evaluated(jacobian, self.at_rest(), len(cells))[:, 0], posinf=0, neginf=0)
        is_filter = (solved < system.dae.n) & (mass == 0)
        differentiates = is_filter & (values[diagonal] == 0) & ~limited[:size]
        values *= np.where(mass != 0, _TYPICAL_WEIGHT_S, 1.0)[row]
        values[diagonal] += regular[:size] - mass
        return Structure(
            equations=np.array(equations, dtype=KERNEL),
            jacobian=jacobian,
            pattern=analyse(sparse.csc_array((values, row, column.searchsorted(np.arange(size + 1))), (size, size))),
            diagonal=diagonal.astype(np.uint32),
            regular=regular[:size],
            # A filter with no time constant may differentiate its input, and is huge after a jump.
            tested=1.0 * ~differentiates,
            quickest_s=0.0 if differentiates.any() else _QUICKEST_S,
            states=np.flatnonzero(mass).astype(np.uint32),
            limited=np.flatnonzero(limited[:size]).astype(np.uint32),
            volts=self.number[self._volts].astype(np.uint32),
            angles=self.number[self._angles].astype(np.uint32),
            power_by_volts=cells.searchsorted(self._power_by_volts()).astype(np.uint32),
        )


def _in_use(
    assembly: Assembly, watched: Array, outside: Array, opened: Mapping[str, list[int]]
) -> tuple[dict[Part, Array], Array, Array]:
    """The devices of each part that bear on the watched variables; the variables that must be solved for; and those
    outside that are read. A device is in use if it adds to the equation of a variable that is needed."""
    is_outside = np.zeros(len(assembly.numbers.start), dtype=bool)
    is_outside[outside] = True
    needed = np.zeros_like(is_outside)
    needed[watched] = True
    in_use = {part: np.zeros(part.model.n, dtype=bool) for part in assembly.parts.values()}
    count = 0
    while needed.sum() > count:
        count = needed.sum()
        for part, used in in_use.items():
            is_solved = needed & ~is_outside
            for name in {*part.code.rows, *part.unknowns}:
                used |= is_solved[part.addresses(name)] & part.live
            used[opened.get(part.name, [])] = False
            for name in {*part.code.inputs.variables, *part.code.rows, *part.unknowns}:
                needed[part.addresses(name)[used]] = True
    devices = {part: np.flatnonzero(used) for part, used in in_use.items() if used.any()}
    return devices, np.flatnonzero(needed & ~is_outside), np.flatnonzero(needed & is_outside)
