import copy
import json
import sys

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from pandapower.control import ContinuousTapControl

from ufls_andes.case import read, start
from ufls_andes.errors import InputError
from ufls_andes.formats.case import load_grid
from ufls_andes.formats.pandapower.convert import is_pandapower, read_pandapower
from ufls_andes.model.scenario import Scenario, resolve
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.options.grid import GridOptions
from ufls_andes.options.pandapower import PandapowerOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.standards import presets

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture(scope="module")
def template():
    """50 Hz, on pandapower's usual 1 MVA base, with indices that are not positions. Switches join buses 20 and 21."""
    net = pp.create_empty_network("town", f_hz=50)
    for index in (0, 10, 20, 21, 30):
        pp.create_bus(net, 110, f"Bus {index}", index, zone="north" if index < 20 else "south")
    pp.create_switch(net, 20, 21, "b")
    for index, (one, two) in enumerate([(0, 10), (10, 20), (0, 20), (21, 30)], 5):
        pp.create_line(net, one, two, 10, "243-AL1/39-ST1A 110.0", index=index)
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_gen(net, 10, 60, 1.02, sn_mva=200, type="hard coal", name="Unit A", index=4)
    pp.create_load(net, 20, 60, 10, name="Works", index=0)
    pp.create_load(net, 20, 40, 5, scaling=0.5, name="Docks", index=7)
    pp.create_load(net, 21, 30, 5, name="Village", index=9)
    pp.create_load(net, 30, 99, 5, in_service=False, index=11)
    pp.create_sgen(net, 20, 8, 2, name="Roofs", type="PV", index=1)
    pp.create_sgen(net, 21, 12, name="Farm", type="WP", index=2)
    pp.create_sgen(net, 30, 10, 1, name="Park", type="WP", index=3)
    return net


@pytest.fixture
def net(template):
    return copy.deepcopy(template)


def convert(case, **keys):
    return read_pandapower(case, PandapowerOptions(**keys))


def said(source, code):
    return " ".join(finding.message for finding in source.findings if finding.code == code)


def der_mw(source):
    return {row["idx"]: pytest.approx(row["p0"] * 100) for row in source.case.rows("LoadDER")}


def assert_same_power_flow(net, source, flat=False):
    assert not [finding for finding in source.findings if finding.level == "error"]
    case = source.case.copy()
    for row in case.rows("Bus") if flat else ():
        row["v0"], row["a0"] = 1.0, case.rows("Slack")[0]["a0"]
    bus = start.power_flow(case, "test").Bus
    pp.runpp(net, numba=False)
    ours = {i: v * np.exp(1j * a) for i, v, a in zip(bus.idx.v, bus.v.v, bus.a.v, strict=True) if isinstance(i, int)}
    theirs = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    assert set(net.load.bus[net.load.in_service]) <= set(ours)
    assert max(abs(voltage - theirs[index]) for index, voltage in ours.items()) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case39", "case118"])
def test_power_flow_equals_pandapowers_from_a_flat_start(name):
    source = convert(f"pandapower:{name}")
    assert not source.case.rows("LoadDER")
    assert_same_power_flow(getattr(networks, name)(), source, flat=True)


@pytest.mark.slow
def test_switches_taps_three_windings_and_wards():
    net = networks.example_multivoltage()
    net.trafo3w["tap_pos"] = 2
    net.trafo["leakage_reactance_ratio_hv"] = 0.2
    net.switch.loc[net.switch.index[(net.switch.et == "b") & net.switch.closed][-1], "z_ohm"] = 0.5
    source = convert(net)
    assert_same_power_flow(net, source)
    assert "xward_0, xward_1" in said(source, "not-converted")
    assert {"trafo3w_0_hv", "trafo3w_0_lv", "impedance_0", "trafo_1"} <= {r["idx"] for r in source.case.rows("Line")}
    # Only at the wards is anything held to make the power flows agree.
    held = {row["bus"] for row in source.case.rows("PQ", "LoadDER") if str(row["idx"]).startswith("held")}
    assert held <= {*net.xward.bus, "xward_0_to", "xward_1_to"}


