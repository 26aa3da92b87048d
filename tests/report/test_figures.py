import io

import pytest

from ufls_andes import InputError
from ufls_andes.report.figures import new_axis

KINDS = ("frequency", "voltage", "volts-per-hz", "scenarios", "shedding", "comparison", "margins", "load-shed")


def line(ax, label):
    return next(line for line in ax.lines if label in line.get_label())


def test_frequency_has_the_curves_the_trips_and_the_prediction(passing):
    ax = passing.plot("frequency", ax=new_axis())
    assert list(line(ax, "a stage trips").get_xdata()) == [3.0]
    assert line(ax, "PRC-006").get_ydata()[0] == 58.0
    assert line(ax, "linear prediction").get_ydata().min() == pytest.approx(59.1)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == 58.9
    assert ax.get_title("left").endswith("pass")


@pytest.mark.parametrize("kind", KINDS)
def test_names_are_no_formulas(failing, kind):
    """The scheme's name is broken mathtext, which raises when it is drawn as such."""
    ax = failing.plot(kind, ax=new_axis())
    ax.figure.canvas.print_figure(io.BytesIO(), format="svg")
    assert failing.recommended in " ".join([ax.get_title("left"), *(text.get_text() for text in ax.get_legend().texts)])


def test_the_map_shows_each_loss_at_its_worst(failing):
    ax = failing.plot("margins", ax=new_axis())
    assert sorted(line(ax, "no pass").get_ydata()) == pytest.approx([-0.3, *(-mw / 1000 for mw in range(59, 40, -1))])


def test_runs_that_broke_off_say_so(screened, inconclusive, predicted, study):
    cut = screened.plot(scenario="lose-70", ax=new_axis())
    assert line(cut, "breaks off").get_xdata()[0] == 1.5
    assert cut.get_title("left").endswith("screened, lost synchronism")
    assert "no trace" in inconclusive.plot(scenario=study.scenarios[0].name, ax=new_axis()).texts[0].get_text()
    assert "not confirmed" in predicted.plot(ax=new_axis()).get_title("left")


def test_wrong_requests_are_explained(predicted):
    with pytest.raises(InputError, match="did you mean frequency"):
        predicted.plot("frequncy")
    with pytest.raises(InputError, match="ANDES has not run"):
        predicted.plot("voltage", ax=new_axis())
    with pytest.raises(InputError, match="needs a study with a .series."):
        predicted.plot("year", ax=new_axis())
