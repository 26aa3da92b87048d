import io
import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

from ufls_andes.execution import cache_code
from ufls_andes.execution.cache import Cache, decode, encode
from ufls_andes.execution.jobs import Job, input_hashes
from ufls_andes.execution.workers import Workers
from ufls_andes.model.response import Ending
from ufls_andes.model.scenario import resolve
from ufls_andes.model.scheme import Scheme


@pytest.fixture(scope="module")
def job(small):
    scheme = small.programme.scheme(small.grid)
    return Job(small.events[0], scheme, small.standard, small.simulation, linearise=True, all_buses=True)


@pytest.fixture(scope="module")
def kept(job, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    with Workers(1, cache=folder) as workers:
        return folder, workers.simulate([job])[0]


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
    assert again.predictor.replay(other).metrics(20) == first.predictor.replay(other).metrics(20)


def test_a_fuller_result_serves_a_plainer_job_as_its_own_run_would(job, kept):
    plain = replace(job, linearise=False, all_buses=False)
    with Workers(1, cache=kept[0]) as workers, Workers(1) as fresh:
        served, own = workers.simulate([plain])[0], fresh.simulate([plain])[0]
        assert workers.runs == 0
        assert fresh._cache.get(replace(plain, linearise=True), input_hashes([plain])[0]) is None
        assert fresh._cache.get(replace(plain, all_buses=True), input_hashes([plain])[0]) is None
    assert served.predictor is None
    assert len(kept[1].response.buses) == 9
    assert served.response.buses == own.response.buses
    assert vars(served.response.metrics(20)) == pytest.approx(vars(own.response.metrics(20)), abs=1e-6)


def test_only_what_decides_a_run_is_in_its_hash(job, small):
    grid, scenario, first = small.grid, job.event.scenario, job.scheme.relays[0]
    heavier = grid.case.copy()
    heavier.tables["GENROU"][0]["M"] *= 1 + 1e-12

    def relay(**changes):
        return replace(job, scheme=Scheme("x", (replace(first, **changes), *job.scheme.relays[1:])))

    def options(**changes):
        return replace(job, options=job.options.model_copy(update=changes))

    same = [
        relay(threshold_hz=np.float64(first.threshold_hz), feeders=("F1",)),
        replace(job, event=resolve(grid, replace(scenario, name="other"))),
        replace(job, standard=job.standard.model_copy(update={"name": "other"})),
        options(time_limit_s=5.0),
    ]
    different = [
        relay(threshold_hz=first.threshold_hz + 1e-9),
        relay(der_fraction=0.0),
        relay(stage="other"),
        replace(job, event=small.events[1]),
        replace(job, event=resolve(replace(grid, case=heavier), scenario)),
        replace(job, event=resolve(replace(grid, buses=tuple(replace(b, zone=0) for b in grid.buses)), scenario)),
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
        "report/summary": False,
        "designs/paper/ideal": False,
        "model/relay": True,
        "plugin/registration": True,
    }.items():
        before = simulation_hash(), cache_code.package_hash()
        with (package / f"{name}.py").open("a") as file:
            file.write("CHANGED = 1\n")
        assert (simulation_hash() != before[0]) == matters, name
        assert cache_code.package_hash() != before[1]
    before = simulation_hash()
    monkeypatch.setattr(cache_code, "version", lambda name: "2.0.99")
    assert simulation_hash() != before


def test_a_damaged_entry_is_a_miss_or_harmless(job, kept, tmp_path):
    Cache(tmp_path).put(job, "a", kept[1])
    (path,) = tmp_path.iterdir()
    data = path.read_bytes()
    for damaged in (b"", b"junk", data[: len(data) // 2], data[:-1], encode("another key", kept[1])):
        path.write_bytes(damaged)
        assert Cache(tmp_path).get(job, "a") is None
    misses = 0
    for place in np.random.default_rng(0).integers(len(data), size=40):
        path.write_bytes(data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :])
        found = Cache(tmp_path).get(job, "a")
        misses += found is None
        assert found is None or encode("", found) == encode("", kept[1])
    assert misses > 30
    Cache(tmp_path).put(job, "a", kept[1])
    assert Cache(tmp_path).get(job, "a") is not None


def test_an_entry_that_holds_a_pickle_is_refused():
    text = json.dumps(["key", {"array": "0"}]).encode()
    np.savez(buffer := io.BytesIO(), description=np.frombuffer(text, np.uint8), **{"0": np.array([{}], dtype=object)})
    with pytest.raises(ValueError, match="allow_pickle"):
        decode("key", buffer.getvalue())


@pytest.mark.parametrize("ending", [Ending.TIME_OUT, Ending.CRASH])
def test_a_time_out_or_crash_is_never_kept_on_disk(job, tmp_path, ending):
    cache = Cache(tmp_path)
    cache.put(job, "a", job.broken(None, ending, "why", 1.0))
    assert cache.get(job, "a").response.ending is ending
    assert cache.get(replace(job, options=job.options.model_copy(update={"time_limit_s": 9999.0})), "a") is None
    assert not list(tmp_path.iterdir())


def test_a_run_whose_linearising_failed_is_kept_as_a_plain_run(job, kept, tmp_path):
    Cache(tmp_path).put(job, "a", job.broken(replace(kept[1], predictor=None), Ending.CRASH, "why", 1.0))
    assert Cache(tmp_path).get(job, "a") is None
    assert Cache(tmp_path).get(replace(job, linearise=False), "a").response.ending.finished


def test_size_is_bounded_and_the_least_recently_used_go_first(job, kept, tmp_path):
    entry_mb = len(encode(64 * "0", kept[1])) / 1e6
    (foreign := tmp_path / "mine.npz").write_text("not an entry")
    (abandoned := tmp_path / f"{64 * 'a'}.{32 * 'b'}.part").touch()
    os.utime(abandoned, (0, 0))
    disk, memory = Cache(tmp_path, memory_mb=0, disk_mb=5.5 * entry_mb), Cache(None, memory_mb=5.5 * entry_mb)
    for number in range(12):
        for path in tmp_path.glob("*.npz"):
            os.utime(path, (path.stat().st_mtime - 10,) * 2)
        for cache in (disk, memory):
            cache.put(job, str(number), kept[1])
            assert cache.get(job, "0") is not None
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 5.5e6 * entry_mb
    for cache in (disk, memory):
        assert [cache.get(job, name) is not None for name in ("1", "6", "11")] == [False, False, True]
    assert foreign.exists() and not abandoned.exists()


def test_a_folder_that_cannot_be_written_costs_only_a_warning(job, kept, tmp_path):
    (tmp_path / "file").touch()
    cache = Cache(tmp_path / "file" / "cache")
    with pytest.warns(UserWarning, match="cannot keep simulations"):
        cache.put(job, "a", kept[1])
    assert cache.get(job, "a") is not None
