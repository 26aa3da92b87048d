import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ufls_andes.model.relay import Timers

TICK_S = 1e-3


def by_counting_ticks(times_s, margins, pickup_s):
    """When a relay that counts milliseconds commits."""
    ticks_s, below = np.arange(0, times_s[-1], TICK_S), 0
    for t_s, margin in zip(ticks_s, np.interp(ticks_s, times_s, margins), strict=True):
        below = below + 1 if margin < 0 else 0
        if below and below * TICK_S >= pickup_s:
            return t_s
    return np.inf


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    st.lists(st.sampled_from([-1, -0.6, -0.2, 0.3, 0.7]), min_size=2, max_size=12),
    st.floats(0.005, 1),
    st.floats(0, 0.3),
)
def test_timers_agree_with_a_relay_that_counts_milliseconds(margins, pickup_s, breaker_s):
    times_s = 0.2 * np.arange(len(margins))
    timers = Timers(np.array([pickup_s]), np.array([breaker_s]))
    for i in range(len(margins) - 1):
        timers.advance(times_s[i], np.array([margins[i]]), times_s[i + 1], np.array([margins[i + 1]]))
    earliest_s, latest_s = (by_counting_ticks(times_s, margins, pickup_s + n * TICK_S) for n in (-3, 3))
    assert earliest_s <= timers.opens_s[0] - breaker_s <= latest_s
