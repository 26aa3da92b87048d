"""Whole runs with our governors, exciters, stabilisers and loads, and how a case comes to use them."""

from pathlib import Path

import andes
import numpy as np
import psse_files
import pytest
from bench import run as on_bench
from bench import values

from ufls_andes.case import start
from ufls_andes.case.build import new_system
from ufls_andes.case.rows import add_rows
from ufls_andes.errors import InputError
from ufls_andes.formats.case import load_grid, read_source
from ufls_andes.model.scenario import Scenario, resolve
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.options.grid import GridOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.runs.result import RunResult
from ufls_andes.simulation.compiled.simulator import CompiledSimulator
from ufls_andes.standards import presets

FAULTS = Path(__file__).parents[1] / "faults"
TWO_UNITS, THREE_UNITS = FAULTS / "inverters" / "mini.raw", FAULTS / "inverters" / "grid.raw"
STANDARD, NONE = presets.standard(None, 60.0), Scheme("none", ())
EAST = Scenario("east", ["GENROU_3"])


def dyr(name):
    return FAULTS / "machines" / f"{name}.dyr"


def two_units(name, **keys):
    return load_grid(TWO_UNITS, dyr(name) if isinstance(name, str) else name, GridOptions(load_p=(1, 0, 0), **keys))


def run(grid, scenario, scheme=NONE):
    scenario = scenario if isinstance(scenario, Scenario) else Scenario("loss", lose_mw={"3": scenario})
    response = CompiledSimulator(grid).run(resolve(grid, scenario), scheme, STANDARD, SimulationOptions())
    return RunResult.of(response, STANDARD, 60.0, "compiled", False)


def codes(grid):
    return [finding.code for finding in grid.findings]


# The nadirs are those of a one-mass model of each diagram, written apart from this code.
@pytest.mark.parametrize(
    ("name", "lost_mw", "nadir_hz"),
    [("hygov_gate_limit", 240, 57.61), ("ggov1_ceiling", 200, 58.20), ("ieeeg1_fractions", 150, 59.02)],
)
@pytest.mark.slow
def test_a_governor_gives_the_nadir_of_its_diagram(name, lost_mw, nadir_hz):
    assert run(two_units(name), lost_mw).metrics.nadir_hz == pytest.approx(nadir_hz, abs=0.006)


def test_a_slow_gate_helps_a_little():
    slow = run(load_grid(THREE_UNITS, dyr("hydro-slow-gate")), EAST)
    held = GridOptions(change=[{"model": "HYGOV", "idx": ["HYGOV_3"], "set": {"VELM": 0}}])
    gained_hz = slow.metrics.nadir_hz - run(load_grid(THREE_UNITS, dyr("hydro-slow-gate"), held), EAST).metrics.nadir_hz
    assert 0 < gained_hz < 0.1


def test_a_stabilisers_filter_acts_with_its_poles_in_either_place():
    grid = load_grid(THREE_UNITS, dyr("stabiliser-filter"))
    metrics = run(grid, EAST, presets.programme("npcc", 60.0).scheme(grid)).metrics
    assert (metrics.nadir_hz, metrics.tls_percent) == pytest.approx((59.52, 0), abs=0.005)


@pytest.mark.parametrize(
    ("raw", "name"),
    [(THREE_UNITS, "esst1a-field-limit"), (THREE_UNITS, "deadband-governors"), (TWO_UNITS, "exst1_vrmin0")],
)
def test_ordinary_data_start_with_no_complaint(raw, name):
    grid = load_grid(raw, dyr(name))
    assert not {"initialisation", "dropped-governor", "dropped-model", "limit"} & set(codes(grid))
    assert raw == TWO_UNITS or all(machine.gain_pu > 0 for machine in grid.machines)


def test_a_reactor_takes_the_field_to_its_ceiling_and_no_further():
    case = two_units("exst1_ceiling").case
    add_rows(case, "Shunt", [{"idx": "reactor", "bus": 3, "Vn": 230, "b": -6, "u": 0}])
    add_rows(case, "Toggle", [{"model": "Shunt", "dev": "reactor", "t": 0.1}])
    system = start.power_flow(case, "made")
    system.TDS.config.update(tf=1, no_tqdm=1)
    assert system.TDS.run(no_summary=True)
    field, volts = (system.dae.ts.y[:, variable.a[0]] for variable in (system.GENROU.vf, system.GENROU.v))
    assert (field / volts).max() == pytest.approx(2.2, abs=1e-3)


