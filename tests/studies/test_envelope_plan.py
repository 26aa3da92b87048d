"""Which runs an envelope has, on made-up grids."""

from dataclasses import replace
from itertools import combinations

import made_up
import numpy as np
import pytest

from ufls_andes.errors import InputError
from ufls_andes.model.condition import Condition, Recipe
from ufls_andes.model.grid import Plant
from ufls_andes.model.scenario import Scenario
from ufls_andes.model.study import Study
from ufls_andes.options.envelope import EnvelopeOptions
from ufls_andes.standards import presets
from ufls_andes.studies.envelope import plan
from ufls_andes.studies.envelope.losses import Losses
from ufls_andes.studies.envelope.plan import plan_runs


def grid_with(machines, seed=0):
    """1,000 MW of load, of which a plant supplies 100."""
    grid = made_up.ring(machines=machines)
    outputs_mw = 900 * np.random.default_rng(seed).dirichlet(np.full(machines, 2))
    units = tuple(replace(machine, p_mw=mw) for machine, mw in zip(grid.machines, outputs_mw, strict=True))
    return replace(grid, machines=units, plants=(Plant("wind", "0", 100, "RenGen", "wind"),))


def study_of(*grids, scenarios=(), **keys):
    solved = tuple(Condition(f"c{number}", 1 + number, grid) for number, grid in enumerate(grids))
    limits = presets.standard(None, 60), presets.programme(None, 60)
    more = {"envelope": EnvelopeOptions(**keys), "recipes": tuple(Recipe(c.name) for c in solved), "solved": solved}
    return Study("made up", grids[0], *limits, tuple(scenarios), **more)


def given(runs):
    return [run for run in runs if run.weight]


@pytest.mark.parametrize("seed", range(4))
def test_few_losses_are_all_that_brute_force_finds(seed):
    grid = grid_with(10, seed)
    sets = (units for size in range(1, 12) for units in combinations(grid.units, size))
    expected = {frozenset(u.idx for u in units) for units in sets if sum(u.p_mw for u in units) <= 250}
    runs = plan_runs(study_of(grid, losses=1000))
    assert sorted(map(sorted, (run.loss for run in given(runs)))) == sorted(map(sorted, expected))
    assert {run.kind for run in runs} == {"all"} and len(runs) == 3 * len(expected)
    assert [run.event.lost_mw for run in given(runs) if run.loss == {"wind"}] == [100]


@pytest.mark.parametrize("machines", [15, 80])
def test_a_sample_is_even_over_the_imbalance_and_follows_its_seed(machines):
    study = study_of(grid_with(machines), losses=25)
    runs = given(plan_runs(study))
    sizes = np.array([run.event.imbalance for run in runs])
    assert len({run.loss for run in runs}) == len({run.event.name for run in runs}) == 25
    # Most sets lie near the limit, so a plain draw would leave the small losses out.
    assert np.abs(sizes - np.linspace(0.005, 0.245, 25)).max() < 0.02 and 0.245 < sizes.max() <= 0.25
    assert [run.loss for run in given(plan_runs(study))] == [run.loss for run in runs]
    others = given(plan_runs(study, EnvelopeOptions(losses=25, seed=1), avoid=runs))
    assert len(others) == 25 and not {run.loss for run in others} & {run.loss for run in runs}


def test_listed_scenarios_run_in_every_condition_without_the_units_that_are_off():
    grid = grid_with(10)
    listed = [Scenario("pair", ["G0", "G1"]), Scenario("one", ["G0"])]
    runs = given(plan_runs(study_of(grid, replace(grid, machines=grid.machines[1:]), scenarios=listed, losses=0)))
    found = [(run.condition.name, run.event.name, run.event.scenario.trip, run.weight) for run in runs]
    assert found == [("c0", "pair", ("G0", "G1"), 1), ("c0", "one", ("G0",), 1), ("c1", "pair", ("G1",), 2)]
    whole = given(plan_runs(study_of(grid, scenarios=listed)))
    assert len({run.loss for run in whole}) == len(whole)


def test_neighbours_differ_by_one_unit_and_keep_the_limit():
    losses, rng = Losses(grid_with(40), 0.25), np.random.default_rng(0)
    drawn, _ = losses.choose(10, rng)
    near = losses.near(drawn[-1], 8, rng, drawn)
    assert len(set(near) - set(drawn)) == 8
    assert all(len(loss - drawn[-1]) <= 1 >= len(drawn[-1] - loss) and losses.mw(loss) <= 250 for loss in near)


def test_too_many_runs_are_refused_before_they_are_drawn():
    with pytest.raises(InputError, match=f"over {plan.MAX_RUNS:,} runs"):
        plan_runs(study_of(*[grid_with(80)] * 2, losses=100_000))