def test_every_element_without_a_model_is_named_and_keeps_its_power(net):
    spare = pp.create_buses(net, 3, 110)
    for bus in spare:
        pp.create_line(net, 0, bus, 10, "243-AL1/39-ST1A 110.0")
    pp.create_storage(net, 30, 5, 10, q_mvar=1)
    pp.create_ward(net, 10, 2, 1, 3, 1)
    pp.create_dcline(net, spare[0], spare[1], 5, 1, 0.1, 1.02, 1.02)
    pp.create_svc(net, spare[2], 100, -1000, 1.021, 140)
    pp.create_tcsc(net, 0, 30, 10, -100, 0, 160, controllable=False)
    pp.create_impedance(net, 10, 30, 0.01, 0.1, 100, rtf_pu=0.02, xtf_pu=0.12)
    pp.create_motor(net, 30, 2, 0.9)
    pp.create_asymmetric_load(net, 30, 1, 2, 3)
    pp.create_asymmetric_sgen(net, 30, 1, 0.5, 0.5)
    net.load.loc[0, "const_z_p_percent"] = 50
    source = convert(net)
    assert_same_power_flow(net, source)
    for name in ("storage", "ward", "dcline", "svc", "tcsc", "impedance", "asymmetric_sgen"):
        assert f"{name}_0" in said(source, "not-converted")
    assert {"motor_0", "asymmetric_load_0"} <= {row["idx"] for row in source.case.rows("PQ") if row["p0"] > 0}
    assert "load_0" in said(source, "load-model")


def test_unsupplied_loads_are_named(net):
    pp.create_load(net, pp.create_bus(net, 110), 5, index=50)
    assert "load_50" in said(convert(net), "unsupplied")


def test_the_grid_is_in_the_nets_own_terms_and_the_net_is_unchanged(net):
    before, keys = pp.to_json(net), set(net)
    grid = load_grid(net)
    assert (pp.to_json(net), set(net), net._ppc) == (before, keys, None)
    assert (grid.name, grid.nominal_hz) == ("town", 50)
    assert [(x.idx, x.name, x.bus, x.gross_mw, x.beta) for x in grid.loads] == [
        ("0", "Works", "20", pytest.approx(60), pytest.approx(0.1)),
        ("7", "Docks", "20", pytest.approx(20), pytest.approx(0.1)),
        ("9", "Village", "21", pytest.approx(30), pytest.approx(0.4)),
    ]
    assert {(m.idx, m.name, m.bus) for m in grid.machines} == {
        ("gen_4", "Unit A", "10"),
        ("ext_grid_0", "ext_grid 0", "0"),
    }
    assert [(b.idx, b.area) for b in grid.buses][:3] == [("0", "north"), ("10", "north"), ("20", "south")]
    assert {"line_5", "line_8"} <= {branch.idx for branch in grid.branches}
    assert "assumed" in said(grid, "typical-dynamics") and "ext_grid_0" in said(grid, "external-grid")
    assert_same_power_flow(net, grid.source)


@pytest.mark.parametrize(
    "keys", [{"plants": [2]}, {"plants": ["sgen_2"]}, {"plants": ["Farm"]}, {"plants": ["WP"]}, {"plants_above_mw": 11}]
)
def test_a_plant_of_its_own_does_not_trip_with_the_load(net, keys):
    source = convert(net, **keys)
    assert der_mw(source) == {"DER_0": 6, "DER_7": 2, "sgen_2": 12, "sgen_3": 10}
    assert [row["pq"] for row in source.case.rows("LoadDER")] == [0, 7, None, None]


@pytest.mark.slow
@pytest.mark.parametrize("ext_grid", ["machine", "import"])
def test_losing_the_external_grid_settles_where_the_droop_says(net, tmp_path, ext_grid):
    """It brings 20 MW. Shedding half of load 0 takes off 30 MW less 3 MW of DER, so 7 MW are left over."""
    (table := tmp_path / "units.csv").write_text("unit,h_s,droop,max_p_mw\ngen_4,6,4%,100\n")
    net.line["r_ohm_per_km"] = 0.0

    options = PandapowerOptions(ext_grid=ext_grid, dynamics=table)
    grid = load_grid(net, options=GridOptions(load_p=(1, 0, 0)), pandapower=options)
    assert ("ext_grid_0" in [machine.idx for machine in grid.machines]) == (ext_grid == "machine")
    if ext_grid == "import":
        assert "lose_mw = { 0 = 20.00 }" in said(grid, "external-grid")
    event = resolve(
        grid, Scenario("x", trip=["ext_grid_0"]) if ext_grid == "machine" else Scenario("x", lose_mw={0: 20})
    )
    assert event.lost_mw == pytest.approx(20, abs=1e-3)
    limits = {"lower": [{"hz": 47.5}], "upper": [{"hz": 51.5}], "band_hz": [49, 51]}
    scheme = Scheme("one", (Relay("0", 49.7, 0.5, 0.1, 0.1),))
    response = Simulation(event, scheme, presets.standard(limits, 50), SimulationOptions(step_s=0.05)).run()
    assert response.metrics(60).steady_state_deviation_hz == pytest.approx(50 * 0.04 * 7 / 100, abs=0.005)


