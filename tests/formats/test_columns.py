"""A unit is applied once, and no column is dropped unseen."""

import re
from pathlib import Path

import openpyxl
import pytest

from ufls_andes.errors import InputError
from ufls_andes.formats.reading import reading
from ufls_andes.formats.study import read_study, settings_in
from ufls_andes.formats.study_file import read_tables
from ufls_andes.formats.tables.der import read_der
from ufls_andes.formats.tables.feeders import read_feeders
from ufls_andes.formats.tables.table import Column, read_table

TABLES = Path(__file__).parents[1] / "faults" / "files" / "tables"
COLUMNS = (
    Column("load", "text"),
    Column("name", "text", aliases=("feeder",)),
    Column("mw", unit="mw"),
    Column("der_mw", unit="mw", required=False),
    Column("pickup_s", unit="s", required=False),
    Column("block_pu", unit="pu", required=False),
    Column("share", unit="share", required=False),
    Column("cost", required=False),
    Column("critical", "text", required=False),
)


@pytest.fixture
def read(tmp_path):
    def read(content, name="t.csv"):
        if content is not None:
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        with reading() as record:
            table = read_table(tmp_path / name, COLUMNS)
            table.finish()
        return table.rows[0], " ".join(finding.message for finding in record.findings)

    return read


@pytest.fixture(scope="module")
def critical():
    return read_study(TABLES / "crit.toml")


def test_a_cell_that_shows_a_percentage_under_a_header_that_names_one(critical):
    assert read_der(TABLES / "der-pct.xlsx", ["PQ_0"]) == read_der(TABLES / "der-plain.csv", ["PQ_0"]) == {"PQ_0": 0.9}
    assert [relay.fraction for relay in settings_in(TABLES / "pct.xlsx", critical.grid).relays] == [0.07]


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("PQ_0,59.5,0.1,6,0.1,", "row 2: pickup_s 6 is read as 6 seconds"),
        ("PQ_0,59.5,0.1,0.2,0.1,\nPQ_1,59.3,0.1,100,0.1,\nPQ_2,59.3,0.1,100,0.1,", "rows 3, 4: pickup_s 100 is read"),
        ("PQ_0,59.5,0.1,14,0.1,", "if it is cycles or milliseconds"),
        ("PQ_0,59.5,0.1,0.2,0.1,1\nPQ_0,59.5,0.2,0.2,0.1,", "row 3: .* of row 2 and no stage"),
        ("PQ_0,59.5,0.1,0.2,0.1,1\nPQ_0,59.5,0.1,0.2,0.1,2\nPQ_0,59.5,0.1,15,0.1,", "^$"),
    ],
)
def test_likely_slips_in_settings_are_queried(critical, tmp_path, rows, said):
    (path := tmp_path / "s.csv").write_text(f"load,threshold_hz,fraction,pickup_s,breaker_s,stage\n{rows}")
    assert re.search(said, " ".join(settings_in(path, critical.grid).notes))


def test_a_relay_that_is_repeated_with_a_blank_stage_does_not_count_twice(critical, tmp_path):
    row = "PQ_0,59.5,0.1,0.2,0.1,"
    (path := tmp_path / "s.csv").write_text(f"load,threshold_hz,fraction,pickup_s,breaker_s,stage\n{row}\n{row}1")
    with pytest.raises(InputError, match="row 2: it repeats row 3"):
        settings_in(path, critical.grid)


def test_the_headers_of_a_utility_s_feeder_list(critical, tmp_path):
    path = tmp_path / "f.csv"
    path.write_text("Load,Feeder name,MW,Critical feeder,Cost per MW,Breaker ID,Bus name\nPQ_0,a,5,yes,3,52-1,North")
    with pytest.warns(UserWarning, match="columns 'Breaker ID', 'Bus name' are not used"):
        (feeder,) = read_feeders(path, critical.grid)
    assert (feeder.name, feeder.critical, feeder.cost) == ("a", True, 3)


def test_hospitals_are_critical(critical):
    assert [feeder.critical for feeder in critical.feeders] == ["Hospital" in f.name for f in critical.feeders]


def test_settings_name_their_unused_columns_and_sheets(critical):
    assert settings_in(TABLES / "settings.xlsx", critical.grid).notes == (
        "settings.xlsx: column 'relay_serial' is not used.",
        "settings.xlsx: sheet 'Sign-off' is not used.",
    )


