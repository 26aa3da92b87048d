"""A worker's share of a batch, on the compiled simulators that it keeps."""

from collections import OrderedDict
from collections.abc import Sequence

from ufls_andes.model.grid import Grid
from ufls_andes.model.request import Request
from ufls_andes.model.standard import Standard
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.simulation.compiled.equations import NotCompilableError
from ufls_andes.simulation.compiled.simulator import CompiledSimulator
from ufls_andes.standards.result import RunResult

# Building a simulator costs as much as fifty runs, and a design comes back to the same grids in every round.
_KEPT_MB, _EACH_MB, _EACH_BUS_MB = 450, 10, 0.06
_KEPT: OrderedDict[str, tuple[CompiledSimulator | str, float]] = OrderedDict()


def simulator_of(grid: Grid) -> CompiledSimulator | str:
    """The grid's simulator, or why it has none."""
    if grid.digest not in _KEPT:
        size_mb = _EACH_MB + _EACH_BUS_MB * len(grid.buses)
        while _KEPT and size_mb + sum(mb for _, mb in _KEPT.values()) > _KEPT_MB:
            _KEPT.popitem(last=False)
        try:
            _KEPT[grid.digest] = CompiledSimulator(grid), size_mb
        except NotCompilableError as error:
            _KEPT[grid.digest] = str(error), 0.0
    _KEPT.move_to_end(grid.digest)
    return _KEPT[grid.digest][0]


def run_compiled(task: tuple[Sequence[Request], Standard, SimulationOptions]) -> list[RunResult] | str:
    """The results of requests on one grid, or why it cannot be compiled."""
    requests, standard, options = task
    simulator = simulator_of(requests[0].event.grid)
    if isinstance(simulator, str):
        return simulator
    return [
        RunResult.of(
            simulator.run(r.event, r.scheme, standard, options), standard, options.horizon_s, "compiled", r.traces
        )
        for r in requests
    ]
