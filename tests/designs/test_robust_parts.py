"""The ladder, the swing equation and the placing, none of which simulates."""

from dataclasses import replace

import numpy as np
import pytest
from made_up import OWN_50_HZ, ring

from ufls_andes.designs.breaches import armed_share, breaches
from ufls_andes.designs.limits import Limits
from ufls_andes.designs.robust.annealing import Annealer
from ufls_andes.designs.robust.blocks import Blocks
from ufls_andes.designs.robust.ladder import LadderLimits
from ufls_andes.designs.robust.places import Need, Places
from ufls_andes.designs.robust.swing import NEVER_S, Swings, find_deficits, predict, sample_times_s
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.model.study import Study
from ufls_andes.options.design import DesignOptions
from ufls_andes.options.envelope import IslandOptions
from ufls_andes.standards import presets

TIMES_S = sample_times_s(60.0)


def limits_of(grid=None, islands=(), programme=None, **keys):
    grid = grid or ring(loads=12)
    standard = presets.standard(None if grid.nominal_hz == 60 else OWN_50_HZ, grid.nominal_hz)
    options = presets.with_limits(DesignOptions(**keys))
    programme = presets.programme(programme, grid.nominal_hz)
    return Limits.of(Study("made up", grid, standard, programme, design=options, islands=islands))


def wandered(limits, seed):
    """Some ladder that the annealing could come to, with its reserve."""
    blocks = Blocks.of(limits)
    ladders = LadderLimits(limits, blocks.capacity, limits.options.rocof_supervision)
    start = ladders.like(limits.study.programme.scheme(limits.grid))
    ladder, _ = Annealer(ladders, seed).walk(
        lambda tried: ladders.short_of_reserve(ladders.with_reserve(tried)), start, 150, 0
    )
    return blocks, ladders, ladders.with_reserve(ladder)


def armed(blocks, ladders, ladder, needs=()):
    places = Places(blocks, ladders)
    mix = places.spread(ladder, np.full(ladders.size, 0.3), needs)
    return blocks.scheme("robust", ladder, places.round(ladder, mix, needs))


def swings(deficit, gain=0.0, headroom=1.0, inertia=0.1):
    def column(*values):
        return np.array(values, dtype=np.float32).reshape(len(values), 1)

    one = column(0)[0]
    deficits = np.full((len(TIMES_S) - 1, 1), deficit, dtype=np.float32)
    return Swings(deficits, one + inertia, one, column(gain), column(2.0), column(headroom), one, one, one)


def predicted(swing, *stages):
    """A stage is its threshold, pickup, breaker time, ROCOF and relief."""
    table = np.array(stages, dtype=np.float32).reshape(-1, 5)
    hz, opens_s = np.empty((len(TIMES_S), 1), np.float32), np.empty((len(table), 1), np.float32)
    predict(swing, TIMES_S, table[:, :4].copy(), table[:, 4:].copy(), hz, opens_s)
    return hz[:, 0], opens_s[:, 0]


def test_the_swing_equation_falls_by_its_inertia_and_settles_by_its_droop():
    hz, opens_s = predicted(swings(0.05), (-0.6, 0.2, 0.1, 0, 0.05))
    assert opens_s == pytest.approx([0.6 / 0.5 + 0.3], abs=1e-4)
    assert hz[-1] == pytest.approx(-0.5 * 1.5, abs=1e-3)
    assert predicted(swings(0.05, gain=0.1))[0][-1] == pytest.approx(-0.5, abs=1e-3)
    assert predicted(swings(0.05, gain=0.1, headroom=0.04))[0][-1] < -5


@pytest.mark.parametrize(("least_hz_per_s", "trips"), [(0.4, True), (0.6, False)])
def test_a_supervised_stage_waits_for_its_rate_of_fall(least_hz_per_s, trips):
    _, opens_s = predicted(swings(0.05), (-0.6, 0.2, 0.1, least_hz_per_s, 0.05))
    assert (opens_s[0] < NEVER_S) == trips


def test_the_deficit_that_is_found_gives_the_frequency_back():
    swing = swings(0.0, gain=0.1, headroom=0.03)
    wanted_hz = (-0.4 * (1 - np.exp(-TIMES_S / 3) * np.cos(TIMES_S))).astype(np.float32)[:, None]
    find_deficits(swing, TIMES_S, wanted_hz, np.zeros_like(wanted_hz))
    assert predicted(swing)[0] == pytest.approx(wanted_hz[:, 0], abs=1e-3)


