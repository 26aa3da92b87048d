"""The inverter models against closed forms of their diagrams, on a bench that plays voltage and frequency back."""

import numpy as np
import pytest
from inverter_bench import (
    CONTROL,
    CONVERTER,
    DER,
    OFF_PU,
    P0,
    PLANT,
    RATING_MVA,
    TURBINE,
    WIND_CONTROL,
    play,
    values,
)

from ufls_andes.case.build import blank_system

pytestmark = pytest.mark.slow

GEN, B, A, REPC, DERA = "REGCA1_PSSE", "REECB1_PSSE", "REECA1_PSSE", "REPCA1_PSSE", "DERA1"
SHAFT, ROTOR, PITCH, TORQUE = TURBINE
FREE = CONVERTER | values("Lvplsw=0 Rrpwr=99 Lvpnt1=.4 Volim=9 Iolim=-9 Iqrmax=99 Iqrmin=-99")
SOLAR = {GEN: FREE, B: CONTROL, REPC: PLANT}
WIND = {GEN: FREE, A: WIND_CONTROL, REPC: PLANT}
BATTERY = CONTROL | {
    name: WIND_CONTROL[name] for name in WIND_CONTROL if name[:2] in ("Vq", "Iq", "Vp", "Ip") and name[2:].isdigit()
}
BATTERY |= values("PMIN=-1 T=10 SOCini=.5 SOCmax=.9 SOCmin=.1")
UNUSED = dict.fromkeys((f"{x}{axis}{n}" for x in "VI" for axis in "pq" for n in range(1, 5)), 0.0)


def altered(plant, model, changes):
    return plant | {model: plant.get(model, {}) | (values(changes) if isinstance(changes, str) else changes)}


def on_line(plant, name, end):
    plant = altered(plant, "Line", "r=.005 b=.1 tap=1.002 phi=.05")
    return altered(plant, REPC, {"line": name, "busm": end})


