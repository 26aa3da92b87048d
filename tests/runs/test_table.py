"""The verdict and the other queries on a table of runs."""

from dataclasses import replace

import pytest
from made_up import loss, ring

from ufls_andes.model.condition import Condition
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.response import Ending, Metrics
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.variant import Variant
from ufls_andes.runs.bound import upper_bound
from ufls_andes.runs.result import RunResult
from ufls_andes.runs.table import Run, Runs
from ufls_andes.standards.verdict import Verdict

GRID = ring()


def result(status, shed_percent=0.0, breaks_apart=False):
    metrics = Metrics(59.0, shed_percent, 0.0, 0.0, 0.0)
    return RunResult("compiled", Ending.COMPLETE, Verdict(status, status), metrics, (), 0.0, 0.0, breaks_apart)


def run(status, replay=None, mw=10, scheme="ours", kind="all", weight=1.0, shed_percent=0.0, **flags):
    contingency = Contingency.of(Condition(f"weight {weight}", weight, GRID), loss(GRID, mw), kind)
    replayed = replay and result(replay, breaks_apart=flags.get("screened", False))
    return Run(Scheme(scheme, ()), contingency, result(status, shed_percent), replayed, **flags)


@pytest.mark.parametrize(
    ("rows", "status"),
    [
        ([run("pass"), run("fail")], None),
        ([run("pass", "pass"), run("pass")], "pass"),
        ([run("pass", "pass"), run("fail")], "inconclusive"),
        ([run("pass", "pass"), run("inconclusive")], "inconclusive"),
        ([run("fail", "fail"), run("inconclusive")], "fail"),
        ([run("pass", "fail")], "inconclusive"),
        ([run("fail", "pass")], "inconclusive"),
        ([run("pass", "pass"), run("fail", screened=True)], "inconclusive"),
        ([run("pass", "pass"), run("fail", "fail", screened=True, accepted=True)], "pass"),
        ([run("fail", "fail", screened=True, accepted=True)], "inconclusive"),
        ([run("pass", "pass"), run("fail", kind="uncertain"), run("fail", kind="sensitivity")], "pass"),
    ],
)
def test_the_verdict(rows, status):
    assert Runs(rows).status == status


def test_a_disagreement_is_named_as_the_reason():
    assert run("pass", "fail").reason.startswith("the two simulators disagree")


def test_a_regret_is_a_run_that_only_the_baseline_passes():
    outcomes = {10: ("pass", "pass"), 20: ("fail", "pass"), 30: ("inconclusive", "pass"), 40: ("fail", "fail")}
    rows = [run(own, mw=mw) for mw, (own, _) in outcomes.items()]
    rows += [run(usual, mw=mw, scheme="table") for mw, (_, usual) in outcomes.items()]
    assert [each.contingency.balance.lost_mw for each in Runs(rows).regrets("ours", "table")] == [20, 30]


def test_the_mean_weighs_conditions_and_leaves_variants_out():
    off = run("pass", shed_percent=99)
    off = replace(off, contingency=off.contingency.with_variant(Variant(0.02)))
    rows = [run("pass", weight=3.0, shed_percent=4), run("pass", weight=1.0, shed_percent=8), off]
    assert Runs(rows).mean("tls_percent") == pytest.approx(5)


def test_the_bound_with_no_miss_is_the_closed_form():
    assert upper_bound(0, 3000) == pytest.approx(1 - 0.05 ** (1 / 3000))
    assert upper_bound(5, 5) == 1
