"""Frequency performance standards."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ufls_andes.model.grid import Array
from ufls_andes.options.base import NonNegative, Number, Options, Positive
from ufls_andes.options.simulation import MAX_HORIZON_S


class Segment(Options):
    """`hz + log_slope_hz * log10(t)` up to and including `until_s`; the last segment has no end."""

    hz: Positive
    log_slope_hz: Number = 0.0
    until_s: Positive | None = None


class FluxLimit(Options):
    """Volts per hertz may exceed `pu` for `seconds` in all."""

    pu: Positive
    seconds: NonNegative


def curve_hz(segments: tuple[Segment, ...], times_s: Array) -> Array:
    log_t = np.log10(np.maximum(times_s, 1e-9))
    ends_s, hz, slopes_hz = np.array([(s.until_s or np.inf, s.hz, s.log_slope_hz) for s in segments]).T
    segment = ends_s.searchsorted(times_s - 1e-9)
    return hz[segment] + slopes_hz[segment] * log_t


class Standard(Options):
    """The curves that frequency must stay between, and the band in which it must end."""

    name: str = "own limits"
    source: str = "the study file"
    nominal_hz: Positive
    lower: tuple[Segment, ...] = Field(min_length=1)
    upper: tuple[Segment, ...] = Field(min_length=1)
    band_hz: tuple[Positive, Positive]
    duration_s: Number = Field(60.0, ge=60, le=MAX_HORIZON_S)
    volts_per_hz: tuple[FluxLimit, ...] = ()

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        for name in ("lower", "upper"):
            *ends_s, last = (segment.until_s for segment in getattr(self, name))
            if last is not None or None in ends_s or ends_s != sorted(set(ends_s)):
                raise ValueError(f"{name}: until_s must rise, and only the last segment goes without one")
        times_s = np.linspace(0.3, self.duration_s, 600)
        low_hz = [self.band_hz[0], *self.lower_hz(times_s)]
        high_hz = [self.band_hz[1], *self.upper_hz(times_s)]
        if not 0.85 * self.nominal_hz <= min(low_hz) <= max(low_hz) < self.nominal_hz < min(high_hz):
            raise ValueError(f"lower, upper and band_hz must lie close around {self.nominal_hz:g} Hz")
        return self

    def lower_hz(self, times_s: Array) -> Array:
        return curve_hz(self.lower, times_s)

    def upper_hz(self, times_s: Array) -> Array:
        return curve_hz(self.upper, times_s)
