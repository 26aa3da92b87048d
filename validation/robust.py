"""The robust scheme on the 39-bus studies, against the conventional and mean schemes. Every figure is ANDES's.

python validation/robust.py [NAME ...] [--save DIR]

Without names it runs every design, in about 25 minutes of one core. A name is a study, such as der-1, or a study
and an objective, such as der-1:least-shed.
"""

import argparse
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from beta import draw_beta
from common import CASES, Targets

import ufls_andes as ufls
from ufls_andes.execution.workers import Workers
from ufls_andes.report import figures
from ufls_andes.standards import presets
from ufls_andes.studies.design import design, run
from ufls_andes.studies.evidence import error_hz, stages_of
from ufls_andes.studies.unseen import unseen_events
from ufls_andes.studies.validate import validate

BOTH, SHED = ("frequency", "least-shed"), ("least-shed",)
# The study file, the seed of its DER, changes to its grid, and the objectives.
STUDIES = {
    "base": ("ieee39", None, {}, BOTH),
    "der-0": ("ieee39-der", 0, {}, BOTH),
    "der-1": ("ieee39-der", 1, {}, SHED),
    "der-2": ("ieee39-der", 2, {}, SHED),
    "low-inertia-0": ("ieee39-low-inertia", 0, {}, BOTH),
    "low-inertia-1": ("ieee39-low-inertia", 1, {}, SHED),
    "headroom": ("ieee39-headroom", None, {}, BOTH),
    # Little inertia and little reserve, with two smaller losses too.
    "weak": ("ieee39-der", 0, {"inertia_scale": 0.6, "droop": 0.2, "headroom": 0.15}, SHED),
    # Judged by NPCC's curve, which wants 59.5 Hz after 30 s.
    "npcc-curve": ("ieee39", None, {}, SHED),
    "generated": ("ieee39-least-shed", 0, {}, SHED),
}
UNSEEN = ("der-0", "generated")


def study_of(name, objective):
    file, seed, changes, _ = STUDIES[name]
    study = ufls.read_study(CASES / f"{file}.toml")
    if seed or changes:
        keys = study.grid.options.model_dump(exclude_unset=True) | changes
        beta = draw_beta([load.idx for load in study.grid.loads], seed)
        study = replace(study, grid=ufls.load("andes:ieee39/ieee39_full.xlsx", der=beta, **keys))
    if name == "npcc-curve":
        study = replace(study, standard=presets.standard("npcc", 60))
    if name == "weak":
        study = replace(study, scenarios=(*study.scenarios, *ufls.generation_loss(study.grid, [0.1, 0.18], count=1)))
    return replace(study, design=study.design.model_copy(update={"objective": objective}))


@dataclass
class Figures:
    shed_percent: float
    worst_hz: float
    passed: int

    @classmethod
    def of(cls, runs):
        metrics = [run.metrics for run in runs if run.metrics]
        return cls(
            float(np.mean([m.tls_percent for m in metrics])),
            max(abs(m.steady_state_deviation_hz) for m in metrics),
            sum(run.verdict.status == "pass" for run in runs),
        )


def measure(name, objective, targets, folder):
    """Returns the robust and the conventional scheme's figures."""
    study, label = study_of(name, objective), f"{name}, {objective}"
    with Workers(1) as workers:
        began_s = time.process_time()
        results = design(study, workers, ["robust"])
        design_s, study = time.process_time() - began_s, results.study
        with Workers(1) as fresh:
            began_s = time.process_time()
            conventional = validate(study, baseline := study.programme.scheme(study.grid), fresh).select()
            validate_s = time.process_time() - began_s
        runs, predicted = results.select(), results.select(model="ac-linear")
        if folder:
            both = replace(
                results, schemes=results.schemes | {"conventional": baseline}, runs=(*results.runs, *conventional)
            )
            both.save(folder / f"{name}-{objective}")
            figures.save(figures.scenarios(both, figures.new_axis(8, 3.2)), folder / f"{name}-{objective}.png")
        ours, theirs = Figures.of(runs), Figures.of(conventional)
        print(f"\n{label}, {len(runs)} scenarios\n  robust       {ours}\n  conventional {theirs}")
        print(f"  gap {results.solves[0].gap:.1%}", *results.checks, sep="\n  ")
        ends = [check for check in results.checks if check.model == "andes" and check.passed == len(runs)]
        targets.check(
            f"{label}: passes, also at both ends of the tolerance", results.status == "pass" and len(ends) == 2
        )
        pairs = [(one.response, other.response) for one, other in zip(predicted, runs, strict=True)]
        targets.at_most(f"{label}: mean error of the prediction, Hz", np.mean([error_hz(*p) for p in pairs]), 0.02)
        targets.check(f"{label}: it names the same stages", all(stages_of(a) == stages_of(b) for a, b in pairs))
        targets.at_most(f"{label}: design time over validation time", design_s / validate_s, 12)
        if objective == "frequency":
            targets.at_least(
                f"{label}: cut in the worst steady-state deviation", 1 - ours.worst_hz / theirs.worst_hz, 0.4
            )
            mean = np.mean([r.objective for r in run(study, workers, ["mean"]).select()])
            targets.at_most(f"{label}: objective over mean's", np.mean([r.objective for r in runs]) / mean, 1)
        elif name in UNSEEN:
            wider = replace(study, design=study.design.model_copy(update={"unseen": 20}))
            print(f"  {try_unseen(wider, results, workers)}", flush=True)
    return ours, theirs


def try_unseen(study, results, workers):
    events = unseen_events(study, study.design.unseen)
    tried = validate(replace(study, scenarios=tuple(event.scenario for event in events)), results.scheme, workers)
    failing = [f"{run.scenario}: {run.verdict.reason}" for run in tried.select() if run.verdict.status != "pass"]
    return "\n  ".join([f"unseen scenarios: {len(events) - len(failing)} of {len(events)} pass", *failing])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--save", type=Path, help="write each design's outputs and a plot of it here")
    given, targets, done = parser.parse_args(), Targets(), {}
    names = given.names
    for name, (*_, objectives) in STUDIES.items():
        for objective in objectives:
            if not names or name in names or f"{name}:{objective}" in names:
                done[name, objective] = measure(name, objective, targets, given.save)
    targets.check("some design was run", bool(done))
    for family in ("der", "low-inertia"):
        draws = [pair for (name, objective), pair in done.items() if name.startswith(family) and objective in SHED]
        if draws:
            saved = np.mean([1 - ours.shed_percent / theirs.shed_percent for ours, theirs in draws])
            targets.at_least(f"{family}: load spared by least-shed, over {len(draws)} draws", saved, 0.25)
    if not names:
        failing = {name for (name, _), (ours, theirs) in done.items() if theirs.passed < ours.passed}
        targets.check("robust passes where the conventional scheme fails", bool(failing), ", ".join(failing))
    targets.finish()


if __name__ == "__main__":
    main()
