import hashlib
import os
import pickle
import shutil
from dataclasses import asdict, replace

import diskcache
import numpy as np
import pytest

from ufls_andes.execution import cache_code
from ufls_andes.execution.cache import Cache, encode
from ufls_andes.execution.jobs import Job, input_hashes
from ufls_andes.execution.workers import Workers
from ufls_andes.model.response import Ending
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.variant import Variant
from ufls_andes.runs.result import RunResult
from ufls_andes.studies.listed import listed_at_base


@pytest.fixture(scope="module")
def job(small):
    scheme = small.programme.scheme(small.grid)
    return Job(scheme, listed_at_base(small)[0], small.standard, small.simulation, linearise=True, detail=True)


@pytest.fixture(scope="module")
def kept(job, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    with Workers(1, cache=folder) as workers:
        return folder, workers.simulate([job])[0]


@pytest.mark.slow
def test_a_later_study_gets_the_same_result_without_running(job, kept):
    folder, first = kept
    with Workers(1, cache=folder) as workers:
        (again,) = workers.simulate([job])
        assert (workers.runs, workers.seconds) == (0, 0)
    assert again.seconds == first.seconds > 0
    assert again.response.trips == first.response.trips != ()
    assert again.response.ending is first.response.ending
    assert again.response.voltage_pu.dtype == first.response.voltage_pu.dtype
    np.testing.assert_array_equal(again.response.frequency_hz, first.response.frequency_hz)
    other = job.scheme.shifted(-0.2)
    np.testing.assert_array_equal(*(result.predictor.replay(other).frequency_hz for result in (again, first)))


@pytest.mark.slow
def test_a_fuller_result_serves_a_plainer_job_as_its_own_run_would(job, kept):
    plain = replace(job, linearise=False, detail=False)
    with Workers(1, cache=kept[0]) as workers, Workers(1) as fresh:
        served, own = workers.simulate([plain])[0], fresh.simulate([plain])[0]
        assert workers.runs == 0
        assert replace(plain, linearise=True).find(fresh._cache, input_hashes([plain])[0]) is None
        assert replace(plain, detail=True).find(fresh._cache, input_hashes([plain])[0]) is None
    assert served.predictor is None
    assert len(kept[1].response.buses) == 9
    assert served.response.buses == own.response.buses
    assert asdict(served.response.metrics(20)) == pytest.approx(asdict(own.response.metrics(20)), abs=1e-6)


def test_only_what_decides_a_run_is_in_its_hash(job, small):
    grid, contingency, first = small.grid, job.contingency, job.scheme.relays[0]
    heavier = grid.case.copy()
    heavier.tables["GENROU"][0]["M"] *= 1 + 1e-12

    def relay(**changes):
        return replace(job, scheme=Scheme("x", (replace(first, **changes), *job.scheme.relays[1:])))

    def elsewhere(**changes):
        return replace(job, contingency=replace(contingency, **changes))

    def on_grid(**changes):
        return elsewhere(condition=replace(small.base, kept=replace(grid, **changes)))

    def options(**changes):
        return replace(job, options=job.options.model_copy(update=changes))

    same = [
        relay(threshold_hz=np.float64(first.threshold_hz), feeders=("F1",)),
        elsewhere(scenario=replace(contingency.scenario, name="other")),
        replace(job, standard=job.standard.model_copy(update={"name": "other"})),
        options(time_limit_s=5.0),
    ]
    different = [
        relay(threshold_hz=first.threshold_hz + 1e-9),
        relay(der_fraction=0.0),
        relay(stage="other"),
        elsewhere(scenario=small.scenarios[1]),
        elsewhere(variant=Variant(governor_scale=1.1)),
        on_grid(case=heavier),
        on_grid(buses=tuple(replace(bus, cluster=0) for bus in grid.buses)),
        replace(job, standard=job.standard.model_copy(update={"band_hz": (59.5, 60.5)})),
        options(horizon_s=21.0),
    ]
    assert len(set(input_hashes([job, *same]))) == 1
    assert len(set(input_hashes([job, *different]))) == 1 + len(different)


def test_the_code_hash_follows_the_simulator_but_not_the_report(tmp_path, monkeypatch):
    package = shutil.copytree(cache_code.PACKAGE, tmp_path / "ufls_andes", ignore=shutil.ignore_patterns("*.pyc"))
    monkeypatch.setattr(cache_code, "PACKAGE", package)
    simulation_hash = cache_code.simulation_hash.__wrapped__
    for name, matters in {
        "report/summary.py": False,
        "cli/common.py": False,
        "model/relay.py": True,
        "plugin/registration.py": True,
        "simulation/imported_by_nothing.py": True,
        "standards/presets.toml": True,
    }.items():
        before = simulation_hash(), cache_code.package_hash()
        with (package / name).open("a") as file:
            file.write("CHANGED = 1\n")
        assert (simulation_hash() != before[0]) == matters, name
        assert cache_code.package_hash() != before[1]
    before = simulation_hash()
    monkeypatch.setattr(cache_code, "version", lambda name: "2.0.99")
    assert simulation_hash() != before


def test_a_damaged_entry_is_a_miss(kept, tmp_path):
    Cache(tmp_path).put("a", kept[1])
    (path,) = tmp_path.rglob("*.val")
    data = path.read_bytes()
    places = np.random.default_rng(0).integers(len(data), size=20)
    flipped = [data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :] for place in places]
    for damaged in (b"", b"junk", data[: len(data) // 2], data[:-1], encode("another key", kept[1]), *flipped):
        path.write_bytes(damaged)
        assert Cache(tmp_path).get("a") is None
    path.unlink()
    assert Cache(tmp_path).get("a") is None
    Cache(tmp_path).put("a", kept[1])
    assert Cache(tmp_path).get("a").response.trips == kept[1].response.trips


def test_an_entry_that_names_a_function_is_neither_written_nor_read(tmp_path):
    class Calls:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "called"),)

    with pytest.raises(TypeError, match="keeps only arrays"):
        Cache(tmp_path).put("a", Calls())
    Cache(tmp_path).put("a", 1)
    body = pickle.dumps(Calls())
    with diskcache.Cache(tmp_path) as disk:
        (key,) = disk
        for entry in (Calls(), hashlib.sha256(b"a\0" + body).digest() + body):
            disk[key] = entry
            assert Cache(tmp_path).get("a") is None
    assert not (tmp_path / "called").exists()


