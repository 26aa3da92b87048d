"""How a search finds rare misses, and how far a scheme is from surviving them."""

import made_up_runs as made
import numpy as np
import pytest

from ufls_andes.designs.robust.harsh import HarshDraw
from ufls_andes.designs.robust.probes import ramp_through, timing
from ufls_andes.designs.robust.troubles import brinks
from ufls_andes.model.response import Ending
from ufls_andes.model.variant import Variant
from ufls_andes.runs.table import Run, Runs


def test_harsh_runs_are_far_likelier_to_be_missed_than_plain_ones(small):
    """The misses are small losses with weak governors, where it would not look unless they had taught it to."""
    rng = np.random.default_rng(0)
    losses = [made.loss(small, mw) for mw in range(1, 21)]
    pool = [loss.with_variant(Variant(governor_scale=rng.uniform(0.8, 1.2))) for loss in losses for _ in range(150)]
    missed = {each for each in pool[: len(pool) // 4] if each.variant.governor_scale < 0.85}
    scheme = made.ladder("robust", small.grid)
    passes, fails = made.result(small), made.result(small, nadir_hz=57.0)

    draw = HarshDraw(pool, 80, rng)
    runs = Runs(Run(scheme, each, fails if each in missed else passes) for each in pool[::7])
    known = runs.where(lambda run: not run.passed)
    draw.note(runs, known)
    harsh = draw.take(known.contingencies)

    assert len(set(harsh) - set(known.contingencies)) == 80
    assert len(missed.intersection(harsh)) / 80 > 8 * len(missed) / len(pool)


@pytest.mark.parametrize("needed_share", [0.03, 0.045, 0.06, 0.09])
def test_the_brink_lies_on_either_side_of_what_is_just_enough(small, needed_share):
    loss = made.loss(small, 10)

    def share(scheme):
        return scheme.column("fraction").sum() / len(small.grid.loads)

    def assess(pairs, keep):
        return Runs(
            made.run(
                small,
                scheme,
                each,
                ending=Ending.COMPLETE if share(scheme) >= needed_share else Ending.LOST_SYNCHRONISM,
            )
            for scheme, each in pairs
        )

    own, usual = assess([(made.ladder("robust", small.grid, size), loss) for size in (0.05, 0.1)], "course")
    (brink,) = brinks([own], {loss: usual}, assess)
    assert share(brink.lost.scheme) < needed_share <= share(brink.enough) < share(brink.lost.scheme) + 0.008


@pytest.mark.parametrize("ramp", [(0.8, 0.5), (0.6, 0.25), (1.0, 1.0)])
def test_the_time_in_which_shedding_helps_is_found_from_its_gains(ramp):
    moments = np.array([0.1, 0.25, 0.4, 0.55, 0.7, 0.85])
    found = ramp_through(0.003 * timing(moments, *ramp))
    assert timing(moments, *found) == pytest.approx(timing(moments, *ramp))
