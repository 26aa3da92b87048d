"""Constructed traces on each side of every limit. The expected values are PRC-006's own formulas."""

from dataclasses import replace
from math import log10

import numpy as np
import pytest

from ufls_andes.model.response import Ending, Response
from ufls_andes.standards import presets
from ufls_andes.standards.verdict import judge, worst

PRC, NPCC = (presets.standard(name, 60) for name in ("prc-006", "npcc"))
TIMES_S = np.arange(1401) / 20


def trace(hz, times_s=TIMES_S, **keys):
    """Bus B follows `hz`, load bus A stays at nominal, and bus G has no load and is far out."""
    columns = np.column_stack([np.full(len(times_s), 60.0), hz, np.full(len(times_s), 50.0)])
    return Response(60, 100, times_s, ("A", "B", "G"), 2, columns, **keys)


def blip(at_s, hz):
    """Nominal, but for one instant."""
    times_s = np.sort(np.append(TIMES_S[abs(TIMES_S - at_s) > 1e-3], [at_s - 1e-4, at_s, at_s + 1e-4]))
    return trace(np.where(times_s == at_s, hz, 60.0), times_s)


UNDER = [(0.5, 58), (2, 58), *((t, 0.575 * log10(t) + 57.83) for t in (2.05, 10, 45, 59.99, 60)), (60.01, 59.3)]
OVER = [(0.5, 61.8), (4, 61.8), *((t, 62.21 - 0.686 * log10(t)) for t in (4.05, 12, 30)), (30.01, 60.7), (65, 60.7)]


@pytest.mark.parametrize(
    ("standard", "side", "at_s", "hz"),
    [(PRC, 1, *point) for point in UNDER]
    + [(PRC, -1, *point) for point in OVER]
    + [(NPCC, 1, 30, 0.575 * log10(30) + 57.83), (NPCC, 1, 30.01, 59.5), (NPCC, -1, 30.01, 60.7)],
)
def test_each_side_of_each_curve(standard, side, at_s, hz):
    standard = standard.model_copy(update={"duration_s": TIMES_S[-1]})  # So that the band does not yet apply.
    inside, outside = (blip(at_s, hz + side * sign * 0.002) for sign in (1, -1))
    if at_s in (2, 4, 30, 60):
        # Just past a corner the next segment holds, so the trace must be back at once.
        inside = replace(inside, times_s=np.where(inside.times_s == at_s + 1e-4, at_s + 1e-7, inside.times_s))
    assert judge(inside, standard).status == "pass"
    assert judge(inside, standard).tightest.margin == pytest.approx(0.002)
    verdict = judge(outside, standard)
    assert verdict.status == "fail" and ("under" if side > 0 else "over") in verdict.reason
    assert (verdict.tightest.bus, verdict.tightest.time_s) == ("B", pytest.approx(at_s, abs=1e-5))


def test_a_jump_between_two_samples_is_seen():
    times_s = np.array([0, 1, 29.95, 30.05, 59, 60])
    assert judge(trace([60, 60, 59.44, 59.52, 59.9, 59.9], times_s), NPCC).status == "fail"
    assert judge(trace([60, 60, 59.49, 59.52, 59.9, 59.9], times_s), NPCC).status == "pass"


@pytest.mark.parametrize(("hz", "status"), [(59.29, "fail"), (59.31, "pass"), (60.69, "pass"), (60.71, "fail")])
def test_a_run_must_end_within_the_band(hz, status):
    assert judge(trace(np.full(1201, hz), TIMES_S[:1201]), PRC).status == status


@pytest.mark.parametrize(
    ("pu", "spells_s", "status"),
    [
        *((1.19, [0.9, 1.0], "pass"), (1.19, [0.9, 1.2], "fail"), (1.179, [40], "pass")),
        *((1.11, [20, 24.8], "pass"), (1.11, [20, 25.2], "fail"), (1.099, [65], "pass"), (np.nan, [3], "fail")),
    ],
)
def test_time_above_a_volts_per_hertz_limit_adds_up(pu, spells_s, status):
    flux = np.ones((len(TIMES_S), 2))
    for start_s, length_s in zip((1, 30), spells_s, strict=False):
        flux[round(20 * start_s) : round(20 * (start_s + length_s)) + 1, 1] = pu
    verdict = judge(trace(np.full(len(TIMES_S), 60.0), flux_buses=("G", "H"), volts_per_hz_pu=flux), PRC)
    assert verdict.status == status
    assert status == "pass" or ("V/Hz" in verdict.reason and "bus H" in verdict.reason)


def test_the_meters_first_spike_is_left_out():
    assert judge(blip(0.25, 57), PRC).status == "pass"
    assert blip(0.25, 57).metrics(60).nadir_hz == 60
    assert judge(blip(0.35, 57), PRC).status == "fail"


@pytest.mark.parametrize("ending", [ending for ending in Ending if not ending.finished])
@pytest.mark.parametrize("samples", [0, 1, len(TIMES_S)])
def test_a_run_that_broke_off_never_passes(ending, samples):
    response = trace(np.full(samples, 60.0), TIMES_S[:samples], ending=ending)
    verdict = judge(response, PRC)
    assert verdict.status == ("fail" if "collapse" in ending or "synchronism" in ending else "inconclusive")
    assert verdict.reason.startswith(ending) and response.metrics(60) is None