@pytest.mark.parametrize("ending", [Ending.TIME_OUT, Ending.CRASH])
def test_a_time_out_or_crash_is_never_kept_on_disk(job, tmp_path, ending):
    job.keep(cache := Cache(tmp_path), "a", job.broken(None, ending, "why", 1.0))
    assert job.find(cache, "a").response.ending is ending
    assert replace(job, options=job.options.model_copy(update={"time_limit_s": 9999.0})).find(cache, "a") is None
    assert job.find(Cache(tmp_path), "a") is None


def test_a_run_whose_linearising_failed_is_kept_as_a_plain_run(job, kept, tmp_path):
    job.keep(Cache(tmp_path), "a", job.broken(replace(kept[1], predictor=None), Ending.CRASH, "why", 1.0))
    assert job.find(Cache(tmp_path), "a") is None
    assert replace(job, linearise=False).find(Cache(tmp_path), "a").response.ending.finished


def test_size_is_bounded_and_the_least_recently_used_go_first(tmp_path):
    (foreign := tmp_path / "mine.npz").write_text("not an entry")
    disk, memory = Cache(tmp_path, memory_mb=0, disk_mb=2), Cache(None, memory_mb=2)
    for number in range(50):
        for cache in (disk, memory):
            cache.put(str(number), bytes(100_000))
            assert cache.get("0") is not None
        assert sum(path.stat().st_size for path in tmp_path.rglob("*.val")) <= 2e6
    for cache in (disk, memory):
        assert [cache.get(name) is not None for name in ("1", "25", "49")] == [False, False, True]
    assert foreign.exists()


@pytest.mark.parametrize("folder", ["cache.db/below", "."])
def test_a_folder_that_cannot_be_used_costs_only_a_warning(tmp_path, folder):
    (tmp_path / "cache.db").write_text("neither a folder nor a database")
    cache = Cache(tmp_path / folder)
    with pytest.warns(UserWarning, match="cannot keep simulations"):
        cache.put("a", 1)
    assert cache.get("a") == 1


def test_a_map_with_keys_resumes_where_it_broke_off(job, kept, tmp_path):
    result = RunResult.of(kept[1].response, job.standard, 20.0, "andes", keep="figures")
    values, computed, shown = {"a": [result], "b": None, "late": "time-out"}, [], []

    def work(name):
        computed.append(name)
        return values[name]

    keys = {"keys": ["a", "b", "late", "d"], "sizes": [5, 1, 1, 3], "keep": lambda value: value != "time-out"}
    with pytest.raises(KeyError):
        Workers(1, cache=tmp_path).map(work, ["a", "b", "late", "d"], **keys)
    values["d"] = 4
    with Workers(1, cache=tmp_path, progress=lambda *report: shown.append(report[1:])) as workers:
        (again,), *others = workers.map(work, ["a", "b", "late", "d"], **keys)
    assert (again.metrics, again.verdict, others) == (result.metrics, result.verdict, [None, "time-out", 4])
    assert computed[4:] == ["late", "d"]
    assert shown == [(6, 10), (7, 10), (10, 10)]
