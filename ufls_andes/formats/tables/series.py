"""Operating points by time: a table of loads, one of units, or both."""

from collections import Counter
from collections.abc import Collection
from datetime import datetime
from pathlib import Path

from ufls_andes.errors import InputError, raise_all
from ufls_andes.formats.tables.devices import match_devices
from ufls_andes.formats.tables.forecast import TIME, Slot, by_time, iso, read_slots
from ufls_andes.formats.tables.table import Column, read_table
from ufls_andes.model.condition import Recipe
from ufls_andes.names import some
from ufls_andes.options.envelope import MAX_CONDITIONS

COLUMNS = (TIME, Column("unit", "text"), Column("mw", unit="mw", aliases=("output_mw", "p_mw")))


def read_series(
    loads: Path | None, units: Path | None, known_loads: Collection[str], known_units: Collection[str]
) -> tuple[Recipe, ...]:
    """One condition for each time. The times need not be evenly spaced."""
    slots = read_slots(loads, known_loads, MAX_CONDITIONS) if loads else ()
    return with_units(slots, units, known_units)


def with_units(slots: Collection[Slot], units: Path | None, known: Collection[str]) -> tuple[Recipe, ...]:
    """A unit that the table lists is off at a time for which it has no row."""
    output_mw = _read_units(units, known) if units else {}
    slots = slots or [Slot(start, {}, {}) for start in sorted(output_mw)]
    if stray := set(output_mw) - {slot.start for slot in slots}:
        raise InputError(f"{units}: the table of loads lacks these of its times: {some(map(iso, sorted(stray)))}")
    listed = list(dict.fromkeys(unit for own in output_mw.values() for unit in own))
    return tuple(
        Recipe(
            slot.time,
            off=tuple(unit for unit in listed if unit not in output_mw.get(slot.start, {})),
            demand_mw=slot.demand_mw,
            der_mw=slot.der_mw,
            unit_mw=output_mw.get(slot.start, {}),
            time=slot.start,
        )
        for slot in slots
    )


def _read_units(path: Path, known: Collection[str]) -> dict[datetime, dict[str, float]]:
    table = read_table(path, COLUMNS)
    match_devices(table, "unit", known)
    by_start = by_time(table, path, MAX_CONDITIONS)
    raise_all(
        f"{path}: {iso(start)} has {unit} more than once"
        for start, rows in by_start.items()
        for unit, count in Counter(row["unit"] for row in rows).items()
        if count > 1
    )
    return {start: {row["unit"]: row["mw"] for row in rows} for start, rows in by_start.items()}
