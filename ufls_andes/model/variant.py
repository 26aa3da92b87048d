"""The ways in which relays in the field may differ from their settings, and a grid from its data."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ufls_andes.errors import InputError
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.scheme import Scheme
from ufls_andes.options.envelope import EnvelopeOptions

_LEAST_HZ_PER_S = 1e-3
# No error takes a threshold closer to nominal than this, where its relay would trip with no event.
_UNDER_NOMINAL_HZ = 1e-3


@dataclass(frozen=True)
class Variant:
    """The errors of one run, which all act together."""

    offset_hz: float = 0.0
    failing_share: float = 0.0
    """Of the relays; those with the most MW in the run's condition fail first."""
    der_error: float = 0.0
    """By how much the DER behind the relays exceeds the stated, as a share of it."""
    rocof_hz_per_s: float = 0.0
    """Added to each ROCOF setting."""
    governor_scale: float = 1.0
    """Multiplies every governor's gain, and so divides its droop. Its limits stay."""
    inertia_scale: float = 1.0
    load_exponent_error: float = 0.0
    """Added to the exponent of active load on voltage, as far as constant power or constant impedance."""
    load_damping_added: float = 0.0
    """Per cent of active load for each per cent of frequency, on top of the grid's own. ZIP loads have none."""
    failing_draw: int = 0
    """Above 0, the relays that fail are drawn at random, with this as the seed."""

    def __post_init__(self) -> None:
        for name in ("governor_scale", "inertia_scale"):
            if not 0 < getattr(self, name) < math.inf:
                raise InputError(f"{name} must be above 0; it is {getattr(self, name):g}")

    @property
    def name(self) -> str:
        """Empty for the settings and the data as given."""
        draw = f" (draw {self.failing_draw})" if self.failing_draw else ""
        parts = (
            (self.offset_hz, f"thresholds {self.offset_hz:+.3g} Hz"),
            (self.rocof_hz_per_s, f"ROCOF settings {self.rocof_hz_per_s:+.3g} Hz/s"),
            (self.failing_share, f"{100 * self.failing_share:.3g} % of relays fail{draw}"),
            (self.der_error, f"DER {100 * self.der_error:+.3g} %"),
            (self.governor_scale - 1, f"governors {100 * (self.governor_scale - 1):+.3g} %"),
            (self.inertia_scale - 1, f"inertia {100 * (self.inertia_scale - 1):+.3g} %"),
            (self.load_exponent_error, f"load exponent {self.load_exponent_error:+.2g}"),
            (self.load_damping_added, f"load damping {self.load_damping_added:+.2g}"),
        )
        return "; ".join(text for amount, text in parts if amount)

    @property
    def changes_data(self) -> bool:
        scaled = self.governor_scale != 1 or self.inertia_scale != 1
        return scaled or bool(self.load_exponent_error or self.load_damping_added)

    def working(self, gross_mw: Array) -> Array:
        """Which relays of these sizes still work."""
        failing = math.ceil(self.failing_share * np.count_nonzero(gross_mw) - 1e-9)
        if self.failing_draw:
            order = np.random.default_rng(self.failing_draw).permutation(len(gross_mw))
            order = order[gross_mw[order] != 0]
        else:
            order = np.argsort(-gross_mw.round(6), kind="stable")
        works = np.ones(len(gross_mw), dtype=bool)
        works[order[:failing]] = False
        return works

    def thresholds_hz(self, set_hz: Array, nominal_hz: float) -> Array:
        room_hz = np.maximum(nominal_hz - _UNDER_NOMINAL_HZ - set_hz, 0)
        return set_hz + np.minimum(self.offset_hz, room_hz)

    def rocof_limits(self, least_hz_per_s: Array, most_hz_per_s: Array) -> tuple[Array, Array]:
        """A setting of 0 is no condition, so none moves from there or to there."""
        if not self.rocof_hz_per_s:
            return least_hz_per_s, most_hz_per_s
        least = np.maximum(least_hz_per_s + self.rocof_hz_per_s, _LEAST_HZ_PER_S) * (least_hz_per_s > 0)
        most = np.maximum(most_hz_per_s + self.rocof_hz_per_s, least + _LEAST_HZ_PER_S) * (most_hz_per_s > 0)
        return least, most

    def der_shares(self, stated: Array, load: Array) -> Array:
        """The share of its load's DER that each relay disconnects. `load` numbers their loads."""
        if not self.der_error:
            return stated
        shares = stated * (1 + self.der_error)
        # The relays of a load cannot disconnect more DER than it has.
        return shares / np.maximum(np.bincount(load, shares), 1)[load]

    def of(self, scheme: Scheme, grid: Grid) -> Scheme:
        """The scheme with this variant's errors in its relays, on this grid."""
        if not (self.offset_hz or self.failing_share or self.der_error or self.rocof_hz_per_s) or not scheme.relays:
            return scheme
        thresholds_hz = self.thresholds_hz(scheme.column("threshold_hz"), grid.nominal_hz)
        least, most = self.rocof_limits(scheme.column("rocof_min_hz_per_s"), scheme.column("rocof_max_hz_per_s"))
        der_shares = self.der_shares(scheme.column("der_share"), scheme.load_numbers(grid))
        relays = [
            replace(
                scheme.relays[i],
                threshold_hz=float(thresholds_hz[i]),
                rocof_min_hz_per_s=float(least[i]),
                rocof_max_hz_per_s=float(most[i]),
                der_fraction=float(der_shares[i]) if self.der_error else scheme.relays[i].der_fraction,
            )
            for i in np.flatnonzero(self.working(scheme.gross_mw(grid)))
        ]
        return replace(scheme, relays=tuple(relays))


AS_GIVEN = Variant()


def failing_draws(options: EnvelopeOptions) -> range:
    """The values of `failing_draw` that a study asks for."""
    if not (options.failing_share and options.failing_draws):
        return range(1)
    first = 1 + options.seed * options.failing_draws
    return range(first, first + options.failing_draws)


def variants_of(options: EnvelopeOptions, has_der: bool) -> tuple[Variant, ...]:
    """As given; then late and weak, with more DER behind the relays; then early, with less."""
    band = options.beta_band if has_der else 0.0
    tolerance_hz = options.tolerance_hz
    tolerance_hz_per_s = options.rocof_tolerance_hz_per_s
    late = Variant(-tolerance_hz, options.failing_share, der_error=band, rocof_hz_per_s=tolerance_hz_per_s)
    early = Variant(tolerance_hz, options.failing_share, der_error=-band, rocof_hz_per_s=-tolerance_hz_per_s)
    drawn = (replace(variant, failing_draw=draw) for variant in (late, early) for draw in failing_draws(options))
    return tuple(dict.fromkeys((AS_GIVEN, *drawn)))
