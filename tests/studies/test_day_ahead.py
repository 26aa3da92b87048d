from dataclasses import replace
from datetime import datetime
from itertools import product

import pandas as pd
import pytest

from ufls_andes.errors import InputError
from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.conditions import unit_names
from ufls_andes.formats.settings import read_settings
from ufls_andes.formats.tables.forecast import Slot
from ufls_andes.formats.tables.series import with_units
from ufls_andes.model.condition import Recipe
from ufls_andes.model.feeder import Feeder
from ufls_andes.model.scenario import Scenario
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.options.design import DesignOptions
from ufls_andes.options.envelope import EnvelopeOptions, IslandOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.report.day_files import save_day
from ufls_andes.report.day_table import DayTable
from ufls_andes.studies.assessment import Assessment
from ufls_andes.studies.day_ahead import day_ahead
from ufls_andes.studies.day_groups import group
from ufls_andes.studies.day_plan import GROUP, Interval, Risk
from ufls_andes.studies.intervals import at_interval
from ufls_andes.studies.plan.envelope import plan

HEADER = "time,load,demand_mw,der_mw\n"
MORNING = Slot(datetime(2016, 5, 27, 6), {"PQ_1": 80}, {"PQ_1": 0})
NOON = Slot(datetime(2016, 5, 27, 12), {"PQ_1": 90}, {"PQ_1": 110})
FORECAST = HEADER + "2016-05-27T06:00,PQ_1,80,0\n2016-05-27T12:00,PQ_1,90,110\n"


@pytest.fixture(scope="module")
def study(small):
    """Without any shedding, this loss ends outside the band."""
    scenarios = (Scenario("import", lose_mw={"7": 80}),)
    return replace(
        small, scenarios=scenarios, simulation=SimulationOptions(horizon_s=20), design=DesignOptions(unseen=40)
    )


@pytest.fixture(scope="module")
def quick(study):
    return replace(study, envelope=EnvelopeOptions(losses=0, replays=0))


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


def test_what_ifs_islands_and_the_envelope_apply_to_the_interval(study):
    what_if = Recipe("cloudy", keys={"inertia_scale": 0.5}, load_scale=1.1, der_scale=0.5, off=("GENROU_3",))
    east = IslandOptions(name="east", buses=("2", "7", "8"))
    noon = at_interval(replace(study, recipes=(what_if,), islands=(east,)), NOON)
    as_forecast, cloudy = noon.conditions
    assert as_forecast.grid.gross_mw == pytest.approx([125, 90, 100])
    assert cloudy.grid.gross_mw == pytest.approx([137.5, 99, 110]) and cloudy.grid.der_mw.sum() == pytest.approx(55)
    halved_s = [machine.inertia_s / 2 for machine in as_forecast.grid.machines[:2]]
    assert [machine.inertia_s for machine in cloudy.grid.machines] == pytest.approx(halved_s)
    at_limit = {(each.condition.name, each.island) for each in plan(noon).contingencies if each.kind == "limit"}
    assert at_limit == set(product(("as forecast", "cloudy"), ("", "east")))


def test_every_interval_without_an_operating_point_is_named(study, tmp_path):
    (path := tmp_path / "f.csv").write_text(HEADER + "2016-05-27T06:00,PQ_1,9000,0\n2016-05-27T12:00,PQ_1,90,900\n")
    with pytest.raises(InputError, match=r"(?s)interval 2016-05-27T06:00.*power flow.*interval 2016-05-27T12:00.*DER"):
        day_ahead(study, path, Workers(1), "mean")


def ladder(first_mw, slow_mw=0.0, loads=("PQ_0", "PQ_2"), name="mean"):
    """A fast stage, and slow ones for a stall, from loads of about 225 MW in all."""
    stages = [(59.4, first_mw, 0.2), *((59.4, slow_mw, delay_s) for delay_s in (10, 20, 30) if slow_mw)]
    return Scheme(name, tuple(Relay(load, hz, mw / 225, s, 0.1) for hz, mw, s in stages for load in loads))


def judged(study, scheme):
    """As if this were the interval's own design."""
    schemes = {"conventional": study.programme.scheme(study.grid), "mean": scheme}
    runs = assess(product(schemes.values(), plan(study).contingencies), study, Workers(1))
    return Assessment(study, schemes, runs, "mean", "conventional")


def used(quick, at_morning, at_noon):
    designs = [judged(at_interval(quick, MORNING), at_morning), judged(at_interval(quick, NOON), at_noon)]
    schemes = group(designs, "mean", Workers(1)).schemes
    return [scheme and replace(scheme, name="mean") for scheme in schemes]


