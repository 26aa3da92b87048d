"""One round's optimisation of the robust scheme, spread over the workers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ufls_andes.designs.robust.arming import Arming, Design
from ufls_andes.designs.robust.search import Proposal, Search
from ufls_andes.designs.robust.trial import Target
from ufls_andes.execution.workers import Workers
from ufls_andes.model.scheme import Scheme

# By round: how many fresh ladders to try, and what a move between places must gain.
_SKETCHES = (3, 1, 0)
_MOVE_COSTS = (0.01, 0.05, 0.15, 0.3)
_SKETCHES_IF_FAILING = 2
# Shedding in few places is what the prediction foresees worst. So each surprise from ANDES moves the design on to
# the next of these limits, and a grid with many buses to a zone starts at the second.
_CONCENTRATIONS = (np.inf, 2.0, 1.2, 1.0)
_STEPS = 6
# A fresh ladder must beat the one that ANDES has run by this much, since its prediction is less certain.
_FRESH_GAIN = 0.02
# A warm start that scores this much worse than where it came from calls for a fresh search.
_WARM_LOSS = 1.1


def _in_round(values: Sequence[float], number: int) -> float:
    """The last value holds for all later rounds."""
    return values[min(number, len(values) - 1)]


def propose(
    targets: tuple[Target, ...],
    number: int,
    last: Proposal | None,
    starts: Sequence[Scheme],
    caution: int,
    workers: Workers,
) -> Proposal | None:
    """The better of the last design, polished on the new predictions, and fresh ladders."""
    search, label = _search(targets, number, last, caution), f"Robust design: optimising, round {number + 1}"
    kept = workers.map(_polish, [(search, last.design, True)], label)[0] if last else None
    count = int(_in_round(_SKETCHES, number))
    if kept is None or kept.miss_hz > targets[0].margin_hz / 2:
        count = max(count, _SKETCHES_IF_FAILING)
    free = replace(search, move_cost=_MOVE_COSTS[0])
    # Only one run of the evolution knows the starts, so that they do not draw every run to the same ladder.
    known: list[Design | Scheme] = [*starts, *([last.design] if last else [])]
    tasks = [(free, 10 * number + k, [] if k else known) for k in range(count)]
    fresh = min(filter(None, workers.map(_sketch, tasks, label)), key=lambda found: found.score, default=None)
    if fresh and (kept is None or fresh.score < (1 - _FRESH_GAIN) * kept.score):
        return workers.map(_finish, [(free, fresh, True)], label)[0]
    return kept and workers.map(_finish, [(search, kept, False)], label)[0]


def carry_over(targets: tuple[Target, ...], before: Proposal, arming: Arming, workers: Workers) -> Proposal | None:
    """A design of a neighbouring operating point, polished on this one; None unless it does about as well here."""
    now = targets[0].arming
    taken = dict(zip(((unit.load, unit.name) for unit in arming.units), before.design.taken, strict=True))
    rows = [taken.get((unit.load, unit.name), np.zeros(arming.stages)) for unit in now.units]
    task = _search(targets, 1, before, 0), Design(before.design.thresholds_hz, np.array(rows)), False
    (kept,) = workers.map(_polish, [task], "Robust design: warm start")
    if kept is None or kept.miss_hz > targets[0].margin_hz / 2 or kept.score > _WARM_LOSS * before.score:
        return None
    return workers.map(_finish, [(task[0], kept, False)], "Robust design: warm start")[0]


def _search(targets: tuple[Target, ...], number: int, last: Proposal | None, caution: int) -> Search:
    arming = targets[0].arming
    zoned = arming.load_zone.max() + 1 < len({load.bus for load in arming.grid.loads})
    concentration = _in_round(_CONCENTRATIONS, caution + zoned)
    return Search(arming, targets, concentration, _in_round(_MOVE_COSTS, number), last.cases if last else ())


def _polish(task: tuple[Search, Design, bool]) -> Proposal | None:
    return task[0].polish(task[1], _STEPS, usable=task[2])


def _sketch(task: tuple[Search, int, Sequence[Design | Scheme]]) -> Proposal | None:
    search, seed, known = task
    return search.polish(search.sketch(seed, known), _STEPS // 2, usable=False)


def _finish(task: tuple[Search, Proposal, bool]) -> Proposal:
    search, proposal, fresh = task
    if fresh:
        proposal = search.polish(proposal.design, _STEPS // 2, usable=True) or proposal
    return search.harden(proposal, _STEPS // 2)
