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
from ufls_andes.studies.evaluate import evaluate
from ufls_andes.studies.plan.envelope import plan

SIX_LOSSES = Path(__file__).parents[1] / "faults" / "conditions" / "six-losses.csv"


@pytest.fixture(scope="module")
def seasons():
    """Settings that an earlier designer fitted to six losses at summer noon, and that ANDES passed there."""
    certain = {"governors": 0, "inertia": 0, "load_exponent": 0}
    return ufls.validate(
        "example:ieee39-seasons", SIX_LOSSES, envelope={"tolerance_hz": 0}, uncertainty=certain, ncpu=1
    )


def evaluated(study, scheme, judged=()):
    return evaluate(study, [scheme], plan(study).contingencies, Workers(1), judged)


@pytest.mark.slow
def test_settings_fitted_to_six_losses_fail_in_three_seasons_and_andes_confirms_it(seasons):
    table = seasons.envelope_runs()
    swept, replays = table[~table.replay], table[table.replay]
    assert seasons.status == "fail" and set(replays.verdict) == {"fail"}
    assert set(swept[swept.verdict == "fail"].condition) == {"peak", "summer-noon", "night"}
    assert sorted(replays.margin_hz)[:5] == pytest.approx(sorted(swept.margin_hz)[:5], abs=0.002)
    assert f"sheds {swept.tls_percent.mean():.1f} % of demand" in seasons.summary()
    assert f"passes {(swept.verdict == 'pass').sum()} of {len(swept)} runs" in seasons.summary()
    assert seasons.to_frame().empty
    assert dict(seasons.conditions().set_index("condition").runs) == dict(swept.groupby("condition").size())


@pytest.mark.slow
def test_the_search_finds_a_failure_that_the_sample_missed(seasons):
    study = replace(seasons.study, recipes=seasons.study.recipes[1:2], solved=seasons.study.solved[1:2])
    failing_kinds = []
    for seed in range(4):
        sampled = replace(study, envelope=EnvelopeOptions(losses=8, seed=seed, tolerance_hz=0))
        runs = evaluated(sampled, seasons.scheme, judged=["six-losses"])
        assert len(runs.one_for_each_loss()) == len(runs)
        failing_kinds.append({run.contingency.kind for run in runs if run.status == "fail"} - {"limit"})
    assert {"searched"} in failing_kinds


def test_a_loss_is_screened_only_if_the_conventional_programme_cannot_survive_it_either(small):
    """At this load, the voltage collapses within a second of losing GENROU_1, before frequency has fallen."""
    envelope = EnvelopeOptions(imbalance_max=0.35, tolerance_hz=0)
    study = replace(small, scenarios=(), envelope=envelope, recipes=(Recipe("heavy", load_scale=1.5),))
    study = with_conditions(study, Workers(1))

    def is_screened(study):
        runs = evaluated(study, small.programme.scheme(small.grid))
        (run,) = runs.where(lambda run: run.contingency.scenario.name in ("GENROU_1", "listed"))
        assert run.result.ending == "voltage collapse" and run.status == "fail"
        return run.screened

    assert is_screened(study)
    assert not is_screened(replace(study, scenarios=(ufls.Scenario("listed", ["GENROU_1"]),)))
    quick = {"stages": [{"threshold_hz": 59.9, "share": 0.35, "pickup_s": 0.02, "breaker_s": 0.03}]}
    assert not is_screened(replace(study, programme=presets.programme(quick, 60)))


@pytest.mark.slow
def test_several_settings_are_judged_on_the_worst_and_keep_apart(small):
    nothing = ufls.Scheme("npcc", ())
    results = ufls.validate(small, ["npcc", nothing], small.scenarios[:1], ncpu=1)
    assert [results.status_of(name) for name in ("npcc", "npcc-2")] == ["pass", "fail"]
    assert results.status == "fail" and "The scheme 'npcc' meets the limits" in results.summary()
