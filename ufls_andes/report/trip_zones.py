"""Where a generator's trip setting lies against the standard's curves. They are taken at its pickup time."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ufls_andes.model.standard import Standard, curve_hz
from ufls_andes.standards.review import review_of

Side = Literal["under", "over"]
Zone = Literal["performance", "trip", "performance only", "outside"]
"""Inside both pairs of curves, the modelling curves alone, the performance curves alone, or neither. The third is for
long delays, where the pairs have crossed."""

SHORTEST_S = 0.1
_WORST_FIRST = ("performance", "trip", "performance only", "outside")


@dataclass(frozen=True)
class TripSetting:
    """One point of a generator's frequency protection."""

    side: Side
    hz: float
    pickup_s: float
    curve: str = ""
    """The named curve that it belongs to."""


def performance_hz(setting: TripSetting, standard: Standard) -> float:
    curve = standard.lower if setting.side == "under" else standard.upper
    return float(curve_hz(curve, np.array([max(setting.pickup_s, SHORTEST_S)]))[0])


def modelling_hz(setting: TripSetting, standard: Standard) -> float | None:
    review = review_of(standard)
    return review.trip_hz(setting.side, setting.pickup_s) if review else None


def _inwards_hz(setting: TripSetting, curve_at_hz: float) -> float:
    """How far the setting lies from a curve towards nominal."""
    return round(setting.hz - curve_at_hz if setting.side == "under" else curve_at_hz - setting.hz, 9)


def zone_of(setting: TripSetting, standard: Standard) -> Zone:
    inside_performance = _inwards_hz(setting, performance_hz(setting, standard)) > 0
    modelling_at_hz = modelling_hz(setting, standard)
    if modelling_at_hz is None:
        return "performance" if inside_performance else "outside"
    if _inwards_hz(setting, modelling_at_hz) > 0:
        return "performance" if inside_performance else "trip"
    return "performance only" if inside_performance else "outside"


def is_inside(setting: TripSetting, standard: Standard) -> bool:
    """Of the modelling curves, or of the performance curves where the standard has no others."""
    return zone_of(setting, standard) in ("performance", "trip")


def severity(setting: TripSetting, standard: Standard) -> tuple[int, float]:
    """Sorts the setting that lies furthest inside first."""
    return _WORST_FIRST.index(zone_of(setting, standard)), -_inwards_hz(setting, performance_hz(setting, standard))
