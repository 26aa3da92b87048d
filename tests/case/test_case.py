import json
import pickle

import andes
import numpy as np
import psse_files
import pytest
from small_grids import FAULTS

from ufls_andes.case import governors, start
from ufls_andes.case.read import stock_case
from ufls_andes.case.rows import driven, machine_rows
from ufls_andes.errors import InputError
from ufls_andes.formats.case import load_grid, read_source
from ufls_andes.options.grid import GridOptions
from ufls_andes.options.pandapower import PandapowerOptions
from ufls_andes.plugin.devices import CORRECTED

KUNDUR = "kundur/kundur_full.xlsx"
MATPOWER = """function mpc = two
mpc.baseMVA = {base};
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
2 1 80 20 0 10 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
1 80 0 100 -100 1 150 1 120 0;
];
mpc.branch = [
1 2 0 {x} 0 0 0 0 0 0 1 -360 360;
];
"""


def live(name=KUNDUR, **more):
    return andes.load(str(stock_case(name)), default_config=True, no_output=True, **more)


def essentials(grid):
    machines = [(m.p_mw, m.inertia_s, m.gain_pu, m.lag_s) for m in grid.machines]
    return pytest.approx(np.append(machines, grid.gross_mw), rel=1e-4)


def codes(grid):
    return [finding.code for finding in grid.findings]


@pytest.fixture(scope="module")
def kundur():
    return load_grid(f"andes:{KUNDUR}")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    files = psse_files.write(tmp_path_factory.mktemp("made"), f"{psse_files.SECOND}2 'TGOV1' G 0.04 0.5 0.9 0 3 3 0 /")
    return lambda der=None, **options: load_grid(*files, GridOptions.parse(options, "grid"), der)


@pytest.fixture
def edited(tmp_path):
    def load(edit):
        tables = json.loads(stock_case("kundur/kundur_full.json").read_text())
        edit(tables)
        (tmp_path / "edited.json").write_text(json.dumps(tables))
        return load_grid(tmp_path / "edited.json")

    return load


def test_kundur_has_its_published_data_and_none_of_its_own_events(kundur):
    assert [machine.inertia_s for machine in kundur.machines] == pytest.approx([117, 117, 111.15, 111.15])
    assert [machine.gain_pu for machine in kundur.machines] == pytest.approx([9 / 0.05] * 4)
    assert codes(kundur) == ["built-in-event", "psse-model", "reactive-limit"]
    assert not kundur.case.rows("Toggle")
    assert pickle.loads(pickle.dumps(kundur)).digest == kundur.digest


@pytest.mark.parametrize("files", [["kundur_full.json"], ["kundur.raw", "kundur_full.dyr"]])
def test_each_format_gives_the_same_grid(kundur, files):
    assert essentials(load_grid(*(f"andes:kundur/{name}" for name in files))).expected == essentials(kundur)


def test_dynamic_data_may_come_from_a_workbook():
    assert len(load_grid("andes:ieee14/ieee14.raw", "andes:ieee14/ieee14_dyn_only.xlsx").machines) == 5


def state(system):
    values = {(m, n): list(p.v) for m, model in system.models.items() for n, p in model.params.items()}
    config = {name: dict(model.config.as_dict(refresh=True)) for name, model in system.models.items()}
    return repr((values, config, system.dae.xy.tolist(), float(system.dae.t), system.is_setup))


@pytest.mark.slow
def test_a_live_system_gives_the_same_grid_at_every_stage_and_is_left_alone(kundur):
    system = live(setup=False)
    system.TDS.config.update(tf=2.2, no_tqdm=1)  # Its Toggle opens a line at 2 s.
    for advance in (lambda: None, system.setup, system.PFlow.run, system.TDS.run):
        advance()
        before = state(system)
        grid = load_grid(system, options=GridOptions(inertia_scale=1.0))
        assert state(system) == before
        assert (essentials(grid).expected, len(grid.branches)) == (essentials(kundur), len(kundur.branches))


