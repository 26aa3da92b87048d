"""What a review asks about the generators: their V/Hz, and their own frequency trips."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from ufls_andes.model.grid import Grid
from ufls_andes.model.standard import Standard, curve_hz
from ufls_andes.model.study import Study
from ufls_andes.names import label
from ufls_andes.report import figures
from ufls_andes.report.compare import standard_name
from ufls_andes.report.judged import JudgedRun
from ufls_andes.report.spread import curve_points
from ufls_andes.standards.review import Review, review_of
from ufls_andes.standards.verdict import time_above_s

Side = Literal["under", "over"]
_SHORTEST_S = 0.1


@dataclass(frozen=True, order=True)
class Peak:
    pu: float
    bus: str
    run: JudgedRun = field(compare=False)


@dataclass
class GeneratorFlux:
    """The worst over all runs in which a machine keeps running."""

    machine: str
    terminal: Peak
    above_s: list[float]
    """For each limit of the standard, the longest time above it, at either bus."""
    high_side: Peak | None = None


def flux_by_generator(runs: Sequence[JudgedRun], standard: Standard) -> list[GeneratorFlux]:
    """Those that use most of a limit's time come first, and then the highest."""
    found: dict[str, GeneratorFlux] = {}
    for run in runs:
        response, grid = run.response, run.event.grid
        if response is None or response.volts_per_hz_pu is None or len(response.times_s) < 2:
            continue
        flux_pu = np.nan_to_num(response.volts_per_hz_pu, nan=99, posinf=99)
        column, peak_pu = {bus: i for i, bus in enumerate(response.flux_buses)}, flux_pu.max(axis=0)
        above_s = np.zeros((len(standard.volts_per_hz), len(column)))
        for row, limit in zip(above_s, standard.volts_per_hz, strict=True):
            over = peak_pu > limit.pu
            row[over] = time_above_s(response.times_s, flux_pu[:, over] - limit.pu)[-1]
        high_sides = _high_sides(grid)
        for machine in (grid.machines[i] for i in run.event.survivors if grid.machines[i].bus in column):
            buses = [machine.bus, *(bus for bus in high_sides[machine.bus] if bus in column)]
            terminal, *high = (Peak(float(peak_pu[column[bus]]), bus, run) for bus in buses)
            own_s = above_s[:, [column[bus] for bus in buses]].max(axis=1).tolist()
            own = found.setdefault(machine.idx, GeneratorFlux(machine.idx, terminal, own_s))
            own.terminal, own.above_s = max(own.terminal, terminal), [*map(max, own.above_s, own_s)]
            own.high_side = max(filter(None, [own.high_side, *high]), default=None)

    def rank(own: GeneratorFlux) -> tuple[float, float]:
        used = [s / max(limit.seconds, 1e-9) for s, limit in zip(own.above_s, standard.volts_per_hz, strict=True)]
        return max(used, default=0.0), max(own.terminal, own.high_side or own.terminal).pu

    return sorted(found.values(), key=rank, reverse=True)


def _high_sides(grid: Grid) -> dict[str, list[str]]:
    kv, found = {bus.idx: bus.kv for bus in grid.buses}, defaultdict(list)
    for branch in (branch for branch in grid.branches if branch.transformer):
        for near, far in ((branch.bus1, branch.bus2), (branch.bus2, branch.bus1)):
            if kv[far] >= kv[near]:
                found[near].append(far)
    return found


@dataclass(frozen=True)
class TripSetting:
    """One setting, and the units that have it."""

    side: Side
    hz: float
    pickup_s: float
    units: list[str]
    performance_hz: float
    """The standard's curve after `pickup_s`."""
    trip_curve_hz: float | None

    @property
    def zone(self) -> Literal["performance", "trip", "outside"]:
        """The narrowest pair of curves that it lies between."""
        sign = 1 if self.side == "under" else -1
        if sign * (self.hz - self.performance_hz) > 1e-9:
            return "performance"
        inside = self.trip_curve_hz is not None and sign * (self.hz - self.trip_curve_hz) > 1e-9
        return "trip" if inside else "outside"


def trip_settings(study: Study) -> list[TripSetting]:
    """The frequency relays on machines and plants, with those nearest to the curves first."""
    standard, review = study.standard, review_of(study.standard)
    units: dict[tuple[Side, float, float], list[str]] = defaultdict(list)
    for row in study.grid.case.rows("FreqTrip"):
        aims = [
            (kind, row[key])
            for key, kind in (("syn", ""), ("gen", "plant "), ("pq", "infeed "))
            if row.get(key) is not None
        ]
        if not (aims and row.get("u", 1)):
            continue
        name, pickup_s = aims[0][0] + label(aims[0][1]), float(row.get("pickup_s", 0))
        # A relay that has only one side holds a value on the other that no grid reaches.
        if row.get("under_hz", 0) > 0:
            units["under", float(row["under_hz"]), pickup_s].append(name)
        if row.get("over_hz", np.inf) < 1.5 * standard.nominal_hz:
            units["over", float(row["over_hz"]), pickup_s].append(name)
    found = []
    for (side, hz, pickup_s), names in units.items():
        curve = curve_hz(standard.lower if side == "under" else standard.upper, np.array([max(pickup_s, _SHORTEST_S)]))
        trip_hz = review.trip_hz(side, pickup_s) if review else None
        found.append(TripSetting(side, hz, pickup_s, list(dict.fromkeys(names)), float(curve[0]), trip_hz))
    return sorted(found, key=lambda s: (s.performance_hz - s.hz) * (1 if s.side == "under" else -1))


def units_tripped(runs: Sequence[JudgedRun]) -> list[tuple[JudgedRun, float, list[str]]]:
    """Each run in which protection tripped generators or DER, with the time of the first."""
    trips = [(run, sorted(run.response.other_trips)) for run in runs if run.response and run.response.other_trips]
    return [(run, own[0][0], [name for _, name in own]) for run, own in trips]


def trip_figure(settings: Sequence[TripSetting], standard: Standard, review: Review | None) -> Axes:
    ax = figures.new_axis(8.6, 3.6)
    end_s = max(100.0, 2 * max(setting.pickup_s for setting in settings))
    pairs = [(standard.lower, standard.upper, figures.RED, "--", f" curves of {standard_name(standard)}")]
    if review:
        pairs.append((review.trip_lower, review.trip_upper, figures.INK, "-", "generator trip curves"))
    for lower, upper, colour, dashes, name in pairs:
        ax.plot(*curve_points(lower, end_s), color=colour, lw=1.1, ls=dashes, label=name)
        ax.plot(*curve_points(upper, end_s), color=colour, lw=1.1, ls=dashes)
    for inside, colour, name in (
        (False, figures.BLUE, "setting outside them"),
        (True, figures.ORANGE, "setting inside"),
    ):
        if points := [(max(s.pickup_s, _SHORTEST_S), s.hz) for s in settings if (s.zone != "outside") == inside]:
            ax.plot(*zip(*points, strict=True), "o", color=colour, label=name, clip_on=False)
    ax.set(xscale="log", xlim=(_SHORTEST_S, end_s))
    ax.xaxis.set_major_formatter("{x:g}")
    return figures.finish(ax, "Generator trip settings against the curves", "Pickup time, s", "Frequency, Hz")
