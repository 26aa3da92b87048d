"""The steps of a search, and which of them leads. A later one need not be better: each fits a forecast that errs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ufls_andes.designs.robust.fitting import Fit
from ufls_andes.designs.robust.lessons import Lessons
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.scheme import Scheme
from ufls_andes.runs.table import Runs


@dataclass(eq=False)
class Step:
    """A scheme, and what its simulations have shown."""

    scheme: Scheme
    fit: Fit
    objective: float
    """In the typical runs, beside the baseline's."""
    sags: bool
    """Whether its mean final voltage lies too far under the baseline's."""
    missed: Runs
    tried: set[Contingency] = field(default_factory=set)


class Rank(NamedTuple):
    """The least is the best, and an earlier field counts before any later one."""

    regrets: int
    """But for harsh ones, which have their price in `cost`."""
    fails: bool
    """Whether it fails any run of the study that the baseline fails too."""
    sags: bool
    cost: float

    @classmethod
    def of(cls, step: Step, lessons: Lessons) -> "Rank":
        missed = set(step.missed.contingencies)
        return cls(
            regrets=len(missed - lessons.baseline_fails - set(lessons.harsh)),
            fails=bool(missed & lessons.baseline_fails),
            sags=step.sags,
            cost=step.objective + lessons.cost_of_missing(missed),
        )


def leader(steps: Sequence[Step], lessons: Lessons, missed_in: Callable[[Scheme, list[Contingency]], Runs]) -> Step:
    """The best in all the runs that any has missed. More runs can only lower a rank, so only a leader need try them."""
    while True:
        step = min(reversed(steps), key=lambda step: Rank.of(step, lessons))
        untried = [contingency for contingency in lessons.misses if contingency not in step.tried]
        if not untried:
            return step
        step.missed += missed_in(step.scheme, untried)
        step.tried.update(untried)
