import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import limits_for, ring

from ufls_andes.designs.paper.derived import KINDS, derive, scheme_from, table_of
from ufls_andes.model.scheme import Relay, Scheme

GRID = ring()
LIMITS = limits_for(GRID)


def ideal(*rows):
    return Scheme("ideal", tuple(Relay(load, hz, fraction, 0.3, 0.1, stage) for stage, hz, load, fraction in rows))


def rows_of(scheme):
    return [(r.stage, r.threshold_hz, r.load, r.fraction) for r in scheme.relays]


def test_amounts_count_every_scenario_but_an_idle_stage_has_no_threshold():
    ideals = [ideal(("1", 59.5, "PQ_0", 0.2), ("2", 59.2, "PQ_1", 0.3)), ideal(("1", 59.4, "PQ_0", 0.1))]
    mean, least, most = (rows_of(derive(kind, ideals, GRID, LIMITS)) for kind in KINDS)
    assert mean == [("1", 59.45, "PQ_0", 0.15), ("2", 59.2, "PQ_1", 0.15)]
    assert least == [("1", 59.4, "PQ_0", 0.1)]
    assert most == [("1", 59.5, "PQ_0", 0.2), ("2", 59.2, "PQ_1", 0.3)]


def test_max_is_cut_to_the_load():
    ideals = [ideal(("1", 59.5, "PQ_0", 0.7)), ideal(("2", 59.3, "PQ_0", 0.6))]
    most = derive("max", ideals, GRID, limits_for(GRID, stage_share=0.5))
    assert rows_of(most) == [("1", 59.5, "PQ_0", 0.7), ("2", 59.3, "PQ_0", 0.3)]
    assert most.notes == ("the stages added up to more than the whole of PQ_0, and were cut to it",)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(seed=st.integers(0, 10**6), count=st.integers(1, 5), kind=st.sampled_from(KINDS))
def test_a_derived_scheme_lists_exactly_the_limits_that_it_breaks(seed, count, kind):
    rng, ideals = np.random.default_rng(seed), []
    for _ in range(count):
        mw = rng.dirichlet(np.full(6, 0.5), 4).T * 74.9 * (rng.random(4) < 0.7)
        fractions = mw / np.maximum(GRID.gross_mw, mw.sum(axis=1))[:, None]
        ideals.append(scheme_from("ideal", GRID, LIMITS, 59.6 - rng.uniform(0.1, 0.25, 4).cumsum(), fractions))
    scheme = derive(kind, ideals, GRID, LIMITS)
    scheme.check(GRID)
    thresholds_hz, fractions = table_of(scheme, GRID, 4)
    over = GRID.gross_mw @ fractions > 75.001
    close = np.diff(np.sort(thresholds_hz[np.isfinite(thresholds_hz)])) < 0.1 - 1e-6
    assert [note.split()[1] for note in scheme.notes if "over the limit" in note] == [
        str(s + 1) for s in np.flatnonzero(over)
    ]
    assert sum("apart" in note for note in scheme.notes) == close.sum()
    if count == 1:
        assert fractions == pytest.approx(table_of(ideals[0], GRID, 4)[1])