@pytest.mark.parametrize(
    ("header", "held", "number_format", "value"),
    [
        ("share", 0.9, "0%", 0.9),
        ("Share (%)", 0.9, "0.0%;[Red]-0.0%", 0.9),
        ("Share (%)", 90, "General", 0.9),
        ("Share (%)", "90%", "0%", 0.9),
        ("Share (%)", 90, '0" %"', 0.9),
        ("share", 90, r"0\%", 0.9),
        ("pickup", 200, '0 "ms"', None),
        ("pickup_s", 200, '0 "ms"', 0.2),
        ("pickup_ms", 200, '0 "ms"', 0.2),
    ],
)
def test_a_workbook_is_read_as_it_shows(read, tmp_path, header, held, number_format, value):
    book = openpyxl.Workbook()
    book.active.append(["load", "name", "mw", header])
    book.active.append(["a", "b", 1, held])
    book.active["D2"].number_format = number_format
    book.save(tmp_path / "t.xlsx")
    if value is None:
        with pytest.raises(InputError, match="names no unit"):
            read(None, "t.xlsx")
    else:
        row, said = read(None, "t.xlsx")
        assert (row["share"] or row["pickup_s"], said) == (value, "")


def test_shares_under_a_header_of_per_cent_are_queried(read):
    row, said = read("load,name,mw,Share (%)\na,b,1,0.9")
    assert row["share"] == 0.009 and "0.9 is read as 0.9 %" in said


@pytest.mark.parametrize(
    "content",
    [
        "load,name,mw,Pickup,Share\n,,MW,ms,%\na,b,2,200,7",
        "load,name,mw,pickup_ms,Share (%)\n-,-,[MW],[ms],[%]\na,b,2,200,7",
        "load,name,mw,pickup_s,share\n(idx),(text),(MW),(s),(-)\na,b,2,0.2,0.07",
        "load,name,mw,pickup_s,share\n-,-,-,-,-\na,b,2,0.2,0.07",
    ],
)
def test_a_row_of_units(read, content):
    row, said = read(content)
    assert (row["mw"], row["pickup_s"], row["share"], said) == (2, 0.2, 0.07, "")


@pytest.mark.parametrize(("units", "said"), [("MW,ms", "names one unit, and the row"), ("MW,cycles", "cannot be in")])
def test_a_row_of_units_that_does_not_fit(read, units, said):
    with pytest.raises(InputError, match=said):
        read(f"load,name,mw,pickup_s\n,,{units}\na,b,2,6")


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("Critical (yes/no)", "critical"),
        ("Critical feeder", "critical"),
        ("IsCritical", "critical"),
        ("Critical load? [Y/N]", "critical"),
        ("Feeder DER (MW)", "der_mw"),
    ],
)
def test_a_plain_name_is_read(read, header, name):
    row, said = read(f"Load ID,Feeder,MW,{header}\na,b,2,1")
    assert float(row[name]) == 1 and not said


@pytest.mark.parametrize(
    "header", ["Non-critical", "noncritical", "Criticality", "Cost to repair", "DER", "DER (%)", "UV block", "Pickup"]
)
def test_a_name_that_may_be_one_of_ours_is_refused(read, header):
    with pytest.raises(InputError, match="row 1: .*column .*spell it so"):
        read(f"load,name,mw,{header}\na,b,2,1")


@pytest.mark.parametrize(
    ("header", "on", "off"), [("in_service", 1, 0), ("Status", "ok", "Out"), ("Disabled", "", "x")]
)
def test_rows_that_are_switched_off_are_never_read_as_on(read, header, on, off):
    assert f"'{header}' is not used" in read(f"load,name,mw,{header}\na,b,2,{on}")[1]
    with pytest.raises(InputError, match=f"'{header}' seems to switch rows off"):
        read(f"load,name,mw,{header}\na,b,2,{on}\na,c,2,{off}")


@pytest.mark.parametrize("name", ["Café\xa0Nord", "Cafe\u0301 Nord", '"Café \nNord"'])
def test_what_looks_the_same_is_the_same(read, name):
    row, _ = read(f"load,name,mw\na,{name},２．５")
    assert (row["name"], row["mw"]) == ("Café Nord", 2.5)


def test_a_pasted_study_keeps_the_no_break_spaces_of_its_names_alone(tmp_path):
    (tmp_path / "s.toml").write_text('[[scenario]]\nname\xa0=\xa0"a\xa0b"', encoding="utf-8")
    assert read_tables(tmp_path / "s.toml") == {"scenario": [{"name": "a\xa0b"}]}


def test_every_other_column_is_listed(read):
    said = read("load,Load name,name,,mw,net_mw,Order,Reactive,UV block\na,A,b,x,2,1,1,0,")[1]
    assert said == "t.csv: columns 'Load name', 4 (no name), 'net_mw', 'Order', 'Reactive', 'UV block' are not used."


@pytest.mark.parametrize(
    ("name", "page", "read_as"),
    [
        ("Cañón Süd", "cp1252", None),
        ("Œuvre – 5 €", "cp1252", None),
        ("Přerov", "cp1250", "Pøerov"),
        ("Süd", "cp850", "S\x81d"),
    ],
)
def test_a_code_page_is_named(read, name, page, read_as):
    row, said = read(f"load,name,mw\na,{name},2".encode(page))
    assert row["name"] == (read_as or name)
    assert "not UTF-8" in said and f"gives '{(read_as or name).split()[0]}'" in said
