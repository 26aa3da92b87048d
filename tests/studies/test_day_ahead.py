from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from ufls_andes.errors import InputError
from ufls_andes.execution.batch import run_batch
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.conditions import unit_names
from ufls_andes.formats.settings import read_settings
from ufls_andes.formats.tables.forecast import Slot
from ufls_andes.formats.tables.series import with_units
from ufls_andes.model.feeder import Feeder
from ufls_andes.model.request import Request
from ufls_andes.model.scenario import Scenario
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.options.design import DesignOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.report.day_files import save_day
from ufls_andes.studies.day_ahead import _confirmed_groups, at_interval, day_ahead

HEADER = "time,load,demand_mw,der_mw\n"


@pytest.fixture(scope="module")
def study(small):
    """Without any shedding, this loss ends outside the band."""
    scenarios = (Scenario("import", lose_mw={"7": 80}),)
    return replace(small, scenarios=scenarios, simulation=SimulationOptions(horizon_s=20))


@pytest.fixture(scope="module")
def plan(study, tmp_path_factory):
    path = tmp_path_factory.mktemp("day") / "forecast.csv"
    path.write_text(HEADER + "2016-05-27T06:00,PQ_1,80,0\n2016-05-27T12:00,PQ_1,90,110\n")
    return day_ahead(study, path, Workers(1), "mean")


def test_an_interval_has_its_own_dispatch_and_feeders(study):
    study = replace(study, feeders=(Feeder("PQ_1", "north", 30),))
    noon = at_interval(study, Slot(datetime(2016, 5, 27, 12), {"PQ_1": 45}, {"PQ_1": 60}))
    assert (noon.grid.gross_mw, noon.grid.der_mw) == (pytest.approx([125, 45, 100]), pytest.approx([0, 60, 0]))
    assert noon.grid.machines[2].p_mw == pytest.approx(85 * 210 / 315)
    assert (noon.feeders[0].gross_mw, noon.feeders[0].der_mw) == pytest.approx((15, 20))


def test_a_table_of_units_stops_a_machine_at_noon(study, tmp_path):
    (path := tmp_path / "units.csv").write_text("time,unit,mw\n2016-05-27T06:00,GENROU_3,85\n")
    slots = [Slot(datetime(2016, 5, 27, hour), {"PQ_1": 90}, {"PQ_1": der_mw}) for hour, der_mw in ((6, 0), (12, 80))]
    study = replace(study, scenarios=(*study.scenarios, Scenario("g3", ["GENROU_3"])))
    noon = at_interval(study, slots[1], with_units(slots, path, unit_names(study.grid))[1])
    assert [machine.idx for machine in noon.grid.machines] == ["GENROU_1", "GENROU_2"]
    assert [scenario.name for scenario in noon.scenarios] == ["import"] and noon.grid.der_mw.sum() == pytest.approx(80)


def test_every_interval_is_confirmed_in_andes(plan):
    morning, noon = plan.intervals
    assert plan.status == "pass" and len(plan.groups) == 1
    assert plan.solar_peak is noon and noon.back_feeding == ("PQ_1",)
    assert (morning.warm, noon.warm) == (False, True)
    assert "PQ_1" not in {relay.load for relay in noon.results.scheme.relays}
    for interval in plan.intervals:
        (run,) = interval.results.select("group")
        assert run.verdict.status == "pass" and run.response.demand_mw == pytest.approx(interval.demand_mw)
    (conventional,) = noon.results.select("conventional")
    assert any(trip.der_mw > trip.gross_mw for trip in conventional.response.trips)
    assert any("PQ_0, PQ_2" in note for note in plan.notes)


def test_a_compiled_pass_that_andes_refutes_is_not_used(plan):
    results = [interval.results for interval in plan.intervals]
    candidates = [*(own.scheme for own in results), Scheme("nothing", ())]
    predicted = np.array([[False, False, True], [False, False, True]])
    uses, runs, _ = _confirmed_groups(results[:1], candidates, predicted[:1], np.array([0.2, 0.2, 0]), Workers(1))
    assert uses == [0] and runs[0, 2][0].verdict.status == "fail"


def test_a_group_that_breaks_limits_in_another_interval_is_reported(plan):
    group = {"group": Scheme("group-1", (Relay("PQ_1", 59.5, 0.28, 0.3, 0.1),))}
    morning, noon = (replace(i, results=replace(i.results, schemes=group)).flags for i in plan.intervals)
    assert morning == ()
    assert noon == ("stage 1 sheds 8.00% of demand, over the limit of 7.50%", "it arms back-feeding load, at PQ_1")


def test_the_files(plan, tmp_path):
    save_day(plan, tmp_path)
    schedule = pd.read_csv(tmp_path / "schedule.csv")
    assert schedule.iloc[:, :3].to_numpy().tolist() == [[f"2016-05-27T{h}:00", "group-1", "pass"] for h in ("06", "12")]
    saved = read_settings(tmp_path / "settings" / "group-1.csv", plan.study.grid)
    assert saved.relays == plan.groups["group-1"].relays
    assert (tmp_path / "intervals" / "2016-05-27T1200.csv").is_file() and (tmp_path / "report.html").is_file()
    for name in ("results.csv", "intervals.csv"):
        assert list(pd.read_csv(tmp_path / name)["scheme"]) == ["conventional", "mean", "group-1"] * 2


def test_every_interval_without_an_operating_point_is_named(study, tmp_path):
    (path := tmp_path / "f.csv").write_text(HEADER + "2016-05-27T06:00,PQ_1,9000,0\n2016-05-27T12:00,PQ_1,90,900\n")
    with pytest.raises(InputError, match=r"(?s)interval 2016-05-27T06:00.*power flow.*interval 2016-05-27T12:00.*DER"):
        day_ahead(study, path, Workers(1), "mean")


def test_the_default_scheme_passes_all_day_with_its_thresholds_off(study, tmp_path):
    (path := tmp_path / "forecast.csv").write_text(HEADER + "2016-05-27T06:00,PQ_1,80,0\n2016-05-27T12:00,PQ_1,90,30\n")
    study = replace(study, design=DesignOptions(objective="least-shed"))
    plan = day_ahead(study, path, Workers(1))
    assert (plan.designed, plan.status) == ("robust", "pass") and [i.warm for i in plan.intervals] == [False, True]
    for interval in plan.intervals:
        own, group = interval.results.study, plan.groups[interval.group]
        requests = [Request(own.events[0], group.shifted(offset_hz)) for offset_hz in (-0.02, 0.02)]
        assert {run.verdict.status for run in run_batch(requests, own.standard, own.simulation, Workers(1))} == {"pass"}
