"""Each key of [grid] reaches every device that it means, or is refused by name."""

import json

import pytest
from small_grids import FAULTS, NO_RELAYS, condition, edited, hz_at, load, outputs_mw, run, run_in_both, said

from ufls_andes.case import governors
from ufls_andes.case.build import models_of
from ufls_andes.case.rows import add_rows, by_idx, machine_rows
from ufls_andes.errors import InputError
from ufls_andes.formats.case import load_grid, read_source
from ufls_andes.formats.study import read_study
from ufls_andes.model.grid import Case
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.options.grid import GridOptions

DER_TRIP = {"threshold_hz": 59.5, "delay_s": 0.16}
UNIT_TRIP = {"under_hz": 59.5, "pickup_s": 0.16}
# Beside the three-bus grid's machine, its solar plant and its DERA1.
OTHER_UNITS = {
    "PV": [{"idx": name, "bus": 2, "p0": 0.1, "qmax": 1, "qmin": -1} for name in ("bare", "pv", "lone", "car")]
    + [{"idx": "fixed", "bus": 2, "p0": 0.1, "qmax": 0, "qmin": 0}],
    "PVD1": [{"idx": "PVD1_1", "bus": 2, "gen": "pv", "pqflag": 1}],
    "DERA1": [{"idx": "DERA1_2", "bus": 2, "gen": "lone"}],
    "EV1": [{"idx": "EV1_1", "bus": 2, "gen": "car", "pqflag": 1}],
    "PQ": [{"idx": "negative", "bus": 2, "p0": -0.1, "Vn": 230}],
    "LoadDER": [
        {"idx": "sgen_1", "bus": 2, "p0": 0.1},
        {"idx": "infeed_2", "bus": 2, "p0": 0.1},
        {"idx": "roofs", "bus": 3, "pq": "PQ_1", "p0": 0.1},
    ],
}


def aims(grid):
    return {row[key] for row in grid.case.rows("FreqTrip") for key in ("syn", "gen", "pq", "der")} - {None}


@pytest.mark.parametrize("model", models_of("TurbineGov"))
def test_droop_and_governor_scale_reach_every_governor(model):
    case = Case({}, {"System": {"freq": 60, "mva": 100}})
    add_rows(case, "GENCLS", [{"idx": "G", "bus": 1, "gen": 1, "Sn": 200}])
    add_rows(case, model, [{"syn": "G"}])

    def gain_mw():
        return governors.gain_mw(model, case.rows(model)[0], machine_rows(case))

    governors.set_droop(case, 0.04)
    at_four_percent = gain_mw()
    governors.set_droop(case, 0.08)
    governors.scale_gains(case, 0.5)
    assert at_four_percent > 0 and gain_mw() == pytest.approx(at_four_percent / 4)


def test_governor_scale_multiplies_the_gain_that_andes_finds():
    grid = load("pump-governor", "ref.dyr", droop=0.1, governor_scale=0.8)
    assert grid.machines[0].gain_pu == pytest.approx(0.8 * 16 / 0.1)
    assert "governor_scale = 0.8" in said(grid, "study-change")
    assert condition(grid, keys={"governor_scale": 0.4}).machines[0].gain_pu == pytest.approx(0.4 * 16 / 0.1)


def test_generator_trip_reaches_every_machine_and_plant():
    grid = load("three-bus", "plain.dyr", add=OTHER_UNITS, generator_trip=[UNIT_TRIP])
    assert aims(grid) == {"GENCLS_1", 2, "bare", "fixed", "unit_fixed", "pv", "lone", "negative", "sgen_1"}


@pytest.mark.parametrize(
    ("name", "aim"), [("REGCA1_1", 2), ("unit_bare", "bare"), ("DERA1_1", 3), ("negative",) * 2, ("infeed_2",) * 2]
)
def test_generator_trip_takes_any_of_them_by_name(name, aim):
    assert aims(load("three-bus", "plain.dyr", add=OTHER_UNITS, generator_trip=[UNIT_TRIP | {"machines": [name]}])) == {
        aim
    }


def test_der_trip_reaches_all_der_or_names_what_it_cannot_divide():
    assert aims(load("three-bus", "plain.dyr", add=OTHER_UNITS, der_trip=DER_TRIP)) == {3, "pv", "lone", "roofs"}
    with pytest.raises(InputError, match="der_trip: PVD1_1, DERA1_2 stands behind no load"):
        load("three-bus", "plain.dyr", add=OTHER_UNITS, der_trip=DER_TRIP | {"share": 0.4})


def test_dera1_with_no_trip_is_said_to_ride_through():
    assert said(load("three-bus", "plain.dyr"), "ride-through")
    assert not said(load("three-bus", "plain.dyr", der_trip=DER_TRIP), "ride-through")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "tripped_mw"),
    [
        ({"der_trip": DER_TRIP}, 200),
        ({"der_trip": DER_TRIP | {"share": 0.4}}, 80),
        ({"generator_trip": [UNIT_TRIP | {"machines": ["REGCA1_1"]}]}, 200),
    ],
)
def test_what_trips_is_lost_in_both_simulators(keys, tripped_mw):
    """The machine of 1,000 MVA makes up for both losses at a droop of 5 %."""
    response = run_in_both(load("three-bus", "plain.dyr", **keys), 100, until_s=3)
    assert hz_at(response, 59) == pytest.approx(60 * (1 - 0.05 * (100 + tripped_mw) / 1000), abs=0.003)


