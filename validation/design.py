"""The least-shed design beside the conventional programme, on losses and conditions that it never saw.

    python validation/design.py seasons              39 buses in four conditions, then in four others; and its cost
    python validation/design.py rts FOLDER           RTS-GMLC: designed on one week, judged on the next
    python validation/design.py NAME FOLDER          activsg500, activsg2000 or wecc240: a second draw of losses

FOLDER holds the outside cases. Everything runs in this process, so times are CPU seconds.
"""

import argparse
import logging
import runpy
import tempfile
import time
import tomllib
from dataclasses import replace
from pathlib import Path

from common import CASES, Targets
from outside_cases import open_study

import numpy as np  # isort: skip

from ufls_andes.execution.batch import run_in_andes
from ufls_andes.model.request import Request
from ufls_andes.studies.envelope.judge import judge_envelope
from ufls_andes.studies.robust.design import design_robust, find_scheme

from ufls_andes.execution.workers import Workers
from ufls_andes.formats.study import read_study
from ufls_andes.model.variant import AS_GIVEN
from ufls_andes.options.envelope import EnvelopeOptions
from ufls_andes.studies.conditions import with_conditions
from ufls_andes.studies.plan.envelope import plan_runs, requests_of

# Losses for the design, and as many unseen ones.
LOSSES = {"activsg500": 200, "wecc240": 400, "activsg2000": 8}
REPLAYS = 6
SETTINGS = ["threshold_hz", "pickup_s", "rocof_min_hz_per_s"]


def show(scheme, grid, seconds):
    frame = scheme.to_frame(grid)
    stages = frame.groupby([name for name in SETTINGS if name in frame], sort=False).gross_mw.sum()
    print((100 * stages / grid.gross_mw.sum()).round(1).to_string(), f"after {seconds:.0f} s", sep="\n", flush=True)


def with_keys(study, keys):
    return replace(study, design=study.design.model_copy(update=keys))


def searched(study, workers, targets):
    """Without ANDES's replays and retries, which on these grids cost more than all the rest."""
    began_s = time.process_time()
    search, best, *_ = find_scheme(with_conditions(study, workers), workers)
    show(best.scheme, study.grid, time.process_time() - began_s)
    targets.check("the search ends before its time limit, so the figures repeat", not search.timed_out)
    return best.scheme


def compare(name, study, scheme, workers, targets, saving, runs=None):
    """Every run that the conventional programme passes must pass. The saving is over the runs that both finish."""
    schemes = {"robust": scheme, "conventional": study.programme.scheme(study.grid)}
    own, usual = judge_envelope(study, schemes, workers, (), runs=runs, replay=False).outcomes.values()
    pairs = list(zip(own.runs, usual.runs, strict=True))
    for outcome in (own, usual):
        volts = [run.result.metrics.voltage_min_pu for run in outcome.runs if run.result.metrics]
        print(
            f"     {name}, {outcome.scheme}: {outcome.count('pass')} of {len(outcome.judged)} runs pass, "
            f"{len(outcome.screened)} screened; final voltage {min(volts):.3f} pu at least, mean {np.mean(volts):.3f}"
        )
    lost = [run for run, other in pairs if other.status == "pass" != run.status]
    for run in lost[:8]:
        print(f"     {run}: {run.result.verdict.reason[:200]}")
    targets.at_most(f"{name}: runs that only the conventional programme passes", len(lost), 0)
    print(f"     {name}: only the design passes {sum(a.status == 'pass' != b.status for a, b in pairs)} runs")
    both = [(a, b) for a, b in pairs if a.planned.weight and a.result.metrics and b.result.metrics]
    shed, usual_shed = np.mean([[run.result.metrics.tls_percent for run in pair] for pair in both], axis=0)
    targets.at_least(f"{name}: saving, {shed:.2f} against {usual_shed:.2f} % shed", 1 - shed / usual_shed, saving)
    return own