def test_one_group_serves_where_it_can(quick):
    sound = ladder(12, 8)
    assert used(quick, sound, Scheme("mean", ())) == [sound, sound]


def test_settings_that_pass_only_on_the_data_as_given_serve_nowhere(quick):
    """The governors give 66 MW within the band, or 53 MW if they are 20 % weaker. The conventional table copes."""
    tight = ladder(19)
    runs = judged(at_interval(quick, MORNING), tight).runs.of("mean")
    assert runs.count("pass") == len(runs)
    assert used(quick, tight, tight) == [None, None]


def test_a_group_that_would_arm_back_feeding_load_gives_way_there(quick):
    at_noon = ladder(12, 8)
    with_solar = replace(at_noon, relays=(Relay("PQ_1", 58.5, 0.1, 0.2, 0.1), *at_noon.relays))
    assert used(quick, with_solar, with_solar) == [with_solar, with_solar]
    assert used(quick, with_solar, at_noon) == [at_noon, at_noon]


def test_a_group_that_sheds_more_than_the_conventional_table_gives_way(quick):
    lavish = ladder(70)
    lean = ladder(12, 8, loads=("PQ_0", "PQ_1"))
    # The lean one cannot serve at noon, where PQ_1 back-feeds. One group would be fewer.
    assert used(quick, lean, lavish) == [lean, lavish]


def test_an_hour_at_risk_has_a_fallback_and_the_largest_loss_that_is_covered(quick):
    scenarios = tuple(Scenario(f"lose-{mw}", lose_mw={"7": mw}) for mw in (40, 100, 200))
    results = judged(at_interval(replace(quick, scenarios=scenarios), MORNING), Scheme("mean", ()))
    risk = Risk.of(results, "mean")
    # The governors give 66 MW, and the conventional table has 93 MW.
    assert (risk.fallback, risk.safe_loss_mw) == ("conventional", 100)
    assert {run.contingency.scenario.name for run in risk.missed} == {"lose-200"}


def test_a_group_that_breaks_limits_in_another_interval_is_flagged(quick):
    def flags(slot):
        scheme = Scheme(GROUP, (Relay("PQ_1", 59.5, 0.28, 0.3, 0.1),))
        results = replace(judged(at_interval(quick, slot), scheme), schemes={GROUP: scheme})
        return Interval(slot.time, 0, results, "mean", "group-1", 0, False).flags

    assert flags(MORNING) == ()
    too_large, back_feeds = flags(NOON)
    assert "sheds 8% of the load" in too_large and "back-feeds, at PQ_1" in back_feeds


@pytest.mark.slow
def test_a_day_is_confirmed_in_andes_and_saved(study, tmp_path):
    (tmp_path / "forecast.csv").write_text(FORECAST)
    study = replace(study, envelope=EnvelopeOptions(losses=0, replays=1, tolerance_hz=0))
    day = day_ahead(study, tmp_path / "forecast.csv", Workers(1))
    morning, noon = day.intervals
    assert (day.designed, day.status, morning.warm, noon.warm) == ("robust", "pass", False, True)
    assert day.solar_peak is noon and noon.back_feeding == ("PQ_1",)
    assert "PQ_1" not in {relay.load for relay in day.groups[noon.group].relays}
    assert day.mean_shed_percent(GROUP) < day.mean_shed_percent("conventional")
    for interval in day.intervals:
        (run,) = interval.results.listed.of(GROUP)
        assert run.passed and run.result.model == "andes"
        assert run.result.response.demand_mw == pytest.approx(interval.demand_mw)
        drawn = interval.results.runs.on_drawn_data
        assert drawn.of(GROUP) and not drawn.regrets(GROUP, "conventional")
    assert any("PQ_0, PQ_2" in note for note in day.notes)

    save_day(DayTable(day), tmp_path / "out", Workers(1))
    schedule = pd.read_csv(tmp_path / "out" / "schedule.csv")
    assert schedule.iloc[:, :3].to_numpy().tolist() == [[each.time, each.group, "pass"] for each in day.intervals]
    saved = read_settings(tmp_path / "out" / "settings" / "group-1.csv", study.grid)
    assert saved.relays == day.groups["group-1"].relays
    assert (tmp_path / "out" / "intervals" / "2016-05-27T1200.csv").is_file()


def test_without_andes_a_day_has_no_verdict(quick, tmp_path):
    (tmp_path / "forecast.csv").write_text(FORECAST)
    day = day_ahead(quick, tmp_path / "forecast.csv", Workers(1), "mean")
    assert day.groups and day.status is None
