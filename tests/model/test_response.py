import numpy as np
import pytest

from ufls_andes.model.response import window_weights


@pytest.mark.parametrize(
    ("times_s", "end_s", "mean_s"), [([0, 2, 2.1, 2.7, 3], 3, 2.5), ([0], 0, 0), ([0, 1, 2], -8, 0)]
)
def test_the_last_seconds_mean_of_a_ramp_however_it_is_sampled(times_s, end_s, mean_s):
    times_s = np.array(times_s, float)
    assert window_weights(times_s, end_s) @ (60 + times_s) == pytest.approx(60 + mean_s)
