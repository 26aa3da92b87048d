"""Any row of a real study's table opens with its own traces, with no ANDES run where the study rules that out."""

import pandas as pd
import psutil
import pytest

import ufls_andes as ufls
from ufls_andes.execution.workers import Workers

pytestmark = pytest.mark.slow
KEY = ["scheme", "scenario", "condition", "variant"]


@pytest.fixture(scope="module")
def unconfirmed(small):
    """Its names come back from a CSV file as numbers, or behind a quote."""
    scenarios = [ufls.Scenario("=unit 3", trip=["GENROU_3"])]
    conditions = [{"name": "2030"}, {"name": "007", "load_scale": 0.8}]
    keys = {"envelope": {"losses": 2, "replays": 0}, "uncertainty": {"inertia": 0.1}, "unseen": 4}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Workers, "simulate", lambda self, jobs, label="": [pytest.fail("ANDES ran") for _ in jobs])
        yield ufls.validate(small, "npcc", scenarios, conditions=conditions, ncpu=1, **keys)


def test_every_row_of_the_file_opens_with_its_own_figures(unconfirmed, tmp_path):
    assert unconfirmed.status is None and unconfirmed.summary().startswith("UNCONFIRMED")
    unconfirmed.save(tmp_path)
    table = pd.read_csv(tmp_path / "envelope.csv")
    assert set(table.model) == {"compiled"} and {"listed", "limit", "uncertain", "sensitivity"} <= set(table.kind)
    table = table[table.condition != "base"].astype({"condition": int})
    for _, row in table.iterrows():
        names = dict(row[KEY])
        assert unconfirmed.traces(**names).loc[0.3:60].min().min() == pytest.approx(row.nadir_hz, abs=1e-6)
        assert unconfirmed.trips(**names).query("time_s <= 60").net_mw.sum() == pytest.approx(row.net_shed_mw)


def test_the_units_make_up_the_loss(unconfirmed):
    """GENROU_3's 85 MW is lost; what is not shed or saved by a lower voltage falls on the other two."""
    power = unconfirmed.traces(scenario="=unit 3", quantity="power_mw")
    assert list(power.columns) == ["GENROU_1", "GENROU_2"]
    assert list(power.iloc[0]) == pytest.approx([71.6, 163.0], abs=0.1)
    shed_mw = unconfirmed.trips(scenario="=unit 3").net_mw.sum()
    assert power.iloc[-1].sum() - power.iloc[0].sum() == pytest.approx(85 - shed_mw, abs=5)


@pytest.mark.parametrize("kind", ["frequency", "voltage", "volts-per-hz", "power"])
def test_a_row_of_the_frame_is_plotted(unconfirmed, kind):
    row = unconfirmed.envelope_runs().query("kind == 'limit' and variant != ''").iloc[-1]
    title = unconfirmed.plot(kind, **row[KEY]).get_title("left")
    assert row.condition in title and row.variant in title and title.endswith(row.verdict)


def test_andes_is_not_asked_where_the_study_rules_it_out(unconfirmed):
    with pytest.raises(ufls.InputError, match="replays = 0"):
        unconfirmed.traces(model="andes")


def test_an_inner_loop_keeps_its_workers_and_conditions_until_they_change(small):
    betas = {"PQ_0": 0.1}
    # A lone task would be done without workers.
    conditions = [{"name": "noon", "der": betas}, {"name": "night"}]
    keys = {"envelope": {"losses": 0, "replays": 0}, "conditions": conditions, "ncpu": 2}

    def children():
        return {child.pid for child in psutil.Process().children()}

    before = children()
    first = ufls.validate(small, "npcc", **keys)
    started = children() - before
    second = ufls.validate(small, "serc", **keys)
    assert started and children() - before >= started and second.study.solved is first.study.solved

    betas["PQ_0"] = 0.2
    assert ufls.validate(small, "npcc", **keys).conditions().der_mw[0] == pytest.approx(0.2 * 125)
    with pytest.raises(ufls.InputError, match="PQ_9"):
        ufls.validate(small, "npcc", **keys | {"conditions": [{"name": "noon", "der": {"PQ_9": 0.1}}]})
    assert len(children() & started) < len(started)
