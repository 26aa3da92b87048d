"""Every model's kernels against ANDES's run of the same System, through swings that drive the limiters."""

from functools import cache

import inverter_bench
import numpy as np
import pytest
from bench import RATING_MVA, ROUND, SEXS, values
from plugin import test_exciters, test_governors, test_inverters
from scipy import sparse
from twin_bench import FLAGS, add_unit, bench_case, initialised, run_twice

from ufls_andes.case.build import blank_system
from ufls_andes.case.rows import add_rows
from ufls_andes.plugin.devices import CORRECTED, DEVICES
from ufls_andes.simulation.compiled.assembly import Assembly
from ufls_andes.simulation.compiled.equations import NotCompilableError
from ufls_andes.simulation.compiled.kernels import evaluated

pytestmark = pytest.mark.slow

GOVERNORS = test_governors.MODELS | {
    "TGOV1N": test_governors.TGOV1,
    "TGOV1NDB": test_governors.MODELS["TGOV1DB"],
    "TG2": "R=0.05 T1=0.1 T2=0.4 pmax=0.55 pmin=0.45",
    "SHAFT5": "",
    "HYGOV": "R=0.05 r=0.5 Tr=2 Tf=0.1 Tg=0.2 VELM=0.05 GMAX=0.8 GMIN=0.3 Tw=0.5",
}
EXCITERS = test_exciters.MODELS | {"ST2CUT": test_exciters.MODELS["ST2CUT_PSSE"] + " MODE2=6", "UEL": ""}
_STORE = values("pqflag=1 ialim=0.7 pmx=0.7 qmx=0.15 qmn=-0.05 ddn=5 fdbd=-0.05 ft0=59.2 ft1=59.6 ft2=61 ft3=62")
_SOLAR, _WIND = test_inverters.SOLAR, test_inverters.WIND
INVERTERS = {name: plant for name, plant in test_inverters.PLANTS.items() if not {"Line", "PV"} & set(plant)} | {
    "own-angle": {"REGCP1_PSSE": inverter_bench.CONVERTER, "REECB1_PSSE": inverter_bench.CONTROL},
    "inertia": {"REGCA1_PSSE": test_inverters.FREE, "REECA1E_PSSE": inverter_bench.WIND_CONTROL | values("Kf=5 Kdf=1")},
    "by-rotor": {
        "REGCA1_PSSE": test_inverters.FREE,
        "REECA1G_PSSE": inverter_bench.WIND_CONTROL | {"Kf": 5, "sg": "grid"},
    },
    "one-shaft": _WIND | {"WTDS_PSSE": {}},
    **{model: {model: _STORE} for model in ("PVD1", "ESD1", "ESD1_PSSE", "EV1", "EV2")},
}
FORMING = ("REGCV1", "REGCV2")
LOADS = {"ZIP": "kpp=20 kpi=30 kpz=50 kqp=20 kqi=30 kqz=50", "FLoad": "ap=1 aq=2 bp=2 bq=-1", "LDFR": ""}
LOADS["LoadMotor"] = "share=0.7 B=0.2 D=0.3 Etrq=1.5"
METERS = ("BusFreq", "BusROCOF", "PMU", "PLL1", "PLL2")


def _synchronous(models, phases, power_pu):
    case, toggles = bench_case(phases)
    for name, text in models.items():
        model = name.split()[0]
        own = blank_system().models[model]
        add_unit(case, name, RATING_MVA, power_pu, 1.01, 0.1)
        add_rows(case, "GENROU", [{"idx": name, "bus": name, "gen": name, "Sn": RATING_MVA, "M": 8, "D": 2} | ROUND])
        if own.group != "Exciter":
            add_rows(case, "SEXS", [SEXS | {"idx": name, "syn": name}])
        links = {key: name for key in ("idx", "syn", "avr") if key in own.params and key not in own.params_ext}
        add_rows(case, model, [values(text) | links])
    case.config["TG2"] = {"deadband": 1}
    return case, toggles


