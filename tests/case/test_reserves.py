"""Whatever sets a unit's output also sets what it can give: every way to set it, against every model."""

import json

import pytest
from small_grids import FAULTS, condition, edited, hz_at, load, outputs_mw, run, said

from ufls_andes.case import prepare
from ufls_andes.case.governors import ceilings_mw
from ufls_andes.case.reserves import reserves
from ufls_andes.case.rows import add_rows
from ufls_andes.errors import InputError
from ufls_andes.formats.case import read_source

# A unit of 300 MVA at bus 2 gives 200 MW. Each model answers to frequency, and by its own data can give its rating.
UNIT = {"idx": "X", "bus": 2, "gen": 2, "Sn": 300}
CONTROL = {"idx": "X", "reg": "X", "PFFLAG": 0, "VFLAG": 0, "QFLAG": 0, "PQFLAG": 1, "PMAX": 1, "PMIN": 0, "Imax": 1.3}
WIND_CONTROL = CONTROL | {"PFLAG": 0}
PLANT = {"ree": "X", "VCFlag": 0, "RefFlag": 0, "Fflag": 1, "PLflag": 1, "Dup": 20, "Kpg": 1, "Kig": 2, "Pmax": 1}
PLANT |= {"femax": 9, "femin": -9, "Pmin": 0}
DISTRIBUTED = UNIT | {"pqflag": 1, "ddn": 1, "pmx": 1, "ft0": 50, "ft1": 51}
GENERATORS = {
    "REPCA1": {"REGCA1_PSSE": UNIT, "REECB1_PSSE": CONTROL, "REPCA1_PSSE": PLANT},
    "REECA1E": {"REGCA1_PSSE": UNIT, "REECA1E_PSSE": WIND_CONTROL | {"Kf": 60}},
    "REECA1G": {"REGCA1_PSSE": UNIT, "REECA1G_PSSE": WIND_CONTROL | {"Kf": 60, "sg": "GENCLS_1"}},
    "DERA1": {"DERA1": UNIT | {"Fflag": 1, "Dup": 20}},
    "REGF1": {"REGF1": UNIT | {"Pmin": 0}},
}
BATTERIES = {
    "REPCA1": GENERATORS["REPCA1"] | {"REECB1_PSSE": CONTROL | {"PMIN": -1}},
    "DERA1": {"DERA1": UNIT | {"Fflag": 1, "Dup": 20, "GenFlag": 0, "Pmin": -1}},
    "REGF1": {"REGF1": UNIT},
}


@pytest.fixture(scope="module")
def with_unit(tmp_path_factory):
    """The three-bus grid, whose plant at bus 2 has these models. Its rooftop solar has no droop."""
    folder = tmp_path_factory.mktemp("reserves")
    records = (FAULTS / "three-bus/plain.dyr").read_text().splitlines()
    (folder / "grid.dyr").write_text("\n".join(line for line in records if not line.startswith("2 ")))

    def build(models, static=(), **keys):
        case = read_source(FAULTS / "three-bus/grid.raw", folder / "grid.dyr").case
        case.tables["PV"][0].update(static)
        for model, row in models.items():
            add_rows(case, model, [row])
        (folder / "case.json").write_text(json.dumps(case.tables))
        return load("three-bus", None, folder / "case.json", **keys)

    return build


def ceiling_mw(grid):
    (reserve,) = reserves(grid.case)
    return reserve.ceiling_mw


def forecast(grid, demand_mw, der_mw):
    return prepare.solve(prepare.with_loads(grid.source, {"PQ_1": demand_mw}, {"PQ_1": der_mw}), grid.options)


