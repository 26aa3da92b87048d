"""The [grid] and [generate] tables."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from ufls_andes.options.base import Idx, NonNegative, Number, Options, Positive, PositiveShare, Share, Value


class Change(Options):
    """New values for parameters of a case, in the units of the case file."""

    model: str
    idx: tuple[Idx, ...] | None = None
    set: dict[str, Value] = {}
    scale: dict[str, Number] = {}
    midway: dict[str, tuple[str, str]] = {}


class DerTrip(Options):
    threshold_hz: Positive
    delay_s: NonNegative = 0.16
    share: Share = 1.0


class GeneratorTrip(Options):
    machines: tuple[Idx, ...] | None = None
    under_hz: NonNegative = 0.0
    over_hz: Positive = 999.0
    pickup_s: NonNegative
    breaker_s: NonNegative = 0.08


class GridOptions(Options):
    load_p: tuple[Share, Share, Share] = (0.0, 1.0, 0.0)
    load_q: tuple[Share, Share, Share] = (0.0, 0.0, 1.0)
    load_damping: Annotated[Number, Field(ge=0, le=10)] = 0.0
    """Per cent of active load for each per cent of frequency, where the case gives none."""
    motor_share: Share = 0.0
    """Of each load that has no model of its own: typical induction motors. The three keys above describe the rest."""
    inertia_scale: Positive = 1.0
    droop: PositiveShare | None = None
    governor_scale: Positive = 1.0
    """Multiplies every governor's steady gain, after `droop`."""
    headroom: NonNegative | None = None
    nominal_hz: Positive | None = None
    fallback: bool = False
    """Put simple substitutes in place of controllers that do not initialise."""
    under_excitation_limiter: bool | None = None
    """Give each exciter a typical one. By default that is done where the dynamic data comes from a dyr file."""
    over_excitation_limiter: bool = False
    """Give each exciter a typical one."""
    typical: bool = False
    """Give typical machines to the running units that have no dynamic model."""
    dynamics: Path | None = None
    """A table of inertia and droop for those units. What it leaves out is typical."""
    change: tuple[Change, ...] = ()
    add: dict[str, tuple[dict[str, Value], ...]] = {}
    der_trip: DerTrip | None = None
    generator_trip: tuple[GeneratorTrip, ...] = ()

    @model_validator(mode="after")
    def _shares_sum_to_one(self) -> Self:
        for name in ("load_p", "load_q"):
            if abs(sum(getattr(self, name)) - 1) > 1e-6:
                raise ValueError(f"the three shares of {name} must sum to 1")
        return self


class GenerateOptions(Options):
    imbalance: Annotated[
        tuple[Annotated[Number, Field(gt=0, lt=1)], ...],
        BeforeValidator(lambda v: [v] if isinstance(v, int | float) else v),
        Field(min_length=1),
    ] = (0.10, 0.18, 0.25)
    count: int = Field(default=2, ge=1, le=1000)
    seed: int = Field(default=0, ge=0)
