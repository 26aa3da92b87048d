"""Tables as people save them, and the messages for those that cannot be trusted."""

import random
import zipfile
from contextlib import suppress
from dataclasses import replace

import openpyxl
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from ufls_andes.errors import InputError
from ufls_andes.formats.settings import read_settings, write_settings
from ufls_andes.formats.tables.der import read_der
from ufls_andes.formats.tables.feeders import read_feeders, write_arming_list
from ufls_andes.formats.tables.table import Column, read_table
from ufls_andes.formats.text import encoding as text
from ufls_andes.model.feeder import Feeder
from ufls_andes.model.scheme import Relay, Scheme

pytestmark = pytest.mark.filterwarnings("ignore:.*(not used|no model|not UTF-8|, rows? [0-9]):UserWarning")

HEADER = "load,threshold_hz,fraction,pickup_s,breaker_s"
CLEAN = f"{HEADER},stage\nPQ_1,59.5,0.07,0.2,0.1,Süd\nPQ_2,59.325,0.125,9.9,0.083,2\n"
RELAYS = (Relay("PQ_1", 59.5, 0.07, 0.2, 0.1, "Süd"), Relay("PQ_2", 59.325, 0.125, 9.9, 0.083, "2"))


@pytest.fixture
def grid(ieee39):
    return ieee39.grid


@pytest.fixture
def saved(tmp_path):
    def save(content, name="t.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


SAVED_AS = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "letter case": CLEAN.replace(HEADER, HEADER.upper()).replace("PQ_", "pq_"),
    "title": '"Plan" 2027, winter\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,,\n\n"),
    "padding": CLEAN.replace(",", " , ").replace("PQ_1", '"PQ_1"'),
    "per cent": CLEAN.replace("0.07", "7%").replace("0.125", "12.5 %"),
    "units": CLEAN.replace("59.5", "59.5 Hz").replace("0.083", "83 ms"),
    "units in the header": "Load,Threshold (Hz),Fraction (%),Pickup [ms],Breaker (s),Stage,Remark\n"
    "PQ_1,59.5,7,200,0.1,Süd,x\nPQ_2,59.325,12.5,9900,0.083,2\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_clean_result(grid, saved, form):
    assert read_settings(saved(SAVED_AS[form]), grid) == Scheme("t", RELAYS)


def test_a_workbook_with_a_title_and_other_sheets(grid, tmp_path):
    rows = [["Plan"], [], [None, *HEADER.split(","), "stage"], [None, "PQ_1", 59.5, "7%", 0.2, "0,1", "Süd"], []]
    rows += [[None, "PQ_2", 59.325, 0.125, 9.9, 0.083, 2.0]]
    assert read_settings(workbook(tmp_path / "t.xlsx", notes=[["x"]], plan=rows), grid).relays == RELAYS
    with pytest.raises(InputError, match="sheets a, b each hold"):
        read_settings(workbook(tmp_path / "t.xlsx", a=rows, b=rows), grid)


def test_a_formula_that_was_never_calculated_is_not_an_empty_cell(grid, tmp_path):
    rows = [[*HEADER.split(","), "block_pu"], ["PQ_1", 59.5, 0.07, 0.2, 0.1, "=0.7*1"]]
    with pytest.raises(InputError, match=r"row 2: block_pu '=0.7\*1' is not a number"):
        read_settings(workbook(tmp_path / "t.xlsx", a=rows), grid)


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("PQ_1,59.5,7,0.2,0.1", "row 2: fraction 7 .* write 7% or 0.07"),
        ("PQ_1,59.5,0.07,300,0.1", "row 2: pickup_s 300 .* milliseconds, write 0.3"),
        ("PQ_1,59.5,0.07,0.2,83", "row 2: breaker_s 83 .* milliseconds"),
        ("PQ_1,49.3,0.07,0.2,0.1", "row 2: threshold_hz 49.3 .* 60 Hz grid"),
        ("PQ_1,59.5,0.6,0.2,0.1\nPQ_1,59.3,0.6,0.2,0.1", r"row 3: .* sum to 1.2.*\(rows 2, 3\)"),
        ("PQ_1,59.5,0.07,0.2,0.1\n\npq_1,59.50,7%,0.2,0.1", "row 4: it repeats .* of row 2"),
        ("PQ_100,59.5,0.07,0.2,0.1", "row 2: unknown load 'PQ_100'; did you mean PQ_10"),
        ("PQ_1,59,5,0,07,0,2,0,1", "row 2: it has more cells .* semicolons"),
        ("PQ_1,59.5,nan,,0.1\nX,59.5,0.07,0.2,0.1", "(?s)row 2: fraction 'nan' .*row 2: pickup_s is empty.*row 3"),
        ('PQ_1,59.5,0.07,0.2,"0.1\nPQ_2,59.5,0.07,0.2,0.1', "row 2: its quotation marks"),
    ],
)
def test_what_is_senseless_gets_its_row_and_cause(grid, saved, rows, said):
    with pytest.raises(InputError, match=said):
        read_settings(saved(f"{HEADER}\n{rows}\n"), grid)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "none of its first 100 rows is a header"),
        ("load,threshold_hz,share,pickup_s,breaker_s\n", "lacks fraction"),
        (f"{HEADER},Fraction\n", "fraction more than once"),
        (f"{HEADER},der_fracton\nPQ_1,59.5,0.07,0.2,0.1,0.1", "unknown column 'der_fracton'"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (b"PK\x03\x04", "damaged"),
        (b"ab\0\1\2", "not text"),
    ],
)
def test_a_file_that_is_no_such_table(grid, saved, content, said):
    with pytest.raises(InputError, match=said):
        read_settings(saved(content), grid)


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("a,b\n1.234,5", [1.234, 5]),
        ('a,b\n"1,234",0.5', [1234, 0.5]),
        ("a;b\n1.234;0,5", [1234, 0.5]),
        ("a;b\n1,234;0,5", [1.234, 0.5]),
        ("a;b\n1.234,5;1 234", [1234.5, 1234]),
        ("a;b\n1,5E-3;\u22122", [0.0015, -2]),
        ('a,b\n"1,234",5', None),
        ("a;b\n1.234;5", None),
        ("a;b\n1.234;0,5\n0.5;1", None),
    ],
)
def test_a_mark_is_read_as_the_other_numbers_prove_and_never_guessed(saved, content, values):
    table = read_table(saved(content), [Column("a"), Column("b")])
    if values:
        assert [list(row.values.values()) for row in table.rows] == [values]
    else:
        with pytest.raises(InputError, match="row 2: a .* could be 1.234 or 1234"):
            table.finish()