@pytest.mark.slow
def test_both_parts_of_a_divided_dera1_are_shed_with_their_load():
    grid = load("three-bus", "plain.dyr", der_trip={"threshold_hz": 55, "share": 0.4})
    response = run(grid, 100, scheme=Scheme("tenth", (Relay("PQ_1", 59.5, 0.1, 0.2, 0.1),)))
    assert hz_at(response, 59) == pytest.approx(60 * (1 - 0.05 * (100 - 100 + 20) / 1000), abs=0.003)
    assert hz_at(run(grid, 100, scheme=NO_RELAYS), 59) == pytest.approx(59.7, abs=0.003)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"add": {"Toggle": [{"model": "Line", "dev": "Line_1", "t": 1}]}}, "add.Toggle: .*would never act"),
        ({"add": {"Fault": [{"bus": 3, "tf": 1}]}}, "add.Fault: .*would never act"),
        ({"add": {"Alter": [{}]}}, "add.Alter: .*would never act"),
        ({"add": {"TimeSeries": [{}]}}, "add.TimeSeries: .*would never act"),
        ({"add": {"UFLS": [{"pq": "PQ_1", "threshold_hz": 59, "fraction": 0.1}]}}, "add.UFLS: .*scheme under study"),
        ({"change": [{"model": "TimedEvent", "set": {"t": 2}}]}, r"change\[1\]: .*would never act"),
        ({"change": [{"model": "TGOV1", "idx": ["2:1"], "set": {"R": 1}}]}, "unknown TGOV1 '2:1'"),
        ({"generator_trip": [UNIT_TRIP | {"machines": ["PQ_1"]}]}, "unknown machine or plant 'PQ_1'"),
        (
            {
                "load_damping": 1,
                "add": {"ZIP": [{"pq": "PQ_1", "kpp": 100, "kpi": 0, "kpz": 0, "kqp": 100, "kqi": 0, "kqz": 0}]},
            },
            "load_damping cannot act on PQ_1",
        ),
    ],
)
def test_what_cannot_act_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load("three-bus", "plain.dyr", **keys)


def test_an_added_toggle_is_refused():
    with pytest.raises(InputError, match="grid.add.Toggle"):
        read_study(FAULTS / "verdicts/toggle.toml")


@pytest.mark.parametrize(("model", "idx"), [("RenGen", "2:1"), ("DERA1", "3:1"), ("PV", "2:1"), ("PV", "3:1")])
def test_a_plant_that_a_change_switches_off_takes_its_output_with_it(model, idx):
    grid = load("three-bus", "droop.dyr", change=[{"model": model, "idx": [idx], "set": {"u": 0}}])
    assert outputs_mw(grid)["GENCLS_1"] == pytest.approx(800, abs=0.01)
    assert len(grid.case.rows("REGCA1_PSSE", "DERA1")) == 1
    assert "200 MW" in said(grid, "cut-off")


def test_the_cases_own_load_shares_hold_unless_the_study_states_others(tmp_path):
    tables = read_source(FAULTS / "pump-governor/grid.raw", FAULTS / "pump-governor/ref.dyr").case.tables
    config = [{"section": "PQ", "key": key, "value": value} for key, value in (("p2p", 1.0), ("p2z", 0.0))]
    (tmp_path / "case.json").write_text(json.dumps(tables | {"_config": config}))
    for keys, wanted in (({}, (1, 0, 0)), ({"load_p": (0, 1, 0)}, (0, 1, 0))):
        grid = load_grid(tmp_path / "case.json", options=GridOptions(**keys))
        assert grid.options.load_p == tuple(grid.case.config["PQ"][key] for key in ("p2p", "p2i", "p2z")) == wanted


def test_der_scale_keeps_each_kind_of_der_and_its_protection():
    relay = {"bus": 3, "der": "roofs", "under_hz": 59}
    grid = load("three-bus", "plain.dyr", add={"LoadDER": OTHER_UNITS["LoadDER"][2:], "FreqTrip": [relay]})
    half = condition(grid, der_scale=0.5)
    assert (by_idx(half.case.rows("LoadDER"))["roofs"]["p0"], half.der_mw[0]) == pytest.approx((0.05, 105))
    assert aims(condition(grid, der_scale=0)) == {"roofs"}


def test_typical_gives_no_machine_to_what_the_file_calls_wind_or_solar(tmp_path):
    wind = edited(tmp_path, "three-bus/grid.raw", ("100,300,0,1,1", "100,300,0,1,1,0,1,0,1,0,1,1,1.0"))
    assert [unit.idx for unit in load("three-bus", None, wind, typical=True).units] == ["gen_3", "gen_1", "unit_2"]
    for lists in ("mpc.genfuel = {'coal'; 'solar'};", "mpc.gentype = {'ST'; 'W2'};"):
        solar = edited(tmp_path, "dispatchable-load/ref.m", ("mpc.branch", f"{lists}\nmpc.branch"))
        assert [unit.idx for unit in load("dispatchable-load", None, solar, typical=True).units] == ["gen_1", "unit_2"]
