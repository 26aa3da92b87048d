"""report.html in a real browser."""

import hashlib
from dataclasses import replace
from pathlib import Path

import made_up_runs as made
import pytest
from reader import A4_PX, opened, page_of, printed_pages, rows, squeezed, written

from ufls_andes import Scenario
from ufls_andes.options.report import ReportOptions


def verdicts_shown(page):
    return page.locator("#view-verdict .badge").all_text_contents()


def follow(page, link):
    """As a click does, also where the link is folded away."""
    link.evaluate(
        """link => new Promise(done => {
            if (link.href === location.href) done();
            addEventListener("hashchange", () => setTimeout(done), { once: true });
            link.click();
        })"""
    )


@pytest.mark.slow
def test_every_link_opens_its_run_and_the_page_fits_paper(browser, any_results, tmp_path):
    with opened(browser, written(page_of(any_results), tmp_path)) as page:
        assert page.text_content("#verdict .badge") == (any_results.status or "unconfirmed")
        opened_runs = page.evaluate(
            """async () => {
                const seen = [];
                for (const link of document.querySelectorAll("a[href^='#scenario']")) {
                    if (link.href !== location.href) {
                        link.click();
                        await new Promise(done => addEventListener("hashchange", done, { once: true }));
                    }
                    const offered = [...document.querySelectorAll("#scheme option")].every(option => !option.disabled);
                    const shown = ["#view-title", "#view-verdict .badge"]
                        .map(s => document.querySelector(s).textContent);
                    const texts = [link, link.nextElementSibling].map(e => e?.textContent.replaceAll("\\u00a0", " "));
                    seen.push([...texts, link.className, offered, ...shown]);
                }
                return seen;
            }"""
        )
        assert opened_runs
        for text, details, tone, offered, title, badge in opened_runs:
            assert offered
            if tone in ("pass", "fail", "inconclusive", "screened"):
                assert badge == tone
            elif details and "imbalance" in details:
                size, _, variant = details.partition(", ")
                assert title.startswith(f"{text} ({size}), {variant or 'as given'}")

        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        page.set_viewport_size({"width": A4_PX, "height": 1000})
        page.emulate_media(media="print")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.evaluate("document.documentElement.scrollWidth") <= A4_PX


def test_every_run_that_fails_has_a_chart(browser, failing, tmp_path):
    with opened(browser, written(page_of(failing), tmp_path)) as page:
        assert rows(page, "#comparison")[0][:3] == [failing.recommended, "fail", "20 of 40"]
        assert page.locator(".not-passed a.fail").count() == 20
        follow(page, page.locator(".not-passed a.fail").last)
        assert verdicts_shown(page) == ["fail"] and rows(page, "#numbers")[0][6] == "-0.041"
        assert page.text_content("#variant option:checked") == "thresholds -0.02 Hz"


@pytest.mark.slow
def test_each_badge_is_its_own_runs_verdict(browser, passing, inconclusive, tmp_path):
    with opened(browser, written(page_of(passing), tmp_path)) as page:
        assert verdicts_shown(page) == ["pass", "fail"]
        page.select_option("#scheme", label="conventional")
        assert verdicts_shown(page) == ["fail"]
        page.select_option("#scenario", index=1)
        assert verdicts_shown(page) == ["pass"]
    with opened(browser, written(page_of(inconclusive), tmp_path)) as page:
        assert page.locator("#first-page .badge.pass, #requirements .badge.pass").count() == 0
        follow(page, page.locator("#replays a.inconclusive"))
        assert verdicts_shown(page) == ["inconclusive"] and "disagree" in page.text_content("#view-verdict")


@pytest.mark.slow
def test_the_chart_reaches_the_nadir_and_names_every_line(browser, passing, tmp_path):
    def strokes(selector):
        style = "paths => paths.map(p => p.getAttribute('stroke') + p.getAttribute('stroke-dasharray'))"
        return set(page.eval_on_selector_all(selector, style))

    with opened(browser, written(page_of(passing), tmp_path)) as page:
        for fitted in (False, True):
            page.set_checked("#zoom", fitted)
            # Read the bottom of the band off the chart's own axis, as a reader would.
            ticks = page.eval_on_selector_all(
                "#frequency > svg > text[text-anchor=end]:not(.screen)",
                "ticks => ticks.map(tick => [+tick.textContent, +tick.previousSibling.getAttribute('y1')])",
            )
            (hz0, y0), (hz1, y1) = ticks[0], ticks[-1]
            bottom = page.eval_on_selector("#frequency .spread", "band => band.getBBox().y + band.getBBox().height")
            assert hz0 + (bottom - y0) * (hz1 - hz0) / (y1 - y0) == pytest.approx(58.9, abs=0.0015)
        assert page.locator("#frequency .mark").count() == 1
        assert rows(page, "#numbers")[0][:7] == ["'robust'", "ANDES", "58.900", "59.817", "6.0", "-0.650", "+0.050"]

        assert "prediction" not in page.text_content("#frequency")
        page.check("#predicted")
        assert "'robust', linear prediction" in page.text_content("#frequency")
        for chart in ("#frequency", "#voltage", "#flux"):
            assert strokes(f"{chart} .line") == strokes(f"{chart} figcaption path[stroke-dasharray]")
            assert "'conventional', ANDES" in page.text_content(f"{chart} figcaption")


