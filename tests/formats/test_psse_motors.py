"""The dyr records that hold motors, against the circuits and polynomials that they state."""

import numpy as np
import pytest
from motor_bench import LOAD_PU, Machine, cage, drawn
from small_grids import FAULTS, condition, hz_at, load, run_in_both, said

from ufls_andes.errors import InputError
from ufls_andes.formats.case import read_source
from ufls_andes.model.scheme import Relay, Scheme

MACHINE = "".join((FAULTS / "battery/ref.dyr").read_text().splitlines(keepends=True)[:3])
ONE_CAGE = "1 0.01 0.09 4.2 0.035 0.09 0 0 0 0 0 0 0 1.5 1.5 0 0 0"
TWO_CAGES = "0.01 0.07 3.5 0.06 0.03 0.012 0.12 1 0.06 1.2 0.6 750 0 0.8 0.7 6 3 2 0"
TRIPS = "0.7 0.02 0.2 1 9999 0.5 0.02 0.7 0.7 0.1"
CMLD = (
    "-1 0 0.04 0.04 0.75 0.08 1 1 0 0.9 1.1 0.00625 1.025 1.04 30 5 0 0\n"
    "0.147 0.127 0.072 0.06 0.159 1 0.7 0.5\n"
    "1 2 0.578 1 0.422 0 2 -0.5 1 1.5 -1\n"
    f"3 0.75 0.04 1.8 0.12 0.104 0.095 0.0021 0.1 0 {TRIPS}\n"
    f"3 0.75 0.03 1.8 0.19 0.14 0.2 0.0026 0.5 2 {TRIPS}\n"
    f"3 0.75 0.03 1.8 0.19 0.14 0.2 0.0026 0.1 2 {TRIPS}\n"
    "0.03 0.3 0.025 0.1 1 0.98 0.45 0.1 0.1 0 0 1 6 2 12 3.2 11 2.5 0.86 0.2 0.95 1 -3.3\n"
    "0.5 0.4 0.6 0.5 15 0.7 1.9 0.1 0.6 0.02 0 9999"
)
RECORDS = {
    "CIM5": f"'CIM5xx' '*' {ONE_CAGE} 1.5 0",
    "CIM6": f"'CIM6xx' '*' {ONE_CAGE} 0.3 0.2 0.4 3 0.6 0",
    "CIMW": f"'CIMWxx' '*' {ONE_CAGE} 0.3 0.2 0.1 3",
    "parallel cages": f"'CIM5xx' '*' 1 {TWO_CAGES}",
    "nested cages": f"'CIM5xx' '*' 2 {TWO_CAGES}",
    "CLOD": "'CLODxx' '*' 20 25 1 15 10 1.6 0 0.1",
    "CMLD1": f"'USRLOD' '*' 'CMLDxxU1' 12 1 0 132 27 146 48\n{CMLD}",
    "CMLD2": f"'USRLOD' '*' 'CMLDxxU2' 12 1 2 133 27 146 48 0 0\n{CMLD} 0.8",
}
PHASES = [(0.97, 1.0), (1.0, 0.92), (0.99, 1.0)]


def write(folder, record, number=3, scope="BL"):
    (folder / "made.dyr").write_text(f"{MACHINE}{number} {record.replace('xx', scope)} /\n")
    return folder / "made.dyr"


def source_of(folder, record):
    return read_source(FAULTS / "battery/grid.raw", write(folder, record))


def in_parallel(first, second):
    return 1 / (1 / first + 1 / second)


def square(speed):
    return speed**2


def from_time_constants(ra, open_x, transient_x, subtransient_x, first_s, second_s, torque):
    """The steady state of the composite load's fifth-order motor, in which each time constant adds a term."""

    def rotor(slip):
        first = (open_x - transient_x) / (1 + 120j * np.pi * first_s * slip)
        second = (transient_x - subtransient_x) / (1 + 120j * np.pi * second_s * slip)
        return in_parallel(1j * (subtransient_x + first + second), -1j * open_x)

    return Machine(complex(ra), open_x, rotor, torque, 0.75)


def one_cage(torque):
    return {1.0: Machine(0.01 + 0.09j, 4.2, cage(0.035, 0.09), torque, 1 / 1.5)}


def two_cages(rotor):
    return {1.0: Machine(0.01 + 0.07j, 3.5, rotor, square, 600 / 750)}


