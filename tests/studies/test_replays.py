from dataclasses import replace

import pytest

from ufls_andes.options.envelope import EnvelopeOptions
from ufls_andes.studies import evaluate


@pytest.mark.parametrize(
    ("large_buses", "keys", "runs", "replays"),
    [(10, {}, 20, 5), (9, {}, 20, 1), (9, {}, 130, 2), (9, {}, 9000, 5), (9, {"replays": 5}, 20, 5)],
)
def test_a_large_grid_has_fewer_unless_the_study_states_them(small, monkeypatch, large_buses, keys, runs, replays):
    monkeypatch.setattr(evaluate, "_LARGE_BUSES", large_buses)
    study = replace(small, envelope=EnvelopeOptions(**keys))
    assert evaluate.replays_of_each_kind(study, runs) == replays
