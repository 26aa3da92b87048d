"""A worker's share of a batch, on the compiled simulators that it keeps."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from random import Random

from cachetools import RRCache

from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Grid
from ufls_andes.model.response import Response
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.standard import Standard
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.runs.result import Keep, RunResult
from ufls_andes.simulation.compiled.equations import NotCompilableError
from ufls_andes.simulation.compiled.simulator import CompiledSimulator

# Building a simulator costs as much as ten runs, and a design comes back to the same grids in every round.
_KEPT_MB = 700
_EACH_MB = 1.8
_EACH_BUS_MB = 0.03


def _size_mb(simulator: CompiledSimulator | str) -> float:
    return 0.0 if isinstance(simulator, str) else min(_EACH_MB + _EACH_BUS_MB * len(simulator.grid.buses), _KEPT_MB)


# A random one makes room. If the oldest did, rounds over more grids than fit would never find one.
_KEPT: RRCache[str, CompiledSimulator | str] = RRCache(_KEPT_MB, Random(0).choice, _size_mb)


def simulator_of(grid: Grid, keep_others: bool = True) -> CompiledSimulator | str:
    """The grid's simulator, or why it has none."""
    if grid.digest not in _KEPT:
        if not keep_others:
            _KEPT.clear()
        try:
            _KEPT[grid.digest] = CompiledSimulator(grid)
        except NotCompilableError as error:
            _KEPT[grid.digest] = str(error)
    return _KEPT[grid.digest]


@dataclass(frozen=True, eq=False)
class Batch:
    """Runs in one condition."""

    pairs: Sequence[tuple[Scheme, Contingency]]
    standard: Standard
    options: SimulationOptions
    keep: Keep = "figures"
    keep_simulators: bool = True
    """Whether those of other conditions are likely to be needed again."""


def run_compiled(batch: Batch) -> list[RunResult] | str:
    """The results in order, or why the grid cannot be compiled."""
    grid = batch.pairs[0][1].condition.grid
    simulator = simulator_of(grid, batch.keep_simulators)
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
