"""What a dyr record makes of one load: motors, and the terms of a static rest."""

from dataclasses import dataclass, field
from itertools import zip_longest
from typing import NamedTuple

from ufls_andes.model.grid import Row


class LoadPoint(NamedTuple):
    """The load that a record is applied to, as the case file has it."""

    mw: float
    volts_pu: float
    nominal_hz: float


class Term(NamedTuple):
    """A part of the active or of the reactive power. Its f^k has the slope of PSS/E's 1 + k Δf, and at a fall of 3 %
    is within a thousandth of it for a k up to 2."""

    size: float
    """At the start. Only the ratios between a load's terms count."""
    volts_exponent: float
    frequency_exponent: float = 0.0


@dataclass(frozen=True)
class LoadParts:
    motors: dict[str, Row] = field(default_factory=dict)
    """The parameters of each LoadMotor, by a name that tells it from the load's others."""
    active: list[Term] = field(default_factory=list)
    reactive: list[Term] = field(default_factory=list)
    differences: list[str] = field(default_factory=list)
    """Sentences on how this departs from the record."""
    doubt: str = ""
    """What the user should be warned of."""

    def static_rows(self) -> list[Row]:
        """The parameters of an FLoad for each term."""
        rows = []
        for active, reactive in zip_longest(_percent(self.active), _percent(self.reactive), fillvalue=Term(0.0, 0.0)):
            row = dict(zip(("kp", "ap", "bp"), active, strict=True))
            rows.append(row | dict(zip(("kq", "aq", "bq"), reactive, strict=True)))
        return rows


def _percent(terms: list[Term]) -> list[Term]:
    total = sum(term.size for term in terms)
    return [term._replace(size=100 * term.size / total) for term in terms if term.size]
