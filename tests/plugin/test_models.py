"""The relay models inside ANDES, against times and powers worked out on paper."""

import numpy as np
import pytest
from one_machine import METER_LAG_S, relay, run, system

from ufls_andes.errors import InputError
from ufls_andes.linear.predictor import Layout, Predictor

# 10 MW lost at t = 1 s takes 0.5 s to reach 59.7 Hz.
CROSSES_S = 1.5 + METER_LAG_S
OPENS_S = CROSSES_S + 0.18 + 0.07


def with_relays(*rows, **keys):
    built = system(**keys)
    for row in rows:
        built.add("UFLS", row)
    return built


def drawn(built):
    """P and Q that the line delivers to the load's bus, and the voltage there."""
    return -built.Line.a2.e[0], -built.Line.v2.e[0], built.Bus.v.v[1]


@pytest.mark.parametrize(
    "config", [{"tstep": 1 / 30}, {"tstep": 0.013}, {"tstep": 0.1}, {"method": "qndf", "fixt": 0, "dtmax": 0.05}]
)
def test_the_breaker_opens_at_the_time_on_paper_whatever_the_step(config):
    built = run(with_relays(relay()), 2.5, **config)
    assert built.UFLS.opened_s[0] == pytest.approx(OPENS_S, abs=1e-3)
    # The shed matches the loss, so the machine stays at the speed that it had then.
    assert 60 * built.GENCLS.omega.v[0] == pytest.approx(60 - 0.6 * (OPENS_S - 1), abs=1e-3)
    tripped = built.TDS.get_timeseries(built.UFLS.tripped).iloc[:, 0]
    assert tripped[tripped > 0].index[0] == pytest.approx(OPENS_S, abs=1e-3)


def test_a_50_hz_grid_is_measured_in_its_own_hertz():
    built = run(with_relays(relay(49.5), nominal_hz=50), 2.5)
    assert built.UFLS.opened_s[0] == pytest.approx(2 + METER_LAG_S + 0.25, abs=1e-3)


def test_a_second_stage_sees_the_slope_that_the_first_leaves():
    built = run(with_relays(relay(fraction=0.05), relay(59.2, 0.05), relay(58.5)), 4)
    reached_hz = 60 - 0.6 * (OPENS_S - 1)
    second_s = OPENS_S + (reached_hz - 59.2) / 0.3 + METER_LAG_S + 0.25
    assert built.UFLS.opened_s == pytest.approx([OPENS_S, second_s, np.inf], abs=1e-3)


def test_the_timer_resets_but_a_committed_breaker_opens_and_stays_open():
    # Under 59.7 Hz from 1.5 to 2.5 s, and again from 3.5 s on.
    steps = ((1, 0.1), (2, -0.2), (3, 0.2))
    slow, committed = relay(fraction=0, pickup_s=1.2), relay(fraction=0, pickup_s=0.9, breaker_s=0.4)
    built = run(with_relays(slow, committed, relay(fraction=0), steps=steps), 5)
    assert built.UFLS.opened_s == pytest.approx([CROSSES_S + 2 + 1.27, CROSSES_S + 1.3, OPENS_S], abs=1e-3)
    assert (built.TDS.get_timeseries(built.UFLS.tripped).diff().dropna() >= 0).all(axis=None)


def test_low_voltage_blocks_the_timer_until_it_recovers():
    built = with_relays(relay(fraction=0, block_pu=0.9), relay(fraction=0), relay(fraction=0, block_pu=0.5))
    built.add("Shunt", {"idx": "reactor", "bus": 2, "b": -20, "u": 0})
    for t_s in (1.2, 2.0):
        built.add("Toggle", {"model": "Shunt", "dev": "reactor", "t": t_s})
    run(built, 2.5)
    assert built.UFLS.opened_s == pytest.approx([2.25, OPENS_S, OPENS_S], abs=2e-3)


def test_a_block_just_under_the_voltage_does_not_move_the_trip():
    built = run(with_relays(relay(block_pu=0.999)), 2, tstep=0.1)
    assert built.UFLS.opened_s[0] == pytest.approx(OPENS_S, abs=1e-3)


@pytest.mark.parametrize("kind", ["power", "current", "impedance", "mixed", "ZIP", "FLoad"])
def test_p_q_and_der_are_shed_under_every_load_model(kind):
    shares = {"power": (1, 0, 0), "current": (0, 1, 0), "impedance": (0, 0, 1)}.get(kind, (0.2, 0.3, 0.5))
    weights = dict(zip(("p2p", "p2i", "p2z", "q2q", "q2i", "q2z"), shares * 2, strict=True))
    built = with_relays(relay(fraction=0.1), relay(fraction=0.15, der_fraction=0.4), weights=weights)
    built.add("LoadDER", {"bus": 2, "pq": "L", "p0": 0.3})
    if kind == "ZIP":
        built.add("ZIP", {"pq": "L", "kpp": 20, "kpi": 30, "kpz": 50, "kqp": 20, "kqi": 30, "kqz": 50})
    if kind == "FLoad":
        built.add("FLoad", {"pq": "L", "ap": 1.5, "aq": 1.5})
    p_pu, q_pu, v_pu = drawn(run(built, 2.2))
    ratio = v_pu / built.PQ.v0.v[0]
    left = 0.75 * (ratio**1.5 if kind == "FLoad" else np.dot(shares, (1, ratio, ratio**2)))
    assert (p_pu, q_pu) == pytest.approx((left + 0.1 - 0.3 * 0.5, 0.2 * left), abs=1e-5)