MOTORS = {
    "CIM5": one_cage(lambda speed: speed**1.5),
    "CIM6": one_cage(lambda speed: 0.3 * speed**2 + 0.2 * speed + 0.6 + 0.4 * speed**3),
    "CIMW": one_cage(lambda speed: 0.3 * speed**2 + 0.2 * speed + 0.4 + 0.1 * speed**3),
    "parallel cages": two_cages(lambda slip: in_parallel(0.06 / slip + 0.03j, 0.012 / slip + 0.12j)),
    "nested cages": two_cages(lambda slip: 0.03j + in_parallel(0.06 / slip, 0.012 / slip + 0.12j)),
    "CLOD": {
        0.2: Machine(0.013 + 0.067j, 3.8, cage(0.009, 0.17), square, 1.0),
        0.25: Machine(0.031 + 0.1j, 3.2, cage(0.018, 0.18), square, 1.0),
    },
    "CMLD2": {
        0.147: from_time_constants(0.04, 1.8, 0.12, 0.104, 0.095, 0.0021, lambda speed: 1.0),
        0.127 + 0.072: from_time_constants(0.03, 1.8, 0.19, 0.14, 0.2, 0.0026, square),
    },
}
"""By their share of the load."""


def static_rest(name, frequency, volts):
    """As shares of the load's active and reactive power. `volts` is over the first voltage."""
    if name == "CLOD":
        return 0.15 * volts + 0.1 + 0.3 * volts**1.6, 0.15 * volts**4.5 + 0.1 + 0.3 * volts**2
    if name == "CMLD2":
        active = 0.435 * (0.578 * volts**2 + 0.422 * volts) + 0.159 + 0.06 * frequency
        static_q = 0.435 * (1.5 * volts - 0.5 * volts**2) * (2 - frequency)
        return active, static_q + 0.159 + 0.06 * volts**2 * (1 - 3.3 * (frequency - 1))
    return 0, 0


@pytest.fixture(scope="module")
def readings(tmp_path_factory):
    cases = {name: source_of(tmp_path_factory.mktemp("dyr"), RECORDS[name]).case for name in MOTORS}
    loads = {name: {model: case.rows(model) for model in ("LoadMotor", "FLoad")} for name, case in cases.items()}
    return drawn(loads, PHASES)


@pytest.mark.slow
@pytest.mark.parametrize("name", MOTORS)
def test_a_load_settles_where_its_record_says(readings, name):
    (first_volts, first_pu), *later = readings[name]
    assert first_pu == pytest.approx(LOAD_PU, abs=1e-6)
    for (frequency, _), (volts, power_pu) in zip(PHASES, later, strict=True):
        active, reactive = static_rest(name, frequency, volts / first_volts)
        expected_pu = complex(active * LOAD_PU.real, reactive * LOAD_PU.imag)
        for share, machine in MOTORS[name].items():
            expected_pu += share * (LOAD_PU + LOAD_PU.real * machine.change(first_volts, frequency, volts))
        assert power_pu.real == pytest.approx(expected_pu.real, abs=1e-4)
        assert power_pu.imag == pytest.approx(expected_pu.imag, abs=1e-3)


@pytest.mark.slow
def test_a_typical_composite_load_gives_up_about_half_a_per_cent_for_each_per_cent(readings):
    (_, first_pu), *_, (_, last_pu) = readings["CMLD2"]
    assert (1 - last_pu.real / first_pu.real) / 0.01 == pytest.approx(2 * (0.127 + 0.072) + 0.06, abs=0.02)


@pytest.mark.parametrize("name", ["CIM5", "CIM6", "CIMW", "CLOD", "CMLD1", "CMLD2"])
def test_a_record_reaches_the_loads_of_its_scope(tmp_path, name):
    both = {"PQ_1", "PQ_2"}
    for scope, number, loads in [("BL", 3, {"PQ_1"}), ("AR", 2, {"PQ_2"}), ("ZN", 7, {"PQ_2"}), ("OW", 1, both)]:
        source = read_source(FAULTS / "dc-islands/grid.raw", write(tmp_path, RECORDS[name], number, scope))
        assert {row["pq"] for row in source.case.rows("LoadMotor")} == loads
        assert not said(source, "dropped-model")


def test_a_load_has_one_model_and_motor_share_is_for_those_with_none(tmp_path):
    machines = (FAULTS / "dc-islands/grid.dyr").read_text()
    motor = f"13 {RECORDS['CIM5'].replace('xx', 'BL')} /\n"
    (tmp_path / "one.dyr").write_text(machines + motor)
    (tmp_path / "all.dyr").write_text(f"{machines}{motor}0 {RECORDS['CMLD2'].replace('xx', 'AL')} /")
    for dyr, share in (("one.dyr", 0.2), ("all.dyr", 0.346)):
        grid = load("dc-islands", tmp_path / dyr, motor_share=0.2, load_damping=1)
        assert grid.gross_mw == pytest.approx([800, 400])
        assert grid.motor_mw == pytest.approx([800 * share, 400])
        assert [row["pq"] for row in grid.case.rows("LDFR")] == ["PQ_1"] * (dyr == "one.dyr")


def test_a_stated_rating_follows_the_load_into_a_condition(tmp_path):
    grid = load("battery", write(tmp_path, RECORDS["parallel cages"]))
    heavy = condition(grid, load_scale=1.4)
    assert heavy.motor_mw == pytest.approx([840])
    assert heavy.case.rows("LoadMotor")[0]["loading"] == pytest.approx(600 / 750)


