"""Capacitors and reactors that switch, against the two-bus closed form."""

import pytest
from ramp_grid import LINE_X_PU, MACHINE_X_PU, SIMULATORS, crossed_s, grid_with, load_volts_pu, machine_emf_pu, run
from small_grids import said

from ufls_andes.errors import InputError
from ufls_andes.model.scheme import Relay, Scheme

SHUNTS = {
    "Shunt": [
        {"idx": "cap", "bus": 2, "b": 0.8},
        {"idx": "reactor", "bus": 2, "b": -0.2},
        {"idx": "spare", "bus": 2, "b": -0.3, "u": 0},
    ]
}
START_B_PU = 0.6
DELAYS = {"pickup_s": 0.5, "breaker_s": 0.1}
DELAY_S = 0.6
SHED = Scheme("s", (Relay("L", 59.7, 0.5, 0.2, 0.1),))


def volts_pu(p_pu, q_pu, b_pu):
    return load_volts_pu(machine_emf_pu(START_B_PU), LINE_X_PU + MACHINE_X_PU, p_pu, q_pu, b_pu)


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_by_default_every_capacitor_trips_and_no_reactor(simulator):
    response = run(simulator, grid_with(SHUNTS, shunt_trip=[{"under_hz": 59.4, **DELAYS}]), 10)
    # The jump of the angle at the loss has left the meter by then.
    assert response.shunt_trips == ((pytest.approx(crossed_s(59.4, 10) + DELAY_S, abs=3e-3), "cap"),)
    assert response.other_trips == ()
    assert response.voltage_pu[-1, 0] == pytest.approx(volts_pu(1.1, 0.5, -0.2), abs=1e-4)


@pytest.mark.parametrize("simulator", SIMULATORS)
@pytest.mark.parametrize(
    ("keys", "switched", "b_pu"), [({}, "cap", -0.2), ({"shunts": ["spare"], "close": True}, "spare", 0.3)]
)
def test_the_rise_of_voltage_after_shedding_switches_a_bank(simulator, keys, switched, b_pu):
    setting_pu = (volts_pu(1.0, 0.5, START_B_PU) + volts_pu(0.9, 0.25, START_B_PU)) / 2
    grid = grid_with(SHUNTS, shunt_trip=[{"over_pu": setting_pu, **DELAYS, **keys}])
    response = run(simulator, grid, 40, SHED)
    assert response.shunt_trips == ((pytest.approx(response.trips[0].time_s + DELAY_S, abs=1e-3), switched),)
    assert response.voltage_pu[-1, 0] == pytest.approx(volts_pu(0.9, 0.25, b_pu), abs=1e-4)


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_a_reactor_trips_on_low_voltage_unless_that_ends_within_the_pickup(simulator):
    setting_pu = (volts_pu(1.0, 0.5, START_B_PU) + volts_pu(1.4, 0.5, START_B_PU)) / 2
    trip = {"shunts": ["2 '2'"], "under_pu": setting_pu}
    quick = run(simulator, grid_with(SHUNTS, shunt_trip=[trip | {"pickup_s": 0.2}]), 40, SHED)
    assert quick.shunt_trips == ((pytest.approx(0.28, abs=1e-3), "reactor"),)
    assert run(simulator, grid_with(SHUNTS, shunt_trip=[trip | {"pickup_s": 1.0}]), 40, SHED).shunt_trips == ()


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_a_bank_that_starts_past_its_setting_is_named_and_times_from_the_start(simulator):
    grid = grid_with(SHUNTS, shunt_trip={"over_pu": 0.9, **DELAYS})
    assert "cap (1.00" in said(grid, "voltage")
    assert run(simulator, grid, 10).shunt_trips == ((pytest.approx(DELAY_S - 0.1, abs=1e-3), "cap"),)


def test_a_bank_that_is_off_gets_no_relay():
    grid = grid_with(SHUNTS, shunt_trip=[{"shunts": ["spare", "cap"], "over_pu": 1.1, **DELAYS}])
    assert [row["shunt"] for row in grid.case.rows("FreqTrip")] == ["cap"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "needs over_pu"),
        ({"over_pu": 108}, "over_pu: input should be less than 2"),
        ({"under_hz": 60.5}, "under_hz must lie under 60 Hz"),
        ({"over_pu": 1.1, "shunts": ["cab"]}, "unknown shunt 'cab'; did you mean cap"),
        ({"over_pu": 1.1, "close": True}, "name the shunts"),
    ],
)
def test_a_setting_that_cannot_act_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        grid_with(SHUNTS, shunt_trip=[DELAYS | keys])


@pytest.mark.slow
@pytest.mark.parametrize("simulator", SIMULATORS)
def test_a_bank_that_regulates_in_steps_trips_whole_and_stays_off(simulator):
    stepped = {"idx": "cap", "bus": 2, "b": 0.6, "bs": "[0.2]", "gs": "[0]", "ns": "[4]", "dv": 0.01, "dt": 0.5}
    grid = grid_with({"ShuntSw": [stepped]}, shunt_trip=[{"under_hz": 59.4, **DELAYS}])
    response = run(simulator, grid, 10, until_s=4)
    assert [idx for _, idx in response.shunt_trips] == ["cap"]
    assert response.voltage_pu[-1, 0] == pytest.approx(volts_pu(1.1, 0.5, 0), abs=1e-4)


def test_a_bank_at_a_dead_bus_gets_no_relay():
    tables = {"Bus": [{"idx": 3, "u": 0}], "Shunt": [*SHUNTS["Shunt"], {"idx": "dead", "bus": 3, "b": 0.1}]}
    grid = grid_with(tables, shunt_trip=[{"under_pu": 0.9, **DELAYS}])
    assert [row["shunt"] for row in grid.case.rows("FreqTrip")] == ["cap"]
