"""The tables and files, and how rows are found by name."""

from dataclasses import replace

import made_up_runs as made
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ufls_andes import InputError, Relay, Scheme
from ufls_andes.formats.tables.table import write_csv
from ufls_andes.report import frames
from ufls_andes.report.opening import Opened
from ufls_andes.report.spread import TOLERANCE, Spread, curve_points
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


def test_results_hold_the_listed_scenarios_and_their_predictions(passing, failing):
    table = passing.to_frame()
    assert list(table.scheme) == ["robust"] * 4 + ["conventional"] * 4
    assert list(table.model) == ["linear", "andes"] * 4
    assert list(table.verdict.fillna("")) == ["", "pass", "", "pass", "", "fail", "", "pass"]
    # The share that is shed, over the most that four stages of 7.5 % can shed.
    assert list(table.query("model == 'andes'").objective) == pytest.approx(np.array([0.06, 0.02, 0.1, 0.1]) / 0.3)
    assert len(failing.to_frame()) == 2 and failing.to_frame().objective.isna().all()


def test_a_listed_scenario_opens_as_given_and_otherwise_the_worst_run(failing, passing, predicted):
    assert failing.traces().iloc[-1, 0] == 59.0
    assert failing.traces(scenario="lose-50").iloc[-1, 0] == 59.6
    assert failing.traces(scenario="lose-50", variant="thresholds -0.02 Hz").iloc[-1, 0] == 59.25
    for empty in ("", float("nan"), pd.NA):
        assert failing.traces(scenario="lose-50", condition="base", variant=empty).iloc[-1, 0] == 59.6
    assert passing.traces().min().min() == 58.9 and passing.traces(model="linear").min().min() == 59.1
    assert predicted.traces().min().min() == 59.1


def test_trips_cover_every_listed_scenario(passing):
    trips = passing.trips("conventional")
    assert set(trips.model) == {"andes"} and list(trips.groupby("scenario").gross_mw.sum()) == pytest.approx([31.5] * 2)
    assert set(passing.trips(model="linear").model) == {"linear"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scheme": "robsut"}, "unknown scheme 'robsut'; did you mean robust"),
        ({"scenario": "g9"}, "unknown scenario 'g9'"),
        ({"condition": "peak"}, "unknown condition 'peak'; known: base"),
        ({"variant": "late"}, "unknown variant 'late'"),
        ({"model": "ac-linear"}, "unknown model 'ac-linear'"),
        ({"quantity": "voltage"}, "did you mean voltage_pu"),
        ({"model": "linear", "quantity": "voltage_pu"}, "has no voltage_pu"),
    ],
)
def test_wrong_names_are_explained(passing, keys, message):
    with pytest.raises(InputError, match=message):
        passing.traces(**keys)


def test_a_scheme_with_no_relays_still_has_a_report(study, tmp_path):
    made.validated(study, [made.run(study, Scheme("none", ()), made.listed(study)[0], shed=0)]).save(tmp_path)
    assert "It arms no load." in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_files_agree_with_each_other_and_with_the_summary(failing, tmp_path):
    failing.save(tmp_path)
    names = ("envelope.csv", "conditions.csv", "traces.csv.gz", "bus_frequency.csv.gz", "trips.csv")
    runs, conditions, traces, buses, trips = (pd.read_csv(tmp_path / name) for name in names)
    for table in (runs, traces, buses, trips):
        assert not table.select_dtypes(exclude="number").map(lambda cell: str(cell).startswith("=")).any(axis=None)

    own = runs[~runs.replay]
    assert (len(own), (own.verdict == "pass").sum()) == (conditions.runs.sum(), conditions.passed.sum()) == (40, 20)
    assert "passes 20 of 40 runs" in failing.summary()
    assert conditions.armed_percent[0] == pytest.approx(1) and conditions.tls_percent[0] == pytest.approx(5)

    key = ["scenario", "variant", "model"]
    finals_hz = traces.groupby(key, dropna=False).frequency_mean_hz.last().rename("final_hz").reset_index()
    both = runs.merge(finals_hz, on=key)
    assert len(both) == 40 and list(both.final_hz - 60) == pytest.approx(list(both.steady_state_deviation_hz), abs=1e-4)
    assert list(trips.gross_mw) == pytest.approx([15.75] * 40)
    both = buses.merge(traces, on=[*key, "time_s"])
    assert len(both) and np.allclose(both.filter(like="bus_").min(axis=1), both.frequency_min_hz)


def test_a_long_table_is_written_in_parts_as_it_would_be_whole(study, tmp_path, monkeypatch):
    scheme = made.ladder("mine", study.grid)
    names = ["a", "b", "c", "=d", "Süd"]
    results = made.validated(study, [made.run(study, scheme, made.loss(study, 30, name=name)) for name in names])
    monkeypatch.setattr("ufls_andes.report.save._ROWS_AT_ONCE", 2)
    results.save(tmp_path)
    write_csv(results.envelope_runs(), tmp_path / "whole.csv")
    assert (tmp_path / "envelope.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()
    assert len(list(tmp_path.glob("envelope.*"))) == 1


def test_a_large_grid_keeps_the_bus_of_each_nadir(passing):
    names = tuple(f"b{number}" for number in range(200))
    grid = replace(passing.study.grid, buses=tuple(replace(passing.study.grid.buses[0], idx=name) for name in names))
    runs = []
    # Every bus of the first run lies under the second run's nadir.
    for run, depths_hz in zip(passing.runs, (np.linspace(3, 2, 200), np.linspace(0, 1, 200)), strict=False):
        hz = np.tile(60 - depths_hz, (len(made.TIMES_S), 1))
        response = replace(run.result.response, buses=names, load_buses=200, frequency_hz=hz)
        runs.append(Opened(run, replace(run.result, response=response)))
    frame = bus_frequency_frame(runs, grid)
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
