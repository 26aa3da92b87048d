"""Real results of the 9-bus study, under names that every format could mistake for something else."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import ufls_andes as ufls
from ufls_andes.model.response import Ending
from ufls_andes.studies.assessment import Run
from ufls_andes.studies.day_plan import DayPlan, Interval

# Scenario names cannot hold < > or /, so the scheme's name carries those.
SCENARIOS = ("=1+1 [red]", "_$x^{$ & '{{7}}'")
WEAK = "</script><img src=x onerror=alert(1)>[/b]$\\frac$"


def with_scheme(results, name, scheme):
    """Further settings, which borrow the recommended scheme's runs."""
    runs = (replace(run, scheme=name) for run in results.runs if run.scheme == results.recommended)
    return replace(results, schemes=results.schemes | {name: scheme}, runs=(*results.runs, *runs))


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
    chosen = (small.scenarios[0], small.scenarios[2])
    return replace(
        small,
        scenarios=tuple(replace(scenario, name=name) for scenario, name in zip(chosen, SCENARIOS, strict=True)),
        simulation=small.simulation.model_copy(update={"horizon_s": 20.0}),
    )


@pytest.fixture(scope="session")
def passing(study):
    results = ufls.run(study, schemes="conventional,mean", ncpu=1)
    assert results.status == "pass"
    return results


@pytest.fixture(scope="session")
def failing(study):
    """Far too little load is armed for the larger loss."""
    relays = tuple(ufls.Relay(load.idx, 59.5, 0.01, 0.2, 0.1, stage="=A1") for load in study.grid.loads)
    results = ufls.validate(study, ufls.Scheme(WEAK, relays), ncpu=1)
    assert [run.verdict.status for run in results.select()] == ["fail", "pass"]
    return results


@pytest.fixture(scope="session")
def predicted(passing):
    """What `design` gives."""
    return replace(passing, runs=tuple(run for run in passing.runs if run.model != "andes"))


@pytest.fixture(scope="session")
def broken_off(passing):
    """The recommended scheme loses synchronism 3 s into one run, and leaves no trace of the other."""

    def cut(run, ending, until_s):
        old, rows = run.response, run.response.times_s < until_s
        traces = {
            name: getattr(old, name)[rows] for name in ("times_s", "frequency_hz", "voltage_pu", "volts_per_hz_pu")
        }
        traces |= {} if rows.any() else {"voltage_pu": None, "volts_per_hz_pu": None}
        trips = tuple(trip for trip in old.trips if trip.time_s < until_s)
        event = next(event for event in passing.study.events if event.name == run.scenario)
        response = replace(old, **traces, trips=trips, ending=ending, detail="cut short")
        return Run.of(passing.study, run.scheme, event, "andes", response)

    first, second = passing.select()
    swap = {first: cut(first, Ending.LOST_SYNCHRONISM, 3.0), second: cut(second, Ending.CRASH, 0.0)}
    return replace(passing, runs=tuple(swap.get(run, run) for run in passing.runs))


@pytest.fixture(scope="session")
def inconclusive(passing, broken_off):
    """One run passes, and the other leaves no trace."""
    swap = {passing.select()[1]: broken_off.select()[1]}
    return replace(passing, runs=tuple(swap.get(run, run) for run in passing.runs))


@pytest.fixture(scope="session")
def with_max(passing):
    """'max' passes, but its stage sheds 10 % of the demand, where 7.5 % is allowed."""
    relays = tuple(ufls.Relay(load.idx, 59.5, 0.1, 0.3, 0.1) for load in passing.study.grid.loads)
    return with_scheme(passing, "max", ufls.Scheme("max", relays))


@pytest.fixture(params=["passing", "failing", "predicted", "broken_off"])
def any_results(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def plan(passing, broken_off):
    """Three intervals through a clock change. In the second, no settings pass."""
    grouped = with_scheme(passing, "group", passing.scheme)
    intervals = (
        Interval("2026-10-25T02:00+02:00", 0.0, grouped, "group-1", 1.0, False),
        Interval("2026-10-25T02:00+01:00", 1.0, broken_off, None, 1.0, True),
        Interval("2026-10-25T03:00+01:00", 2.0, grouped, "group-1", 1.0, True),
    )
    return DayPlan(passing.study, "mean", intervals, {"group-1": passing.scheme})


@pytest.fixture(scope="session")
def long_day(passing):
    """24 hours in 8 groups. Group n arms 3n % of PQ_1, whose demand is 90 + hour MW, with 5 MW of DER an hour."""
    grid, intervals = passing.study.grid, []
    groups = {
        f"group-{n}": ufls.Scheme(f"group-{n}", (ufls.Relay("PQ_1", 59.5, 0.03 * n, 0.3, 0.1, feeders=(f"<F{n}>",)),))
        for n in range(1, 9)
    }
    for hour in range(24):
        loads = tuple(replace(x, gross_mw=90.0 + hour, der_mw=5.0 * hour) if x.idx == "PQ_1" else x for x in grid.loads)
        name, study = f"group-{1 + hour // 3}", replace(passing.study, grid=replace(grid, loads=loads))
        results = with_scheme(replace(passing, study=study), "group", groups[name])
        intervals.append(Interval(f"2026-06-01T{hour:02}:00", hour, results, name, 1.0, True))
    return DayPlan(passing.study, "mean", tuple(intervals), groups)
