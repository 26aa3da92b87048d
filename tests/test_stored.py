"""What users stored with aba3212 opens whole, and a program of that time runs. Add to this; never relax it.

stored/aba3212 holds a made-up grid, and what that release wrote for it. `results` is the output folder of
programme.toml, less its report, picture and traces.
"""

import json
import math
import shutil
import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import andes
import pandas as pd
import pytest

import ufls_andes as ufls

STORED = Path(__file__).parent / "stored" / "aba3212"
# The settings from which everything in stored/aba3212/exports was made.
RICH = (
    ufls.Relay("PQ_1", 59.5, 0.06, 0.2, 0.1, stage="fast", der_fraction=0.02, block_pu=0.5, block_export=True),
    ufls.Relay("PQ_2", 59.3, 0.08, 0.15, 0.05, stage="steep", rocof_min_hz_per_s=0.2, rocof_max_hz_per_s=5.0),
    ufls.Relay("PQ_2", 59.1, 0.05, 4.0, 0.1, stage="inverse", curve=((59.0, 2.0), (58.5, 0.5))),
)


@pytest.fixture(scope="module")
def every_key():
    return ufls.read_study(STORED / "every-key.toml")


@pytest.fixture(scope="module")
def programme():
    return ufls.read_study(STORED / "programme.toml")


def written(name):
    return tomllib.loads((STORED / name).read_text(encoding="utf-8"))


def holds(held, stated):
    """Whether an option has the value that the file states. A single table may have become a list of one."""
    if isinstance(stated, dict) and isinstance(held, list | tuple):
        return holds(held, [stated])
    if isinstance(stated, dict):
        values = dict(held)
        return all(holds(values[key], stated[key]) for key in stated)
    if isinstance(stated, list):
        return len(held) == len(stated) and all(map(holds, held, stated))
    return held == stated


def lost_keys(options, table, but=()):
    """The keys of a stored table whose values the study does not hold. One that has moved is named in `but`, and
    its value is checked where it now lies."""
    return [key for key, stated in table.items() if key not in but and not holds(getattr(options, key), stated)]


def timing(relay):
    return relay.load, relay.threshold_hz, relay.fraction, relay.pickup_s, relay.breaker_s


def test_the_grid_table_opens_whole(every_key):
    grid = every_key.grid
    assert not lost_keys(grid.options, written("every-key.toml")["grid"], but=("case", "addfile", "der", "dynamics"))
    assert {load.idx: load.der_mw for load in grid.loads} == pytest.approx({"PQ_1": 60, "PQ_2": 20, "PQ_3": 0})
    # 2 H times the rating over 100 MVA, times inertia_scale; the first also times its own change of 0.8.
    inertia_s = {"GENROU_1": 72.0, "GENROU_2": 36.0, "GENROU_3": 18.0, "gen_4": 4.32}
    assert {machine.idx: machine.inertia_s for machine in grid.machines} == pytest.approx(inertia_s)


@pytest.mark.parametrize("table", ["generate", "envelope", "design", "simulation", "standard", "programme"])
def test_a_table_of_options_opens_whole(every_key, table):
    # Every design now does what add_failing asked for.
    assert not lost_keys(getattr(every_key, table), written("every-key.toml")[table], but=("feeders", "add_failing"))


def test_the_scenarios_open_whole(every_key):
    assert every_key.scenarios[:3] == (
        ufls.Scenario("gas and import", trip=["GENROU_3"], lose_mw={5: 20}),
        ufls.Scenario("one tie", open=["Line_1"], lose_mw={6: 50}),
        ufls.Scenario("east", area=2, island_bus=6),
    )


def test_the_conditions_and_the_series_open_whole(every_key):
    peak, noon, first_hour, second_hour = every_key.recipes
    assert (peak.name, peak.weight) == ("peak", 3)
    assert not lost_keys(noon, written("every-key.toml")["condition"][1], but=("der", "inertia_scale"))
    assert Path(noon.keys["der"]) == STORED / "der-noon.csv"
    assert noon.keys["inertia_scale"] == 0.7
    assert dict(first_hour.demand_mw) == {"PQ_1": 540, "PQ_2": 380}
    assert dict(second_hour.der_mw) == {"PQ_1": 80, "PQ_2": 25}
    assert dict(second_hour.unit_mw) == {"GENROU_3": 100}


def test_the_feeders_open_whole(every_key):
    feeders = {feeder.name: feeder for feeder in every_key.feeders}
    assert len(feeders) == 16
    assert (feeders["W7"].owner, feeders["W7"].gross_mw, feeders["W7"].der_mw) == ("West Power", 30, 3)
    assert feeders["W7"].cost == 2
    assert [name for name, feeder in feeders.items() if feeder.critical] == ["W8", "E8"]