def _governors():
    return *_synchronous(GOVERNORS, [(0.1, 0.96, 1), (3.5, 1.05, 1)], 0.5), 7.5, 0.04


def _exciters():
    return *_synchronous(EXCITERS, [(0.1, 0.998, 0.7), (1.3, 1.002, 1.25)], 0.3), 2.5, 0.01


def _inverters():
    phases = [(0.1, 0.985, 1), (1.2, 1.015, 1), (2.4, 1, 0.6), (2.9, 1, 1), (3.6, 1, 1.17), (4.0, 1, 0.93)]
    case, toggles = bench_case(phases)
    parents = inverter_bench.PARENT | {"WTDS": "ree"}
    for name, models in INVERTERS.items():
        add_unit(case, name, inverter_bench.RATING_MVA, inverter_bench.P0, 1.002, inverter_bench.LINE_PU)
        for model, given in models.items():
            own = {"bus": name, "gen": name, "Sn": inverter_bench.RATING_MVA}
            link = {parents[model[:4]]: name} if model[:4] in parents else own
            add_rows(case, model, [{"idx": name, **link, **given}])
    return case, toggles, 4.5, 0.0125


def _others():
    case, toggles = bench_case([(0.1, 0.995, 0.9), (0.7, 1.005, 1.08)])
    for model in FORMING:
        add_unit(case, model, 100, 0.5, 1.01, 0.2)
        add_rows(case, model, [{"bus": model, "gen": model}])
    for model, text in LOADS.items():
        add_unit(case, model, 100, None, 1, 0.1)
        add_rows(case, "PQ", [{"idx": model, "bus": model, "p0": 0.5, "q0": 0.1}])
        add_rows(case, model, [{"pq": model} | values(text)])
    for model in ("Motor3", "Motor5"):
        add_unit(case, model, 100, None, 1, 0.01)
        add_rows(case, model, [{"idx": model, "bus": model, "u": 0, "Hm": 0.2}])
        toggles.append((0.2, model, model))
    for model in METERS:
        add_rows(case, model, [{"bus": bus} for bus in LOADS])
    return case, toggles, 1.3, 0.02


BENCHES = {
    _governors: {name.split()[0] for name in GOVERNORS} | {"GENCLS", "GENROU"},
    _exciters: set(EXCITERS),
    _inverters: {model for plant in INVERTERS.values() for model in plant},
    _others: {*FORMING, *LOADS, "Motor3", "Motor5", *METERS},
}


@cache
def twins(bench):
    return run_twice(*bench())


BUS_FED = ("EXDC2_PSSE", "ESDC2A_PSSE")
MODELS = [(bench, model) for bench, models in BENCHES.items() for model in sorted(models)]


def _has(model, what):
    own = blank_system().models[model]
    if what == "states":
        return bool(own.states)
    return any(set(part.export_flags) & set(FLAGS) for part in own.discrete.values())


@pytest.mark.parametrize(("bench", "model"), [pair for pair in MODELS if _has(pair[1], "states")])
def test_each_state_follows_andes(bench, model):
    """A state that the compiled simulator lacks has an error of NaN."""
    errors = twins(bench).errors(model)
    assert errors and all(error < 0.02 for error in errors.values()), errors


@pytest.mark.parametrize(("bench", "model"), [pair for pair in MODELS if _has(pair[1], "states")])
def test_the_bench_moves_the_model(bench, model):
    run = twins(bench)
    addresses = np.concatenate([state.a for state in run.system.models[model].states.values()])
    assert np.ptp(run.andes[:, addresses], axis=0).max() > 1e-3


@pytest.mark.parametrize("model", BUS_FED)
def test_a_bus_fed_exciter_ends_the_dip_at_its_ceiling(model):
    run = twins(_exciters)
    row, exciter = run.compiled[run.times_s.searchsorted(1.25)], run.system.models[model]
    volts_pu = row[run.system.dae.n + int(run.system.Bus.get("v", model, "a"))]
    assert test_exciters.USED[model](row[exciter.efd.a[0]], volts_pu, 0) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("bench", BENCHES)
