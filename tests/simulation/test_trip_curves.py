"""Named curves on generators and DER, on a ramp of frequency that is known on paper."""

import numpy as np
import pytest
from ramp_grid import HZ_PER_S_PER_MW, SIMULATORS, crossed_s, grid_with, run
from small_grids import hz_at, load

from ufls_andes.errors import InputError
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.standards.trip_curves import curve_points

# Too small to bend the ramp when it trips.
PLANT = {"LoadDER": [{"idx": "plant", "bus": 2, "p0": 1e-5}]}
ROOFS = {"LoadDER": [{"idx": "roofs", "bus": 2, "pq": "L", "p0": 0.1}]}
BREAKER_S = 0.08


def on_the_plant(curve):
    return grid_with(PLANT, generator_trip=[{"curve": curve, "machines": ["plant"]}])


@pytest.mark.parametrize(
    ("curve", "hz", "pickup_s"),
    [
        ("prc-024-western", 57.0, 0),
        ("prc-024-ercot", 57.5, 0),
        ("prc-024-eastern", 57.8, 0),
        ("PRC-024-Quebec", 56.5, 0.35),
        ("prc-029", 57.0, 0),
    ],
)
def test_a_plant_trips_once_at_the_first_point_that_a_ramp_outlasts(curve, hz, pickup_s):
    response = run("compiled", on_the_plant(curve), 10, until_s=8)
    assert response.other_trips == ((pytest.approx(crossed_s(hz, 10) + pickup_s + BREAKER_S, abs=0.02), "plant"),)


@pytest.mark.parametrize("simulator", ["compiled", pytest.param("andes", marks=pytest.mark.slow)])
def test_on_a_slow_ramp_the_eastern_curve_trips_where_its_formula_does(simulator):
    hz = np.linspace(57.8, 59.5, 10_000)
    expected_s = (crossed_s(hz, 0.5) + 10 ** (1.7373 * hz - 100.116)).min() + BREAKER_S
    assert expected_s < crossed_s(57.8, 0.5) - 1
    response = run(simulator, on_the_plant("prc-024-eastern"), 0.5, until_s=75)
    assert response.other_trips == ((pytest.approx(expected_s, abs=0.05), "plant"),)


def test_the_eastern_curve_ends_at_the_published_corners():
    points = dict(curve_points("prc-024-eastern", 60))
    assert (points[59.5], points[60.5]) == pytest.approx((1800, 600), rel=0.01)


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_each_vintage_of_der_trips_its_own_share(simulator):
    vintages = [
        {"curve": "ieee-1547-2003", "share": 0.4},
        {"curve": "ieee-1547a-2014", "share": 0.1},
        {"curve": "ieee-1547-2018", "share": 0.5},
    ]
    response = run(simulator, grid_with(ROOFS, der_trip=vintages), 5, until_s=5)
    (first_s, _), (second_s, _), (third_s, _) = response.other_trips
    assert first_s == pytest.approx(crossed_s(59.3, 5) + 0.16, abs=3e-3)
    assert second_s == pytest.approx(crossed_s(59.5, 5) + 2, abs=3e-3)
    assert hz_at(response, third_s - 0.16) == pytest.approx(56.5, abs=3e-3)
    assert hz_at(response, 4.0) - hz_at(response, 5.0) == pytest.approx(HZ_PER_S_PER_MW * (5 + 4 + 1), abs=1e-3)


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_old_der_trips_when_too_much_is_shed(simulator):
    grid = grid_with(ROOFS, der_trip=[{"curve": "ieee-1547-2003", "share": 0.5}])
    response = run(simulator, grid, 10, Scheme("s", (Relay("L", 59.7, 0.3, 0.1, 0.1, der_fraction=0),)))
    ((at_s, _),) = response.other_trips
    assert hz_at(response, at_s - 0.16) == pytest.approx(60.5, abs=3e-3)
    assert hz_at(response, 3.0) - hz_at(response, 2.5) == pytest.approx(0.5 * HZ_PER_S_PER_MW * (30 - 10 - 5), abs=1e-3)


@pytest.mark.slow
def test_a_dera1_is_divided_among_the_curves():
    vintages = [{"curve": "ieee-1547-2003", "share": 0.25}, {"curve": "ieee-1547-2018", "share": 0.5}]
    whole = load("three-bus", "plain.dyr")
    divided = load("three-bus", "plain.dyr", der_trip=vintages)
    (rating_mva,) = [row["Sn"] for row in whole.case.rows("DERA1")]
    assert [row["Sn"] / rating_mva for row in divided.case.rows("DERA1")] == pytest.approx([0.25, 0.25, 0.5])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"generator_trip": [{"curve": "prc-024-east"}]}, "did you mean prc-024-eastern"),
        ({"generator_trip": [{"curve": "prc-029", "under_hz": 58}]}, "leave out under_hz"),
        ({"generator_trip": [{"under_hz": 58}]}, "needs a curve, or pickup_s"),
        ({"der_trip": [{"curve": "ieee-1547-2003"}, {"curve": "ieee-1547-2018"}]}, "sum to 2"),
        ({"der_trip": {"share": 0.5}}, "needs a curve, or threshold_hz"),
        ({"der_trip": [{"curv": "ieee-1547-2003"}]}, "unknown key 'curv'; did you mean curve"),
    ],
)
def test_a_curve_that_cannot_be_meant_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        grid_with(ROOFS, **keys)


def test_a_curve_is_refused_on_a_grid_of_another_frequency():
    with pytest.raises(InputError, match="is for 60 Hz, but the grid runs at 50 Hz"):
        curve_points("prc-029", 50)
