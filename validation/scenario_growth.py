"""How the robust design's time and memory grow with the scenarios, on the 39-bus grid.

python validation/scenario_growth.py

Both designs take one round, so that they do the same work for each scenario. The horizon is 20 s, so that a run ends
once it has settled. It takes about 12 minutes of CPU.
"""

import time
from dataclasses import replace

from common import CASES, Targets

from ufls_andes import generation_loss, read_study
from ufls_andes.execution.workers import Workers
from ufls_andes.studies.design import design

SIZES = (0.10, 0.18, 0.25)


def main():
    study, targets, found = read_study(CASES / "ieee39.toml"), Targets(), []
    study = replace(study, simulation=study.simulation.model_copy(update={"horizon_s": 20.0}))
    study = replace(study, design=study.design.model_copy(update={"rounds": 1}))
    for count in (2, 20):
        scenarios = tuple(generation_loss(study.grid, SIZES, count=count))
        began_s = time.process_time()
        with Workers(2) as workers:
            results = design(replace(study, scenarios=scenarios), workers, ["robust"])
            found.append((len(scenarios), workers.seconds + time.process_time() - began_s, workers.peak_mb))
            print("{} scenarios: {:.0f} s, {:.0f} MB".format(*found[-1]), f"and {workers.runs} ANDES runs")
        targets.check(
            f"{len(scenarios)} scenarios: robust passes", results.status == "pass", "; ".join(results.obstacles)
        )
    scenarios, seconds, memory = (large / small for small, large in zip(*found, strict=True))
    # The searches stop on their gains, so their length varies; "about linear" allows half as much again.
    targets.at_most(f"growth in time, for {scenarios:g} times the scenarios", seconds, 1.5 * scenarios)
    targets.at_most("growth in memory", memory, scenarios)
    targets.finish()


if __name__ == "__main__":
    main()
