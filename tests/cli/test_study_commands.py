"""The run, design and validate commands and their Python twins, against the published interface."""

import subprocess
import sys

import pandas as pd
import pytest

import ufls_andes as ufls
from ufls_andes.cli import app, main

ONE = 'extends = "example:wscc9"\n[[scenario]]\nname = "g3"\ntrip = ["GENROU_3"]\n[simulation]\nhorizon_s = 20\n'


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in a folder with study.toml. Returns the exit status and the text."""
    monkeypatch.chdir(tmp_path)

    def call(line, study=ONE):
        (tmp_path / "study.toml").write_text(study)
        monkeypatch.setattr(sys, "argv", ["ufls-andes", *line.split(), "--ncpu", "1", "--no-cache"])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, " ".join("".join(capsys.readouterr()).split())

    return call


@pytest.mark.slow
def test_run_writes_the_interfaces_files_and_validate_agrees(command, tmp_path):
    status, said = command("run study.toml -o out --schemes conventional,ideal,mean")
    assert status == 0 and said.startswith("PASS: The paper's 'mean' scheme meets")
    names = {path.name for path in (tmp_path / "out/settings").iterdir()}
    assert names == {"conventional.csv", "ideal-g3.csv", "mean.csv"} and (tmp_path / "out/report.html").is_file()
    settings = pd.read_csv("out/settings/mean.csv")
    assert list(settings.columns[:5]) == ["load", "threshold_hz", "fraction", "pickup_s", "breaker_s"]
    results = pd.read_csv("out/results.csv").set_index(["scheme", "model"])
    assert list(results.index) == [(s, m) for s in ("conventional", "ideal", "mean") for m in ("linear", "andes")]
    assert list(results.verdict.fillna("")) == ["", "pass"] * 3
    assert results.loc[("conventional", "andes"), "tls_percent"] == pytest.approx(7 + 7 + 2.5)
    assert results.loc[("ideal", "linear"), "gap_percent"] >= 0

    settings.iloc[:, :5].to_csv("mine.csv", index=False)
    assert command("validate study.toml --settings mine.csv -o out")[0] == 0
    again = pd.read_csv("out/results.csv").set_index(["scheme", "model"])
    figures = ["nadir_hz", "tls_percent", "steady_state_deviation_hz"]
    assert list(again.loc[("mine", "andes"), figures]) == pytest.approx(list(results.loc[("mean", "andes"), figures]))
    assert (tmp_path / "out/settings/mean.csv").is_file()


def test_design_says_what_andes_has_not_confirmed(command):
    status, said = command("design study.toml -o out --schemes mean")
    assert status == 0 and "PASS" not in said and "not confirmed" in said.lower()
    assert set(pd.read_csv("out/results.csv").model) == {"linear"}


@pytest.mark.slow
def test_exit_statuses(command, tmp_path):
    (tmp_path / "weak.csv").write_text("load,threshold_hz,fraction,pickup_s,breaker_s\nPQ_1,59.5,0.01,0.3,0.1\n")
    status, said = command("validate study.toml --settings weak.csv -o out")
    assert status == 1 and "steady-state band" in said
    status, said = command("validate study.toml --settings npcc -o out", ONE + "time_limit_s = 0.001\n")
    assert status == 3 and "time-out" in said
    assert pd.read_csv("out/results.csv").query("model == 'andes'").nadir_hz.isna().all()
    status, said = command("design study.toml -o out --schemes mean", ONE + "[design]\nstage_share = 0.005\n")
    assert status == 1 and "scenario 'g3'" in said
    status, said = command("design study.toml -o out", ONE + "[design]\nstages = 12\n")
    assert status == 1 and "do not fit" in said


@pytest.mark.parametrize(
    ("line", "study", "words"),
    [
        ("run absent.toml -o out", ONE, "absent.toml: No such file"),
        ("run study.toml -o out --schemes best", ONE, "unknown scheme 'best'"),
        ("run study.toml -o study.toml", ONE, "cannot write there"),
        ("design study.toml -o out", ONE + "[design]\nexclude = ['PQ_9']\n", "unknown load 'PQ_9'"),
        ("design study.toml -o out", ONE.replace("GENROU_3", "G3"), "unknown running machine 'G3'"),
        ("validate study.toml -o out --settings absent.csv", ONE, "absent.csv"),
    ],
)
def test_bad_input_is_one_message_and_writes_nothing(command, tmp_path, line, study, words):
    status, said = command(line, study)
    assert status == 2 and words in said and "Traceback" not in said
    assert not (tmp_path / "out").exists()


def test_every_help_has_an_example_and_loads_nothing_heavy():
    names = [entry.callback.__name__.replace("_", "-") for entry in app.registered_commands]
    assert {"run", "design", "validate", "check", "export", "init"} <= set(names)
    code = f"""
import sys
from typer.testing import CliRunner
from ufls_andes.cli import app
for words in [[], *([name] for name in {names})]:
    assert "Example: ufls-andes" in " ".join(CliRunner().invoke(app, [*words, "--help"]).output.split()), words
assert not {{"andes", "numpy", "pandas", "pyomo", "matplotlib"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)


@pytest.mark.slow
def test_the_python_interface(small, tmp_path):
    assert all(getattr(ufls, name).__doc__ for name in ufls.__all__)
    scenarios = ufls.generation_loss(small.grid, imbalance=0.2, count=1)
    results = ufls.design(small.grid, scenarios, schemes=["mean"], stages=2, simulation={"horizon_s": 20}, ncpu=1)
    assert results.status is None and {relay.stage for relay in results.scheme.relays} <= {"1", "2"}
    frame = ufls.validate(small.grid, results.scheme, scenarios, ncpu=1).to_frame()
    assert list(frame.model) == ["linear", "andes"] and frame.imbalance_percent[0] == pytest.approx(20, abs=0.8)
    results.save(tmp_path)
    assert ufls.read_settings(tmp_path / "settings/mean.csv", small.grid).relays == results.scheme.relays
    with pytest.raises(ufls.InputError, match="did you mean stages"):
        ufls.design(small.grid, scenarios, stage=2)


@pytest.mark.slow
def test_the_only_settings_that_were_run_give_the_exit_status_when_they_fail(command):
    weak = '[programme]\nname = "weak"\nstages = [{threshold_hz = 58.0, share = 0.01, pickup_s = 0.2, breaker_s = 0.1}]'
    status, said = command("run study.toml -o out --schemes conventional", ONE + weak)
    assert status == 1 and "FAIL: No scheme is recommended" in said
