"""Batches: what goes to ANDES, and that nothing else bears on a run's result."""

from dataclasses import replace

import numpy as np

from ufls_andes.case.changes import add_rows
from ufls_andes.execution.batch import run_batch
from ufls_andes.execution.workers import Workers
from ufls_andes.model.request import Request
from ufls_andes.model.response import Ending
from ufls_andes.model.scenario import resolve
from ufls_andes.options.simulation import SimulationOptions


def batch(study, requests, ncpu=1, until_s=60, **more):
    standard = study.standard.model_copy(update={"duration_s": until_s})
    with Workers(ncpu=ncpu) as workers:
        return run_batch(requests, standard, SimulationOptions(horizon_s=until_s), workers, **more)


def test_results_do_not_depend_on_the_workers_or_the_order(small):
    scheme = small.programme.scheme(small.grid)
    requests = [Request(e, shifted, True) for shifted in map(scheme.shifted, (0, 0.1, -0.1)) for e in small.events]
    first, order = batch(small, requests), np.random.default_rng(0).permutation(len(requests))
    assert len({result.metrics for result in first}) > len(small.events)
    for ncpu in (1, 2):
        for i, result in zip(order, batch(small, [requests[i] for i in order], ncpu, searching=True), strict=True):
            assert (result.model, result.verdict, result.metrics) == ("compiled", first[i].verdict, first[i].metrics)
            assert np.array_equal(result.response.frequency_hz, first[i].response.frequency_hz)


def test_a_run_that_does_not_converge_is_retried_in_andes(small):
    case = small.grid.case.copy()
    case.tables["TGOV1"][0]["R"] = 0
    grid = replace(small.grid, case=case)
    (failed,) = batch(small, [Request(resolve(grid, small.scenarios[0]), small.programme.scheme(grid))], until_s=2)
    assert (failed.model, failed.note) == ("andes", "the compiled simulator did not converge")
    assert (failed.ending, failed.verdict.status) == (Ending.NO_CONVERGENCE, "inconclusive")


def test_a_centre_of_inertia_only_measures(small):
    case = small.grid.case.copy()
    add_rows(case, "COI", [{"idx": "centre"}])
    for row in case.rows("GENROU"):
        row["coi"] = "centre"
    grids, scheme = (small.grid, replace(small.grid, case=case)), small.programme.scheme(small.grid)
    without, with_it = batch(small, [Request(resolve(grid, small.scenarios[0]), scheme) for grid in grids], until_s=2)
    assert (with_it.model, with_it.metrics) == ("compiled", without.metrics)


def test_a_model_that_cannot_be_compiled_is_named_and_runs_in_andes(small):
    def request(**rows):
        case = small.grid.case.copy()
        for model, added in rows.items():
            add_rows(case, model, added)
        grid = replace(small.grid, case=case)
        return Request(resolve(grid, small.scenarios[0]), small.programme.scheme(grid))

    # FreqDiv is written in Python too, but it only measures.
    meters = [{"bus": row["idx"]} for row in small.grid.case.rows("Bus")]
    requests = [request(FreqDiv=meters), request(Fault=[{"bus": 7, "tf": 0.5, "tc": 0.52, "xf": 0.5}])]
    measured, timed = batch(small, requests, until_s=2)
    assert (measured.model, measured.note) == ("compiled", "")
    assert (timed.model, timed.note) == ("andes", "Fault changes the grid from Python")
    assert timed.metrics.nadir_hz != measured.metrics.nadir_hz
