from dataclasses import replace

import pytest

from ufls_andes.errors import InputError
from ufls_andes.execution.workers import Workers
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.report.figures import new_axis
from ufls_andes.report.tradeoff import plot_margins, plot_tradeoff
from ufls_andes.studies.margins import margins
from ufls_andes.studies.tradeoff import tradeoff


def test_shedding_less_costs_deviation_at_the_rate_of_the_droop(small):
    study = replace(small, scenarios=small.scenarios[:1], simulation=SimulationOptions(horizon_s=20))
    found = tradeoff(study, Workers(1), [(1, 0.2, 1), ("1", "1", "0.4"), (0, 1, 0)])
    worst = found.worst("ideal", "linear")
    assert worst["tls_percent"].is_monotonic_decreasing and worst["tls_percent"].nunique() == 3
    # The loss is 85 MW, and the two machines that are left give 50 pu for 60 Hz.
    assert list(worst["deviation_hz"]) == pytest.approx(list((85 - 3.15 * worst["tls_percent"]) * 60 / 5000), abs=0.01)
    assert worst["deviation_hz"].iloc[-1] == pytest.approx(0.7, abs=0.01)
    assert list(plot_tradeoff(found, new_axis()).lines[0].get_xdata()) == list(worst["tls_percent"])


def test_more_margin_costs_load_at_the_rate_of_the_droop(small):
    frame = margins(replace(small, scenarios=small.scenarios[:1]), Workers(1), [0.15, 0.03])
    assert list(frame["verdict"]) == ["pass"] * 2 and (frame["least_margin_hz"] > frame["margin_hz"] / 2).all()
    # The two machines that are left give 50 pu for 60 Hz, and the demand is 315 MW.
    gained_hz, cost_percent = frame[["least_margin_hz", "tls_percent"]].diff().iloc[-1]
    assert gained_hz > 0.05 and cost_percent == pytest.approx(gained_hz * 5000 / 60 / 3.15, rel=0.15)
    assert list(plot_margins(frame, new_axis()).lines[0].get_ydata()) == list(frame["tls_percent"])


@pytest.mark.parametrize("weights", [("1", "2"), ("1", "x", "1"), (1, -1, 1), (0, 0, 0), ("nan", 1, 1)])
def test_bad_weights_are_refused(small, weights):
    with pytest.raises(InputError, match="--weights"):
        tradeoff(small, Workers(1), [weights])
