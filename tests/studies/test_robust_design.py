"""Whole designs on the 9-bus system, judged by their results."""

import pytest

import ufls_andes as ufls
from ufls_andes.designs.robust.search import RobustSearch
from ufls_andes.model.scheme import Relay, Scheme

pytestmark = pytest.mark.slow

QUICK = {"schemes": "conventional,robust", "ncpu": 1, "unseen": 200}
UNCONFIRMED = {"losses": 0, "replays": 0}


def rows(results, scheme):
    frame = results.envelope_runs()
    return frame[(frame.scheme == scheme) & ~frame.replay]


@pytest.fixture(scope="module")
def designed(small):
    return ufls.run(small, envelope={"replays": 1}, **QUICK)


def test_it_passes_in_andes_and_sheds_less_with_no_key_set(designed):
    assert (designed.status, designed.recommended) == ("pass", "robust")
    own, usual = (designed.runs.of(name).judged for name in ("robust", "conventional"))
    assert own.mean("tls_percent") < 0.8 * usual.mean("tls_percent")
    assert own.mean("voltage_min_pu") > usual.mean("voltage_min_pu") - 0.02
    assert designed.breaches("robust") == []
    assert len(designed.runs.of("robust").on_drawn_data) == 200
    assert not designed.runs.regrets("robust", "conventional")


def test_it_has_no_regret_at_the_corners_of_data_that_are_really_changed(designed, small):
    corners = [
        {
            "name": f"{governors}-{inertia}-{load_p}",
            "governor_scale": governors,
            "inertia_scale": inertia,
            "load_p": load_p,
        }
        for governors in (0.8, 1.2)
        for inertia in (0.85, 1.15)
        for load_p in ([0.3, 0.7, 0], [0, 0.7, 0.3])
    ]
    tried = ufls.validate(
        small, [designed.scheme, "npcc"], conditions=corners, envelope={"replays": 0, "seed": 7}, ncpu=1
    )
    assert len(tried.runs.of("robust")) > 200
    assert not tried.runs.regrets("robust", "npcc")


def test_the_same_study_gives_the_same_scheme_on_other_workers(designed, small):
    assert ufls.design(small, envelope={"replays": 0}, **QUICK | {"ncpu": 2}).scheme == designed.scheme


def test_it_passes_with_relays_failing_and_keeps_a_stated_floor(small):
    results = ufls.design(small, envelope=UNCONFIRMED, failing_share=0.1, floor_hz=58.6, stage_share=0.1, **QUICK)
    runs = results.runs.of("robust").judged
    assert results.status is None
    assert runs.count("pass") == len(runs) == 9
    assert min(run.result.metrics.nadir_hz for run in runs) >= 58.6


def test_when_nothing_can_pass_the_closest_is_marked_as_failing(small):
    results = ufls.design(small, stages=1, slow_stages=0, armed_share=0.05, thresholds_hz=[59.3], **QUICK)
    assert (results.status, results.recommended) == ("fail", "robust")
    assert "no settings were found that pass" in results.obstacles[0]


def test_a_voltage_limit_out_of_reach_is_named(small):
    results = ufls.design(small, envelope=UNCONFIRMED, voltage_min_pu=1.09, rounds=1, **QUICK)
    assert any("design.voltage_min_pu" in obstacle for obstacle in results.obstacles)


def test_a_design_with_regrets_gives_way_to_the_conventional_programme(small, monkeypatch):
    too_little = Scheme("robust", tuple(Relay(load.idx, 59.0, 0.03, 0.2, 0.1) for load in small.grid.loads))
    monkeypatch.setattr(RobustSearch, "best", lambda search: too_little)
    results = ufls.design(small, rounds=1, **QUICK)
    assert (results.recommended, results.status) == ("conventional", "pass")
    assert "the conventional one is recommended" in results.summary()
