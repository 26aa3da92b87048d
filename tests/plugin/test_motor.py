"""A load's motors against the equivalent circuit."""

import numpy as np
import pytest
from bench import values
from motor_bench import LOAD_PU, Machine, cage, drawn
from scipy.integrate import solve_ivp
from twin_bench import add_unit, bench_case, run_twice

from ufls_andes.case.rows import add_rows

pytestmark = pytest.mark.slow

LARGE = "loading=1 ra=0.013 xa=0.067 xm=3.8 r1=0.009 x1=0.17 H=1.5"
ROWS = {
    "typical": {"share": 0.3},
    "fan": values(f"{LARGE} A=1 C0=0"),
    "compressor": values(f"{LARGE} A=0 C0=1 share=0.5"),
    "mixed": values(f"{LARGE} A=0.2 B=0.3 C0=0.1 D=0.4 Etrq=2.5"),
}
TORQUES = {
    "fan": lambda speed: speed**2,
    "compressor": lambda speed: 1.0,
    "mixed": lambda speed: 0.2 * speed**2 + 0.3 * speed + 0.1 + 0.4 * speed**2.5,
}
MACHINES = {name: Machine(0.013 + 0.067j, 3.8, cage(0.009, 0.17), torque, 1.0) for name, torque in TORQUES.items()}
MACHINES["typical"] = Machine(0.03 + 0.08j, 1.72, cage(0.03, 0.08), lambda speed: 0.4 + 0.6 * speed**2, 0.75)
PHASES = [(0.97, 1.0), (1.01, 0.9), (0.99, 1.08)]
STATIC = {
    "ZIP": values("kpp=100 kpi=0 kpz=0 kqp=100 kqi=0 kqz=0"),
    "FLoad": values("ap=0 aq=0 bp=2"),
    "LDFR": values("fpi=2"),
}


@pytest.fixture(scope="module")
def readings():
    loads = {name: {"LoadMotor": [row]} for name, row in ROWS.items()}
    loads |= {model: {"LoadMotor": [ROWS["typical"]], model: [row]} for model, row in STATIC.items()}
    loads["off"] = {"LoadMotor": [{"u": 0}]}
    return drawn(loads, PHASES)


def test_each_load_starts_at_its_power_flow(readings):
    assert [first_pu for (_, first_pu), *_ in readings.values()] == pytest.approx([LOAD_PU] * len(readings), abs=1e-6)


@pytest.mark.parametrize("name", ROWS)
def test_the_steady_state_is_that_of_the_equivalent_circuit(readings, name):
    (first_volts, _), *later = readings[name]
    share = ROWS[name].get("share", 1)
    for (frequency, _), (volts, power_pu) in zip(PHASES, later, strict=True):
        ratio = volts / first_volts
        rest_pu = (1 - share) * complex(LOAD_PU.real * ratio, LOAD_PU.imag * ratio**2)
        motors_pu = share * (LOAD_PU + LOAD_PU.real * MACHINES[name].change(first_volts, frequency, volts))
        assert power_pu == pytest.approx(rest_pu + motors_pu, abs=2e-5)


@pytest.mark.parametrize(("name", "exponent"), [("compressor", 0), ("typical", 1.2), ("fan", 2)])
def test_the_slope_with_frequency_is_about_the_exponent_of_the_torque(readings, name, exponent):
    _, (_, power_pu), *_ = readings[name]
    slope = (1 - power_pu.real / LOAD_PU.real) / 0.03 / ROWS[name].get("share", 1)
    assert slope == pytest.approx(exponent, abs=0.08)


@pytest.mark.parametrize(("model", "exponent"), [("ZIP", 0), ("FLoad", 2), ("LDFR", 2)])
def test_a_static_model_describes_what_the_motors_leave(readings, model, exponent):
    (first_volts, _), (volts, power_pu), *_ = readings[model]
    rest = 0.7 * 0.97**exponent * (volts / first_volts if model == "LDFR" else 1)
    motors = 0.3 * (1 + MACHINES["typical"].change(first_volts, 0.97, volts).real)
    assert power_pu.real == pytest.approx(LOAD_PU.real * (rest + motors), abs=2e-5)


def test_a_motor_that_is_off_leaves_its_load_whole(readings):
    (first_volts, _), _, (volts, power_pu), _ = readings["off"]
    assert power_pu.real == pytest.approx(LOAD_PU.real * volts / first_volts, abs=1e-5)


def on_a_stiff_bus(row, phases, end_s, step_s):
    case, toggles = bench_case(phases)
    add_unit(case, "load", 100, None, 1, 1e-4)
    add_rows(case, "PQ", [{"idx": "load", "bus": "load", "p0": 0.1}])
    add_rows(case, "LoadMotor", [row | {"pq": "load"}])
    return run_twice(case, toggles, end_s, step_s)


def test_the_swing_after_a_dip_is_that_of_the_equations_in_real_and_imaginary_parts():
    run = on_a_stiff_bus(ROWS["fan"], [(0.05, 0.98, 0.85)], 0.6, 0.004)
    system, motor = run.system, run.system.LoadMotor
    volts, angle = (run.andes[:, system.dae.n + name.a[0]] for name in (motor.v, motor.a))
    open_x, transient_x, base_rad = 3.867, 0.067 + 0.17 * 3.8 / 3.97, 120 * np.pi
    time_s = 3.97 / (base_rad * 0.009)

    def rates(now_s, state):
        emf, speed = complex(*state[:2]), state[2]
        size = volts[0] if now_s < 0.05 else volts[-1]
        current = (size * np.exp(1j * np.interp(now_s, run.times_s, angle)) - emf) / (0.013 + 1j * transient_x)
        emf_rate = (-emf + 1j * (open_x - transient_x) * current) / time_s - 1j * base_rad * (1 - speed) * emf
        return emf_rate.real, emf_rate.imag, ((emf * np.conj(current)).real - motor.torque0.v[0] * speed**2) / 3

    first = motor.emf0.v[0] * np.exp(1j * motor.delta0.v[0])
    start = first.real, first.imag, motor.omega0.v[0]
    truth = solve_ivp(rates, (0, 0.61), start, t_eval=run.times_s, max_step=0.002, rtol=1e-7).y
    assert run.compiled[:, motor.omega.a[0]] == pytest.approx(truth[2], abs=3e-5)
    assert run.compiled[:, motor.emf.a[0]] == pytest.approx(np.hypot(*truth[:2]), abs=5e-4)


def test_a_stalled_motor_stops_and_does_not_turn_backwards():
    run = on_a_stiff_bus(values("A=0 C0=0 D=1 Etrq=0.1 H=0.1"), [(0.05, 1, 0.4)], 2, 0.02)
    speed = run.compiled[:, run.system.LoadMotor.omega.a[0]]
    assert 0 < speed.min() <= speed[-1] < 0.05
    assert max(run.errors("LoadMotor").values()) < 0.02
