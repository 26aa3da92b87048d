"""The verdict in words."""

import io
import re
from dataclasses import replace
from pathlib import Path

import made_up_runs as made
import numpy as np
import pandas as pd
import pytest
from rich.console import Console

import ufls_andes as ufls
from ufls_andes.model.condition import Condition, Recipe
from ufls_andes.model.grid import Finding
from ufls_andes.model.response import Ending, Trip
from ufls_andes.model.variant import Variant
from ufls_andes.options.envelope import EnvelopeOptions
from ufls_andes.report.overview import Overview
from ufls_andes.report.summary import summarise
from ufls_andes.report.terminal import print_results
from ufls_andes.runs.table import Run, Runs
from ufls_andes.standards import presets

ROOT = Path(__file__).parents[2]
VERDICTS = ROOT / "tests" / "faults" / "verdicts"


def told(results, heading):
    return " ".join(remark.text for remark in summarise(Overview(results)).points.get(heading, ()))


def printed(results, **options):
    console = Console(file=io.StringIO(), width=80, color_system=None, **options)
    print_results(Overview(results), console)
    return console.file.getvalue()


def with_runs(results, change):
    return replace(results, runs=Runs(change(run) for run in results.runs))


def test_a_design_is_set_beside_its_baseline(passing):
    first, second, *_ = passing.summary().splitlines()
    assert first.startswith("PASS: The proposed scheme meets the limits of NERC PRC-006-5: it passes 2 of 2 runs.")
    assert "sheds 4.0 % of demand on average, against 10.0 % for the conventional programme (npcc): 60 % less" in second
    assert "lowest final voltage is 0.970 pu on average, against 0.980" in second
    assert "The conventional programme (npcc) fails: it passes 1 of 2 runs and fails 1." in second
    assert "clears the steady-state band by 0.050 Hz" in told(passing, "Least margin")


def test_the_imbalance_is_the_standards(passing, inconclusive):
    """85 MW is 27.0 % of 315 MW, but 4.6 MW of the generation covers the network's losses."""
    assert "The imbalance is 8.1 to 25.5 %." in told(passing, "Tested") and "asks for" not in passing.summary()
    smaller = replace(inconclusive, runs=inconclusive.runs.first(2))
    assert "The imbalance is 8.1 to 14.4 %. PRC-006 asks for up to 25 %." in told(smaller, "Tested")


def test_a_fresh_draw_is_stated_with_its_bound(passing):
    """With no miss in n, the bound is 1 - 0.05 ** (1 / n). With one in 300, the tables give 1.57 %."""
    assert re.search(r"300 runs, .* no regret.* at most 0\.994 %", told(passing, "Uncertain data"))

    study = passing.study
    lost, hopeless = list(passing.runs.on_drawn_data)[:2]
    stalled = made.result(study, final_hz=59.1)
    results = with_runs(passing, lambda run: replace(run, result=stalled) if run in (lost, hopeless) else run)
    conventional = passing.schemes["conventional"]
    theirs = [Run(conventional, lost.contingency, lost.result), Run(conventional, hopeless.contingency, stalled)]
    results = replace(results, runs=results.runs + Runs(theirs))
    assert re.search(
        r"300 runs, .* 1 regret.* at most 1\.57 %. Both miss the standard in 1 run", told(results, "Uncertain data")
    )
    assert "passes 1 of 2 runs" in results.summary() and results.status == "pass"


def test_a_design_that_is_passed_over_is_not_called_proposed(passing):
    results = replace(passing, recommended="conventional", notes=("the design has 3 regrets",))
    text = results.summary()
    assert text.startswith("FAIL: The conventional programme (npcc) does not meet") and "proposed" not in text
    assert "The designed scheme sheds 4.0 %" in text and "the designed scheme has no regret" in text
    assert told(results, "Notes") == "the design has 3 regrets."


