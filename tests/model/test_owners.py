from dataclasses import replace

import pytest

from ufls_andes.model.feeder import Feeder, RelaySetting, scheme_of
from ufls_andes.model.grid import Load
from ufls_andes.model.owners import Owners
from ufls_andes.model.scheme import Relay, Scheme

FAST, SLOW = RelaySetting(59.0, 0.1, 0.1), RelaySetting(59.4, 10, 0.1)
FEEDERS = (
    Feeder("A", "1", 20, 30, owner="North", setting=FAST),
    Feeder("A", "2", 80, 0, owner="North"),
    Feeder("A", "3", 100, 10, owner="South"),
    Feeder("B", "4", 40, owner="South", setting=SLOW),
)


@pytest.fixture
def grid(ieee39):
    buses = tuple(replace(bus, area="1" if bus.idx == "3" else "2") for bus in ieee39.grid.buses)
    return replace(ieee39.grid, buses=buses, loads=(Load("A", "A", "3", 200, 40), Load("B", "B", "4", 100)))


def test_shares_add_up_in_the_order_that_stages_act(grid):
    owners, scheme = Owners.of(grid, FEEDERS), scheme_of("s", FEEDERS, grid)
    armed = owners.armed(scheme, grid)
    assert armed.demand_mw.tolist() == [100, 200, 300] and armed.net_demand_mw.tolist() == [70, 190, 260]
    assert armed.gross_mw.tolist() == [[20, 0, 20], [20, 40, 60]]
    assert armed.net_mw.tolist() == [[-10, 0, -10], [-10, 40, 30]]
    # They end level, but the first stage falls on North alone.
    north, south = owners.broken_by(scheme, grid)
    assert "after stage 1, North has 20.0% of its demand armed and the grid 6.7%" in north and "South" in south
    assert not list(Owners.of(grid, FEEDERS, 0.14).broken_by(scheme, grid))


def test_a_relay_without_feeders_takes_evenly_from_its_loads_owners(grid):
    armed = Owners.of(grid, FEEDERS).armed(Scheme("s", (Relay("A", 59, 0.1, 0.1, 0.1),)), grid)
    assert armed.gross_mw.tolist() == [[10, 10, 20]]


def test_areas_substitute_for_owners_only_if_a_band_is_given(grid):
    scheme = Scheme("s", (Relay("A", 59, 0.3, 0.1, 0.1),))
    assert not list(Owners.of(grid).broken_by(scheme, grid))
    (broken,) = Owners.of(grid, band=0.15).broken_by(scheme, grid)
    assert "area 2 has 0.0% of its demand armed and the grid 20.0%" in broken
