"""report.html in a real browser."""

import hashlib
import shutil
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from ufls_andes.report.day import write_day_report
from ufls_andes.report.save import save
from ufls_andes.report.study_page import report_html

FIGURES = {"nadir_hz": 3, "peak_hz": 3, "tls_percent": 1, "steady_state_deviation_hz": 3, "margin_hz": 3}
CELLS = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    with api.sync_playwright() as playwright:
        places = [playwright.chromium.executable_path, *map(shutil.which, ("chromium", "chromium-browser", "chrome"))]
        path = next((place for place in places if place and Path(place).exists()), None)
        if path is None:
            pytest.skip("no Chromium: run `playwright install chromium`, or put chromium on PATH")
        yield playwright.chromium.launch(executable_path=path)


@contextmanager
def opened(browser, path):
    """The page. Any console message, script error, dialog or request for another file fails the test."""
    page, trouble = browser.new_page(), []
    page.set_default_timeout(30_000)
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda r: r.url == path.as_uri() or r.url.startswith("data:") or trouble.append(r.url))
    page.goto(path.as_uri())
    yield page
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    page.close()
    assert not trouble


def rows(page, table):
    return page.eval_on_selector_all(f"{table} tbody tr", CELLS)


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


def test_the_day_report_shows_the_numbers_of_its_table(browser, plan, tmp_path):
    write_day_report(plan, tmp_path)
    table = plan.to_frame().set_index(["time", "scheme"])
    assert (tmp_path / "day.png").read_bytes().startswith(b"\x89PNG")
    with opened(browser, tmp_path / "report.html") as page:
        assert page.text_content("#verdict .badge") == "fail"
        assert [row[0] for row in rows(page, "#schedule")] == ["group-1", "none passes", "group-1"]
        first, second, _ = rows(page, "#intervals")
        for cells, scheme in ((first[5:9], "group-1"), (first[9:], "conventional")):
            row = table.loc[plan.intervals[0].time, scheme]
            assert cells == [
                row.verdict,
                *(
                    format(row[n], f".{digits}f")
                    for n, digits in [*FIGURES.items()]
                    if n not in ("peak_hz", "margin_hz")
                ),
            ]
        assert second[4:9] == ["none", "fail", "-", "-", "-"]