def test_schemes_are_compared_only_where_both_finish(passing):
    collapsed = made.result(passing.study, "andes", ending=Ending.VOLTAGE_COLLAPSE)
    theirs = passing.runs.of("conventional")[0]
    results = with_runs(passing, lambda run: replace(run, result=collapsed, replay=collapsed) if run is theirs else run)
    assert "Over the 1 loss that both see to the end, it sheds 2.0 % of demand on average, against 10.0" in str(results)


def test_a_simulated_design_is_never_compared_by_its_prediction(passing):
    only_ours = replace(passing, runs=passing.runs.of("robust"))
    assert "It sheds 4.0 % of demand on average, and" in only_ours.summary()


def test_given_settings_are_tried_on_other_data_without_a_say_in_the_verdict(study):
    scheme = made.ladder("mine", study.grid)
    tight = made.loss(study, 40)
    runs = [made.run(study, scheme, tight, final_hz=59.35)]
    for variant, final_hz in ((Variant(governor_scale=0.8), 59.25), (Variant(inertia_scale=0.85), 59.31)):
        contingency = replace(tight, kind="sensitivity", variant=variant)
        runs.append(made.run(study, scheme, contingency, confirmed=False, final_hz=final_hz))
        runs.append(replace(runs[-1], contingency=replace(contingency, kind="uncertain")))
    results = made.validated(study, runs)
    assert results.summary().startswith("PASS: The scheme 'mine' meets the limits of NERC PRC-006-5: it passes 1 of 1")
    text = told(results, "Uncertain data")
    assert "passes 1 of 2 runs" in text and "most sensitive to the governors' gain: with governors -20 %" in text
    assert text.endswith("This does not change the verdict.")


def test_a_failure_is_called_one_with_its_cause(failing):
    assert failing.summary().startswith("FAIL") and "passes 20 of 40 runs and fails 20" in failing.summary()
    assert "misses the steady-state band by 0.300 Hz" in told(failing, "Not passed")
    assert "frequency stalls under 59.3 Hz in 20 runs" in told(failing, "Not passed")


def test_screened_losses_are_listed_until_they_are_accepted_and_then_counted(screened):
    assert screened.summary().startswith("INCONCLUSIVE")
    assert "Not accepted: lose-70 and lose-75." in told(screened, "Screened out")
    assert "accept_screened = true under [envelope]" in told(screened, "Screened out")

    half = with_runs(screened, lambda run: replace(run, accepted=run.contingency.scenario.name == "lose-70"))
    assert half.summary().startswith("INCONCLUSIVE") and "Not accepted: lose-75. Accepted: lose-70." in told(
        half, "Screened out"
    )

    accepted = with_runs(screened, lambda run: replace(run, accepted=run.screened))
    for text in (accepted.summary(), printed(accepted), printed(accepted, force_terminal=True)):
        assert re.match("PASS: .* 2 screened losses break the grid apart, and are accepted", text)
        assert "accept_screened" not in text


def test_an_island_whose_losses_are_all_screened_is_not_said_to_be_tested(screened):
    def accepted_in_the_north(run):
        island = "north" if run.screened else ""
        return replace(run, contingency=replace(run.contingency, island=island), accepted=run.screened)

    tested = told(with_runs(screened, accepted_in_the_north), "Tested")
    assert re.search("in 2 islands. .* not reached in .*'north'", tested)


def test_a_disagreement_is_named_as_the_cause(inconclusive):
    assert re.match("INCONCLUSIVE: .* The two simulators disagree on 1 of the 3 runs", inconclusive.summary())
    assert re.search("compiled one gives pass .* ANDES fail", told(inconclusive, "Simulators disagree"))


def not_passing(passing, case):
    scheme = replace(passing.scheme, omitted=("UVUFBLU1 at bus 5",))
    return {
        "a gap": (replace(passing, gaps=("Island 'north' has no running machine.",)), "Island 'north'"),
        "a record": (replace(passing, schemes=passing.schemes | {"robust": scheme}), "UVUFBLU1"),
        "an obstacle": (replace(passing, obstacles=("the floor cannot be kept",)), "floor cannot be kept"),
        "no replay": (with_runs(passing, lambda run: replace(run, replay=None)), "confirmed none"),
        "no run": (replace(passing, runs=Runs()), "predictions, not verdicts"),
        "no recommendation": (replace(passing, recommended=None), "No scheme is recommended"),
    }[case]


