"""The relays' findings and the disturbance's time, on records whose answers are known in closed form."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from small_grids import FAULTS

import ufls_andes
from ufls_andes import InputError, Relay, Scheme
from ufls_andes.model.record import Record
from ufls_andes.studies.event.onset import find_onset_s

STRUCK = datetime(2024, 5, 20, 14, 3, 20)


def vee_hz(times_s):
    """Down by 0.2 Hz/s to 59 Hz at 5 s, and up again by 0.1 Hz/s."""
    return np.interp(times_s, [0, 5, 15], [60, 59, 60])


def clock(time_s):
    return str(STRUCK + timedelta(seconds=float(time_s)))


@pytest.fixture
def judge(small, tmp_path):
    """The results for one relay on the first load, which tripped at the given time."""

    def run(tripped=None, times_s=None, stamp=None, start=None, threshold_hz=59.5, **setting):
        times_s = np.arange(-2, 20, 0.05).round(3) if times_s is None else times_s
        frame = pd.DataFrame({"time": list(map(stamp or str, times_s)), "frequency_hz": vee_hz(times_s)})
        frame.to_csv(tmp_path / "record.csv", index=False)
        load = small.grid.loads[0].idx
        (tmp_path / "trips.csv").write_text("load,time\n" + (f"{load},{tripped}\n" if tripped else ""))
        relay = replace(Relay(load, threshold_hz, 0.1, 0.2, 0.1), **setting)
        files = tmp_path / "record.csv", Scheme("s", (relay,)), tmp_path / "trips.csv"
        return ufls_andes.event(small, *files, start=start).relays().iloc[0]

    return run


def test_the_due_time_is_the_crossing_and_both_delays(judge):
    relay = judge()
    assert relay.due_s == pytest.approx(2.5 + 0.2 + 0.1)
    # 0.02 Hz of tolerance is 0.1 s on this slope, and half the last digit another 0.002 s.
    assert (relay.earliest_s, relay.latest_s) == pytest.approx((2.7, 2.9), abs=0.005)


@pytest.mark.parametrize(
    ("threshold_hz", "tripped", "finding"),
    [
        (59.5, "2.80", "as set"),
        (59.5, "2.98", "as set"),
        (59.5, "3.05", "late"),
        (59.5, "3", "as set"),
        (59.5, "2.50", "not due"),
        (59.5, None, "failed"),
        (58.9, None, "as set"),
        (58.9, "5.00", "not due"),
        (58.9, "40.00", "undecided"),
        (59.01, None, "undecided"),
        (59.01, "5.25", "undecided"),
        (59.02, "5.20", "as set"),
    ],
)
def test_each_finding(judge, threshold_hz, tripped, finding):
    assert judge(tripped, threshold_hz=threshold_hz).finding == finding


def test_a_timer_that_resets_was_never_due(judge):
    assert judge(pickup_s=8.0).finding == "as set"
    assert judge(pickup_s=7.0).finding == "failed"


@pytest.mark.parametrize(
    "times_s", [np.arange(-8.0, 60, 4), np.r_[np.arange(-2, 4, 0.1), np.arange(7, 20, 0.1)]], ids=["coarse", "gap"]
)
def test_a_nadir_between_two_samples_leaves_its_relay_undecided(judge, times_s):
    assert vee_hz(times_s).min() > 59.15
    assert judge(None, times_s, threshold_hz=59.1).finding == "undecided"
    assert judge("4.80", times_s, threshold_hz=59.1).finding == "undecided"
    assert judge(None, times_s, threshold_hz=58.3).finding == "as set"


def test_the_loss_may_have_come_well_into_its_step(judge):
    assert (
        judge("502.80", np.arange(-4.0, 60, 8) + 0.5, stamp=lambda time_s: time_s + 500, start=496.5).finding != "late"
    )


def test_the_first_fall_may_be_steeper_than_any_step_shows():
    """The fall of 0.8 Hz/s ends at 1.2 s, and the samples around it show 0.48 Hz/s."""
    record = Record(np.array([-1.4, -0.4, 0.6, 1.6, 2.6]), np.array([60, 60, 59.52, 59.04, 59.04]))
    lowest, _ = record.bounds
    at_s = np.linspace(0.6, 1.6, 11)
    assert (lowest.at(at_s) <= 60 - 0.8 * np.minimum(at_s, 1.2)).all()


@pytest.mark.parametrize(
    ("setting", "finding"),
    [
        ({"block_pu": 0.7}, "undecided"),
        ({"rocof_min_hz_per_s": 0.5}, "as set"),
        ({"rocof_min_hz_per_s": 0.25}, "undecided"),
        ({"rocof_min_hz_per_s": 0.05}, "failed"),
        ({"rocof_max_hz_per_s": 0.5}, "failed"),
    ],
)
def test_supervision_may_excuse_a_relay_that_stayed_closed(judge, setting, finding):
    assert judge(**setting).finding == finding


@pytest.mark.parametrize(
    ("stamp", "tripped", "start"),
    [
        (clock, clock(2.8), None),
        (clock, "14:03:22.80", "14:03:20"),
        (clock, "2.80", STRUCK),
        (lambda time_s: time_s + 500, "502.80", None),
        (lambda time_s: time_s + 500, "2.80", 500),
        (str, clock(2.8), STRUCK),
    ],
)
def test_the_record_and_the_trips_may_keep_different_clocks(judge, stamp, tripped, start):
    relay = judge(tripped, stamp=stamp, start=start)
    assert (relay.due_s, relay.tripped_s) == pytest.approx((2.8, 2.8), abs=0.02) and relay.finding == "as set"


def test_a_start_that_is_given_counts(judge):
    assert judge(stamp=clock, start="14:03:19").due_s == pytest.approx(3.8)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tripped": clock(3602.8), "stamp": clock}, "3,602.8 s after the disturbance.*one time zone"),
        ({"tripped": clock(2.8)}, "give the start as a clock time"),
        ({"stamp": clock, "start": "15:00:00"}, "shows no disturbance at 2024-05-20 15:00:00"),
        ({"stamp": clock, "start": "12"}, "has clock times, so give one too"),
        ({"start": "noon"}, "start: 'noon' is no time"),
        ({"times_s": np.arange(20.0, 30)}, "frequency never falls"),
    ],
)
def test_times_that_do_not_belong_together_are_refused(judge, keys, message):
    with pytest.raises(InputError, match=message):
        judge(**keys)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("step_s", "fall_s", "within_s"), [(0.1, 3, 0.15), (0.1, 20, 1), (1, 3, 1.2), (15, 20, 16)])
def test_the_disturbance_is_found_in_hours_of_wandering(seed, step_s, fall_s, within_s):
    rng = np.random.default_rng(seed)
    times_s = np.cumsum(rng.uniform(0.9, 1.1, int(7200 / step_s)) * step_s)
    wander_hz = sum(0.02 * np.sin(times_s / period_s + rng.uniform(0, 7)) for period_s in (40, 170, 900))
    since_s = np.maximum(times_s - 4321, 0)
    fall_hz = -np.expm1(-since_s / fall_s) * np.exp(-since_s / 200)
    hz = 50 + wander_hz - fall_hz + rng.normal(0, 0.002, len(times_s))
    assert find_onset_s(Record(times_s, hz)) == pytest.approx(4321, abs=within_s)


@pytest.mark.parametrize("seed", range(8))
def test_a_coarse_record_starts_at_its_last_calm_sample(seed):
    times_s = np.arange(-60.8, 30)
    hz = np.interp(times_s, [0, 2, 30], [60, 59, 59.5]) + np.random.default_rng(seed).normal(0, 0.002, len(times_s))
    assert find_onset_s(Record(times_s, hz)) == pytest.approx(-0.8)


def test_the_bounds_hold_a_smooth_nadir_wherever_the_samples_fall():
    def true_hz(times_s):
        since_s = np.maximum(times_s, 0)
        return 60 - 0.5 * (1 - np.exp(-since_s / 5) * (np.cos(0.5 * since_s) - 0.8 * np.sin(0.5 * since_s)))

    nadir_hz = true_hz(np.arange(0, 30, 0.01)).min()
    for step_s in (0.1, 1, 2, 4, 8):
        for first_s in np.linspace(-2 * step_s, -step_s, 7, endpoint=False):
            times_s = np.arange(first_s, 90, step_s)
            lowest, _ = Record(times_s, true_hz(times_s)).bounds
            assert nadir_hz - 0.4 * step_s < lowest.frequency_hz.min() <= nadir_hz + 1e-3, (step_s, first_s)


def test_feeders_are_judged_one_by_one_and_summed_by_stage_and_owner(small, tmp_path):
    first, second, _ = (load.idx for load in small.grid.loads)
    (tmp_path / "feeders.csv").write_text(
        "owner,load,feeder,mw,threshold_hz,pickup_s,breaker_s\n"
        f"North,{first},A,10,59.5,0.2,0.1\n<b>South,{first},=B,4,59.5,0.2,0.1\nNorth,{second},C,7,58.5,0.2,0.1\n"
    )
    times_s = np.arange(0, 20, 0.1)
    pd.DataFrame({"time_s": times_s, "frequency_hz": vee_hz(times_s)}).to_csv(tmp_path / "record.csv", index=False)
    (tmp_path / "trips.csv").write_text("feeder,time_s\nA,2.81\n")
    results = ufls_andes.event(small, tmp_path / "record.csv", tmp_path / "feeders.csv", tmp_path / "trips.csv")
    assert results.relays()["finding"].tolist() == ["as set", "failed", "as set"]
    assert results.shed()[["stage", "owner", "due_mw", "shed_mw"]].values.tolist() == [
        ["1", "North", 10, 10],
        ["1", "<b>South", 4, 0],
        ["2", "North", 0, 0],
    ]
    assert results.fit().empty and "name it with --scenario" in results.summary()


@pytest.mark.slow
@pytest.mark.parametrize("relays", [0, 1])
def test_names_stay_text_in_the_files_and_no_relay_is_no_fault(small, tmp_path, relays):
    times_s = np.arange(0, 20, 0.1)
    pd.DataFrame({"time_s": times_s, "frequency_hz": vee_hz(times_s)}).to_csv(tmp_path / "record.csv", index=False)
    (tmp_path / "trips.csv").write_text("feeder,time_s\n")
    relay = Relay(small.grid.loads[0].idx, 59.5, 0.1, 0.2, 0.1, "<i>1", feeders=("=A<script>x",))
    results = ufls_andes.event(small, tmp_path / "record.csv", Scheme("s", (relay,) * relays), tmp_path / "trips.csv")
    results.save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text()
    assert "<script>x" not in page and "<i>1" not in page and ("=A&lt;script&gt;x" in page) == bool(relays)
    assert (tmp_path / "out" / "relays.csv").read_text().count(",'=A<script>x,") == relays


@pytest.mark.slow
def test_relays_are_judged_without_dynamic_data_or_a_list_of_trips(tmp_path):
    times_s = np.arange(0, 20, 0.1)
    pd.DataFrame({"time_s": times_s, "frequency_hz": vee_hz(times_s)}).to_csv(tmp_path / "record.csv", index=False)
    case = FAULTS / "three-bus" / "grid.raw"
    results = ufls_andes.event(case, tmp_path / "record.csv", "npcc", scenario=ufls_andes.Scenario("x", lose_mw={3: 9}))
    results.save(tmp_path / "out")
    relays = results.relays()
    assert set(relays[relays["due_s"].notna()]["finding"]) == {"undecided"} and results.shed()["shed_mw"].isna().all()
    assert "no fit, as the case has no dynamic data" in results.summary()
    assert not (tmp_path / "out" / "fitted.toml").exists()
