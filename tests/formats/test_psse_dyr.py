import andes
import numpy as np
import psse_files
import pytest
from psse_files import ROUND, SECOND, SEXS, TGOV1

from ufls_andes.case import start
from ufls_andes.case.build import blank_system
from ufls_andes.case.governors import governors
from ufls_andes.case.linearise import descriptor
from ufls_andes.case.read import stock_case
from ufls_andes.errors import InputError
from ufls_andes.formats.case import load_grid, read_source
from ufls_andes.formats.psse.models import LAYOUTS
from ufls_andes.options.grid import GridOptions

STEAM = "0 0 20 0.1 0 0.2 0.1 -0.2 1 0 0.3 0.3 0 7 0.7 0 0 0 0 0 0 0"
DC = "0.02 40 0.1 0 0 5 -5 1 0.5 0.05 0.7 0 2.8 0.08 3.7 0.33"
EXAC2 = "0 1 1 400 0.05 100 -100 {kb} 27 -27 1.3 {kl} {kh} 0.05 1 0.1 1.6 1 14 3.6 0.0004 4.8 0.01"
GGOV1 = "1 1 0.04 1 0.05 -0.05 10 2 0 1 1 0.15 0.5 1.5 0.2 0 0 0 3 1 1 1 0 0.1 -0.1 0 0.01 10 0.1 150 0 4 5 99 -99"
S = 1j * np.array([0.01, 0.1, 0.5, 2.0])


@pytest.fixture
def load(tmp_path):
    def loaded(*records, machine=SECOND, **options):
        dyr = machine + "".join(f"2 '{model}' 'G' {values} /\n" for model, values in records)
        return load_grid(*psse_files.write(tmp_path, dyr), GridOptions(**options))

    return loaded


def found(grid, code):
    return [finding for finding in grid.findings if finding.code == code]


def response(case, model):
    """The second unit's controller alone, from ANDES's Jacobian, at the frequencies S."""
    system = start.power_flow(case, "made")
    start.initialise(system)
    whole, device, states = descriptor(system), system.models[model], system.dae.n
    own = [v.a[-1] for v in device.states.values()] + [v.a[-1] + states for v in device.algebs.values()]
    a, given = whole.a.toarray(), system.GENROU.omega.a[-1]
    taken = a[system.GENROU.tm.a[-1] + states, own]
    mass, inner = np.diag(whole.mass[own]), a[np.ix_(own, own)]
    return np.array([-taken @ np.linalg.solve(s * mass - inner, a[own, given]) for s in S])


@pytest.mark.parametrize(
    ("case", "dyr"), [("npcc/npcc.raw", "npcc/npcc_full.dyr"), ("wecc/wecc.raw", "wecc/wecc_full.dyr")]
)
def test_models_that_andes_reads_rightly_come_out_the_same(case, dyr):
    ours = read_source(f"andes:{case}", f"andes:{dyr}").case
    stock = andes.load(
        str(stock_case(case)), addfile=str(stock_case(dyr)), setup=False, default_config=True, no_output=True
    )
    names = [name for name in stock.dyr_dict if name in LAYOUTS]
    assert len(names) >= 4
    for model in (stock.models[name] for name in names):
        rows = ours.rows(LAYOUTS[model.class_name].model)
        assert [row["idx"] for row in rows] == model.idx.v
        for name in set(rows[0]) & set(model.params) - {"name"}:
            assert [row[name] for row in rows] == pytest.approx(list(model.params[name].v)), (model.class_name, name)


@pytest.mark.parametrize("name", [name for name, layout in LAYOUTS.items() if not (layout.convert or layout.lost)])
def test_a_model_that_is_read_as_it_stands_loses_no_field(name):
    layout = LAYOUTS[name]
    assert set(layout.fields.split()) - set(blank_system().models[layout.model].params) <= {
        "bus1",
        "bus2",
        "id2",
        "Switch",
        "rc",
    }


