from dataclasses import replace

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from ufls_andes.cli.tradeoff import tradeoff as command
from ufls_andes.errors import InputError
from ufls_andes.execution.workers import Workers
from ufls_andes.model.condition import Recipe
from ufls_andes.options.design import DesignOptions
from ufls_andes.options.envelope import EnvelopeOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.report.figures import new_axis
from ufls_andes.report.tradeoff import (
    ENVELOPE,
    margins_frame,
    plot_margins,
    plot_tradeoff,
    weights_frame,
    worst_by_weights,
)
from ufls_andes.studies.margins import LeastShed
from ufls_andes.studies.tradeoff import tradeoff


@pytest.fixture(scope="module")
def one_loss(small):
    return replace(small, scenarios=small.scenarios[:1], simulation=SimulationOptions(horizon_s=20))


def test_shedding_less_costs_deviation_at_the_rate_of_the_droop(one_loss):
    designs = tradeoff(one_loss, Workers(1), [(1, 0.2, 1), ("1", "1", "0.4"), (0, 1, 0)])
    worst = worst_by_weights(designs, "ideal", "linear")
    assert worst["tls_percent"].is_monotonic_decreasing and worst["tls_percent"].nunique() == 3
    # The loss is 85 MW, and the two machines that are left give 50 pu for 60 Hz.
    assert list(worst["deviation_hz"]) == pytest.approx(list((85 - 3.15 * worst["tls_percent"]) * 60 / 5000), abs=0.01)
    assert worst["deviation_hz"].iloc[-1] == pytest.approx(0.7, abs=0.01)
    assert list(plot_tradeoff(designs, new_axis()).lines[0].get_xdata()) == list(worst["tls_percent"])


def test_the_weights_are_tried_in_every_condition(one_loss):
    """The least shed leans on the governors, which have nothing to give without reserve."""
    study = replace(one_loss, recipes=(Recipe("normal"), Recipe("no-reserve", keys={"headroom": 0.0})))
    designs = tradeoff(study, Workers(1), [(0, 1, 0)])
    frame = weights_frame(designs)
    assert set(frame.query("condition == 'no-reserve'").verdict) == {"fail"}
    (worst,) = worst_by_weights(designs, "mean", ENVELOPE).itertuples()
    assert worst.passed <= worst.runs / 2 and worst.verdict == "unconfirmed"


@pytest.mark.parametrize("weights", [("1", "2"), ("1", "x", "1"), (1, -1, 1), (0, 0, 0), ("nan", 1, 1)])
def test_bad_weights_are_refused(small, weights):
    with pytest.raises(InputError, match="--weights"):
        tradeoff(small, Workers(1), [weights])


@pytest.mark.slow
def test_every_design_keeps_its_least_margin_and_more_costs_load(small):
    envelope = EnvelopeOptions(losses=0, replays=0)
    study = replace(small, scenarios=small.scenarios[:1], envelope=envelope, design=DesignOptions(unseen=40))
    frame = margins_frame(LeastShed(study, Workers(1)).by_margin([0.2, 0.03]))
    assert list(frame["margin_hz"]) == [0.03, 0.2] and (frame["least_margin_hz"] >= frame["margin_hz"]).all()
    assert frame["tls_percent"][0] < frame["tls_percent"][1]
    assert list(plot_margins(frame, new_axis()).lines[0].get_ydata()) == list(frame["tls_percent"])


@pytest.mark.slow
def test_it_shows_what_each_uncertain_datum_costs(tmp_path):
    (tmp_path / "s.toml").write_text(
        'extends = "example:wscc9"\n[design]\nunseen = 40\nrounds = 1\n[uncertainty]\ngovernors = 0.4\ninertia = 0\n'
        '[envelope]\nlosses = 0\nreplays = 0\n[[scenario]]\nname = "g3"\ntrip = ["GENROU_3"]\n'
    )
    app = typer.Typer()
    app.command()(command)
    arguments = [str(tmp_path / "s.toml"), "--uncertainty", "-o", str(tmp_path), "--ncpu", "1", "--no-cache"]
    done = CliRunner().invoke(app, arguments)
    assert done.exit_code == 0, done.output
    assert "uncertainty.png and uncertainty.csv" in done.output
    assert (tmp_path / "uncertainty.png").read_bytes().startswith(b"\x89PNG")
    shed = pd.read_csv(tmp_path / "uncertainty.csv", keep_default_na=False).set_index("certain").tls_percent
    assert list(shed.index) == ["none", "governors", "load_exponent", "all"]
    assert shed["all"] <= shed[["governors", "load_exponent"]].min() <= shed.max() == shed["none"]
