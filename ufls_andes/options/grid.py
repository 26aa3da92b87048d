"""The [grid] and [generate] tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ufls_andes.options.base import Idx, NonNegative, Number, Options, Positive, PositiveShare, Share, Value


class Change(Options):
    """New values for parameters of a case, in the units of the case file."""

    model: str
    idx: tuple[Idx, ...] | None = None
    set: dict[str, Value] = {}
    scale: dict[str, Number] = {}
    midway: dict[str, tuple[str, str]] = {}


CurveName = Annotated[str, AfterValidator(lambda name: name.strip().lower())]


def _one_or_several(tables: Any) -> Any:
    if tables is None:
        return ()
    return [tables] if isinstance(tables, Mapping | Options) else tables


def _refuse_beside_curve(trip: Options, *keys: str) -> None:
    given = [key for key in keys if getattr(trip, key) != type(trip).model_fields[key].default]
    if given:
        raise ValueError(f"a curve has its own settings, so leave out {' and '.join(given)}")


class DerTrip(Options):
    """For a share of all DER: a named curve, or one setting."""

    curve: CurveName | None = None
    threshold_hz: Positive | None = None
    delay_s: NonNegative = 0.16
    share: Share = 1.0

    @model_validator(mode="after")
    def _curve_or_setting(self) -> Self:
        if self.curve is not None:
            _refuse_beside_curve(self, "threshold_hz", "delay_s")
        elif self.threshold_hz is None:
            raise ValueError("it needs a curve, or threshold_hz")
        return self


class GeneratorTrip(Options):
    """A named curve, or one setting on each side."""

    machines: tuple[Idx, ...] | None = None
    curve: CurveName | None = None
    under_hz: NonNegative = 0.0
    over_hz: Positive = 999.0
    pickup_s: NonNegative = 0.0
    breaker_s: NonNegative = 0.08

    @model_validator(mode="after")
    def _curve_or_setting(self) -> Self:
        if self.curve is not None:
            _refuse_beside_curve(self, "under_hz", "over_hz", "pickup_s")
        elif "pickup_s" not in self.model_fields_set:
            raise ValueError("it needs a curve, or pickup_s with under_hz or over_hz")
        return self


class ShuntTrip(Options):
    """A relay on each of these capacitors or reactors. It times while any of its settings is passed."""

    shunts: tuple[Idx, ...] | None = None
    """By default every capacitor."""
    over_pu: Annotated[Number, Field(gt=0.5, lt=2)] | None = None
    under_pu: Annotated[Number, Field(gt=0, lt=1.5)] | None = None
    under_hz: Positive | None = None
    over_hz: Positive | None = None
    pickup_s: NonNegative
    breaker_s: NonNegative = 0.08
    close: bool = False
    """It switches on those that are off, instead."""

    @model_validator(mode="after")
    def _can_act(self) -> Self:
        if not (self.over_pu or self.under_pu or self.under_hz or self.over_hz):
            raise ValueError("it needs over_pu, under_pu, under_hz or over_hz")
        if self.over_pu and self.under_pu and self.under_pu >= self.over_pu:
            raise ValueError("under_pu must lie under over_pu")
        if self.close and self.shunts is None:
            raise ValueError("with close = true, name the shunts")
        return self


class RelayChoice(Options):
    """The load-shedding relays that have all of what is named."""

    loads: tuple[Idx, ...] | None = None
    feeders: tuple[Idx, ...] | None = None
    stages: tuple[Idx, ...] | None = None


class RestoredRelays(RelayChoice):
    threshold_hz: Positive
    delay_s: Positive


class FailedRelays(RelayChoice):
    share: PositiveShare = 1.0
    """Of those relays; the ones with the most MW fail first."""

    @model_validator(mode="after")
    def _names_some(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("it needs loads, feeders, stages or a share")
        return self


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
    der_trip: Annotated[tuple[DerTrip, ...], BeforeValidator(_one_or_several)] = ()
    generator_trip: Annotated[tuple[GeneratorTrip, ...], BeforeValidator(_one_or_several)] = ()
    shunt_trip: Annotated[tuple[ShuntTrip, ...], BeforeValidator(_one_or_several)] = ()
    restoration: Annotated[tuple[RestoredRelays, ...], BeforeValidator(_one_or_several)] = ()
    """A relay takes the first that names it, and failing those, that of [simulation]."""
    failed_relays: Annotated[tuple[FailedRelays, ...], BeforeValidator(_one_or_several)] = ()

    @model_validator(mode="after")
    def _shares_sum_to_one(self) -> Self:
        for name in ("load_p", "load_q"):
            if abs(sum(getattr(self, name)) - 1) > 1e-6:
                raise ValueError(f"the three shares of {name} must sum to 1")
        der_share = sum(trip.share for trip in self.der_trip)
        if der_share > 1 + 1e-6:
            raise ValueError(f"the shares of der_trip sum to {der_share:g}, which is more than all the DER")
        return self


class GenerateOptions(Options):
    imbalance: Annotated[
        tuple[Annotated[Number, Field(gt=0, lt=1)], ...],
        BeforeValidator(lambda v: [v] if isinstance(v, int | float) else v),
        Field(min_length=1),
    ] = (0.10, 0.18, 0.25)
    count: int = Field(default=2, ge=1, le=1000)
    seed: int = Field(default=0, ge=0)