def test_shares_beyond_the_whole_are_scaled_down(tmp_path):
    case = source_of(tmp_path, RECORDS["CMLD1"].replace("0.147 0.127 0.072 0.06 0.159", "0.6 0.6 0 0 0.8")).case
    assert [row["share"] for row in case.rows("LoadMotor")] == pytest.approx([0.3, 0.3])
    assert [(row["kp"], row["ap"]) for row in case.rows("FLoad")] == [(pytest.approx(100), 0)]


def test_air_conditioners_keep_the_slope_of_their_running_curve(tmp_path):
    *_, conditioners = source_of(tmp_path, RECORDS["CMLD1"].replace("0 0 1 6 2", "0 2 2 6 2")).case.rows("FLoad")
    assert (conditioners["ap"], conditioners["bp"]) == pytest.approx((2 * 2 * 0.14, 1))


@pytest.mark.parametrize(
    ("record", "level", "words"),
    [
        (RECORDS["CMLD2"], "assumption", "Left out are the transformer, feeder and capacitors"),
        (RECORDS["CMLD2"].replace("0.08 1 1 0", "0.08 1 1 1"), "warning", "Its tap changer is left out"),
        (RECORDS["CLOD"], "assumption", "The branch R + jX is left out. The transformers' exciting current"),
        ("'CLODBL' 1 .2 .2 0 .2 .1 2 0 0", "warning", "Its shares are read as per cent, and come to only 0.7 %"),
        (RECORDS["nested cages"], "assumption", "speed. Saturation is left out. The under-voltage trip is left out."),
    ],
)
def test_the_finding_says_what_is_left_out(tmp_path, record, level, words):
    findings = [finding for finding in source_of(tmp_path, record).findings if finding.code == "load-model"]
    assert findings[-1].level == level and words in findings[-1].message and "at loads PQ_1" in findings[-1].message


def test_a_record_that_loses_nothing_has_no_finding(tmp_path):
    assert not said(source_of(tmp_path, RECORDS["CIM6"]), "load-model")


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("CIM5", "1.5 0 0 0 1.5 0", "1.5 0 0 0 1.5", "line 4: CIM5BL: it needs 20 values after the load's ID"),
        ("CIM5", "0 1.5 1.5", "0 0 1.5", "line 4: CIM5BL: MBASE, or else PMULT, must be above 0"),
        ("CIM5", "0 1.5 1.5", "100 1.5 1.5", r"motor_PQ_1 \(6 pu at 1.00 pu voltage\) would stall"),
        ("CIM5", "1.5 1.5", "1.5 0", "motor_PQ_1: H must be above 0"),
        ("CIM5", "0.035", "0", "R1 must be above 0"),
        ("nested cages", "'*' 2", "'*' 3", "is 1 or 2, not 3"),
        ("CLOD", "20 25", "60 25", "sum to more than 100"),
        ("CMLD2", "9999 0.8", "9999", "needs 133 values after its counts and integers, and has 132"),
        ("CMLD2", "0.147", "-0.147", "cannot be negative"),
        ("CMLD2", "0.095", "0", "motor A needs Ls above L'"),
        ("CMLD2", "3 0.75 0.04", "1 0.75 0.04", "motor A must be of type 3"),
        ("CMLD2", "0.8", "0.8 3 'CLODBL' 1", "'CLODBL' is not a number"),
    ],
)
def test_a_senseless_record_is_refused_with_the_cause(tmp_path, name, old, new, words):
    before, _, after = RECORDS[name].rpartition(old)
    with pytest.raises(InputError, match=words):
        load("battery", write(tmp_path, before + new + after))


def test_a_load_record_that_the_one_before_has_swallowed_is_named(tmp_path):
    (tmp_path / "made.dyr").write_text(f"{MACHINE.rstrip().rstrip('/')}\n3 {RECORDS['CMLD2'].replace('xx', 'BL')} /")
    with pytest.raises(InputError, match="TGOV1 runs on into CMLDBLU2"):
        load("battery", tmp_path / "made.dyr")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "slope"), [("CIM5", 1.5), ("CLOD", 0.9), ("CMLD2", 0.46)])
def test_such_a_load_is_shed_and_relieves_the_grid_in_both_simulators(tmp_path, name, slope):
    """Of 100 MW lost, 60 are shed. For 1 pu of frequency the governor gives 20,000 MW."""
    grid = load("battery", write(tmp_path, RECORDS[name]))
    response = run_in_both(grid, 100, until_s=3, scheme=Scheme("tenth", (Relay("PQ_1", 59.8, 0.1, 0.2, 0.1),)))
    assert response.breakers.gross_mw.sum() == pytest.approx(60)
    assert hz_at(response, 59) == pytest.approx(60 * (1 - 40 / (20_000 + slope * 540)), abs=0.001)
