"""The relay's supervisions and its inverse-time curve, in both simulators, where frequency is known on paper.

One machine with M = 10 s and no governor loses 10 MW of 100, so frequency falls at 0.6 Hz/s. The relays shed next to
nothing, so that all of them see the same ramp.
"""

import math

import pytest
from one_machine import INERTIA_S, METER_LAG_S

from ufls_andes.case import prepare
from ufls_andes.case.rows import add_rows
from ufls_andes.model.grid import Case, Source
from ufls_andes.model.relay import ROCOF_LAG_S
from ufls_andes.model.scenario import Scenario, resolve
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.options.grid import GridOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.simulation.compiled.simulator import CompiledSimulator
from ufls_andes.standards import presets

FALL_HZ_PER_S, PICKUP_S, BREAKER_S = 0.6, 0.2, 0.05
DER_TRIP_HZ, DER_TRIP_S = 59.0, 0.1


def relay(stage, threshold_hz=59.4, load="plain", pickup_s=PICKUP_S, **more):
    return Relay(load, threshold_hz, 1e-5, pickup_s, BREAKER_S, stage, **more)


def crossed_s(hz):
    return (60 - hz) / FALL_HZ_PER_S + METER_LAG_S


RELAYS = [
    relay("plain"),
    relay("fast enough", rocof_min_hz_per_s=0.58),
    relay("too slow", rocof_min_hz_per_s=0.62),
    relay("slow enough", rocof_max_hz_per_s=0.62),
    relay("too fast", rocof_max_hz_per_s=0.58),
    relay("waits for the rate", 59.99, rocof_min_hz_per_s=0.57),
    relay("imports", block_export=True),
    relay("exports", load="solar", block_export=True),
    relay("unblocked", load="solar"),
    relay("little of the DER", load="solar", block_export=True, der_fraction=1e-6),
    relay("exports until its DER trips", load="fragile", block_export=True),
    relay("on the curve", pickup_s=2.0, curve=((58.2, 0.4),)),
    relay("past the curve", pickup_s=2.0, curve=((59.2, 1.5), (59.1, 1.0))),
]


@pytest.fixture(scope="module")
def grid():
    case = Case({}, {"System": {"freq": 60, "mva": 100}})
    demands_pu = {"plain": 1.0, "solar": 0.01, "fragile": 1e-5}
    for model, rows in {
        "Bus": [{"idx": 1}, {"idx": 2}],
        "Line": [{"bus1": 1, "bus2": 2, "r": 0, "x": 0.001}],
        "Slack": [{"idx": "S", "bus": 1, "p0": 1}],
        "GENCLS": [{"idx": "G", "bus": 1, "gen": "S", "M": INERTIA_S, "D": 0, "xd1": 0.01}],
        "PQ": [{"idx": idx, "bus": 2, "p0": pu, "q0": 0} for idx, pu in demands_pu.items()],
        "LoadDER": [{"idx": idx, "bus": 2, "pq": idx, "p0": 2 * demands_pu[idx]} for idx in ("solar", "fragile")],
        "FreqTrip": [{"bus": 2, "der": "fragile", "under_hz": DER_TRIP_HZ, "pickup_s": DER_TRIP_S, "breaker_s": 0}],
    }.items():
        add_rows(case, model, rows)
    options = GridOptions(load_p=(1, 0, 0))
    return prepare.solve(prepare.repair(Source("one machine", case), options), options, flat_run=False)


@pytest.fixture(scope="module", params=["compiled", "andes"])
def opened_s(request, grid):
    standard = presets.standard(None, 60.0).model_copy(update={"duration_s": 3.0})
    event, options = resolve(grid, Scenario("x", lose_mw={"2": 10})), SimulationOptions(horizon_s=3, step_s=0.01)
    run = event, Scheme("s", tuple(RELAYS)), standard, options
    response = CompiledSimulator(grid).run(*run) if request.param == "compiled" else Simulation(*run).run()
    return {trip.stage: trip.time_s for trip in response.trips}


def test_a_supervision_that_is_met_changes_nothing(opened_s):
    for stage in ("plain", "fast enough", "slow enough", "imports", "unblocked", "little of the DER"):
        assert opened_s[stage] == pytest.approx(crossed_s(59.4) + PICKUP_S + BREAKER_S, abs=2e-3), stage


def test_a_supervision_that_is_not_met_holds_the_relay(opened_s):
    assert not {"too slow", "too fast", "exports"} & set(opened_s)


def test_the_rate_is_seen_through_the_meter_and_one_more_lag(opened_s):
    lags_s = (0.02, 0.05, ROCOF_LAG_S)
    started_s = opened_s["waits for the rate"] - PICKUP_S - BREAKER_S
    missing = sum(
        math.exp(-started_s / lag) * math.prod(lag / (lag - other) for other in lags_s if other != lag)
        for lag in lags_s
    )
    assert FALL_HZ_PER_S * (1 - missing) == pytest.approx(0.57, abs=3e-3)


def test_the_export_block_lifts_when_the_der_trips(opened_s):
    expected_s = crossed_s(DER_TRIP_HZ) + DER_TRIP_S + PICKUP_S + BREAKER_S
    assert opened_s["exports until its DER trips"] == pytest.approx(expected_s, abs=2e-3)


def test_an_inverse_time_relay_integrates_its_curve(opened_s):
    # Where the delay falls from z0 at k seconds a second, the timer gains -ln(z / z0) / k.
    falling = (2.0 - 0.4) / (59.4 - 58.2) * FALL_HZ_PER_S
    expected_s = crossed_s(59.4) + 2.0 * (1 - math.exp(-falling)) / falling + BREAKER_S
    assert opened_s["on the curve"] == pytest.approx(expected_s, abs=5e-3)
    gained = math.log(2.0 / 1.5) / (2.5 * FALL_HZ_PER_S) + math.log(1.5 / 1.0) / (5 * FALL_HZ_PER_S)
    assert opened_s["past the curve"] == pytest.approx(crossed_s(59.1) + 1.0 * (1 - gained) + BREAKER_S, abs=5e-3)