@pytest.mark.slow
@pytest.mark.parametrize("model", GENERATORS)
def test_a_plants_ceiling_follows_its_output(with_unit, model):
    grid = with_unit(GENERATORS[model])
    assert ceiling_mw(grid) == pytest.approx(300)
    for output_mw, wanted_mw in ((0, 0), (100, 150), (200, 300), (280, 300)):
        assert ceiling_mw(condition(grid, unit_mw={"X": output_mw})) == pytest.approx(wanted_mw)
    assert not reserves(condition(grid, off=("X",)).case)
    # Half the net load halves the output of every unit.
    assert ceiling_mw(forecast(grid, 600, 200)) == pytest.approx(150)
    assert ceiling_mw(with_unit(GENERATORS[model], der={"PQ_1": 0.6})) == pytest.approx(150)
    for static, wanted_mw in (({"p0": 0}, 0), ({"pmax": 2.2}, 220), ({"pmax": 0}, 200)):
        assert ceiling_mw(with_unit(GENERATORS[model], static)) == pytest.approx(wanted_mw)
    assert ceiling_mw(with_unit(GENERATORS[model], headroom=0.1)) == pytest.approx(220)


@pytest.mark.parametrize("model", BATTERIES)
def test_a_battery_keeps_its_ceiling(with_unit, model):
    idle = with_unit(BATTERIES[model], {"p0": 0})
    assert ceiling_mw(idle) == ceiling_mw(condition(idle, unit_mw={"X": 50}, der_scale=0)) == pytest.approx(300)
    assert ceiling_mw(with_unit(BATTERIES[model], {"p0": 0, "pmax": 0})) == 0


def test_a_plant_that_is_idle_in_the_case_holds_no_reserve_in_a_series(with_unit):
    night = with_unit(GENERATORS["REPCA1"], {"p0": 0})
    assert "X produce nothing" in said(night, "idle-plant")
    assert ceiling_mw(condition(night, unit_mw={"X": 120})) == pytest.approx(120)


def test_der_scale_reaches_der_that_stands_behind_no_load(with_unit):
    dusk = condition(with_unit(GENERATORS["DERA1"]), der_scale=0.25)
    assert (outputs_mw(dusk)["X"], ceiling_mw(dusk)) == pytest.approx((50, 75))
    assert outputs_mw(condition(with_unit({"PVD1": DISTRIBUTED}), der_scale=0.25))["X"] == pytest.approx(50)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["PVD1", "ESD1"])
def test_andess_own_der_never_rises(with_unit, model):
    response = run(condition(with_unit({model: DISTRIBUTED}), unit_mw={"X": 10}), 50)
    assert hz_at(response, 59) == pytest.approx(60 * (1 - 0.05 * 50 / 1000), abs=0.002)


def test_a_model_with_no_limit_is_refused_where_one_is_needed(with_unit):
    virtual = {"REGCV1": UNIT | {"kw": 20}}
    with pytest.raises(InputError, match="headroom cannot limit X"):
        with_unit(virtual, headroom=0.1)
    with pytest.raises(InputError, match="X has a model with no limit on its power"):
        condition(with_unit(virtual), unit_mw={"X": 0})


def test_the_der_behind_a_load_follows_every_way_to_set_it():
    """It gives 200 MW, and can give 400."""
    grid = load("three-bus", "droop.dyr")
    for solved, wanted_mw in (
        (condition(grid, der_scale=0), 0),
        (condition(grid, der_scale=0.5), 200),
        (condition(grid, demand_mw={"PQ_1": 900}, der_mw={"PQ_1": 20}), 40),
        (condition(grid, demand_mw={"PQ_1": 900}, der_mw={"PQ_1": 500}), 500),
        (forecast(grid, 900, 0), 0),
        (load("three-bus", "droop.dyr", der={"PQ_1": 0.05}), 100),
    ):
        assert ceiling_mw(solved) == pytest.approx(wanted_mw)


@pytest.mark.slow
def test_solar_has_nothing_to_give_at_night():
    with_droop, plain = (run(condition(load("three-bus", dyr), der_scale=0), 170) for dyr in ("droop.dyr", "plain.dyr"))
    assert with_droop.judged_hz.min() == pytest.approx(plain.judged_hz.min(), abs=0.01)
    assert hz_at(with_droop, 3) == pytest.approx(hz_at(plain, 3), abs=0.002)
    assert plain.judged_hz.min() < 58


