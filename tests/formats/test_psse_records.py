"""Batteries, stabilisers, wind turbines and loads from a dyr file, in whole runs, and what a dropped model leaves."""

import numpy as np
import pytest
from small_grids import FAULTS, edited, hz_at, load, run, run_in_both, said

from ufls_andes.case import start
from ufls_andes.case.linearise import descriptor
from ufls_andes.errors import InputError
from ufls_andes.formats.case import read_source
from ufls_andes.model.scheme import Relay, Scheme

RECORDS = (FAULTS / "battery/ref.dyr").read_text().splitlines(keepends=True)
MACHINE, CONVERTER = "".join(RECORDS[:3]), RECORDS[3]
WIND_CONTROL = (
    "2 'REECA1' 1 0 0 0 0 0 0 0.85 1.15 0 0 0 5 1.1 -1.1 0 0 0 0 0 0.4 -0.4 1.1 0.9 0.1 1 18 5 0 0 99 -99 1 0 1.3 0.02 "
    + "0 " * 16
    + "/\n"
)
TURBINE = {
    "WTARA1": "2 'WTARA1' 1 0.007 0 /\n",
    "WTPTA1": "2 'WTPTA1' 1 25 150 30 0 0 0.3 27 0 10 -10 /\n",
    "WTTQA1": "2 'WTTQA1' 1 1 0.5 2.5 0.07 60 1.2 0 0.2 0.58 0.4 0.72 0.6 0.86 0.8 1 0 /\n",
}
PSS2A = "1 'PSS2A' 1 1 0 3 0 5 1 2 2 0 2 0 2 0.2 1 0.5 0.1 10 0.2 0.03 0.2 0.03 0.1 -0.1 /\n"


@pytest.fixture
def dyr(tmp_path):
    def write(*records):
        (tmp_path / "made.dyr").write_text(MACHINE + "".join(records))
        return tmp_path / "made.dyr"

    return write


def test_a_battery_is_read_with_its_plant_controller():
    grid = load("battery", "bad.dyr")
    (battery,) = grid.case.rows("REECC1")
    assert [battery[name] for name in ("PMIN", "Ip4", "T", "SOCini", "SOCmax", "SOCmin")] == [
        -1,
        1.1,
        3600,
        0.5,
        0.9,
        0.1,
    ]
    assert grid.case.rows("REPCA1_PSSE")[0]["Pmax"] == 1
    assert not said(grid, "dropped-model")


@pytest.mark.slow
def test_a_battery_answers_to_frequency_until_it_is_empty(tmp_path):
    """50 MW on 1,000 MVA at 5 % droop, with and without 200 MVA at the same."""
    assert hz_at(run_in_both(load("battery", "bad.dyr"), 50, until_s=3), 59) == pytest.approx(60 - 0.125, abs=0.001)
    nearly_empty = edited(tmp_path, "battery/bad.dyr", ("3600 0.5", "3600 0.10005"))
    assert hz_at(run_in_both(load("battery", nearly_empty), 50, until_s=4), 59) == pytest.approx(60 - 0.15, abs=0.001)


@pytest.mark.slow
def test_a_battery_that_is_discharging_starts_without_complaint():
    grid = load("three-bus", FAULTS / "battery/bad.dyr", change=[{"model": "REECC1", "set": {"T": 600}}])
    assert not said(grid, "initialisation")


def test_pss2a_has_its_transfer_function(dyr):
    """At 1 Hz."""
    system = start.power_flow(load("battery", dyr(PSS2A)).case, "made")
    start.initialise(system)
    model, stabiliser = descriptor(system), system.PSS2A
    own = [v.a[0] for v in stabiliser.states.values()] + [system.dae.n + v.a[0] for v in stabiliser.algebs.values()]
    a, s = model.a.toarray(), 2j * np.pi
    inputs = [system.GENROU.omega.a[0], system.dae.n + system.GENROU.te.a[0]]
    answer = np.linalg.solve(s * np.diag(model.mass[own]) - a[np.ix_(own, own)], a[np.ix_(own, inputs)])
    from_speed, from_power = answer[own.index(system.dae.n + stabiliser.vsout.a[0])]
    washout, ramp, leads = (
        2 * s / (1 + 2 * s),
        (1 + 0.5 * s) / (1 + 0.1 * s) ** 5,
        10 * ((1 + 0.2 * s) / (1 + 0.03 * s)) ** 2,
    )
    assert from_speed == pytest.approx(washout**2 * ramp * leads, rel=1e-4)
    # The machine's rating is ten times the system base.
    assert from_power == pytest.approx(0.1 * washout * 0.2 / (1 + 2 * s) * (ramp - 1) * leads, rel=1e-4)


def test_a_ramp_filter_that_is_too_long_is_refused(dyr):
    with pytest.raises(InputError, match="ramp filter of PSS2A_1"):
        load("battery", dyr(PSS2A.replace("0 5 1 2", "0 5 2 2")))


