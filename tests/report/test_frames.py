from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ufls_andes import InputError, Relay, Scheme
from ufls_andes.report import frames
from ufls_andes.report.files import write_report
from ufls_andes.report.spread import TOLERANCE, Spread, curve_points
from ufls_andes.report.study_page import report_html
from ufls_andes.report.traces import MOST_BUSES, bus_frequency_frame


def test_stages_add_up_gross_and_net(small):
    a, b, c = (
        replace(x, gross_mw=mw, der_mw=der)
        for x, mw, der in zip(small.grid.loads, (100, 60, 40), (0, 90, 0), strict=True)
    )
    relays = (
        Relay(a.idx, 59.5, 0.1, 10, 0.1, "slow"),
        Relay(a.idx, 59.3, 0.2, 0.2, 0.1, "fast"),
        Relay(b.idx, 59.2, 0.5, 0.3, 0.1, "fast"),
        Relay(c.idx, 59.0, 0.0, 0.3, 0.1, "empty"),
    )
    table = frames.stage_table(Scheme("s", relays), replace(small.grid, loads=(a, b, c)))
    assert table.to_numpy().tolist() == [
        ["fast", 59.3, 59.2, 0.3, 0.1, 2, 50, 5, 25, 25],
        ["slow", 59.5, 59.5, 10, 0.1, 1, 10, 10, 5, 30],
    ]


def test_stages_are_listed_in_the_order_that_they_act(small):
    settings = {"4": (59.33, 28), "2": (58.8, 0.2), "3": (59.2, 5), "1": (59.1, 0.3)}
    relays = tuple(Relay(small.grid.loads[0].idx, hz, 0.1, s, 0.1, name) for name, (hz, s) in settings.items())
    assert list(frames.stage_table(Scheme("s", relays), small.grid).stage) == ["1", "2", "3", "4"]


def test_a_scheme_with_no_relays_still_has_a_report(passing, tmp_path):
    write_report(replace(passing, schemes=passing.schemes | {"mean": Scheme("mean", ())}), tmp_path)
    assert "It arms no load." in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_trips_and_traces_agree_with_the_results(passing):
    trips = frames.trips(passing, "conventional").query("time_s <= 20")
    for run in passing.select("conventional"):
        assert trips[trips.scenario == run.scenario].gross_mw.sum() == pytest.approx(run.shed_mw)
        assert frames.traces(passing, run.scheme, run.scenario).loc[0.3:20].min().min() == run.metrics.nadir_hz
    assert len(trips) and frames.traces(passing, quantity="voltage_pu").iloc[0].between(0.9, 1.1).all()


def test_the_default_run_is_the_worst_in_andes(failing, predicted):
    assert frames.find_run(failing).verdict.status == "fail"
    assert frames.find_run(predicted).model == "linear"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scheme": "maen"}, "unknown scheme 'maen'; did you mean mean"),
        ({"scenario": "g9"}, "unknown scenario 'g9'"),
        ({"model": "ac-linear"}, "unknown model 'ac-linear'"),
        ({"quantity": "voltage"}, "did you mean voltage_pu"),
        ({"model": "linear", "quantity": "voltage_pu"}, "has no voltage_pu"),
    ],
)
def test_wrong_names_are_explained(passing, keys, message):
    with pytest.raises(InputError, match=message):
        frames.traces(passing, **keys)


def test_pandas_reads_the_files_and_finds_the_same_figures(any_results, tmp_path):
    write_report(any_results, tmp_path)
    traces, buses, trips = (pd.read_csv(tmp_path / n) for n in ("traces.csv.gz", "bus_frequency.csv.gz", "trips.csv"))
    for table in (traces, buses, trips):
        assert not table.select_dtypes(exclude="number").map(lambda cell: str(cell).startswith("=")).any(axis=None)
        table["scenario"] = table.scenario.map(lambda name: name.removeprefix("'"))
    nadirs = traces.query("0.3 <= time_s <= 20").groupby(["scheme", "scenario", "model"]).frequency_min_hz.min()
    for run in (run for run in any_results.runs if run.metrics):
        assert nadirs[run.scheme, run.scenario, run.model] == pytest.approx(run.metrics.nadir_hz, abs=1e-4)
        own = trips[(trips.scheme == run.scheme) & (trips.scenario == run.scenario) & (trips.model == run.model)]
        assert own.gross_mw.sum() == pytest.approx(sum(trip.gross_mw for trip in run.response.trips), abs=1e-3)
    both = buses.merge(traces, on=["scheme", "scenario", "model", "time_s"]).query("time_s >= 0.3")
    assert np.allclose(both.filter(like="bus_").min(axis=1), both.frequency_min_hz, atol=2e-3) and len(both)


def test_a_large_grid_keeps_the_bus_of_each_nadir(passing):
    grid, names = passing.study.grid, tuple(f"b{i}" for i in range(200))
    grid = replace(grid, buses=tuple(replace(grid.buses[0], idx=name) for name in names))
    runs = []
    # Every bus of the first run lies under the second run's nadir.
    for run, depths_hz in zip(passing.select(), (np.linspace(3, 2, 200), np.linspace(0, 1, 200)), strict=True):
        hz = np.tile(60 - depths_hz, (len(run.response.times_s), 1))
        runs.append(replace(run, response=replace(run.response, buses=names, load_buses=200, frequency_hz=hz)))
    frame = bus_frequency_frame(replace(passing, study=replace(passing.study, grid=grid), runs=tuple(runs)))
    assert {"bus_b0_hz", "bus_b199_hz"} < set(frame) and frame.filter(like="bus_").shape[1] == MOST_BUSES


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 999), st.integers(1, 1500), st.integers(8, 2000))
def test_thinning_keeps_the_extremes_and_its_promises(seed, samples, points):
    rng = np.random.default_rng(seed)
    times_s = np.cumsum(rng.uniform(1e-4, 0.1, samples))
    whole = Spread.of(times_s, 60 + np.cumsum(rng.normal(0, 0.002, (samples, 3)), axis=0))
    wanted_s = float(rng.choice(times_s))
    thin = whole.thinned(points, (wanted_s,))
    assert (thin.low.min(), thin.high.max()) == (whole.low.min(), whole.high.max())
    assert {times_s[0], wanted_s, times_s[-1]} <= set(thin.times_s) and len(thin.times_s) <= points
    if len(thin.times_s) < points:
        assert np.abs(np.interp(times_s, thin.times_s, thin.low) - whole.low).max() <= TOLERANCE


def test_the_drawn_curve_has_the_published_jump(small):
    times_s, hz = curve_points(small.standard.lower, 90.0)
    assert np.interp([1, 10, 60, 60.002], times_s, hz) == pytest.approx([58.0, 58.405, 58.852, 59.3], abs=1e-3)


def test_the_settings_say_how_relays_are_supervised(passing):
    a, b, c = (Relay(load.idx, 59.5, 0.05, 0.3, 0.1) for load in passing.study.grid.loads)
    relays = (replace(a, block_export=True), replace(b, block_export=True, rocof_min_hz_per_s=0.4), c)
    page = report_html(replace(passing, schemes=passing.schemes | {"mean": Scheme("mean", relays)}))
    assert "blocked while their feeder exports: 2, in stage 1." in page and "0.4 Hz/s or more: 1, in stage 1." in page
