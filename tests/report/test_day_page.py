"""The day-ahead report in a real browser."""

import pandas as pd
from reader import opened, printed_pages, rows, written

from ufls_andes.report.day import day_html
from ufls_andes.report.day_files import save_day


def test_each_interval_has_its_figures_and_the_file_to_install(browser, plan, tmp_path):
    save_day(plan, tmp_path)
    table = pd.read_csv(tmp_path / "intervals.csv").set_index(["time", "scheme"])
    ours, theirs = (table.loc[plan.intervals[0].time, name] for name in ("group-1", "conventional"))
    assert (tmp_path / "day.png").read_bytes().startswith(b"\x89PNG")
    with opened(browser, tmp_path / "report.html") as page:
        assert page.text_content("#verdict .badge") == "fail"
        assert [row[0] for row in rows(page, "#schedule")] == ["group-1", "none passes", "group-1"]
        first, second, _ = (row for row in rows(page, "#intervals") if row[0])
        assert first[5:8] == [f"{ours.margin_hz:+.3f}", f"{ours.nadir_hz:.3f}", f"{ours.tls_percent:.1f}"]
        assert first[9:] == [theirs.verdict, f"{theirs.margin_hz:+.3f}", f"{theirs.tls_percent:.1f}"]
        assert second[3:9] == ["none", "fail", "-", "-", "-", "-"]
        assert [row[1] for row in rows(page, "#scenarios")] == ["trip GENROU_3", "lose 30 MW at bus 4"]

        # It opens on the interval that needs attention.
        assert "nothing to install" in page.text_content("#install") and not page.is_visible("#arm")
        assert "lost synchronism" in page.text_content("#install")
        assert (tmp_path / page.text_content("#install code")).is_file()
        page.select_option("#interval", index=2)
        settings = pd.read_csv(tmp_path / page.text_content("#install code"))
        expected = sorted((row.load, f"{row.gross_mw:.1f}") for row in settings.itertuples())
        assert sorted((row[1], row[-2]) for row in rows(page, "#arm")) == expected != []


def test_a_day_of_many_groups_names_every_flag_and_prints_every_group(browser, long_day, tmp_path):
    # 24 % of PQ_1 is over 7.5 % of the demand once PQ_1 exceeds 102.3 MW, and PQ_1 back-feeds from 22.5 h on.
    assert [len(interval.flags) for interval in long_day.intervals] == [0] * 21 + [1, 1, 2]
    with opened(browser, written(day_html(long_day), tmp_path)) as page:
        assert page.locator("#verdict.pass, #verdict .badge.pass").count() == 0
        assert "In 3 intervals the group breaks a limit" in page.text_content("#verdict")
        assert all(f"T{hour}:00, group-8" in page.text_content(".points") for hour in (21, 22, 23))
        assert [row[0] for row in rows(page, "#intervals") if "pass, flagged" in row] == ["21:00", "22:00", "23:00"]

        page.click("#intervals a:text('10:00')")
        page.locator("#install").filter(has_text="10:00: install group-4, from settings/group-4.csv").wait_for()
        page.goto("data:text/html,elsewhere")
        page.go_back()
        assert rows(page, "#arm") == [["1", "PQ_1", "6", "<F4>", "59.50", "0.3", "12.0", "12.0", "6.0"]]
        assert page.input_value("#interval") == "10" and page.text_content("#install .badge") == "pass"
        page.select_option("#interval", index=23)
        assert "back-feeding" in page.text_content("#install") and rows(page, "#arm")[0][-1] == "-0.5"

        assert not page.is_visible("#group-5 table >> nth=0")
        text = "".join(printed_pages(page))
        assert all(f"{3 * n}.0{3 * n}.01:<F{n}>" in text for n in range(1, 9))