@pytest.mark.parametrize(
    ("given", "assumed"),
    [(("WTARA1", "WTPTA1", "WTTQA1"), ["WTDTA1"]), (("WTTQA1",), ["WTDTA1", "WTARA1", "WTPTA1"])],
)
@pytest.mark.slow
def test_a_turbine_is_completed_with_what_it_lacks(dyr, given, assumed):
    grid = load("three-bus", dyr(CONVERTER, WIND_CONTROL, *map(TURBINE.get, given)))
    assert all(len(grid.case.rows(f"{model}_PSSE")) == 1 for model in (*given, *assumed))
    assert [finding.message.split()[0] for finding in grid.findings if finding.code == "stand-in"] == assumed
    assert not said(grid, "dropped-model") and not said(grid, "initialisation")


@pytest.mark.slow
def test_such_a_turbine_holds_its_power_in_both_simulators(dyr):
    grid = load("three-bus", dyr(CONVERTER, WIND_CONTROL, TURBINE["WTARA1"], TURBINE["WTTQA1"], PSS2A))
    assert hz_at(run_in_both(grid, 50, until_s=3), 59) == pytest.approx(60 - 0.15, abs=0.001)


IEEL = "'IEEL{}' '*' 0.2 0.3 0.5 0 0 1 1.5 -1 0 1.2 2 0 0 3 /\n"


@pytest.mark.parametrize(
    ("scope", "number", "count"), [("BL", 13, 1), ("AR", 2, 1), ("ZN", 7, 1), ("OW", 1, 2), ("AL", 0, 2)]
)
def test_ieel_reaches_the_loads_of_its_scope(tmp_path, scope, number, count):
    (tmp_path / "made.dyr").write_text(f"{number} {IEEL.format(scope)}")
    rows = read_source(FAULTS / "dc-islands/grid.raw", tmp_path / "made.dyr").case.rows("FLoad")
    assert len(rows) == 3 * count
    terms = [[row[name] for name in ("kp", "ap", "bp", "kq", "aq", "bq")] for row in rows if row["pq"] == "PQ_2"]
    assert np.allclose(terms, [[20, 0, 1.5, 100, 3, -1], [30, 1.2, 1.5, 0, 0, 0], [50, 2, 1.5, 0, 0, 0]])


def test_a_narrower_load_record_takes_the_place_of_a_wider_one(tmp_path):
    (tmp_path / "made.dyr").write_text(f"3 'LDFRBL' 1 1 0 1 0 /\n0 {IEEL.format('AL')}")
    case = read_source(FAULTS / "dc-islands/grid.raw", tmp_path / "made.dyr").case
    assert [{row["pq"] for row in case.rows(model)} for model in ("LDFR", "FLoad")] == [{"PQ_1"}, {"PQ_2"}]


@pytest.mark.parametrize("nominal_hz", [60, 50])
def test_an_ieel_load_follows_its_polynomial(dyr, nominal_hz):
    grid = load("battery", dyr(f"3 {IEEL.format('BL')}"), nominal_hz=nominal_hz)
    system = start.power_flow(grid.case, "made")
    start.initialise(system)
    assert system.BusFreq.fn.v.tolist() == [nominal_hz]
    loads = system.FLoad
    drawn_pu = (loads.pv0.v * 0.9**loads.ap.v * 0.98**loads.bp.v).sum()
    assert drawn_pu == pytest.approx(6 * (0.2 + 0.3 * 0.9**1.2 + 0.5 * 0.9**2) * (1 - 1.5 * 0.02), rel=2e-3)


@pytest.mark.slow
def test_an_ieel_load_is_shed_and_relieves_the_grid_in_both_simulators(dyr):
    """Of 100 MW lost, 60 are shed. For 1 pu of frequency the governor gives 20,000 MW, and the load 2 × 540."""
    grid = load("battery", dyr("3 'IEELBL' 1 0.5 0.5 0 1 0 0 2 0 0 0 0 0 0 0 /"))
    response = run_in_both(grid, 100, until_s=3, scheme=Scheme("tenth", (Relay("PQ_1", 59.8, 0.1, 0.2, 0.1),)))
    assert hz_at(response, 59) == pytest.approx(60 * (1 - 40 / (20_000 + 2 * 540)), abs=0.001)
    assert hz_at(run(grid, 100), 59) == pytest.approx(60 * (1 - 100 / (20_000 + 2 * 600)), abs=0.001)


@pytest.mark.parametrize(
    ("record", "words"),
    [
        ("1 'PSS4B' 1 1 /", "no PSS4B, so at 1/1 the exciter runs with no stabiliser"),
        ("2 'REECD1' 1 1 /", "the converter keeps its initial currents"),
        ("2 'WT3G1' 1 1 /", "the unit stands as one with no dynamic model"),
        ("2 'USRBUS' 'PLNTBU1' 504 0 7 28 7 15 /", "no PLNTBU1, so at 2 the plant keeps its initial orders"),
        ("3 'EXTLBL' 1 1 /", "the load is a static one"),
        ("2 'OTHER' 1 1 /", "its device runs as it would with no such record"),
        (TURBINE["WTARA1"], "acts on a model that is missing, so it was left out, and the turbine gives"),
    ],
)
def test_a_dropped_model_says_what_runs_in_its_place(dyr, record, words):
    assert words in said(read_source(FAULTS / "battery/grid.raw", dyr(record)), "dropped-model")
