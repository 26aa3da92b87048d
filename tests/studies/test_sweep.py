from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from ufls_andes.cli.sweep import sweep as command
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.study import read_study
from ufls_andes.model.contingency import Balance
from ufls_andes.model.response import Ending
from ufls_andes.model.scheme import Scheme
from ufls_andes.options.envelope import EnvelopeOptions
from ufls_andes.report.sweep import sweep_lines
from ufls_andes.runs.result import RunResult
from ufls_andes.runs.table import Run, Runs
from ufls_andes.standards.verdict import Verdict
from ufls_andes.studies.listed import listed_at_base
from ufls_andes.studies.sweep import Climb, Sweep, SweepOptions, resized, sweep

FAULTS = Path(__file__).parents[1] / "faults" / "verdicts"
NO_RELAYS = Scheme("none", ())


def call(*arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, [*map(str, arguments), "--ncpu", "1", "--no-cache"])


def test_a_resized_loss_has_the_imbalance_asked_for(small):
    trip, infeed, _ = listed_at_base(small)
    assert resized(trip, trip.balance.imbalance) is trip
    for loss in (trip, infeed):
        for size in (0.05, 0.4):
            other = resized(loss, size)
            assert other.balance.imbalance == pytest.approx(size) == other.event.imbalance
            assert other.balance.prc006_imbalance == pytest.approx(Balance.of(other.event).prc006_imbalance)
    assert resized(trip, 0.1).scenario.lose_mw == {"3": pytest.approx(31.5 - 85)}
    assert set(resized(trip, 0.4).scenario.lose_mw) == {"1", "2"}
    assert resized(infeed, 0.4).scenario.lose_mw == {"7": pytest.approx(126)}


def climbed(study, compiled, andes=None):
    """The first scenario, of 27 %, where each simulator's verdict is a function of the size."""

    def result(status):
        return RunResult("compiled", Ending.COMPLETE, Verdict(status, ""), None, (), 0, 0, False)

    climb = Climb(listed_at_base(study)[0], SweepOptions())
    while (size := climb.next_size()) is not None:
        climb.steps[size] = Runs(
            [Run(NO_RELAYS, climb.loss, result(compiled(size)), result((andes or compiled)(size)))]
        )
    return Sweep(study, NO_RELAYS, (climb,))


@pytest.mark.parametrize(
    ("verdict", "low", "high", "status"),
    [
        (lambda size: "pass" if size < 0.333 else "fail", 0.323, 0.333, "pass"),
        (lambda size: "fail" if 0.13 < size < 0.17 else "pass", 0.12, 0.13, "fail"),
        (lambda size: "inconclusive" if size > 0.21 else "pass", 0.2, 0.21, "inconclusive"),
        (lambda size: "pass", 0.5, 0.5, "pass"),
    ],
)
def test_the_limit_lies_under_the_first_size_that_does_not_pass(small, verdict, low, high, status):
    swept = climbed(small, verdict)
    assert low <= swept.largest <= high and swept.status == status
    assert replace(swept, scheme=Scheme("s", (), omitted=("x",))).status != "pass"


def test_a_pass_that_andes_refutes_is_none(small):
    swept = climbed(small, lambda size: "pass", andes=lambda size: "pass" if size < 0.22 else "fail")
    assert 0.21 <= swept.largest < 0.22 and swept.status == "inconclusive"


def test_a_breakdown_caps_the_limit_unless_it_is_accepted(small):
    swept = climbed(small, lambda size: "pass")
    breakdown = replace(swept.steps[0], contingency=resized(swept.climbs[0].loss, 0.17), replay=None, screened=True)
    capped = replace(swept, others=Runs([breakdown]))
    assert (capped.largest, capped.status) == (0.15, "inconclusive")
    accepted = replace(swept, others=Runs([replace(breakdown, accepted=True)]))
    assert (accepted.largest, accepted.status) == (0.5, "pass")