def test_edits_to_a_live_system_count():
    system = live()
    system.GENROU.M.v[0] *= 2
    system.TGOV1.set("R", system.TGOV1.idx.v[1], 0.1, base="device")
    first, second, *_ = load_grid(system).machines
    assert (first.inertia_s, second.gain_pu) == pytest.approx((234, 90))


def test_what_andes_did_to_a_live_psse_case_is_repaired_or_said():
    source = read_source(live("nordic44/N44_BC.raw", addfile=str(stock_case("nordic44/N44_BC.dyr")), setup=False))
    assert {row["Sn"] for row in source.case.rows("Line")} == {1000}
    assert all(name in str(source.findings) for name in ("STAB2A", "IEEET2", "SCRX"))


def test_lines_left_on_the_wrong_base_in_a_converted_file_are_repaired(tmp_path):
    system = live("nordic44/N44_BC.raw")
    andes.io.json.write(system, str(tmp_path / "converted.json"), overwrite=True)
    grid = load_grid(tmp_path / "converted.json", "andes:nordic44/N44_BC.dyr")
    assert [finding.level for finding in grid.findings if finding.code == "mva-base"] == ["repair"]


def test_a_case_with_no_dynamic_data_needs_typical_machines_or_a_table(tmp_path):
    path, table, volts = tmp_path / "two.m", tmp_path / "units.csv", []
    table.write_text("unit,h_s,droop\n1,3,0.04\n")
    for base_mva, options in ((100, GridOptions(typical=True)), (10, GridOptions(dynamics=table))):
        path.write_text(MATPOWER.format(base=base_mva, x=0.001 * base_mva))
        with pytest.raises(InputError, match=r"no synchronous machines.*addfile.*typical = true"):
            load_grid(path)
        grid = load_grid(path, options=options)
        assert any(finding.level == "assumption" and finding.inertia_share == 1 for finding in grid.findings)
        volts.append(start.power_flow(grid.case, "two").Bus.v.v[1])
    assert volts[0] == pytest.approx(volts[1])
    assert grid.machines[0].inertia_s == pytest.approx(2 * 3 * 150 / 10)


def test_the_fit_finds_a_first_order_governor(made):
    """With T2 = T3, TGOV1 is the lag T1 alone."""
    machine = made().machines[1]
    assert (machine.gain_pu, machine.lag_s) == pytest.approx((2 / 0.04, 0.5), rel=0.01)


def test_the_fit_is_the_best_lag_for_a_reheat_turbine(made):
    times_s, lags_s = np.arange(0, 20, 0.05), np.linspace(1, 10, 901)
    rise = 1 - (7 - 2) / (7 - 0.5) * np.exp(-times_s / 7) - (2 - 0.5) / (7 - 0.5) * np.exp(-times_s / 0.5)
    misfit = ((1 - np.exp(-times_s / lags_s[:, None]) - rise) ** 2).sum(axis=1)
    assert made().machines[0].lag_s == pytest.approx(lags_s[misfit.argmin()], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("kundur/kundur_ieeeg1.json", "IEEEG1"),
        ("ieee14/ieee14_ieesgo.xlsx", "IEESGO"),
        ("ieee14/ieee14_gast.xlsx", "GAST"),
        ("ieee14/ieee14_hygovdb.xlsx", "HYGOVDB"),
        ("ieee14/ieee14_hygov4.xlsx", "HYGOV4"),
    ],
)
def test_droop_and_headroom_reach_every_kind_of_governor(name, model):
    grid = load_grid(f"andes:{name}", options=GridOptions(droop=0.1, headroom=0.02))
    rows, machines = machine_rows(grid.case), {machine.idx: machine for machine in grid.machines}
    model = CORRECTED.get(model, model)
    governor = grid.case.rows(model)[0]
    shafts = [machines[idx] for idx in driven(governor)]
    rating_pu = governors.rating_mva(governor, rows) / 100
    gain = governor.get("At", 1) / 0.1 + (governor["Dt"] if model == "GAST" else 0)
    assert sum(machine.gain_pu for machine in shafts) == pytest.approx(rating_pu * gain, rel=1e-3)
    assert governors.ceiling_mw(model, governor, rows) == pytest.approx(1.02 * sum(m.p_mw for m in shafts), rel=5e-3)
    system = start.power_flow(grid.case, name)
    assert not start.initialise(system).suspects


