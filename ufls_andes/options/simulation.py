"""The [simulation] table."""

from collections.abc import Collection

from pydantic import Field

from ufls_andes.errors import raise_all, unknown
from ufls_andes.options.base import Idx, Number, Options, Positive

MAX_HORIZON_S = 600.0


class Restoration(Options):
    threshold_hz: Positive
    delay_s: Positive
    loads: tuple[Idx, ...] | None = None

    def problems(self, loads: Collection[str], nominal_hz: float) -> list[str]:
        problems = [unknown("load", idx, loads) for idx in self.loads or () if idx not in loads]
        if abs(self.threshold_hz / nominal_hz - 1) > 0.05:
            problems.append(f"threshold_hz {self.threshold_hz:g} must lie within 5 % of {nominal_hz:g} Hz")
        return problems

    def check(self, loads: Collection[str], nominal_hz: float) -> None:
        raise_all(f"simulation.restoration: {text}" for text in self.problems(loads, nominal_hz))


class SimulationOptions(Options):
    horizon_s: Number = Field(default=60.0, ge=2, le=MAX_HORIZON_S)
    step_s: Number = Field(default=1 / 30, ge=0.001, le=0.1)
    late_step_s: Number | None = Field(default=None, ge=0.001, le=0.1)
    """If it is stated, the compiled simulator takes no longer steps either."""
    time_limit_s: Positive = 1800.0
    trip_step_s: Number | None = Field(default=None, ge=0, le=0.1)
    restoration: Restoration | None = None
