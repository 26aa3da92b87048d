"""LDS3's shed shunts and transfer trips, from the record to both simulators."""

import pytest
from ramp_grid import (
    HZ_PER_S_PER_MW,
    LINE_X_PU,
    MACHINE_X_PU,
    SIMULATORS,
    crossed_s,
    grid_with,
    load_volts_pu,
    machine_emf_pu,
    run,
)
from small_grids import condition, hz_at, load
from small_grids import run as run_three_bus

from ufls_andes.case import prepare
from ufls_andes.errors import InputError
from ufls_andes.formats.settings import read_settings, write_settings
from ufls_andes.model.grid import Case, Source
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.model.variant import Variant
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.simulation.system import case_tables

CAPACITOR = {"Shunt": [{"idx": "cap", "bus": 2, "b": 0.6}]}
SMALL_UNIT = {
    "PV": [{"idx": "P", "bus": 3, "p0": 0.05}],
    "GENCLS": [{"idx": "small", "bus": 3, "gen": "P", "M": 0.01, "D": 0.0, "xd1": 0.3}],
    "Bus": [{"idx": 3}],
    "Line": [{"bus1": 1, "bus2": 3, "r": 0, "x": 0.05}],
}
STAGES = f"59.7 0.1 0.1 0.04  59.4 0.1 0.1 0.16  {'0 ' * 12}"


def records(tmp_path, grid, text):
    (tmp_path / "s.dyr").write_text(text)
    return read_settings(tmp_path / "s.dyr", grid)


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_each_stage_sheds_its_share_of_the_shunts(tmp_path, simulator):
    grid = grid_with(CAPACITOR)
    scheme = records(tmp_path, grid, f"2 'LDS3BL' 1 0 '1' 1 {STAGES} 0 /")
    assert not scheme.omitted
    response = run(simulator, grid, 20, scheme)
    assert [at_s for at_s, _ in response.shunt_trips] == pytest.approx(response.breakers.time_s, abs=1e-6)
    expected_pu = load_volts_pu(machine_emf_pu(0.6), LINE_X_PU + MACHINE_X_PU, 1.0, 0.8 * 0.5, 0.8 * 0.6)
    assert response.voltage_pu[-1, 0] == pytest.approx(expected_pu, abs=1e-4)


@pytest.mark.parametrize("simulator", SIMULATORS)
@pytest.mark.parametrize(
    ("variant", "hz"),
    [(Variant(), 59.7), (Variant(offset_hz=-0.1), 59.6), (Variant(failing_share=0.9), None)],
)
def test_a_transfer_trip_follows_its_relay(tmp_path, simulator, variant, hz):
    grid = grid_with(SMALL_UNIT)
    scheme = records(tmp_path, grid, f"2 'LDS3BL' 1 3 '1' 0 {STAGES} 0.25 /")
    response = run(simulator, grid, 10, scheme, variant=variant)
    if hz is None:
        assert response.other_trips == ()
        return
    assert response.other_trips == ((pytest.approx(crossed_s(hz, 10) + 0.1 + 0.25, abs=5e-3), "small"),)
    assert hz_at(response, 3) - hz_at(response, 2.5) == pytest.approx(0.5 * HZ_PER_S_PER_MW * (20 - 10 - 5), abs=1e-3)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".dyr"])
def test_the_links_survive_a_settings_file(tmp_path, suffix):
    grid = grid_with(SMALL_UNIT | CAPACITOR)
    scheme = records(tmp_path, grid, f"2 'LDS3BL' 1 3 '1' 1 {STAGES} 0.25 /")
    assert {(r.shunts, r.transfer_trip, r.transfer_s) for r in scheme.relays} == {(("cap",), "small", 0.25)}
    write_settings(scheme, grid, tmp_path / f"again{suffix}")
    assert read_settings(tmp_path / f"again{suffix}", grid).relays == scheme.relays


def test_an_exported_case_has_the_links_and_loses_them_with_its_relays():
    grid = grid_with(CAPACITOR)
    tables = case_tables(grid, Scheme("s", (Relay("L", 59.7, 0.1, 0.1, 0.1, shunts=("cap",)),)), SimulationOptions())
    assert [row["shunt"] for row in tables["FreqTrip"]] == ["cap"]
    case = Case(grid.case.tables | {"FreqTrip": [tables["FreqTrip"][0] | {"busf": None}]}, grid.case.config)
    assert not prepare.repair(Source("exported", case), grid.options).case.rows("FreqTrip")


@pytest.mark.slow
def test_a_plant_is_tripped_unless_it_is_off_and_an_unknown_unit_is_refused(tmp_path):
    grid = load("three-bus", "plain.dyr")
    scheme = Scheme("s", (Relay("PQ_1", 59.7, 0.1, 0.1, 0.1, transfer_trip="REGCA1_1"),))
    assert [name for _, name in run_three_bus(grid, 100, scheme=scheme).other_trips] == ["REGCA1_1"]
    assert run_three_bus(condition(grid, off=("REGCA1_1",)), 100, scheme=scheme).other_trips == ()
    with pytest.raises(InputError, match="unknown unit 'REGCA1_9'"):
        Scheme("s", (Relay("PQ_1", 59.7, 0.1, 0.1, 0.1, transfer_trip="REGCA1_9"),)).check(grid)
    with pytest.raises(InputError, match="line 1: LDS3BL: unknown unit"):
        records(tmp_path, grid, f"3 'LDS3BL' 1 77 '1' 0 {STAGES} 0.25 /")
