"""Made-up tables of runs on a real grid. Their traces are drawn by formula, and the real verdict judges them."""

from dataclasses import replace

import numpy as np

from ufls_andes.model.contingency import Contingency
from ufls_andes.model.response import Ending, Response, Trip
from ufls_andes.model.scenario import Scenario, event_of
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.model.solve import Solve
from ufls_andes.model.step_ups import StepUps
from ufls_andes.model.variant import AS_GIVEN
from ufls_andes.report.results import Results
from ufls_andes.runs.result import RunResult
from ufls_andes.runs.table import Run, Runs

TIMES_S = np.arange(121) / 2


def ladder(name, grid, share=0.05, thresholds_hz=(59.3,)):
    return Scheme(name, tuple(Relay(load.idx, hz, share, 0.2, 0.1) for hz in thresholds_hz for load in grid.loads))


def loss(study, mw, condition=None, kind="all", variant=AS_GIVEN, name=None):
    """So many MW at the first load's bus."""
    condition = condition or study.base
    scenario = Scenario(name or f"lose-{mw:g}", lose_mw={study.grid.loads[0].bus: mw})
    return Contingency.of(condition, event_of(study.grid, scenario), kind).with_variant(variant)


def listed(study):
    return [Contingency.of(study.base, event) for event in study.events]


def response(study, nadir_hz=59.1, final_hz=59.6, shed=0.05, final_pu=0.98, ending=Ending.COMPLETE, **fields):
    """Frequency reaches its nadir at 3 s, where stage 1 sheds this share of every load, and is steady from 10 s on."""
    grid = study.grid
    buses = tuple(load.bus for load in grid.loads)
    flux_buses = tuple(StepUps(grid).judged_buses(grid.units))
    times_s = TIMES_S if ending.finished else TIMES_S[:4]

    def traces(values, names):
        return np.outer(np.interp(times_s, [0, 3, 10], values), np.ones(len(names)))

    trips = tuple(Trip(load.idx, "1", 3.0, shed * load.gross_mw, shed * load.der_mw) for load in grid.loads)
    made = Response(
        nominal_hz=60.0,
        demand_mw=float(grid.gross_mw.sum()),
        times_s=times_s,
        buses=buses,
        load_buses=len(buses),
        frequency_hz=traces([60, nadir_hz, final_hz], buses),
        trips=trips if shed and ending.finished else (),
        ending=ending,
        detail="" if ending.finished else "made up",
        voltage_pu=traces([1, 1, final_pu], buses),
        flux_buses=flux_buses,
        volts_per_hz_pu=traces([1, 1.02, 1], flux_buses),
    )
    return replace(made, **fields)


def result(study, model="compiled", keep="traces", **shape):
    return RunResult.of(response(study, **shape), study.standard, study.simulation.horizon_s, model, keep)


def run(study, scheme, contingency, confirmed=True, **shape):
    """A listed scenario at [grid] is ANDES's own run; another is replayed if it is `confirmed`."""
    in_andes = result(study, "andes", **shape)
    if confirmed and contingency.kind == "listed":
        return Run(scheme, contingency, in_andes, in_andes)
    return Run(scheme, contingency, result(study, **shape), in_andes if confirmed else None)


def validated(study, runs, **fields):
    """The first run's scheme is the one that is judged."""
    schemes = {run.scheme.name: run.scheme for run in runs}
    return Results(study, schemes, Runs(runs), next(iter(schemes)), **fields)


def designed(study, runs, recommended="robust", baseline="conventional", **fields):
    schemes = {run.scheme.name: run.scheme for run in runs}
    solves = (Solve("robust", 1.0, float("nan"), False, 0.0),)
    return Results(study, schemes, Runs(runs), recommended, baseline, solves=solves, **fields)


def with_trips(grid, *relays):
    """The grid with these FreqTrip rows."""
    case = grid.case.copy()
    case.tables["FreqTrip"] = [{"u": 1, "under_hz": 0.0, "over_hz": 999.0, **relay} for relay in relays]
    return replace(grid, case=case)
