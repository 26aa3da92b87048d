"""The streaming map, and what a map makes of a crash in ANDES."""

import ctypes
import sys
import time
import weakref
from itertools import count, islice

import numpy as np
import pytest

from ufls_andes import watchdog
from ufls_andes.errors import InputError
from ufls_andes.execution.workers import STREAMED_PER_WORKER, Workers


@pytest.fixture(scope="module", params=[1, 2])
def workers(request):
    with Workers(request.param) as started:
        yield started


def test_results_come_in_order_and_few_items_are_taken_ahead_of_a_slow_one(workers):
    taken = []

    def items():
        for number in count():
            taken.append(number)
            yield number

    def square(number):
        time.sleep(0.3 * (number == 10))
        return number**2

    ahead = []
    for number, result in enumerate(islice(workers.stream(square, items()), 40)):
        assert result == number**2
        ahead.append(len(taken) - number)
    assert max(ahead) == (1 if workers.ncpu == 1 else 2 * STREAMED_PER_WORKER)


def test_no_result_is_held_once_it_has_been_read(workers):
    read = []
    for result in workers.stream(np.zeros, [10] * 30):
        read.append(weakref.ref(result))
        assert sum(reference() is not None for reference in read) <= 2


def test_the_reader_may_use_the_workers_between_results(workers):
    sums = [sum(workers.map(abs, [-number, -1])) for number in workers.stream(abs, range(0, -12, -1))]
    assert sums == list(range(1, 13))


def test_results_are_kept_by_key_and_counted_by_size(tmp_path):
    computed = []
    shown = []

    def length(word):
        computed.append(word)
        return len(word)

    for words in (["a", "bb"], ["a", "bb", "ccc"]):
        shown.clear()
        with Workers(1, cache=tmp_path, progress=lambda *report: shown.append(report)) as workers:
            keys = {"key": str, "size": len, "keep": lambda result: result != 2}
            results = list(workers.stream(length, iter(words), "Words", len("".join(words)), **keys))
    assert results == [1, 2, 3]
    assert computed == ["a", "bb", "bb", "ccc"]
    assert shown == [("Words", done, 6) for done in (0, 1, 3, 6)]


def test_what_comes_before_an_error_is_handed_over(workers):
    def work(number):
        time.sleep(0.3 * (number == 1))
        if number >= 2:
            raise InputError(f"item {number} is bad")
        return number

    results = []
    with pytest.raises(InputError, match="item 2 is bad"):
        for result in workers.stream(work, count()):
            results.append(result)
    assert results == [0, 1]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it uses Linux's C library")
@pytest.mark.parametrize("fault", ["crashed", "hung"])
def test_a_case_that_crashes_or_hangs_on_a_worker_is_bad_input(fault):
    def start(number):
        with watchdog.limit("initialising the case", 1):
            if number and fault == "crashed":
                ctypes.string_at(0)
            ctypes.PyDLL(None).sleep(600 * number)

    with Workers(2) as two, pytest.raises(InputError, match=f"Conditions: ANDES {fault} while initialising the case"):
        two.map(start, range(2), "Conditions")


def test_a_scheduler_without_dask_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"ufls-andes\[dask\]"):
        Workers(scheduler="tcp://127.0.0.1:1")
