"""A condition that is kept as its changes gives the grid that was solved."""

import pickle
from dataclasses import fields, replace

import pytest

from ufls_andes.execution.workers import Workers
from ufls_andes.formats.conditions import grids_of
from ufls_andes.model import packed_grid
from ufls_andes.model.condition import Recipe
from ufls_andes.studies.conditions import with_conditions

RECIPES = (
    Recipe("as it is"),
    Recipe("one unit off", load_scale=0.6, off=("GENROU_3",)),
    Recipe("new DER", demand_mw={"PQ_1": 110.0}, der_mw={"PQ_1": 20.0}),
    Recipe("other keys", keys={"headroom": 0.05, "load_damping": 1.0}, load_scale=0.9),
)


@pytest.fixture(scope="module")
def study(small):
    return with_conditions(replace(small, recipes=RECIPES), Workers(1))


def test_it_unpacks_to_the_grid_that_is_solved_afresh(study):
    for condition, fresh in zip(study.conditions, grids_of(study.grid, RECIPES), strict=True):
        for unpacked in (condition.grid, pickle.loads(pickle.dumps(condition)).grid):
            for field in fields(fresh):
                assert getattr(unpacked, field.name) == getattr(fresh, field.name), (condition.name, field.name)
            assert list(unpacked.case.tables) == list(fresh.case.tables)
            assert unpacked.digest == fresh.digest
    assert len({condition.grid.digest for condition in study.conditions}) == len(RECIPES)


def test_only_the_last_grids_stay_unpacked_and_none_is_sent_to_a_worker(study, monkeypatch):
    packed = [condition.kept for condition in study.conditions]
    devices = sum(map(len, study.grid.case.tables.values()))
    monkeypatch.setattr(packed_grid, "_UNPACKED_DEVICES", 2 * devices)
    unpacker = packed_grid.Unpacker(study.grid)
    bytes_before = len(pickle.dumps(unpacker))
    grids = [unpacker.grid(each.changes) for each in packed]
    assert unpacker.grid(packed[-1].changes) is grids[-1]
    assert unpacker.grid(packed[0].changes) is not grids[0]
    assert len(pickle.dumps(unpacker)) == bytes_before