def test_each_bus_follows_andes(bench):
    """This covers the models that have no states."""
    run = twins(bench)
    volts = run.system.dae.n + run.system.Bus.v.a
    assert np.ptp(run.andes[:, volts]) > 0.02
    assert np.abs(run.compiled - run.andes)[:, volts].max() < 1e-3


@pytest.mark.parametrize(("bench", "model"), [pair for pair in MODELS if _has(pair[1], "limits")])
def test_the_bench_drives_the_limiters(bench, model):
    """Some limits are only for show, such as a rectifier's at zero, and some hide behind another."""
    flags = twins(bench).limited[model]
    assert flags and sum(flags.values()) >= len(flags) / 3, [flag for flag, reached in flags.items() if not reached]


@pytest.mark.parametrize("bench", BENCHES)
def test_the_jacobian_is_that_of_the_equations(bench):
    run, rng = twins(bench), np.random.default_rng(0)
    structure, size = run.network.structure, run.network.size
    for point in run.points:
        # Off the corners of the limits, on which states sit. Two more lanes lie a little ahead and behind.
        z, way = point.z[:, 0] + 1e-4 * rng.normal(size=size), rng.normal(size=size)
        point = point._replace(
            z=z[:, None] + np.outer(way, [0, 1e-8, -1e-8, 0]),
            **{name: getattr(point, name)[:, [0] * 4].copy() for name in ("switches", "memory")},
            time_s=np.full((1, 4), point.time_s[0, 0] + 0.01),
            iteration=np.zeros((1, 4)),
        )
        entries = evaluated(structure.jacobian, point, len(structure.pattern.row))[:, 0]
        jacobian = sparse.csc_array((entries, structure.pattern.row, structure.pattern.start), (size, size))
        _, ahead, behind, _ = evaluated(structure.equations, point, size).T
        assert (np.abs(jacobian @ way - (ahead - behind) / 2e-8) <= 1e-4 * (1 + abs(jacobian) @ np.abs(way))).all()


def test_every_model_that_moves_is_on_a_bench():
    system, benched = blank_system(), set().union(*BENCHES.values())
    groups = [
        "SynGen",
        "TurbineGov",
        "DynShaft",
        "VoltComp",
        "Exciter",
        "PSS",
        "Motor",
        "DynLoad",
        "PLL",
        "PhasorMeasurement",
        "DG",
    ]
    groups += [group for group in system.groups if group.startswith("Ren")]
    replaced = {stock for stock, ours in CORRECTED.items() if not hasattr(DEVICES[ours], "matters")}
    models = {name for group in groups for name in system.groups[group].models} | set(DEVICES)
    # A case with the first is refused, the next two have no equations that act, and the rest run in ANDES.
    assert models - replaced - benched == {"PLBVFU1", "WTARV1", "FreqWatch", "REGF1", "REGF2", "REGF3"}


def test_protection_that_latches_on_newtons_iterates_is_named():
    case, _ = bench_case([])
    add_unit(case, "pv", 100, 0.5, 1.0, 0.1)
    add_rows(case, "BusFreq", [{"idx": "pv", "bus": "pv"}])
    add_rows(case, "PVD1", [{"idx": "pv", "bus": "pv", "gen": "pv"} | _STORE])
    add_rows(case, "DGPRCT1", [{"dev": "pv", "busfreq": "pv"}])
    system = initialised(case)
    with pytest.raises(NotCompilableError, match=r"DGPRCT1\.res is ANDES's ExtendedEvent"):
        Assembly(system, np.arange(system.dae.n), {})


def test_a_grid_forming_inverter_with_power_limits_is_named():
    case, _ = bench_case([])
    add_unit(case, "unit", 100, 0.5, 1.01, 0.2)
    add_rows(case, "REGF1", [{"bus": "unit", "gen": "unit"}])
    system = initialised(case)
    with pytest.raises(NotCompilableError, match="REGF1 has limits"):
        Assembly(system, np.arange(system.dae.n), {})
