"""The [envelope], [[condition]], [[island]] and [series] tables."""

from pathlib import Path
from typing import Self

from pydantic import Field

from ufls_andes.options.base import Count, Idx, NonNegative, Number, Options, Positive
from ufls_andes.options.design import DesignOptions

# A year of quarter-hours.
MAX_CONDITIONS = 40_000
_FROM_DESIGN = ("tolerance_hz", "failing_share", "beta_band")


class EnvelopeOptions(Options):
    imbalance_max: Number = Field(default=0.25, gt=0, lt=1)
    losses: Count = Field(default=200, ge=0, le=100_000)
    """For each condition; 0 is the listed scenarios alone."""
    seed: Count = Field(default=0, ge=0)
    replays: Count = Field(default=5, ge=0, le=1000)
    """Of each kind that ANDES repeats: the tightest runs, the failures, and runs drawn at random. With 0, ANDES
    makes no run, and nothing is confirmed."""
    accept_screened: bool | tuple[str, ...] = False
    """Whether the losses that break the grid apart are accepted as beyond UFLS; or the names of those that are."""
    tolerance_hz: Number = Field(default=0.0, ge=0, le=0.2)
    rocof_tolerance_hz_per_s: Number = Field(default=0.0, ge=0, le=1)
    failing_share: Number = Field(default=0.0, ge=0, lt=1)
    failing_draws: Count = Field(default=0, ge=0, le=100)
    """So many random choices of the relays that fail. With 0, those with the most MW fail."""
    beta_band: Number = Field(default=0.0, ge=0, le=1)

    def resolved(self, design: DesignOptions) -> Self:
        """With [design]'s values for the relay and DER errors that this table leaves out."""
        keys = _FROM_DESIGN + ("rocof_tolerance_hz_per_s",) * design.rocof_supervision
        return self.model_copy(update={k: getattr(design, k) for k in keys if k not in self.model_fields_set})


class ConditionOptions(Options):
    """What a [[condition]] has beside the keys of [grid]."""

    name: Idx | None = None
    weight: Positive = 1.0
    load_scale: Number = Field(default=1.0, gt=0, le=10)
    der_scale: NonNegative = 1.0
    off: tuple[Idx, ...] = ()


class IslandOptions(Options):
    """The union of these, by the case's own numbers."""

    name: Idx
    areas: tuple[Idx, ...] = ()
    zones: tuple[Idx, ...] = ()
    buses: tuple[Idx, ...] = ()


class SeriesOptions(Options):
    loads: Path | None = None
    units: Path | None = None
