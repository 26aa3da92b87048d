import contextlib
import re

import andes
import numpy as np
import psse_files
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from psse_files import raw

from ufls_andes.case.read import stock_case
from ufls_andes.case.start import power_flow
from ufls_andes.errors import InputError
from ufls_andes.formats.case import load_grid
from ufls_andes.formats.psse.raw import read_raw


@pytest.fixture
def read(tmp_path):
    return lambda text: read_raw(psse_files.write(tmp_path, text=text)[0])


def solve(source):
    buses = power_flow(source.case, "made").Bus
    return buses.v.v * np.exp(1j * buses.a.v)


def codes(source):
    return {finding.code for finding in source.findings}


@pytest.mark.parametrize("name", ["npcc/npcc.raw", "ieee14/ieee14.raw"])
def test_the_power_flow_is_the_one_that_psse_saved(name):
    """In ieee14, units sit at reactive limits, so their scheduled voltages would give another."""
    source = read_raw(stock_case(name))
    saved = np.array([row["v0"] * np.exp(1j * row["a0"]) for row in source.case.rows("Bus")])
    assert np.abs(solve(source) - saved).max() < 1e-4
    assert codes(source) == ({"setpoint"} if "14" in name else set())


def test_devices_have_the_idx_that_andes_gives():
    path = stock_case("wecc/wecc.raw")
    case, stock = read_raw(path).case, andes.load(str(path), setup=False, default_config=True, no_output=True)
    for model, keys in {"PQ": "bus p0 q0", "PV": "bus p0 Sn", "Slack": "bus", "Line": "bus1 bus2 x tap"}.items():
        assert [row["idx"] for row in case.rows(model)] == stock.models[model].idx.v
        for key in keys.split():
            assert [row[key] for row in case.rows(model)] == pytest.approx(stock.models[model].params[key].v)


@pytest.mark.parametrize("version", [30, 31, 32, 34, 35, 36])
def test_every_version_gives_the_same_case(read, version):
    source, usual = read(raw(version)), read(raw(33))
    assert source.case.tables == usual.case.tables
    assert source.psse_ids == {"PQ_1": "01", "PQ_2": "B"}
    assert source.case.rows("Bus")[0]["name"] == "NORTH, 1/A"
    assert [row["b"] for row in source.case.rows("Shunt")] == [0.2, 0.15]
    assert [(row["u"], row["p0"]) for row in source.case.rows("PQ")] == [(1, 3.0), (0, 0.1)]


def test_what_is_new_in_version_36(read):
    bypassed = "1,2,'2',0,-0.01,0,'C'," + "0," * 16 + "1,1,1,0.00,1,1.0"
    metered = "1,2,'3',0,0.03,0,'L'," + "0," * 16 + "1,1,0.00,1,1.0"
    more = {"droop": "'D',1,2,0,-10,10,0.99,1.01,0.95,1.05", "ratings": "'R','set'," + "0," * 12}
    case = read(raw(36, branch=f"{bypassed}\n{metered}", switch="1,2,'@1',0.0002,'R',0,1,1,2,'S'", **more)).case
    assert [(row["x"], row["u"]) for row in case.rows("Line")] == [(1e-4, 1), (0.03, 1), (0.05, 1), (2e-4, 0)]
    assert read(raw(35).replace(",35,", ",36,")).case.tables == read(raw()).case.tables


@pytest.mark.parametrize("name", ["ST ANN'S", "JAMES' PARK", "JAMES'", "'T ZAND", "L'ILE D'OR, 1"])
def test_a_name_may_hold_an_apostrophe(read, name):
    bus = read(raw().replace("TOWN", name)).case.rows("Bus")[2]
    assert (bus["name"], bus["Vn"]) == (name, 115)


