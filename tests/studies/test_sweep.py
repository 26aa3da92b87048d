from dataclasses import replace

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from ufls_andes.cli.sweep import sweep
from ufls_andes.model.response import Ending
from ufls_andes.model.scheme import Scheme
from ufls_andes.runs.result import RunResult
from ufls_andes.standards.verdict import Verdict
from ufls_andes.studies.sweep import Climb, Sweep, SweepOptions, resized


def test_a_resized_event_has_the_imbalance_asked_for(small):
    trip, infeed, _ = small.events
    assert resized(trip, trip.imbalance) is trip
    for event in (trip, infeed):
        assert [resized(event, level).imbalance for level in (0.05, 0.4)] == pytest.approx([0.05, 0.4])
    assert resized(trip, 0.1).scenario.lose_mw == {"3": pytest.approx(31.5 - 85)}
    assert set(resized(trip, 0.4).scenario.lose_mw) == {"1", "2"}
    assert resized(infeed, 0.4).scenario.lose_mw == {"7": pytest.approx(126)}


def searched(event, passes):
    search = Climb(event, SweepOptions())
    while (level := search.next_level()) is not None:
        verdict = Verdict("pass" if passes(level) else "fail", "")
        search.runs[level] = RunResult("compiled", Ending.COMPLETE, verdict, None, (), 0, 0, True)
    return search


@pytest.mark.parametrize(
    ("passes", "low", "high", "status"),
    [
        (lambda level: level < 0.333, 0.323, 0.333, "pass"),
        (lambda level: not 0.13 < level < 0.17, 0.12, 0.13, "fail"),
        (lambda level: True, 0.5, 0.5, "pass"),
    ],
)
def test_the_search_stops_at_the_first_failure(small, passes, low, high, status):
    found = Sweep(Scheme("s", ()), (searched(small.events[0], passes),))
    assert low <= found.largest <= high and found.status == status
    assert replace(found, scheme=Scheme("s", (), omitted=("x",))).status != "pass"


def test_a_scheme_that_never_passes(small):
    search = searched(small.events[0], lambda level: False)
    assert search.largest is None and "no imbalance" in str(search)


def test_without_relays_the_limit_is_where_the_droop_leaves_the_band(tmp_path):
    (tmp_path / "none.csv").write_text("load,threshold_hz,fraction,pickup_s,breaker_s\n")
    (tmp_path / "s.toml").write_text(
        'extends = "example:wscc9"\n[grid]\nload_p = [1, 0, 0]\n[simulation]\nhorizon_s = 10\n'
        '[[scenario]]\nname = "x"\nlose_mw = { 4 = 60 }\n'
    )
    (app := typer.Typer()).command()(sweep)
    arguments = [str(tmp_path / "s.toml"), "--settings", str(tmp_path / "none.csv"), "-o", str(tmp_path)]
    done = CliRunner().invoke(app, [*arguments, "--step", "0.23", "--resolution", "0.02", "--ncpu", "1", "--no-cache"])
    assert done.exit_code == 0, done.output
    table = pd.read_csv(tmp_path / "sweep.csv").groupby("verdict").lost_mw
    # 0.7 Hz at 850 MVA and 15 % droop is 66 MW, of which the network's further losses take one or two.
    assert 60 <= table.max()["pass"] <= 66.1 and 63 <= table.min()["fail"] <= 73
    assert "passes up to" in done.output
    rows = pd.read_csv(tmp_path / "sweep.csv")
    assert set(rows.model) == {"compiled", "andes"} and rows[rows.verdict == "pass"].model.iloc[-1] == "andes"
