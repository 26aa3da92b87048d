import io
import re
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

from ufls_andes.model.grid import Finding
from ufls_andes.report.day_summary import summarise_day
from ufls_andes.report.notebook import results_html
from ufls_andes.report.summary import summarise, summary
from ufls_andes.report.terminal import print_results
from ufls_andes.standards import presets
from ufls_andes.studies.assessment import Check, Run


def printed(results):
    console = Console(file=io.StringIO(), width=80)
    print_results(results, console)
    return console.file.getvalue()


def with_study(results, **changes):
    return replace(results, study=replace(results.study, **changes))


def test_a_pass_says_what_it_covers_and_agrees_with_the_table(passing):
    text = summary(passing)
    assert text.startswith("PASS: 'mean' meets the limits of NERC PRC-006-5 in ANDES in 2 of 2 scenarios.")
    assert "largest imbalance is 27.0 %" in text  # 85 MW of 315 MW
    for gap in ("generator frequency trips", "restoration", "relay tolerance", "islanding"):
        assert gap in summarise(passing).points["Not checked"][0].lower()
    assert "V/Hz" not in text
    margin_hz = passing.to_frame().query("scheme == 'mean'").margin_hz.min()
    assert f"by {margin_hz:.3f} Hz" in summarise(passing).points["Least margin"][0]
    assert "more relays trip" not in text
    early = passing.study.simulation.model_copy(update={"horizon_s": 0.5})
    assert "more relays trip after it" in summary(with_study(passing, simulation=early))
    assert "The study changes the case" in text
    shed = passing.to_frame().query("model == 'andes'").groupby("scheme").tls_percent.mean()
    assert f"sheds {shed['mean']:.1f} % of demand on average, against {shed['conventional']:.1f} %" in text


def test_what_is_not_checked_follows_the_study(passing):
    grid = passing.study.grid
    case = grid.case.copy()
    case.tables["FreqTrip"] = [{"u": 1, "syn": "GENROU_1"}, {"u": 0, "syn": "GENROU_2"}, {"u": 1, "syn": None}]
    findings = (
        Finding("assumption", "ride-through", "The DER rides through."),
        Finding("warning", "stand-in", "IEEEG1 substitutes for WSIEG1."),
        Finding("repair", "built-in-event", "Removed a Toggle."),
    )
    standard = presets.standard({"volts_per_hz": []}, 60)
    results = with_study(passing, grid=replace(grid, case=case, findings=findings), standard=standard)
    told = summarise(
        replace(
            results,
            checks=(Check("thresholds at the low end of tolerance", "andes", 2, 2, "pass", covers=("tolerance",)),),
        )
    )
    (gaps,) = told.points["Not checked"]
    assert all(gap in gaps for gap in ("V/Hz", "none on 2 of 3 machines", "ride-through is assumed"))
    assert "tolerance" not in gaps
    assert told.points["Checks"][-1] == "These checks are sampled, not guaranteed."
    assert told.points["Assumed or doubtful"][0] == "IEEEG1 substitutes for WSIEG1."
    assert "also lists 1 repair" in told.points["Assumed or doubtful"][1]
    assert "NERC" not in told.headline and "altered" in told.headline


def test_screened_scenarios_are_counted_in_the_headline(passing, broken_off):
    large, small = passing.study.scenarios
    kept = [run for run in passing.runs if run.scenario == small.name]
    screened = [replace(run, screened=True) for run in broken_off.runs if run.scenario == large.name]
    told = summarise(replace(with_study(passing, scenarios=(small,), screened=(large,)), runs=(*kept, *screened)))
    assert told.status == "pass"
    assert "1 of 1 scenario. 1 further scenario was screened out (1 lost synchronism)" in told.headline
    assert "largest imbalance is 9.5 %" in str(told) and "PRC-006 asks for up to 25 %" in str(told)


def not_passing(passing, case):
    first = passing.select()[0]
    return {
        "one scenario not run": replace(passing, runs=tuple(run for run in passing.runs if run is not first)),
        "only a check": replace(
            passing,
            runs=tuple(run for run in passing.runs if run.model != "andes"),
            checks=(Check("draws", "ac-linear", 9, 9, "pass"),),
        ),
        "a failed check": replace(passing, checks=(Check("tolerance", "andes", 1, 2, "fail"),)),
        "an open check": replace(passing, checks=(Check("tolerance", "andes", 1, 2, "inconclusive"),)),
        "an obstacle": replace(passing, obstacles=("g3: the floor cannot be kept",)),
        "no recommendation": replace(passing, recommended=None),
    }[case]


@pytest.mark.parametrize(
    "case",
    ["failing", "predicted", "broken_off", "one scenario not run", "only a check", "a failed check"]
    + ["an open check", "an obstacle", "no recommendation"],
)
def test_what_andes_did_not_pass_never_reads_as_passing(request, passing, case):
    results = not_passing(passing, case) if " " in case else request.getfixturevalue(case)
    for text in (summary(results), printed(results)):
        assert "PASS" not in text and not re.search(r"' meets", text)
        assert re.search(r"^(FAIL|INCONCLUSIVE|UNCONFIRMED): ", text, re.MULTILINE)
    assert "verdict pass" not in results_html(results)
    if results.recommended:
        assert not re.search(r"^mean +pass", printed(results), re.MULTILINE)
    for text in (*results.obstacles, *map(str, results.checks)):
        assert text in summary(results)


