"""Regenerate the paper's tables and figures, and check the tables against those in docs/paper.md.

python validation/paper.py [-o DIR] [--ncpu N] [--cache DIR] [--andes] [--update]

The compiled simulator makes the 39-bus runs, and ANDES repeats each case's tightest, unless --andes gives it all.
"""

import argparse
import re
import shutil
import tempfile
import time
from dataclasses import fields, replace
from itertools import product
from pathlib import Path

from common import CASES, Targets  # isort: split

import paper_figures
import paper_tables
from paper_nine_bus import compare
from paper_tables import Found

from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.study import read_study
from ufls_andes.formats.tables.table import write_csv
from ufls_andes.model.study import Study
from ufls_andes.report.frames import results_frame
from ufls_andes.runs.result import Simulator
from ufls_andes.studies.assessment import ROBUST, Assessment
from ufls_andes.studies.design import SCHEMES, design
from ufls_andes.studies.listed import listed_at_base, predict_linear
from ufls_andes.studies.plan.envelope import plan
from ufls_andes.studies.robust import design_robust
from ufls_andes.studies.tradeoff import tradeoff

PAGE = CASES.parent / "docs" / "paper.md"
# How far each number in a cell may move, by table. The robust design is a search that ends elsewhere on another kind
# of processor, so only its passes are compared.
TOLERANCES = {"errors": (0.01, 0.03), "cases": (0.03, 1.5, 0.05), "robust": (), "findings": ()}
NUMBER = re.compile(r"\d+\.\d+")
# Under the last digit of the tables.
SIMULATORS_AGREE_HZ = 0.005
# The tables hold only the listed scenarios, so the robust scheme gets a fifth of its usual fresh draw.
FRESH_DRAW = 600


class WithoutAndes(Study):
    """As `replays = 0`, for a study that has no [envelope]."""

    uses_andes = False


def simulated(results: Assessment, workers: Workers, simulator: Simulator) -> Assessment:
    """Each run that the linear model has predicted."""
    pairs = [(run.scheme, run.contingency) for run in results.predictions]
    return replace(results, runs=assess(pairs, results.study, workers, simulator=simulator, keep="traces"))


def with_robust(results: Assessment, workers: Workers, simulator: Simulator) -> Assessment:
    study = replace(results.study, design=results.study.design.model_copy(update={"unseen": FRESH_DRAW}))
    if simulator == "compiled":
        study = WithoutAndes(**{field.name: getattr(study, field.name) for field in fields(study)})
    robust = design_robust(study, plan(study), workers)
    scheme = robust.schemes[ROBUST]
    predictions = predict_linear(list(product([scheme], listed_at_base(study))), study, workers)
    return replace(
        results,
        schemes=results.schemes | {ROBUST: scheme},
        runs=results.runs + robust.runs.of(ROBUST),
        predictions=results.predictions + predictions,
    )


def regenerate(workers: Workers, simulator: Simulator) -> Found:
    names = ("I", "II", "III", "IV")
    studies = {name: read_study(CASES / f"paper-{number}.toml") for number, name in enumerate(names, 1)}
    papers = [name for name in SCHEMES if name != ROBUST]
    cases = {name: simulated(design(study, workers, papers), workers, simulator) for name, study in studies.items()}
    fixed = design(replace(studies["I"], design=studies["IV"].design), workers, ["conventional", "mean"])
    by_weights = tradeoff(studies["I"], workers)
    return Found(
        nine_bus=compare(workers),
        cases={name: with_robust(results, workers, simulator) for name, results in cases.items()},
        fixed_without_der=simulated(fixed, workers, simulator),
        careless=simulated(by_weights.results[0.0, 0.2, 1.0], workers, simulator),
        tradeoff=by_weights,
    )


def repeat_the_tightest(found: Found, workers: Workers, targets: Targets) -> None:
    """In each case, the runs whose verdicts are nearest to turning: one of the paper's schemes, and one of robust."""
    chosen = []
    for name, results in found.cases.items():
        compiled = results.listed.where(lambda run: run.result.model == "compiled")
        for runs in compiled.by(lambda run: run.scheme.name == ROBUST).values():
            chosen.append((name, min(runs, key=lambda run: abs(run.margin_hz))))
    # The cases share their standard and their options for simulating.
    pairs = [(run.scheme, run.contingency) for _, run in chosen]
    repeated = assess(pairs, found.cases["I"].study, workers, simulator="andes")
    for (name, run), again in zip(chosen, repeated, strict=True):
        title = f"case {name}, {run.scheme.name} in {run.contingency.scenario.name}"
        targets.check(f"{title}: ANDES gives the same verdict", again.status == run.status, run.status)
        targets.at_most(f"{title}: and margin, Hz", abs(again.margin_hz - run.margin_hz), SIMULATORS_AGREE_HZ)