def test_a_scheme_that_never_passes(small):
    swept = climbed(small, lambda size: "fail")
    assert swept.largest is None and "no imbalance" in next(sweep_lines(swept))


def test_an_envelope_is_swept_in_each_island_and_is_no_pass_without_andes(tmp_path):
    (tmp_path / "s.toml").write_text(
        'extends = "example:wscc9"\nscenario = []\n[envelope]\nreplays = 0\ntolerance_hz = 0\n'
        '[[island]]\nname = "east"\nbuses = [2, 7, 8]\n'
    )
    swept = sweep(read_study(tmp_path / "s.toml"), NO_RELAYS, Workers(1), SweepOptions(step=0.1))
    assert {climb.loss.island for climb in swept.climbs} == {"", "east"}
    for run in swept.others.where(lambda run: not run.passed):
        limits = [climb.largest for climb in swept.climbs if climb.loss.island == run.contingency.island]
        assert None in limits or min(limits) < run.contingency.balance.imbalance
    lines = list(sweep_lines(swept))
    assert swept.status is None and not any(" passes up to" in line for line in lines)
    assert any(line.startswith("UNCONFIRMED") for line in lines)


@pytest.mark.slow
def test_a_loss_that_breaks_the_grid_apart_leaves_the_sweep_inconclusive(tmp_path):
    """Kundur's second area imports, so its voltage collapses when it loses much of a machine."""
    study = read_study("andes:kundur/kundur_full.json")
    study = replace(study, envelope=EnvelopeOptions(imbalance_max=0.2, tolerance_hz=0))
    swept = sweep(study, study.programme.scheme(study.grid), Workers(1), SweepOptions(up_to=0.25, step=0.25))
    smallest_breakdown = min(run.contingency.balance.imbalance for run in swept.others.screened)
    assert (swept.largest or 0) < smallest_breakdown and swept.status != "pass"
    assert any("break the grid apart" in line for line in sweep_lines(swept))


@pytest.mark.slow
def test_a_collapse_in_one_condition_is_shown(tmp_path):
    done = call(FAULTS / "sweep.toml", "--settings", FAULTS / "sweep-settings.csv", "--up-to", 0.2, "-o", tmp_path)
    assert done.exit_code == 1, done.output
    assert "'normal': passes up to 20.0%" in done.output
    assert "fail at 19.0%: frequency collapse" in done.output
    rows = pd.read_csv(tmp_path / "sweep.csv").query("condition == 'no-reserve'")
    # With no reserve, only the 10 % that the relays shed can make up a loss.
    assert 9 <= rows[rows.verdict == "pass"].imbalance_percent.max() <= 10


@pytest.mark.slow
def test_without_relays_the_limit_is_where_the_droop_leaves_the_band(tmp_path):
    (tmp_path / "none.csv").write_text("load,threshold_hz,fraction,pickup_s,breaker_s\n")
    (tmp_path / "s.toml").write_text(
        'extends = "example:wscc9"\n[grid]\nload_p = [1, 0, 0]\n[simulation]\nhorizon_s = 10\n'
        '[[scenario]]\nname = "x"\nlose_mw = { 4 = 60 }\n'
    )
    options = "--step", 0.23, "--resolution", 0.02, "--scenario", "x"
    done = call(tmp_path / "s.toml", "--settings", tmp_path / "none.csv", "-o", tmp_path, *options)
    assert done.exit_code == 0, done.output
    assert "passes up to" in done.output
    rows = pd.read_csv(tmp_path / "sweep.csv")
    lost_mw = rows.groupby("verdict").lost_mw
    # 0.7 Hz at 850 MVA and 15 % droop is 66 MW, of which the network's further losses take one or two.
    assert 60 <= lost_mw.max()["pass"] <= 66.1 and 63 <= lost_mw.min()["fail"] <= 73
    assert set(rows.model) == {"compiled", "andes"} and rows[rows.verdict == "pass"].model.iloc[-1] == "andes"