def test_a_failure_names_its_scenario_and_cause(failing, broken_off):
    run = failing.select()[0]
    assert "fails 1 of 2 scenarios" in summary(failing)
    assert f"{run.scenario} (fail): {run.verdict.reason}" in summary(failing)
    assert "fails 1 and has no verdict in 1 of 2 scenarios" in summary(broken_off)
    assert "on average" not in summary(broken_off)


def test_schemes_are_compared_only_where_both_finished(passing, broken_off):
    runs = tuple(broken_off.select()[0] if run is passing.select()[0] else run for run in passing.runs)
    rest = passing.select("conventional")[1].metrics.tls_percent
    text = summary(replace(passing, runs=runs))
    assert "over the 1 scenario that both schemes finished" in text and f"against {rest:.1f} %" in text


def test_a_design_says_which_settings_are_unconfirmed(predicted):
    told = summarise(predicted)
    assert told.points["Not confirmed by ANDES"][0].startswith("mean, conventional.")
    assert told.comparison.startswith("In the linear prediction")


def test_the_terminal_shows_both_models_and_the_solver_in_80_columns(passing):
    solve = replace(passing.solves[0], scheme="mean", objective=2.0, bound=1.5, timed_out=True)
    text = printed(replace(passing, solves=(solve,)))
    nadirs = passing.to_frame().query("scheme == 'mean'").groupby("model").nadir_hz.min()
    assert re.search(
        rf"mean +pass(?: \(L\))? +2 of 2 +ANDES +{nadirs['andes']:.3f} .* 25\.0!\n +linear +{nadirs['linear']:.3f}",
        text,
    )
    assert "time limit cut short mean (gap 25.0 %)" in text


def test_names_stay_text(any_results):
    text = printed(any_results)
    assert max(map(len, text.splitlines())) <= 80 and "…" not in text
    assert all(scenario.name in text for scenario in any_results.study.scenarios)
    assert any_results.recommended in text
    assert "<img" not in results_html(any_results) and "<script" not in results_html(any_results)


def test_a_day_passes_only_if_every_interval_does(plan):
    text = str(summarise_day(plan))
    assert text.startswith("FAIL: no settings were found that meet") and "in 1 of 3 intervals" in text
    assert "Not passed: 2026-10-25T02:00+01:00" in text
    text = str(summarise_day(replace(plan, intervals=plan.intervals[::2])))
    assert text.startswith("PASS: 1 setting group meets the limits of NERC PRC-006-5 in ANDES in 2 of 2 intervals.")
    assert all(part in text for part in ("27.0 %", "relay tolerance", "errors in the forecast", "changes the case"))
    assert re.search(r"Least margin: In .* at 2026-10-25T02:00\+02:00, frequency clears", text)


def test_a_pass_tells_how_much_of_a_flux_allowance_it_uses(passing):
    old, event = passing.select()[0], passing.study.events[0]
    flux_pu = np.ones_like(old.response.volts_per_hz_pu)
    # A ramp through 1.10 pu at 9 s, of the 45 s that the standard allows above it.
    flux_pu[:, 0] = 1.109 - 0.001 * old.response.times_s
    new = Run.of(passing.study, old.scheme, event, "andes", replace(old.response, volts_per_hz_pu=flux_pu))
    text = summary(replace(passing, runs=tuple(new if run is old else run for run in passing.runs)))
    assert f"bus {old.response.flux_buses[0]} uses 20 % of the time that the 1.1 pu V/Hz limit allows" in text


def test_given_settings_are_shown_without_predictions_and_with_a_plain_tally(failing):
    text = printed(failing)
    assert re.search(r"fail +1 of 2 +ANDES", text) and "Passed" in text
    assert "linear" not in text and "Recommended" not in text and "too low" in text


def test_the_summary_gives_the_final_voltages_of_both_schemes(passing):
    table = passing.to_frame().query("model == 'andes'").groupby("scheme")
    low, high = table.voltage_min_pu.min(), table.voltage_max_pu.max()
    ours, theirs = (f"{low[name]:.2f} to {high[name]:.2f} pu" for name in ("mean", "conventional"))
    assert f"Load voltages end at {ours} against {theirs}." in summary(passing)


def test_a_scheme_that_fails_is_not_called_recommended(broken_off):
    (text,) = summarise(broken_off).points["Recommended"]
    assert text.startswith("None. The verdict is on 'mean'") and text.endswith("as set: conventional.")


def test_a_check_covers_what_it_declares_whatever_its_name(passing):
    named = Check("relays fail, and thresholds are off by their tolerance", "andes", 2, 2, "pass")
    for check, listed in ((named, True), (replace(named, name="x", covers=("tolerance", "failures")), False)):
        (gaps,) = summarise(replace(passing, checks=(check,))).points["Not checked"]
        assert ("relay tolerance" in gaps) == ("relays that fail" in gaps) == listed
