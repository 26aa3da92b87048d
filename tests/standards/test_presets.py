from dataclasses import replace

import numpy as np
import pytest

from ufls_andes.designs.limits import Limits
from ufls_andes.errors import InputError
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.options.design import DesignOptions
from ufls_andes.standards import presets

OWN = {"lower": [{"hz": 47.5}], "upper": [{"hz": 51.5}], "band_hz": [49, 51]}
REGIONS = list(presets.presets()["rules"])


def at(grid, nominal_hz):
    case = grid.case.copy()
    case.config["System"]["freq"] = nominal_hz
    return replace(grid, case=case)


def table(grid, *stages):
    return Scheme("s", tuple(Relay(load.idx, *stage) for stage in stages for load in grid.loads))


@pytest.mark.parametrize(
    ("name", "hz", "percent", "count"),
    [
        *(("npcc", 60, 30.5, 5), ("paper", 60, 30, 4), ("serc", 60, 30, 3), ("ercot", 60, 29.5, 8), ("gb", 50, 60, 9)),
        *(("eu-continental", 50, 45, 6), ("eu-nordic", 50, 30, 3), ("eu-gb", 50, 50, 6), ("eu-ireland", 50, 60, 6)),
        *(("npcc-50-100mw", 60, 39, 2), ("npcc-25-50mw", 60, 39, 1)),
    ],
)
def test_each_programme_arms_the_published_share(name, hz, percent, count):
    programme = presets.programme(name, hz)
    assert (100 * programme.armed_share, len(programme.stages)) == (pytest.approx(percent), count)


@pytest.mark.parametrize("region", REGIONS)
def test_a_regions_programme_keeps_its_rules_and_its_design_limits_fit(small, region):
    rules = presets.rules(region)
    grid, programme = at(small.grid, rules.nominal_hz), presets.programme(region, rules.nominal_hz)
    assert rules.broken_by(programme.scheme(grid), grid) == []
    standard = presets.standard(None, rules.nominal_hz)
    design = presets.with_limits(DesignOptions(limits=region))
    limits = Limits.of(replace(small, grid=grid, standard=standard, programme=programme, design=design))
    assert limits.stages >= rules.fewest_stages


def test_the_papers_table_breaks_npccs_cumulative_cap_and_delays(small):
    broken = presets.rules("npcc").broken_by(presets.programme("paper", 60).scheme(small.grid), small.grid)
    assert "the cumulative share at 58.9 Hz is 30 %, over 28.5 %" in broken
    assert "the total delay at 59.5 Hz is 0.4 s, over 0.3 s" in broken
    assert "the share at 59.5 Hz after 10 s is 0 %, under 2 %" in broken


def test_sercs_rules(small):
    scheme = table(small.grid, (59.2, 0.2, 0.05, 0.1), (58.1, 0.2, 0.1, 0.1))
    assert presets.rules("serc").broken_by(scheme, small.grid) == [
        "there are 2 set points, not 3 or more",
        "the highest set point is 59.2 Hz, under 59.3 Hz",
        "the lowest set point is 58.1 Hz, under 58.2 Hz",
        "the gap between 59.2 and 58.1 Hz is 1.1 Hz, over 0.5 Hz",
        "the share armed at 58.4 Hz or above is 20 %, under 30 %",
        "the relay delay at 59.2 Hz is 0.05 s, under 0.1 s",
    ]


def test_npccs_shares_are_of_net_load(small):
    first, *rest = small.grid.loads
    grid = replace(small.grid, loads=(replace(first, der_mw=100.0), *rest))
    relays = tuple(replace(relay, der_fraction=0.0) for relay in small.programme.scheme(grid).relays)
    assert presets.rules("npcc").broken_by(small.programme.scheme(grid), grid) == []
    assert "over 7.5 %" in presets.rules("npcc").broken_by(Scheme("s", relays), grid)[0]