def test_headroom_is_all_that_a_machine_gives_in_andes(made):
    system = start.power_flow(made(headroom=0.05).case, "made")
    start.initialise(system)
    before = system.GENROU.tm.v.copy()
    system.PQ.Ipeq.v *= 1.1
    system.TDS.config.tf = 15
    system.TDS.run(no_summary=True)
    assert system.GENROU.tm.v[1] == pytest.approx(1.05 * before[1], rel=1e-4)
    assert system.GENROU.tm.v[0] <= 1.05 * before[0]


def test_changes_are_made_in_the_units_of_the_file_and_said(made):
    change = [{"model": "SynGen", "idx": ["GENROU_2"], "scale": {"M": 2}, "set": {"D": 1}}]
    grid = made(inertia_scale=0.5, change=change)
    assert [(m.inertia_s, m.damping_pu) for m in grid.machines] == [(24, 0), (24, 2)]
    assert "inertia_scale = 0.5; SynGen D, M" in str(grid.findings)


def test_der_leaves_the_gross_load_and_scales_the_dispatch(made):
    grid = made({"PQ_1": 0.4})
    assert (grid.gross_mw[0], grid.der_mw[0], grid.machines[1].p_mw) == pytest.approx((300, 120, 60))
    assert grid.machines[0].p_mw == pytest.approx(120, abs=1.5)
    assert "ride-through" in codes(grid)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"der": {"PQ_9": 0.1, "PQ_1": -1}}, "unknown load 'PQ_9'.*\n.*beta of PQ_1"),
        ({"der": {"PQ_1": 1.0}}, "covers the whole demand"),
        ({"change": [{"model": "GENRUO", "set": {"M": 1}}]}, "did you mean GENROU"),
        ({"change": [{"model": "GENROU", "idx": ["G"], "set": {"H": 1}}]}, "GENROU 'G'.*\n.*parameter 'H'"),
        ({"change": [{"model": "GENROU", "set": {"M": "big"}}]}, "must be a number"),
        ({"change": [{"model": "GENROU", "set": {"M": 0}}]}, "no positive inertia"),
        ({"change": [{"model": "GENROU", "set": {"Sn": 0}}]}, "need a rating"),
        ({"change": [{"model": "GENROU", "set": {"bus": 7}}]}, "GENROU_1: unknown bus '7'"),
        ({"change": [{"model": "GENROU"}]}, "changes nothing"),
        (
            {"change": [{"model": "Slack", "set": {"u": 0}}]},
            "GENROU_2, would have to give 302 MW, beyond its rating of 200",
        ),
        ({"change": [{"model": "PQ", "scale": {"p0": 10}}]}, "no sound solution: bus 3 falls"),
        ({"change": [{"model": "PV", "scale": {"p0": 1e3}}]}, "power flow does not converge"),
        ({"add": {"TGOV1": [{"R": 0.05}]}}, "syn is missing"),
        ({"add": {"TGOV1": [{"syn": "GENROU_1"}]}}, "GENROU_1"),
    ],
)
def test_a_bad_change_is_refused_with_its_cause(made, keys, said):
    with pytest.raises(InputError, match=said):
        made(**keys)


def test_a_bad_file_is_refused_with_its_name(tmp_path):
    for name, said in (
        ("a.xlsx", "cannot read"),
        ("a.json", "cannot read"),
        ("a.m", "cannot read"),
        ("a.txt", "ends in"),
    ):
        (tmp_path / name).write_text("not a case")
        with pytest.raises(InputError, match=f"{name}: .*{said}"):
            load_grid(tmp_path / name)
    for arguments, said in (
        ([tmp_path / "none.raw"], "none.raw: there is no such file"),
        ([tmp_path], "not a file"),
        (["andes:kundur/kundur_ful.xlsx"], "did you mean kundur/kundur_full.xlsx"),
        (["andes:kundur/kundur_full.dyr"], "give the raw file as the case"),
        (["andes:kundur/kundur.raw", "andes:npcc/npcc_full.dyr"], "no synchronous machines"),
        ([f"andes:{KUNDUR}", None, GridOptions(), None, PandapowerOptions(ext_grid="import")], "no pandapower net"),
        (["andes:ieee14/ieee14_zip.json"], "ZIP_1 must sum to 100"),
    ):
        with pytest.raises(InputError, match=said):
            load_grid(*arguments)


