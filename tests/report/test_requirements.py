"""What a PRC-006 reviewer looks for. The curves' values are those of the standard's own formulas."""

from dataclasses import replace
from math import log10

import numpy as np
import pytest
from reader import opened, rows, written

from ufls_andes import Relay, Scenario, Scheme
from ufls_andes.model.scenario import resolve_all
from ufls_andes.report.generators import trip_settings
from ufls_andes.report.judged import judged_runs
from ufls_andes.report.places import armed_islands
from ufls_andes.report.requirements import requirements
from ufls_andes.report.study_page import report_html
from ufls_andes.standards import presets
from ufls_andes.studies.assessment import Check, Run


def with_trips(results, *relays):
    grid = results.study.grid
    case = grid.case.copy()
    case.tables["FreqTrip"] = [{"u": 1, "under_hz": 0.0, "over_hz": 999.0, **relay} for relay in relays]
    return replace(results, study=replace(results.study, grid=replace(grid, case=case)))


def test_the_section_in_a_browser(browser, passing, tmp_path):
    """Frequency rises to 60.9 Hz and stays. V/Hz at the step-up of GENROU_2 is 1.2 pu for 3 s."""
    old, event = passing.select()[1], passing.study.events[1]
    times_s, flux_pu = np.arange(601) / 10, np.ones((601, len(old.response.flux_buses)))
    flux_pu[:, old.response.flux_buses.index("7")] = np.interp(times_s, [9.9, 10, 13, 13.1], [1, 1.2, 1.2, 1])
    hz = np.outer(np.minimum(60 + 0.1 * times_s, 60.9), np.ones(len(old.response.buses)))
    traces = {"times_s": times_s, "frequency_hz": hz, "volts_per_hz_pu": flux_pu, "voltage_pu": None}
    response = replace(old.response, **traces, other_trips=((12.0, "GENROU_3"),))
    new = Run.of(passing.study, old.scheme, event, "andes", response)
    scheme = Scheme("mean", tuple(Relay("PQ_1", 59.5, 0.1, 0.3, 0.1, feeders=(name,)) for name in ("North", "<Mill>")))
    results = replace(
        passing, runs=tuple(new if r is old else r for r in passing.runs), schemes=passing.schemes | {"mean": scheme}
    )
    results = with_trips(results, {"syn": "GENROU_3", "over_hz": 60.8, "pickup_s": 4.0})
    assert results.to_frame().peak_hz.max() == 60.9
    with opened(browser, written(report_html(results), tmp_path)) as page:
        table = rows(page, ".requirements")
        assert [(row[0], row[2], row[3]) for row in table] == [
            ("R3.1", "pass", "2 of 2"),
            ("R3.2", "fail", "1 of 2"),
            ("R3.1, R3.2", "fail", "1 of 2"),
            ("R3.3", "fail", "1 of 2"),
            ("R3.3", "pass", "2 of 2"),
        ]
        assert table[1][4:7] == [old.scenario, "60.900 Hztoo high", "-0.200 Hz"]
        assert table[3][4:8] == [old.scenario, "1.200 putoo high", "-1.0 s", "7"]
        assert f"the highest 60.900 Hz, in {old.scenario}" in page.text_content(".extremes")
        worst = rows(page, "#generator-flux")[0]
        assert worst[:2] + worst[3:] == ["GENROU_2", "2", "7", "1.200", "3.0", "3.1", old.scenario]
        assert rows(page, "#trip-settings") == [
            ["GENROU_3", "over", "60.80", "4", "61.80", "62.00", "inside the performance curve"]
        ]
        assert "GENROU_1, GENROU_2, which are taken to ride through" in page.text_content("#unprotected")
        assert rows(page, "#units-tripped") == [[old.scenario, "12.0", "GENROU_3"]]
        assert rows(page, "#feeders") == [["1", "59.50", "0.3", "PQ_1", "6", "North, <Mill>", "18.0", "18.0"]]
        assert rows(page, "#islands")[0][2:] == ["315.0", "85.0", "18.0", "18.0", "5.7"]


def test_a_run_that_broke_off_or_was_not_made_meets_no_requirement(passing, inconclusive, broken_off):
    standard = passing.study.standard
    for results, not_run, met in ((inconclusive, 0, 1), (broken_off, 0, 0), (passing, 1, 2)):
        found = requirements(standard, judged_runs(results, "mean"), not_run)
        assert {(row.status, row.met) for row in found} == {("inconclusive", met)}


def test_an_inconclusive_study_in_a_browser(browser, inconclusive, tmp_path):
    with opened(browser, written(report_html(inconclusive), tmp_path)) as page:
        assert page.locator("#verdict .badge.pass, #requirements .badge.pass").count() == 0
        assert "1 run gave no complete result" in page.text_content("#requirements")
        assert page.text_content("#plot-1") == "The run left no trace." and page.is_visible("#plot-0 > svg")


def test_a_table_of_passes_does_not_hide_a_failed_check(passing):
    assert "the scheme has no pass" not in report_html(passing)
    assert "the scheme has no pass" in report_html(replace(passing, checks=(Check("x", "andes", 1, 2, "fail"),)))


@pytest.mark.parametrize("choice", ["npcc", {"band_hz": [59.0, 61.0]}])
def test_other_limits_do_not_go_by_the_requirements_numbers(passing, choice):
    assert {row.number for row in requirements(presets.standard(choice, 60), judged_runs(passing, "mean"))} == {""}


@pytest.mark.parametrize(
    ("key", "pickup_s", "trip_hz", "inwards_hz"),
    [
        ("under_hz", 1, 57.8, 0.01),
        ("under_hz", 30, 0.575 * log10(30) + 57.63, 0.01),
        ("over_hz", 0, 62.2, -0.01),
        ("over_hz", 10, 62.41 - 0.686, -0.01),
    ],
)
def test_trip_settings_on_each_side_of_the_curves(passing, key, pickup_s, trip_hz, inwards_hz):
    relays = [{"syn": "GENROU_1", key: trip_hz + n * inwards_hz, "pickup_s": pickup_s} for n in (-1, 1, 45)]
    ignored = [{**relays[0], "u": 0, "syn": "GENROU_2"}, {"der": "D", key: relays[0][key], "pickup_s": pickup_s}]
    found = trip_settings(with_trips(passing, *relays, *ignored).study)
    assert [(s.zone, s.units) for s in found] == [(zone, ["GENROU_1"]) for zone in ("performance", "trip", "outside")]


def test_an_island_counts_only_its_own_loads(small):
    """Buses 3, 9 and 6 hold GENROU_3 and the 90 MW of PQ_1."""
    grid, inside = small.grid, {"3", "9", "6"}
    ties = [b.idx for b in grid.branches if (b.bus1 in inside) != (b.bus2 in inside)]
    events = resolve_all(grid, [Scenario("east", open=ties, island_bus="6"), *small.scenarios])
    scheme = Scheme("s", tuple(Relay(load.idx, 59.5, 0.1, 0.3, 0.1) for load in grid.loads))
    east, whole = armed_islands(scheme, events)
    assert (east.name, east.scenarios, east.demand_mw) == ("3 buses, with bus 6", ["east"], pytest.approx(90))
    assert (east.gross_mw, whole.gross_mw) == (pytest.approx({"1": 9}), pytest.approx({"1": 31.5}))
