"""What a PRC-006 auditor looks for. The curves' values are those of the standard's own formulas."""

from dataclasses import replace
from math import log10

import made_up_runs as made
import numpy as np
import pytest
from reader import opened, page_of, rows, written

from ufls_andes import Scenario
from ufls_andes.model.response import Ending
from ufls_andes.report.sections.requirements import requirements
from ufls_andes.report.trip_zones import TripSetting, zone_of
from ufls_andes.standards import presets


def test_each_requirement_has_its_worst_run(browser, small, tmp_path):
    """In one run frequency rises to 60.9 Hz and stays, and V/Hz at the step-up of GENROU_2 is 1.2 pu for 3 s."""
    grid = made.with_trips(small.grid, {"syn": "GENROU_3", "over_hz": 60.8, "pickup_s": 4.0})
    study = replace(small, grid=grid)
    plain = made.response(study)
    flux_pu = plain.volts_per_hz_pu.copy()
    flux_pu[:, plain.flux_buses.index("7")] = np.interp(made.TIMES_S, [9.5, 10, 13, 13.5], [1, 1.2, 1.2, 1])
    scheme = made.ladder("mine", grid)
    large, medium, _ = made.listed(study)
    high = made.run(study, scheme, medium, final_hz=60.9, volts_per_hz_pu=flux_pu, other_trips=((12.0, "GENROU_3"),))
    results = made.validated(study, [made.run(study, scheme, large), high])
    name = "Scenario 'infeed-60' 17.6 % imbalance"
    with opened(browser, written(page_of(results), tmp_path)) as page:
        table = rows(page, ".requirements")
        assert [(row[0], row[2], row[3]) for row in table] == [
            ("R3.1", "pass", "2 of 2"),
            ("R3.2", "fail", "1 of 2"),
            ("R3.1, R3.2", "fail", "1 of 2"),
            ("R3.3", "fail", "1 of 2"),
            ("R3.3", "pass", "2 of 2"),
            ("", "pass", "2 of 2"),
        ]
        assert table[1][4].startswith("60.900 Hz") and table[1][5] == "-0.200 Hz" and table[1][-1] == name
        assert table[3][4:7] == ["1.200 pu bus 7, 12.0 s", "-1.1 s", name]
        assert page.locator(".requirements a").count() == 6

        worst = rows(page, "#generator-flux")[0]
        assert (
            worst[0].startswith("step-up of unit 2 '1'")
            and "GENROU_2" in worst[0]
            and worst[2:] == ["1.200", "3.1", "3.5", name]
        )
        assert [row[1] for row in rows(page, "#modelled-items")] == ["no", "yes", "no", "no", "no"]
        ((_, *setting),) = rows(page, "#trip-settings")
        assert setting == ["over", "60.80", "4", "61.80", "62.00", "inside both curves"]
        assert page.text_content("#unprotected").endswith("ride through.")
        assert rows(page, "#units-tripped")[0][:2] == [name, "12.0"]


def test_a_run_that_broke_off_or_is_disputed_meets_no_requirement(inconclusive):
    rows = requirements(inconclusive.study.standard, inconclusive.runs)
    assert {(row.status, row.met, row.runs) for row in rows} == {("inconclusive", 1, 3)}


def test_a_run_that_breaks_down_fails_the_table_of_requirements(study):
    run = made.run(study, made.ladder("mine", study.grid), made.listed(study)[0], ending=Ending.LOST_SYNCHRONISM)
    section = (
        page_of(made.validated(study, [run])).partition('<table class="requirements">')[2].partition("</table>")[0]
    )
    assert "generators lose synchronism" in section and "badge fail" in section and "badge pass" not in section


def test_a_table_of_passes_does_not_hide_why_the_scheme_has_none(passing, screened):
    assert "the scheme has no pass" not in page_of(passing)
    assert "the scheme has no pass" in page_of(replace(passing, gaps=("An island is dark.",)))
    assert "badge pass" not in page_of(screened).partition("<script type=")[0].partition("<main>")[2]


@pytest.mark.parametrize("choice", ["npcc", {"band_hz": [59.0, 61.0]}])
def test_other_limits_do_not_go_by_the_requirements_numbers(passing, choice):
    assert {row.number for row in requirements(presets.standard(choice, 60), passing.runs.first(2))} == {""}


@pytest.mark.parametrize(
    ("side", "pickup_s", "curve_hz", "inwards_hz"),
    [
        ("under", 1, 57.8, 0.01),
        ("under", 30, 0.575 * log10(30) + 57.63, 0.01),
        ("over", 0, 62.2, -0.01),
        ("over", 10, 62.41 - 0.686, -0.01),
    ],
)
def test_trip_settings_on_each_side_of_the_curves(small, side, pickup_s, curve_hz, inwards_hz):
    zones = [zone_of(TripSetting(side, curve_hz + n * inwards_hz, pickup_s), small.standard) for n in (-1, 1, 45)]
    assert zones == ["outside", "trip", "performance"]


def test_an_island_has_its_own_load_generation_and_requirements(browser, small, tmp_path):
    """Buses 3, 9 and 6 hold the 85 MW of GENROU_3 and the 90 MW of PQ_1."""
    inside = {"3", "9", "6"}
    ties = [branch.idx for branch in small.grid.branches if (branch.bus1 in inside) != (branch.bus2 in inside)]
    study = replace(small, scenarios=(Scenario("east", open=ties, island_bus="6"), small.scenarios[0]))
    scheme = made.ladder("mine", study.grid, 0.1)
    east, whole = made.listed(study)
    results = made.validated(study, [made.run(study, scheme, east, final_hz=59.2), made.run(study, scheme, whole)])
    with opened(browser, written(page_of(results), tmp_path)) as page:
        assert rows(page, "#island-balances") == [
            ["whole grid", "base", "315", "320", "-1.5", "25.5", "10.0", "1 of 1"],
            ["around bus 6", "base", "90", "85", "5.6", "5.6", "10.0", "0 of 1"],
        ]
        assert ["Islands passed", "1 of 2 not around bus 6"] in rows(page, "#side-by-side")
        assert all(tie in rows(page, "#island-definitions")[1][-1] for tie in ties)
        assert [row[2] for row in rows(page, ".requirements") if row[0] == "R3.1, R3.2"] == ["pass", "fail"]
