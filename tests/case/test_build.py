"""A System with only the models that it uses is the System that ANDES itself would build."""

from pathlib import Path

import andes
import numpy as np
import pytest

from ufls_andes.case.build import blank_system, new_system, variable_at
from ufls_andes.case.read import read_file
from ufls_andes.model.grid import Case
from ufls_andes.plugin import generated_code

STORED = Path(__file__).parents[1] / "stored" / "aba3212" / "exports" / "case.json"


def whole_system(case):
    options = [f"{section}.{key}={value}" for section, keys in case.config.items() for key, value in keys.items()]
    whole = andes.System(default_config=True, no_output=True, config_option=options)
    for model, rows in case.tables.items():
        for row in rows:
            whole.add(model, dict(row))
    return whole


def run(system):
    assert system.setup() and system.PFlow.run()
    system.TDS.config.update(tf=1.5, no_tqdm=1, criteria=0)
    assert system.TDS.run(no_summary=True)
    return system


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", [STORED, *map(andes.get_case, ["ieee14/ieee14_wt3.xlsx", "kundur/kundur_ieeest.xlsx"])]
)
def test_it_runs_as_a_whole_system_does(path):
    case, _ = read_file(Path(path))
    whole = whole_system(case)
    lean = new_system(case)
    run(whole)
    run(lean)
    assert len(lean.models) < len(whole.models) / 3
    for address in range(0, len(whole.dae.xy), 7):
        model, variable, row = variable_at(lean, address)
        stock_name = whole.dae.xy_name[address].split()
        assert stock_name[0] == variable and stock_name[-1] == str(model.idx.v[row]).replace("_", " ").split()[-1]
    np.testing.assert_array_equal(lean.dae.ts.xy, whole.dae.ts.xy)


@pytest.mark.slow
def test_it_mends_values_and_passes_statuses_down_as_a_whole_system_does():
    case, _ = read_file(Path(andes.get_case("ieee14/ieee14_full.xlsx")))
    case.tables["Bus"][7]["u"] = 0
    case.tables["GENROU"][1]["u"] = 0
    case.tables["Line"][0] |= {"x": 0.0, "r": float("nan"), "b": None, "name": float("nan"), "idx": None}
    case.tables["Line"][1] |= {"idx": case.tables["Line"][2]["idx"], "rate_a": float("inf")}
    whole = whole_system(case)
    lean = new_system(case)
    assert whole.setup() and lean.setup()
    stopped = {name for name, model in lean.models.items() if model.n and (model.ue.v < model.u.v).any()}
    assert {"Line", "PV", "GENROU", "TGOV1"} <= stopped
    for name, model in lean.models.items():
        for key, parameter in model.params.items() if model.n else ():
            np.testing.assert_array_equal(parameter.v, whole.models[name].params[key].v, f"{name}.{key}")


def test_it_takes_the_cases_config_and_a_model_that_the_case_lacks_is_there_and_empty():
    system = new_system(Case({"Bus": [{"idx": 1}]}, {"System": {"freq": 50, "mva": 1000}, "GAST": {"adjust_lower": 1}}))
    assert system.setup()
    assert (system.config.freq, system.config.mva, system.GAST.config.adjust_lower) == (50, 1000, 1)
    assert system.GAST.n == system.models["GGOV1"].n == 0
    assert not hasattr(system, "GAST2")
    with pytest.raises(KeyError):
        system.models["GAST2"]


@pytest.mark.parametrize("keep_share", [0, 0.3, 0.99])
def test_generated_code_that_is_cut_short_is_made_again(tmp_path, monkeypatch, keep_share):
    monkeypatch.setattr(generated_code, "user_cache_path", lambda name: tmp_path)
    code_of = generated_code._code_of.__wrapped__
    kind = type(blank_system().Shunt)
    code_of(kind)
    (path,) = tmp_path.rglob("Shunt-*.py")
    whole = path.read_text().rstrip()
    path.write_text(whole[: int(keep_share * len(whole))])
    assert code_of(kind).need_diag_eps == []
    assert "need_diag_eps = []" in path.read_text()
