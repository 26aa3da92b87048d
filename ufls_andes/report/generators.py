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
    above_s: list[float]
    """For each limit of the standard, the longest time above it, at either bus."""
    peaks: dict[str, Peak] = field(default_factory=dict)
    """At its terminal, and at the high side of its step-up transformer if it has one."""

    @property
    def highest(self) -> Peak:
        return max(self.peaks.values())


def flux_by_generator(runs: Sequence[JudgedRun], standard: Standard) -> list[GeneratorFlux]:
    """Those that use most of a limit's time come first, and then the highest."""
    found: dict[str, GeneratorFlux] = {}
    high_sides: dict[int, dict[str, list[str]]] = {}
    for run in runs:
        if (flux := run.result.flux) is None:
            continue
        grid, column = run.event.grid, {bus: i for i, bus in enumerate(flux.buses)}
        if id(grid) not in high_sides:
            high_sides[id(grid)] = _high_sides(grid)
        peak_pu, above_s = flux.peak_pu.tolist(), flux.above_s.T.tolist()
        for machine in (grid.machines[i] for i in run.event.survivors if grid.machines[i].bus in column):
            own = found.setdefault(machine.idx, GeneratorFlux(machine.idx, [0.0] * len(standard.volts_per_hz)))
            for bus in (bus for bus in (machine.bus, *high_sides[id(grid)][machine.bus]) if bus in column):
                side, peak = "terminal" if bus == machine.bus else "high side", Peak(peak_pu[column[bus]], bus, run)
                own.peaks[side] = max(own.peaks.get(side, peak), peak)
                own.above_s = [*map(max, own.above_s, above_s[column[bus]])]

    def rank(own: GeneratorFlux) -> tuple[float, float]:
        used = [s / max(limit.seconds, 1e-9) for s, limit in zip(own.above_s, standard.volts_per_hz, strict=True)]
        return max(used, default=0.0), own.highest.pu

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
    trips = [(run, sorted(run.result.other_trips)) for run in runs if run.result.other_trips]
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
