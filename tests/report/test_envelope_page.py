"""The report of a study with an envelope, as one document in a real browser."""

from dataclasses import replace

import pytest
from reader import opened, rows, written

import ufls_andes as ufls
from ufls_andes.report.judged import judged_runs
from ufls_andes.report.requirements import requirements
from ufls_andes.report.study_page import report_html
from ufls_andes.report.summary import summarise

LONG = "a-spring-noon-with-much-solar-and-little-load"


@pytest.fixture(scope="module")
def swept(small):
    """Too little is armed for the loss of GENROU_3, which is 27 % of the load."""
    relays = tuple(ufls.Relay(load.idx, 59.5, 0.02, 0.2, 0.1) for load in small.grid.loads)
    conditions = [{"name": "peak"}, {"name": LONG, "load_scale": 0.5}]
    keys = {"conditions": conditions, "envelope": {"losses": 0, "tolerance_hz": 0}}
    return ufls.validate(small, ufls.Scheme("thin", relays), small.scenarios[::2], ncpu=1, **keys)


def without_replays(results, change=lambda run: run):
    outcome = results.envelope.outcomes["thin"]
    outcome = replace(outcome, runs=tuple(change(replace(run, replay=None)) for run in outcome.runs))
    return replace(results, runs=(), envelope=replace(results.envelope, outcomes={"thin": outcome}))


def test_requirements_islands_and_links_cover_every_condition(browser, swept, tmp_path):
    table = swept.envelope_runs().query("model == 'compiled'")
    with opened(browser, written(report_html(swept), tmp_path)) as page:
        band = rows(page, ".requirements")[2]
        passed = (table.verdict == "pass").sum() + sum(run.verdict.status == "pass" for run in swept.select())
        assert band[2:4] == ["fail", f"{passed} of 6"]
        assert float(band[6].split()[0]) == pytest.approx(table.margin_hz.min(), abs=0.003)
        islands = [(row[0], float(row[3]), float(row[-2])) for row in rows(page, "#islands")]
        assert islands == [("peak", 315, 6.3), (LONG, 157.5, pytest.approx(3.15, abs=0.051))]
        page.click("#replays a.pass")
        page.locator("#view-verdict .badge.pass").wait_for()
        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        page.set_viewport_size({"width": 688, "height": 1000})  # A4 within its margins
        page.emulate_media(media="print")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.evaluate("document.documentElement.scrollWidth") <= 688


def test_volts_per_hertz_by_generator_needs_no_traces(swept):
    for run in swept.envelope.outcomes["thin"].replays:
        assert run.result.response is None and run.result.flux.buses == run.replay.response.flux_buses
        assert run.result.flux.peak_pu == pytest.approx(run.replay.response.volts_per_hz_pu.max(axis=0), abs=0.002)
    assert "Peak V/Hz by generator" in report_html(without_replays(swept))


def test_a_run_on_which_the_simulators_disagree_settles_no_requirement(swept):
    passed = swept.envelope.outcomes["thin"].judged[-1].result
    results = without_replays(
        swept, lambda run: replace(run, replay=replace(passed, response=None)) if run.status == "fail" else run
    )
    assert {row.status for row in requirements(swept.study.standard, judged_runs(results, "thin"))} == {"inconclusive"}


def test_a_pass_over_the_envelope_names_a_run_that_has_not_settled(swept):
    passed = swept.envelope.outcomes["thin"].judged[-1].result
    drifting = replace(passed, verdict=replace(passed.verdict, unsettled=True))
    results = without_replays(swept, lambda run: replace(run, result=drifting))
    assert "has not settled" in summarise(results).points["Least margin"][1]
