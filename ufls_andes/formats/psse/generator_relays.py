"""The frequency relays of a case's own dyr file, load shedding apart.

MINS 'FRQTPAT' freqbus genbus ID FL FU TP TB /   trips the unit
MINS 'FRQDCAT' freqbus genbus ID FL FU TP TB /   disconnects its bus
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from ufls_andes.case.rows import add_rows
from ufls_andes.errors import raise_all
from ufls_andes.formats.psse.records import Record
from ufls_andes.formats.psse.relay_records import (
    GENERATOR_RELAYS,
    SHEDDING,
    acts_on_frequency,
    count_fields,
    is_relay,
    reals,
    swallowed,
    whole,
)
from ufls_andes.model.grid import Case, Finding, Row
from ufls_andes.names import label, some

Key = tuple[str, str]
"""A unit's bus and ID."""

# In a record whose layout we do not know, a number this near the nominal frequency is taken for a setting.
_NEAR = 0.15
_DOUBT = "a run that reaches its setting is inconclusive"


def generator_trip(record: Record) -> tuple[Row, Key]:
    """The settings of a FreqTrip, and the unit that the record names."""
    count_fields(record)
    under_hz, over_hz, pickup_s, breaker_s = reals(record, 4)
    if under_hz >= over_hz:
        raise ValueError(f"its lower frequency, {under_hz:g} Hz, must lie under its upper, {over_hz:g} Hz")
    if min(pickup_s, breaker_s) < 0:
        raise ValueError("its delays cannot be negative")
    row = {"bus": whole(record, 1), "under_hz": under_hz, "over_hz": over_hz}
    return row | {"pickup_s": pickup_s, "breaker_s": breaker_s}, (whole(record, 2), record.fields[3].upper() or "1")


def add_relays(case: Case, path: Path, records: Sequence[Record], units: Mapping[Key, Row]) -> list[Finding]:
    """A relay that we can model becomes a FreqTrip, and any other a FreqWatch. `units` says how to aim at each."""
    buses = {label(row["idx"]): row["idx"] for row in case.rows("Bus")}
    problems, radial = list(swallowed(records, path)), _radial_buses(case)
    trips: list[Row] = []
    watches: list[Row] = []
    lines: dict[tuple[str, str], list[int]] = defaultdict(list)
    for record in records:
        place = f"{record.name} ({path.name}, line {record.line})"
        if record.model in GENERATOR_RELAYS:
            try:
                row, (bus, unit_id) = generator_trip(record)
                if row["bus"] not in buses:
                    raise ValueError(f"the case has no bus {row['bus']}")
            except ValueError as error:
                problems.append(f"{path}, line {record.line}: {record.name}: {error}")
                continue
            row["bus"], whole_bus = buses[row["bus"]], record.model == "FRQDCAT"
            aims = [aim for key, aim in units.items() if key[0] == bus] if whole_bus else [units.get((bus, unit_id))]
            trips += [row | aim for aim in aims if aim]
            if not any(aims):
                lines[record.name, "names a unit that the case lacks, and is left out"].append(record.line)
            if whole_bus and bus in buses and bus not in radial:
                watches.append({"name": place} | {key: value for key, value in row.items() if key != "breaker_s"})
                lines[record.name, f"would open more than units, which we cannot model; {_DOUBT}"].append(record.line)
        elif acts_on_frequency(record.name) and record.model not in SHEDDING:
            watches.append({"name": place, **_guess_settings(record, case.nominal_hz, buses)})
            lines[record.name, f"is a frequency relay that we cannot model; {_DOUBT}"].append(record.line)
        elif is_relay(record.name) and record.model not in SHEDDING:
            lines[record.name, "is a relay that we cannot model, and is left out"].append(record.line)
    raise_all(problems)
    for model, rows in (("FreqTrip", trips), ("FreqWatch", watches)):
        if rows:
            add_rows(case, model, rows, str(path))
    return [
        Finding("assumption", "unmodelled-relay", f"{path.name}, line {some(numbers)}: {name} {text}.")
        for (name, text), numbers in lines.items()
    ]


def _radial_buses(case: Case) -> set[str]:
    """Those with one neighbour and no load, which take nothing with them but their units."""
    neighbours: dict[str, set[str]] = defaultdict(set)
    for row in (row for row in case.rows("Line", "Jumper") if row["u"]):
        one, other = label(row["bus1"]), label(row["bus2"])
        neighbours[one].add(other)
        neighbours[other].add(one)
    served = {label(row["bus"]) for row in case.rows("PQ") if row["u"] and row["p0"]}
    return {bus for bus, near in neighbours.items() if len(near) == 1} - served


def _guess_settings(record: Record, nominal_hz: float, buses: Mapping[str, object]) -> Row:
    near = [hz for hz in _numbers(record) if abs(hz / nominal_hz - 1) < _NEAR]
    at_bus = record.name.removesuffix("U1").endswith(("BL", "SHD", "SHD3", "DSH"))
    return {
        "bus": buses.get(label(record.fields[0])) if at_bus else None,
        "under_hz": max((hz for hz in near if hz < nominal_hz), default=0.0),
        "over_hz": min((hz for hz in near if hz > nominal_hz), default=999.0),
    }


def _numbers(record: Record) -> Iterator[float]:
    for place in range(2, len(record.fields)):
        with suppress(ValueError):
            yield from reals(record, place, place + 1)
