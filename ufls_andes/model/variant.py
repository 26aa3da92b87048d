"""The ways in which relays in the field may differ from their settings."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.options.envelope import EnvelopeOptions

_LEAST_HZ_PER_S = 1e-3


@dataclass(frozen=True)
class Variant:
    """All its errors act together."""

    offset_hz: float = 0.0
    failing_share: float = 0.0
    """Of the relays; those with the most MW in the run's condition fail first."""
    der_error: float = 0.0
    """By how much the DER behind the relays exceeds the stated, as a share of it."""
    rocof_hz_per_s: float = 0.0
    """Added to each ROCOF setting."""

    @property
    def name(self) -> str:
        """Empty for the settings as given."""
        parts = (
            (self.offset_hz, f"thresholds {self.offset_hz:+g} Hz"),
            (self.rocof_hz_per_s, f"ROCOF settings {self.rocof_hz_per_s:+g} Hz/s"),
            (self.failing_share, f"{100 * self.failing_share:g} % of relays fail"),
            (self.der_error, f"DER {100 * self.der_error:+g} %"),
        )
        return "; ".join(text for amount, text in parts if amount)

    def working(self, gross_mw: Array) -> Array:
        """Which relays of these sizes still work."""
        failing = math.ceil(self.failing_share * np.count_nonzero(gross_mw) - 1e-9)
        return np.argsort(np.argsort(-gross_mw.round(6), kind="stable")) >= failing

    def of(self, scheme: Scheme, grid: Grid) -> Scheme:
        """The scheme as it is run on this grid."""
        if self == AS_GIVEN or not scheme.relays:
            return scheme
        # A relay at nominal frequency would trip with no event.
        room_hz = np.maximum(grid.nominal_hz - 1e-3 - scheme.column("threshold_hz"), 0)
        relays = scheme.shifted(np.minimum(self.offset_hz, room_hz)).relays
        if self.rocof_hz_per_s:
            relays = tuple(self._supervised(relay) for relay in relays)
        if self.der_error:
            loads, shares = scheme.load_numbers(grid), scheme.column("der_share") * (1 + self.der_error)
            # The relays of a load cannot disconnect more DER than it has.
            shares /= np.maximum(np.bincount(loads, shares), 1)[loads]
            relays = tuple(replace(r, der_fraction=float(share)) for r, share in zip(relays, shares, strict=True))
        works = self.working(scheme.gross_mw(grid))
        return replace(scheme, relays=tuple(relay for relay, kept in zip(relays, works, strict=True) if kept))

    def _supervised(self, relay: Relay) -> Relay:
        """A setting of 0 is no condition, so none moves from there or to there."""
        least, most = (
            rate and max(rate + self.rocof_hz_per_s, _LEAST_HZ_PER_S)
            for rate in (relay.rocof_min_hz_per_s, relay.rocof_max_hz_per_s)
        )
        return replace(relay, rocof_min_hz_per_s=least, rocof_max_hz_per_s=most and max(most, least + _LEAST_HZ_PER_S))


AS_GIVEN = Variant()


def variants_of(options: EnvelopeOptions, grid: Grid) -> tuple[Variant, ...]:
    """As given; then late and weak, with more DER behind the relays; then early, with less."""
    band = options.beta_band if grid.der_mw.any() else 0.0
    ends = (
        Variant(
            sign * options.tolerance_hz, options.failing_share, -sign * band, -sign * options.rocof_tolerance_hz_per_s
        )
        for sign in (-1, 1)
    )
    return tuple(dict.fromkeys((AS_GIVEN, *ends)))
