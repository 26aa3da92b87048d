"""The ride-through curves of presets.toml, as the definite-time points of a unit's frequency protection."""

from collections.abc import Iterator

from ufls_andes.errors import InputError, unknown
from ufls_andes.options.base import Options
from ufls_andes.standards.presets import presets

# A sloping line becomes points on it, so far apart. On the steepest, a steady frequency then trips up to 22 % late.
LINE_STEP_HZ = 0.05


class Line(Options):
    from_hz: float
    to_hz: float
    decades_per_hz: float
    decades: float

    def points(self) -> Iterator[tuple[float, float]]:
        """Without the first, where the curve allows an instant trip."""
        steps = round(abs(self.to_hz - self.from_hz) / LINE_STEP_HZ)
        for step in range(1, steps + 1):
            hz = round(self.from_hz + (self.to_hz - self.from_hz) * step / steps, 6)
            yield hz, round(10 ** (self.decades_per_hz * hz + self.decades), 3)


class TripCurve(Options):
    nominal_hz: float
    points: tuple[tuple[float, float], ...]
    lines: tuple[Line, ...] = ()


def curve_names() -> list[str]:
    return list(presets()["trip_curve"])


def curve_points(name: str, nominal_hz: float) -> list[tuple[float, float]]:
    """Each as hertz, and the seconds for which frequency must stay beyond that."""
    if name not in curve_names():
        raise InputError(unknown("curve", name, curve_names()))
    curve = TripCurve.parse(presets()["trip_curve"][name], name)
    if curve.nominal_hz != nominal_hz:
        raise InputError(f"curve '{name}' is for {curve.nominal_hz:g} Hz, but the grid runs at {nominal_hz:g} Hz")
    return [*curve.points, *(point for line in curve.lines for point in line.points())]
