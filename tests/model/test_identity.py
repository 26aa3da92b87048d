import pytest

from ufls_andes.errors import InputError
from ufls_andes.model.identity import Identity, Names


def identity(kind, buses, psse_id):
    return Identity(kind, tuple(buses.split()), psse_id, tuple(f"B{bus}" for bus in buses.split()))


DEVICES = Names(
    "device",
    {
        "GENROU_1": Identity("unit", ("30",), "1", ("NORTHFIELD",)),
        "GENROU_2": identity("unit", "31", "G1"),
        "GENROU_3": identity("unit", "31", "01"),
        "GENROU_4": identity("unit", "32", "1"),
        "Shunt_1": identity("shunt", "32", "1"),
        "Shunt_2": identity("shunt", "30", ""),
        "30:2": identity("unit", "33", "1"),
        "GENROU_5": identity("unit", "30", "2"),
        "Line_1": identity("branch", "101 102", "1"),
        "Line_2": identity("branch", "101 102", "2"),
        "Line_3": identity("branch", "101 103", "1"),
        "Line_4": identity("branch", "101 102 2", "1"),
        "Line_5": identity("branch", "102 2 101", "1"),
        "Line_6": identity("branch", "2 101 102", "1"),
    },
    {"unit_7": "GENROU_1"},
)


@pytest.mark.parametrize(
    ("idx", "ways"),
    [
        ("GENROU_1", ["GENROU_1", "unit_7", "30 '1'", "30:1", "30/1", "30 1", "30, '1 '", '30 "1"', "30 ‘1’", "30-1"]),
        ("GENROU_1", ["Bus 30 ID 1", "gen 30 #1", " 30 [1] ", "unit 30 '1' at NORTHFIELD"]),
        ("GENROU_2", ["31:g1", "31 'G1'"]),
        ("GENROU_3", ["31:01"]),
        ("GENROU_4", ["unit 32:1", "machine 32"]),
        ("Shunt_1", ["shunt 32 '1'"]),
        ("30:2", ["30:2", "33:1", "33", 33]),
        ("GENROU_5", ["30 '2'"]),
        ("Line_1", ["101-102:1", "102-101 '1'", "101,102,1", "line from bus 101 to bus 102 ckt 1", "101–102 '1'"]),
        ("Line_2", ["101-102 '2'"]),
        ("Line_3", ["101-103"]),
    ],
)
def test_the_obvious_ways_to_type_a_name(idx, ways):
    assert [DEVICES.resolve(typed) for typed in ways] == [idx] * len(ways)


@pytest.mark.parametrize("idx", ["GENROU_1", "GENROU_3", "Shunt_1", "Line_2"])
def test_the_name_that_is_shown_can_be_typed(idx):
    assert DEVICES.resolve(str(DEVICES[idx])) == idx


def test_a_planners_name():
    assert str(DEVICES["GENROU_1"]) == "unit 30 '1' at NORTHFIELD"
    assert str(DEVICES["Line_4"]) == "branch 101-102-2 '1' from B101 to B102 and B2"


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("32:1", r"ambiguous.*GENROU_4 \(unit 32 '1' at B32\), Shunt_1 \(shunt 32 '1' at B32\)"),
        ("101-102", "ambiguous.*Line_1.*Line_2"),
        ("101-102-2", "ambiguous.*Line_2.*Line_4"),
        ("31:1", "unknown device '31:1'; did you mean GENROU_2 .*GENROU_3"),
        ("load 30:1", "unknown device"),
        ("GENROU1", "did you mean GENROU_1"),
        ("", "unknown device"),
    ],
)
def test_a_name_of_several_devices_or_none_is_refused(typed, message):
    with pytest.raises(InputError, match=message):
        DEVICES.resolve(typed)


def test_a_three_winding_transformer_is_all_its_windings():
    assert DEVICES.resolve_all(["102-101-2 '1'", "30:1"]) == ["Line_4", "Line_5", "Line_6", "GENROU_1"]
    with pytest.raises(InputError, match="open: .*ambiguous.*\nopen: unknown"):
        DEVICES.resolve_all(["101-102", "nothing"], "open")


def test_a_bare_number_is_no_bus_where_idx_are_numbers():
    loads = Names("load", {"0": identity("load", "11", "1")})
    assert loads.candidates("11") == []
    assert loads.resolve("bus 11") == loads.resolve("11:1") == "0"
