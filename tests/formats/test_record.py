"""Frequency records and lists of trips, as recorders and people save them."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from ufls_andes.errors import InputError
from ufls_andes.formats.reading import reading
from ufls_andes.formats.record import read_record
from ufls_andes.formats.text.times import read_times
from ufls_andes.formats.trip_list import read_trips
from ufls_andes.model.scheme import Relay

# They run through midnight.
FIRST = datetime(2019, 8, 19, 23, 59, 59, 250_000)
SECONDS = [0.0, 0.25, 0.5, 1.0, 1.25, 2.0]
HZ = [60.001, 59.999, 59.875, 59.625, 59.501, 59.313]
TIMES = [FIRST + timedelta(seconds=second) for second in SECONDS]


def lines(header, row, separator=","):
    rows = (separator.join(row(second, time, hz)) for second, time, hz in zip(SECONDS, TIMES, HZ, strict=True))
    return "\n".join([header, *rows]) + "\n"


def read(tmp_path, text):
    (tmp_path / "record.csv").write_text(text)
    return read_record(tmp_path / "record.csv", 60.0)


def comma(number):
    return f"{number:.3f}".replace(".", ",")


FORMS = {
    "seconds": lines("time_s,frequency_hz", lambda s, t, hz: (str(s), str(hz))),
    "milliseconds": lines("Time (ms),Freq (Hz)", lambda s, t, hz: (f"{1000 * s:.0f}", str(hz))),
    "row of units": lines("PMU 7\n\nTime,Frequency\nms,Hz", lambda s, t, hz: (f"{1000 * s:.0f}", str(hz))),
    "decimal commas": lines("t;f", lambda s, t, hz: (comma(s), comma(hz)), ";"),
    "ISO": lines("time,frequency_hz", lambda s, t, hz: (t.isoformat() + "Z", str(hz))),
    "time of day": lines("dtm\tf", lambda s, t, hz: (f"{t:%H:%M:%S.%f}", str(hz)), "\t"),
    "US": lines("Timestamp,Frequency", lambda s, t, hz: (f"{t:%m/%d/%Y %I:%M:%S.%f %p}", str(hz))),
    "unclear date": lines("time,f", lambda s, t, hz: (f"0{t.day - 11}/08/2019 {t:%H:%M:%S.%f}", str(hz))),
    "two columns": lines("Date;Time;Value", lambda s, t, hz: (f"{t:%d.%m.%Y}", f"{t:%H:%M:%S,%f}", comma(hz)), ";"),
    "Unix": lines("timestamp,hz", lambda s, t, hz: (str(1566259199.25 + s), str(hz))),
    "Unix ms": lines("timestamp,hz", lambda s, t, hz: (f"{1566259199250 + 1000 * s:.0f}", str(hz))),
    "spreadsheet days": lines("time,f", lambda s, t, hz: (f"{43696 + (86399.25 + s) / 86400:.10f}", str(hz))),
    "Elexon": lines("HDR,SYSTEM FREQUENCY DATA", lambda s, t, hz: ("FREQ", f"{t:%Y%m%d%H%M%S.%f}", str(hz))) + "FTR,6",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_record(tmp_path, form):
    record, clock = read(tmp_path, FORMS[form])
    assert record.times_s - record.times_s[0] == pytest.approx(SECONDS, abs=1e-4)
    assert record.frequency_hz.tolist() == HZ
    assert not clock.is_clock or clock.text(record.times_s[0]).endswith("23:59:59.25")


def test_a_workbook_keeps_its_fractions_of_a_second(tmp_path):
    pd.DataFrame({"Time": TIMES, "Frequency (Hz)": HZ}).iloc[::-1].to_excel(tmp_path / "record.xlsx", index=False)
    record, clock = read_record(tmp_path / "record.xlsx", 60.0)
    assert [clock.text(time_s) for time_s in record.times_s[:2]] == ["2019-08-19 23:59:59.25", "2019-08-19 23:59:59.5"]


def test_dropouts_and_lone_spikes_are_gaps_and_are_told(tmp_path):
    cells = ["60", "", "NaN", "0", "59.99", "57", "59.98", "59.97"]
    with reading() as told:
        record, _ = read(tmp_path, "time_s,f\n" + "".join(f"{row / 10},{cell}\n" for row, cell in enumerate(cells)))
    assert record.times_s.tolist() == [0, 0.4, 0.6, 0.7]
    assert "rows 3, 4, 5 have no sensible" in str(told.findings[0]) and "row 7 has a lone" in str(told.findings[1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_s,f\n0,50\n1,50\n2,49.9\n3,49.8\n", "around 49.95 Hz, but the grid runs at 60 Hz"),
        ("time_s,f\n0,60\n1,60\nsoon,59.9\n3,59.8\n", "row 4: 'soon' is no time"),
        ("time_s,f\n0,60\n1,60\n2,59.9\n1,59.8\n4,59\n", "row 5: it has the time of row 3, and another frequency"),
        ("time,f\n" + "".join(f"15:5{row // 4},59.9{row % 4}\n" for row in range(24)), "drops the seconds"),
        ("time,f\n52:33.1,60\n52:33.2,60\n52:33.3,60\n52:33.4,60\n", "row 2: '52:33.1' is no time"),
        ("time_s,f\n0,60\n1,59,9\n2,59,8\n", "separate the cells by semicolons"),
        ("time_s,volts\n0,1\n", "the header lacks frequency_hz"),
        ("time_s,f\n", "it has 0 frequencies"),
    ],
)
def test_a_wrong_record_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "after_s"),
    [("2019-08-09 16:53:49+01:00", 79), ("2019-08-09 15:53:49", 79), ("15:53:49.5", 79.5), ("3:52:29 PM", -1)],
)
def test_another_clock_is_read_on_the_records_own(text, after_s):
    clock = read_times(["2019-08-09T15:52:30Z"])
    assert clock.of(read_times([text]), clock.seconds[0]) - clock.seconds == pytest.approx(after_s)


@pytest.mark.parametrize(
    ("texts", "resolution_s"), [(["2", "3"], 1), (["2", "3.25"], 0.01), (["150 ms"], 0.001), (["15:52"], 60)]
)
def test_the_digits_show_how_fine_a_clock_is(texts, resolution_s):
    assert read_times(texts).resolution_s == pytest.approx(resolution_s)


def relays_of(grid):
    first, second, _ = (load.idx for load in grid.loads)
    return [
        Relay(first, 59.5, 0.1, 7 / 60, 0.1, "1", feeders=("A",)),
        Relay(first, 59.5, 0.1, 7 / 60, 0.1, "1", feeders=("B",)),
        Relay(first, 59.5, 0.1, 10.0, 0.1, "2", feeders=("C",)),
        Relay(second, 59.3, 0.1, 0.2, 0.1, "3"),
    ]


def trips(tmp_path, grid, text):
    (tmp_path / "trips.csv").write_text(text.format(*(load.idx for load in grid.loads)))
    return read_trips(tmp_path / "trips.csv", relays_of(grid), grid)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("load,threshold_hz,pickup_s,time_s\n{0},59.5,0.117,1.5\n", [[0, 1]]),
        ("load,threshold_hz,pickup_cycles,time_s\n{0},59.5,600,1.5\n", [[2]]),
        ("load,feeder,time_s\n{0},b,1.5\n{1},,1.5\n", [[1], [3]]),
        ("Feeder;Time (s)\nC;1,5\n", [[2]]),
        ("load,stage,time_s\n{0},2,1.5\n", [[2]]),
        ("load,feeder,time_s\n", []),
    ],
)
def test_a_trip_names_its_relay_in_any_way_that_leaves_no_doubt(tmp_path, small, text, meant):
    listed = trips(tmp_path, small.grid, text)
    assert listed.relays == meant and np.all(listed.times.seconds == 1.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("load,threshold_hz,time_s\n{0},59.5,1\n", "row 2: load .* has several relays"),
        ("load,threshold_hz,time_s\n{1},59.1,1\n", "no such relay in the settings; it has stage 3 at 59.3 Hz"),
        ("load,feeder,time_s\n{0},Z,1\n", "unknown armed feeder 'Z'"),
        ("feeder,time_s\nA,1\nB,\n", "row 3: time_s is empty"),
        ("feeder,time\nA,15:52:33\nB,later\n", "row 3: 'later' is no time"),
        ("stage,time_s\n1,1\n", "the header lacks load or feeder"),
    ],
)
def test_a_doubtful_trip_is_refused(tmp_path, small, text, message):
    with pytest.raises(InputError, match=message):
        trips(tmp_path, small.grid, text)
