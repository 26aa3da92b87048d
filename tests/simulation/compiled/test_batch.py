"""Batches: what goes to ANDES, and that nothing else bears on a run's result."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from ufls_andes.case.rows import add_rows
from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.model.response import Ending
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.studies.listed import listed_at_base


def batch(study, pairs, ncpu=1, until_s=60, **more):
    standard = study.standard.model_copy(update={"duration_s": until_s})
    study = replace(study, standard=standard, simulation=SimulationOptions(horizon_s=until_s))
    with Workers(ncpu=ncpu) as workers:
        return [run.result for run in assess(pairs, study, workers, **more)]


def first_run(study, case):
    """The conventional programme in the first scenario, on this case."""
    study = replace(study, grid=replace(study.grid, case=case))
    return study.programme.scheme(study.grid), listed_at_base(study)[0]


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers_or_the_order(small):
    scheme = small.programme.scheme(small.grid)
    pairs = list(product(map(scheme.shifted, (0, 0.1, -0.1)), listed_at_base(small)))
    first = batch(small, pairs, keep="traces")
    order = np.random.default_rng(0).permutation(len(pairs))
    assert len({result.metrics for result in first}) > len(small.events)
    for ncpu in (1, 2):
        shuffled = batch(small, [pairs[i] for i in order], ncpu, keep="traces", searching=True)
        for i, result in zip(order, shuffled, strict=True):
            assert (result.model, result.verdict, result.metrics) == ("compiled", first[i].verdict, first[i].metrics)
            assert np.array_equal(result.response.frequency_hz, first[i].response.frequency_hz)


def test_a_run_that_does_not_converge_is_retried_in_andes(small):
    case = small.grid.case.copy()
    case.tables["TGOV1"][0]["R"] = 0
    (failed,) = batch(small, [first_run(small, case)], until_s=2)
    assert (failed.model, failed.note) == ("andes", "the compiled simulator did not converge")
    assert (failed.ending, failed.verdict.status) == (Ending.NO_CONVERGENCE, "inconclusive")


def test_a_centre_of_inertia_only_measures(small):
    case = small.grid.case.copy()
    add_rows(case, "COI", [{"idx": "centre"}])
    for row in case.rows("GENROU"):
        row["coi"] = "centre"
    without, with_it = batch(small, [first_run(small, small.grid.case), first_run(small, case)], until_s=2)
    assert (with_it.model, with_it.metrics) == ("compiled", without.metrics)


def test_a_model_that_cannot_be_compiled_is_named_and_runs_in_andes(small):
    def with_rows(**rows):
        case = small.grid.case.copy()
        for model, added in rows.items():
            add_rows(case, model, added)
        return first_run(small, case)

    # FreqDiv is written in Python too, but it only measures.
    meters = [{"bus": row["idx"]} for row in small.grid.case.rows("Bus")]
    pairs = [with_rows(FreqDiv=meters), with_rows(Fault=[{"bus": 7, "tf": 0.5, "tc": 0.52, "xf": 0.5}])]
    measured, timed = batch(small, pairs, until_s=2)
    assert (measured.model, measured.note) == ("compiled", "")
    assert (timed.model, timed.note) == ("andes", "Fault changes the grid from Python")
    assert timed.metrics.nadir_hz != measured.metrics.nadir_hz
