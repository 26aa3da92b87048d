"""Many conditions: what-ifs side by side, and a series as a picture."""

from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta

import made_up_runs as made
import numpy as np
import pytest
from reader import opened, page_of, rows, written

from ufls_andes.model.condition import Condition, Recipe
from ufls_andes.options.envelope import EnvelopeOptions
from ufls_andes.report.figures import new_axis
from ufls_andes.report.survey import survey_of
from ufls_andes.runs.table import Run, Runs

AT_RISK = ["2026-03-02T12:00", "2026-03-02T13:00", "2026-03-09T04:00"]


def with_conditions(study, conditions):
    recipes = tuple(Recipe(condition.name) for condition in conditions)
    return replace(study, scenarios=(), envelope=EnvelopeOptions(), recipes=recipes, solved=tuple(conditions))


@pytest.fixture(scope="module")
def series(small):
    """Ten days with two losses an hour. The larger stalls in the hours AT_RISK."""
    times = [datetime(2026, 3, 1) + timedelta(hours=hour) for hour in range(240)]
    study = with_conditions(small, [Condition(time.isoformat()[:16], 1.0, small.grid, time) for time in times])
    scheme = made.ladder("mine", study.grid)
    passed = made.result(study)
    stalled = made.result(study, final_hz=59.2)
    runs = []
    for condition in study.conditions:
        runs.append(Run(scheme, made.loss(study, 20, condition), passed))
        result = stalled if condition.name in AT_RISK else passed
        runs.append(Run(scheme, made.loss(study, 70, condition), result, result if result is stalled else None))
    return made.validated(study, runs)


@pytest.mark.slow
def test_what_ifs_are_compared_on_the_losses_that_they_share(browser, small, tmp_path):
    conditions = [Condition(name, 1.0, small.grid) for name in ("usual", "weak <governors>", "other units")]
    study = with_conditions(small, conditions)
    usual, weak, other = conditions
    what_if = Recipe(weak.name, keys={"headroom": 0.03, "der": "/data/noon.csv"}, load_scale=0.9)
    study = replace(study, recipes=(study.recipes[0], what_if, study.recipes[2]))
    scheme = made.ladder("mine", study.grid)
    runs = [made.run(study, scheme, made.loss(study, mw, usual), final_hz=59.9 - mw / 100) for mw in (20, 40)]
    runs += [made.run(study, scheme, made.loss(study, mw, weak), final_hz=59.6 - mw / 100) for mw in (20, 40)]
    runs.append(made.run(study, scheme, made.loss(study, 41, weak, "searched"), final_hz=59.0))
    runs.append(made.run(study, scheme, made.loss(study, 33, other)))
    with opened(browser, written(page_of(made.validated(study, runs)), tmp_path)) as page:
        assert page.locator(".what-ifs th").all_text_contents() == ["", "usual", "weak <governors>"]
        table = {row[0]: row[1:] for row in rows(page, ".what-ifs")}
        differences = [row[2] for row in rows(page, "#condition-definitions")]
        assert differences == ["nothing", "90 % of the demand; headroom = 0.03; der = noon.csv", "nothing"]
        assert table["Runs passed"] == ["2 of 2", "1 of 2"]
        assert table["The loss of 40 MW at Bus 5"] == ["+0.200 Hz", "-0.100 Hz"]
        assert [row[2] for row in rows(page, "#by-condition")] == ["2 of 2", "1 of 3", "1 of 1"]


def test_the_year_s_picture_marks_each_hour_at_risk(series):
    margins, at_risk = (image.get_array() for image in series.plot("year", ax=new_axis()).images)
    assert np.argwhere(~at_risk.mask).tolist() == [[4, 8], [12, 1], [13, 1]]
    assert margins.shape == (24, 10) and margins.count() == 237 and margins.min() == pytest.approx(0.3)


@pytest.mark.slow
def test_the_hours_at_risk_are_named_and_open(browser, series, tmp_path):
    assert f"Hours at risk: 3 of 240: {AT_RISK[0]}, {AT_RISK[1]} and {AT_RISK[2]}." in series.summary()
    assert series.conditions().runs.sum() == 480
    with opened(browser, written(page_of(series), tmp_path)) as page:
        assert [row[0] for row in rows(page, "#worst-hours")] == AT_RISK
        page.click("#worst-hours a >> nth=2")
        page.locator("#view-title").filter(has_text=AT_RISK[2]).wait_for()
        assert page.text_content("#view-verdict .badge") == "fail"


@pytest.mark.slow
def test_the_survey_builds_each_condition_s_grid_once(small):
    built = Counter()

    class OnDemand:
        def __init__(self, name):
            self.name, self.weight, self.time = name, 1.0, None

        @property
        def grid(self):
            built[self.name] += 1
            return small.grid

    study = with_conditions(small, [OnDemand("a"), OnDemand("b")])
    scheme = made.ladder("mine", study.grid)
    runs = Runs(made.run(study, scheme, made.loss(study, mw, each)) for each in study.conditions for mw in (20, 40))
    survey = survey_of(study, runs, shown=["a"])
    assert built == {"a": 1, "b": 1} and [state.condition for state in survey.islands] == ["a"]