def test_hygov_has_the_transfer_function_of_psse(load):
    droop, temporary, reset_s, filter_s, gate_s, water_s, turbine, no_load = 0.05, 0.4, 6, 0.05, 0.5, 1.5, 1.2, 0.08
    grid = load(("HYGOV", f"{droop} {temporary} {reset_s} {filter_s} {gate_s} 0.2 1 0 {water_s} {turbine} 0 {no_load}"))
    control = (1 + S * reset_s) / (temporary * reset_s * S * (1 + S * filter_s))
    flow = 0.5 / turbine + no_load
    power = turbine * (1 - (flow - no_load) * water_s * S) / (1 + flow * water_s * S / 2)
    expected = 2 * control / (1 + droop * control) / (1 + S * gate_s) * power
    assert response(grid.case, "HYGOV_PSSE") == pytest.approx(expected, rel=1e-4)
    assert grid.machines[1].gain_pu == pytest.approx(2 * turbine / droop, rel=1e-4)


@pytest.mark.parametrize(("feedback", "on_valve"), [(1, 0), (-1, 1)])
def test_ggov1_has_the_transfer_function_of_psse(load, feedback, on_valve):
    """At a fixed electrical power; the fuel flow follows the speed."""
    grid = load(("GGOV1", GGOV1.replace("1", str(feedback), 1)))
    control = (10 + 2 / S) / (1 + 0.5 * S)
    valve = 100 / 150 / 1.5 + 0.2
    expected = 1.5 * 1.5 * (control / (1 + on_valve * 0.04 * control) - valve)
    assert response(grid.case, "GGOV1") == pytest.approx(expected, rel=1e-4)
    assert grid.machines[1].gain_pu == pytest.approx(1.5 * 1.5 * (25 - valve) if on_valve else 1.5 * 25, rel=1e-4)


def test_gains_and_rates_are_on_the_machines_base(load):
    assert load(("IEESGO", "0.1 0 0.2 0.3 8 0.4 20 0.7 0.4 1 0")).machines[1].gain_pu == pytest.approx(40)
    grid = load(("WSIEG1", f"{STEAM} 0.0006 {'0 ' * 13}"), ("EXDC1", DC))
    assert grid.machines[1].gain_pu == pytest.approx(40)
    assert [grid.case.rows("IEEEG1_PSSE")[0][name] for name in ("UO", "UC", "dbL")] == [0.1, -0.2, -0.0006]
    assert [finding.message.split()[:4:3] for finding in found(grid, "stand-in")] == [["IEEEG1", "WSIEG1"]]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("GGOV1DU", f"{GGOV1} 0.001 -0.002"),
        ("GGOV1D", f"{GGOV1.replace('150 0', '0')} 0.001 -0.002 150"),
        ("IEEEG1SDU", f"{STEAM[4:]} 0.001 -0.002 150"),
        ("IEEEG1CDU", f"{STEAM} 0.001 -0.002 150"),
        ("TGOV1D", f"{TGOV1} 0.001 -0.002 150"),
        ("GASTDU", "0.05 0.4 0.1 3 1 2 1 0 0 0.001 -0.002 150"),
        ("IEEEG3DU", "0.2 0.04 0.2 -0.2 1 0 0.05 0.4 6 1.2 0.5 1 1.5 1 0.001 -0.002 150"),
        ("PIDGOVDU", "1 0.04 0.01 2 0.4 0 0.05 0.3 0 0 0.5 0.5 0.8 0.8 1 1 0 1 1.2 0.1 -0.1 0.001 -0.002 150"),
        ("DEGOV1DU", "0 0.2 0.3 0.5 10 1 0.1 0.2 0.01 1.1 0 0.05 0.05 0.001 -0.002 150"),
    ],
)
def test_a_dead_band_variant_keeps_its_band_and_rating(tmp_path, name, values):
    source = read_source(*psse_files.write(tmp_path, f"{SECOND}2 '{name}' G {values} /"))
    ((_, row),) = (pair for pair in governors(source.case) if pair[1]["syn"] == "GENROU_2")
    assert (row["dbU"], row["dbL"], row["Tn"], row.get("Tsb", 5), row.get("db", 0)) == (0.001, -0.002, 150, 5, 0)
    assert {finding.code for finding in source.findings} <= {"stand-in", "unsolved"}


