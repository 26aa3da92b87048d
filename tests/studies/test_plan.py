"""The contingencies of a study, on made-up grids that cost nothing to build."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from made_up import ring

from ufls_andes.errors import InputError
from ufls_andes.model.condition import Condition, Recipe
from ufls_andes.model.scenario import Scenario
from ufls_andes.model.study import Study
from ufls_andes.options.envelope import EnvelopeOptions
from ufls_andes.options.uncertainty import UncertaintyOptions
from ufls_andes.standards import presets
from ufls_andes.studies.plan.draws import Draws, Stream
from ufls_andes.studies.plan.envelope import plan
from ufls_andes.studies.plan.losses import Losses


def uneven(machines, seed=0, losses_mw=12.0):
    """1,000 MW of load, and machines of many sizes that also cover the network's losses."""
    grid = ring(machines=machines)
    outputs_mw = (1000 + losses_mw) * np.random.default_rng(seed).dirichlet(np.full(machines, 3))
    return replace(grid, machines=tuple(replace(m, p_mw=mw) for m, mw in zip(grid.machines, outputs_mw, strict=True)))


def study_of(grid, conditions=(), scenarios=(), **envelope):
    solved = tuple(Condition(name, 1.0, own) for name, own in dict(conditions).items())
    return Study(
        "made up",
        grid,
        presets.standard(None, 60),
        presets.programme(None, 60),
        scenarios=scenarios,
        envelope=EnvelopeOptions(**envelope),
        recipes=tuple(Recipe(condition.name) for condition in solved),
        solved=solved,
    )


def as_given(study, *kinds):
    return [each for each in plan(study).contingencies if each.as_given and each.kind in (kinds or [each.kind])]


@pytest.mark.parametrize("seed", range(3))
def test_few_losses_are_all_that_brute_force_finds_within_the_standards_imbalance(seed):
    grid = uneven(9, seed)
    expected = {
        frozenset(machine.idx for machine in lost)
        for count in range(1, 9)
        for lost in combinations(grid.machines, count)
        if (1000 - (1012 - sum(machine.p_mw for machine in lost))) / 1000 <= 0.25
    }
    assert {frozenset(each.scenario.trip) for each in as_given(study_of(grid), "all")} == expected


@pytest.mark.parametrize("machines", [3, 9, 60])
def test_every_grid_has_losses_at_the_limit_itself(machines):
    at_limit = as_given(study_of(uneven(machines), losses=30), "limit")
    assert at_limit
    for contingency in at_limit:
        event = contingency.event
        assert event.lost_mw == pytest.approx(250 + 12)
        assert (event.net_mw - event.generation_mw) / event.net_mw == pytest.approx(0.25)
        assert contingency.balance.prc006_imbalance == pytest.approx(0.25)
        assert contingency.balance.imbalance == pytest.approx(0.262)


def test_where_every_unit_is_too_large_parts_of_them_fill_the_range():
    imbalances = [each.balance.imbalance for each in as_given(study_of(ring(machines=3)))]
    assert sorted(set(np.round(imbalances, 6))) == pytest.approx([0.05, 0.10, 0.15, 0.20, 0.25])


@pytest.mark.parametrize("machines", [14, 80])
def test_a_sample_is_even_over_the_imbalance_and_follows_its_seed(machines):
    def sample(seed):
        return as_given(study_of(uneven(machines), losses=40, seed=seed))

    assert len(sample(0)) == 40
    drawn = [each.balance.imbalance for each in sample(0) if each.kind == "drawn"]
    counts, _ = np.histogram(drawn, bins=3, range=(0, 0.262))
    assert counts.min() >= 8
    assert [each.scenario for each in sample(0)] == [each.scenario for each in sample(0)]
    assert [each.scenario for each in sample(0)] != [each.scenario for each in sample(1)]


def test_conditions_with_the_same_units_get_the_same_losses():
    grid = uneven(40)
    shifted = replace(grid, machines=tuple(replace(m, p_mw=m.p_mw + (-1) ** i) for i, m in enumerate(grid.machines)))
    planned = as_given(study_of(grid, {"a": grid, "b": grid, "c": shifted}, losses=20))
    trips = {name: [each.scenario.trip for each in planned if each.condition.name == name] for name in "abc"}
    assert trips["a"] == trips["b"] == trips["c"]
    assert max(each.balance.prc006_imbalance for each in planned) <= 0.25 + 1e-9


def test_listed_scenarios_run_in_every_condition_without_the_units_that_are_off():
    grid = uneven(6)
    without_g1 = replace(grid, machines=tuple(machine for machine in grid.machines if machine.idx != "G1"))
    scenarios = Scenario("both", ["G0", "G1"]), Scenario("one", ["G1"])
    planned = as_given(study_of(grid, {"all": grid, "fewer": without_g1}, scenarios, losses=0))
    assert [(each.condition.name, each.scenario.trip) for each in planned] == [
        ("all", ("G0", "G1")),
        ("all", ("G1",)),
        ("fewer", ("G0",)),
    ]


def test_an_envelope_with_nothing_in_it_is_refused():
    with pytest.raises(InputError, match="the envelope has no run"):
        plan(study_of(uneven(6), losses=0))


def test_neighbours_differ_by_one_unit_and_keep_the_limit():
    losses = Losses({f"G{i}": 0.05 + 0.02 * i for i in range(15)}, ["G0", "other"])
    start = frozenset({"G3", "G9", "G14"})
    near = losses.neighbours(start, 8, np.random.default_rng(0), ())
    assert len(set(near)) == 8
    assert all(len(loss - start) <= 1 and len(start - loss) <= 1 and losses.size(loss) <= 1 for loss in near)


def test_draws_fill_the_stated_ranges_and_each_purpose_has_its_own():
    study = replace(study_of(uneven(9)), uncertainty=UncertaintyOptions(governors=0.1, inertia=0, load_exponent=0.5))
    drawn = Draws(study, Stream.FRESH).take(600)
    for field, low, high in (
        ("governor_scale", 0.9, 1.1),
        ("load_exponent_error", -0.5, 0.5),
        ("offset_hz", -0.02, 0.02),
    ):
        values = [getattr(each.variant, field) for each in drawn]
        assert (min(values), np.mean(values), max(values)) == pytest.approx(
            (low, (low + high) / 2, high), abs=(high - low) / 20
        )
    assert {each.variant.inertia_scale for each in drawn} == {1}
    designed_on = {each.key for each in Draws(study, Stream.DESIGN).take(600)}
    assert len(designed_on & {each.key for each in drawn}) <= 3


def test_a_draw_many_times_over_is_still_a_plain_draw():
    draws = Draws(study_of(uneven(9)), Stream.DESIGN)
    plain, pool = draws.take(800), draws.take(100, times=8)
    assert len(pool) == 800
    quartiles = [np.quantile([each.balance.imbalance for each in drawn], [0.25, 0.5, 0.75]) for drawn in (plain, pool)]
    assert quartiles[1] == pytest.approx(quartiles[0], abs=0.015)