@pytest.mark.parametrize(
    "keys",
    [{}, {"rocof_supervision": True}, {"limits": "serc"}, {"limits": "ercot"}, {"stages": 3, "stage_share": 0.1}],
)
@pytest.mark.parametrize("seed", range(2))
def test_any_ladder_of_the_search_keeps_every_limit_once_it_is_placed(keys, seed):
    limits = limits_of(**keys)
    assert [str(breach) for breach in breaches(armed(*wandered(limits, seed)), limits)] == []


@pytest.mark.parametrize("seed", range(10))
def test_the_reserve_leaves_no_tiny_back_stop(seed):
    _, _, ladder = wandered(limits_of(), seed)
    assert ladder.armed_share >= 0.305
    assert all(stage.share >= 0.03 for stage in ladder.back_stops if stage.share)


@pytest.mark.parametrize("seed", range(3))
def test_sercs_reserve_lies_in_the_fast_stages(seed):
    limits = limits_of(limits="serc")
    assert presets.rules("serc").broken_by(armed(*wandered(limits, seed)), limits.grid) == []


def test_npccs_limits_count_net_load():
    grid = ring(loads=12, beta=np.linspace(0, 0.6, 12))
    limits = limits_of(grid, limits="npcc")
    assert presets.rules("npcc").broken_by(armed(*wandered(limits, 0)), grid) == []


def test_a_stage_keeps_its_limit_in_each_island_although_load_is_cheaper_there():
    grid = ring(loads=12)
    west = IslandOptions(name="west", buses=("0", "1", "2", "3", "12", "13"))
    limits = limits_of(grid, (west,), costs={f"PQ_{i}": 5.0 for i in range(4, 12)})
    frame = armed(*wandered(limits, 0)).to_frame(grid)
    west_mw = frame[frame.bus.isin(west.buses)].groupby("stage").gross_mw.sum()
    assert west_mw.max() <= 0.075 * grid.gross_mw[:4].sum() + 1e-3


@pytest.mark.parametrize("times_even", [1.8, 3])
def test_a_need_draws_a_stage_to_where_shedding_helps_up_to_twice_an_even_share(times_even):
    blocks, ladders, ladder = wandered(limits_of(), 0)
    only_pq_5 = 1.0 * (blocks.load == 5)
    first = next(number for number, stage in enumerate(ladder.stages) if stage.share)
    even_share = ladder.stages[first].share
    need = Need(np.eye(ladders.size)[first], only_pq_5, times_even * even_share, binds=False)
    relays = armed(blocks, ladders, ladder, [need]).relays
    taken = next(r.fraction for r in relays if r.load == "PQ_5" and r.stage == "1")
    assert taken == pytest.approx(min(times_even, 2) * even_share, abs=0.005)


def test_load_that_back_feeds_is_not_armed():
    grid = ring(loads=12, beta=np.array([1.2] + [0.0] * 11))
    assert "PQ_0" not in {relay.load for relay in armed(*wandered(limits_of(grid), 0)).relays}


def test_the_default_delays_are_the_programmes_and_the_papers_stay():
    limits = limits_of(programme="ercot")
    assert (limits.options.objective, limits.options.pickup_s) == ("least-shed", 0.4)
    paper = Limits.of(limits.study, for_paper=True).options
    assert (paper.objective, paper.pickup_s) == ("frequency", 0.3)
    assert limits_of(programme="ercot", pickup_s=0.15).options.pickup_s == 0.15


def test_breaches_name_their_key_and_tell_close_figures_apart():
    limits = limits_of(exclude=("PQ_0",))
    relays = tuple(Relay(load.idx, 59.3, 0.07502, 0.2, 0.1) for load in limits.grid.loads)
    found = {breach.key: breach for breach in breaches(Scheme("ours", relays), limits)}
    assert {key: breach.stated for key, breach in found.items()} == {
        "exclude": True,
        "stage_share": False,
        "armed_share": False,
    }
    assert "7.502% of the load, over the limit of 7.5%" in found["stage_share"].text
    supervised = Scheme("ours", tuple(replace(relay, rocof_min_hz_per_s=0.5) for relay in relays))
    assert armed_share(supervised, limits) == 0