def test_the_limits_on_size(saved, tmp_path):
    with pytest.raises(InputError, match="more than 2 rows"):
        read_table(saved("a\n1\n2\n3"), [Column("a")], max_rows=2)
    with pytest.raises(InputError, match="more than 2 rows"):
        read_table(workbook(tmp_path / "t.xlsx", s=[["a"], [1], [2], [3]]), [Column("a")], max_rows=2)
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate((text.MAX_FILE_MB + 1) * 10**6)
    with pytest.raises(InputError, match="the limit is 100 MB"):
        read_table(tmp_path / "big.csv", [Column("a")])


NAMES = st.text("ab=+-@'\",;|# é1.", min_size=1, max_size=6).map(str.strip).filter(bool)
ANY_RELAY = st.builds(
    Relay,
    st.sampled_from(["PQ_1", "PQ_2", "PQ_19"]),
    st.floats(55, 59.999),
    st.floats(0, 0.15),
    st.floats(0, 199),
    st.floats(0, 1.9),
    st.just("") | NAMES,
    st.none() | st.floats(0, 0.15),
    st.just(0.0) | st.floats(0, 0.9),
    st.lists(NAMES, max_size=3).map(tuple),
)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_settings_come_back_exactly(grid, tmp_path, suffix):
    @settings(derandomize=True, max_examples=50, deadline=None, phases=[Phase.explicit, Phase.generate])
    @given(st.lists(ANY_RELAY, max_size=6, unique_by=lambda relay: (relay.load, relay.threshold_hz)))
    @example([replace(RELAYS[0], stage="'=", feeders=("a|b", '" ,'))])
    def check(relays):
        # No feeder may be armed twice.
        own = (replace(r, feeders=tuple(f"{n}{i}{k}" for k, n in enumerate(r.feeders))) for i, r in enumerate(relays))
        scheme = Scheme("s", tuple(own))
        write_settings(scheme, grid, tmp_path / f"s{suffix}")
        assert read_settings(tmp_path / f"s{suffix}", grid) == scheme

    check()


