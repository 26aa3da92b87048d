"""The fast formulation against the MILP as printed: on instances that the MILP can prove, and in speed.

python validation/printed_milp.py [--proofs-only]
"""

import argparse
import time
from dataclasses import replace

from common import CASES, Targets  # isort: split

import numpy as np

from ufls_andes.designs.limits import Limits
from ufls_andes.designs.paper.amounts import Amounts
from ufls_andes.designs.paper.constraints import stage_limit
from ufls_andes.designs.paper.ideal import design_ideal
from ufls_andes.designs.paper.printed import Printed, solve_printed
from ufls_andes.designs.paper.problem import Problem
from ufls_andes.formats.study import read_study
from ufls_andes.linear.network import paper_predictor
from ufls_andes.model.scenario import Event
from ufls_andes.model.study import Study
from ufls_andes.options.design import DesignOptions

# Scenario, horizon, stages, and each stage's share.
SMALL = (("g3", 4, 1, 0.3), ("g3", 4, 2, 0.15), ("g3", 4, 3, 0.1), ("infeed-60", 3, 1, 0.2))
RATIO = 100


def event_named(name: str, study: Study) -> Event:
    return next(event for event in study.events if event.name == name)


def printed_of(study: Study, scenario: str, horizon_s: float) -> tuple[Problem, Printed, float]:
    event = event_named(scenario, study)
    began_s = time.process_time()
    problem = Problem(paper_predictor(event, horizon_s), Limits.of(study, for_paper=True))
    return problem, solve_printed(event, problem), time.process_time() - began_s


def fast_of(study: Study, scenario: str, horizon_s: float):
    return design_ideal(event_named(scenario, study), Limits.of(study, for_paper=True), horizon_s).solve


def proofs(study: Study, targets: Targets) -> None:
    for scenario, horizon_s, stages, share in SMALL:
        small = replace(study, design=DesignOptions(stages=stages, stage_share=share, time_limit_s=300))
        problem, printed, seconds = printed_of(small, scenario, horizon_s)
        fast, name = fast_of(small, scenario, horizon_s), f"{scenario}, {horizon_s} s, {stages} × {share:.0%}"
        print(
            f"  {name}: printed {printed.objective:.4f} in {seconds:.1f} s, {printed.candidate.objective:.4f}"
            f" in the real relays; fast {fast.objective:.4f} ({fast.objective / printed.objective - 1:+.1%})"
            f" in {fast.seconds:.2f} s"
        )
        targets.check(f"{name}: the printed MILP is proven optimal", printed.optimal)
        targets.at_most(
            f"{name}: fast over printed, both in the real relays", fast.objective / printed.candidate.score, 1.01
        )
        # Undo the one correction: give the fast programme the printed MILP's trip times, which lie on its grid.
        place, stage = np.nonzero(np.isfinite(printed.opens_s))
        amounts = Amounts(problem, place, printed.opens_s[place, stage], 60, strict=True)
        amounts.lp.add(stage_limit(problem.limits, stage))
        targets.at_most(f"{name}: difference at equal trip times", abs(amounts.solve() / printed.objective - 1), 0.01)


def race(study: Study, scenario: str, targets: Targets) -> None:
    """The printed MILP gets well over 100 times the fast one's time. If it then has not drawn level, the ratio
    of the times is a lower bound."""
    fast_of(study, scenario, 20)
    began_s = time.perf_counter()
    fast = fast_of(study, scenario, 20)
    options = DesignOptions(time_limit_s=1.5 * RATIO * (time.perf_counter() - began_s), curves=False)
    _, printed, seconds = printed_of(replace(study, design=options), scenario, 20)
    reached = f"{printed.objective:.4f}" if np.isfinite(printed.objective) else "no feasible point"
    print(f"  {study.name}: fast {fast.objective:.4f} in {fast.seconds:.2f} s; printed {reached} in {seconds:.0f} s")
    targets.check(f"{study.name}: the printed MILP has not drawn level", printed.objective > 1.001 * fast.objective)
    targets.at_least(f"{study.name}: the fast one is quicker by more than", seconds / fast.seconds, RATIO)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--proofs-only", action="store_true", help="leave out the race, which takes two minutes")
    given, checks, nine = parser.parse_args(), Targets(), read_study(CASES / "wscc9.toml")
    proofs(nine, checks)
    if not given.proofs_only:
        for opened, lost in ((nine, "g3"), (read_study(CASES / "ieee39.toml"), "g6-g9")):
            race(replace(opened, design=DesignOptions(curves=False)), lost, checks)
    checks.finish()