@pytest.mark.slow
@pytest.mark.parametrize("model", ["REPCA1", "REECA1E", "REECA1G", "DERA1"])
def test_the_ceiling_holds_in_a_run(with_unit, model):
    """The machine makes up 50 MW on 1,000 MVA at 5 % droop, less what the plant adds: from 10 MW it can go to 15."""
    grid = with_unit(GENERATORS[model])
    for output_mw, help_mw in ((0, 0), (10, 5)):
        response = run(condition(grid, unit_mw={"X": output_mw}), 50)
        assert hz_at(response, 59) == pytest.approx(60 * (1 - 0.05 * (50 - help_mw) / 1000), abs=0.002)


HYGOV = "'HYGOV' 1 0.05 0.4 5 0.05 0.5 0.2 1 0 1.2 1.1 0.2 0.08"
GOVERNORS = {
    "HYGOV": HYGOV,
    "TGOV1": "'TGOV1' 1 0.05 0.5 1 0 3 10 0",
    "two-way TGOV1": "'TGOV1' 1 0.05 0.5 1 -1 3 10 0",
    "GAST": "'GAST' 1 0.05 0.4 0.1 3 1 2 1 0 0",
    "IEEEG1": "'IEEEG1' 1 0 0 20 0.1 0 0.2 0.1 -0.2 1 0 0.3 0.3 0 7 0.7 0 0 0 0 0 0 0",
    "IEESGO": "'IEESGO' 1 0.1 0 0.2 0.3 7 0.4 20 0.7 0.4 1 0",
    "GGOV1": "'GGOV1' 1 1 1 .04 1 .05 -.05 10 2 0 1 1 .15 .5 1.5 .2 .1 0 0 3 2 .67 1 0 .1 -.1 0 .01 10 .1 0 0 4 5 9 -9",
}
PUMPING = "2,'1',-400,0,999,-999,1.0,0,500,0,0.2,0,0,1,1,100,0,"


def with_pump(tmp_path, governor, output_mw=-400, most_mw=0):
    unit = PUMPING.replace("-400", str(output_mw)).replace("100,0,", f"100,{most_mw},")
    dyr = edited(tmp_path, "pump-governor/bad.dyr", (HYGOV, GOVERNORS[governor]))
    return load("pump-governor", dyr, edited(tmp_path, "pump-governor/grid.raw", (PUMPING, unit)))


@pytest.mark.parametrize("governor", GOVERNORS)
def test_a_pump_has_no_governor(tmp_path, governor):
    grid = with_pump(tmp_path, governor)
    assert list(ceilings_mw(grid.case)) == ["GENROU_1"] and grid.machines[1].gain_pu == 0
    assert "GENROU_2 pump" in said(grid, "pump")


@pytest.mark.parametrize(
    ("governor", "output_mw", "most_mw", "governed"),
    [
        ("TGOV1", -400, 400, False),
        ("TGOV1", 0, 0, False),
        ("TGOV1", 0, 400, True),
        ("TGOV1", 100, 0, False),
        ("two-way TGOV1", -400, 400, True),
    ],
)
def test_only_a_machine_that_can_give_power_keeps_its_governor(tmp_path, governor, output_mw, most_mw, governed):
    grid = with_pump(tmp_path, governor, output_mw, most_mw)
    assert (grid.machines[1].gain_pu > 0) == ("GENROU_2" in ceilings_mw(grid.case)) == governed


def test_a_series_makes_a_pump_of_a_turbine_and_back(tmp_path):
    assert condition(with_pump(tmp_path, "HYGOV", 300, 400), unit_mw={"GENROU_2": -300}).machines[1].gain_pu == 0
    assert condition(with_pump(tmp_path, "HYGOV", -300, 400), unit_mw={"GENROU_2": 300}).machines[1].gain_pu > 0


@pytest.mark.parametrize(("slack_most_mw", "governed"), [(900, False), (0, True)])
def test_a_typical_machine_whose_most_is_zero_gives_no_more_unless_all_are(tmp_path, slack_most_mw, governed):
    case = edited(tmp_path, "dispatchable-load/ref.m", ("450 0;", "0 0;"), ("900 0;", f"{slack_most_mw} 0;"))
    gains_pu = {
        machine.idx: machine.gain_pu for machine in load("dispatchable-load", None, case, typical=True).machines
    }
    assert gains_pu["gen_1"] > 0 and (gains_pu["gen_2"] > 0) == governed