def test_names_never_become_formulas(grid, tmp_path):
    scheme = Scheme("s", (replace(RELAYS[0], stage="=1+1", feeders=("@x",)),))
    for suffix in (".csv", ".xlsx"):
        write_settings(scheme, grid, tmp_path / f"s{suffix}")
    assert ",'=1+1,'@x," in (tmp_path / "s.csv").read_text()
    cell = openpyxl.load_workbook(tmp_path / "s.xlsx").active["F2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    write_arming_list(scheme, [Feeder("PQ_1", "@x", 10, 4)], grid, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().splitlines()[1] == "'=1+1,59.5,0.2,0.1,PQ_1,'@x,10,4,6,3,1,LOAD3,"


def test_der(saved):
    assert read_der(saved("Load;Beta\n3,0;25%\n04;1,2"), ["3", "4"]) == {"3": 0.25, "4": 1.2}
    with pytest.raises(InputError, match="(?s)row 2: beta 30 .* write 30%.*row 3: it repeats.*row 4: beta -1"):
        read_der(saved("load,beta\n3,30\n3,0\n4,-1"), ["3", "4"])


def test_feeders(grid, saved):
    grid = replace(grid, loads=(replace(grid.loads[0], der_mw=150.0), *grid.loads[1:]))
    path = saved("load,name,MW,DER MW,cost\nPQ_1,a,100,50,Critical\nPQ_1,b,250,,2\n")
    assert read_feeders(path, grid) == (
        Feeder("PQ_1", "a", 100, 50, 1, True),
        Feeder("PQ_1", "b", 250, pytest.approx(50), 2),
    )
    with pytest.raises(InputError, match="(?s)row 2: cost 0 .*row 3: .* sum to 700 under mw, .* 600 MW"):
        read_feeders(saved("load,name,mw,cost\nPQ_1,a,100,0\nPQ_1,b,600,\n"), grid)
    rounded = read_feeders(saved("load,name,mw\nPQ_1,a,300.1\nPQ_1,b,300.1\n"), grid)
    assert sum(feeder.gross_mw for feeder in rounded) == pytest.approx(600)


PIECES = [*(bytes([n]) for n in b"\0\n\r\t,;'\"/%.-e*9 \xff\xfe"), b"1e999", b"nan", b"9" * 400, b"'LDS3BL'", b"0"]


def mangled(data: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.randint(1, 4)):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        piece = rng.choice([rng.choice(PIECES), rng.choice(PIECES), b"", data[other : other + 30]])
        data = data[:at] + piece + data[at + rng.choice([0, 0, 1, 3, 20]) :]
    return data


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "rounds"), [(".csv", 1000), (".dyr", 1000), (".xlsx", 100)])
def test_fuzzed_settings_end_in_sound_relays_or_a_message(grid, tmp_path, suffix, rounds):
    path, rng, read = tmp_path / f"s{suffix}", random.Random(0), 0
    write_settings(Scheme("s", (*RELAYS, replace(RELAYS[1], load="PQ_1"))), grid, path)
    data = path.read_bytes()
    parts = {}
    if suffix == ".xlsx":
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
    for number in range(rounds):
        path.write_bytes(mangled(data, rng))
        if parts and number % 4:
            with zipfile.ZipFile(path, "w") as archive:
                for name, part in parts.items():
                    archive.writestr(name, mangled(part, rng) if "sheet1" in name else part)
        try:
            scheme = read_settings(path, grid)
        except InputError as error:
            assert path.name in str(error)
        else:
            scheme.check(grid)
            read += 1
    assert 0 < read < rounds


@pytest.mark.slow
def test_fuzzed_der_and_feeders_end_in_sound_values_or_a_message(grid, saved):
    rng, read = random.Random(0), 0
    for _ in range(600):
        path = saved(mangled(b"load;name;mw;der_mw;cost;beta\nPQ_1;a;100,5;0;critical;7%\nPQ_2;b;25;;2;0,5\n", rng))
        with suppress(InputError):
            assert all(0 <= beta <= 5 for beta in read_der(path, grid.load_index).values())
            assert all(0 < feeder.gross_mw <= 600 and feeder.cost > 0 for feeder in read_feeders(path, grid))
            read += 1
    assert read


@pytest.mark.parametrize(
    "data", [CLEAN.encode("utf-16")[:-1], b"\x89PNG\r\n\x1a\n" + bytes(99)], ids=["cut", "picture"]
)
def test_bytes_that_are_no_text_are_refused(tmp_path, data):
    with pytest.raises(InputError, match="not text, or it is damaged"):
        text.decode(data, tmp_path)
