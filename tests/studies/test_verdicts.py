"""Studies that once got a pass which they had not earned, from their files to their verdicts."""

import re
from dataclasses import replace

import pytest
from small_grids import FAULTS

import ufls_andes as ufls
from ufls_andes.execution.workers import Workers
from ufls_andes.model.feeder import DER_ASSUMED
from ufls_andes.options.envelope import EnvelopeOptions
from ufls_andes.studies.evidence import evidence
from ufls_andes.studies.plan.envelope import plan

NO_RELAYS = ufls.Scheme("none", ())
CERTAIN = {"governors": 0, "inertia": 0, "load_exponent": 0}
UNCONFIRMED = {"replays": 0, "losses": 0, "tolerance_hz": 0}


def runs_of(study, settings=NO_RELAYS):
    return ufls.validate(study, settings, envelope=UNCONFIRMED, ncpu=1).envelope_runs()


@pytest.fixture(scope="module")
def fragile():
    return ufls.read_study(FAULTS / "verdicts/screened.toml")


@pytest.mark.slow
def test_one_stage_saves_the_losses_in_which_no_relays_lose_synchronism(fragile):
    one_stage = ufls.Scheme("one", tuple(ufls.Relay(load.idx, 59.7, 0.1, 0.2, 0.1) for load in fragile.grid.loads))
    runs = ufls.validate(fragile, [NO_RELAYS, one_stage], envelope={"replays": 0, "tolerance_hz": 0}, ncpu=1).runs
    screened = runs.of("none").screened
    assert len(screened) >= 17 and {run.result.ending for run in screened} == {"lost synchronism"}
    assert runs.of("one").judged.count("pass") == len(runs.of("none"))


@pytest.mark.slow
def test_losses_that_break_the_grid_apart_leave_no_pass_unless_they_are_accepted(fragile, tmp_path):
    def validated(**more):
        envelope = {"replays": 1, "tolerance_hz": 0, **more}
        return ufls.validate(fragile, "npcc", envelope=envelope, uncertainty=CERTAIN, ncpu=1, cache=tmp_path)

    results = validated()
    screened = [run.contingency.scenario.name for run in results.runs.screened]
    assert results.status == "inconclusive" and results.summary().startswith("INCONCLUSIVE")
    assert screened and all(name in results.summary() for name in screened)

    names = fragile.grid.unit_names
    typed = [re.sub(r"GENROU_\d+", lambda idx: names[idx[0]].psse_name, name) for name in screened]
    assert validated(accept_screened=typed[1:]).status == "inconclusive"
    accepted = validated(accept_screened=typed)
    assert accepted.status == "pass" and f" {len(screened)} " in accepted.summary().splitlines()[0]


@pytest.mark.slow
def test_a_feeder_table_fails_also_once_it_is_exported(tmp_path):
    study = ufls.read_study(FAULTS / "verdicts/exported.toml")
    ufls.export(study, FAULTS / "verdicts/feeders.csv", tmp_path / "relays.dyr")
    table = runs_of(study, FAULTS / "verdicts/feeders.csv")
    records = runs_of(study, tmp_path / "relays.dyr")
    assert "fail" in set(table.verdict) and list(records.verdict) == list(table.verdict)
    assert list(records.nadir_hz) == pytest.approx(list(table.nadir_hz), abs=0.002)


@pytest.mark.slow
def test_solar_at_night_fails():
    night = runs_of(FAULTS / "three-bus/night.toml").set_index("condition").loc["night"]
    assert night.verdict == "fail" and night.nadir_hz == pytest.approx(55.5, abs=0.1)


@pytest.mark.slow
def test_a_pump_with_a_governor_fails_as_one_without():
    bad, ref = (runs_of(FAULTS / f"pump-governor/{name}.toml").iloc[0] for name in ("bad", "ref"))
    assert bad.verdict == ref.verdict == "fail" and bad.margin_hz == pytest.approx(ref.margin_hz, abs=0.001)


@pytest.mark.slow
def test_a_dispatchable_load_counts_in_the_imbalance():
    run = runs_of(FAULTS / "dispatchable-load/bad.toml").iloc[0]
    assert (run.load_mw, run.imbalance_percent) == pytest.approx((1000, 10))


@pytest.mark.slow
@pytest.mark.parametrize(("der", "in_condition"), [(True, False), (False, True), (False, False)])
def test_the_summary_says_what_der_a_named_programme_is_assumed_to_shed(small, der, in_condition):
    study = ufls.read_study(FAULTS / "verdicts/exported.toml") if der else small
    conditions = [{"name": "noon", "der": str(FAULTS / "verdicts/der.csv")}] if in_condition else []
    results = ufls.validate(study, "npcc", envelope=UNCONFIRMED, conditions=conditions, ncpu=1)
    assert results.summary().count(DER_ASSUMED) == (der or in_condition)
    assert not results.predictions


def test_a_scheme_that_is_not_confirmed_has_as_many_runs_as_one_that_is(small):
    study = replace(small, envelope=EnvelopeOptions(losses=0, replays=0))
    usual = study.programme.scheme(study.grid)
    schemes = [usual, replace(usual, name="other")]
    runs = evidence(study, schemes, plan(study).contingencies, Workers(1), judged=["other"])
    assert len(runs.of("other")) == 3 * len(study.scenarios)
    assert {each.key for each in runs.of(usual.name).contingencies} == {each.key for each in runs.contingencies}