@pytest.mark.parametrize(
    ("section", "first", "last", "model"),
    [
        ("bus", "3,'OLD',69", "3,'C',115\n1,'A',230,3\n2,'B',230,2", "Bus"),
        ("shunt", "3,'1',1,0,50", "3,'1 ',1,0,20", "Shunt"),
        ("switched", "3,1,0,1,1.1,0.9,0,100,,40", "3,1,0,1,1.1,0.9,0,100,,15", "Shunt"),
        ("branch", "2,1,'1',0,0.5,0", "1,-2,'1',0.002,0.02,0.04", "Line"),
        ("transformer", psse_files.TRANSFORMER.replace("0.05", "0.5"), psse_files.TRANSFORMER, "Line"),
        ("generator", "2,'g',50", "2,'G',100", "PV"),
    ],
)
def test_the_last_of_two_records_of_one_device_is_used(read, section, first, last, model):
    def running(source):
        return [row | {"idx": 0, "name": 0} for row in source.case.rows(model) if row["u"]]

    twice = read(raw(**{section: f"{first}\n{last}"}))
    assert running(twice) == running(read(raw(**{section: last}))) and "duplicate" in codes(twice)


def test_devices_that_share_an_id_all_count_if_the_saved_voltages_show_it(read):
    text = stock_case("npcc/npcc.raw").read_text()
    merged = re.sub(r"(\n +\d+, +-?\d+,)'2 '", r"\1'1 '", text)
    source = read(merged)
    assert merged != text and source.case.tables == read(text).case.tables and "duplicate" in codes(source)


def test_blanks_separate_fields_too(read):
    assert read(raw(shunt="3 '1' 1 0 2.0D+1")).case.tables == read(raw()).case.tables


def test_another_mva_base_is_the_same_grid(read):
    assert solve(read(raw(base_mva=1000))) == pytest.approx(solve(read(raw())), abs=1e-6)


@pytest.mark.parametrize(
    "transformer",
    [
        "2,3,0,'1',2,1,1,0,0,2,'T',1\n0.002,0.05,100\n235.75,0,0\n115,0",  # taps in kV
        "2,3,0,'1',3,2,1,0,0,2,'T',1\n0.008,0.2,400\n1.0,235.75,0\n1.0,115",  # on the windings' own bases
        "2,3,0,'1',1,3,1,0,0,2,'T',1\n3.2e6,0.20015994,400\n1.025,0,0\n1.0,0",  # load loss and magnitude
        "2,3,0,'1',1,1,1,0,0,2,'T',1\n0.0005,0.0125,100\n2.05,0,0\n2.0,0",  # the impedance lies between two taps
    ],
)
def test_each_way_to_state_a_transformer_gives_the_same_one(read, transformer):
    line = read(raw(transformer=transformer)).case.rows("Line")[1]
    assert (line["r"], line["x"], line["tap"], line["Sn"]) == pytest.approx((0.002, 0.05, 1.025, 100))


def test_a_three_winding_transformer_is_a_star_whose_windings_can_open(read):
    record = "1,2,3,'1',1,1,1,0,0,2,'T',2\n0,0.3,100,0,0.5,100,0,0.4,100,1,0\n1,0,0\n1,0,0\n1,0,0"
    star = read(raw(transformer=record)).case.rows("Line")[1:]
    assert [(row["bus1"], row["bus2"], row["u"]) for row in star] == [(1, 4, 1), (2, 4, 0), (3, 4, 1)]
    assert [row["x"] for row in star] == pytest.approx([0.1, 0.2, 0.3])


def test_the_magnetising_branch_draws_its_no_load_loss(read):
    record = "2,3,0,'1',1,2,2,1.2e6,0.005,2,'T',1\n0.008,0.2,400\n1.025,0,0\n1.0,0"
    shunt = read(raw(transformer=record)).case.rows("Shunt")[-1]
    assert (shunt["bus"], shunt["g"], shunt["b"]) == pytest.approx((2, 0.012, -0.016))


