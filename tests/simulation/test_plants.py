"""Whole runs with inverter plants, DERA1 and the frequency relays of a dyr file."""

from pathlib import Path

import numpy as np
import pytest

from ufls_andes.case import prepare
from ufls_andes.case.exported import restore_exported
from ufls_andes.errors import InputError
from ufls_andes.formats.case import load_grid
from ufls_andes.model.grid import Case
from ufls_andes.model.scenario import Scenario, resolve
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.options.grid import GridOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.plugin.devices.inverters.der import DEFAULTS
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.simulation.compiled.simulator import CompiledSimulator
from ufls_andes.simulation.following import Following
from ufls_andes.standards import presets
from ufls_andes.standards.verdict import judge

FILES = Path(__file__).parents[1] / "faults" / "inverters"
STANDARD, NONE = presets.standard(None, 60.0), Scheme("none", ())
EAST = Scenario("east", ["GENROU_2"])
*MACHINES, CONVERTER, CONTROL, _ = (FILES / "inverter-trip.dyr").read_text().splitlines()
CONSTANT_POWER = GridOptions(load_p=(1, 0, 0))


def run(grid, scenario=EAST, scheme=NONE):
    scheme = presets.programme(scheme, 60.0).scheme(grid) if isinstance(scheme, str) else scheme
    response = CompiledSimulator(grid).run(resolve(grid, scenario), scheme, STANDARD, SimulationOptions())
    return response, judge(response, STANDARD)


def in_both(grid, scheme):
    """ANDES's System after two seconds, and how far the compiled simulator is from it then."""
    in_andes = Simulation(resolve(grid, EAST), scheme, STANDARD, SimulationOptions())
    in_andes.watch.following = Following(STANDARD.model_copy(update={"duration_s": 2.0}), 2.0)
    exact, (compiled, _) = in_andes.run(), run(grid, scheme=scheme)
    assert compiled.ending.finished
    compiled_hz = np.interp(exact.times_s[-1], compiled.times_s, compiled.judged_hz[:, 0])
    return in_andes.system, abs(compiled_hz - exact.judged_hz[-1, 0])


def stored(dyr, raw="grid.raw", options=None):
    return load_grid(FILES / raw, FILES / f"{dyr}.dyr", options or GridOptions())


@pytest.fixture
def written(tmp_path):
    def grid(*records, raw=None):
        (tmp_path / "grid.dyr").write_text("\n".join((*MACHINES, *records)))
        (tmp_path / "grid.raw").write_text(raw or (FILES / "grid.raw").read_text())
        return load_grid(tmp_path / "grid.raw", tmp_path / "grid.dyr")

    return grid


@pytest.mark.slow
def test_a_plant_controller_with_no_branch_measures_its_own_power():
    (own, verdict), (on_line, _) = (run(stored(name)) for name in ("plant-no-branch", "plant-on-branch"))
    assert verdict.status == "fail"
    assert own.judged_hz[-1] == pytest.approx(on_line.judged_hz[-1], abs=0.01)
    assert own.judged_hz[-1].mean() - 60 == pytest.approx(-0.94, abs=0.02)


def test_the_system_base_does_not_change_what_is_shed():
    runs = [run(stored("plant-base", raw), scheme="npcc")[0].metrics(60) for raw in ("base300.raw", "base1000.raw")]
    assert [metrics.tls_percent for metrics in runs] == pytest.approx([7, 7])
    assert runs[0].nadir_hz == pytest.approx(runs[1].nadir_hz, abs=1e-3)


def test_a_plant_at_pmax_gives_no_more():
    response, _ = run(stored("repca1_no_headroom", "mini.raw", CONSTANT_POWER), Scenario("x", lose_mw={3: 240}))
    assert response.metrics(60).nadir_hz == pytest.approx(56.97, abs=0.02)


def test_headroom_caps_a_plant_too():
    grid = stored("plant-base", options=GridOptions(headroom=0.1))
    assert 300 * grid.case.rows("REPCA1_PSSE")[0]["Pmax"] == pytest.approx(1.1 * 170)


