"""Relays that have failed, and restoration by feeder, where frequency is known on paper."""

import pytest
from ramp_grid import HZ_PER_S_PER_MW, SIMULATORS, crossed_s, grid_with, run
from small_grids import hz_at

from ufls_andes.errors import InputError
from ufls_andes.model.feeder import Feeder, RelaySetting, scheme_of
from ufls_andes.model.in_service import in_service, unmatched
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.model.variant import Variant

FIRST = RelaySetting(59.7, 0.1, 0.1)
FEEDERS = [
    Feeder("L", "north", 4.0, setting=FIRST),
    Feeder("L", "south", 6.0, setting=FIRST),
    Feeder("L", "mill", 10.0, setting=FIRST),
    Feeder("L", "east", 1.0, setting=RelaySetting(59.65, 0.1, 0.1)),
]


def run_feeders(simulator, until_s=2.0, **keys):
    grid = grid_with(**keys)
    return run(simulator, grid, 10, scheme_of("s", FEEDERS, grid), until_s)


@pytest.mark.parametrize("simulator", SIMULATORS)
@pytest.mark.parametrize(
    ("failed", "shed_mw"),
    [
        ({"feeders": ["South"]}, 15),
        ({"stages": [2], "loads": ["2 '1'"]}, 20),
        ({"share": 0.5}, 1),
    ],
)
def test_a_failed_relay_sheds_nothing_and_its_neighbours_do(simulator, failed, shed_mw):
    response = run_feeders(simulator, failed_relays=[failed])
    assert response.breakers.gross_mw.sum() == pytest.approx(shed_mw)
    assert hz_at(response, 2) - hz_at(response, 1.5) == pytest.approx(0.5 * HZ_PER_S_PER_MW * (shed_mw - 10), abs=1e-3)


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_each_feeder_is_restored_by_the_first_rule_that_names_it(simulator):
    rules = [
        {"feeders": ["north"], "threshold_hz": 59.9, "delay_s": 0.5},
        {"feeders": ["north", "south"], "threshold_hz": 59.8, "delay_s": 1.0},
    ]
    response = run_feeders(simulator, until_s=3, restoration=rules)
    trips = {round(trip.gross_mw): trip for trip in response.trips}
    assert trips[4].time_s == pytest.approx(crossed_s(59.7, 10) + 0.2, abs=3e-3)
    assert hz_at(response, trips[4].restored_s - 0.5) == pytest.approx(59.9, abs=2e-3)
    assert hz_at(response, trips[6].restored_s - 1.0) == pytest.approx(59.8, abs=2e-3)
    assert trips[10].restored_s == trips[1].restored_s == float("inf")
    assert hz_at(response, 3) - hz_at(response, 2.7) == pytest.approx(0.3 * HZ_PER_S_PER_MW * (11 - 10), abs=1e-3)


def test_a_random_draw_fails_the_same_relays_in_both_simulators():
    grid = grid_with()
    scheme = Scheme("s", tuple(Relay("L", 59.7, 0.001 * 2**n, 0.1, 0.1, f"s{n}") for n in range(6)))
    variant = Variant(failing_share=0.5, failing_draw=1)
    compiled, andes = (run(simulator, grid, 10, scheme, 2, variant).breakers.stages for simulator in SIMULATORS)
    assert compiled == andes != ("s0", "s1", "s2")
    assert len(compiled) == 3


def test_grids_that_differ_only_in_their_relays_do_not_share_results():
    keys = [{}, {"failed_relays": {"share": 0.5}}, {"restoration": {"threshold_hz": 59.9, "delay_s": 5}}]
    assert len({grid_with(**each).digest for each in keys}) == 3


def test_what_names_no_relay_is_refused_or_told():
    with pytest.raises(InputError, match=r"failed_relays\[1\]: unknown load 'M'"):
        grid_with(failed_relays=[{"loads": ["M"]}])
    grid = grid_with(failed_relays=[{"feeders": ["north", "west"]}])
    assert list(unmatched(scheme_of("s", FEEDERS, grid), grid)) == [
        "grid.failed_relays[1] finds no relay for feeder west"
    ]
    with pytest.raises(InputError, match="give their MW in a feeder table"):
        in_service(Scheme("s", scheme_of("s", FEEDERS, grid).relays), grid)
