import io

import numpy as np
import pytest
from made_up import limits_for, loss, ring

from ufls_andes.designs.paper.ideal import design_ideal
from ufls_andes.designs.paper.printed import printed_model, solve_printed
from ufls_andes.designs.paper.problem import Problem
from ufls_andes.errors import InputError
from ufls_andes.linear.network import paper_predictor

GRID = ring(loads=3, machines=2, inertia_s=2.5, beta=np.array([0, 0.3, 0.1]))
SMALL = {"stages": 1, "stage_share": 0.3}


def test_its_states_agree_with_the_step_responses_and_its_optimum_with_the_fast_one():
    event, limits = loss(GRID, 220), limits_for(GRID, **SMALL)
    problem = Problem(paper_predictor(event, 3), limits)
    printed = solve_printed(event, problem)
    assert printed.optimal
    shares = printed.candidate.shares[:, 0]
    hz = problem.free_hz + problem.effect_hz(np.arange(3), printed.opens_s[:, 0], shares)
    terms = np.abs(hz[3:]).max(axis=0).mean(), shares.sum(), np.abs(problem.final @ hz).mean()
    assert np.dot(limits.weights, terms) == pytest.approx(printed.objective, rel=1e-4)
    # Its relays see only samples, so they open within half a step of the real ones.
    real_s = problem.opens_on(problem.seen_hz(printed.candidate.effect_hz), printed.candidate.thresholds_hz)
    assert printed.opens_s[shares > 0] == pytest.approx(real_s[shares > 0], abs=0.051)
    assert design_ideal(event, limits, 3).solve.objective <= 1.001 * printed.candidate.objective


def test_a_time_out_without_settings_is_flagged():
    ideal = design_ideal(loss(GRID, 220), limits_for(GRID, formulation="printed", time_limit_s=0.001), 5)
    assert ideal.solve.timed_out and not ideal.scheme.relays
    assert "within design.time_limit_s" in ideal.obstacle


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [(GRID, {"pickup_s": 0.25}, "pickup_s must be a multiple"), (ring(loads=60), {}, "at most 48 buses")],
)
def test_what_it_cannot_state_is_refused(grid, options, message):
    with pytest.raises(InputError, match=message):
        design_ideal(loss(grid, 200), limits_for(grid, formulation="printed", **options), 3)


def test_its_constraints_can_be_read_by_name():
    event = loss(GRID, 220)
    model = printed_model(event, Problem(paper_predictor(event, 1), limits_for(GRID, stages=2)))
    assert str(model.deadband[2, 5, 1, 0].expr) == "triggered[5,1,0] - triggered[4,1,0] - 0.075*alpha[2,1,0]  <=  0"
    assert str(model.breaker_delay[5, 1].expr) == "shed[5,1] - (triggered[4,1,0] + triggered[4,1,1])  ==  0"
    assert str(model.threshold_spacing[0].body) == "threshold_hz[0] - threshold_hz[1]"
    assert (model.threshold_spacing[0].lb, model.threshold_hz[0].ub) == pytest.approx((0.1, 59.5))
    # One binary for each step, load and stage.
    assert sum(each.is_binary() for each in model.alpha.values()) == 11 * 3 * 2
    model.pprint(text := io.StringIO())
    assert "load_limit : Size=3" in text.getvalue()