def test_a_static_generator_in_the_table_becomes_a_machine(net, tmp_path):
    (table := tmp_path / "units.csv").write_text("unit,type\nsgen_2,hydro\ngen_4,wind\n")
    source = convert(net, dynamics=table)
    assert {row["idx"] for row in source.case.rows("GENROU")} == {"ext_grid_0", "sgen_2"}
    assert der_mw(source) == {"DER_0": 6, "DER_7": 2, "gen_4": 60, "sgen_3": 10}
    assert list(source.files) == ["units.csv"]
    assert_same_power_flow(net, source)


@pytest.mark.slow
def test_a_json_file_is_told_from_andess_and_gives_the_same_case(net, tmp_path):
    low = pp.create_bus(net, 20)
    ContinuousTapControl(net, pp.create_transformer(net, 30, low, "40 MVA 110/20 kV"), 1.0)
    pp.set_user_pf_options(net, trafo_model="pi")
    pp.to_json(net, path := tmp_path / "net.json")
    assert is_pandapower(path) and is_pandapower(str(path)) and is_pandapower(net) and is_pandapower("pandapower:x")
    assert not any(map(is_pandapower, (read.stock_case("ieee14/ieee14.json"), tmp_path / "none.json", {}, None)))
    source, direct = convert(path), convert(net)
    assert "controller_0" in said(source, "not-converted")
    assert source.findings == direct.findings and list(source.files) == ["net.json"]
    for model, rows in direct.case.tables.items():
        assert source.case.tables[model] == [pytest.approx(row) for row in rows]


def test_a_json_file_cannot_import_a_module(net, tmp_path, monkeypatch):
    (tmp_path / "named_by_the_file.py").write_text("class Thing(dict): pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    tagged = {"_module": "named_by_the_file", "_class": "Thing", "_object": "{}"}
    top = json.loads(pp.to_json(net))
    content = top["_object"]
    table = json.loads(content["load"]["_object"])
    table["data"][0][table["columns"].index("type")] = tagged
    content["load"]["_object"] = json.dumps(table)
    content["extra"], content["std_types"]["line"]["extra"] = tagged, [tagged]
    (path := tmp_path / "net.json").write_text(json.dumps(top))
    assert len(convert(path).case.rows("Bus")) == 5
    assert "named_by_the_file" not in sys.modules
    # The same file does make pandapower's own reader import it.
    with pytest.raises(Exception, match="named_by_the_file"):
        pp.from_json(path)
    assert sys.modules.pop("named_by_the_file")


@pytest.mark.parametrize(
    ("table", "index", "column", "value", "message"),
    [
        ("load", 0, "p_mw", 1e5, "town: pandapower's power flow does not converge"),
        ("load", 7, "p_mw", np.nan, "load_7: its p_mw is no number"),
        ("line", 5, "to_bus", 77, "line_5: its to_bus 77 is not in the bus table"),
        ("ext_grid", 0, "in_service", False, "town: pandapower cannot solve it .*reference bus"),
        ("load", slice(None), "in_service", False, "no load"),
    ],
)
def test_a_bad_net(net, table, index, column, value, message):
    net[table].loc[index, column] = value
    with pytest.raises(InputError, match=message):
        convert(net)


def test_bad_names_options_and_files(net, tmp_path):
    (path := tmp_path / "cut.json").write_text(pp.to_json(net)[:5000])
    for case, keys, message in [
        ("pandapower:case_39", {}, "did you mean case39"),
        ("pandapower:from_json", {}, "unknown pandapower network"),
        ("pandapower:1-HV-urbn--0-sw", {}, "did you mean 1-HV-urban--0-sw|pip install simbench"),
        (path, {}, "cut.json: it cannot be read as a pandapower net"),
        (42, {}, "not int"),
        (net, {"plants": ["Farn", 99]}, "(?s)unknown sgen 'Farn'; did you mean Farm.*unknown sgen '99'"),
    ]:
        with pytest.raises(InputError, match=message):
            convert(case, **keys)
    net.gen["in_service"] = False
    with pytest.raises(InputError, match="no synchronous machine"):
        convert(net, ext_grid="import")


def test_a_dispatchable_load_from_matpower_is_demand(net):
    pp.create_sgen(net, 30, -15, min_p_mw=-15, max_p_mw=0, index=8)
    loads = {row["idx"]: row["p0"] for row in convert(net).case.rows("PQ")}
    assert loads["sgen_8"] == pytest.approx(0.15)


def test_islands_that_a_dc_line_joins_are_both_kept(net):
    pp.create_bus(net, 110, "Isle", 40, zone="isle")
    pp.create_ext_grid(net, 40, max_p_mw=100)
    pp.create_load(net, 40, 50, index=20)
    pp.create_dcline(net, 0, 40, 20, 0, 0, 1.02, 1.0)
    grid = load_grid(net)
    assert {bus.zone for bus in grid.buses if bus.island == 1} == {"isle"}
    assert [machine.p_mw for machine in grid.machines if machine.bus == "40"] == pytest.approx([30], abs=1e-3)