PLANTS = {
    "solar": SOLAR,
    "converter": SOLAR | {GEN: CONVERTER},
    "absorbing": altered(SOLAR | {GEN: CONVERTER}, "PV", "v0=.998"),
    "slow": altered(SOLAR, B, "dPmax=.05 dPmin=-.1"),
    "capped": altered(SOLAR, B, "PMAX=.65 PMIN=.5"),
    "plant-capped": altered(SOLAR, REPC, "Pmax=.65 Pmin=.5"),
    "no-headroom": altered(SOLAR, REPC, "Pmax=.5"),
    "q-loop": altered(SOLAR, B, "QFLAG=1 VFLAG=1"),
    "v-loop": altered(altered(WIND, A, "QFLAG=1"), REPC, "VCFlag=1"),
    "power-factor": altered(SOLAR, B, "PFFLAG=1 Kqv=0"),
    "p-first": altered(SOLAR, B, "PQFLAG=1"),
    "near-end": on_line(SOLAR, "near-end", None),
    "far-end": altered(on_line(SOLAR, "far-end", "grid"), REPC, "Fflag=0"),
    "wind": WIND,
    "steps": altered(WIND, A, "Vq3=.55 Vq2=.52 Vq4=.75 Vp3=.55 Vp2=.52 Vp4=.75 Iq3=.3 Ip3=.3 Iq4=.6"),
    "no-tables": altered(WIND, A, UNUSED),
    "two-points": altered(WIND, A, UNUSED | values("Vp1=.5 Ip1=.2 Vp2=1 Ip2=1.2")),
    "type-3": WIND | TURBINE,
    "by-speed": altered(WIND | TURBINE, TORQUE, "Tflag=0"),
    "ramping": altered(altered(WIND | TURBINE, TORQUE, "Tflag=0"), PITCH, "Kpw=5 Kiw=1 thmax=27 thmin=0"),
    "unsigned-band": altered(SOLAR, REPC, "dbd1=.01 fdbd1=.001"),
    "negative-pitch": altered(altered(WIND | TURBINE, ROTOR, "theta0=0"), PITCH, "thmin=-27"),
    "type-4": altered({GEN: FREE, A: WIND_CONTROL, SHAFT: TURBINE[SHAFT]}, SHAFT, "DAMP=0 Dshaft=0"),
    "one-mass": altered({GEN: FREE, A: WIND_CONTROL, SHAFT: TURBINE[SHAFT]}, SHAFT, "DAMP=0 Htfrac=0"),
    "der": {DERA: DER},
    "der-limited": {DERA: DER | values("Pmax=.65 Pmin=.5 dPmax=.2 dPmin=-.2 Imax=.8 vl1=.55")},
    "der-tripped": {DERA: DER | values("vl0=.7")},
    "der-swell": {DERA: DER | values("vh0=1.15")},
    "pvd1": {"PVD1_PSSE": values("pqflag=1 ft0=59.2 ft1=59.6 ft2=61 ft3=62 frflag=.25")},
    "battery": {GEN: FREE, "REECC1": BATTERY | {"T": 1000}, REPC: PLANT},
    "battery-capped": {GEN: FREE, "REECC1": BATTERY | values("T=1000 PMAX=.65 PMIN=.5"), REPC: PLANT},
    "emptying": {GEN: FREE, "REECC1": BATTERY | {"T": 2}},
    "filling": {GEN: FREE, "REECC1": BATTERY | {"T": 2}, "PV": {"p0": -0.4}},
    "store": {DERA: DER | values("GenFlag=0 Pmin=-1"), "PV": {"p0": 0.05}},
}
# A plant, one of its models, and changes of which each alone must show in the output. A bare name is cut by a fifth.
MATTER = [
    ("converter", GEN, "Lvplsw=0 Tg Rrpwr Brkpt Zerox Lvpl1 Volim Lvpnt1 Lvpnt0 Iolim=-.1 Tfltr Khv Iqrmax"),
    ("absorbing", GEN, "Iqrmin"),
    ("solar", B, "PFFLAG=1 QFLAG=1 PQFLAG=1 Vdip=.5 Vup=1.3 Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0=1.1 Tiq Imax Tpord"),
    ("slow", B, "dPmax dPmin"),
    ("capped", B, "PMAX PMIN"),
    ("q-loop", B, "VFLAG=0 QMax QMin=.08 VMAX=1.005 VMIN Kqp Kqi Kvp Kvi"),
    ("power-factor", B, "Tp"),
    ("wind", A, "Kqv=.5 Iqh1=.1 Iql1 Iqfrz Thld Thld2 Vq1 Iq1 Vq2 Iq2 Vp1 Ip1 Vp2 Ip2"),
    ("steps", A, "Vq3=.58 Iq3 Vq4 Iq4 Vp3=.58 Ip3 Vp4 Ip4"),
    ("v-loop", A, "Vref1=.81"),
    ("type-4", A, "PFLAG=1"),
    ("solar", REPC, "VCFlag=1 RefFlag=0 Fflag=0 PLflag=0 Tfltr Kp Ki Tft Tfv Vfrz Kc emax emin dbd1 dbd2 Qmax"),
    ("solar", REPC, "Qmin=.08 Kpg Kig Tp fdbd1 fdbd2 femax femin Tg Ddn Dup"),
    ("v-loop", REPC, "Rc=.2 Xc=.2"),
    ("plant-capped", REPC, "Pmax Pmin"),
    ("by-speed", SHAFT, "H DAMP Htfrac Freq1 Dshaft"),
    ("by-speed", ROTOR, "Ka theta0"),
    ("by-speed", PITCH, "Kiw Kpw Kcc Tp thmax thmin dthmax dthmin"),
    ("by-speed", TORQUE, "Tflag=1 Kpp Kip Tp Twref p1=.35 sp1 p2 sp2 p3 sp3 p4 sp4 Tn"),
    ("ramping", PITCH, "Kic Kpc"),
    ("type-3", TORQUE, "Temax Temin"),
    ("der", DERA, "PFFLAG=0 Fflag=0 VtripFlag=0 Trv Trf dbd1 dbd2 Kqv Vref0=1.015 Tp Tiq Ddn Dup fdbd1 fdbd2 femax"),
    ("der", DERA, "femin Tpord Kpg Kig vl0 vl1 vh0=1.2 vh1=1.15 tvl1=1 tvh1=1 Vrfrac Tg rrpwr Tv Iqh1 Iql1"),
    ("der-limited", DERA, "PQFLAG=1 Pmax Pmin dPmax dPmin Imax"),
    ("der-tripped", DERA, "tvl0=1"),
    ("der-swell", DERA, "tvh0=1"),
    ("store", DERA, "GenFlag=1"),
]
VARIANTS = {
    f"{plant} {model} {change}": altered(
        PLANTS[plant], model, change if "=" in change else {change: 0.8 * PLANTS[plant][model][change]}
    )
    for plant, model, changes in MATTER
    for change in changes.split()
}
SMALL = {f"{name} small": plant for name, plant in PLANTS.items() if name != "pvd1"}
for small, plant in SMALL.items():
    if "line" in plant.get(REPC, {}):
        SMALL[small] = altered(plant, REPC, {"line": small})
    if TORQUE in plant:
        SMALL[small] = altered(plant, TORQUE, "Tn=24")


