"""The fit, on records that ANDES made with other data, and what the command writes."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import CASES

import ufls_andes
from ufls_andes import Scenario
from ufls_andes.model.scenario import resolve
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.simulation.compiled.runs import simulator_of

TRUTH = {"inertia_scale": 0.8, "governor_scale": 0.7, "load_damping": 1.5}
LOSS = Scenario("loss", lose_mw={4: 25}, then=[{"at_s": 1.5, "trip": ["GENROU_3"]}])
QUICK = {"envelope": {"replays": 0}}
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    """The folder with the list of trips, and the run. The first relay is dead."""
    folder = tmp_path_factory.mktemp("truth")
    keys = "".join(f"{key} = {value}\n" for key, value in TRUTH.items())
    (folder / "truth.toml").write_text(f'extends = "example:wscc9"\n[grid]\n{keys}')
    study = ufls_andes.read_study(folder / "truth.toml")
    scheme = study.programme.scheme(study.grid)
    working = replace(scheme, relays=scheme.relays[1:])
    response = Simulation(resolve(study.grid, LOSS), working, study.standard, study.simulation).run()
    trips = response.breakers
    pd.DataFrame({"load": trips.load, "stage": trips.stage, "time_s": trips.time_s.round(3)}).to_csv(
        folder / "trips.csv", index=False
    )
    return folder, response


def assess(study, truth, scenario=LOSS, step_s=0.05, noise_hz=0.002, level_hz=0.0, **keys):
    folder, response = truth
    times_s = np.arange(-3, 40, step_s)
    hz = np.interp(times_s, response.times_s, response.judged_hz[:, 1]) + level_hz
    hz += np.random.default_rng(0).normal(0, noise_hz, len(hz))
    pd.DataFrame({"time_s": times_s.round(3), "frequency_hz": hz}).to_csv(folder / "record.csv", index=False)
    return ufls_andes.event(
        study, folder / "record.csv", "conventional", folder / "trips.csv", scenario, **QUICK | keys
    )


def holds_the_truth(results):
    return all(row.low <= TRUTH[row.parameter] <= row.high for row in results.fit().itertuples())


def test_the_true_data_and_the_dead_relay_are_found(small, truth):
    results = assess(small, truth, level_hz=0.01)
    fitted = results.fit().set_index("parameter")["value"]
    assert fitted["inertia_scale"] == pytest.approx(0.8, rel=0.05)
    assert fitted["governor_scale"] == pytest.approx(0.7, rel=0.1)
    assert len(fitted) == 3 and holds_the_truth(results)
    relays = results.relays()
    assert relays[~relays["finding"].isin(["as set", "undecided"])]["finding"].to_dict() == {0: "failed"}


def test_the_fitted_study_simulates_the_record_and_is_less_uncertain(small, truth, tmp_path):
    assess(small, truth).save(tmp_path / "out")
    study = ufls_andes.read_study(tmp_path / "out" / "fitted.toml")
    scheme = study.programme.scheme(study.grid)
    working = replace(scheme, relays=scheme.relays[1:])
    again = simulator_of(study.grid).run(resolve(study.grid, LOSS), working, study.standard, study.simulation)
    _, response = truth
    at_s = np.arange(10, 60)
    expected_hz = np.interp(at_s, response.times_s, response.lowest_hz)
    assert np.interp(at_s, again.times_s, again.lowest_hz) == pytest.approx(expected_hz, abs=0.003)
    assert 0 < study.uncertainty.inertia < 0.15 and 0 < study.uncertainty.governors < 0.2
    assert study.scenarios == small.scenarios


def test_fitted_values_are_keys_of_the_study_and_not_factors_on_it(truth, tmp_path):
    keys = "inertia_scale = 1.2\ngovernor_scale = 0.5\nload_damping = 2.5\n"
    (tmp_path / "study.toml").write_text(f'extends = "example:wscc9"\n[grid]\n{keys}')
    results = assess(tmp_path / "study.toml", truth)
    assert len(results.fit()) == 3 and holds_the_truth(results)
    results.save(tmp_path / "out")
    assert 'extends = "../study.toml"' in (tmp_path / "out" / "fitted.toml").read_text()


def test_the_studys_own_dead_relays_and_restoration_have_no_part_in_it(small, truth, tmp_path):
    tables = '[[grid.failed_relays]]\nstages = ["2"]\n[[grid.restoration]]\nthreshold_hz = 59.6\ndelay_s = 1\n'
    (tmp_path / "study.toml").write_text(f'extends = "example:wscc9"\n{tables}')
    plain = assess(small, truth)
    results = assess(tmp_path / "study.toml", truth)
    assert results.relays().equals(plain.relays()) and results.fit().equals(plain.fit())


def test_an_error_in_the_loads_is_not_taken_for_one_in_the_inertia(truth, tmp_path):
    (tmp_path / "study.toml").write_text('extends = "example:wscc9"\n[grid]\nload_p = [0.25, 0.75, 0]\n')
    results = assess(tmp_path / "study.toml", truth)
    assert results.fit()["value"].tolist()[:2] == pytest.approx([0.8, 0.7], rel=0.02)
    results.save(tmp_path / "out")
    fitted = ufls_andes.read_study(tmp_path / "out" / "fitted.toml")
    _, current, impedance = fitted.grid.options.load_p
    assert current + 2 * impedance == pytest.approx(1, abs=0.05)


def test_a_grid_without_a_study_file_is_restated_whole(small, truth, tmp_path):
    grid = ufls_andes.load("andes:wscc9/wscc9.xlsx", **small.grid.options.model_dump(exclude_defaults=True))
    assess(grid, truth).save(tmp_path)
    fitted = ufls_andes.read_study(tmp_path / "fitted.toml").grid
    assert fitted.machines[0].inertia_s == pytest.approx(0.8 * grid.machines[0].inertia_s, rel=0.05)


def test_a_poor_record_cannot_tell_governors_from_damping(small, truth):
    results = assess(small, truth, step_s=0.5, noise_hz=0.02)
    assert "cannot tell governor response from load damping" in results.summary() and holds_the_truth(results)


def test_the_wrong_loss_gives_no_fitted_study(small, truth, tmp_path):
    results = assess(small, truth, scenario="infeed-30")
    results.save(tmp_path)
    assert "not to be used" in results.summary() and "Had all worked" not in results.summary()
    assert not (tmp_path / "fitted.toml").exists()


def test_the_command_assesses_the_example(tmp_path):
    files = {"record": "event-record", "trips": "event-trips", "settings": "feeders"}
    options = [text for name, stem in files.items() for text in (f"--{name}", str(CASES / f"ieee39-{stem}.csv"))]
    command = [sys.executable, "-m", "ufls_andes", "event", "example:ieee39-event", *options, "-o", str(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0 and done.stdout.startswith("Of 68 relays, 65 did as set and 3 failed."), done.stderr
    relays = pd.read_csv(tmp_path / "relays.csv")
    assert set(relays[relays["finding"] == "failed"]["feeder"]) == {"F3-17", "F21-03", "F29-04"}
    assert pd.read_csv(tmp_path / "fit.csv")["value"].tolist() == pytest.approx([0.85, 0.7, 1.0], rel=0.05)
    shed = pd.read_csv(tmp_path / "shed.csv").sum(numeric_only=True)
    assert shed["due_mw"] - shed["shed_mw"] == pytest.approx(15.4 + 14.5 + 19.9)
    assert shed["net_relief_mw"] < shed["shed_mw"]
    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == 3 and "passes in ANDES" in page
