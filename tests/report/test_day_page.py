"""The day-ahead summary, files and report."""

from dataclasses import replace

import made_up_runs as made
import pandas as pd
import pytest
from reader import opened, printed_pages, rows, written

import ufls_andes as ufls
from ufls_andes.execution.workers import Workers
from ufls_andes.report.day import day_html
from ufls_andes.report.day_files import save_day
from ufls_andes.report.day_summary import summarise_day
from ufls_andes.report.day_table import DayTable
from ufls_andes.studies.day_plan import DayPlan, Interval


def interval(study, time, hours, group, settings):
    """The conventional programme always stalls after the large loss. Without a group, so does the interval's own
    design."""
    large, small = made.listed(study)
    runs = []
    for name in ("robust", "conventional", "group") if group else ("robust", "conventional"):
        scheme = study.programme.scheme(study.grid) if name == "conventional" else replace(settings, name=name)
        stalls = name == "conventional" or not group
        runs += [made.run(study, scheme, large, final_hz=59.2 if stalls else 59.4), made.run(study, scheme, small)]
    return Interval(time, hours, made.designed(study, runs), "robust", group, 1.0, False)


@pytest.fixture(scope="module")
def plan(study):
    """Three intervals through a clock change. In the second, no settings pass."""
    settings = made.ladder("group-1", study.grid, 0.04)
    times = {"2026-10-25T02:00+02:00": "group-1", "2026-10-25T02:00+01:00": None, "2026-10-25T03:00+01:00": "group-1"}
    intervals = [interval(study, time, hours, times[time], settings) for hours, time in enumerate(times)]
    return DayPlan(study, "robust", tuple(intervals), {"group-1": settings})


@pytest.fixture(scope="module")
def long_day(study):
    """24 hours in 8 groups. Group n arms 3n % of PQ_1, whose demand is 90 + hour MW, with 5 MW of DER an hour."""
    groups = {
        f"group-{n}": ufls.Scheme(f"group-{n}", (ufls.Relay("PQ_1", 59.5, 0.03 * n, 0.3, 0.1, feeders=(f"<F{n}>",)),))
        for n in range(1, 9)
    }
    intervals = []
    for hour in range(24):
        first, second, third = study.grid.loads
        grid = replace(study.grid, loads=(first, replace(second, gross_mw=90.0 + hour, der_mw=5.0 * hour), third))
        name = f"group-{1 + hour // 3}"
        intervals.append(interval(replace(study, grid=grid), f"2026-06-01T{hour:02}:00", hour, name, groups[name]))
    return DayPlan(study, "robust", tuple(intervals), groups)


def test_a_day_passes_only_if_every_interval_does(plan):
    text = str(summarise_day(DayTable(plan)))
    assert text.startswith("FAIL: No settings were found that meet") and "in 1 of 3 intervals" in text
    assert "At risk: 2026-10-25 02:00+01:00: Arm this interval's own design" in text
    text = str(summarise_day(DayTable(replace(plan, intervals=plan.intervals[::2]))))
    assert text.startswith("PASS: 1 setting group meets the limits of NERC PRC-006-5 in 2 of 2 intervals.")
    assert all(part in text for part in ("25.5 %", "relay tolerance", "errors in the forecast", "changes the case"))
    assert "(2026-10-25 02:00+02:00, 25.5 % imbalance), frequency clears" in text


@pytest.mark.slow
def test_an_interval_at_risk_says_what_to_do_and_the_others_what_to_install(browser, plan, tmp_path):
    with Workers(1) as workers:
        save_day(DayTable(plan), tmp_path, workers)
    assert (tmp_path / "day.png").read_bytes().startswith(b"\x89PNG")
    with opened(browser, tmp_path / "report.html") as page:
        assert page.text_content("#verdict .badge") == "fail"
        ((_, _, advice),) = rows(page, "#at-risk")
        assert "Keep the largest credible loss within 30 MW" in advice and "does not pass is 85 MW" in advice
        assert advice == pd.read_csv(tmp_path / "schedule.csv").advice[1]
        assert [row[0] for row in rows(page, "#schedule")] == ["group-1", "at risk", "group-1"]
        assert all((tmp_path / row[-1]).is_file() for row in rows(page, "#schedule"))
        assert rows(page, "#intervals")[0][5:] == ["2 of 2", "+0.100", "5.0", "1 of 2", "-0.100", "5.0"]

        # It opens on the interval that needs attention.
        assert "no settings were shown to pass" in page.text_content("#install") and not page.is_visible("#arm")
        page.select_option("#interval", index=2)
        settings = pd.read_csv(tmp_path / page.text_content("#install code"))
        expected = sorted((row.load, f"{row.gross_mw:.1f}") for row in settings.itertuples())
        assert sorted((row[1], row[-2]) for row in rows(page, "#arm")) == expected != []
        page.click("#interval-runs a >> nth=1")
        page.locator("#view-title").filter(has_text="03:00+01:00").wait_for()
        assert page.text_content("#view-verdict .badge") == "fail" and page.input_value("#interval") == "2"


@pytest.mark.slow
def test_a_day_of_many_groups_names_every_flag_and_prints_every_group(browser, long_day, tmp_path):
    # 24 % of PQ_1 is over 7.5 % of the demand once PQ_1 exceeds 102.3 MW, and PQ_1 back-feeds from 22.5 h on.
    assert [len(interval.flags) for interval in long_day.intervals] == [0] * 21 + [1, 1, 2]
    with Workers(1) as workers:
        path = written(day_html(DayTable(long_day), workers), tmp_path)
    with opened(browser, path) as page:
        assert page.locator("#verdict.pass, #verdict .badge.pass").count() == 0
        assert "In 3 intervals the group breaks a limit" in page.text_content("#verdict")
        assert [row[0] for row in rows(page, "#intervals") if "flagged" in row[2]] == ["21:00", "22:00", "23:00"]

        page.click("#intervals a:text('10:00')")
        page.locator("#install").filter(has_text="10:00: install group-4, from settings/group-4.csv").wait_for()
        page.goto("data:text/html,elsewhere")
        page.go_back()
        ((stage, load, _, *setting),) = rows(page, "#arm")
        assert [stage, load, *setting] == ["1", "PQ_1", "<F4>", "59.50", "0.3", "12.0", "12.0", "6.0"]
        assert page.input_value("#interval") == "10" and page.text_content("#install .badge") == "pass"
        page.select_option("#interval", index=23)
        assert "back-feeds" in page.text_content("#install") and rows(page, "#arm")[0][-1] == "-0.5"

        assert not page.is_visible("#group-5 table >> nth=0")
        text = "".join(printed_pages(page))
        assert all(f"{3 * n}.0{3 * n}.01:<F{n}>" in text for n in range(1, 9))