def test_stages_shed_no_more_than_the_whole_load():
    built = run(with_relays(relay(fraction=0.7), relay(fraction=0.7)), 2)
    assert drawn(built)[:2] == pytest.approx((0.1, 0), abs=1e-6)


def test_a_relay_that_is_switched_off_does_nothing():
    built = run(with_relays(relay(u=0)), 2)
    assert drawn(built)[0] == pytest.approx(1.1)


def test_reinit_clears_latches_and_repeats_the_run():
    built = run(with_relays(relay()), 2)
    first_s, speed = built.UFLS.opened_s.copy(), built.GENCLS.omega.v.copy()
    built.TDS.reinit()
    assert not built.UFLS.tripped.v.any() and built.PQ.Ppf.v[0] == pytest.approx(1)
    built.TDS.run(no_summary=True)
    assert built.UFLS.opened_s == pytest.approx(first_s, abs=1e-6)
    assert built.GENCLS.omega.v == pytest.approx(speed, abs=1e-8)


def test_a_run_that_is_resumed_keeps_its_timers():
    built = run(with_relays(relay()), 1.7)
    built.TDS.config.tf = 2
    built.TDS.run(no_summary=True)
    assert built.UFLS.opened_s[0] == pytest.approx(OPENS_S, abs=1e-3)


def test_opening_times_can_be_rounded_up_to_a_step():
    built = with_relays(relay())
    built.UFLS.config.trip_step_s = 0.05
    assert run(built, 2).UFLS.opened_s[0] == pytest.approx(1.85)


def test_restored_load_can_be_shed_again():
    built = run(with_relays(relay(fraction=0.2, restore_hz=59.9, restore_s=0.5)), 5)
    back_s = OPENS_S + (59.9 - (60 - 0.6 * (OPENS_S - 1))) / 0.6 + METER_LAG_S + 0.5
    assert built.UFLS.earlier == [(0, pytest.approx(OPENS_S, abs=1e-3), pytest.approx(back_s, abs=2e-3))]
    peak_hz = 59.9 + 0.6 * (METER_LAG_S + 0.5)
    assert built.UFLS.opened_s[0] == pytest.approx(back_s + (peak_hz - 59.7) / 0.6 + METER_LAG_S + 0.25, abs=3e-3)


@pytest.mark.parametrize(("step_pu", "limit"), [(0.1, {"under_hz": 59.7}), (-0.1, {"over_hz": 60.3})])
def test_der_trips_its_share_on_either_side(step_pu, limit):
    built = system(steps=((1, step_pu),))
    der = built.add("LoadDER", {"bus": 2, "pq": "L", "p0": 0.4})
    built.add("FreqTrip", {"bus": 2, "der": der, "share": 0.25, "pickup_s": 0.18, "breaker_s": 0.07, **limit})
    assert drawn(run(built, 2))[0] == pytest.approx(1 + step_pu - 0.3)
    assert built.FreqTrip.opened_s[0] == pytest.approx(OPENS_S, abs=1e-3)


@pytest.mark.parametrize(
    ("model", "row", "said"),
    [
        ("UFLS", relay(61), "threshold_hz"),
        ("UFLS", relay(fraction=7), "fraction"),
        ("UFLS", relay(pickup_s=-1), "pickup_s"),
        ("UFLS", relay(block_pu=70), "block_pu"),
        ("UFLS", relay(restore_hz=59), "restore_hz"),
        ("FreqTrip", {"bus": 1, "syn": "G", "over_hz": 52}, "either side of 60 Hz"),
        ("FreqTrip", {"bus": 1, "under_hz": 57}, "a syn or a der"),
    ],
)
def test_senseless_settings_are_named(model, row, said):
    built = system()
    built.add(model, dict(row))
    with pytest.raises(InputError, match=said):
        run(built, 0.1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_andes_and_the_linear_replay_fire_alike_on_one_trace(seed):
    rng, count = np.random.default_rng(seed), 60
    deficits = rng.uniform(0.05, 0.2, 8) * (-1) ** np.arange(8) + 0.02
    steps = zip(np.cumsum(rng.uniform(0.3, 0.8, 8)), np.diff(deficits, prepend=0), strict=True)
    hz, pickup_s, breaker_s = (rng.uniform(*span, count) for span in ((59.5, 59.99), (0.05, 1.0), (0, 0.2)))
    rows = (relay(*values) for values in zip(hz, np.full(count, 5e-4), pickup_s, breaker_s, strict=True))
    built = run(with_relays(*rows, steps=list(steps)), 5)

    trace = 60 * built.TDS.get_timeseries(built.BusFreq.f)
    nought = np.zeros(1, dtype=int)
    layout = Layout(60, 100, {"L": 0}, np.array([100.0]), np.zeros(1), ("2",), 1, nought, nought)
    replay = Predictor(layout, trace.index.to_numpy(), trace.to_numpy(), np.zeros((2, len(trace), 1)))
    opens_s, _ = replay.fire(np.zeros(count, dtype=int), np.zeros(count), np.zeros(count), hz, pickup_s, breaker_s)
    assert 5 < np.isfinite(built.UFLS.opened_s).sum() < count
    assert built.UFLS.opened_s == pytest.approx(opens_s, abs=2e-6)