@pytest.mark.slow
def test_a_type_3_turbine_is_read_and_runs_alike_in_both_simulators(written):
    *_, converter, control = (FILES / "reeca-zero-tables.dyr").read_text().splitlines()
    grid = written(
        converter,
        control,
        (FILES / "plant-no-branch.dyr").read_text().splitlines()[-1],
        "2 'WTDTA1' 1 5 0 0.85 1.8 1.5 /",
        "2 'WTARA1' 1 0.007 3 /",
        "2 'WTPTA1' 1 25 150 30 3 0 0.3 27 0 10 -10 /",
        "2 'WTTQA1' 1 1 0.5 2 0.05 30 1.2 0.08 0.2 0.58 0.4 0.72 0.6 0.86 0.8 1 0 /",
    )
    assert not [finding for finding in grid.findings if finding.code in ("initialisation", "dropped-model")]
    system, error_hz = in_both(grid, NONE)
    assert error_hz < 1e-3
    assert 100 * system.REGCA1_PSSE.Pe.v[0] > 175 and system.WTARA1_PSSE.theta.v[0] < 3


def test_a_power_loop_that_is_too_quick_for_the_step_is_slowed_and_named(written):
    *_, converter, control = (FILES / "reeca-zero-tables.dyr").read_text().splitlines()
    turbine = "2 'WTARA1' 1 0.007 3 /", "2 'WTPTA1' 1 25 150 30 3 0 0.3 27 0 10 -10 /"
    torque = "2 'WTTQA1' 1 1 10 10 0.0667 60 1.2 0 0.2 0.58 0.4 0.72 0.6 0.86 0.8 1 0 /"
    grid = written(converter, control, "2 'WTDTA1' 1 5 0 0.85 1.8 1.5 /", *turbine, torque)
    (row,) = grid.case.rows("WTTQA1_PSSE")
    assert (row["Kpp"], row["Kip"]) == (3, 10)
    assert any("Kpp is lowered to 3" in finding.message for finding in grid.findings)


def test_a_scenario_trips_a_plant_whose_tables_are_all_zero():
    grid = stored("reeca-zero-tables", options=CONSTANT_POWER)
    assert not [finding for finding in grid.findings if finding.code == "initialisation"]
    (plant,) = grid.plants
    assert (plant.bus, plant.p_mw) == ("2", pytest.approx(170))
    tripped, _ = run(grid, Scenario("x", [plant.idx]))
    # At first the loss comes out of 520 MVA with H = 4 s.
    slope_hz_per_s = np.polyfit(tripped.times_s[5:15], tripped.judged_hz[5:15].mean(axis=1), 1)[0]
    assert slope_hz_per_s == pytest.approx(-60 * 170 / (2 * 4 * 520), rel=0.15)


@pytest.mark.parametrize("records", [(CONVERTER, CONTROL), ()], ids=["inverter", "no model"])
def test_frqtpat_trips_a_plant(written, records):
    response, verdict = run(written(*records, "201 'FRQTPAT' 2 2 '1' 59.4 62 0.1 0.05 /"), scheme="npcc")
    ((time_s, name),) = response.other_trips
    crossed_s = response.times_s[10:][np.argmax(response.judged_hz[10:, 1] < 59.4)]
    assert time_s == pytest.approx(crossed_s + 0.15, abs=0.06)
    assert verdict.status == "fail" and name in verdict.reason


def test_frqdcat_trips_the_units_of_its_bus():
    grid = stored("frqdcat", "mini.raw")
    response, _ = run(grid, Scenario("x", lose_mw={3: 150}))
    assert [name for _, name in response.other_trips] == ["GENCLS_2"] and not grid.unmodelled_relays