def test_what_andes_passes_over_in_a_file_is_said(edited):
    def edit(tables):
        tables["WEHGOV"] = [{"syn": 1}]
        tables["TGOV1"][0]["Droop"] = 0.1
        tables["EXDC2"][0]["TF1"] = 0
        tables["GENROU"][0]["xl"] = 0.28
        tables["Bus"].append({"idx": 99})
        tables["PQ"].append({"idx": "far", "bus": 99, "p0": 0.1})

    grid = edited(edit)
    assert {"dropped-model", "dropped-field", "replaced-value", "machine-data", "other-island"} <= set(codes(grid))
    assert "far" not in grid.load_index


def test_a_machine_of_no_inertia_is_not_given_a_default(edited):
    with pytest.raises(InputError, match="infinite bus"):
        edited(lambda tables: tables["GENROU"][0].update(M=0))


def test_machines_at_50_hz_make_a_50_hz_grid(edited):
    grid = edited(lambda tables: [row.update(fn=50) for row in tables["GENROU"]])
    assert (grid.nominal_hz, "nominal-frequency" in codes(grid)) == (50, True)


def test_a_case_that_drifts_is_refused_and_the_fallback_says_what_it_did():
    # With no washout, this stabiliser passes the whole terminal voltage on.
    add = {"ST2CUT": [{"avr": 1, "MODE": 5, "MODE2": 0, "T3": 0}]}
    with pytest.raises(InputError, match=r"no disturbance it drifts.*--fallback"):
        load_grid(f"andes:{KUNDUR}", options=GridOptions(add=add))
    grid = load_grid(f"andes:{KUNDUR}", options=GridOptions(add=add, fallback=True))
    (finding,) = (finding for finding in grid.findings if finding.code == "fallback")
    assert "ST2CUT" in finding.message
    assert 0 < finding.inertia_share < 1


def test_a_slack_whose_machine_the_study_stops_is_off_and_no_infinite_bus(made):
    stop = {"model": "GENROU", "idx": ["GENROU_1"], "set": {"u": 0}}
    (machine,) = made(change=[stop, {"model": "PQ", "scale": {"p0": 0.5}}]).machines
    assert machine.slack and machine.idx != "GENROU_1"


def test_a_running_slack_whose_machine_is_off_in_the_case_is_an_infinite_bus(edited):
    with pytest.raises(InputError, match="Slack 1 .* infinite bus"):
        edited(lambda tables: tables["GENROU"][0].update(u=0))


def test_a_bus_has_the_area_and_zone_of_its_file(tmp_path):
    text = psse_files.raw().replace("'TOWN',115,1,1,1,", "'TOWN',115,1,4,17,")
    buses = load_grid(*psse_files.write(tmp_path, text=text)).buses
    assert [(bus.area, bus.zone) for bus in buses] == [("1", "1"), ("1", "1"), ("4", "17")]
    (tmp_path / "two.m").write_text(MATPOWER.format(base=100, x=0.1).replace("230 1 1.1", "230 8 1.1", 1))
    buses = load_grid(tmp_path / "two.m", options=GridOptions(typical=True)).buses
    assert [bus.zone for bus in buses] == ["8", "1"]


def test_a_running_motor_starts_or_is_refused_with_the_cause():
    grid = load_grid(FAULTS / "running-motor/crash.json")
    # Its torque is 0.14 pu at nominal speed, and the machine at bus 2 gives 400 MW.
    assert grid.machines[0].p_mw == pytest.approx(600 + 14 - 400, abs=0.1)
    with pytest.raises(InputError, match="finds Motor3 M1 stalled"):
        load_grid(FAULTS / "running-motor/hang.json")