def test_relays_that_wait_for_a_steep_fall_do_not_fill_a_regions_table(small):
    relays = small.programme.scheme(small.grid).relays
    relays = tuple(replace(relay, rocof_min_hz_per_s=0.5 * (relay.threshold_hz == 59.3)) for relay in relays)
    broken = presets.rules("npcc").broken_by(Scheme("s", relays), small.grid)
    assert broken[0] == "the share at 59.3 Hz is 0 %, under 6.5 %"
    assert broken[-1] == "relays at 59.3 Hz wait for a steep fall, and so are not counted"


def test_only_a_study_that_names_a_region_is_told_of_its_rules(small):
    scheme = presets.programme("paper", 60).scheme(small.grid)
    assert presets.rule_notes(scheme, small.grid, None, small.standard) == []
    assert "PRC-006-SERC-3" in presets.rule_notes(scheme, small.grid, "serc", small.standard)[0]
    assert "breaks" in presets.rule_notes(scheme, small.grid, None, presets.standard("npcc", 60))[0]


@pytest.mark.parametrize(
    ("name", "stages", "broken"),
    [
        ("npcc-50-100mw", [(59.5, 0.14), (59.1, 0.25)], []),
        ("npcc-50-100mw", [(59.5, 0.26), (59.1, 0.13)], ["59.5 Hz is 26 %, over 25 %", "59.1 Hz is 13 %, under 14 %"]),
        ("npcc-25-50mw", [(59.5, 0.28)], []),
        ("npcc-25-50mw", [(59.5, 0.51), (59.1, 0.1)], ["is 51 %, over 50 %", "has no stage at 59.1 Hz"]),
    ],
)
def test_npccs_tables_for_small_owners(small, name, stages, broken):
    rules = presets.rules(name)
    said = rules.broken_by(table(small.grid, *((hz, share, 0.2, 0.1) for hz, share in stages)), small.grid)
    assert rules.net and len(said) == len(broken) and all(map(str.endswith, said, broken))


def test_a_value_never_reads_as_the_limit_that_it_breaks(small):
    scheme = table(small.grid, (59.60002, 0.29994, 0.099998, 0.1))
    said = presets.rules("serc").broken_by(scheme, small.grid)
    assert "the highest set point is 59.60002 Hz, over 59.6 Hz" in said
    assert "the share armed at 58.4 Hz or above is 29.99 %, under 30 %" in said
    assert "the relay delay at 59.60002 Hz is 0.099998 s, under 0.1 s" in said


@pytest.mark.parametrize(
    ("name", "lower_hz", "upper_hz"),
    [(None, [47.5, 47.5], 51.5), ("eu", [47.5, 47.5], 51.5), ("gb", [47, 47.5], 52), ("australia", [47, 47], 52)],
)
def test_50_hz_standards_are_the_published_ranges_and_say_that_they_are_derived(name, lower_hz, upper_hz):
    standard = presets.standard(name, 50)
    times_s = np.array([20, 20.1])
    assert standard.lower_hz(times_s).tolist() == lower_hz
    assert standard.upper_hz(times_s).tolist() == [upper_hz, upper_hz]
    assert standard.band_hz == (49, 51)
    assert "derived from" in standard.source


def test_a_study_may_state_its_own_limits_and_off_50_and_60_hz_it_must():
    with pytest.raises(InputError, match="lower"):
        presets.standard(None, 16.7)
    assert presets.standard(OWN, 50).lower_hz(np.array([1.0, 99.0])).tolist() == [47.5, 47.5]
    with pytest.raises(InputError, match="around 60 Hz"):
        presets.standard(OWN, 60)
    with pytest.raises(InputError, match="is for 60 Hz"):
        presets.programme("npcc", 50)


def test_limits_of_ones_own_never_go_under_a_standards_name():
    assert presets.standard({"band_hz": [59, 61]}, 60).name == "prc-006 (altered)"
    assert presets.standard({"name": "npcc", "lower": [{"hz": 57}]}, 60).name == "npcc (altered)"
    with pytest.raises(InputError, match="nominal_hz"):
        presets.standard({"nominal_hz": 50, **OWN}, 60)
