"""Settings over the envelope, in the compiled simulator and ANDES."""

from dataclasses import replace
from pathlib import Path

import pytest

import ufls_andes as ufls
from ufls_andes.execution.workers import Workers
from ufls_andes.model.condition import Recipe
from ufls_andes.options.envelope import EnvelopeOptions
from ufls_andes.standards import presets
from ufls_andes.studies.conditions import with_conditions
from ufls_andes.studies.envelope.judge import judge_envelope

SIX_LOSSES = Path(__file__).parents[1] / "faults" / "conditions" / "six-losses.csv"


@pytest.fixture(scope="module")
def seasons():
    """Settings that an earlier designer fitted to six losses at summer noon, and that ANDES passed there."""
    return ufls.validate("example:ieee39-seasons", SIX_LOSSES, envelope={"tolerance_hz": 0}, ncpu=1)


def test_settings_fitted_to_six_losses_fail_in_every_season_and_andes_confirms_it(seasons):
    table = seasons.envelope_runs()
    swept, replays = table[table.model == "compiled"], table[table.model == "andes"]
    noon = swept[swept.condition == "summer-noon"]
    assert seasons.status == "fail" and (len(noon), (noon.verdict == "fail").sum()) == (62, 6)
    assert set(swept[swept.verdict == "fail"].condition) == {"peak", "summer-noon", "night", "spring-noon"}
    assert list(replays.verdict) == ["fail"] * 5
    assert sorted(replays.margin_hz) == pytest.approx(sorted(swept.margin_hz)[:5], abs=0.002)
    assert seasons.envelope.outcomes["six-losses"].tls_percent == pytest.approx(swept.tls_percent.mean())
    assert "passes 134 of 157 runs" in seasons.summary() and "all 157 losses" in seasons.summary()
    assert seasons.to_frame().empty and list(seasons.conditions().runs) == [62, 62, 20, 13]


def test_the_search_finds_a_failure_that_the_sample_missed(seasons):
    study = replace(seasons.study, recipes=seasons.study.recipes[1:2], solved=seasons.study.solved[1:2])
    found = []
    for seed in range(4):
        options = EnvelopeOptions(losses=6, seed=seed)
        outcome = judge_envelope(study, seasons.schemes, Workers(1), seasons.schemes, options, replay=False).outcomes
        runs = outcome["six-losses"].runs
        assert len({run.planned.loss for run in runs}) == len(runs) and outcome["six-losses"].sample[0] == 6
        found.append({run.planned.kind for run in runs if run.status == "fail"})
    assert {"searched"} in found


def test_a_loss_is_screened_only_if_the_conventional_programme_cannot_survive_it_either(small):
    """At this load, the voltage collapses within a second of losing GENROU_1, before frequency has fallen."""
    envelope = EnvelopeOptions(imbalance_max=0.35, tolerance_hz=0)
    study = replace(small, scenarios=(), envelope=envelope, recipes=(Recipe("heavy", load_scale=1.5),))
    study, schemes = with_conditions(study, Workers(1)), {"npcc": small.programme.scheme(small.grid)}

    def loss_of_1(study):
        outcome = judge_envelope(study, schemes, Workers(1), []).outcomes["npcc"]
        (run,) = (run for run in outcome.runs if run.planned.loss == {"GENROU_1"})
        assert run.result.ending == "voltage collapse" and run.status == "fail"
        return run.screened, outcome.count("fail")

    assert loss_of_1(study) == (True, 0)
    assert loss_of_1(replace(study, scenarios=(ufls.Scenario("listed", ["GENROU_1"]),))) == (False, 1)
    quick = {"stages": [{"threshold_hz": 59.9, "share": 0.35, "pickup_s": 0.02, "breaker_s": 0.03}]}
    assert loss_of_1(replace(study, programme=presets.programme(quick, 60))) == (False, 1)


def test_several_settings_are_judged_on_the_worst_and_keep_apart(small):
    nothing = ufls.Scheme("npcc", ())
    results = ufls.validate(small, ["npcc", nothing], small.scenarios[:1], ncpu=1)
    assert [results.status_of(name) for name in ("npcc", "npcc-2")] == ["pass", "fail"]
    assert results.status == "fail" and "The others: 'npcc' pass" in results.summary()
