"""Conventional programmes: fixed tables of stages that take no account of the network."""

from typing import Self

from pydantic import Field, model_validator

from ufls_andes.errors import InputError
from ufls_andes.model.grid import Grid
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.options.base import NonNegative, Options, Positive, PositiveShare


class ProgrammeStage(Options):
    threshold_hz: Positive
    share: PositiveShare
    pickup_s: NonNegative
    breaker_s: NonNegative


class Programme(Options):
    name: str = "own programme"
    source: str = "the study file"
    assumed: str = ""
    """What we chose where the source gives a range or nothing."""
    nominal_hz: Positive
    stages: tuple[ProgrammeStage, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _fits_the_load(self) -> Self:
        if self.armed_share > 1 + 1e-9:
            raise ValueError(f"the stages' shares sum to {self.armed_share:g}, more than the whole load")
        return self

    @property
    def armed_share(self) -> float:
        return sum(stage.share for stage in self.stages)

    def scheme(self, grid: Grid, name: str = "conventional") -> Scheme:
        """Equal fractions of every load, back-feeding or not."""
        if self.nominal_hz != grid.nominal_hz:
            raise InputError(
                f"programme '{self.name}' is for {self.nominal_hz:g} Hz, but the grid runs at {grid.nominal_hz:g} Hz"
            )
        relays = tuple(
            Relay(load.idx, stage.threshold_hz, stage.share, stage.pickup_s, stage.breaker_s)
            for stage in self.stages
            for load in grid.loads
        )
        scheme = Scheme(name, relays, (self.assumed,) if self.assumed else ())
        scheme.check(grid, f"programme '{self.name}'")
        return scheme