def test_a_study_that_extends_another_opens_whole():
    study = ufls.read_study(STORED / "fixed-stages.toml")
    assert not lost_keys(study.design, written("fixed-stages.toml")["design"])
    assert len(study.feeders) == 16 and not study.scenarios
    assert study.design.spacing_hz == 0.2
    assert (study.standard.band_hz, study.standard.duration_s) == ((59.5, 60.7), 90)
    assert study.programme.name == "serc"


@pytest.mark.slow
def test_a_study_of_a_pandapower_net_opens_whole():
    grid = ufls.read_study(STORED / "net.toml").grid
    # The external grid is an import, and gen_0 has H = 6 s on 300 MVA.
    assert [machine.idx for machine in grid.machines] == ["gen_0", "gen_1"]
    assert grid.machines[0].inertia_s == pytest.approx(36)


@pytest.mark.parametrize("name", ["exports/settings.csv", "exports/workbook.xlsx"])
def test_exported_settings_open_whole(programme, name):
    relays = ufls.read_settings(STORED / name, programme.grid).relays
    assert relays == RICH


def test_exported_records_open_whole(programme):
    relays = ufls.read_settings(STORED / "exports" / "relays.dyr", programme.grid).relays
    assert [timing(relay) for relay in relays] == [timing(relay) for relay in RICH]
    assert relays[1].rocof_min_hz_per_s == 0.2
    assert relays[2].curve == RICH[2].curve


@pytest.mark.parametrize("name", ["settings/robust.csv", "revised-feeders.csv"])
def test_designed_settings_open_whole(programme, name):
    relays = ufls.read_settings(STORED / "results" / name, programme).relays
    assert [replace(relay, der_fraction=None) for relay in relays] == [
        ufls.Relay("PQ_1", 59.3, 0.1, 0.2, 0.1, stage="1", feeders=("W1", "W6")),
        ufls.Relay("PQ_2", 59.3, 0.1, 0.2, 0.1, stage="1", feeders=("E1", "E6")),
    ]


@pytest.mark.parametrize("name", ["case.json", "case.xlsx"])
def test_an_exported_case_is_a_case_with_the_data_of_its_dyr_file(name):
    grid = ufls.load(STORED / "exports" / name)
    (hydro,) = grid.case.tables["HYGOV_PSSE"]
    (steam,) = grid.case.tables["IEEEG1_PSSE"]
    assert (hydro["R"], hydro["r"], hydro["Tr"], hydro["Tw"]) == (0.05, 0.5, 6, 1.2)
    assert (steam["K"], steam["UO"], steam["UC"]) == (8, 0.1, -0.2)
    assert [load.der_mw for load in grid.loads] == pytest.approx([60, 20, 0])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case.json", "case.xlsx"])
def test_an_exported_case_runs_as_it_did(name):
    system = andes.load(str(STORED / "exports" / name), no_output=True, default_config=True)
    assert system.PFlow.run()
    system.TDS.config.update(tf=3, no_tqdm=1)
    assert system.TDS.run()
    assert system.UFLS.opened_s == pytest.approx([1.1466, 1.3302, math.inf], abs=0.002)
    assert 60 * system.GENROU.omega.v == pytest.approx([58.6556, 58.6566, 58.6514], abs=0.002)


@pytest.mark.slow
def test_stored_results_are_confirmed_and_their_folder_is_written_again(programme, tmp_path):
    folder = shutil.copytree(STORED / "results", tmp_path / "results")
    (folder / "notes.txt").write_text("mine")
    results = ufls.validate(programme, folder / "settings" / "robust.csv", envelope=None, ncpu=1)
    runs = results.to_frame().query("model == 'andes'").set_index("scenario")
    before = pd.read_csv(folder / "results.csv").query("model == 'andes' and scheme == 'robust'").set_index("scenario")
    assert dict(runs["verdict"]) == dict(before["verdict"])
    assert dict(runs["nadir_hz"]) == pytest.approx(dict(before["nadir_hz"]), abs=0.005)

    results.save(folder)
    assert json.loads((folder / "manifest.json").read_text())["ufls_andes"] == ufls.__version__
    assert set(pd.read_csv(folder / "results.csv")["scheme"]) == {"robust"}
    assert not (folder / "changes.csv").exists()
    assert (folder / "settings" / "conventional.csv").exists()
    assert (folder / "notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_a_program_that_follows_the_manual_runs(tmp_path):
    command = [sys.executable, STORED / "program.py", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.endswith("done\n")
