from datetime import datetime

import pandas as pd
import pytest

from ufls_andes.errors import InputError
from ufls_andes.formats.tables.forecast import read_forecast

LOADS = ("a", "b", "c")


def write(tmp_path, times, extra=""):
    rows = [f"{time},{load},{10 + n},{n}\n" for n, time in enumerate(times) for load in "ab"]
    (path := tmp_path / "forecast.csv").write_text("time,load,demand_mw,der_mw\n" + "".join(rows) + extra)
    return path


def day(date, *clocks):
    return [f"2016-{date}T{clock}" for clock in clocks]


def test_intervals_come_in_order_of_time(tmp_path):
    slots = read_forecast(write(tmp_path, day("05-27", "12:30", "12:00", "12:15")), LOADS)
    assert [slot.time for slot in slots] == day("05-27", "12:00", "12:15", "12:30")
    assert (slots[0].demand_mw, slots[0].der_mw) == ({"a": 11, "b": 11}, {"a": 1, "b": 1})


@pytest.mark.parametrize(
    ("times", "first"),
    [
        (["3 May 2016 06:00"], "05-03T06:00"),
        (["2016-05-27 6:00"], "05-27T06:00"),
        (["2016/5/3 6:00:00"], "05-03T06:00"),
        (["03-May-16 12:30 AM"], "05-03T00:30"),
        (["Tuesday, May 3, 2016 6:00:00 PM"], "05-03T18:00"),
        (["03.05.2016 06:00"], "05-03T06:00"),
        (["5/5/16 6:00"], "05-05T06:00"),
        (["5/3/2016 6:00", "5/13/2016 6:00"], "05-03T06:00"),
        (["5/3/2016 6:00", "15/3/2016 6:00"], "03-05T06:00"),
        (["5/3/2016 23:00", "5/4/2016"], "05-03T23:00"),
        (["5/3/2016 23:00", "6/3/2016 0:00"], "03-05T23:00"),
        (["42517.25"], "05-27T06:00"),
        (["2016-05-27 24:00"], "05-28T00:00"),
        (["27 May 2016 6:00 +0200"], "05-27T06:00+02:00"),
        (["2016-05-27 06:00 UTC"], "05-27T06:00+00:00"),
    ],
)
def test_dates_as_spreadsheets_save_them(tmp_path, times, first):
    assert read_forecast(write(tmp_path, [f'"{time}"' for time in times]), LOADS)[0].time == f"2016-{first}"


def test_a_workbook_may_hold_dates(tmp_path):
    times = [datetime(2016, 5, 27, 11, 59, 59, 999000), datetime(2016, 5, 27, 12, 15)]
    pd.DataFrame({"time": times, "load": "a", "demand_mw": 5, "der_mw": 0}).to_excel(tmp_path / "f.xlsx", index=False)
    assert [slot.time for slot in read_forecast(tmp_path / "f.xlsx", LOADS)] == day("05-27", "12:00", "12:15")


@pytest.mark.parametrize(
    "times",
    [
        day("10-30", "01:00+02:00", "02:00+02:00", "02:00+01:00", "03:00+01:00"),
        day("03-27", "01:00+01:00", "03:00+02:00"),
    ],
)
def test_offsets_carry_a_day_through_a_clock_change(tmp_path, times):
    assert [slot.time for slot in read_forecast(write(tmp_path, times), LOADS)] == times


@pytest.mark.parametrize(
    ("times", "extra", "message"),
    [
        (day("05-27", "12:00", "12:15", "12:45"), "", r"interval 2016-05-27T12:30 is missing$"),
        (day("05-27", "12:00", "12:15", "13:30"), "", r"2016-05-27T12:30 to 2016-05-27T13:15 are missing$"),
        (day("05-27", "12:00", "12:15", "12:15"), "", r"interval 2016-05-27T12:15 is repeated \(rows 4 and 6\)$"),
        (day("03-27", "01:30", "01:45", "03:00"), "", r"T02:00 to 2016-03-27T02:45 are missing; if the clocks"),
        (day("10-30", "01:00", "02:00", "02:00", "03:00"), "", r"2016-10-30T02:00 is repeated .* if the clocks"),
        (day("05-27", "12:00", "12:15", "12:30", "12:40"), "", r"T12:40 starts 10 minutes after .* most last 15"),
        (day("05-27", "12:00", "12:15+02:00"), "", "row 4 has a UTC offset and row 2 none"),
        (day("05-27", "12:00", "12:15"), "2016-05-27T12:00,c,1,0", "interval 2016-05-27T12:15 lacks c"),
        (day("05-27", "12:00"), "2016-05-27T12:00,a,1,0", r"has a more than once \(rows 2 and 4\)"),
        (day("05-27", "12:00"), "2016-05-27T12:00,z,1,0", "row 4: unknown load 'z'"),
        (day("05-27", "12:00"), "2016-05-27T12:00,c,-1,0", "row 4: demand_mw -1 is negative"),
        (["5/3/2016 12:00"], "", "row 2: time '5/3/2016 12:00' could be on 2016-03-05 or 2016-05-03"),
        (["13/5/2016 1:00", "14/5/2016 1:00", "5/15/2016 1:00"], "", "row 6: .* in another order than other rows"),
        (["2016-05-27 25:00"], "", "is no date and time"),
        (["06:00"], "", "is no date and time"),
        (["15"], "", "row 2: time '15' is no date"),
        ([], "", "a header and no rows"),
        (pd.date_range("2016-01-01", periods=401, freq="h"), "", "401 intervals"),
    ],
)
def test_faults_are_named(tmp_path, times, extra, message):
    with pytest.raises(InputError, match=message):
        read_forecast(write(tmp_path, times, extra), LOADS)
