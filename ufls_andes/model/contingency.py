"""What a scheme is asked to survive. Every run of every command is one scheme in one contingency."""

from dataclasses import dataclass, replace
from typing import Literal, Self

from ufls_andes.model.condition import Condition
from ufls_andes.model.island import WHOLE_GRID, island_name
from ufls_andes.model.scenario import Event, Scenario, event_of
from ufls_andes.model.variant import AS_GIVEN, Variant

Kind = Literal[
    "listed",  # a scenario of the study
    "all",  # one of all the losses of whole units
    "drawn",  # one of a sample of those
    "limit",  # a loss of exactly the largest imbalance
    "partial",  # a smaller one that is made of part of a unit, or of an import, where whole units give too few
    "separation",  # an island's ties open, and no unit trips
    "searched",  # a neighbour of a tight loss
    "swept",  # a listed scenario at another size
    "uncertain",  # any of these on drawn data; it has no say in the verdict
    "sensitivity",  # nor has this: a tight loss, with one datum at an end of its range
]
"""Why a contingency is studied. A new kind is made in `studies/plan/envelope.py`, drawn in `Draws._losses_in` beside
it, and given words in `report/coverage.planned`."""


@dataclass(frozen=True, slots=True)
class Balance:
    """An island's load and generation just after the loss. Neither holds the network's losses."""

    demand_mw: float
    """Gross."""
    load_mw: float
    """Net of DER."""
    generation_mw: float
    """Of the units that are left."""
    lost_mw: float
    """Imports included."""

    @classmethod
    def of(cls, event: Event) -> Self:
        return cls(event.demand_mw, event.net_mw, event.generation_mw, event.lost_mw)

    @property
    def imbalance(self) -> float:
        """MW lost over net load."""
        return self.lost_mw / self.load_mw if self.load_mw > 0 else float("nan")

    @property
    def prc006_imbalance(self) -> float:
        return (self.load_mw - self.generation_mw) / self.load_mw if self.load_mw > 0 else float("nan")


@dataclass(frozen=True, eq=False, slots=True)
class Contingency:
    """A loss in one condition and island, with one set of errors in the relays and the data."""

    condition: Condition
    scenario: Scenario
    balance: Balance
    kind: Kind = "listed"
    island: str = WHOLE_GRID
    variant: Variant = AS_GIVEN

    @classmethod
    def of(cls, condition: Condition, event: Event, kind: Kind = "listed") -> Self:
        """`event` is a user's scenario on the condition's grid."""
        return cls(condition, event.scenario, Balance.of(event), kind, island_name(event))

    def with_variant(self, variant: Variant) -> Self:
        return replace(self, variant=variant)

    @property
    def event(self) -> Event:
        """It is worked out anew, since a year of events would not fit in memory."""
        return event_of(self.condition.grid, self.scenario)

    @property
    def loss(self) -> tuple[str, str]:
        """What its variants have in common: the names of the condition and the scenario."""
        return self.condition.name, self.scenario.name

    @property
    def key(self) -> tuple[str, str, Variant]:
        """What tells it from a study's other contingencies."""
        return self.condition.name, self.scenario.name, self.variant

    @property
    def bears_on_verdict(self) -> bool:
        return self.kind not in ("uncertain", "sensitivity")

    @property
    def may_be_screened(self) -> bool:
        """A listed scenario is the user's own demand, so it is judged even if it breaks the grid apart."""
        return self.kind != "listed"

    @property
    def as_given(self) -> bool:
        return self.variant == AS_GIVEN

    @property
    def weight(self) -> float:
        """In the mean load shed, which counts only the settings and data as given."""
        return self.condition.weight if self.as_given else 0.0

    def __str__(self) -> str:
        details = [f"{100 * self.balance.prc006_imbalance:.1f} %"]
        if self.variant.name:
            details.append(self.variant.name)
        return f"{self.condition.name}, {self.scenario.name} ({', '.join(details)})"
