"""The traces that go to disk. Their size does not grow with the grid's."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ufls_andes.model.response import METER_SPIKE_S, Response
from ufls_andes.report.frames import RUN_KEY, find_run
from ufls_andes.report.spread import Spread
from ufls_andes.studies.assessment import Assessment, Run

MOST_BUSES = 30
ENVELOPES = (
    *("frequency_min_hz", "frequency_mean_hz", "frequency_max_hz"),
    *("voltage_min_pu", "voltage_max_pu", "volts_per_hz_max_pu"),
)


def spreads_frame(results: Assessment) -> pd.DataFrame:
    """The table of traces.csv.gz: every sample of every run, as the lowest, mean and highest over the buses."""

    def columns(response: Response) -> np.ndarray:
        tables = (response.judged_hz, response.voltage_pu, response.volts_per_hz_pu)
        hz, volts, flux = (Spread.of(response.times_s, table) for table in tables)
        wanted = (response.times_s, hz.low, hz.mean, hz.high, volts.low, volts.high, flux.high)
        return np.column_stack([x if len(x) else np.full(len(response.times_s), np.nan) for x in wanted])

    return _stacked(results.runs, [columns(run.response) for run in results.runs], ENVELOPES)


def bus_frequency_frame(results: Assessment) -> pd.DataFrame:
    """The table of bus_frequency.csv.gz: the recommended scheme's runs, with a column for each load bus.

    On a large grid it keeps the buses that fall lowest: first each scenario's own lowest, then the next lowest.
    """
    first = find_run(results)
    runs = [run for run in results.runs if (run.scheme, run.model) == (first.scheme, first.model)]
    rank: dict[str, tuple[int, float]] = {}
    for response in (run.response for run in runs):
        seen_hz = response.judged_hz[response.times_s >= METER_SPIKE_S - 1e-9]
        nadirs_hz = seen_hz.min(axis=0) if seen_hz.size else np.empty(0)
        for place, column in enumerate(np.argsort(nadirs_hz, kind="stable")[:MOST_BUSES]):
            own = (place, float(nadirs_hz[column]))
            rank[response.buses[column]] = min(own, rank.get(response.buses[column], own))
    buses = sorted(sorted(rank, key=rank.__getitem__)[:MOST_BUSES], key=results.study.grid.bus_index.__getitem__)

    def columns(response: Response) -> np.ndarray:
        where = {bus: i for i, bus in enumerate(response.buses[: response.load_buses])}
        blank = np.full(len(response.times_s), np.nan)
        traces = (response.frequency_hz[:, where[bus]] if bus in where and len(blank) else blank for bus in buses)
        return np.column_stack([response.times_s, *traces])

    return _stacked(runs, [columns(run.response) for run in runs], [f"bus_{bus}_hz" for bus in buses])


def _stacked(runs: Iterable[Run], tables: list[np.ndarray], names: Iterable[str]) -> pd.DataFrame:
    frame = pd.DataFrame(np.vstack(tables).round(4), columns=["time_s", *names])
    keys = pd.DataFrame([(run.scheme, run.scenario, run.model) for run in runs], columns=RUN_KEY)
    keys = keys.loc[keys.index.repeat([len(table) for table in tables])].reset_index(drop=True)
    return pd.concat([keys, frame], axis=1)