@pytest.mark.parametrize(
    ("record", "status"),
    [
        ("4 'USRLOD' 1 'UVUFBLU1' 13 1 2 3 0 0 {} 0.1 0.2 /", "inconclusive"),
        ("4 'FRQDCAT' 4 4 '1' {} 62 0.1 0.05 /", "inconclusive"),
        ("4 'FRQDCAT' 4 4 '1' {} 62 59 0.05 /", "pass"),
    ],
)
def test_a_relay_that_we_cannot_model_leaves_a_run_that_reaches_it_open(written, record, status):
    grid = written(record.format(58.0), record.format(59.7))
    assert [relay.under_hz for relay in grid.unmodelled_relays] == [58, 59.7]
    _, verdict = run(grid, scheme="npcc")
    assert verdict.status == status
    assert ("line 8" in verdict.reason) == (status != "pass") and "line 7" not in verdict.reason


def test_a_relay_record_that_cannot_act_is_named(written):
    grid = written("1 'FRQTPAT' 2 2 'W' 57 62 2 0 /", "2 'VTGTPAT' 2 2 1 /")
    said = [finding.message for finding in grid.findings if finding.code == "unmodelled-relay"]
    assert "line 7: FRQTPAT names a unit that the case lacks" in said[0] and "line 8: VTGTPAT" in said[1]
    with pytest.raises(InputError, match="line 7: FRQDCAT: the case has no bus 9"):
        written("1 'FRQDCAT' 9 2 '1' 57 62 2 0 /")


def with_der(written, **settings):
    """60 MW at the bus of the 200 MW load."""
    unit = "5,'1',60,0,0,0,1.0,0,80,0,0.25,0,0,1,1,100,80,0\n0 / end of units"
    raw = (FILES / "grid.raw").read_text().replace("0 / end of units", unit).replace("'PORT',230.0,1", "'PORT',230.0,2")
    return written(CONVERTER, CONTROL, f"5 'DERA1' 1 {' '.join(map(str, (DEFAULTS | settings).values()))} /", raw=raw)


@pytest.mark.slow
def test_dera1_is_its_loads_der_and_is_shed_with_it(written):
    grid = with_der(written)
    assert list(grid.der_mw) == pytest.approx([0, 60]) and [plant.bus for plant in grid.plants] == ["2"]
    scheme = Scheme("half", (Relay(grid.loads[1].idx, 59.6, 0.5, 0.1, 0.05),))
    system, error_hz = in_both(grid, scheme)
    assert 100 * system.DERA1.Pe.v == pytest.approx([30], rel=0.01) and error_hz < 1e-3

    more = prepare.solve(prepare.with_loads(grid.source, {}, {grid.loads[1].idx: 120}), grid.options)
    assert list(more.der_mw) == pytest.approx([0, 120]) and not more.case.rows("LoadDER")
    assert more.case.rows("DERA1")[0]["Sn"] == pytest.approx(120)


def test_dera1_trips_on_frequency(written):
    response, _ = run(with_der(written, FtripFlag=1, fl=59.5, fh=61.5, tfl=0.3))
    crossed_s = response.times_s[10:][np.argmax(response.judged_hz[10:, 1] < 59.5)]
    assert response.other_trips == ((pytest.approx(crossed_s + 0.3, abs=0.04), "DERA1_1"),)
    with pytest.raises(InputError, match="fl and fh are in Hz"):
        with_der(written, FtripFlag=1, fl=0.95, fh=1.03)


def test_a_substitute_that_version_0_1_exported_keeps_its_gain():
    """It held Kqv, Iqh1 and Iql1 on the system base."""
    control = {"idx": "unit_2", "reg": "unit_2", "Kqv": 30.0, "Iqh1": 1.5, "Iql1": -0.6}
    case = Case({"REGCA1": [{"idx": "unit_2", "Sn": 300.0}], "REECB1": [control]}, {"System": {"mva": 100.0}})
    restore_exported(case)
    assert [control[name] for name in ("Kqv", "Iqh1", "Iql1")] == pytest.approx([10, 0.5, -0.2])
