"""The frequency protection that a study gives to generators and DER. Changes are made in place.

A trip setting is a list of points, each of which becomes one FreqTrip relay on each device.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import chain, count

from ufls_andes.case.build import models_of
from ufls_andes.case.rows import UNIT_GROUPS, add_rows, by_idx, remove, static_rows
from ufls_andes.case.switches import Switch, switch_names, switches
from ufls_andes.errors import InputError, raise_all
from ufls_andes.model.grid import Case, Finding, Row, Source
from ufls_andes.model.relay_links import LINK_PREFIX
from ufls_andes.names import label, some
from ufls_andes.options.grid import DerTrip, GeneratorTrip, GridOptions
from ufls_andes.standards.trip_curves import curve_points

# The readers give these to DC links, imports and other exchanges, which have no generator's protection.
_EXCHANGE_PREFIXES = ("infeed_", "held_at_", "ext_grid_")
# A DER's trip setting further than this share under nominal is for another frequency.
_LOWEST_SHARE = 0.85
_VEHICLES = ("EV1", "EV2")
# Shares that come this near to 1 leave no DER over.
_WHOLE = 1 - 1e-6


@dataclass(frozen=True)
class TripPoint:
    """The fields are FreqTrip's."""

    pickup_s: float
    breaker_s: float
    under_hz: float = 0.0
    over_hz: float = 999.0
    name: str | None = None
    """That of its curve."""


def _curve(name: str, breaker_s: float, nominal_hz: float, where: str) -> list[TripPoint]:
    try:
        points = curve_points(name, nominal_hz)
    except InputError as error:
        raise InputError(f"{where}: {error}") from error
    under = [TripPoint(pickup_s, breaker_s, under_hz=hz, name=name) for hz, pickup_s in points if hz < nominal_hz]
    over = [TripPoint(pickup_s, breaker_s, over_hz=hz, name=name) for hz, pickup_s in points if hz > nominal_hz]
    return under + over


def _generator_points(trip: GeneratorTrip, nominal_hz: float, where: str) -> list[TripPoint]:
    if trip.curve is not None:
        return _curve(trip.curve, trip.breaker_s, nominal_hz, where)
    return [TripPoint(trip.pickup_s, trip.breaker_s, trip.under_hz, trip.over_hz)]


def _der_points(trip: DerTrip, nominal_hz: float) -> list[TripPoint]:
    """DER's times are clearing times, so there is no breaker's to add."""
    if trip.curve is not None:
        return _curve(trip.curve, 0.0, nominal_hz, "grid.der_trip")
    if not trip.threshold_hz or not _LOWEST_SHARE * nominal_hz <= trip.threshold_hz < nominal_hz:
        raise InputError(f"grid.der_trip.threshold_hz must lie a little under {nominal_hz:g} Hz")
    return [TripPoint(trip.delay_s, 0.0, trip.threshold_hz)]


def _add_relays(case: Case, aims: Sequence[Row], points: Sequence[TripPoint]) -> None:
    add_rows(case, "FreqTrip", [aim | asdict(point) for aim in aims for point in points])


def protect_generators(source: Source, trips: Sequence[GeneratorTrip]) -> None:
    """For a case that still has its offline units, since a trip may name them."""
    if not trips:
        return
    case = source.case
    units = switches(case)
    for number, trip in enumerate(trips, 1):
        where = f"grid.generator_trip[{number}]"
        if trip.machines is None:
            chosen = _generators(case, units)
        else:
            chosen = switch_names(source, "machine or plant", shunts=False).resolve_all(trip.machines, where)
        _check_shared_statics(case, [units[name] for name in chosen], where)
        aims = {tuple(_aim(units[name]).items()): None for name in chosen}
        _add_relays(case, [dict(aim) for aim in aims], _generator_points(trip, case.nominal_hz, where))


def _generators(case: Case, units: Mapping[str, Switch]) -> list[str]:
    """Every machine and plant. DER behind a load has `der_trip`."""
    vehicles = by_idx(case.rows(*_VEHICLES))
    names = []
    for name, unit in units.items():
        idx = label(unit.row["idx"])
        if unit.group == "DG":
            generates = unit.row.get("pq") is None and idx not in vehicles
        elif unit.group == "LoadDER":
            generates = unit.row["p0"] >= 0 and not idx.startswith(_EXCHANGE_PREFIXES)
        elif unit.group == "StaticGen":
            generates = unit.row["p0"] >= 0
        else:
            generates = unit.group != "StaticShunt"
        if generates and unit.row["u"]:
            names.append(name)
    return names


def _aim(unit: Switch) -> Row:
    """Where a relay measures, and what it trips. A plant is tripped by its static unit."""
    own_idx = {"SynGen": "syn", "StaticGen": "gen", "StaticLoad": "pq", "LoadDER": "der"}
    if unit.group in own_idx:
        return {"bus": unit.row["bus"], own_idx[unit.group]: unit.row["idx"]}
    return {"bus": unit.row["bus"], "gen": unit.row["gen"]}


def _check_shared_statics(case: Case, chosen: Sequence[Switch], where: str) -> None:
    running = Counter(label(row["gen"]) for row in case.rows(*models_of(*UNIT_GROUPS)) if row["u"])
    named = Counter(label(unit.row["gen"]) for unit in chosen if unit.group in UNIT_GROUPS)
    raise_all(
        f"{where}: {unit.row['idx']} shares the static unit {unit.row['gen']} with another, and cannot trip alone"
        for unit in chosen
        if unit.group in ("RenGen", "DG") and named[label(unit.row["gen"])] < running[label(unit.row["gen"])]
    )