def test_a_dc_link_keeps_the_power_that_it_had_in_the_solved_case(read, tmp_path):
    """The grid is solved with 50 MW fed in at bus 3, and saved with a DC link in place of that infeed."""
    fed = read(raw(load="3,'1',1,1,1,250,40"))
    system = power_flow(fed.case, "made")
    volts, degrees = system.Bus.v.v, np.degrees(system.Bus.a.v)
    p1, q1, q2 = (100 * float(value.v[0]) for value in (system.Slack.p, system.Slack.q, system.PV.q))
    text = raw(
        bus="\n".join(
            f"{n + 1},'B',{kv},{3 - n},1,1,1,{volts[n]},{degrees[n]}" for n, kv in enumerate((230, 230, 115))
        ),
        load="3,'1',1,1,1,300,40",
        generator=f"1,'1',{p1 + 52},{q1},300,-300,1.02,0,600\n2,'G',100,{q2},100,-100,1.01,0,200",
        dc="'LINK',1,5,50,500\n1,2,30,10\n3,2,30,10",
    )
    grid = load_grid(*psse_files.write(tmp_path, text=text))
    assert {row["bus"]: row["p0"] for row in grid.case.rows("LoadDER")} == pytest.approx({1: -0.52, 3: 0.5}, abs=1e-4)
    assert "fixed-infeed" in codes(grid)
    assert (grid.gross_mw.tolist(), grid.der_mw.tolist()) == ([pytest.approx(300)], [0])


def test_distributed_generation_in_a_load_record_is_der_behind_it(tmp_path):
    grid = load_grid(*psse_files.write(tmp_path, text=raw(34, load="3,'1',1,1,1,300,40,0,0,0,0,1,1,0,90,0,1")))
    assert grid.loads[0].beta == pytest.approx(0.3)
    assert [machine.p_mw for machine in grid.machines] == pytest.approx([111, 100], abs=1)


def test_a_unit_at_a_load_bus_runs_only_if_the_saved_voltages_show_it(read):
    text = stock_case("wscc9/wscc9.raw").read_text()
    retyped = re.sub(r"(\n +3,'[^']*', *[\d.]+,)2,", r"\g<1>1,", text, count=1)
    assert retyped != text
    assert read(retyped).case.tables == read(text).case.tables
    unsolved = read(raw().replace("'SOUTH',230,2", "'SOUTH',230,1"))
    assert (unsolved.case.rows("PV")[0]["u"], "cut-off" in codes(unsolved)) == (0, True)


def test_a_switch_joins_its_buses(read):
    case = read(raw(34, switch="1,2,'@1',0.0001," + "0," * 12 + "1,1,1,2,'S'")).case
    assert [(row["bus1"], row["bus2"], row["x"]) for row in case.rows("Line")][-1] == (1, 2, 0.0001)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("0 100.0\n\n\n1,3,0.0,0.0,0.0,0.0,1,1.06,0.0,'BUS 1',100.0,1\n0\n", "old version.*save the case again"),
        (raw().replace(",33,", ",29,"), "version 29"),
        (raw().replace(",33,", ",37,"), "version 37"),
        ("1" + raw()[1:], "only holds changes"),
        ("", "not a PSS/E raw file"),
        ("function mpc = case9\n\n\nmpc.baseMVA = 100;", "not a PSS/E raw file"),
        (raw().partition("0 / end of generator")[0], "ends within the generator data"),
        (raw(shunt="9,'1',1,0,20"), "line 11: bus 9 is not in the bus data"),
        (raw(shunt="3,'1',1,0,2O"), "line 11, field 5: '2O' is not a number"),
        (raw(shunt="3,'1',1,0,nan"), "'nan' is not a number"),
        (raw(transformer="2,3,0,'1',1,1,1\n0.002,0.05,100"), "a transformer needs 4 lines"),
    ],
    ids=lambda value: "" if "\n" in value else value[:20],
)
def test_a_bad_file_is_refused_with_the_place_and_the_cause(tmp_path, text, said):
    (tmp_path / "bad.raw").write_text(text)
    with pytest.raises(InputError, match=f"bad.raw.*{said}"):
        read_raw(tmp_path / "bad.raw")


@pytest.mark.slow
@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, data):
    fields = raw(data.draw(st.sampled_from([30, 33, 35]))).replace("\n", ",\n,").split(",")
    for _ in range(data.draw(st.integers(1, 3))):
        fields[data.draw(st.integers(0, len(fields) - 1))] = data.draw(
            st.sampled_from(["", "0", "-1", "4", "x", "'", "1e308", "\n0\n", "\nQ\n"])
        )
    path = tmp_path_factory.getbasetemp() / "damaged.raw"
    path.write_text(",".join(fields).replace(",\n,", "\n"))
    with contextlib.suppress(InputError):
        assert read_raw(path).case.base_mva > 0
