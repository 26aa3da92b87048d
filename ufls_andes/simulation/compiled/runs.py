"""A worker's share of a batch, on the compiled simulators that it keeps."""

from collections import OrderedDict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Grid
from ufls_andes.model.response import Response
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.standard import Standard
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.runs.result import Keep, RunResult
from ufls_andes.simulation.compiled.equations import NotCompilableError
from ufls_andes.simulation.compiled.simulator import CompiledSimulator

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


@dataclass(frozen=True, eq=False)
class Batch:
    """Runs in one condition."""

    pairs: Sequence[tuple[Scheme, Contingency]]
    standard: Standard
    options: SimulationOptions
    keep: Keep = "figures"


def run_compiled(batch: Batch) -> list[RunResult] | str:
    """The results in order, or why the grid cannot be compiled."""
    grid = batch.pairs[0][1].condition.grid
    simulator = simulator_of(grid)
    if isinstance(simulator, str):
        return simulator
    runs = [(contingency.event, scheme, contingency.variant) for scheme, contingency in batch.pairs]
    responses: Iterable[tuple[int, Response]]
    if batch.keep == "everything":
        responses = enumerate(
            simulator.run(event, scheme, batch.standard, batch.options, variant, detail=True)
            for event, scheme, variant in runs
        )
    else:
        responses = simulator.run_many(runs, batch.standard, batch.options)
    results = {
        number: RunResult.of(response, batch.standard, batch.options.horizon_s, "compiled", batch.keep)
        for number, response in responses
    }
    return [results[number] for number in range(len(runs))]