@pytest.mark.slow
def test_back_reload_and_a_new_tab_show_the_run_that_was_picked(browser, failing, tmp_path):
    def expect(status):
        page.locator(f"#view-verdict .badge.{status}").wait_for()

    path = written(page_of(failing), tmp_path)
    with opened(browser, path) as page:
        expect("fail")
        page.select_option("#scenario", label=f"Scenario '{failing.study.scenarios[1].name}' (8.1 % imbalance)")
        for by_way_of in (None, "nav a >> nth=0"):
            if by_way_of:
                page.click(by_way_of)
            page.goto("data:text/html,elsewhere")
            page.go_back()
            expect("pass")
        page.reload()
        expect("pass")
        page.click("#by-scenario a.fail")
        expect("fail")
        page.go_back()
        expect("pass")
        address = page.get_attribute("#by-scenario a.pass", "href")
    with opened(browser, path, address) as page:
        expect("pass")
        assert abs(page.locator("#response").bounding_box()["y"]) < 50
    with opened(browser, path, "#scenario=99&variant=7&scheme=x") as page:
        expect("fail")


@pytest.mark.slow
def test_a_large_study_names_only_its_worst_runs_and_opens_each(browser, small, tmp_path):
    scenarios = tuple(Scenario(f"s{mw}", lose_mw={"5": mw}) for mw in range(1, 101))
    study = replace(small, scenarios=scenarios)
    scheme = made.ladder("mine", study.grid)
    runs = [made.run(study, scheme, each, final_hz=59.5 - each.balance.lost_mw / 100) for each in made.listed(study)]
    with opened(browser, written(page_of(made.validated(study, runs)), tmp_path)) as page:
        named = [row[0] for row in rows(page, "#by-scenario")]
        assert named == [f"s{mw}" for mw in range(100, 40, -1)] and "worst 60 of 100" in page.text_content("#listed")
        follow(page, page.locator("#by-scenario a").last)
        assert "'s41'" in page.text_content("#view-title") and rows(page, "#numbers")[0][6] == "-0.210"


@pytest.mark.slow
def test_the_first_page_is_one_sheet_in_plain_words(browser, passing, tmp_path):
    study = replace(passing.study, report=ReportOptions(entity="North <b>Grid</b>", approved_by="The chief planner"))
    with opened(browser, written(page_of(replace(passing, study=study)), tmp_path)) as page:
        assert "North <b>Grid</b>" in page.text_content("#entity")
        assert [row[:2] for row in rows(page, "#sign-off")][::2] == [
            ["Prepared by", ""],
            ["Approved by", "The chief planner"],
        ]
        table = {row[0]: row[1:] for row in rows(page, "#side-by-side")}
        assert table["Verdict"] == ["fail", "pass"] and table["Mean demand shed"] == ["10.0 %", "4.0 %"]
        assert table["Why not passed"] == ["Frequency stalls under 59.3 Hz in 1 run.", ""]
        first, second, *_ = printed_pages(page)
        for words in ("What must change", "Main risk", "The proposed scheme", "Signature", "Approved by"):
            assert squeezed(words) in first
        assert "robust" not in first and "replay" not in first and "1Findings" in second


def test_the_signer_is_told_of_a_small_sample_and_of_losses_short_of_the_standard(browser, study, tmp_path):
    scheme = made.ladder("mine", study.grid)
    runs = [made.run(study, scheme, made.loss(study, mw, kind="drawn")) for mw in (10, 15, 20, 25)]
    with opened(browser, written(page_of(made.validated(study, runs)), tmp_path)) as page:
        text = page.text_content("#first-page").replace("\xa0", " ")
        assert "No run that is judged reaches PRC-006's imbalance of 25 %" in text
        # No miss in four draws: 1 - 0.05 ** (1 / 4).
        assert "The losses are a sample" in text and "at most 52.7 %" in text


def test_a_broken_limit_gets_no_plain_pass(browser, passing, tmp_path):
    relays = tuple(replace(relay, fraction=0.07504) if relay.stage == "1" else relay for relay in passing.scheme.relays)
    results = replace(passing, schemes=passing.schemes | {"robust": replace(passing.scheme, relays=relays)})
    with opened(browser, written(page_of(results), tmp_path)) as page:
        assert page.locator("#first-page .badge.pass").count() == 0
        assert "sheds 7.504% of the load, over the limit of 7.5%" in page.text_content("#settings .flag")


@pytest.mark.slow
def test_the_report_says_how_to_reproduce_it_and_how_relays_are_supervised(passing):
    first, *rest = passing.scheme.relays
    scheme = replace(passing.scheme, relays=(replace(first, block_export=True, rocof_min_hz_per_s=0.4), *rest))
    results = replace(passing, schemes=passing.schemes | {"robust": scheme}, command="ufls-andes run '<b>.toml' -o out")
    page = page_of(results)
    assert hashlib.sha256((Path(__file__).parents[2] / "cases" / "wscc9.toml").read_bytes()).hexdigest() in page
    assert "ufls-andes run &#39;&lt;b&gt;.toml&#39; -o out" in page and "andes 2.0" in page
    assert "blocked while their feeder exports: 1, in stage 1." in page and "0.4 Hz/s or more: 1, in stage 1." in page
