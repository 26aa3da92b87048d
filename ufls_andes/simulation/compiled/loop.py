"""The arrays on which the time loop works, and how a run is put into one of their lanes."""

from typing import Any

import numba
import numpy as np

from ufls_andes.model.grid import Array
from ufls_andes.model.relay import relay_table
from ufls_andes.simulation.compiled import steps
from ufls_andes.simulation.compiled.arming import Armed
from ufls_andes.simulation.compiled.clock import CLOCK
from ufls_andes.simulation.compiled.lanes import LANES, in_lanes
from ufls_andes.simulation.compiled.network import Network
from ufls_andes.simulation.compiled.newton import Work
from ufls_andes.simulation.compiled.sparse_lu import empty_factors

# Most runs fit one page of samples.
_PAGE_SAMPLES = 512
# So that the time limit and Ctrl-C are seen on the largest grid, too.
_PASSES_BETWEEN_LOOKS = 1000


class Loop:
    """With `every_step`, a lane stops after each of its steps."""

    def __init__(
        self, network: Network, watched: steps.Watched, loads: int, relays: int, protection: Array, every_step: bool
    ) -> None:
        self._network = network
        self._watched = watched
        self.point = network.at_rest()
        self._first_z = self.point.z[:, 0].copy()
        self._first_mass = network.assembly.numbers.mass[network.addresses[: network.size]]
        self.first_sample = self._first_z[watched.sampled]
        pattern = network.structure.pattern
        self._factors = empty_factors(pattern)
        # A kernel's output has one more row, for what is not wanted.
        counts = {"mismatch": network.size + 1, "entries": len(pattern.row) + 1, "last_memory": len(self.point.memory)}
        self.work = Work(*(in_lanes(counts.get(name, network.size)) for name in Work._fields))
        self.work.last[:] = self.point.z[: network.size]
        page = 2 if every_step else _PAGE_SAMPLES
        self.runs = steps.Runs(
            clocks=np.zeros(LANES, CLOCK),
            reason=np.zeros(LANES, dtype=int),
            relays=np.zeros(LANES, dtype=int),
            shedding=relay_table(LANES * relays).reshape(LANES, relays),
            blocks=np.zeros((LANES, relays), steps.BLOCK),
            protection=np.tile(protection, (LANES, 1)),
            unshed=np.zeros((LANES, len(watched.shed_switch))),
            removed=np.zeros((LANES, 2 * loads)),
            filled=np.zeros(LANES, dtype=int),
            times_s=np.empty((LANES, page)),
            samples=np.empty((LANES, page, len(watched.sampled))),
            healthy_s=np.zeros((LANES, watched.columns.load_buses)),
            first_rad=np.zeros((LANES, watched.columns.machines)),
        )
        self._arguments = network.structure, watched, self.point, self.work, self._factors, self.runs
        self._new_clock = np.zeros(1, CLOCK)
        self._new_clock["tolerance"] = network.assembly.system.TDS.config.tol
        self._new_clock["next_breaker_at_s"] = np.inf
        self._new_clock["resting_above_hz"] = np.inf
        for flag in ("running", "starting", "jump", "stale"):
            self._new_clock[flag] = True

    def advance(self) -> None:
        _entry(self._arguments)(*self._arguments, _PASSES_BETWEEN_LOOKS)

    def begin(self, lane: int, switches: Array) -> Any:
        """Put a run at rest into a lane, with a jump to come. Returns its clock, which is still to be set."""
        work = self.work
        self.point.switches[:, lane] = switches
        self.runs.unshed[lane] = switches[self._watched.shed_switch]
        self.point.memory[:, lane] = self._network.assembly.numbers.memory
        work.last_memory[:, lane] = self._network.assembly.numbers.memory
        work.last[:, lane] = self._first_z[: self._network.size]
        work.mass[:, lane] = self._first_mass
        work.moving[:, lane] = 1
        for history in (work.slope, work.bend, work.last_bend, work.rate):
            history[:, lane] = 0
        self.runs.filled[lane] = 1
        self.runs.clocks[lane] = self._new_clock[0]
        return self.runs.clocks[lane]

    def arm(self, lane: int, armed: Armed) -> tuple[Array, Array]:
        """Give a lane its relays. Returns their table and their blocks, as the loop has them."""
        count = len(armed.table)
        self.runs.relays[lane] = count
        table = self.runs.shedding[lane, :count]
        # As bytes, since NumPy copies a record field by field.
        table.view(np.uint8)[:] = armed.table.view(np.uint8)
        blocks = self.runs.blocks[lane, :count]
        blocks["load"] = armed.blocks.load_number
        blocks["demand_share"] = armed.blocks.demand_share
        blocks["der_share"] = armed.blocks.der_share
        return table, blocks

    def stop_unknowns(self, lane: int, unknowns: Array) -> None:
        for array in (self.work.moving, self.work.slope, self.work.bend, self.work.last_bend):
            array[unknowns, lane] = 0
        self.runs.clocks[lane]["stale"] = True

    def take_samples(self, lane: int) -> tuple[Array, Array]:
        """The times and samples since the last call. The loop will write over them."""
        count = self.runs.filled[lane]
        self.runs.filled[lane] = 1
        samples = self.runs.samples[lane]
        samples[0] = samples[count - 1]
        return self.runs.times_s[lane, 1:count], samples[1:count]

    def end(self, lane: int) -> None:
        self.runs.clocks[lane]["running"] = False


_ENTRIES: list[Any] = []


def _entry(arguments: tuple[Any, ...]) -> Any:
    """The machine code of `steps.advance`. Its arguments have the same types on every grid, and numba would take
    longer to find that out in each call than a small grid takes for ten steps."""
    if not _ENTRIES:
        types = (*map(numba.typeof, arguments), numba.int64)
        _ENTRIES.append(steps.advance.compile(types))  # type: ignore[attr-defined]
    return _ENTRIES[0]
