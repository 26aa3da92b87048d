"""Only a file that is known to be an export of the first release is migrated."""

import json

import andes
import pytest
from small_grids import FAULTS

import ufls_andes as ufls
from ufls_andes.formats.case import load_grid, read_source
from ufls_andes.formats.study import read_study

RAW, DYR = FAULTS / "inverters/mini.raw", FAULTS / "first-export/grid.dyr"
OLD_EXPORT = FAULTS / "first-export/case.json"
# Its rating is r Tr times the system base, as that of a HYGOV which the first release had bent.
ORDINARY = {"Tn": 900, "r": 0.9, "Tr": 10, "Tw": 1.0, "At": 1.2}


def governor_figures(grid):
    (steam,) = grid.case.rows("IEEEG1_PSSE")
    return [steam["UO"], steam["UC"], *(figure for m in grid.machines for figure in (m.gain_pu, m.lag_s))]


def water_time_s(case):
    return read_source(case).case.rows("HYGOV")[0]["Tw"]


def test_what_the_first_release_exported_has_the_data_of_its_dyr_file():
    assert governor_figures(load_grid(OLD_EXPORT)) == pytest.approx(governor_figures(load_grid(RAW, DYR)))


def test_ordinary_data_is_never_bent(tmp_path):
    tables = json.loads(OLD_EXPORT.read_text())
    tables["HYGOV"][0].update(ORDINARY)
    config = tables.pop("_config")
    path = tmp_path / "case.json"
    path.write_text(json.dumps(tables))
    assert water_time_s(path) == 1
    assert read_source(path).case.rows("IEEEG1")[0]["UO"] == tables["IEEEG1"][0]["UO"]

    system = andes.load(str(path), default_config=True, no_output=True, config_option=["TDS.criteria=0"])
    assert water_time_s(system) == 1
    andes.io.json.write(system, str(tmp_path / "saved.json"), overwrite=True)
    assert water_time_s(tmp_path / "saved.json") == 1

    mark = {"section": "ufls-andes", "key": "exported_by", "value": "9"}
    path.write_text(json.dumps(tables | {"_config": [*config, mark]}))
    assert water_time_s(path) == 1


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_an_export_says_that_it_is_one(tmp_path, suffix):
    study = read_study(RAW, DYR)
    path = tmp_path / f"case.{suffix}"
    ufls.export(study, ufls.Scheme("one", (ufls.Relay("PQ_1", 59.3, 0.1, 0.2, 0.1),)), path)
    system = andes.load(str(path), default_config=True, no_output=True, setup=False)
    assert system._config_object["ufls-andes"]["exported_by"] == ufls.__version__
    assert governor_figures(load_grid(path)) == pytest.approx(governor_figures(study.grid))
