"""How the fields of one kind of dyr record become a device."""

from collections.abc import Callable
from dataclasses import dataclass

Values = dict[str, float]


@dataclass(frozen=True)
class DyrLayout:
    model: str
    fields: str
    """After the bus and the unit's ID. A final ... allows more."""
    convert: Callable[[Values, complex], Values] | None = None
    """Gives the parameters that differ from the fields, from those and the unit's source impedance."""
    lost: str = ""
    """How the substitute differs from the model in the file. Empty where it is that model."""
    optional: int = 0
    """How many of the last fields may all be missing."""