@pytest.mark.parametrize("case", ["a gap", "a record", "an obstacle", "no replay", "no run", "no recommendation"])
def test_what_has_not_passed_says_why_and_never_reads_as_a_pass(passing, case):
    results, cause = not_passing(passing, case)
    for text in (results.summary(), printed(results)):
        assert re.match("(FAIL|INCONCLUSIVE|UNCONFIRMED): ", text) and cause in text
        assert "PASS" not in text and " meets " not in text.splitlines()[0]
    assert "verdict pass" not in results._repr_html_()


def test_what_is_modelled_follows_the_conditions_that_were_run(study):
    loads = tuple(replace(load, der_mw=5.0) for load in study.grid.loads)
    sunny = replace(study.grid, loads=loads, findings=(Finding("assumption", "ride-through", "It rides through."),))
    solar = made.with_trips(sunny, {"der": "D", "under_hz": 59.3})
    solar.case.tables["LoadDER"] = [{"idx": "D", "pq": "PQ_0"}]
    grids = {
        "plain": sunny,
        "units": made.with_trips(
            sunny, {"syn": "GENROU_1", "under_hz": 58}, {"syn": "GENROU_2", "under_hz": 58, "u": 0}
        ),
        "solar": solar,
    }
    conditions = tuple(Condition(name, 1.0, grid) for name, grid in grids.items())
    study = replace(study, grid=sunny, scenarios=(), envelope=EnvelopeOptions())
    study = replace(study, recipes=tuple(map(Recipe, grids)), solved=conditions)
    scheme = made.ladder("mine", study.grid)
    runs = [made.run(study, scheme, made.loss(study, 30, condition)) for condition in conditions]

    everything = made.validated(study, runs)
    assert told(everything, "Modelled") == (
        "Generator frequency trips (on 1 of 3 units, only in 'units'); DER tripping (only in 'solar')."
    )
    assert not re.search("none modelled|ride", everything.summary())
    plain = made.validated(study, runs[:1])
    assert "(none modelled)" in told(plain, "Not checked") and "(ride-through is assumed)" in told(plain, "Not checked")
    assert "No run was judged in 'units' and 'solar'" in told(plain, "Tested") and not told(plain, "Modelled")


def test_what_is_not_checked_follows_the_runs(passing, failing):
    assert "relay tolerance" in told(passing, "Not checked") and "relay tolerance" not in told(failing, "Not checked")
    assert "islanding" in told(passing, "Not checked") and "V/Hz" not in told(passing, "Not checked")
    findings = (Finding("warning", "stand-in", "IEEEG1 stands in."), Finding("repair", "event", "Removed a Toggle."))
    grid = replace(passing.study.grid, findings=findings)
    study = replace(passing.study, grid=grid, standard=presets.standard({"volts_per_hz": []}, 60))
    altered = replace(passing, study=study)
    assert "V/Hz" in told(altered, "Not checked") and "NERC" not in altered.summary().splitlines()[0]
    assert told(altered, "Assumed or doubtful") == "IEEEG1 stands in. The report also lists 1 repair."


def test_runs_in_a_condition_that_the_study_does_not_state_are_counted_everywhere(passing):
    dim = Condition("90 % of the DER", 0.0, passing.study.grid)
    contingency = replace(made.listed(passing.study)[0], condition=dim)
    results = replace(
        passing, runs=passing.runs + Runs([made.run(passing.study, passing.scheme, contingency, final_hz=59.31)])
    )
    assert "passes 3 of 3 runs" in results.summary() and "(90 % of the DER, " in told(results, "Least margin")
    assert results.conditions().query("scheme == 'robust'").runs.sum() == 3


