from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ufls_andes.errors import InputError
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.case import load_grid
from ufls_andes.model.response import Ending, Response
from ufls_andes.model.scenario import resolve_all
from ufls_andes.options.grid import GenerateOptions, GridOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.standards.verdict import is_frequency_event
from ufls_andes.studies.generate import generation_loss, screening_runs, with_scenarios


@pytest.fixture(scope="module")
def npcc():
    return load_grid("andes:npcc/npcc.raw", "andes:npcc/npcc_full.dyr")


def content(scenarios):
    return {(frozenset(s.trip), frozenset(s.lose_mw.items())) for s in scenarios}


@settings(derandomize=True, max_examples=10, deadline=None)
@given(imbalance=st.floats(0.01, 0.6), count=st.integers(1, 4), seed=st.integers(0, 9), large=st.booleans())
def test_losses_are_distinct_repeatable_and_just_under_the_imbalance(ieee39, small, imbalance, count, seed, large):
    grid, options = (ieee39 if large else small).grid, GenerateOptions(imbalance=imbalance, count=count, seed=seed)
    scenarios = generation_loss(grid, options)
    assert len(content(scenarios)) == len(scenarios) >= (count if large else 1)
    assert all(0.96 * imbalance <= event.imbalance <= imbalance for event in resolve_all(grid, scenarios))
    assert scenarios == generation_loss(grid, options)


def test_whole_machines_are_lost_where_they_can_make_up_the_size(ieee39):
    scenarios = generation_loss(ieee39.grid, GenerateOptions())
    assert [scenario.name for scenario in scenarios] == [f"loss-{size}-{k}" for size in (10, 18, 25) for k in (1, 2)]
    assert not any(scenario.lose_mw for scenario in scenarios)
    assert len({idx for scenario in scenarios for idx in scenario.trip}) >= 7


def test_losses_to_avoid_come_back_neither_by_content_nor_by_name(ieee39):
    options = GenerateOptions(imbalance=0.25, count=4)
    first = generation_loss(ieee39.grid, options)
    more = generation_loss(ieee39.grid, options, [replace(s, trip=s.trip[::-1]) for s in first])
    assert len(content([*first, *more])) == len(resolve_all(ieee39.grid, [*first, *more])) == 8


def test_a_large_loss_is_spread_over_the_areas(npcc):
    area = {machine.idx: npcc.buses[npcc.bus_index[machine.bus]].area for machine in npcc.machines}
    for scenario in generation_loss(npcc, GenerateOptions(imbalance=0.25)):
        assert len({area[idx] for idx in scenario.trip}) >= 4


def test_a_loss_beyond_the_machines_is_refused(small):
    grid = replace(small.grid, machines=tuple(replace(machine, p_mw=10.0) for machine in small.grid.machines))
    with pytest.raises(InputError, match="30 MW, too little for a loss of 25 %"):
        generation_loss(grid, GenerateOptions(imbalance=0.25))


@pytest.mark.parametrize("ending", list(Ending))
def test_only_a_breakdown_with_the_frequency_within_limits_is_screened_out(small, ending):
    def kept(*final_hz):
        hz = np.linspace([60, 60, 60], final_hz, 31)
        return is_frequency_event(
            Response(60, 1, np.linspace(0, 3, 31), ("a", "b", "c"), 3, hz, ending=ending), small.standard
        )

    breakdown = ending in (Ending.VOLTAGE_COLLAPSE, Ending.LOST_SYNCHRONISM, Ending.NO_CONVERGENCE)
    assert kept(59.5, 59.5, 40) == (not breakdown)
    assert kept(57, 57, 57)
    assert kept(63, 63, 63)


def test_a_loss_that_the_conventional_scheme_fails_stays(small):
    study = replace(small, scenarios=(), generate=GenerateOptions(imbalance=0.7, count=1))
    with Workers(ncpu=1) as workers:
        study = with_scenarios(study, workers)
        (run,) = screening_runs(study, study.scenarios, workers)
        assert study.screened == ()
        assert with_scenarios(study, workers) is study
    assert run.verdict.status == "fail" and run.metrics.nadir_hz < 57.5
    assert "part of one more machine" in study.grid.findings[-1].message


@pytest.mark.slow
def test_losses_that_break_the_network_are_screened_out_and_counted(small):
    """Kundur's second area imports, so it falls out of step when it loses one of its two machines."""
    grid = load_grid("andes:kundur/kundur_full.json", options=GridOptions())
    options = GenerateOptions(imbalance=(0.05, 0.26), count=3)
    study = replace(small, grid=grid, scenarios=(), generate=options, simulation=SimulationOptions(horizon_s=2))
    with Workers(ncpu=1) as workers:
        study = with_scenarios(study, workers)
        kept, screened = (screening_runs(study, scenarios, workers) for scenarios in (study.scenarios, study.screened))
        assert len(kept) + len(screened) <= 9
    assert screened
    assert all(run.ending.finished for run in kept)
    assert not any(run.ending.finished for run in screened)
