from dataclasses import replace

import psse_files
import pytest

from ufls_andes.errors import InputError
from ufls_andes.formats.case import load_grid
from ufls_andes.formats.psse.shedding_export import format_scheme, not_carried
from ufls_andes.formats.settings import read_settings
from ufls_andes.model.scheme import Relay, Scheme

# Bus, ID, status, area, zone, six amounts, owner. All three lie at a bus of area 1, zone 1 and owner 1.
LOADS = "3,'1',1,1,1,100,10,0,0,0,0,1\n3,'2',1,7,1,100,10,0,0,0,0,5\n3,'3',1,7,4,100,10,0,0,0,0,1"


def stage(hz):
    return f"{hz} 0.2 0.07  0 0 0  0 0 0  0.1"


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    raw, dyr = psse_files.write(tmp_path_factory.mktemp("case"), text=psse_files.raw(load=LOADS))
    return load_grid(raw, dyr)


@pytest.fixture
def read(grid, tmp_path):
    def from_text(text):
        (tmp_path / "r.dyr").write_text(text)
        return read_settings(tmp_path / "r.dyr", grid)

    return from_text


@pytest.mark.parametrize(
    ("head", "loads"),
    [
        ("0 'LDSHAL' '*'", "123"),
        ("0 'LDSHAL' '2'", "2"),
        ("7 'LDSHAR' '*'", "23"),
        ("1 'LDSHZN' '*'", "12"),
        ("1 'LDSHOW' '*'", "13"),
    ],
)
def test_a_subsystem_is_that_of_the_load_and_not_its_bus(read, head, loads):
    scheme = read(f"{head} {stage(59.3)} /")
    assert scheme.relays == tuple(Relay(f"PQ_{n}", 59.3, 0.07, 0.2, 0.1, "1") for n in loads) and not scheme.omitted


def test_a_load_takes_the_narrowest_record_of_a_family(read):
    text = f"0 'LDSHAL' '*' {stage(59.3)} /\n7 'LDSHAR' '*' {stage(59.1)} /\n3 'LDSHBL' '3' {stage(0)} /"
    scheme = read(text)
    assert [(relay.load, relay.threshold_hz) for relay in scheme.relays] == [("PQ_1", 59.3), ("PQ_2", 59.1)]
    assert "narrower record" in " ".join(scheme.notes)


def test_an_empty_subsystem_is_refused(read):
    with pytest.raises(InputError, match="LDSHAR: .*unknown area '2'; known: 1, 7"):
        read(f"2 'LDSHAR' '*' {stage(59.3)} /")


def test_each_stage_of_dlsh_has_its_own_rate(read):
    assert read("3 'DLSHBL' 1  59.5 0.1 0.05  59.2 0.2 0.06  59 0.3 0.07  0.08  0.4 -0.9 0 /").relays == (
        Relay("PQ_1", 59.5, 0.05, 0.1, 0.08, "1", rocof_min_hz_per_s=0.4),
        Relay("PQ_1", 59.2, 0.06, 0.2, 0.08, "2", rocof_min_hz_per_s=0.9),
        Relay("PQ_1", 59.0, 0.07, 0.3, 0.08, "3"),
    )


def test_ldst_is_one_block_on_an_inverse_time_curve(grid, read):
    scheme = read("3 'LDSTBL' 1  59.5 8  59 2  58.5 0.5  0 0  0.08 0.25 59.8 1 /")
    assert scheme.relays == (Relay("PQ_1", 59.5, 0.25, 8, 0.08, "1", curve=((59, 2), (58.5, 0.5))),)
    assert not scheme.omitted and "freset and tres are not used" in " ".join(scheme.notes)
    again = read(format_scheme(scheme, grid))
    assert again == scheme and not again.notes


def test_rows_of_one_setting_are_merged(grid):
    rows = (Relay("PQ_2", 59.3, 0.125, 0.1, 0.05, feeders=(name,)) for name in "abcdef")
    assert format_scheme(Scheme("s", tuple(rows)), grid).split() == (
        ["3", "'LDSHBL'", "'2'", "59.3", "0.1", "0.75", "0.0", "0.0", "0.0", "0.0", "0.0", "0.0", "0.05", "/"]
    )


def test_eight_stages_take_one_record_of_each_model(grid, read):
    plain = [Relay("PQ_1", 59.5 - n / 8, 0.05, 0.2, 0.1) for n in range(8)]
    scheme = Scheme("r", (*plain, Relay("PQ_1", 58, 0.05, 0.1, 0.1, rocof_min_hz_per_s=1.5)))
    text = format_scheme(scheme, grid)
    assert [text.count(model) for model in ("LDSHBL", "LDS3BL", "DLSHBL")] == [1, 1, 1]
    assert read(text) == scheme
    (said,) = not_carried(scheme, grid)
    assert "stages of PQ_1" in said


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"block_pu": 0.7}, "no under-voltage block (block_pu), so 5.0 MW at PQ_1"),
        ({"block_export": True}, "no block while a feeder exports"),
        ({"rocof_max_hz_per_s": 10}, "no block on a fast fall"),
        ({"der_fraction": 0.5}, "holds 20.0 MW of DER, where those fractions would take 2.0 MW"),
    ],
)
def test_what_the_records_cannot_carry_is_said(grid, keys, said):
    grid = replace(grid, loads=(replace(grid.loads[0], der_mw=40.0), *grid.loads[1:]))
    plain, scheme = (Scheme("s", (Relay("PQ_1", 59.5, 0.05, 0.2, 0.1, **own),)) for own in ({}, keys))
    assert format_scheme(scheme, grid) == format_scheme(plain, grid)
    assert said in " ".join(not_carried(scheme, grid)) and said not in " ".join(not_carried(plain, grid))
