"""The relays that switch capacitors and reactors. Changes are made in place."""

from collections import defaultdict
from collections.abc import Iterator

from ufls_andes.case.build import models_of
from ufls_andes.case.identities import identities_of
from ufls_andes.case.rows import add_rows, by_idx
from ufls_andes.errors import InputError
from ufls_andes.model.grid import Array, Finding, Grid, Row
from ufls_andes.model.identity import Names
from ufls_andes.names import label, some
from ufls_andes.options.grid import ShuntTrip


def shunt_rows(grid: Grid) -> dict[str, Row]:
    """Those that are off too."""
    return by_idx(grid.case.rows(*models_of("StaticShunt")))


def capacitors(grid: Grid) -> list[str]:
    """The banks that are on. A shunt that stands for part of a line or a load has no breaker of its own."""
    rows = shunt_rows(grid)
    return [idx for idx, identity in grid.shunt_names.items() if identity.psse_id and rows[idx]["b"] > 0]


def banks_by_bus(grid: Grid) -> dict[str, list[str]]:
    """The capacitors and reactors that have a breaker of their own, on or off. Any bus may be looked up."""
    banks = defaultdict(list)
    rows = shunt_rows(grid)
    for idx, identity in identities_of(grid.source, models_of("StaticShunt")).items():
        if identity.psse_id and idx in rows:
            banks[identity.buses[0]].append(idx)
    return banks


def add_relays(grid: Grid, volts_pu: Array) -> Iterator[Finding]:
    """Those of `shunt_trip`. `volts_pu` is the power flow's, by bus."""
    for number, trip in enumerate(grid.options.shunt_trip, 1):
        where = f"grid.shunt_trip[{number}]"
        try:
            chosen = _chosen(grid, trip, where)
            add_trip(grid, trip, chosen, where)
        except InputError as error:
            yield from (Finding("error", "study-change", line) for line in str(error).splitlines())
            continue
        if not chosen and trip.shunts is None:
            yield Finding("warning", "doubtful-value", f"{where}: no capacitor is on, so it switches nothing.")
        yield from _starting_beyond(grid, trip, chosen, volts_pu, where)


def _chosen(grid: Grid, trip: ShuntTrip, where: str) -> list[str]:
    """The shunts that it can switch. One that is in the other state already gets no relay."""
    if trip.shunts is None:
        return capacitors(grid)
    rows = shunt_rows(grid)
    names = Names("shunt", identities_of(grid.source, models_of("StaticShunt")))
    named = dict.fromkeys(names.resolve_all(trip.shunts, where))
    return [idx for idx in named if bool(rows[idx]["u"]) != trip.close]


def add_trip(grid: Grid, trip: ShuntTrip, shunts: list[str], where: str) -> None:
    nominal_hz = grid.nominal_hz
    if (trip.under_hz or 0) >= nominal_hz or (trip.over_hz or 2 * nominal_hz) <= nominal_hz:
        raise InputError(f"{where}: under_hz must lie under {nominal_hz:g} Hz, and over_hz above it")
    settings = trip.model_dump(exclude={"shunts", "close"}, exclude_none=True) | {"close": int(trip.close)}
    rows = shunt_rows(grid)
    add_rows(
        grid.case, "FreqTrip", [{"bus": rows[idx]["bus"], "shunt": rows[idx]["idx"], **settings} for idx in shunts]
    )


def _starting_beyond(grid: Grid, trip: ShuntTrip, shunts: list[str], volts_pu: Array, where: str) -> Iterator[Finding]:
    rows = shunt_rows(grid)
    beyond = []
    for idx in shunts:
        start_pu = volts_pu[grid.bus_index[label(rows[idx]["bus"])]]
        if start_pu < (trip.under_pu or 0) or (trip.over_pu and start_pu > trip.over_pu):
            beyond.append(f"{idx} ({start_pu:.3f} pu)")
    if beyond:
        message = (
            f"{where}: the voltage at {some(beyond)} is past the setting before the event, so the relay is timing "
            "from the start. In the field it would have switched already."
        )
        yield Finding("warning", "voltage", message)
