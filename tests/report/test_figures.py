import io

import pytest

from ufls_andes import InputError
from ufls_andes.report import figures
from ufls_andes.report.frames import find_run

KINDS = ("frequency", "voltage", "volts-per-hz", "scenarios", "shedding", "comparison")


def line(ax, label):
    return next(line for line in ax.lines if label in line.get_label())


def test_frequency_has_the_curves_the_trips_and_the_prediction(passing):
    run = passing.select("conventional")[0]
    ax = figures.plot(passing, "frequency", run.scheme, run.scenario, figures.new_axis())
    stages = {trip.stage for trip in run.response.trips}
    firsts_s = sorted(min(t.time_s for t in run.response.trips if t.stage == stage) for stage in stages)
    assert list(line(ax, "a stage trips").get_xdata()) == firsts_s != []
    assert line(ax, "PRC-006").get_ydata()[0] == 58.0
    assert line(ax, "linear prediction").get_ydata()[0] == 60.0
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == run.metrics.nadir_hz
    assert ax.get_title("left").endswith("pass")


@pytest.mark.parametrize("kind", KINDS)
def test_names_are_no_formulas(failing, kind):
    """The scheme's name is broken mathtext, which raises when it is drawn as such."""
    ax = figures.plot(failing, kind, ax=figures.new_axis())
    ax.figure.canvas.print_figure(io.BytesIO(), format="svg")
    assert failing.recommended in " ".join([ax.get_title("left"), *(t.get_text() for t in ax.get_legend().texts)])


def test_runs_that_broke_off_say_so(broken_off, predicted):
    cut, empty = (figures.plot(broken_off, scenario=r.scenario, ax=figures.new_axis()) for r in broken_off.select())
    assert line(cut, "breaks off").get_xdata()[0] == find_run(broken_off).response.times_s[-1]
    assert cut.get_title("left").endswith("fail, lost synchronism")
    assert "no trace" in empty.texts[0].get_text()
    assert "not confirmed" in figures.plot(predicted, ax=figures.new_axis()).get_title("left")


def test_wrong_requests_are_explained(predicted):
    with pytest.raises(InputError, match="did you mean frequency"):
        figures.plot(predicted, "frequncy")
    with pytest.raises(InputError, match="ANDES has not run"):
        figures.plot(predicted, "voltage", ax=figures.new_axis())
