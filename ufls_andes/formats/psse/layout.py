"""How the fields of one kind of dyr record become a device."""

from collections.abc import Callable
from dataclasses import dataclass

Values = dict[str, float]


@dataclass(frozen=True)
class Unit:
    """What a conversion needs from the power flow case."""

    rating_mva: float
    base_mva: float
    source_pu: complex


@dataclass(frozen=True)
class DyrLayout:
    model: str
    fields: str
    """After the bus and the unit's ID. A final ... allows more."""
    convert: Callable[[Values, Unit], Values] | None = None
    """Gives the parameters that differ from the fields."""
    lost: str = ""
    """How the substitute differs from the model in the file. Empty where it is that model."""
    optional: int = 0
    """How many of the last fields may all be missing."""
