"""The record of one optimisation."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Solve:
    """How an optimisation ended. `scheme` is a key of `Results.schemes`."""

    scheme: str
    objective: float
    bound: float
    """NaN where the search gives none."""
    timed_out: bool
    seconds: float

    @property
    def gap(self) -> float:
        """How far the objective may lie above the best possible, as a share of it."""
        return min(max(1 - self.bound / self.objective, 0.0), 1.0) if self.objective > 0 else 0.0