def test_the_field_limiter_waits_its_inverse_time_and_then_holds_the_current():
    traces = on_bench([("OEL", values("ifd_max=1.6 allowed_s=2 K=0.1"))], [(12, 1, 0.92)], power_pu=0.3)
    current = traces.field_current[:, 0]
    heat_s = np.cumsum(np.maximum((current[1:] / 1.6) ** 2 - 1, 0) * np.diff(traces.times_s))
    assert current[1:][heat_s < 2][-1] > 0.97 * current.max() > 2
    assert current[-1] == pytest.approx(1.6, abs=0.03)


def test_the_typical_field_limit_is_a_little_above_the_rated_field(tmp_path):
    # The first unit of the made-up case is put at its rating, at a power factor of 0.85 and 1 pu.
    grid = load_grid(*psse_files.write(tmp_path), GridOptions(over_excitation_limiter=True))
    machine, (limiter,) = grid.case.rows("GENROU")[0], grid.case.rows("OEL")
    system = andes.System(default_config=True, no_output=True)
    system.add("Bus", idx=1, Vn=machine["Vn"])
    system.add("Slack", idx=1, bus=1, Vn=machine["Vn"])
    system.add("Bus", idx=2)
    system.add("Line", bus1=1, bus2=2, x=1e-4, r=0, Vn1=machine["Vn"])
    system.add("PQ", bus=2, p0=6 * 0.85, q0=6 * (1 - 0.85**2) ** 0.5)
    system.add("GENROU", dict(machine))
    system.setup()
    system.PFlow.run()
    system.TDS.init()
    assert limiter["ifd_max"] == pytest.approx(1.05 * system.GENROU.XadIfd.v[0], rel=0.02)
    assert "field-limiter" in codes(grid)


@pytest.mark.parametrize("stated", ["key", "record"])
def test_load_falls_with_the_frequency_and_what_is_shed_no_longer_does(tmp_path, stated):
    """With no governor: 1000 MW f² (1 - 0.1) = 1000 - 130 MW."""
    record = "0 'LDFRAL' * 5 0 0 0 /\n3 'LDFRBL' 1 2 0 0 0 /" if stated == "record" else ""
    (tmp_path / "made.dyr").write_text(f"1 'GENCLS' 1 2 0 /\n2 'GENCLS' 1 2 0 /\n{record}")
    grid = two_units(tmp_path / "made.dyr", load_damping=2 if stated == "key" else 7)
    metrics = run(grid, 130, Scheme("one", (Relay("PQ_1", 59.5, 0.1, 0.1, 0.1),))).metrics
    assert metrics.steady_state_deviation_hz == pytest.approx(60 * ((870 / 900) ** 0.5 - 1), abs=1e-3)


def test_a_bad_load_record_is_named(tmp_path):
    with pytest.raises(InputError, match="line 5: LDFRBL: it needs 4 values"):
        load_grid(*psse_files.write(tmp_path, f"{psse_files.SECOND}3 'LDFRBL' * 1 /"))
    source = read_source(*psse_files.write(tmp_path, f"{psse_files.SECOND}9 'LDFRZN' * 1 0 0 0 /"))
    assert "no-such-load" in codes(source)


@pytest.mark.parametrize(("flag", "travel"), [(0, (0, 1)), (1, (0, 0.5)), (2, (0.5, 0.5))])
def test_a_baseloaded_unit_is_held_at_its_dispatch(tmp_path, flag, travel):
    raw = psse_files.raw(35).replace("1,1,100,200,0", f"1,1,100,200,0,{flag}")
    grid = load_grid(*psse_files.write(tmp_path, f"{psse_files.SECOND}2 'TGOV1' G {psse_files.TGOV1} /", raw))
    first, second = ((row["VMIN"], row["VMAX"]) for row in grid.case.rows("TGOV1"))
    assert (*first, *second) == pytest.approx((0, 1, *travel), abs=1e-6)


@pytest.mark.slow
def test_a_case_in_andess_format_is_corrected_and_plain_andes_is_not():
    change = [{"model": "HYGOV", "set": {"Tw": 1.7}}]
    grid = load_grid("andes:ieee14/ieee14_hygov.xlsx", options=GridOptions(change=change))
    assert any("runs as HYGOV_PSSE" in finding.message for finding in grid.findings)
    assert {row["Tw"] for row in grid.case.rows("HYGOV_PSSE")} == {1.7}
    assert "HYGOV_PSSE" in new_system(grid.case).models
    plain = andes.load(andes.get_case("ieee14/ieee14_hygov.xlsx"), default_config=True, no_output=True)
    assert plain.HYGOV.n and "HYGOV_PSSE" not in plain.models


def test_a_compensated_exciter_starts_steadily():
    assert "initialisation" not in codes(load_grid("andes:ieee14/ieee14_ieeevc2.xlsx"))
