"""Many runs in one call."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ufls_andes import jit
from ufls_andes.execution.jobs import Job, input_hashes
from ufls_andes.execution.workers import Workers
from ufls_andes.model.request import Request
from ufls_andes.model.response import Ending
from ufls_andes.model.standard import Standard
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.simulation.compiled.runs import run_compiled
from ufls_andes.simulation.compiled.steps import advance
from ufls_andes.standards.result import RunResult

# A task holds this many runs times buses: a few seconds of work, which is all that a kill can lose.
_TASK_SIZE = 10_000


def run_in_andes(
    requests: Sequence[Request], standard: Standard, options: SimulationOptions, workers: Workers, label: str = ""
) -> list[RunResult]:
    done = workers.simulate([Job(r.event, r.scheme, standard, options) for r in requests], label)
    return [
        RunResult.of(simulated.response, standard, options.horizon_s, "andes", request.traces)
        for request, simulated in zip(requests, done, strict=True)
    ]


def run_batch(
    requests: Sequence[Request],
    standard: Standard,
    options: SimulationOptions,
    workers: Workers,
    label: str = "",
    searching: bool = False,
    retry: bool = True,
) -> list[RunResult]:
    """Each run's result, in order. The requests may be on several grids.

    ANDES takes the runs that do not converge, and the grids that cannot be compiled; the result's note says why.
    A caller that is `searching` tries settings that it will mostly discard: its results are not kept on disk, and
    a run that does not converge is not tried again. Nor is it without `retry`.
    """
    if requests and not jit.is_compiled(advance):
        workers.map(run_compiled, [(requests[:1], standard, options)], "Compiling the simulator, once")
    shares = list(_shares(requests, workers.count if searching else 1))
    tasks = [([requests[i] for i in share], standard, options) for share in shares]
    keys = None if searching else [_key(*task) for task in tasks]
    done = workers.map(run_compiled, tasks, label, keys, list(map(len, shares)), _worth_keeping)
    results: dict[int, RunResult] = {}
    notes: dict[int, str] = {}
    for share, found in zip(shares, done, strict=True):
        if isinstance(found, str):
            notes |= dict.fromkeys(share, found)
        else:
            results |= dict(zip(share, found, strict=True))
    if retry and not searching:
        diverged = (i for i, result in results.items() if result.ending is Ending.NO_CONVERGENCE)
        notes |= dict.fromkeys(diverged, "the compiled simulator did not converge")
    again = run_in_andes([requests[i] for i in notes], standard, options, workers, label and f"{label}, in ANDES")
    results |= {i: replace(result, note=note) for (i, note), result in zip(notes.items(), again, strict=True)}
    return [results[i] for i in range(len(requests))]


def _shares(requests: Sequence[Request], least: int) -> Iterator[list[int]]:
    """The requests' numbers, in at least so many tasks. Each holds one grid and one named scheme, so that the cache
    finds it again beside other schemes."""
    groups: dict[int, dict[str, dict[int, list[int]]]] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for i, request in enumerate(requests):
        groups[id(request.event.grid)][request.scheme.name][id(request.scheme)].append(i)
    for variants in (variants for by_name in groups.values() for variants in by_name.values()):
        numbers = [i for own in variants.values() for i in own]
        most = min(_TASK_SIZE // len(requests[numbers[0]].event.grid.buses) + 1, math.ceil(len(requests) / least))
        size = math.ceil(len(numbers) / math.ceil(len(numbers) / most))
        yield from (numbers[first : first + size] for first in range(0, len(numbers), size))


def _key(requests: Sequence[Request], standard: Standard, options: SimulationOptions) -> str:
    hashes = input_hashes([Job(r.event, r.scheme, standard, options) for r in requests])
    return hashlib.sha256(repr((hashes, [r.traces for r in requests])).encode()).hexdigest()


def _worth_keeping(found: list[RunResult] | str) -> bool:
    return not isinstance(found, str) and all(result.ending is not Ending.TIME_OUT for result in found)