@pytest.fixture(scope="module")
def bench():
    return play(PLANTS | VARIANTS | SMALL)


def currents(bench, plant):
    p, q, v = bench.output(plant)
    return p / v, q / v


def rate(bench, trace):
    return np.diff(trace) / np.diff(bench.times_s)


def test_each_parameter_that_should_matter_does(bench):
    moved = {name: np.abs(np.subtract(bench.output(name), bench.output(name.split()[0]))).max() for name in VARIANTS}
    assert [name for name, pu in moved.items() if pu < 1e-5] == []
    # Accel tunes PSS/E's solver, the curve sets w0, and DERA1's frequency trips are relays.
    others = {"u", "ue", "Sn", "gammap", "gammaq", "Accel", "w0", "FtripFlag", "fl", "fh", "tfl", "tfh", "Vpr"}
    for model in {model for _, model, _ in MATTER}:
        kin = (A, B) if model == A else (model,)
        tried = {change.split("=")[0] for _, own, changes in MATTER if own in kin for change in changes.split()}
        device = blank_system().models[model]
        assert set(device.num_params) - set(device.params_ext) - others <= tried, model


def test_a_unit_of_a_tenth_the_rating_acts_the_same(bench):
    """Which is to say, on ten times the system base."""
    for name in SMALL:
        assert np.abs(np.subtract(bench.output(name), bench.output(name.split()[0]))).max() < 1e-3, name


@pytest.mark.parametrize("plant", ["solar", "wind", "near-end", "der", "battery"])
def test_droop_is_on_the_units_rating(bench, plant):
    expected = [P0 + 15 * (OFF_PU - 0.002), P0 - 20 * (OFF_PU - 0.001)]
    assert bench.at(bench.output(plant)[0], [1.5, 3.0]) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("plant", ["capped", "plant-capped", "der-limited"])
def test_power_keeps_to_its_limits(bench, plant):
    p = bench.output(plant)[0][bench.times_s < 3.5]
    assert (p.min(), p.max()) == pytest.approx((0.5, 0.65), abs=1e-3)


def test_a_plant_that_starts_over_its_ceiling_gives_no_more_and_does_not_wind_up(bench):
    p = bench.output("no-headroom")[0]
    assert p[bench.times_s < 3.5].max() == pytest.approx(P0, abs=1e-4)
    assert bench.at(p, 2.0) < P0 - 0.1


def test_a_dead_band_lies_about_zero_whatever_the_signs_of_its_edges(bench):
    np.testing.assert_allclose(bench.output("unsigned-band"), bench.output("solar"), atol=1e-6)


