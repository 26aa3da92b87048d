import json
from dataclasses import replace

import andes
import numpy as np
import openpyxl
import pandas as pd
import pytest

from ufls_andes.errors import InputError
from ufls_andes.formats.export import export
from ufls_andes.formats.settings import read_settings
from ufls_andes.formats.study import read_study
from ufls_andes.formats.study_file import digest
from ufls_andes.formats.tables.workbook import write_workbook
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.plugin.relays import MODELS
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.simulation.system import DISTURBANCE_S


@pytest.fixture(scope="module")
def study(small, tmp_path_factory):
    """With all that a case file could lose: a load model, DER and its protection, an infeed, and restoration."""
    folder = tmp_path_factory.mktemp("study")
    (folder / "der.csv").write_text(f"load,beta\n{small.grid.loads[0].idx},0.2\n")
    (folder / "s.toml").write_text(
        'extends = "example:wscc9"\n[grid]\nload_p = [0.3, 0.5, 0.2]\nder = "der.csv"\n'
        "der_trip = { threshold_hz = 59.45, share = 0.5 }\n"
        "[simulation]\nhorizon_s = 4\nrestoration = { threshold_hz = 59.9, delay_s = 20 }\n"
        '[[scenario]]\nname = "x"\ntrip = ["GENROU_3"]\nlose_mw = { 4 = 10 }\n'
    )
    return read_study(folder / "s.toml")


def simulated(study, scheme):
    run = Simulation(study.events[0], scheme, study.standard, study.simulation)
    run.end_s = 4
    return run, run.run()


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["xlsx", "json"])
def test_an_exported_case_runs_in_andes_as_in_our_validation(study, tmp_path, suffix):
    scheme = study.programme.scheme(study.grid)
    export(study, scheme, tmp_path / f"c.{suffix}", "x")
    loaded = andes.load(str(tmp_path / f"c.{suffix}"), no_output=True, default_config=True, autogen_stale=False)
    assert not set(loaded.codegen._find_stale_models()) - {kind.__name__ for kind in MODELS}
    loaded.TDS.config.no_tqdm = 1
    assert loaded.PFlow.run() and loaded.TDS.run(no_summary=True)
    ours, response = simulated(study, scheme)
    assert len(response.trips) >= 6 and response.other_trips
    assert loaded.UFLS.opened_s == pytest.approx(ours.system.UFLS.opened_s, abs=1e-6)
    assert loaded.UFLS.restore_hz.v.min() == 59.9
    hz = 60 * loaded.TDS.get_timeseries(loaded.BusFreq.f)
    assert hz[hz.index >= DISTURBANCE_S + 0.3].min(axis=None) == pytest.approx(response.metrics(4).nadir_hz, abs=1e-6)


@pytest.mark.slow
def test_exported_records_give_the_same_run(study, tmp_path):
    relays = [
        replace(r, fraction=r.fraction * (1 + n / 7)) for n, r in enumerate(study.programme.scheme(study.grid).relays)
    ]
    scheme = Scheme("s", tuple(reversed(relays)))
    notes = export(study, scheme, tmp_path / "s.dyr")
    assert "DER" in " ".join(notes) and "restore" in " ".join(notes)
    before, after = (simulated(study, s)[1] for s in (scheme, read_settings(tmp_path / "s.dyr", study.grid)))
    np.testing.assert_allclose(after.frequency_hz, before.frequency_hz, atol=1e-9, rtol=0)


def test_names_in_an_exported_case_stay_text(small, tmp_path):
    case = small.grid.case.copy()
    case.tables["Bus"][0]["name"] = "=1+1"
    odd = replace(small, grid=replace(small.grid, case=case))
    for suffix in ("xlsx", "json"):
        export(odd, Scheme("s", ()), tmp_path / f"c.{suffix}")
    cells = [c for row in openpyxl.load_workbook(tmp_path / "c.xlsx")["Bus"] for c in row if c.value == "=1+1"]
    assert [cell.data_type for cell in cells] == ["s"]
    assert "Toggle" not in json.loads((tmp_path / "c.json").read_text())


def test_a_refusal_leaves_the_earlier_file(small, tmp_path):
    path = tmp_path / "r.dyr"
    path.write_text("earlier")
    blocked = Scheme("s", (Relay(small.grid.loads[0].idx, 59.5, 0.1, 0.2, 0.1, block_pu=0.7),))
    with pytest.raises(InputError, match="arms no load"):
        export(small, Scheme("s", ()), path, force=True)
    with pytest.raises(InputError, match="study's own input"):
        export(replace(small, files={"r.dyr": digest(path)}), Scheme("s", ()), path)
    with pytest.raises(InputError, match="unknown scenario 'g4'"):
        export(small, blocked, tmp_path / "c.json", "g4")
    with pytest.raises(InputError, match="suffix"):
        export(small, blocked, tmp_path / "c.raw")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("r.dyr", "earlier")]


def test_the_workbook_adds_up_by_stage_and_area(ieee39, tmp_path):
    first, *rest = ieee39.grid.loads
    grid = replace(ieee39.grid, loads=(replace(first, der_mw=200.0), *rest))
    # PQ_1 (600 MW) and PQ_2 (450 MW) lie in area 1, and PQ_6 (320 MW) in area 2.
    relays = [Relay(load, 59.5, 0.1, 0.2, 0.1) for load in ("PQ_1", "PQ_2", "PQ_6")]
    scheme = Scheme("a/b", (*relays, Relay("PQ_1", 59.3, 0.5, 0.2, 0.1)))
    write_workbook([scheme], grid, tmp_path / "w.xlsx")
    armed = pd.read_excel(tmp_path / "w.xlsx", dtype={"stage": str, "area": str}).set_index(["stage", "area"])
    assert armed.gross_mw.to_dict() == {
        **{("1", "1"): 105, ("1", "2"): 32, ("1", "all"): 137, ("2", "1"): 300, ("2", "2"): 0, ("2", "all"): 300},
        **{("all", "1"): 405, ("all", "2"): 32, ("all", "all"): 437},
    }
    assert armed.net_mw["all", "all"] == 437 - 120
    assert armed.net_percent["all", "all"] == pytest.approx(100 * 317 / (grid.gross_mw.sum() - 200), abs=1e-3)
    assert read_settings(tmp_path / "w.xlsx", grid).relays == scheme.relays
