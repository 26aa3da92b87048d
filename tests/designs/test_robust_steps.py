"""Which step of a search leads."""

from collections import Counter
from types import SimpleNamespace

import made_up_runs as made
import pytest

from ufls_andes.designs.robust.steps import Step, leader
from ufls_andes.runs.table import Runs

HARSH_COST = 0.03


@pytest.mark.parametrize(
    ("cheap_misses", "sags", "leads"),
    [
        ((), False, "cheap"),
        (("harsh 1",), False, "cheap"),
        (("harsh 1", "harsh 2"), False, "dear"),
        (("plain",), False, "dear"),
        (("beyond the baseline",), False, "dear"),
        ((), True, "dear"),
    ],
)
def test_a_cheaper_step_leads_only_if_it_holds_in_runs_that_were_found_after_it(small, cheap_misses, sags, leads):
    known = {name: made.loss(small, 10, name=name) for name in ("harsh 1", "harsh 2", "plain", "beyond the baseline")}
    lessons = SimpleNamespace(
        misses=Counter(known.values()),
        harsh={known["harsh 1"], known["harsh 2"]},
        baseline_fails={known["beyond the baseline"]},
        cost_of_missing=lambda missed: HARSH_COST * len(missed),
    )

    def missed_in(scheme, contingencies):
        lost = [each for each in contingencies if scheme.name == "cheap" and each.scenario.name in cheap_misses]
        return Runs(made.run(small, scheme, each) for each in lost)

    cheap = Step(made.ladder("cheap", small.grid), None, objective=0.60, sags=sags, missed=Runs())
    dear = Step(made.ladder("dear", small.grid), None, objective=0.65, sags=False, missed=Runs())
    assert leader([cheap, dear], lessons, missed_in).scheme.name == leads