def test_a_negative_pitch_does_not_brake_the_rotor(bench):
    is_negative = bench.trace("negative-pitch", PITCH, "pitch") < -1
    turbine_pu = bench.trace("negative-pitch", SHAFT, "Pm")
    assert is_negative.any() and turbine_pu[is_negative] == pytest.approx(turbine_pu[0], abs=1e-3)


def test_a_plant_whose_answer_to_a_swell_ends_the_swell_is_followed_through():
    """The grid is at 1.17 pu. With its extra current the plant is at about 1.06, and so under Vup."""
    weak = altered({GEN: FREE, A: WIND_CONTROL}, "Line", "x=.1")
    played = play({"weak": altered(weak, A, "Vup=1.15 Kqv=10 Iql1=-1.1 Trv=0 Thld=0 Thld2=0 Iq4=1.1 Imax=1.3")})
    in_swell = (played.times_s > 5.1) & (played.times_s < 5.5)
    volts_pu = played.output("weak")[2][in_swell]
    assert in_swell.sum() <= 17, "no step is cut"
    assert volts_pu.min() > 1.08 and volts_pu.max() < 1.16, "the flag takes turns"


def test_rates_are_in_units_a_second(bench):
    order = rate(bench, bench.trace("slow", B, "Pord"))
    assert (order.min(), order.max()) == pytest.approx((-0.1, 0.05), rel=0.02)
    assert rate(bench, bench.trace("converter", GEN, "Ip")).max() == pytest.approx(1, rel=0.02)
    pitch = rate(bench, bench.trace("by-speed", PITCH, "pitch"))
    assert (pitch.min(), pitch.max()) == pytest.approx((-5, 5), rel=0.02)


@pytest.mark.parametrize("plant", ["solar", "p-first", "no-tables"])
def test_the_current_limit_goes_to_the_axis_with_priority(bench, plant):
    ip, iq = (bench.at(current, 3.95) for current in currents(bench, plant))
    assert np.hypot(ip, iq) == pytest.approx(1.1, abs=1e-3)
    frozen = {
        name: bench.at(bench.trace(plant, A if A in PLANTS[plant] else B, name), 3.95) for name in ("Pord", "Iqlag")
    }
    if plant == "p-first":
        assert ip == pytest.approx(frozen["Pord"] / bench.at(bench.output(plant)[2], 3.95), abs=1e-3)
    else:
        assert iq == pytest.approx(frozen["Iqlag"] + 0.5, abs=1e-3)


def test_the_voltage_tables_limit_the_currents(bench):
    for plant, axis, points in (("wind", 0, (0.2, 0.4)), ("wind", 1, (0.3, 0.5)), ("two-points", 0, (0.2, 0.6))):
        volts = bench.at(bench.output(plant)[2], 3.95)
        assert bench.at(currents(bench, plant)[axis], 3.95) == pytest.approx(np.interp(volts, (0.5, 0.7), points), 1e-3)


def test_the_converter_fades_and_limits_its_current_at_low_voltage(bench):
    volts = bench.at(bench.output("converter")[2], 3.95)
    expected = 1.1 * (volts - 0.4) / 0.5 * (volts - 0.3) / 0.5
    assert bench.at(currents(bench, "converter")[0], 3.95) == pytest.approx(expected, abs=1e-3)


def test_reeca1_holds_its_currents_after_a_dip(bench):
    extra = bench.trace("wind", A, "Iqcmd") - bench.trace("wind", A, "Iqlag")
    assert bench.at(extra, [4.33, 4.48]) == pytest.approx([0.15, 0], abs=1e-3)
    held, free = bench.at(bench.trace("wind", A, "Ipmax"), [4.53, 4.68])
    assert held == pytest.approx(0.31, abs=0.03) and free == pytest.approx(1)


