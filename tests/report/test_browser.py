"""report.html in a real browser."""

import hashlib
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from reader import opened, printed_pages, rows, written

from ufls_andes.report.save import save
from ufls_andes.report.study_page import report_html

FIGURES = {"nadir_hz": 3, "peak_hz": 3, "tls_percent": 1, "steady_state_deviation_hz": 3, "margin_hz": 3}


def assert_figures(cells, row):
    *numbers, voltages = cells
    figures = FIGURES | ({} if voltages == "-" else {"voltage_min_pu": 3, "voltage_max_pu": 3})
    assert (voltages == "-") == pd.isna(row.voltage_min_pu)
    for cell, (name, digits) in zip([*numbers, *voltages.split(" to ")], figures.items(), strict=False):
        assert cell == "-" if pd.isna(row[name]) else float(cell) == pytest.approx(row[name], abs=0.51 * 10**-digits)


def assert_shows(page, run):
    """The pickers, the verdict and the chart are all of this run."""
    page.locator("#view-verdict b").first.filter(has_text=f"'{run.scheme}' in {run.scenario}").wait_for()
    picked = [page.text_content(f"#{name} option:checked") for name in ("scenario", "scheme")]
    assert picked == [run.scenario, run.scheme]
    assert page.text_content("#view-verdict .badge") == run.verdict.status
    assert page.text_content("#frequency figcaption span") == f"'{run.scheme}', ANDES: {run.verdict.status}"
    assert rows(page, "#numbers")[0][2] == f"{run.metrics.nadir_hz:.3f}"


def test_every_view_shows_the_numbers_of_results_csv(browser, any_results, tmp_path):
    save(any_results, tmp_path)
    table = pd.read_csv(tmp_path / "results.csv")
    table["scenario"] = table.scenario.str.removeprefix("'")
    with opened(browser, tmp_path / "report.html") as page:
        assert page.text_content("#verdict .badge") == (any_results.status or "unconfirmed")
        assert f"'{any_results.recommended}'" in page.text_content("#verdict")
        schemes, drawn = page.locator("#scheme option").all_text_contents(), set()
        listed = rows(page, "#by-scenario")
        matrix = {(listed[n - n % len(schemes)][0], row[2]): row[4:] for n, row in enumerate(listed)}
        if table.model.nunique() > 1:
            page.check("#predicted")
        page.select_option("#overlay", index=0, force=True)
        for (scenario, scheme), own in table.groupby(["scenario", "scheme"]):
            page.select_option("#scenario", label=scenario)
            page.select_option("#scheme", label=scheme)
            own = own.set_index("model")
            shown = {row[1].lower(): row[2:8] for row in rows(page, "#numbers")}
            assert set(shown) == set(own.index)
            for model, cells in shown.items():
                assert_figures(cells, own.loc[model])
            lead = own.loc[next(iter(shown))]
            assert page.text_content("#view-verdict .badge") == (
                "unconfirmed" if pd.isna(lead.verdict) else lead.verdict
            )
            if pd.notna(lead.nadir_hz):
                assert_figures(matrix[scenario, scheme], lead)
                assert page.is_visible("#frequency > svg") and page.is_visible("#voltage > svg") == ("andes" in shown)
                drawn.add((scenario, page.get_attribute("#frequency .spread", "d")))
        assert len({outline for _, outline in drawn}) >= len({scenario for scenario, _ in drawn}) == 2


def test_the_chart_reaches_the_nadir_and_marks_the_trips(browser, passing, tmp_path):
    run = passing.select("conventional")[0]
    (tmp_path / "report.html").write_text(report_html(passing), encoding="utf-8")
    with opened(browser, tmp_path / "report.html") as page:
        page.locator("#by-scenario a").nth(1).click()
        assert_shows(page, run)
        for fitted in (False, True):
            page.set_checked("#zoom", fitted)
            # Read the bottom of the band off the chart's own axis, as a reader would.
            ticks = page.eval_on_selector_all(
                "#frequency > svg > text[text-anchor=end]:not(.screen)",
                "ticks => ticks.map(tick => [+tick.textContent, +tick.previousSibling.getAttribute('y1')])",
            )
            (hz0, y0), (hz1, y1) = ticks[0], ticks[-1]
            bottom = page.eval_on_selector("#frequency .spread", "band => band.getBBox().y + band.getBBox().height")
            assert hz0 + (bottom - y0) * (hz1 - hz0) / (y1 - y0) == pytest.approx(run.metrics.nadir_hz, abs=0.0015)
        assert page.locator("#frequency .mark").count() == len({trip.stage for trip in run.response.trips}) > 0

        page.set_viewport_size({"width": 688, "height": 1000})  # A4 within its margins
        page.emulate_media(media="print")
        assert page.is_visible("#frequency > svg") and not page.is_visible("#picker")
        assert page.evaluate("document.documentElement.scrollWidth") <= 688


