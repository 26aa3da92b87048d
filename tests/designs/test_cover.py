from itertools import combinations, pairwise, product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ufls_andes.designs.cover import fewest_groups


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 10**6))
def test_no_fewer_groups_or_changes_can_do(seed):
    rng = np.random.default_rng(seed)
    passes = rng.random((7, 6)) < rng.uniform(0.1, 0.6)
    uses, proven = fewest_groups(passes, rng.random(6), 60)
    assert proven and [u is not None and bool(row[u]) for u, row in zip(uses, passes, strict=True)] == list(
        passes.any(1)
    )
    groups, served = set(uses) - {None}, passes[passes.any(axis=1)]
    assert not groups or not any(served[:, c].any(axis=1).all() for c in combinations(range(6), len(groups) - 1))

    def changes(schedule):
        return sum(a != b for a, b in pairwise(schedule))

    assert changes(uses) == min(map(changes, product(*([g for g in groups if row[g]] or [None] for row in passes))))


def test_of_equally_few_it_takes_those_that_cost_least():
    assert fewest_groups(np.ones((3, 4), dtype=bool), np.array([0.3, 0.1, 0.11, 0.2]), 60) == ([1, 1, 1], True)
