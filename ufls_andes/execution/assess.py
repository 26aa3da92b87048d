"""The one way in which runs are made."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from ufls_andes import jit
from ufls_andes.errors import InputError
from ufls_andes.execution.jobs import Job, input_hashes
from ufls_andes.execution.workers import Workers
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.response import Ending
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.runs.result import Keep, RunResult, Simulator
from ufls_andes.runs.table import Run, Runs
from ufls_andes.simulation.compiled.lanes import LANES
from ufls_andes.simulation.compiled.runs import Batch, run_compiled
from ufls_andes.simulation.compiled.steps import advance

Pair = tuple[Scheme, Contingency]

# A task holds this many runs times buses: a few seconds of work, which is all that a kill can lose.
_TASK_SIZE = 20_000
# But a lane that is empty costs as much as one that is full, so even a large grid's task fills them a few times.
_FEWEST_RUNS = 3 * LANES
# A study with more conditions than this goes through each about once, so their simulators are not kept.
_FEW_CONDITIONS = 500


def assess(
    pairs: Iterable[Pair],
    study: Study,
    workers: Workers,
    label: str = "",
    simulator: Simulator = "compiled",
    keep: Keep = "figures",
    searching: bool = False,
    in_rounds: bool = False,
) -> Runs:
    """A row for each scheme and contingency, in their order. `itertools.product` gives every pair.

    ANDES takes the grids that cannot be compiled and the runs that do not converge; the result's note says why.
    A caller that is `searching` will discard most runs, so they are neither kept on disk nor tried again. One that
    works `in_rounds` comes back to the same conditions, so their simulators are kept even in a long series.
    """
    pairs = list(pairs)
    if simulator == "andes":
        results = _in_andes(pairs, study, workers, label, keep)
    else:
        comes_back = in_rounds or len(study.recipes) <= _FEW_CONDITIONS
        results = _compiled(pairs, study, workers, label, keep, searching, comes_back)
    return Runs(Run(*pair, result) for pair, result in zip(pairs, results, strict=True))


def _in_andes(pairs: Sequence[Pair], study: Study, workers: Workers, label: str, keep: Keep) -> list[RunResult]:
    jobs = [Job(*pair, study.standard, study.simulation, detail=keep == "everything") for pair in pairs]
    return [
        RunResult.of(simulated.response, study.standard, study.simulation.horizon_s, "andes", keep)
        for simulated in workers.simulate(jobs, label)
    ]


def _compiled(
    pairs: Sequence[Pair], study: Study, workers: Workers, label: str, keep: Keep, searching: bool, comes_back: bool
) -> list[RunResult]:
    if pairs and not jit.is_compiled(advance):
        workers.map(run_compiled, [Batch(pairs[:1], study.standard, study.simulation)], "Compiling the simulator, once")

    shares = list(_shares(pairs, workers.count if searching else 1))
    batches = [
        Batch([pairs[row] for row in share], study.standard, study.simulation, keep, comes_back) for share in shares
    ]
    keys = None if searching else [_cache_key(batch) for batch in batches]
    outcomes = workers.map(run_compiled, batches, label, keys, [len(share) for share in shares], _worth_keeping)

    results: dict[int, RunResult] = {}
    why_andes: dict[int, str] = {}
    for share, outcome in zip(shares, outcomes, strict=True):
        if not isinstance(outcome, str):
            results.update(zip(share, outcome, strict=True))
        elif study.uses_andes:
            why_andes.update(dict.fromkeys(share, outcome))
        else:
            raise InputError(f"{study.name}: replays = 0 rules out ANDES, but only ANDES can run this case: {outcome}")
    if study.uses_andes and not searching:
        diverged = [row for row, result in results.items() if result.ending is Ending.NO_CONVERGENCE]
        why_andes.update(dict.fromkeys(diverged, "the compiled simulator did not converge"))

    again = _in_andes([pairs[row] for row in why_andes], study, workers, label and f"{label}, in ANDES", keep)
    for (row, note), result in zip(why_andes.items(), again, strict=True):
        results[row] = replace(result, note=note)
    return [results[row] for row in range(len(pairs))]


def _shares(pairs: Sequence[Pair], least_tasks: int) -> Iterator[list[int]]:
    """The rows of each task. A task has one condition and one named scheme, so that the cache finds it again beside
    other schemes."""
    by_condition: dict[object, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, (scheme, contingency) in enumerate(pairs):
        by_condition[contingency.condition][scheme.name].append(row)
    if not pairs:
        return

    buses = len(pairs[0][1].condition.grid.buses)
    most_runs = min(max(_TASK_SIZE // buses, _FEWEST_RUNS), math.ceil(len(pairs) / least_tasks))
    for by_scheme in by_condition.values():
        for rows in by_scheme.values():
            tasks = math.ceil(len(rows) / most_runs)
            runs_each = LANES * math.ceil(len(rows) / tasks / LANES)
            for first in range(0, len(rows), runs_each):
                yield rows[first : first + runs_each]


def _cache_key(batch: Batch) -> str:
    hashes = input_hashes([Job(*pair, batch.standard, batch.options) for pair in batch.pairs])
    return hashlib.sha256(repr((hashes, batch.keep)).encode()).hexdigest()


def _worth_keeping(outcome: list[RunResult] | str) -> bool:
    return not isinstance(outcome, str) and all(result.ending is not Ending.TIME_OUT for result in outcome)