@pytest.mark.parametrize(
    ("governor", "gain_pu", "exciter"),
    [
        (("IEEEG3", "0.2 0.04 0.2 -0.2 1 0 0.05 0.4 6 1.2 0.5 1 1.5 1"), 40, ("ESDC1A", DC)),
        (
            ("PIDGOV", "1 0.04 0.01 2 0.4 0 0.05 0.3 0 0 0.5 0.5 0.8 0.8 1 1 0 1 1.2 0.1 -0.1"),
            50,
            ("ESAC1A", "0 0 0 400 0.02 14.5 -14.5 0.8 0.03 1 0.2 0.38 1 3.14 0.03 4.18 0.1 6 -5.4"),
        ),
        (
            ("DEGOV1", "0 0.2 0.3 0.5 10 1 0.1 0.2 0.01 1.1 0 0.05 0.05"),
            40,
            ("ESST1A", "1 1 0 9 -9 1 10 0 0 200 0.02 9 -9 7 -6 0.04 0 1 0 2.8"),
        ),
        (
            ("TGOV3", "25 0.1 0 0.2 0.1 -0.2 1 0 0.3 0.3 7 0.4 0.5 0.3 0.1 0.2 10 1.1"),
            50,
            ("EXPIC1", "0 3 1 1 -0.87 0 0 0 1 -0.87 0 1 0 7.4 0 0 0 1 0 1.2 0 6.4 0 0.08"),
        ),
        (("TGOV2", "0.05 0.5 1 0 0.3 7 0 0.2 0.1 0.3 1"), 40, ("EXAC2", EXAC2.format(kb=25, kl=4, kh=1))),
        (
            ("WPIDHY", "0.01 -0.05 3 0.5 0 0.02 0.3 0.1 -0.1 1 0 1.2 1 0 0 0 0.5 0.5 0.8 0.8 1"),
            40,
            ("IEEET2", "0 400 0.04 5 -4 1 0.44 0.07 2 0.44 6.5 0.05 8 0.2"),
        ),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_substitutes_start_steadily_and_keep_the_droop(load, governor, gain_pu, exciter):
    grid = load(governor, exciter)
    assert grid.machines[1].gain_pu == pytest.approx(gain_pu, rel=1e-4)
    assert {finding.code for finding in grid.findings} <= {"stand-in", "psse-model", "unsolved", "limiter"}


@pytest.mark.parametrize(
    "record",
    [
        f"2 'GENROE' 'g ' {ROUND.format(h=6)} /",
        "2,'GENSAE',G,8,0.03,0.05,6,0,1.2,0.8,0.3,0.25,0.2,0.05,0.3 /",
        "2 'USRMDL' G 'GENTPJU1' 1 1 0 16 6 3 8 0.03 0.4 0.05 6 0 1.8 1.7 0.3 0.55 0.25 0.26 0.2 0.05 0.3 0.1 /",
        "2 'GENQEC' G 1 8 0.03 0.4 0.05 6 0 1.8 1.7 0.3 0.55 0.25 0.26 0.2 0.05 0.3 0.1 /",
    ],
)
def test_other_machines_become_genrou_with_their_inertia(load, record):
    grid = load(machine=record)
    assert grid.machines[1].inertia_s == pytest.approx(2 * 6 * 2)
    assert found(grid, "stand-in")[0].inertia_share == pytest.approx(1 / 3)


def test_what_is_dropped_is_said_with_its_share(load):
    grid = load(("WEHGOV", "1 2 3"), ("ST6B", "1 2 3"), ("PSS4B", "1 2 3"))
    (governor,) = found(grid, "dropped-governor")
    # At a typical droop it would have given a quarter of the response.
    assert (governor.inertia_share, governor.response_share) == pytest.approx((1 / 3, 1 / 4))
    assert "SEXS substitutes for ST6B" in found(grid, "stand-in")[0].message
    assert "PSS4B" in found(grid, "dropped-model")[0].message
    assert found(grid, "no-governor")[0].machines == ("GENROU_2",)


def test_doubtful_records_are_named(load):
    grid = load(("TGOV1", TGOV1), ("GAST", "0.1 0.4 0.1 3 1 2 1 0 0 7"), machine=f"{SECOND}7 'SEXS' 1 {SEXS} /\n")
    assert grid.machines[1].gain_pu == pytest.approx(20)
    assert all(found(grid, code) for code in ("duplicate", "long-record", "no-such-unit"))


def test_trailing_zeros_may_be_left_off(load):
    short = load(("WSIEG1", STEAM.removesuffix(" 0 0 0 0")))
    assert short.case.tables == load(("WSIEG1", STEAM)).case.tables
    assert found(short, "short-record")


def test_a_gate_beyond_its_limit_is_repaired_and_said(load):
    grid = load(("HYGOV", "0.05 0.4 6 0.05 0.5 0.2 0.3 0 1.5 1.2 0 0.08"))
    assert "above an upper limit" in found(grid, "limit")[0].message
    assert found(grid, "limit")[0].machines == ("GENROU_2",)


def test_a_controller_that_does_not_start_stops_the_study_unless_it_may_fall_back(load):
    broken = ("IEEEG1", STEAM.replace("0.3 0.3 0 7 0.7", "0.3 0 0 7 0"))
    with pytest.raises(InputError, match=r"IEEEG1_2.*fallback = true.*33% of the inertia"):
        load(broken)
    grid = load(broken, fallback=True)
    assert found(grid, "fallback")[0].machines == ("GENROU_2",)
    assert grid.machines[1].gain_pu == pytest.approx(40)


@pytest.mark.parametrize(
    ("machine", "said"),
    [
        ("2 'GENDCO' G 1 2 3 /", "no machine model GENDCO, for 2/G"),
        ("2 'GENCLS' G 0 0 /", "infinite bus"),
        ("2 'GENCLS' G 99999 0 /", "infinite bus"),
        ("2 'GENROU' G 8 0.03 /", "line 4: GENROU needs 14 values.*has 2"),
        ("2 'GENCLS' G 5 0\n2 'SEXS' G 0.1 10 100 0.05 -4 5 /", "line 4: GENCLS runs on into SEXS"),
        ("2 'GENCLS' G five 0 /", "line 4: GENCLS H: 'five' is not a number"),
    ],
)
def test_a_machine_that_cannot_be_used_stops_the_study(load, machine, said):
    with pytest.raises(InputError, match=said):
        load(machine=machine)


def test_a_unit_with_no_model_has_no_inertia_and_limited_reactive_power(load):
    grid = load(machine="")
    assert [machine.idx for machine in grid.machines] == ["GENROU_1"]
    assert "1 running units (100 MW)" in found(grid, "no-machine")[0].message
    (control,) = grid.case.rows("REECB1_PSSE")
    (start_pu,) = start.power_flow(grid.case, "made").PV.q.v
    assert (start_pu + 2 * control["Iqh1"], start_pu + 2 * control["Iql1"]) == pytest.approx((1, -1))


def test_nordic44_is_on_its_own_base_and_frequency():
    grid = load_grid("andes:nordic44/N44_BC.raw", "andes:nordic44/N44_BC.dyr")
    assert (grid.nominal_hz, grid.case.base_mva, len(grid.machines)) == (50, 1000, 80)
    assert {row["fn"] for row in grid.case.rows("GENROU")} == {50}
    assert all(found(grid, code) for code in ("dropped-model", "negative-load", "shared-slack", "no-governor"))
    assert min(load.gross_mw for load in grid.loads) > 0


@pytest.mark.parametrize("second_shaft", ["", "0 0"])
def test_ieeeg1d_is_read_with_or_without_its_second_shaft(tmp_path, second_shaft):
    record = (
        f"2 'IEEEG1D' G {second_shaft} 20 0.1 0 0.2 0.1 -0.2 1 0 0.3 0.3 0 7 0.7 0 0 0 0 0 0 0 0.0006 -0.0005 180 /"
    )
    source = read_source(*psse_files.write(tmp_path, psse_files.SECOND + record))
    (row,) = source.case.rows("IEEEG1_PSSE")
    assert [row[name] for name in ("K", "UO", "T5", "dbU", "dbL", "Tn")] == [20, 0.1, 7, 0.0006, -0.0005, 180]
    assert "long-record" not in [finding.code for finding in source.findings]
