"""Small cases that were once misread or refused, each with the value that its source tool gives."""

from pathlib import Path

import openpyxl
import pytest

from ufls_andes.errors import InputError
from ufls_andes.formats.case import load_grid, read_source
from ufls_andes.formats.psse.records import read_records
from ufls_andes.formats.reading import reading
from ufls_andes.options.grid import GridOptions

FILES = Path(__file__).parents[1] / "faults" / "files"


def psse(name, **keys):
    return load_grid(FILES / name / "grid.raw", FILES / name / "grid.dyr", GridOptions(**keys))


def matpower(name):
    return load_grid(FILES / name, options=GridOptions(typical=True))


def said(grid, code):
    return " ".join(f"{finding.level}: {finding.message}" for finding in grid.findings if finding.code == code)


def test_the_last_of_repeated_records_counts():
    grid = psse("repeated-records")
    assert {load.idx: load.gross_mw for load in grid.loads} == {"PQ_1": 300, "PQ_3": 200}
    assert "load 5 '1'" in said(grid, "duplicate")


def test_a_missing_frequency_is_an_assumption_until_the_study_states_it():
    assert "assumption: " in said(psse("no-frequency"), "assumed-frequency")
    assert not said(psse("no-frequency", nominal_hz=60), "assumed-frequency")


def test_a_dc_infeed_behind_a_tie():
    grid = psse("dc-behind-tie")
    assert [machine.p_mw for machine in grid.machines] == pytest.approx([400, 400], abs=0.1)
    assert not said(grid, "unsolved")


def test_an_apostrophe_in_a_name():
    assert psse("apostrophe").buses[3].name == "ST ANN'S"


def test_a_relay_that_is_called_as_a_user_model():
    assert any("VTGTPA" in finding.message for finding in psse("usrmsc-relay").findings)


def test_a_half_commented_record():
    assert "warning: grid.dyr, line 11" in said(psse("half-commented-record"), "stray-text")


@pytest.mark.parametrize(
    ("text", "name", "fields", "stray"),
    [
        ("7 'USRMSC' 'FRQTPA' 512 2 6 4 0 1 2 3 '1' 0 0 0 57 62 1 0.05 /", "FRQTPAT", "7 2 3 1 57 62 1 0.05", False),
        ("0 'USRMDL' 0 'FRQTPA' 0 2 6 4 0 1 2 3 'G' 0 0 0 57 62 1 0.05 /", "FRQTPAT", "0 2 3 G 57 62 1 0.05", False),
        ("7 'USRMSC' 'PLANT1' 512 0 /", "PLANT1", "7 PLANT1 512 0", False),
        ("'ANN'S' 'CDC4T' 1 /", "CDC4T", "ANN'S 1", False),
        ("// 3 'GAST' 1\n 0.4 0.1\n3 'GENCLS' 1 5 0 /", "GENCLS", "3 1 5 0", True),
        ("3 'GENCLS' 1 5 0 /\n 0.4 0.1 /", "GENCLS", "3 1 5 0", True),
    ],
)
def test_records(tmp_path, text, name, fields, stray):
    (tmp_path / "a.dyr").write_text(text)
    with reading() as log:
        (record,) = read_records(tmp_path / "a.dyr")
    assert (record.name, " ".join(record.fields), bool(log.findings)) == (name, fields, stray)


def test_a_workbook_s_cell_that_andes_would_take_for_its_default(tmp_path):
    book = openpyxl.Workbook()
    loads = [["idx", "bus", "p0", "q0"], ["a", 1, "#DIV/0!", 0], ["b", 1, "n/a", None], ["c", 1, 1], ["Total", 1, 1]]
    for name, rows in (("Bus", [["idx"], [1]]), ("PQ", loads)):
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "c.xlsx")
    assert said(read_source(tmp_path / "c.xlsx"), "doubtful-value").replace("c.xlsx, sheet 'PQ', ", "") == (
        "error: row 2: p0 is #DIV/0!. warning: row 3: p0 has no value, so ANDES uses 0. "
        "warning: row 5: 'Total' is read as a device."
    )


def test_an_isolated_bus_is_off():
    assert matpower("matpower-dropped/isolated.m").gross_mw.sum() == pytest.approx(500)


def test_code_that_scales_a_case_is_not_skipped():
    with pytest.raises(InputError, match=r"scaled.m, line 22: code changes the case.*savecase"):
        matpower("matpower-dropped/scaled.m")


def test_a_dc_line_feeds_the_grid():
    grid = matpower("matpower-dropped/dcline.m")
    output_mw = {machine.bus: machine.p_mw for machine in grid.machines}
    assert output_mw.pop("6") == pytest.approx(100)
    assert sum(output_mw.values()) == pytest.approx(500 - 100, abs=3)
    assert "dcline" in said(grid, "fixed-infeed")


def test_two_set_points_on_one_bus():
    grid = matpower("two-set-points/grid.m")
    assert [row["v0"] for row in grid.case.rows("PV")] == [1.0, 1.0]
    assert "bus 2 (1 pu)" in said(grid, "setpoint")