def test_a_constant_power_factor_is_kept(bench):
    p, q, _ = bench.output("power-factor")
    assert bench.at(q / p, 1.45) == pytest.approx(q[0] / p[0], rel=0.01)


@pytest.mark.parametrize(("plant", "end"), [("near-end", "1"), ("far-end", "2")])
def test_the_plant_controller_measures_what_andes_puts_through_the_line(bench, plant, end):
    line = bench.system.Line
    flows = [getattr(line, name + end).e[line.uid[plant]] * 100 / RATING_MVA for name in "av"]
    assert [bench.trace(plant, REPC, name)[-1] for name in ("Pline", "Qline")] == pytest.approx(flows, abs=1e-3)


def test_the_shaft_swings_at_freq1(bench):
    twist = bench.trace("type-4", SHAFT, "wt") - bench.trace("type-4", SHAFT, "wg")
    crossings_s = bench.times_s[1:][(np.diff(np.sign(twist)) != 0) & (bench.times_s[1:] > 4.7)]
    assert 1 / (2 * np.diff(crossings_s).mean()) == pytest.approx(1.5, rel=0.05)


def test_a_rotor_of_one_mass_stores_what_is_not_delivered(bench):
    kept = np.trapezoid(P0 - bench.output("one-mass")[0], bench.times_s)
    assert 4 * (bench.trace("one-mass", SHAFT, "wg")[-1] ** 2 - 1) == pytest.approx(kept, rel=0.01) and kept > 0.3


def test_a_type_3_turbine_starts_on_its_curve_and_follows_the_plant(bench):
    speed = np.interp(P0 * RATING_MVA / 240, (0.55, 0.8), (0.86, 1))
    assert bench.trace("type-3", SHAFT, "wg")[0] == pytest.approx(speed)
    low, high = bench.at(bench.output("type-3")[0], [3.0, 1.5])
    assert low < P0 - 0.05 and high > P0 + 0.05
    pitch = bench.trace("by-speed", ROTOR, "theta")
    assert (pitch.min(), pitch.max()) == pytest.approx((2, 6), abs=0.01)


def test_only_frflag_of_the_pvd1_that_tripped_comes_back(bench):
    current = bench.trace("pvd1", "PVD1_PSSE", "Ipout_y")
    assert bench.at(current, [1.45, 3.4]) / current[0] == pytest.approx([0.5, 0.5 + 0.25 * 0.5], abs=0.02)


def test_only_vrfrac_of_the_der_that_a_dip_stopped_comes_back(bench):
    lowest = bench.trace("der", DERA, "share_l")[(bench.times_s > 3.75) & (bench.times_s < 4)].min()
    assert lowest == pytest.approx((bench.at(bench.output("der")[2], 3.95) - 0.5) / 0.3, abs=0.01)
    assert bench.at(bench.output("der")[0], 4.95) == pytest.approx(P0 * (lowest + 0.4 * (1 - lowest)), abs=0.01)
    assert bench.at(bench.output("der-tripped")[0], 4.95) == pytest.approx(0, abs=1e-3)
    assert bench.output("der-swell")[0][-1] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(("plant", "power_pu"), [("emptying", P0), ("filling", -0.4)])
def test_a_battery_stops_at_the_limit_of_its_charge(bench, plant, power_pu):
    """It has 0.4 of its charge to go either way, and its rating would empty it from full in 2 s."""
    ends_s = 0.4 * 2 / abs(power_pu)
    output_pu = bench.at(bench.output(plant)[0], [ends_s - 0.05, ends_s + 0.2, 6])
    assert output_pu == pytest.approx([power_pu, 0, 0], abs=2e-3)


def test_a_battery_keeps_to_its_table_of_currents(bench):
    """Between 0.2 pu of current at 0.5 pu of voltage, and 0.4 at 0.7."""
    volts_pu = bench.at(bench.output("battery")[2], 3.95)
    assert bench.at(currents(bench, "battery")[0], 3.95) == pytest.approx(volts_pu - 0.3, abs=2e-3)
