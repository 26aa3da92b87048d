"""The shipped study of what-ifs, and the banks that the summary names when V/Hz fails. All runs are real."""

import tomllib
from pathlib import Path

import pytest

import ufls_andes as ufls
from ufls_andes.report.overview import Overview
from ufls_andes.report.sections.conditions import what_ifs
from ufls_andes.report.trip_zones import TripSetting, is_inside
from ufls_andes.standards.trip_curves import curve_points

CASES = Path(__file__).parents[2] / "cases"
QUICK = {"replays": 0, "losses": 4, "tolerance_hz": 0}


def test_each_what_if_takes_three_lines():
    conditions = tomllib.loads((CASES / "ieee39-what-ifs.toml").read_text())["condition"]
    assert [len(keys) for keys in conditions] == [1] + [2] * 7


@pytest.mark.slow
def test_the_seven_what_ifs_are_compared_on_the_same_losses(tmp_path):
    results = ufls.validate(CASES / "ieee39-what-ifs.toml", CASES / "ieee39-feeders.csv", envelope=QUICK, ncpu=1)
    (group,) = what_ifs(Overview(results))
    assert len(group) == 8
    assert len({frozenset(run.contingency.scenario.name for run in runs) for runs in group.values()}) == 1
    nadir_hz = {name: runs.mean("nadir_hz") for name, runs in group.items()}
    for worse in ("governors", "ieee-1547", "relays-fail"):
        assert nadir_hz[worse] < nadir_hz["as-given"], worse
    modelled = next(line for line in results.summary().splitlines() if line.startswith("Modelled"))
    for name in ("motors", "capacitors", "prc-024", "ieee-1547", "relays-fail", "restoration"):
        assert f"only in '{name}'" in modelled
    assert "inside PRC-006's modelling curves: every unit (only in 'prc-024')" in results.summary()
    results.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.count("under, prc-024-western") == 1 and "Runs in which shunts switch" in page


@pytest.mark.slow
def test_the_bank_that_is_named_does_clear_volts_per_hertz(tmp_path):
    def at_night(shunt_trip):
        (tmp_path / "night.toml").write_text(
            'extends = "example:ieee39-seasons"\n[[condition]]\nname = "night"\nload_scale = 0.7\nder_scale = 0\n'
            f'off = ["GENROU_5", "GENROU_7"]\nshunt_trip = [{shunt_trip}]\n'
        )
        study = ufls.read_study(tmp_path / "night.toml")
        return ufls.validate(study, study.programme.scheme(study.grid), envelope=QUICK, ncpu=1)

    failing = at_night("")
    remedy = Overview(failing).remedy
    best = remedy.alone[0]
    assert best.banks == ("Shunt_2",) and best.passed == len(remedy.runs) > 0
    assert "Tripping shunt 5 '1'" in failing.summary() and f"under {remedy.under_hz:g} Hz" in failing.summary()

    mended = at_night(f'{{ shunts = ["Shunt_2"], under_hz = {remedy.under_hz}, pickup_s = 0.1 }}')
    verdicts = mended.envelope_runs().set_index("scenario").verdict
    assert {verdicts[run.contingency.scenario.name] for run in remedy.runs} == {"pass"}


def test_a_mistyped_feeder_is_not_taken_for_a_harmless_failure(tmp_path):
    (tmp_path / "s.toml").write_text('extends = "example:wscc9"\n[[grid.failed_relays]]\nfeeders = ["F9"]\n')
    envelope = {"replays": 0, "losses": 0, "failing_share": 0.2, "failing_draws": 2, "tolerance_hz": 0}
    summary = ufls.validate(tmp_path / "s.toml", "npcc", envelope=envelope, ncpu=1).summary()
    assert "grid.failed_relays[1] finds no relay for feeder F9" in summary
    assert "relays that have failed" not in summary
    assert "20 % of relays fail (at random, in 2 draws)" in summary


@pytest.mark.parametrize(
    ("curve", "under", "over"),
    [("prc-024-eastern", False, True), ("prc-024-western", True, True), ("prc-029", False, True)],
)
def test_named_curves_against_the_modelling_curves(small, curve, under, over):
    """The Eastern curve is PRC-006's own under 60 Hz. All allow an instant trip well short of its 62.2 Hz."""
    inside = {"under": False, "over": False}
    for hz, pickup_s in curve_points(curve, 60):
        side = "under" if hz < 60 else "over"
        inside[side] |= is_inside(TripSetting(side, hz, pickup_s), small.standard)
    assert inside == {"under": under, "over": over}
