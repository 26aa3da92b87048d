"""The [design] table."""

from typing import Annotated, Literal

from pydantic import Field

from ufls_andes.options.base import Count, Idx, NonNegative, Number, Options, Positive, PositiveShare, Share


class DesignOptions(Options):
    objective: Literal["frequency", "least-shed", "fewest-changes"] = "least-shed"
    limits: str | None = None
    stages: Count = Field(default=4, ge=1, le=12)
    weights: tuple[NonNegative, NonNegative, NonNegative] = (1.0, 0.2, 1.0)
    costs: dict[Idx, Positive] = {}
    exclude: tuple[Idx, ...] = ()
    thresholds_hz: tuple[Positive, ...] | None = Field(default=None, min_length=1, max_length=12)
    threshold_max_hz: Positive | None = None
    threshold_min_hz: Positive | None = None
    first_threshold_min_hz: Positive | None = None
    spacing_hz: Positive = 0.1
    spacing_max_hz: Positive = 1.0
    stage_share: PositiveShare = 0.075
    pickup_s: Number = Field(default=0.3, ge=0.05, lt=2)
    """These two defaults are the paper's. The robust scheme's are those of the programme."""
    breaker_s: Number = Field(default=0.1, ge=0, lt=2)
    block_pu: Number = Field(default=0.0, ge=0, lt=1)
    floor_hz: Positive | None = None
    curves: bool = True
    formulation: Literal["fast", "printed"] = "fast"
    time_limit_s: Positive = 120.0
    """Only a guard: every search stops on a count. The default is that of each of the paper's solves."""

    # The rest concern the robust scheme alone.
    stage_min_share: Share = 0.0
    stage_shares: tuple[tuple[Share, Share], ...] = ()
    anti_stall_s: tuple[Annotated[Number, Field(ge=2, lt=200)], ...] | None = Field(default=None, max_length=6)
    """Fixed delays for the slow stages. Without them, the design chooses those of `slow_stages` stages."""
    slow_stages: Count = Field(default=4, ge=0, le=8)
    voltage_min_pu: Number = Field(default=0.0, ge=0, lt=1.1)
    armed_share: Share | None = None
    margin_hz: Number = Field(default=0.008, ge=0.001, le=0.5)
    """The least. The design adds what each limit turns out to need."""
    tolerance_hz: Number = Field(default=0.02, ge=0, le=0.2)
    threshold_step_hz: Number = Field(default=0.01, ge=0.001, le=0.5)
    block_min_mw: NonNegative | None = None
    load_max_share: PositiveShare = 0.7
    owner_band: PositiveShare | None = None
    block_export: bool = False
    """Whether a design may give relays the block that holds them while their feeder exports."""
    rocof_supervision: bool = False
    """Whether a design may have a fast stage trip only while frequency falls steeply."""
    rocof_tolerance_hz_per_s: Number = Field(default=0.1, ge=0, le=1)
    failing_share: Number = Field(default=0.0, ge=0, lt=1)
    beta_band: Number = Field(default=0.0, ge=0, le=1)
    rounds: Count = Field(default=12, ge=1, le=100)
    unseen: Count = Field(default=0, ge=0, le=100_000)
    """The size of a fresh draw. With 0 it follows from the size of the grid."""
