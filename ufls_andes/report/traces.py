"""The traces and trips of opened runs as tables. Those that go to disk do not grow with the grid."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from ufls_andes.errors import InputError, unknown
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.response import METER_SPIKE_S, Response, Trips
from ufls_andes.report.opening import Opened
from ufls_andes.report.spread import Spread
from ufls_andes.runs.result import trip_numbers

MOST_BUSES = 30
QUANTITIES = ("frequency_hz", "voltage_pu", "volts_per_hz_pu", "power_mw")
_FIRST_KEYS = ("scheme", "scenario", "model")
_LAST_KEYS = ("condition", "variant")
_SPREADS = (
    *("frequency_min_hz", "frequency_mean_hz", "frequency_max_hz"),
    *("voltage_min_pu", "voltage_max_pu", "volts_per_hz_max_pu"),
)


@dataclass(frozen=True)
class StageTrip:
    """One stage's breakers, as they open once."""

    stage: str
    first_s: float
    last_s: float
    breakers: int
    gross_mw: float
    net_mw: float
    trip_number: int
    """Above 1 where they open again after restoration."""


def stage_trips(trips: Trips) -> list[StageTrip]:
    """In order of time."""
    numbers = trip_numbers(trips)
    rows = []
    for stage, number in dict.fromkeys(zip(trips.stage.tolist(), numbers.tolist(), strict=True)):
        group = trips[(trips.stage == stage) & (numbers == number)]
        gross_mw = float(group.gross_mw.sum())
        rows.append(
            StageTrip(
                stage=stage,
                first_s=float(group.time_s.min()),
                last_s=float(group.time_s.max()),
                breakers=len(group),
                gross_mw=gross_mw,
                net_mw=gross_mw - float(group.der_mw.sum()),
                trip_number=number,
            )
        )
    return sorted(rows, key=lambda row: row.first_s)


def stage_trips_frame(runs: Sequence[Opened]) -> pd.DataFrame:
    """The table of trips.csv."""
    rows = [opened.key | asdict(trip) for opened in runs for trip in stage_trips(opened.response.breakers)]
    return pd.DataFrame(rows, columns=[*_FIRST_KEYS, *StageTrip.__dataclass_fields__, *_LAST_KEYS])


def breakers_frame(runs: Sequence[Opened], grid: Grid) -> pd.DataFrame:
    """One row for each breaker that opened."""
    rows = []
    for opened in runs:
        for trip in sorted(opened.response.breakers, key=lambda trip: trip.time_s):
            load = grid.loads[grid.load_index[trip.load]]
            place = {"bus": load.bus, "load_id": load.psse_id, "bus_name": grid.buses[grid.bus_index[load.bus]].name}
            restored_s = trip.restored_s if np.isfinite(trip.restored_s) else np.nan
            rows.append(
                opened.key | asdict(trip) | place | {"net_mw": trip.gross_mw - trip.der_mw, "restored_s": restored_s}
            )
    figures = ("time_s", "stage", "load", "bus", "gross_mw", "net_mw", "restored_s", "load_id", "bus_name")
    return pd.DataFrame(rows, columns=[*_FIRST_KEYS, *figures, *_LAST_KEYS])


def check_quantity(quantity: str) -> None:
    if quantity not in QUANTITIES:
        raise InputError(unknown("quantity", quantity, QUANTITIES))


def traces_frame(opened: Opened, quantity: str) -> pd.DataFrame:
    """Time by bus, or for power by unit."""
    response = opened.response
    load_buses = pd.Index(response.buses[: response.load_buses], name="bus")
    values, columns = {
        "frequency_hz": (response.judged_hz, load_buses),
        "voltage_pu": (response.voltage_pu, load_buses),
        "volts_per_hz_pu": (response.volts_per_hz_pu, pd.Index(response.flux_buses, name="bus")),
        "power_mw": (response.unit_mw, pd.Index(response.units, name="unit")),
    }[quantity]
    if values is None:
        key = opened.key
        raise InputError(f"the {key['model']} run of '{key['scheme']}' in '{key['scenario']}' has no {quantity}")
    return pd.DataFrame(values, pd.Index(response.times_s, name="time_s"), columns, copy=True)


def spreads_frame(runs: Sequence[Opened]) -> pd.DataFrame:
    """The table of traces.csv.gz: every sample of every run, as the lowest, mean and highest over the buses."""

    def columns(response: Response) -> Array:
        hz = Spread.of(response.times_s, response.judged_hz)
        volts = Spread.of(response.times_s, response.voltage_pu)
        flux = Spread.of(response.times_s, response.volts_per_hz_pu)
        blank = np.full(len(response.times_s), np.nan)
        wanted = (response.times_s, hz.low, hz.mean, hz.high, volts.low, volts.high, flux.high)
        return np.column_stack([column if len(column) else blank for column in wanted])

    return _stacked(runs, [columns(opened.response) for opened in runs], _SPREADS)


def bus_frequency_frame(runs: Sequence[Opened], grid: Grid) -> pd.DataFrame:
    """The table of bus_frequency.csv.gz, with a column for each load bus.

    On a large grid it keeps the buses that fall lowest: first each run's own lowest, then the next lowest.
    """
    best_rank: dict[str, tuple[int, float]] = {}
    for response in (opened.response for opened in runs):
        seen_hz = response.judged_hz[response.first_sample(METER_SPIKE_S) :]
        nadirs_hz = seen_hz.min(axis=0) if seen_hz.size else np.empty(0)
        for place, column in enumerate(np.argsort(nadirs_hz, kind="stable")[:MOST_BUSES]):
            bus = response.buses[column]
            rank = (place, float(nadirs_hz[column]))
            best_rank[bus] = min(rank, best_rank.get(bus, rank))
    lowest = sorted(best_rank, key=best_rank.__getitem__)[:MOST_BUSES]
    buses = sorted(lowest, key=grid.bus_index.__getitem__)

    def columns(response: Response) -> Array:
        column_of = {bus: column for column, bus in enumerate(response.buses[: response.load_buses])}
        blank = np.full(len(response.times_s), np.nan)
        traces = [response.frequency_hz[:, column_of[bus]] if bus in column_of else blank for bus in buses]
        return np.column_stack([response.times_s, *traces])

    return _stacked(runs, [columns(opened.response) for opened in runs], [f"bus_{bus}_hz" for bus in buses])


def _stacked(runs: Sequence[Opened], tables: list[Array], names: Sequence[str]) -> pd.DataFrame:
    samples = pd.DataFrame(np.vstack(tables).round(4), columns=["time_s", *names])
    keys = pd.DataFrame([opened.key for opened in runs])
    keys = keys.loc[keys.index.repeat([len(table) for table in tables])].reset_index(drop=True)
    return pd.concat([keys[list(_FIRST_KEYS)], samples, keys[list(_LAST_KEYS)]], axis=1)