def block(name: str) -> re.Pattern[str]:
    return re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)


def differences(name: str, new: str, old: str) -> list[str]:
    """The rows that differ in a word, or in a number by more than its tolerance."""

    def same(row: str, other: str) -> bool:
        if NUMBER.sub("#", row) != NUMBER.sub("#", other):
            return False
        for cell, was in zip(row.split("|"), other.split("|"), strict=True):
            tolerances = TOLERANCES["robust" if "`robust`" in row else name]
            moves = zip(NUMBER.findall(cell), NUMBER.findall(was), tolerances, strict=False)
            if any(abs(float(a) - float(b)) > tolerance + 1e-9 for a, b, tolerance in moves):
                return False
        return True

    rows, others = new.splitlines(), old.splitlines()
    if len(rows) != len(others):
        return ["the rows are not the same"]
    return [f"{row} was {other}" for row, other in zip(rows, others, strict=True) if not same(row, other)]


def deliver(found: Found, folder: Path, update: bool, targets: Targets) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    tables = {name: getattr(paper_tables, name)(found) for name in ("findings", "errors", "cases")}
    text = "\n".join(tables.values())
    (folder / "tables.md").write_text(text, encoding="utf-8")
    print(text)
    for name, results in found.cases.items():
        write_csv(results_frame(results), folder / f"case-{name}.csv")
    pictures = paper_figures.draw(found, folder)

    page = PAGE.read_text(encoding="utf-8")
    if update:
        for name, table in tables.items():
            page = block(name).sub(table, page, count=1)
        PAGE.write_text(page, encoding="utf-8")
        (PAGE.parent / "img").mkdir(exist_ok=True)
        for picture in (picture for picture in pictures if picture.name in page):
            shutil.copy(picture, PAGE.parent / "img")
    for name, table in tables.items():
        moved = differences(name, table, block(name).search(page).group())
        targets.check(f"the table of {name} is that of {PAGE.name}", not moved, "".join(f"\n  {row}" for row in moved))

    explained = found.nine_bus["constant power, first-order governors"].errors_hz("linear", smooth_s=1.0)
    for label, errors_hz in (
        ("linear, without the two known causes", explained),
        ("AC-aware", found.nine_bus["constant power"].errors_hz("ac_linear")),
    ):
        within = all(a <= c and b <= d for (a, b), (c, d) in zip(errors_hz, paper_tables.PAPER_ERRORS_HZ, strict=True))
        targets.check(f"9-bus errors within the paper's: {label}", within)
    for name, results in found.cases.items():
        judged = results.runs.of(ROBUST).judged
        targets.check(f"case {name}: robust passes every run", judged.count("pass") == len(judged) > 0)
        # The conventional thresholds put the last stages under the nadir, where they cannot fire.
        if not results.study.design.thresholds_hz:
            deviation_hz = paper_tables.worst(results, "ideal", "linear").deviation_hz
            targets.at_most(f"case {name}: ideal's final deviation in the linear model, Hz", deviation_hz, 0.02)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("-o", "--output", type=Path, help="keep the tables and figures here")
    parser.add_argument("--ncpu", type=int)
    parser.add_argument("--cache", type=Path, help="keep finished simulations here")
    parser.add_argument("--andes", action="store_true", help="make every run in ANDES")
    parser.add_argument("--update", action="store_true", help="write the new tables and figures into the docs")
    given = parser.parse_args()
    checks = Targets()
    began_s = time.perf_counter()
    with Workers(given.ncpu, cache=given.cache) as pool, tempfile.TemporaryDirectory() as scratch:
        regenerated = regenerate(pool, "andes" if given.andes else "compiled")
        deliver(regenerated, given.output or Path(scratch), given.update, checks)
        repeat_the_tightest(regenerated, pool, checks)
        print(f"{pool.runs} ANDES runs; {(time.perf_counter() - began_s) / 60:.1f} minutes on the clock")
        checks.at_most("minutes of work for each of two cores", pool.seconds / 120, 15)
    checks.finish()