def replay(study, scheme, outcome, workers, targets):
    """The passes that are nearest to a frequency limit, again in ANDES."""
    tightest = [run for run in outcome.judged if run.status == "pass"][:REPLAYS]
    requests = requests_of([run.planned for run in tightest], scheme)
    found = run_in_andes(requests, study.standard, study.simulation, workers)
    for run, result in zip(tightest, found, strict=True):
        print(f"     {run}: margin {run.margin_hz:.4f} Hz; in ANDES {result.margin_hz}")
    targets.check(f"ANDES passes the {len(found)} tightest passes", all(result.passed for result in found))


def seasons(workers, targets):
    study, began_s = read_study(CASES / "ieee39-seasons.toml"), time.process_time()
    results = design_robust(with_conditions(study, workers), workers).results
    study, seconds = results.study, time.process_time() - began_s
    show(results.scheme, study.grid, seconds)
    print(*results.notes, *results.checks, *results.obstacles, sep="\n")
    targets.check("ANDES confirms the design", results.status == "pass", results.status)
    compare("its own conditions", study, results.scheme, workers, targets, 0.4)
    others = compare(
        "four others", read_study(CASES / "ieee39-other-seasons.toml"), results.scheme, workers, targets, 0.4
    )
    targets.check("four others: every run passes", others.count("pass") == len(others.runs))
    losses = [run.event for run in plan_runs(study) if run.variant == AS_GIVEN]
    sample = [Request(losses[i], results.scheme) for i in np.random.default_rng(0).permutation(len(losses))[:8]]
    began_s = time.process_time()
    run_in_andes(sample, study.standard, study.simulation, Workers(1))
    andes_s = (time.process_time() - began_s) / len(sample) * len(losses)
    targets.at_most(f"the design's time over ANDES's for its {len(losses)} losses, from 8", seconds / andes_s, 0.5)


def rts(folder, every, keys, workers, targets):
    write_study = runpy.run_path(str(CASES / "rts_gmlc.py"))["write_study"]
    with tempfile.TemporaryDirectory() as scratch:
        weeks = []
        for first in (0, 168):
            path = write_study(folder / "rts_gmlc", Path(scratch, str(first)), slice(first, first + 168, every), 20)
            weeks.append(with_keys(read_study(path), keys))
    scheme = searched(weeks[0], workers, targets)
    outcome = compare("second week", weeks[1], scheme, workers, targets, 0.3)
    replay(weeks[1], scheme, outcome, workers, targets)


def large(name, folder, losses, draws, keys, workers, targets):
    study = with_keys(open_study(name, folder)[0], keys)
    study = replace(study, envelope=EnvelopeOptions(losses=losses or LOSSES[name]))
    scheme = searched(study, workers, targets)
    for seed in range(99, 99 + draws):
        options = study.envelope_options.model_copy(update={"seed": seed, "losses": LOSSES[name]})
        compare(f"{name}, draw {seed}", study, scheme, workers, targets, 0, plan_runs(study, options, plan_runs(study)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", choices=["seasons", "rts", *LOSSES])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--every", type=int, default=1, help="of RTS-GMLC's hours, take one in so many")
    parser.add_argument("--losses", type=int, help="of a large case's losses, design on this many")
    parser.add_argument("--draws", type=int, default=1, help="judge a large case on this many draws of losses")
    parser.add_argument("--design", nargs="*", default=[], help="keys of [design], each as in 'floor_hz = 58'")
    parser.add_argument("--verbose", action="store_true", help="print each candidate")
    given, checks = parser.parse_args(), Targets()
    design_keys = tomllib.loads("\n".join(given.design))
    if given.verbose:
        logging.getLogger("ufls_andes.designs.robust").addHandler(logging.StreamHandler())
        logging.getLogger("ufls_andes.designs.robust").setLevel(logging.INFO)
    with Workers(1) as pool:
        if given.name == "seasons":
            seasons(pool, checks)
        elif given.name == "rts":
            rts(given.folder, given.every, design_keys, pool, checks)
        else:
            large(given.name, given.folder, given.losses, given.draws, design_keys, pool, checks)
    checks.finish()
