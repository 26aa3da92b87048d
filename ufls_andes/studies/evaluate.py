"""Schemes over a study's contingencies: assess them all, set aside what UFLS cannot save, look for worse losses, and
have ANDES confirm the result."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ufls_andes.execution.assess import Pair, assess
from ufls_andes.execution.workers import Workers
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.runs.table import Run, Runs
from ufls_andes.studies.plan.envelope import check_size
from ufls_andes.studies.plan.exposure import loss_named
from ufls_andes.studies.plan.neighbours import Neighbours

SEARCH_ROUNDS = 3
# A scheme that is only there for comparison has so many of its worst runs replayed, which is enough for its verdict.
_COMPARED_REPLAYS = 1
_SCREENED_REPLAYS = 2
# From this size on a replay takes minutes, and as long as 15 to 30 compiled runs. Two kinds of run are replayed.
_LARGE_BUSES = 1000
_RUNS_FOR_A_REPLAY_OF_EACH_KIND = 60


def evaluate(
    study: Study,
    schemes: Sequence[Scheme],
    contingencies: Sequence[Contingency],
    workers: Workers,
    judged: Collection[str],
) -> Runs:
    """Every scheme in the same contingencies, unconfirmed. Where the losses are a sample, a search adds those near
    the tightest runs of the schemes that are named in `judged`."""
    check_size(len(schemes) * len(contingencies))
    runs = assess_and_screen(list(product(schemes, contingencies)), study, workers, "Envelope")
    neighbours = Neighbours(study, contingencies)
    for number in range(1, SEARCH_ROUNDS + 1):
        near = [contingency for name in judged for contingency in neighbours.near_the_tightest(runs.of(name))]
        if not near:
            break
        runs += assess_and_screen(list(product(schemes, near)), study, workers, f"Near the tightest, round {number}")
    return runs


def assess_and_screen(pairs: Sequence[Pair], study: Study, workers: Workers, label: str) -> Runs:
    """A loss is screened if, as given, it breaks the grid apart under a scheme and the conventional one alike."""
    runs = assess(pairs, study, workers, label)
    broken = runs.where(lambda run: _breaks_apart(run) and run.contingency.as_given)
    if not broken:
        return runs

    conventional = study.programme.scheme(study.grid)
    compared = assess(product([conventional], broken.contingencies), study, workers, "Screening")
    hopeless = {run.contingency.loss for run in compared if _breaks_apart(run)}
    screened = {(run.scheme.name, run.contingency.loss) for run in broken if run.contingency.loss in hopeless}
    return Runs(
        screen(run, study) if _breaks_apart(run) and (run.scheme.name, run.contingency.loss) in screened else run
        for run in runs
    )


def screen(run: Run, study: Study) -> Run:
    accept = study.envelope_options.accept_screened
    if isinstance(accept, bool):
        return replace(run, screened=True, accepted=accept)
    names = {*accept, *(loss_named(typed, study.grid) for typed in accept)}
    return replace(run, screened=True, accepted=run.contingency.scenario.name in names)


def _breaks_apart(run: Run) -> bool:
    return run.result.broke_apart and run.contingency.may_be_screened


def confirm(
    runs: Runs, study: Study, workers: Workers, judged: Collection[str], compared: Collection[str] = ()
) -> Runs:
    """The same table, in which ANDES has replayed the most telling runs of these schemes."""
    if not study.uses_andes:
        return runs
    chosen: list[Run] = []
    for name in judged:
        chosen += _telling(runs.of(name), replays_of_each_kind(study, len(runs)), study.envelope_options.seed)
    for name in compared:
        chosen += runs.of(name).judged.worst_first().first(_COMPARED_REPLAYS)

    waiting = [run for run in chosen if run.result.model != "andes"]
    pairs = [(run.scheme, run.contingency) for run in waiting]
    replayed = assess(pairs, study, workers, "Replays in ANDES", simulator="andes", keep="traces")
    replays = {run: run.result for run in chosen}
    replays.update(zip(waiting, (run.result for run in replayed), strict=True))
    return Runs(replace(run, replay=replays[run]) if run in replays else run for run in runs)


def replays_of_each_kind(study: Study, compiled_runs: int) -> int:
    """On a large grid, no more than cost as much as the compiled runs; unless the study states the number."""
    options = study.envelope_options
    if len(study.grid.buses) < _LARGE_BUSES or "replays" in options.model_fields_set:
        return options.replays
    return min(max(compiled_runs // _RUNS_FOR_A_REPLAY_OF_EACH_KIND, 1), options.replays)


def _telling(runs: Runs, count: int, seed: int) -> list[Run]:
    """The worst failures, the tightest runs and some screened ones. With no failure, also some drawn at random."""
    judged = runs.judged.worst_first()
    failures = judged.where(lambda run: run.status == "fail").one_for_each_loss().first(count)
    finished = judged.where(lambda run: run.result.metrics)
    tightest = sorted(finished, key=lambda run: run.margin_hz)[:count]
    chosen = list(dict.fromkeys([*failures, *tightest]))

    if not failures:
        # In the order of the plan, so that the draw does not hang on the margins' last digits.
        rest = runs.judged.where(lambda run: run not in chosen and run.result.model != "andes")
        numbers = np.random.default_rng(seed).permutation(len(rest))[:count]
        chosen += [rest[number] for number in numbers]
    return [*chosen, *runs.screened.first(_SCREENED_REPLAYS)]
