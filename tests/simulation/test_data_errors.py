"""A variant's errors, against a case whose parameters were really changed and against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from bench import ROUND, SEXS, values
from plugin import test_governors

from cases import changed
from ufls_andes.case import prepare
from ufls_andes.case.build import blank_system
from ufls_andes.case.identities import identify
from ufls_andes.case.rows import add_rows
from ufls_andes.errors import InputError
from ufls_andes.model.grid import Case, Source
from ufls_andes.model.response import resample
from ufls_andes.model.scenario import Scenario, resolve
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.model.variant import AS_GIVEN, Variant
from ufls_andes.options.grid import GridOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.simulation.compiled.simulator import CompiledSimulator
from ufls_andes.simulation.data_errors import shifted_shares
from ufls_andes.standards import presets

GOVERNORS = {name: text for name, text in test_governors.MODELS.items() if " " not in name} | {
    "TGOV1N": test_governors.TGOV1,
    "TGOV1NDB": test_governors.MODELS["TGOV1DB"],
    "TG2": "R=0.05 T1=0.1 T2=0.4 pmax=0.55 pmin=0.45",
    "HYGOV": "R=0.05 r=0.5 Tr=2 Tf=0.1 Tg=0.2 VELM=0.05 GMAX=0.8 GMIN=0.3 Tw=0.5",
    "HYGOVDB": "R=0.05 r=0.5 Tr=2 Tf=0.1 Tg=0.2 VELM=0.05 GMAX=0.8 GMIN=0.3 Tw=0.5",
    "HYGOV4": "",
    "IEEEG1": "K=20 K1=1",
    "IEESGO": "K1=20",
}
NONE = Scheme("none", ())
UNTIL_S = 4.0
STANDARD = presets.standard(None, 60.0).model_copy(update={"duration_s": UNTIL_S})
OPTIONS = SimulationOptions(horizon_s=UNTIL_S)


def star_grid():
    """A unit for each governor, each on its own line to one load."""
    case = Case({}, {"System": {"freq": 60, "mva": 100}, "PQ": {"p2p": 0, "p2i": 1, "p2z": 0}})
    add_rows(case, "Bus", [{"idx": name} for name in ("load", *GOVERNORS)])
    add_rows(case, "PQ", [{"idx": "load", "bus": "load", "p0": len(GOVERNORS), "q0": 1}])
    for number, (name, text) in enumerate(GOVERNORS.items()):
        add_rows(case, "Line", [{"idx": name, "bus1": name, "bus2": "load", "r": 0, "x": 0.05}])
        add_rows(case, "PV" if number else "Slack", [{"idx": name, "bus": name, "p0": 1, "Sn": 200}])
        add_rows(case, "GENROU", [{"idx": name, "bus": name, "gen": name, "Sn": 200, "M": 8} | ROUND])
        add_rows(case, "SEXS", [SEXS | {"idx": name, "syn": name}])
        add_rows(case, name, [values(text) | {"idx": name, "syn": name}])
    return prepare.solve(identify(Source("star", case)), GridOptions(), flat_run=False)


def run(grid, scenario, variant=AS_GIVEN, scheme=NONE, in_andes=False):
    arguments = resolve(grid, scenario), scheme, STANDARD, OPTIONS
    if in_andes:
        return Simulation(*arguments, variant=variant, detail=True).run()
    return CompiledSimulator(grid).run(*arguments, variant, detail=True)


def largest_gap(one, other, trace):
    """For each column of a trace, once the first jump is over."""
    at_s = np.arange(0.5, UNTIL_S, 0.25)
    gaps = resample(one.times_s, getattr(one, trace), at_s) - resample(other.times_s, getattr(other, trace), at_s)
    return np.abs(gaps).max(axis=0)


def test_every_governor_model_is_tried():
    assert set(blank_system().groups["TurbineGov"].models) == set(GOVERNORS)


@pytest.mark.slow
def test_governors_and_inertia_are_as_in_a_changed_case():
    grid, loss = star_grid(), Scenario("x", lose_mw={"load": 150})
    case = grid.case.copy()
    for name in GOVERNORS:
        (row,) = case.tables[name]
        parameter = {"IEEEG1": "K", "IEESGO": "K1", "HYGOV4": "Rperm"}.get(name.removesuffix("_PSSE"), "R")
        row[parameter] *= 1.6 if parameter.startswith("K") else 1 / 1.6
    for row in case.tables["GENROU"]:
        row["M"] *= 0.8
    truth = run(replace(grid, case=case), loss)
    variant = Variant(governor_scale=1.6, inertia_scale=0.8)
    assert largest_gap(run(grid, loss, variant), truth, "unit_mw").max() < 1e-3
    assert largest_gap(run(grid, loss, variant, in_andes=True), truth, "unit_mw").max() < 0.05
    assert largest_gap(run(grid, loss), truth, "unit_mw").min() > 0.2


@pytest.mark.parametrize(
    ("given", "error", "expected"),
    [
        ((0, 1, 0), -0.3, (0.3, 0.7, 0)),
        ((0, 1, 0), 0.3, (0, 0.7, 0.3)),
        ((1, 0, 0), 0.3, (0.7, 0.3, 0)),
        ((1, 0, 0), -0.3, (1, 0, 0)),
        ((0, 0, 100), -0.3, (0, 30, 70)),
        ((0.5, 0.1, 0.4), -0.3, (0.6, 0.2, 0.2)),
        ((0.9, 0, 0.1), -0.15, (0.95, 0.05, 0)),
        ((0.1, 0.1, 0.8), 0.5, (0, 0, 1)),
    ],
)
def test_the_exponent_moves_by_the_error_as_far_as_it_can(given, error, expected):
    assert shifted_shares(*given, error) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("in_andes", [False, True])
def test_loads_are_as_in_a_changed_case_and_are_shed_so(small, in_andes):
    first, second, third = (row["idx"] for row in small.grid.case.rows("PQ"))

    def with_loads(shares, zip_shares, exponent, damping):
        return changed(
            small.grid,
            dict(zip(("p2p", "p2i", "p2z"), shares, strict=True)),
            ZIP=[{"pq": first, "kqp": 0, "kqi": 0, "kqz": 100} | values("kpp={} kpi={} kpz={}".format(*zip_shares))],
            FLoad=[{"pq": second, "ap": exponent, "aq": 2, "bp": 1 + damping}],
            LDFR=[{"pq": third, "fpp": damping, "fpi": damping, "fpz": damping}] if damping else [],
        )

    grid, loss = with_loads((0, 1, 0), (20, 30, 50), 1, 0), Scenario("x", ["GENROU_3"])
    scheme = Scheme("s", tuple(Relay(load.idx, 59.6, 0.2, 0.1, 0.1) for load in grid.loads))
    truth = run(with_loads((0.4, 0.6, 0), (50, 10, 40), 0.6, 1.5), loss, scheme=scheme)
    varied = run(grid, loss, Variant(load_exponent_error=-0.4, load_damping_added=1.5), scheme, in_andes)
    assert len(truth.trips) == 3
    assert largest_gap(varied, truth, "frequency_hz").max() < (1e-3 if in_andes else 1e-5)
    assert largest_gap(run(grid, loss, Variant(load_damping_added=1.5), scheme), truth, "frequency_hz").min() > 0.005


def test_errors_in_the_relays_are_those_of_the_changed_scheme(ieee39):
    loads = ieee39.grid.case.rows("PQ")
    grid = changed(ieee39.grid, LoadDER=[{"bus": row["bus"], "pq": row["idx"], "p0": 0.1} for row in loads])
    grid = replace(grid, loads=tuple(replace(load, der_mw=10) for load in grid.loads))
    relays = (replace(relay, rocof_min_hz_per_s=0.1) for relay in ieee39.programme.scheme(grid).relays)
    scheme, variant = Scheme("s", tuple(relays)), Variant(0.03, 0.1, 0.2, 0.05)
    event = resolve(grid, ieee39.scenarios[0])
    runs = [(event, scheme, variant), (event, variant.of(scheme, grid), AS_GIVEN), (event, scheme, AS_GIVEN)]
    responses = dict(CompiledSimulator(grid).run_many(runs, STANDARD, OPTIONS))
    assert responses[0].trips == responses[1].trips != responses[2].trips
    assert responses[0].trips and np.array_equal(responses[0].frequency_hz, responses[1].frequency_hz)


def test_the_units_power_starts_at_their_dispatch_and_takes_up_the_loss(small):
    response = run(changed(small.grid, {"p2p": 1, "p2i": 0, "p2z": 0}), Scenario("x", ["GENROU_3"]))
    assert response.units == ("GENROU_1", "GENROU_2") and len(response.unit_mw) == len(response.times_s)
    assert response.unit_mw[0] == pytest.approx([machine.p_mw for machine in small.grid.machines[:2]], abs=0.01)
    # The rest is the network's losses.
    assert response.unit_mw[1:].sum(axis=1) == pytest.approx(small.grid.gross_mw.sum() + 5, abs=2)


def test_a_variant_is_named_briefly_and_a_senseless_one_is_refused():
    variant = Variant(governor_scale=1.12, inertia_scale=0.92, load_exponent_error=-0.2113)
    assert variant.name == "governors +12 %; inertia -8 %; load exponent -0.21"
    with pytest.raises(InputError, match="inertia_scale must be above 0"):
        Variant(inertia_scale=0)