def test_given_settings_are_reported_under_limits_that_no_design_could_keep(screened):
    study = replace(screened.study, design=screened.study.design.model_copy(update={"stages": 12}))
    assert "12 stages, 0.1 Hz apart, do not fit" in replace(screened, study=study).summary()


def test_a_stage_that_trips_again_is_named_and_not_added_up(study, tmp_path):
    """Each of two relays of stage 1 on one load trips three times; stage 2 only once."""
    trips = [Trip("PQ_1", "1", at_s + lag_s, 10.0, 0.0, at_s + lag_s + 12) for at_s in (3, 23, 43) for lag_s in (0, 1)]
    trips = sorted([*trips, Trip("PQ_2", "2", 5.0, 7.0, 0.0, 20.0)], key=lambda trip: trip.time_s)
    run = made.run(study, made.ladder("mine", study.grid), made.listed(study)[0], trips=tuple(trips))
    results = made.validated(study, [run])
    assert told(results, "Restoration").startswith("Stage 1 trips three times") and "Stage 2" not in results.summary()
    results.save(tmp_path)
    table = pd.read_csv(tmp_path / "trips.csv")[["stage", "trip_number", "first_s", "gross_mw"]]
    assert table.to_numpy().tolist() == [[1, 1, 3, 20], [2, 1, 5, 7], [1, 2, 23, 20], [1, 3, 43, 20]]


def test_a_pass_tells_how_much_of_a_flux_allowance_it_uses(study):
    # A ramp through 1.10 pu at 9 s, of the 45 s that the standard allows above it.
    flux_pu = np.ones_like(made.response(study).volts_per_hz_pu)
    flux_pu[:, 0] = 1.109 - 0.001 * made.TIMES_S
    run = made.run(study, made.ladder("mine", study.grid), made.listed(study)[0], volts_per_hz_pu=flux_pu)
    assert "bus 1 uses 20 % of the time that the 1.1 pu V/Hz limit allows" in told(
        made.validated(study, [run]), "Least margin"
    )


def test_the_terminal_is_short_and_names_stay_text(any_results):
    text = printed(any_results, force_terminal=True)
    assert len(text.splitlines()) <= 36 and max(map(len, text.splitlines()[1:])) <= 80
    assert not re.search("robust' meets|replay", text)
    if not any_results.solves:
        assert any_results.recommended in text
    assert "<img" not in any_results._repr_html_() and "<script" not in any_results._repr_html_()


@pytest.mark.slow
def test_the_what_ifs_trips_are_listed_as_modelled():
    keys = {"envelope": {"replays": 0, "losses": 3, "tolerance_hz": 0}, "ncpu": 1}
    results = ufls.validate(VERDICTS / "what-ifs.toml", ROOT / "cases" / "ieee39-feeders.csv", **keys)
    assert told(results, "Modelled") == (
        "Generator frequency trips (on 10 of 10 units, only in 'prc-024-west'); DER tripping (only in 'der-1547-2003')."
    )
    assert not re.search("none modelled|ride-through|ride through", results.summary())
    losses = results.envelope_runs().query("kind != 'searched'").groupby("condition").scenario.agg(frozenset)
    assert len(losses) == 4 and len(set(losses)) == 1


@pytest.mark.slow
def test_restoration_trips_stage_1_three_times_in_a_minute(tmp_path):
    keys = {"envelope": {"replays": 0}, "ncpu": 1}
    results = ufls.validate(VERDICTS / "restoration.toml", ROOT / "cases" / "ieee39-feeders.csv", **keys)
    assert "Stage 1 trips three times" in told(results, "Restoration") and "restoration" in told(results, "Modelled")
    results.save(tmp_path)
    trips = pd.read_csv(tmp_path / "trips.csv").query("model == 'compiled' and variant.isna() and first_s <= 60")
    assert list(trips.gross_mw) == pytest.approx([results.stages().gross_mw[0]] * 3)