def test_too_little_evidence_is_no_pass():
    assert judge(trace(np.full(401, 60.0), TIMES_S[:401]), PRC).status == "inconclusive"
    assert judge(blip(10, np.nan), PRC).status == "fail"
    assert [worst([]), worst(["pass", "inconclusive"]), worst(["inconclusive", "fail"])] == [
        *("inconclusive", "inconclusive", "fail")
    ]


@pytest.mark.parametrize(("hz", "side", "limit_hz"), [(59.2, "low", 59.3), (60.8, "high", 60.7)])
def test_a_miss_of_the_band_says_on_which_side(hz, side, limit_hz):
    verdict = judge(trace(np.full(len(TIMES_S), hz)), PRC)
    band = next(c for c in verdict.criteria if c.kind == "band")
    assert (band.side, band.reached, band.limit) == (side, hz, pytest.approx(limit_hz))
    assert f"(too {side}: {hz:.3f} Hz)" in str(band) and str(band) in verdict.reason


@pytest.mark.parametrize(
    ("hz", "other_pu", "status"), [(60, 1.0, "inconclusive"), (60, 1.11, "fail"), (59.2, 1.0, "fail")]
)
def test_a_bus_that_starts_too_high_is_no_fault_of_the_relays_and_hides_none(hz, other_pu, status):
    flux = np.column_stack([np.where(TIMES_S > 0, other_pu, 1), np.full(len(TIMES_S), 1.12)])
    verdict = judge(trace(np.full(len(TIMES_S), float(hz)), flux_buses=("G", "H"), volts_per_hz_pu=flux), PRC)
    assert verdict.status == status
    assert ("bus H is at 1.120 pu before the event" in verdict.reason) == (status == "inconclusive")


def test_a_miss_of_volts_per_hertz_gives_the_peak():
    flux = np.column_stack([np.ones(len(TIMES_S)), 1.15 - 0.0005 * abs(TIMES_S - 20)])
    flux[0] = 1.1
    verdict = judge(trace(np.full(len(TIMES_S), 60.0), flux_buses=("G", "H"), volts_per_hz_pu=flux), PRC)
    assert verdict.reason.startswith("misses the 1.1 pu V/Hz limit by 25.000 s at bus H")
    assert verdict.reason.endswith("(too high: up to 1.150 pu)")


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(("hz_per_s", "status"), [(0.00018, "pass"), (0.0002, "inconclusive")])
def test_a_run_that_is_still_heading_out_is_no_pass(sign, hz_per_s, status):
    """After 70 s and an hour more, frequency would be 0.66 or 0.73 Hz off."""
    verdict = judge(trace(60 + sign * hz_per_s * TIMES_S), PRC)
    assert (verdict.status, verdict.unsettled) == (status, status != "pass")
    assert ("has not settled" in verdict.reason) == verdict.unsettled


@pytest.mark.parametrize(("final_hz", "status"), [(59.6, "pass"), (59.2, "inconclusive")])
def test_a_slow_decay_passes_if_it_will_end_well_inside(final_hz, status):
    times_s = np.arange(3001) / 10
    hz = final_hz + (60 - final_hz) * np.exp(-times_s / 150)
    assert judge(trace(hz, times_s, judged_s=60), PRC).status == status


@pytest.mark.parametrize(("growth_per_s", "status"), [(0, "pass"), (0.01, "inconclusive")])
def test_a_steady_swing_has_settled_and_a_growing_one_has_not(growth_per_s, status):
    times_s = np.arange(3001) / 10
    hz = 59.7 + 0.2 * np.exp(growth_per_s * (times_s - 300)) * np.sin(times_s / 5)
    assert judge(trace(hz, times_s, judged_s=60), PRC).status == status


@pytest.mark.parametrize(("final_hz", "status"), [(59.25, "fail"), (59.35, "pass")])
def test_a_followed_run_may_leave_the_band_but_not_for_good(final_hz, status):
    times_s = np.arange(2001) / 10
    hz = np.interp(times_s, [0, 60, 90, 100], [60, 59.4, 59.2, final_hz])
    verdict = judge(trace(hz, times_s, judged_s=60), PRC)
    assert (verdict.status, verdict.tightest.margin) == (status, pytest.approx(final_hz - 59.3))


@pytest.mark.parametrize(
    ("volts_pu", "margin_pu"),
    [((1, 0.6, 0.81), 0.01), ((1, 1, 0.79), -0.01), ((0.79, 0.79, 0.78), 0.2), ((1, 1, np.nan), -np.inf)],
)
def test_a_load_bus_must_not_end_under_80_percent_unless_it_started_there(volts_pu, margin_pu):
    voltage_pu = np.column_stack([np.ones(len(TIMES_S)), np.interp(TIMES_S, [0, 10, 20], volts_pu)])
    verdict = judge(trace(np.full(len(TIMES_S), 60.0), voltage_pu=voltage_pu), PRC)
    (floor,) = (criterion for criterion in verdict.criteria if criterion.kind == "voltage")
    assert floor.margin == pytest.approx(margin_pu)
    assert verdict.status == ("fail" if margin_pu < 0 else "pass")
