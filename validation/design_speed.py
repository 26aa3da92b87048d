"""One scenario's design against one 20 s ANDES run of it, its gap to the lower bound, and what a warm start saves.

python validation/design_speed.py [--allow-known]
"""

import argparse
import time
from datetime import datetime

from common import CASES, Targets

from ufls_andes.designs.limits import Limits
from ufls_andes.designs.paper.ideal import design_ideal
from ufls_andes.formats.study import read_study
from ufls_andes.formats.tables.forecast import Slot
from ufls_andes.model.study import Study
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.studies.intervals import at_interval

HORIZON_S, GAP = 20.0, 0.03
# The target is missed with DER, for the reason in docs/paper.md. This only tells that miss from a new fault.
KNOWN_GAPS = {"ieee39-der": 0.075}


def limits_of(study: Study) -> Limits:
    return Limits.of(study, for_paper=True)


def andes_s(study: Study, event, scheme, **options) -> float:
    """CPU seconds to build the system and run it for 20 s, and no further."""
    began_s = time.process_time()
    standard = study.standard.model_copy(update={"duration_s": HORIZON_S})
    simulation = Simulation(event, scheme, standard, SimulationOptions(horizon_s=HORIZON_S, **options))
    assert simulation.run().ending.finished
    return time.process_time() - began_s


def speed(name: str, study: Study, targets: Targets, allow_known: bool) -> None:
    stock, usual, gaps = [], [], []
    for event in study.events:
        ideal = design_ideal(event, limits_of(study), HORIZON_S)
        stock.append(ideal.solve.seconds / andes_s(study, event, ideal.scheme, late_step_s=1 / 30))
        usual.append(ideal.solve.seconds / andes_s(study, event, ideal.scheme))
        gaps.append(ideal.solve.gap)
        print(
            f"  {name} {event.name}: {ideal.solve.seconds:.2f} s, gap {gaps[-1]:.1%}; {stock[-1]:.2f} of a run at "
            f"ANDES's stock step, {usual[-1]:.2f} of one at our default steps"
        )
    targets.at_most(f"{name}: design over a 20 s run, worst scenario", max(stock), 1)
    if allow_known and name in KNOWN_GAPS and max(gaps) > GAP:
        print(f"known miss: {name} has gaps of {min(gaps):.1%} to {max(gaps):.1%}, and the target is {GAP:.0%}")
        targets.at_most(f"{name}: the known miss has not grown", max(gaps), KNOWN_GAPS[name])
    else:
        targets.at_most(f"{name}: gap, worst scenario", max(gaps), GAP)


def morning(study: Study, intervals: int):
    """Quarter-hours in which the demand rises by 1 % and the DER by 5 % of its peak."""
    for step in range(intervals):
        demand_mw = {load.idx: (0.95 + 0.01 * step) * load.gross_mw for load in study.grid.loads}
        der_mw = {load.idx: (0.75 + 0.05 * step) * load.der_mw for load in study.grid.loads}
        yield at_interval(study, Slot(datetime(2016, 5, 27), demand_mw, der_mw))


def warm_starts(study: Study, targets: Targets) -> None:
    before, seconds, ratios = {}, {"warm": 0.0, "cold": 0.0}, []
    for now in morning(study, 6):
        for event in now.events:
            cold = warm = design_ideal(event, limits_of(now), HORIZON_S)
            if event.name in before:
                warm = design_ideal(event, limits_of(now), HORIZON_S, before[event.name])
                seconds["warm"] += warm.solve.seconds
                seconds["cold"] += cold.solve.seconds
                ratios.append(warm.solve.objective / cold.solve.objective)
            before[event.name] = warm
    print(f"  warm over cold objective: mean {sum(ratios) / len(ratios):.4f}, worst {max(ratios):.4f}")
    targets.at_most("warm over cold optimisation time", seconds["warm"] / seconds["cold"], 0.5)
    targets.at_most("warm over cold objective, worst", max(ratios), 1.03)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--allow-known", action="store_true", help="print the known miss, and fail only if it grows")
    given, checks = parser.parse_args(), Targets()
    studies = {name: read_study(CASES / f"{name}.toml") for name in ("ieee39", "ieee39-der", "ieee39-low-inertia")}
    # The first solve pays for the imports.
    design_ideal(studies["ieee39"].events[0], limits_of(studies["ieee39"]), HORIZON_S)
    for label, opened in studies.items():
        speed(label, opened, checks, given.allow_known)
    warm_starts(studies["ieee39-der"], checks)
    checks.finish()
