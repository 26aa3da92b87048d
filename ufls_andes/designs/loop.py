"""The loop of every design: propose settings, try them where the search has not been, and hand back what fails."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Protocol

from ufls_andes.model.contingency import Contingency
from ufls_andes.model.scheme import Scheme
from ufls_andes.runs.table import Assess, Runs

# A fresh draw is run in so many parts, and ends with the first that has a regret: the settings will change anyway.
_PARTS = 4


class Search(Protocol):
    def best(self) -> Scheme:
        """The best settings that it can find for all the contingencies that it has been given."""

    def learn(self, missed: Runs) -> bool:
        """Take on these runs, which its best settings do not pass. False if it had them all, and can do no better."""


@dataclass(frozen=True, eq=False)
class Design:
    scheme: Scheme
    fresh: Runs
    """The last fresh draw, in full. It has the baseline's runs only where the scheme does not pass."""
    rounds: int


def design_without_regret(
    search: Search,
    shortfalls: Callable[[Scheme], Runs],
    fresh_draw: Callable[[], Sequence[Contingency]],
    baseline: Scheme,
    assess: Assess,
    most_rounds: int,
) -> Design:
    """Stops when the settings have no `shortfalls` in the study's own runs, and lose no run of a fresh draw that the
    baseline survives; or when the search can do no better."""
    for number in range(1, most_rounds + 1):
        scheme = search.best()
        can_go_on = number < most_rounds

        failures = shortfalls(scheme)
        if failures and can_go_on and search.learn(failures):
            continue

        fresh = Runs()
        for part in _in_parts(fresh_draw()):
            runs = against_baseline(scheme, baseline, part, assess)
            fresh += runs
            regrets = runs.regrets(scheme.name, baseline.name)
            if regrets and can_go_on and search.learn(regrets):
                break
        else:
            return Design(scheme, fresh, number)
    raise AssertionError("the last round runs its whole draw")


def against_baseline(scheme: Scheme, baseline: Scheme, contingencies: Sequence[Contingency], assess: Assess) -> Runs:
    """A run that the scheme passes cannot be a regret, so the baseline makes only the others."""
    runs = assess(product([scheme], contingencies))
    missed = runs.where(lambda run: not run.passed)
    return runs + assess(product([baseline], missed.contingencies))


def _in_parts(contingencies: Sequence[Contingency]) -> list[Sequence[Contingency]]:
    size = max(math.ceil(len(contingencies) / _PARTS), 1)
    return [contingencies[first : first + size] for first in range(0, len(contingencies), size)]