def test_the_report_says_how_to_reproduce_it(passing):
    study_file = Path(__file__).parents[2] / "cases" / "wscc9.toml"
    page = report_html(replace(passing, command="ufls-andes run '<b>.toml' -o out"))
    assert hashlib.sha256(study_file.read_bytes()).hexdigest() in page
    assert "ufls-andes run &#39;&lt;b&gt;.toml&#39; -o out" in page and "andes 2.0" in page


def test_back_reload_and_a_new_tab_show_the_run_that_was_picked(browser, failing, tmp_path):
    failed, passed = failing.select()
    path = written(report_html(failing), tmp_path)
    with opened(browser, path) as page:
        assert_shows(page, failed)
        page.select_option("#scenario", label=passed.scenario)
        for by_way_of in (None, "nav a >> nth=0"):
            if by_way_of:
                page.click(by_way_of)
            page.goto("data:text/html,elsewhere")
            page.go_back()
            assert_shows(page, passed)
        page.reload()
        assert_shows(page, passed)
        page.click("#not-passed a")
        assert_shows(page, failed)
        page.go_back()
        assert_shows(page, passed)
        address = page.get_attribute("#by-scenario a.pass", "href")
    with opened(browser, path, address) as page:
        assert_shows(page, passed)
        assert abs(page.locator("#response").bounding_box()["y"]) < 50
    with opened(browser, path, "#scenario=99&scheme=x") as page:
        assert_shows(page, failed)


def test_any_two_schemes_overlay_and_every_line_is_named(browser, with_max, tmp_path):
    def strokes(selector):
        style = "paths => paths.map(p => p.getAttribute('stroke') + p.getAttribute('stroke-dasharray'))"
        return set(page.eval_on_selector_all(selector, style))

    with opened(browser, written(report_html(with_max), tmp_path)) as page:
        for first, second in (("max", "conventional"), ("conventional", "mean"), ("mean", "max")):
            page.select_option("#scheme", label=second)
            alone = page.get_attribute("#frequency .spread", "d").count(",")
            page.select_option("#scheme", label=first)
            page.select_option("#overlay", label=second)
            assert page.get_attribute("#frequency .overlaid", "d").count(",") == alone
            assert [row[0] for row in rows(page, "#numbers")] == [f"'{first}'", f"'{second}'"]
        assert "prediction" not in page.text_content("#frequency")
        page.check("#predicted")
        assert "'mean', linear prediction" in page.text_content("#frequency")
        for chart in ("#frequency", "#voltage", "#flux"):
            assert strokes(f"{chart} .line") == strokes(f"{chart} figcaption path[stroke-dasharray]")
            assert "'max', ANDES" in page.text_content(f"{chart} figcaption")


def test_the_recommended_scheme_leads_and_broken_limits_get_no_plain_pass(browser, with_max, tmp_path):
    with opened(browser, written(report_html(with_max), tmp_path)) as page:
        assert "Recommended\n\n'mean', the paper's mean" in page.inner_text(".points")
        assert [row[0] for row in rows(page, "#comparison")] == ["mean", "conventional"]
        assert not page.is_visible("#other-comparison") and not page.is_visible("#predicted-comparison")
        assert rows(page, "#other-comparison")[0][:4] == ["max", "pass, but breaks limits", "ANDES", "2 of 2"]
        assert page.locator("#other-schemes .badge.pass").count() == 0
        assert "sheds 10.00% of demand, over the limit of 7.50%" in page.text_content("#other-schemes .flag")
        explained = page.locator(".terms dt").all_text_contents()
        assert {"mean", "max", "ideal", "linear", "Gap", "DER, β"} <= set(explained)


def test_paper_has_every_table_whole_and_a_plot_of_every_scenario(browser, with_max, tmp_path):
    path = written(report_html(with_max), tmp_path)
    with opened(browser, path) as page:
        # Mark both ends of each table, and move the text down the page so that tables meet the page's end.
        tables = page.eval_on_selector_all(
            "table:not([hidden])",
            """tables => tables.map((table, n) => {
                table.rows[0].cells[0].prepend(`(a${n})`);
                table.rows[table.rows.length - 1].cells[0].append(`(z${n})`);
            }).length""",
        )
        for shift_px in (0, 300):
            page.evaluate(f"document.querySelector('header').style.paddingTop = '{shift_px}px'")
            pages = printed_pages(page)
            for n in range(tables):
                assert sorted(text.count(f"(a{n})") + text.count(f"(z{n})") for text in pages)[-2:] == [0, 2]
        assert tables > 12 and not page.is_visible("#other-comparison")
        assert "".join(pages).count("Frequency,Hz") == 2 and "folded" not in "".join(pages)
    with opened(browser, path, java_script_enabled=False) as page:
        assert "max(folded,andleftout" in "".join(printed_pages(page))
