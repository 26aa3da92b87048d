"""The changes to a programme, as a relay technician gets them."""

from dataclasses import replace

import made_up_runs as made
import openpyxl
import pandas as pd
import pytest
from reader import opened, printed_pages, rows

import ufls_andes as ufls
from ufls_andes.formats.tables.feeders import read_feeders
from ufls_andes.model.feeder import RelaySetting, scheme_of

TABLE = """Substation,owner,load,feeder,mw,Relay ID,stage,threshold_hz,pickup_s,breaker_s
Mill Road,North/South Coop,PQ_0,F1,10,007,A,59.3,0.1,0.05
<b>Quay</b>,=City,PQ_1,F2,9,=R2,,,,
Süd,North/South Coop,PQ_2,F3,8,1.50,,,,
Hill,=City,PQ_1,F4,7,,A,59.3,0.1,0.05
"""
OWN = ["Substation", "Relay ID", "stage"]


@pytest.fixture(scope="module")
def folder(small, tmp_path_factory):
    """F2 joins stage A, F3 gets a new slow stage, and F4 is disarmed."""
    folder = tmp_path_factory.mktemp("orders")
    (folder / "feeders.csv").write_text(TABLE, encoding="utf-8")
    feeders = read_feeders(folder / "feeders.csv", small.grid)
    design = small.design.model_copy(update={"objective": "fewest-changes", "owner_band": 0.1})
    study = replace(small, feeders=feeders, design=design)
    fast = feeders[0].setting
    settings = (fast, fast, RelaySetting(59.4, 10.0, 0.05), None)
    revised = tuple(replace(feeder, setting=setting) for feeder, setting in zip(feeders, settings, strict=True))
    large = made.listed(study)[0]
    runs = [
        made.run(study, scheme_of("existing", feeders, study.grid), large, final_hz=59.1),
        made.run(study, scheme_of("robust", revised, study.grid), large),
    ]
    made.designed(study, runs, baseline="existing", revised=revised).save(folder / "out")
    return folder / "out"


def as_text(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False).set_index("feeder")


def test_the_revised_table_can_replace_the_original(folder, small):
    original = read_feeders(folder.parent / "feeders.csv", small.grid)
    again = read_feeders(folder / "revised-feeders.csv", small.grid)
    for old, new, stage in zip(original, again, ["A", "A", "", ""], strict=True):
        assert dict(new.details).items() >= (dict(old.details) | {"stage": stage}).items()
    assert [dict(feeder.details)["Relay ID"] for feeder in again] == ["007", "=R2", "1.50", ""]
    assert [feeder.setting and feeder.setting.threshold_hz for feeder in again] == [59.3, 59.3, 59.4, None]


def test_every_table_of_feeders_has_the_own_columns(folder, small):
    for name in ("arming.csv", "changes.csv", "revised-feeders.csv"):
        table = as_text(folder / name)
        assert list(table.loc["F3", OWN[:2]]) == ["Süd", "1.50"] and table.loc["F2", "Relay ID"] == "'=R2"
        assert {"load", "bus", "load_id", "bus_name"} <= set(table)
    assert len(ufls.read_settings(folder / "arming.csv", small.grid).relays) == 3


def test_changes_go_owner_by_owner_with_cycles_beside_seconds(folder):
    changes = as_text(folder / "changes.csv")
    assert list(changes.index) == ["F3", "F2", "F4"] and list(changes.change) == ["armed", "armed", "disarmed"]
    assert list(changes.pickup_cycles) == ["600.0", "6.0", ""] and changes.was_pickup_cycles["F4"] == "6.0"

    book = openpyxl.load_workbook(folder / "changes.xlsx")
    assert book.sheetnames == ["North_South Coop", "=City"]
    headings, first, _ = book["=City"].iter_rows()
    cells = {heading.value: cell for heading, cell in zip(headings, first, strict=True)}
    assert (cells["Relay ID"].value, cells["Relay ID"].data_type, cells["breaker_cycles"].value) == ("=R2", "s", 3)


@pytest.mark.slow
def test_each_owner_has_a_sheet_of_paper(browser, folder):
    with opened(browser, folder / "report.html") as page:
        table = {row[0]: row[1:] for row in rows(page, "#side-by-side")}
        assert table["Verdict"] == ["fail", "pass"]
        assert "3 of 4 feeders: 2 armed and 1 disarmed" in page.text_content("#first-page")
        armed, disarmed = rows(page, "#work-order-2")
        assert armed[0] == "F2 Substation: <b>Quay</b>\nRelay ID: =R2\nstage: A"
        assert armed[2:8] == ["Arm", "9.0", "59.30", "0.1 (6)", "0.05 (3)", "not armed"]
        assert disarmed[2] == "Disarm" and disarmed[7] == "59.30 Hz, 0.1 s"
        *_, north, city = printed_pages(page)
        assert "Süd" in north and "City" not in north and "Quay" in city and "Coop" not in city


def test_an_own_column_that_may_be_one_of_ours_is_still_refused(small, tmp_path):
    (tmp_path / "feeders.csv").write_text("load,feeder,mw,substation,critcal\nPQ_0,F1,10,Hill,yes\n")
    with pytest.raises(ufls.InputError, match="unknown column 'critcal'"):
        read_feeders(tmp_path / "feeders.csv", small.grid)
