"""Real results of the 9-bus study, under names that every format could mistake for something else."""

from dataclasses import replace

import pytest

import ufls_andes as ufls
from ufls_andes.model.response import Ending
from ufls_andes.studies.assessment import Run
from ufls_andes.studies.day_plan import DayPlan, Interval

# Scenario names cannot hold < > or /, so the scheme's name carries those.
SCENARIOS = ("=1+1 [red]", "_$x^{$ & '{{7}}'")
WEAK = "</script><img src=x onerror=alert(1)>[/b]$\\frac$"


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


@pytest.fixture(params=["passing", "failing", "predicted", "broken_off"])
def any_results(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def plan(passing, broken_off):
    """Three intervals through a clock change. In the second, no settings pass."""
    grouped = replace(passing, runs=(*passing.runs, *(replace(run, scheme="group") for run in passing.select())))
    intervals = (
        Interval("2026-10-25T02:00+02:00", 0.0, grouped, "group-1", 1.0, False),
        Interval("2026-10-25T02:00+01:00", 1.0, broken_off, None, 1.0, True),
        Interval("2026-10-25T03:00+01:00", 2.0, grouped, "group-1", 1.0, True),
    )
    return DayPlan(passing.study, "mean", intervals, {"group-1": passing.scheme})
