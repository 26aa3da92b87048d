"""What a release made public keeps working, and what it stored keeps opening. Add to this; never relax it."""

import inspect
from pathlib import Path

import andes
import one_machine
import pytest
import typer

import ufls_andes as ufls
from ufls_andes.cli import app

STORED = Path(__file__).parent / "stored" / "v1"
WORK = "ncpu scheduler cache"
# Arguments in their order, then those that are given by name.
FUNCTIONS = {
    "load": ("case addfile", "der pandapower"),
    "read_study": ("path", ""),
    "read_settings": ("path grid", ""),
    "generation_loss": ("grid imbalance", "count seed"),
    "design": ("study scenarios", f"schemes {WORK}"),
    "run": ("study scenarios", f"schemes {WORK}"),
    "validate": ("study settings scenarios", WORK),
    "export": ("study settings path", "scenario workbook force"),
    "Scenario": ("name trip", "open area island_bus lose_mw"),
    "Relay": ("load threshold_hz fraction pickup_s breaker_s", "stage der_fraction block_pu"),
    "Scheme": ("name relays", ""),
}
CASE, WORKERS = "--addfile --fallback --typical", "--ncpu --scheduler --cache --no-cache"
FLAGS = {
    "run": f"-o --output --schemes {CASE} {WORKERS}",
    "design": f"-o --output --schemes {CASE} {WORKERS}",
    "validate": f"-o --output --settings {CASE} {WORKERS}",
    "check": f"{CASE} --ncpu",
    "init": f"-o --output --imbalance --count --force {CASE}",
    "export": "-o --output --settings --scenario --workbook --force",
    "sweep": f"--settings --scenario --up-to --step --resolution {WORKERS}",
    "tradeoff": f"-o --output {WORKERS}",
    "day-ahead": f"-o --output --forecast --units {WORKERS}",
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_arguments_stay(name):
    ordered, named = map(str.split, FUNCTIONS[name])
    found = list(inspect.signature(getattr(ufls, name)).parameters)
    assert found[: len(ordered)] == ordered and set(named) <= set(found)


@pytest.mark.parametrize("name", FLAGS)
def test_flags_stay(name):
    command = typer.main.get_command(app).commands[name]
    assert set(FLAGS[name].split()) <= {flag for parameter in command.params for flag in parameter.opts}


def test_a_stored_study_and_its_settings_open_whole():
    study = ufls.read_study(STORED / "study.toml")
    assert [(load.idx, load.gross_mw, load.der_mw) for load in study.grid.loads] == [("L", 100, pytest.approx(20))]
    assert study.events[0].imbalance == pytest.approx(10 / 80)
    assert (study.design.stages, study.design.costs, study.programme.name) == (3, {"L": 2}, "paper")
    for suffix in ("csv", "xlsx", "dyr"):
        relays = ufls.read_settings(STORED / f"settings.{suffix}", study.grid).relays
        found = {(r.load, r.threshold_hz, r.fraction, r.pickup_s, r.breaker_s) for r in relays}
        assert found == {("L", 59.5, 0.07, 0.2, 0.1), ("L", 59.3, 0.05, 0.3, 0.1), ("L", 59.4, 0.025, 10, 0.1)}


def test_a_stored_case_trips_when_it_did():
    system = one_machine.run(
        andes.load(
            str(STORED / "case.json"),
            no_output=True,
            default_config=True,
            config_option=[f"PQ.{k}={v}" for k, v in one_machine.POWER.items()],
        ),
        2.0,
    )
    # At 0.6 Hz/s from t = 1 s, 59.7 Hz comes after 0.5 s; then the meter's lag, the pickup and the breaker.
    assert system.UFLS.opened_s == pytest.approx([1.5 + one_machine.METER_LAG_S + 0.18 + 0.07], abs=0.005)
