"""What one more MW does for a margin, measured by repeating a run with a little more load shed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ufls_andes.designs.changes.misses import Miss, margins
from ufls_andes.model.feeder import RelaySetting
from ufls_andes.model.grid import Array
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.options.design import DesignOptions
from ufls_andes.runs.table import Assess, Run

_PROBE_STAGE = "probe"
# A probe's size, as a share of the island's demand. The small one is for where the large one makes other relays trip
# or hold.
_SIZES = (0.005, 0.001)
# Where less than this share is left to shed, the effect would be lost in the solver's noise.
_LEAST_SIZE = 0.0002
_NOISE = 2e-5
_ROUNDING_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Place:
    """Where a probe sheds."""

    setting: RelaySetting
    loads: Array
    """Which of the grid's loads give to it."""
    of_der: bool = False
    """It disconnects their DER, and none of their demand."""


class Probes:
    """For one miss."""

    def __init__(self, miss: Miss, options: DesignOptions, assess: Assess) -> None:
        contingency = miss.run.contingency
        variant = contingency.variant
        self._miss = miss
        self._options = options
        self._assess = assess
        self._grid = contingency.condition.grid
        self._margin = margins(miss.run, options)[miss.limit]
        # The relays' errors are built into the scheme, or a probe would change which relays fail.
        self._scheme = variant.of(miss.run.scheme, self._grid)
        data_errors = replace(variant, offset_hz=0.0, failing_share=0.0, der_error=0.0, rocof_hz_per_s=0.0)
        self._contingency = contingency.with_variant(data_errors)

    def gains_per_mw(self, places: Sequence[Place]) -> Array:
        """What the margin gains by each MW more at each place. It is NaN where that cannot be told."""
        demand_mw = self._contingency.balance.demand_mw
        gains = np.full(len(places), np.nan)
        for size in _SIZES:
            probes_mw = {
                number: min(size * demand_mw, self._unarmed_mw(place))
                for number, place in enumerate(places)
                if np.isnan(gains[number]) and self._unarmed_mw(place) > _LEAST_SIZE * demand_mw
            }
            schemes = [self._with_probe(places[number], mw) for number, mw in probes_mw.items()]
            runs = self._assess((scheme, self._contingency) for scheme in schemes)
            for (number, mw), run in zip(probes_mw.items(), runs, strict=True):
                gains[number] = self._gain(run, 0.0 if places[number].of_der else mw) / mw
        return gains

    def _gain(self, probed: Run, gross_mw: float) -> float:
        margin = margins(probed, self._options).get(self._miss.limit)
        more_shed_mw = probed.result.shed_mw - self._miss.run.result.shed_mw
        others_acted_alike = -_ROUNDING_MW <= more_shed_mw <= gross_mw + _ROUNDING_MW
        if margin is None or not others_acted_alike:
            return np.nan
        gain = margin - self._margin
        return gain if _PROBE_STAGE in probed.result.stages and abs(gain) > _NOISE else 0.0

    def _unarmed_shares(self, place: Place) -> Array:
        """Of each load."""
        relay_shares = self._scheme.column("der_share" if place.of_der else "fraction")
        armed = np.bincount(self._scheme.load_numbers(self._grid), relay_shares, len(place.loads))
        return np.maximum(1 - armed, 0) * place.loads

    def _unarmed_mw(self, place: Place) -> float:
        return float(self._unarmed_shares(place) @ (self._grid.der_mw if place.of_der else self._grid.gross_mw))

    def _with_probe(self, place: Place, mw: float) -> Scheme:
        """The MW are taken evenly from what is not armed."""
        shares = self._unarmed_shares(place) * mw / self._unarmed_mw(place)
        setting = place.setting
        variant = self._miss.run.contingency.variant
        (threshold_hz,) = variant.thresholds_hz(np.array([setting.threshold_hz]), self._grid.nominal_hz).tolist()
        probes = (
            Relay(
                load.idx,
                threshold_hz,
                fraction=0.0 if place.of_der else share,
                der_fraction=share if place.of_der else 0.0,
                pickup_s=setting.pickup_s,
                breaker_s=setting.breaker_s,
                stage=_PROBE_STAGE,
            )
            for load, share in zip(self._grid.loads, shares.tolist(), strict=True)
            if share
        )
        return replace(self._scheme, relays=(*self._scheme.relays, *probes))
