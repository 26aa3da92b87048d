"""What an auditor asks about the model: which protection it has, the generators' trip settings, and their V/Hz."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from ufls_andes.model.standard import Standard, curve_hz
from ufls_andes.model.step_ups import StepUps
from ufls_andes.report import figures
from ufls_andes.report.charts import Charts
from ufls_andes.report.coverage import only_in
from ufls_andes.report.naming import bus_name, full_unit_name, standard_name, unit_name
from ufls_andes.report.overview import Overview
from ufls_andes.report.page import Section, image, section
from ufls_andes.report.spread import curve_points
from ufls_andes.report.survey import Side, Survey, TripSetting
from ufls_andes.report.tables import Cell, Row, Table
from ufls_andes.report.words import count, figure, joined
from ufls_andes.runs.table import Run, Runs
from ufls_andes.standards.review import review_of

Zone = Literal["performance", "trip", "outside"]
"""The narrowest pair of curves that a setting lies between."""

_SHORTEST_S = 0.1
_ZONE_WORDS = {
    "performance": "inside both curves",
    "trip": "inside the modelling curve",
    "outside": "outside",
}
_MOST_UNITS = 30
_MOST_FLUX_RUNS = 5
_MOST_TRIP_RUNS = 4


def modelled_section(overview: Overview, charts: Charts) -> Section | None:
    lead = overview.lead
    if not lead.judged:
        return None
    standard = overview.study.standard
    survey = overview.survey
    settings = sorted(
        survey.trip_settings, key=lambda setting: -_inwards_hz(setting, _performance_hz(setting, standard))
    )
    units = set(survey.units)
    # A unit's trip says more than DER's, so those runs come first.
    tripped = Runs(
        sorted(
            lead.judged.where(lambda run: run.result.other_trips),
            key=lambda run: units.isdisjoint(name for _, name in run.result.other_trips),
        )
    )
    return section(
        "modelled",
        "What was modelled",
        is_prc006=review_of(standard) is not None,
        lead=lead,
        items=_items(overview),
        settings=_settings_table(settings, overview),
        image=image(_trip_figure(settings, standard)) if settings else None,
        unprotected=[full_unit_name(overview.study.grid, idx) for idx in survey.unprotected] if settings else [],
        tripped=len(tripped),
        trips=_trips_table(tripped.one_for_each_loss().first(_MOST_TRIP_RUNS), overview, charts),
        flux=_flux_table(overview, charts),
    )


def _items(overview: Overview) -> Table:
    survey = overview.survey
    study = overview.study
    rows = [_generator_item(side, survey, study.standard) for side in ("under", "over")]

    restoration = study.simulation.restoration
    if restoration:
        loads = count(len(restoration.loads), "load") if restoration.loads else "every load"
        how = f"At {loads}, after {restoration.delay_s:g} s above {restoration.threshold_hz:g} Hz."
        rows.append(["Automatic load restoration", "yes", how])
    else:
        rows.append(["Automatic load restoration", "no", "Load that is shed stays off."])

    if survey.with_der_trips:
        where = only_in(survey.with_der_trips, survey.with_der) or "in every condition that has DER"
        rows.append(["DER that trips on frequency", "yes", f"It is modelled {where}."])
    elif survey.with_der:
        rows.append(["DER that trips on frequency", "no", "DER rides through, unless it is shed with its load."])
    return Table(["Item", "Modelled", "How"], [], rows)


def _generator_item(side: Side, survey: Survey, standard: Standard) -> Row:
    item = f"{side.capitalize()}-frequency trips of generators"
    settings = {setting: units for setting, units in survey.trip_settings.items() if setting.side == side}
    if not settings:
        return [item, "no", "The study has no such settings, so every unit rides through."]
    protected = {idx for units in settings.values() for idx in units}
    inside = {idx for setting, units in settings.items() if zone_of(setting, standard) != "outside" for idx in units}
    where = only_in(survey.with_generator_trips, survey.with_runs)
    how = f"On {len(protected)} of {count(len(survey.units), 'unit')}{f', {where}' if where else ''}. "
    how += f"Set to trip inside the curves: {len(inside) or 'none'}."
    return [item, "yes", Cell(how, tone="warning" if inside else "")]


def _performance_hz(setting: TripSetting, standard: Standard) -> float:
    curve = standard.lower if setting.side == "under" else standard.upper
    return float(curve_hz(curve, np.array([max(setting.pickup_s, _SHORTEST_S)]))[0])


def _modelling_hz(setting: TripSetting, standard: Standard) -> float | None:
    review = review_of(standard)
    return review.trip_hz(setting.side, setting.pickup_s) if review else None


def _inwards_hz(setting: TripSetting, curve_at_hz: float) -> float:
    """How far the setting lies from a curve towards nominal."""
    return round(setting.hz - curve_at_hz if setting.side == "under" else curve_at_hz - setting.hz, 9)


def zone_of(setting: TripSetting, standard: Standard) -> Zone:
    """The curves are taken at the pickup time."""
    if _inwards_hz(setting, _performance_hz(setting, standard)) > 0:
        return "performance"
    modelling_hz = _modelling_hz(setting, standard)
    return "trip" if modelling_hz is not None and _inwards_hz(setting, modelling_hz) > 0 else "outside"


def _settings_table(settings: Sequence[TripSetting], overview: Overview) -> Table:
    standard = overview.study.standard
    survey = overview.survey
    rows: list[Row] = []
    for setting in settings:
        units = survey.trip_settings[setting]
        zone = zone_of(setting, standard)
        # Every unit that is set inside the curves is named.
        most = _MOST_UNITS if zone == "outside" else len(units)
        names = joined((full_unit_name(overview.study.grid, idx) for idx in units), most)
        rows.append(
            [
                "every unit" if len(units) == len(survey.units) > 1 else names,
                setting.side,
                f"{setting.hz:.2f}",
                f"{setting.pickup_s:g}",
                f"{_performance_hz(setting, standard):.2f}",
                figure(_modelling_hz(setting, standard), ".2f"),
                Cell(_ZONE_WORDS[zone], tone="" if zone == "outside" else "warning"),
            ]
        )
    headings = ("Setting\nHz", "Pickup\ns", "Performance\ncurve Hz", "Modelling\ncurve Hz")
    return Table(["Units", "Trip"], headings, rows, remarks=["The setting lies"])


def _trip_figure(settings: Sequence[TripSetting], standard: Standard) -> Axes:
    ax = figures.new_axis(8.6, 3.6)
    end_s = max(100.0, 2 * max(setting.pickup_s for setting in settings))
    pairs = [(standard.lower, standard.upper, figures.RED, "--", f" curves of {standard_name(standard)}")]
    review = review_of(standard)
    if review:
        pairs.append((review.trip_lower, review.trip_upper, figures.INK, "-", "modelling curves"))
    for lower, upper, colour, dashes, name in pairs:
        ax.plot(*curve_points(lower, end_s), color=colour, lw=1.1, ls=dashes, label=name)
        ax.plot(*curve_points(upper, end_s), color=colour, lw=1.1, ls=dashes)
    for inside, colour, name in (
        (False, figures.BLUE, "setting outside them"),
        (True, figures.ORANGE, "setting inside"),
    ):
        marked = [setting for setting in settings if (zone_of(setting, standard) != "outside") == inside]
        if marked:
            pickups_s = [max(setting.pickup_s, _SHORTEST_S) for setting in marked]
            ax.plot(pickups_s, [setting.hz for setting in marked], "o", color=colour, label=name, clip_on=False)
    ax.set(xscale="log", xlim=(_SHORTEST_S, end_s))
    ax.xaxis.set_major_formatter("{x:g}")
    return figures.finish(ax, "Generator trip settings against the curves", "Pickup time, s", "Frequency, Hz")


def _trips_table(runs: Runs, overview: Overview, charts: Charts) -> Table:
    rows: list[Row] = []
    for run in runs:
        trips = sorted(run.result.other_trips)
        names = joined(unit_name(overview.study.grid, name) for _, name in trips)
        rows.append([charts.named(run), f"{trips[0][0]:.1f}", names])
    return Table(["Run"], ["First\nat s"], rows, remarks=["Tripped by their own protection"])


@dataclass
class BusFlux:
    """The worst V/Hz at one bus, over all runs."""

    peak_pu: float
    run: Run
    """That of the peak."""
    above_s: list[float]
    """The longest time above each limit of the standard."""


def flux_by_bus(runs: Runs) -> dict[str, BusFlux]:
    worst: dict[str, BusFlux] = {}
    with_flux = runs.where(lambda run: run.result.flux)
    # Runs that leave the same units running have the same buses, and so form one array.
    for buses, group in with_flux.by(lambda run: run.result.flux and run.result.flux.buses).items():
        peaks = [run.result.flux for run in group if run.result.flux]
        peak_pu = np.array([each.peak_pu for each in peaks])
        above_s = np.max([each.above_s for each in peaks], axis=0).T.tolist()
        for bus, row, column_pu, seconds in zip(buses or (), peak_pu.argmax(0), peak_pu.max(0), above_s, strict=True):
            known = worst.setdefault(bus, BusFlux(float(column_pu), group[row], seconds))
            known.above_s = [max(pair) for pair in zip(known.above_s, seconds, strict=True)]
            if column_pu > known.peak_pu:
                known.peak_pu = float(column_pu)
                known.run = group[row]
    return worst


def _flux_table(overview: Overview, charts: Charts) -> Table:
    """The buses that use most of a limit's time come first, and then the highest."""
    grid = overview.study.grid
    limits = overview.study.standard.volts_per_hz
    step_ups = StepUps(grid)
    units_at: dict[str, list[str]] = {}
    for unit in grid.units:
        units_at.setdefault(unit.bus, []).append(full_unit_name(grid, unit.idx))
        for bus in step_ups.high_sides(unit):
            units_at.setdefault(bus, []).append(f"step-up of {full_unit_name(grid, unit.idx)}")

    def severity(flux: BusFlux) -> tuple[float, float]:
        used = (seconds / max(limit.seconds, 1e-9) for seconds, limit in zip(flux.above_s, limits, strict=True))
        return max(used, default=0.0), flux.peak_pu

    by_bus = flux_by_bus(overview.lead.judged)
    rows: list[Row] = []
    for bus in sorted(by_bus, key=lambda bus: severity(by_bus[bus]), reverse=True):
        flux = by_bus[bus]
        times = [
            Cell(f"{seconds:.1f}", tone="fail" if seconds > limit.seconds else "")
            for seconds, limit in zip(flux.above_s, limits, strict=True)
        ]
        run = charts.named(flux.run) if len(rows) < min(_MOST_FLUX_RUNS, charts.most_listed) else ""
        rows.append([joined(units_at.get(bus, ()), 3) or "-", bus_name(grid, bus), f"{flux.peak_pu:.3f}", *times, run])
    headings = ["Peak\npu", *(f"Over {limit.pu:.2f}\npu, s" for limit in limits)]
    return Table(["Generator", "Bus"], headings, rows, remarks=["Run of the peak"])
