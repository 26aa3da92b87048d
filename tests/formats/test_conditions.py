"""From [[condition]] and [series] to solved operating points."""

import json
import re
from pathlib import Path

import pytest
from small_grids import condition, said

from ufls_andes.case import prepare, start
from ufls_andes.case.rows import static_rows
from ufls_andes.errors import InputError
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.study import read_study
from ufls_andes.options.grid import Change
from ufls_andes.studies.conditions import with_conditions
from ufls_andes.studies.points import OperatingPoint, condition_findings

FAULTS = Path(__file__).parents[1] / "faults" / "conditions"
CONDITIONS = """
extends = "example:ieee39"
[[condition]]
name = "light"
load_scale = 0.7
der = "der.csv"
off = ["GENROU_10", "Shunt_2"]
[[condition]]
name = "full"
load_scale = 1.03
off = ["GENROU_8"]
[[condition]]
name = "other-file"
case = "other.json"
inertia_scale = 0.5
headroom = 0.1
"""


def opened(folder, text, **files):
    for name, content in files.items():
        (folder / f"{name}.csv").write_text(content)
    (folder / "study.toml").write_text(text)
    return with_conditions(read_study(folder / "study.toml"), Workers(1))


def outputs_mw(grid):
    return {machine.idx: machine.p_mw for machine in grid.machines}


@pytest.fixture(scope="module")
def study(tmp_path_factory, ieee39):
    folder = tmp_path_factory.mktemp("conditions")
    tables = ieee39.grid.origin.source.case.tables
    (folder / "other.json").write_text(json.dumps(tables | {"PQ": tables["PQ"][::-1]}))
    return opened(folder, CONDITIONS, der="load,beta\nPQ_1,0.5\n")


def test_the_running_machines_share_the_balance_in_proportion(study):
    base, grid = study.grid, study.conditions[0].grid
    assert grid.gross_mw == pytest.approx(0.7 * base.gross_mw)
    assert grid.der_mw.sum() == pytest.approx(0.5 * 0.7 * base.gross_mw[0])
    ratios = [mw / outputs_mw(base)[idx] for idx, mw in outputs_mw(grid).items() if idx != "GENROU_10"]
    assert len(ratios) == len(grid.machines) == 9 and ratios == pytest.approx([ratios[0]] * 9, rel=1e-3)
    # The slack is off, so the largest machine has its place.
    assert [machine.idx for machine in grid.machines if machine.slack] == ["GENROU_9"]
    assert [row["u"] for row in grid.case.rows("Shunt")] == [1, 0]


def test_no_unit_is_pushed_past_its_limit(study):
    grid = study.conditions[1].grid
    most_mw = {f"GENROU_{row['idx']}": 100 * row["pmax"] for row in grid.case.rows("PV", "Slack")}
    at_limit = {idx for idx, mw in outputs_mw(grid).items() if mw > most_mw[idx] - 0.01}
    assert at_limit >= {"GENROU_2", "GENROU_3", "GENROU_6", "GENROU_7"} and "GENROU_10" not in at_limit
    assert all(mw < most_mw[idx] + 0.01 for idx, mw in outputs_mw(grid).items())


def test_a_conditions_case_reproduces_it_and_stays_flat(study):
    grid = study.conditions[0].grid
    system = start.power_flow(grid.case, "light")
    assert 100 * system.Slack.p.v[0] == pytest.approx(outputs_mw(grid)["GENROU_9"], abs=0.01)
    assert not start.initialise(system).suspects and start.drift(system) == ""


def test_a_condition_restates_grid_keys_and_keeps_the_rest(study):
    point, machines = OperatingPoint.of(study.conditions[2]), study.grid.source.case.rows("GENROU")
    assert point.inertia_mws == pytest.approx(0.5 * sum(row["M"] / 2 * row["Sn"] for row in machines))
    assert point.headroom_mw == pytest.approx(0.1 * point.machines_mw, rel=0.02)
    assert study.conditions[2].grid.options.droop == 0.15 and {"other.json", "der.csv"} <= set(study.files)
    assert study.conditions[2].grid.load_index == study.grid.load_index
    der, changed = map(str, condition_findings(study))
    assert der.startswith("In 'light': The DER is assumed") and "'other-file'" in changed and "inertia_scale" in changed


def test_a_series_stops_and_starts_units_and_names_one_outside_its_limits(tmp_path, ieee39):
    units = "time,unit,mw\n2030-01-01 00:00,GENROU_8,600\n2030-01-01 07:00,GENROU_1,400\n"
    loads = "time,load,demand_mw,der_mw\n2030-01-01 00:00,PQ_1,700,0\n2030-01-01 07:00,PQ_1,300,50\n"
    source = ieee39.grid.origin.source.case.copy()
    source.tables["PV"][7]["u"] = 0
    (tmp_path / "case.json").write_text(json.dumps(source.tables))
    text = '[grid]\ncase = "case.json"\n[series]\nloads = "loads.csv"\nunits = "units.csv"\n'
    study = opened(tmp_path, text, loads=loads, units=units)
    night, morning = (condition.grid for condition in study.conditions)
    assert [condition.name for condition in study.conditions] == ["2030-01-01T00:00", "2030-01-01T07:00"]
    assert "GENROU_8" not in outputs_mw(study.grid)
    assert set(outputs_mw(night)) - set(outputs_mw(morning)) == {"GENROU_8"}
    assert set(outputs_mw(morning)) - set(outputs_mw(night)) == {"GENROU_1"}
    assert (night.gross_mw[0], morning.gross_mw[0], morning.der_mw[0]) == pytest.approx((700, 300, 50))
    assert night.gross_mw[1:] == pytest.approx(study.grid.gross_mw[1:])
    assert any("T00:00" in f.message and "GENROU_8" in f.message for f in condition_findings(study))


