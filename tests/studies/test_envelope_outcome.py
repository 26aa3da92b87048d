"""From the runs of an envelope to its verdict, load shed and bound."""

from dataclasses import replace

import made_up
import pytest
from scipy.stats import binom

from ufls_andes.model.condition import Condition
from ufls_andes.model.response import Ending, Metrics
from ufls_andes.model.variant import AS_GIVEN, Variant
from ufls_andes.standards.result import RunResult
from ufls_andes.standards.verdict import Verdict
from ufls_andes.studies.envelope.outcome import EnvelopeRun, Outcome
from ufls_andes.studies.envelope.plan import PlannedRun

GRID = made_up.ring()


def run(status, andes=None, shed=0.0, weight=1.0, variant=AS_GIVEN, screened=False, event=None):
    planned = PlannedRun(Condition("c", weight, GRID), event or made_up.loss(GRID, 100), variant, "drawn")
    result = RunResult("compiled", Ending.COMPLETE, Verdict(status, ""), Metrics(59, shed, 0, 0, 0), (), 0, 0, True)
    return EnvelopeRun(planned, result, screened, andes and replace(result, model="andes", verdict=Verdict(andes, "")))


@pytest.mark.parametrize(
    ("runs", "status"),
    [
        ([run("pass", "pass"), run("pass"), run("fail", screened=True)], "pass"),
        ([run("pass", "fail"), run("pass", "pass")], "inconclusive"),
        ([run("fail", "pass"), run("fail")], "inconclusive"),
        ([run("fail", "pass"), run("fail", "fail"), run("inconclusive")], "fail"),
        ([run("pass", "pass"), run("inconclusive")], "inconclusive"),
        ([run("fail", screened=True)], "inconclusive"),
        # ANDES finds a frequency event in a run that was screened for being none.
        ([run("pass", "pass"), run("fail", "fail", screened=True)], "inconclusive"),
    ],
)
def test_only_what_andes_confirms_is_a_verdict(runs, status):
    assert Outcome("s", tuple(runs), replayed=True).status == status
    assert Outcome("s", tuple(runs), replayed=False).status is None


def test_load_shed_is_weighted_and_leaves_out_variants_and_replays():
    runs = run("pass", "pass", shed=10, weight=3), run("pass", shed=2), run("pass", shed=50, variant=Variant(0.02))
    assert Outcome("s", runs, True).tls_percent == pytest.approx((3 * 10 + 2) / 4)


def test_the_bound_counts_losses_and_not_their_variants():
    runs = [run("pass") for _ in range(59)]
    assert Outcome("s", tuple(runs), True).failure_rate_bound == pytest.approx(1 - 0.05 ** (1 / 59))
    runs += [run("fail", variant=Variant(hz), event=runs[0].planned.event) for hz in (-0.02, 0.02)]
    outcome = Outcome("s", tuple(runs), True)
    assert outcome.sample == (59, 1) and binom.cdf(1, 59, outcome.failure_rate_bound) == pytest.approx(0.05)
