"""What a review under PRC-006 asks of a study, beyond the limits that a run is judged on."""

from typing import Literal

import numpy as np

from ufls_andes.model.standard import Segment, Standard, curve_hz
from ufls_andes.options.base import Options, PositiveShare
from ufls_andes.standards.criteria import Kind
from ufls_andes.standards.presets import presets


class Review(Options):
    sources: tuple[str, ...]
    """The standards that it applies to, also where a study has altered their limits."""
    imbalance: PositiveShare
    """The largest that the programme must cope with."""
    numbered: str
    """The preset whose limits are exactly those of the requirements."""
    requirements: dict[Kind, str]
    trip_lower: tuple[Segment, ...]
    trip_upper: tuple[Segment, ...]
    """A generator that is set to trip between these curves must be modelled."""

    def trip_hz(self, side: Literal["under", "over"], after_s: float) -> float:
        return float(curve_hz(self.trip_lower if side == "under" else self.trip_upper, np.array([after_s]))[0])


def review_of(standard: Standard) -> Review | None:
    reviews = (Review.parse(keys, name) for name, keys in presets()["review"].items())
    return next((review for review in reviews if standard.source in review.sources), None)


def requirement_numbers(standard: Standard) -> dict[Kind, str]:
    """Limits that a region or a study has changed are not those of the requirements, and go without their numbers."""
    review = review_of(standard)
    return review.requirements if review and standard.name == review.numbered else {}