def test_every_condition_that_cannot_be_solved_is_named_at_once(tmp_path):
    text = """extends = "example:wscc9"
    condition = [
        { name = "sound", load_scale = 0.9 }, { name = "overload", load_scale = 9 },
        { name = "typo", off = ["GENROU3"] },
        { name = "dark", off = ["GENROU_1", "GENROU_2", "GENROU_3"] },
        { name = "foreign", change = [{ model = "PQ", idx = ["PQ_1"], set = { u = 0 } }] },
    ]"""
    with pytest.raises(InputError) as error:
        opened(tmp_path, text)
    causes = ("'overload': the power flow", "'typo': unknown unit", "'dark': no machine", "'foreign': its loads")
    assert all(cause in line for cause, line in zip(causes, str(error.value).splitlines(), strict=True))


@pytest.mark.slow
def test_faults_in_the_tables_are_listed_together(tmp_path):
    text = 'extends = "example:wscc9"\ncondition = [{ load_scal = 1 }, { weight = 0 }]\n[series]\nunits = "units.csv"'
    with pytest.raises(InputError, match=r"(?s)mean load_scale.*condition 2: weight.*row 2: unknown unit 'G9'"):
        opened(tmp_path, text, units="time,unit,mw\n2030-01-01 00:00,G9,1\n")
    with pytest.raises(InputError, match="40,001 conditions.*limit is 40,000"):
        opened(tmp_path, 'extends = "example:wscc9"\n' + "[[condition]]\n" * 40_001)


def test_a_machine_that_a_change_switches_off_takes_its_output_with_it():
    grid = read_study(FAULTS / "motoring-slack.toml").grid
    assert (len(grid.machines), grid.plants) == (7, ()) and min(outputs_mw(grid).values()) > 0


def test_a_slack_that_takes_in_power_is_named_though_its_file_gives_no_limit(tmp_path):
    changes = '{ model = "PQ", scale = { p0 = 0.6 } }, { model = "Slack", set = { pmin = -99.99 } }'
    study = opened(tmp_path, f'extends = "example:wscc9"\n[[condition]]\nchange = [{changes}]')
    # 248 MW of dispatch against 189 MW of load, and some losses.
    (told,) = (str(finding) for finding in condition_findings(study) if finding.code == "dispatch")
    assert re.search(r"The slack, GENROU_1, takes in 5\d MW", told)


def test_a_bus_that_starts_above_the_volts_per_hertz_limit_is_named():
    findings = read_study(FAULTS / "starts-too-high.toml").grid.findings
    assert any(f.level == "warning" and "V/Hz" in f.message and "1.11 pu" in f.message for f in findings)


def test_a_machine_gives_up_a_set_point_that_would_take_its_field_away(tmp_path):
    text = """
    extends = "example:wscc9"
    [[condition]]
    name = "night"
    load_scale = 0.5
    [[condition.change]]
    model = "PV"
    idx = [3]
    set = { v0 = 0.93, qmin = -0.25 }
    """
    grid = opened(tmp_path, text).conditions[0].grid
    system = start.power_flow(grid.case, "night")
    assert system.PV.get("q", 3) == pytest.approx(-0.25, abs=1e-3) and system.PV.get("v", 3) > 0.95
    assert system.PV.get("v", 2) == pytest.approx(1.025, abs=1e-5)
    assert [f.message for f in grid.findings if f.code == "reactive-limit"][0].startswith("Units GENROU_3 hold")


def reactive_mvar(grid):
    system = start.power_flow(grid.case, "condition")
    return {idx: 100 * system.StaticGen.get("q", row["idx"]) for idx, row in static_rows(grid.case).items()}


@pytest.mark.parametrize(
    "fields", [{"load_scale": 1.25}, {"keys": {"change": (Change(model="PQ", scale={"p0": 1.05, "q0": 1.6}),)}}]
)
def test_a_condition_keeps_the_upper_reactive_limits(ieee39, fields):
    grid = condition(ieee39.grid, **fields)
    given_mvar = reactive_mvar(grid)
    assert given_mvar["1"] == pytest.approx(153, abs=0.5)
    assert all(given_mvar[idx] < 100 * row["qmax"] + 0.05 for idx, row in static_rows(grid.case).items())
    assert "GENROU_1" in said(grid, "reactive-limit")


def test_a_forecast_keeps_them_too(ieee39):
    demand_mw = {load.idx: 1.25 * load.gross_mw for load in ieee39.grid.loads}
    grid = prepare.solve(prepare.with_loads(ieee39.grid.source, demand_mw, {}), ieee39.grid.options)
    assert reactive_mvar(grid)["1"] == pytest.approx(153, abs=0.5)


def test_a_load_that_the_reactive_limits_cannot_carry_is_refused(small):
    limits = (Change(model="StaticGen", set={"qmax": 0.05}),)
    with pytest.raises(InputError, match="reactive limits"):
        condition(small.grid, load_scale=2, keys={"change": limits})