def drop_links(case: Case) -> None:
    """A case that was exported has those of its scheme, which the scheme under study replaces."""
    remove(case, "FreqTrip", [idx for idx in by_idx(case.rows("FreqTrip")) if idx.startswith(LINK_PREFIX)])


def protect_der(case: Case, options: GridOptions, reactive_pu: Mapping[str, float]) -> Iterator[Finding]:
    """Give all DER its frequency trip, or say that it has none. `reactive_pu` is the power flow's, by static unit."""
    constant = [row for row in case.rows("LoadDER") if row["u"] and row["pq"] is not None and row["p0"]]
    models = [model for model in models_of("DG") if model not in _VEHICLES]
    units = [row for row in case.rows(*models) if row["u"]]
    if not options.der_trip:
        if _rides_through(case, constant):
            yield Finding("assumption", "ride-through", "The DER is assumed to ride through every event.")
        return
    trips = [(trip.share, _der_points(trip, case.nominal_hz)) for trip in options.der_trip]
    trips = [(share, points) for share, points in trips if share > 0]
    if trips:
        _check_shared_statics(case, [Switch("DG", row) for row in units], "grid.der_trip")

    # A relay trips a device whole, so each share becomes devices of its own.
    if trips and trips[0][0] < _WHOLE:
        statics = static_rows(case)
        for row in units:
            statics[label(row["gen"])]["q0"] = reactive_pu[label(row["gen"])]
    left = 1.0
    for share, points in trips:
        name = _free_suffix(case)
        share_of_left = share / left
        left -= share
        if share_of_left < _WHOLE:
            constant_part = _split_constant(case, constant, share_of_left, name)
            units_part = _split_units(case, units, share_of_left, name)
        else:
            constant_part = constant
            units_part = units
        _add_relays(case, [{"bus": row["bus"], "der": row["idx"]} for row in constant_part], points)
        _add_relays(case, [{"bus": row["bus"], "gen": row["gen"]} for row in units_part], points)


def _rides_through(case: Case, constant: Sequence[Row]) -> bool:
    """Whether any DER has no frequency protection. ANDES's own models of DER always have some."""
    relays = case.rows("FreqTrip")
    guarded_der = {label(row["der"]) for row in relays}
    guarded_units = {label(row["gen"]) for row in relays}
    if any(label(row["idx"]) not in guarded_der for row in constant):
        return True
    return any(
        row["u"] and not row["FtripFlag"] and label(row["gen"]) not in guarded_units for row in case.rows("DERA1")
    )


def _free_suffix(case: Case) -> str:
    """For the idx of a part. A case that was exported has parts already."""
    taken = {label(row["idx"]).rpartition("_")[2] for row in case.rows("LoadDER", "DERA1")}
    return next(suffix for suffix in chain(["part"], (f"part{n}" for n in count(2))) if suffix not in taken)


def _split_constant(case: Case, constant: Sequence[Row], share: float, name: str) -> list[Row]:
    """This share of each LoadDER becomes one of its own, and those are returned."""
    parts = []
    for row in constant:
        parts.append(row | {"idx": f"{label(row['idx'])}_{name}", "p0": share * row["p0"]})
        row["p0"] *= 1 - share
    add_rows(case, "LoadDER", parts, "grid.der_trip")
    _copy_relays(case, "der", {row["idx"]: part["idx"] for row, part in zip(constant, parts, strict=True)})
    return parts


def _split_units(case: Case, units: Sequence[Row], share: float, name: str) -> list[Row]:
    """The same for each DERA1."""
    whole = [row["idx"] for row in units if row.get("pq") is None]
    if whole:
        raise InputError(
            f"grid.der_trip: {some(whole)} stands behind no load, so it is one plant and no share of it can trip. "
            "Set share = 1, or divide it in the case."
        )
    statics = static_rows(case)
    parts, part_statics = [], []
    for row in units:
        static = statics[label(row["gen"])]
        idx = f"{label(row['idx'])}_{name}"
        amounts = ("Sn", "p0", "q0", "pmax", "pmin", "qmax", "qmin")
        part_statics.append(static | {"idx": idx} | {amount: share * static[amount] for amount in amounts})
        static.update({amount: (1 - share) * static[amount] for amount in amounts})
        parts.append(row | {"idx": idx, "gen": idx, "Sn": share * row["Sn"]})
        row["Sn"] *= 1 - share
    add_rows(case, "PV", part_statics, "grid.der_trip")
    add_rows(case, "DERA1", parts, "grid.der_trip")
    _copy_relays(case, "gen", {row["gen"]: part["gen"] for row, part in zip(units, parts, strict=True)})
    return parts


def _copy_relays(case: Case, aim: str, part_of: Mapping[object, object]) -> None:
    """A part keeps the relays that the case gave the whole."""
    relays = [relay for relay in case.rows("FreqTrip") if relay[aim] in part_of]
    copies = [relay | {aim: part_of[relay[aim]]} for relay in relays]
    add_rows(case, "FreqTrip", [{key: copy[key] for key in copy if key != "idx"} for copy in copies], "grid.der_trip")
