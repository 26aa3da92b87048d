"""Results on the 9-bus grid, under names that every format could mistake for something else."""

import shutil
from dataclasses import replace
from pathlib import Path

import made_up_runs as made
import pytest

import ufls_andes as ufls
from ufls_andes.model.response import Ending
from ufls_andes.model.variant import Variant
from ufls_andes.runs.table import Run, Runs

# Scenario names cannot hold < > or /, so the scheme's name carries those.
SCENARIOS = ("=1+1 [red]", "_$x^{$ & '{{7}}'")
WEAK = "</script><img src=x onerror=alert(1)>[/b]$\\frac$"
LATE = Variant(offset_hz=-0.02)


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    with api.sync_playwright() as playwright:
        places = [playwright.chromium.executable_path, *map(shutil.which, ("chromium", "chromium-browser", "chrome"))]
        path = next((place for place in places if place and Path(place).exists()), None)
        if path is None:
            pytest.skip("no Chromium: run `playwright install chromium`, or put chromium on PATH")
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture(scope="session")
def study(small):
    """It loses GENROU_3's 85 MW, or 30 MW of import, of 315 MW."""
    chosen = (small.scenarios[0], small.scenarios[2])
    return replace(
        small, scenarios=tuple(replace(each, name=name) for each, name in zip(chosen, SCENARIOS, strict=True))
    )


@pytest.fixture(scope="session")
def passing(study):
    """A design that sheds 4 % where the conventional programme sheds 10 %, and stalls once. Its fresh draw of 300
    has no regret."""
    robust = made.ladder("robust", study.grid, 0.07, (59.3, 59.1, 58.9, 58.7))
    robust = replace(robust, relays=(*robust.relays, *made.ladder("", study.grid, 0.03, (58.5,)).relays))
    robust = replace(robust, relays=tuple(replace(relay, stage="") for relay in robust.relays))
    conventional = study.programme.scheme(study.grid)
    large, small = made.listed(study)
    drawn = [made.loss(study, 20, kind="uncertain", variant=Variant(governor_scale=0.8 + n / 1000)) for n in range(300)]
    passed = made.result(study)
    runs = [
        made.run(study, robust, large, nadir_hz=58.9, final_hz=59.35, shed=0.06, final_pu=0.96),
        made.run(study, robust, small, shed=0.02),
        made.run(study, conventional, large, final_hz=59.2, shed=0.1),
        made.run(study, conventional, small, shed=0.1),
        *(Run(robust, contingency, passed) for contingency in drawn),
    ]
    predictions = Runs(
        Run(run.scheme, run.contingency, made.result(study, "linear", voltage_pu=None)) for run in runs[:4]
    )
    return made.designed(study, runs, predictions=predictions)


@pytest.fixture(scope="session")
def failing(study):
    """It stalls after the large loss, and in 19 losses of the envelope with its thresholds low."""
    weak = ufls.Scheme(
        WEAK, tuple(ufls.Relay(load.idx, 59.5, 0.01, 0.2, 0.1, stage="=A1") for load in study.grid.loads)
    )
    large, small = made.listed(study)
    runs = [made.run(study, weak, large, final_hz=59.0), made.run(study, weak, small)]
    for mw in range(41, 60):
        runs.append(made.run(study, weak, made.loss(study, mw), confirmed=False))
        runs.append(made.run(study, weak, made.loss(study, mw, variant=LATE), mw > 57, final_hz=59.3 - mw / 1000))
    return made.validated(study, runs)


@pytest.fixture(scope="session")
def screened(study):
    """Every judged run passes, and two losses break the grid apart."""
    scheme = made.ladder("mine", study.grid)
    runs = [made.run(study, scheme, contingency) for contingency in made.listed(study)]
    for mw in (70, 75):
        run = made.run(study, scheme, made.loss(study, mw), ending=Ending.LOST_SYNCHRONISM)
        runs.append(replace(run, screened=True))
    return made.validated(study, runs)


@pytest.fixture(scope="session")
def inconclusive(study):
    """One run passes. In another, ANDES finds a stall that the compiled simulator does not. A third leaves no trace."""
    scheme = made.ladder("mine", study.grid)
    large, small = made.listed(study)
    disputed = replace(made.run(study, scheme, made.loss(study, 50)), replay=made.result(study, "andes", final_hz=59.2))
    whole = made.response(study)
    empty = {"times_s": whole.times_s[:0], "frequency_hz": whole.frequency_hz[:0], "voltage_pu": None}
    crashed = made.run(study, scheme, large, ending=Ending.CRASH, volts_per_hz_pu=None, **empty)
    return made.validated(study, [made.run(study, scheme, small), disputed, crashed])


@pytest.fixture(scope="session")
def predicted(passing):
    """What `design` gives where it makes only the paper's schemes."""
    return replace(passing, runs=Runs())


@pytest.fixture(params=["passing", "failing", "screened", "inconclusive", "predicted"])
def any_results(request):
    return request.getfixturevalue(request.param)
