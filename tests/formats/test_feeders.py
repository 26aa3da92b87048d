from dataclasses import replace

import pytest

from ufls_andes.errors import InputError
from ufls_andes.formats.settings import read_programme, read_settings, write_settings
from ufls_andes.formats.tables.feeders import read_feeders, write_feeders
from ufls_andes.model.feeder import RelaySetting, scheme_of
from ufls_andes.model.grid import Load
from ufls_andes.model.scheme import Relay, Scheme

TABLE = """owner,load,feeder,mw,der_mw,critical,threshold_hz,pickup_s,breaker_s
North,A,a1,20,10,,59.3,0.1,0.1
North,A,a2,30,0,,59.3,0.1,0.1
north,A,hospital,100,0,yes,,,
South,A,a3,50,10,,,,0.05
South,B,b1,10,,,59.4,15,0.1
South,B,b2,25,,,59.0,0.1,0.1
"""
HEADER = "load,threshold_hz,fraction,pickup_s,breaker_s,feeders\n"


@pytest.fixture
def grid(ieee39):
    loads = Load("A", "A", "3", 200, 20, "01"), Load("B", "B", "3", 100, 0, "1"), Load("C", "C", "4", 100)
    return replace(ieee39.grid, loads=loads)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="t.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def test_a_feeder_table_is_a_settings_file(grid, saved):
    assert read_settings(saved(TABLE), grid).relays == (
        Relay("A", 59.3, 0.25, 0.1, 0.1, "1", 0.5, feeders=("a1", "a2")),
        Relay("B", 59.0, 0.25, 0.1, 0.1, "2", feeders=("b2",)),
        Relay("B", 59.4, 0.1, 15, 0.1, "3", feeders=("b1",)),
    )


def test_a_feeder_keeps_its_shares_in_another_condition(grid, saved):
    noon = replace(grid, loads=(replace(grid.loads[0], gross_mw=100, der_mw=120), *grid.loads[1:]))
    scheme = read_settings(saved(TABLE), grid)
    assert (scheme.gross_mw(noon)[0], scheme.der_mw(noon)[0]) == (25, 60)


@pytest.mark.parametrize(
    "text",
    [
        "Bus,Load ID,Feeder,MW,Threshold (Hz),Pickup (cycles),breaker_cycles\n3,1,b,10,59.3,6,3\n4,,c,5,-,-,-",
        "bus_number,id,feeder,mw,threshold_hz,pickup_s,breaker_s\n3.0,'1',b,10,59.3,6 cyc,50 ms",
        "bus,load_id,threshold_hz,fraction,pickup,breaker,feeder\n,,Hz,,cycles,cycles,\n3,1,59.3,0.1,6,3,b",
    ],
)
def test_bus_and_load_id_and_cycles(grid, saved, text):
    assert read_settings(saved(text), grid).relays == (Relay("B", 59.3, 0.1, 0.1, 0.05, "1", feeders=("b",)),)


def test_a_cycle_is_the_grids_own(grid, saved):
    case = grid.case.copy()
    case.config["System"]["freq"] = 50
    path = saved("load,threshold_hz,fraction,pickup_cycles,breaker_cycles\nC,49,0.1,6,3")
    assert read_settings(path, replace(grid, case=case)).relays == (Relay("C", 49, 0.1, 0.12, 0.06, "1"),)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (TABLE.replace("yes,,,", "yes,59,0.1,0.1"), "row 4: feeder hospital is critical"),
        (TABLE + "South,B,b2,25,,,58.7,0.1,0.1", "row 8: it repeats the load and feeder of row 7"),
        (TABLE.replace("59.0,0.1", "59.0,"), "row 7: it has a threshold, so it needs pickup_s"),
        (TABLE.replace("South,B,b2", ",B,b2"), "row 7: owner is empty"),
        ("bus,feeder,mw,threshold_hz,pickup_s,breaker_s\n3,x,1,59,0.1,0.1", "bus 3 has the loads '01', '1'"),
        ("load,feeder,mw\nA,x,1", "none has a threshold_hz"),
        (HEADER.replace("feeders", "rocof_min,rocof_max") + "A,59,0.1,0.1,0.1,2,1", "can never trip"),
        (HEADER.replace("feeders", "curve") + "A,59,0.1,5,0.1,59.2 Hz 1 s", "frequencies fall from threshold_hz"),
        (HEADER.replace("feeders", "curve") + "A,59,0.1,5,0.1,steep", "must read like"),
        (HEADER + "A,59.5,0.5,0.1,0.1,hospital", "feeder hospital is critical"),
        (HEADER + "A,59.5,0.1,0.1,0.1,a1\nA,59.4,0.1,0.1,0.1,A1", "A1 is armed twice, in stages 1 and 2"),
        (HEADER + "A,59.5,0.3,0.1,0.1,a1", r"fraction 0.3 is 60.0 MW, but its feeders \(a1\) have 20.0 MW"),
        (HEADER + "A,59.5,0.1,0.1,0.1,a9", "unknown feeder 'a9'"),
        (HEADER + "A,59.5,0.6,0.1,0.1,", "60.0% is armed, but only 50.0% is not on critical feeders"),
    ],
)
def test_what_contradicts_the_feeders_is_refused(grid, saved, text, said):
    feeders = read_feeders(saved(TABLE, "feeders.csv"), grid)
    with pytest.raises(InputError, match=said):
        read_settings(saved(text), grid, feeders)


def test_named_feeders_bring_their_own_der(grid, saved):
    feeders = read_feeders(saved(TABLE, "feeders.csv"), grid)
    assert list(read_settings(saved(HEADER + "A,59.5,0.1,0.1,0.1,a1"), grid, feeders).der_mw(grid)) == [10]


def test_a_written_feeder_table_reads_back(grid, saved, tmp_path):
    first, second, *rest = read_feeders(saved(TABLE), grid)
    blocked = RelaySetting(59.1, 0.2, 0.1, 0.7, True, 0.5, 10, ((58.5, 0.15), (58.0, 0.05)))
    feeders = (replace(first, setting=blocked), replace(second, setting=blocked), *rest)
    write_feeders(feeders, grid, tmp_path / "out.csv")
    assert read_feeders(tmp_path / "out.csv", grid) == feeders
    # Each feeder's own flow blocks it, so the two share no relay.
    scheme = scheme_of("s", feeders, grid)
    assert [relay.feeders for relay in scheme.relays if relay.block_export] == [("a1",), ("a2",)]
    write_settings(scheme, grid, tmp_path / "s.csv")
    assert read_settings(tmp_path / "s.csv", grid, feeders) == scheme


def test_settings_agree_with_the_feeders_that_stand_for_them(grid, saved):
    path = saved(HEADER + "A,59.5,0.25,0.1,0.1,a1|a2")
    (relay,) = read_settings(path, grid, read_programme(path, grid, 0.7)).relays
    assert (relay.fraction, relay.feeders) == (0.25, ("a1+a2",))


def test_relay_records_stand_for_feeders(grid, saved):
    path = saved("3 'LDSHBL' '01' 59.3 0.1 0.2  59 0.1 0.1  0 0 0  0.05 /\n", "r.dyr")
    blocks = read_programme(path, grid, 0.7)
    assert [(b.name, b.gross_mw) for b in blocks if b.load == "A"] == [("block 1", 40), ("block 2", 20)] + [
        (f"spare {n}", 40) for n in (1, 2)
    ]
    as_relays = tuple(replace(relay, feeders=()) for relay in scheme_of("r", blocks, grid).relays)
    assert Scheme("r", as_relays) == read_settings(path, grid)
