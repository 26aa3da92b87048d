"""What an auditor asks about the model: which protection it has, the generators' trip settings, and their V/Hz."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from ufls_andes.model.standard import Standard
from ufls_andes.model.step_ups import StepUps
from ufls_andes.report import figures
from ufls_andes.report.charts import Charts
from ufls_andes.report.coverage import linked, only_in
from ufls_andes.report.naming import bus_name, full_unit_name, standard_name, unit_name
from ufls_andes.report.overview import Overview
from ufls_andes.report.page import Section, image, section
from ufls_andes.report.spread import curve_points
from ufls_andes.report.survey import Survey
from ufls_andes.report.tables import Cell, Row, Table
from ufls_andes.report.trip_zones import (
    SHORTEST_S,
    Side,
    TripSetting,
    is_inside,
    modelling_hz,
    performance_hz,
    severity,
    zone_of,
)
from ufls_andes.report.words import count, figure, joined, span
from ufls_andes.runs.table import Run, Runs
from ufls_andes.standards.review import review_of

_ZONE_WORDS = {
    "performance": "inside both curves",
    "trip": "inside the modelling curve",
    "performance only": "inside the performance curve only",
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
    settings = sorted(survey.trip_settings, key=lambda setting: severity(setting, standard))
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
    judged = overview.lead.judged
    rows = [_generator_item(side, survey, study.standard) for side in ("under", "over")]

    rows += [_restoration_item(survey, judged), *_der_item(survey), *_shunt_item(survey, judged), _motor_item(survey)]
    links = linked(judged)
    if links:
        rows.append([f"Relays that also {links}", "yes", "As the settings say. What they switch is not restored."])
    rows.append(_failure_item(survey, judged))
    return Table(["Item", "Modelled", "How"], [], rows)


def _only_in(conditions: Sequence[str], survey: Survey) -> str:
    where = only_in(conditions, survey.with_runs)
    return f", {where}" if where else ""


def _how_many(runs: Runs, happens: Callable[[Run], object]) -> str:
    return f"{len(runs.where(happens)) or 'none'} of {count(len(runs), 'run')}"


def _restoration_item(survey: Survey, judged: Runs) -> Row:
    item = "Automatic load restoration"
    if not survey.with_restoration:
        return [item, "no", "Load that is shed stays off."]
    rules = dict.fromkeys(
        f"{count(relays, 'relay')} after {rule.delay_s:g} s above {rule.threshold_hz:g} Hz"
        for state in survey.relay_states.values()
        for rule, relays in state.restored.items()
    )
    again = _how_many(judged, lambda run: run.result.repeated_trips)
    return [
        item,
        "yes",
        f"At {joined(rules)}{_only_in(survey.with_restoration, survey)}. A stage trips again in {again}.",
    ]


def _der_item(survey: Survey) -> Iterator[Row]:
    item = "DER that trips on frequency"
    if survey.with_der_trips:
        where = only_in(survey.with_der_trips, survey.with_der) or "in every condition that has DER"
        curves = f", by {joined(survey.der_curves)}" if survey.der_curves else ""
        yield [item, "yes", f"It is modelled {where}{curves}."]
    elif survey.with_der:
        yield [item, "no", "DER rides through, unless it is shed with its load."]


def _shunt_item(survey: Survey, judged: Runs) -> Iterator[Row]:
    item = "Capacitors and reactors with relays of their own"
    if survey.with_shunt_trips:
        switching = _how_many(judged, lambda run: run.result.shunt_trips)
        banks = joined(survey.switched_shunts)
        yield [item, "yes", f"{banks}{_only_in(survey.with_shunt_trips, survey)}. A bank switches in {switching}."]
    elif survey.with_shunts:
        yield [item, "no", "The study has no such settings."]


def _motor_item(survey: Survey) -> Row:
    item = "Induction motors"
    if not survey.motor_share:
        return [item, "no", "The loads are static."]
    percent = span((100 * share for share in survey.motor_share.values()), ".0f")
    where = _only_in(list(survey.motor_share), survey)
    return [
        item,
        "yes",
        f"{percent} % of the demand{where}. They follow frequency and voltage, and are shed with their load.",
    ]


def _failure_item(survey: Survey, judged: Runs) -> Row:
    variants = {run.contingency.variant for run in judged if run.contingency.variant.failing_share}
    sentences = []
    if survey.with_failed_relays:
        states = (survey.relay_states[name] for name in survey.with_failed_relays)
        numbers = joined(dict.fromkeys(f"{state.failed:,} of {state.relays:,}" for state in states))
        sentences.append(f"{numbers} relays have failed{_only_in(survey.with_failed_relays, survey)}.")
    if variants:
        percent = span((100 * variant.failing_share for variant in variants), ".3g")
        which = "drawn at random" if any(variant.failing_draw for variant in variants) else "the largest first"
        sentences.append(f"Each loss is also run with {percent} % of the relays failing, {which}.")
    return ["Relays that fail to trip", "yes" if sentences else "no", " ".join(sentences) or "Every relay works."]


def _generator_item(side: Side, survey: Survey, standard: Standard) -> Row:
    item = f"{side.capitalize()}-frequency trips of generators"
    settings = {setting: units for setting, units in survey.trip_settings.items() if setting.side == side}
    if not settings:
        return [item, "no", "The study has no such settings, so every unit rides through."]
    protected = {idx for units in settings.values() for idx in units}
    inside = survey.set_inside(standard, side)
    how = f"On {len(protected)} of {count(len(survey.units), 'unit')}{_only_in(survey.with_generator_trips, survey)}. "
    how += f"Set to trip inside the curves: {len(inside) or 'none'}."
    return [item, "yes", Cell(how, tone="warning" if inside else "")]


def _settings_table(settings: Sequence[TripSetting], overview: Overview) -> Table:
    standard = overview.study.standard
    survey = overview.survey
    rows: list[Row] = []
    shown = set()
    for setting in settings:
        units = survey.trip_settings[setting]
        # Of a named curve, only the point that lies furthest inside is listed.
        if setting.curve and (setting.curve, setting.side) in shown:
            continue
        shown.add((setting.curve, setting.side))
        zone = zone_of(setting, standard)
        # Every unit that is set inside the curves is named.
        most = _MOST_UNITS if zone == "outside" else len(units)
        names = joined((full_unit_name(overview.study.grid, idx) for idx in units), most)
        rows.append(
            [
                "every unit" if len(units) == len(survey.units) > 1 else names,
                f"{setting.side}, {setting.curve}" if setting.curve else setting.side,
                f"{setting.hz:.2f}",
                f"{setting.pickup_s:g}",
                f"{performance_hz(setting, standard):.2f}",
                figure(modelling_hz(setting, standard), ".2f"),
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
        marked = [setting for setting in settings if is_inside(setting, standard) == inside]
        if marked:
            pickups_s = [max(setting.pickup_s, SHORTEST_S) for setting in marked]
            ax.plot(pickups_s, [setting.hz for setting in marked], "o", color=colour, label=name, clip_on=False)
    ax.set(xscale="log", xlim=(SHORTEST_S, end_s))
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

    def time_used(flux: BusFlux) -> tuple[float, float]:
        used = (seconds / max(limit.seconds, 1e-9) for seconds, limit in zip(flux.above_s, limits, strict=True))
        return max(used, default=0.0), flux.peak_pu

    by_bus = flux_by_bus(overview.lead.judged)
    rows: list[Row] = []
    for bus in sorted(by_bus, key=lambda bus: time_used(by_bus[bus]), reverse=True):
        flux = by_bus[bus]
        times = [
            Cell(f"{seconds:.1f}", tone="fail" if seconds > limit.seconds else "")
            for seconds, limit in zip(flux.above_s, limits, strict=True)
        ]
        run = charts.named(flux.run) if len(rows) < min(_MOST_FLUX_RUNS, charts.most_listed) else ""
        rows.append([joined(units_at.get(bus, ()), 3) or "-", bus_name(grid, bus), f"{flux.peak_pu:.3f}", *times, run])
    headings = ["Peak\npu", *(f"Over {limit.pu:.2f}\npu, s" for limit in limits)]
    return Table(["Generator", "Bus"], headings, rows, remarks=["Run of the peak"])
