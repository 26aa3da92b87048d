import numpy as np
import pytest

from ufls_andes.model.response import Trip, Trips, window_weights


@pytest.mark.parametrize(
    ("times_s", "end_s", "mean_s"), [([0, 2, 2.1, 2.7, 3], 3, 2.5), ([0], 0, 0), ([0, 1, 2], -8, 0)]
)
def test_the_last_seconds_mean_of_a_ramp_however_it_is_sampled(times_s, end_s, mean_s):
    times_s = np.array(times_s, float)
    assert window_weights(times_s, end_s) @ (60 + times_s) == pytest.approx(60 + mean_s)


TRIPS = (
    Trip("a", "1", 1.0, 10, 1, restored_s=5.0),
    Trip("b", "10", 2.0, 20, 2),
    Trip("a", "2", 2.0, 30, 3),
    Trip("b", "2", 2.0, 40, 4),
    Trip("a", "1", 7.0, 10, 1),
)


def test_trips_as_arrays_read_as_the_same_trips():
    trips = Trips.of(TRIPS)
    assert trips == TRIPS and trips[-1] == TRIPS[-1] and trips[1:3] == TRIPS[1:3]
    assert trips.stages == ("1", "2", "10") and not Trips.of([]).by_stage()


def test_the_mw_shed_by_stage_and_time():
    steps = Trips.of(TRIPS).by_stage()
    assert steps.stage.tolist() == ["1", "10", "2", "1"]
    assert (steps.gross_mw.tolist(), steps.der_mw.tolist()) == ([10, 20, 70, 10], [1, 2, 7, 1])


@pytest.mark.parametrize(("until_s", "mw"), [(0.5, 0), (1.5, 10), (60, 100)])
def test_a_breaker_that_opens_twice_counts_once(until_s, mw):
    assert Trips.of(TRIPS).most_open(until_s).gross_mw.sum() == mw
