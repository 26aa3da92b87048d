"""Workers: two against one, memory over many runs, a first run on a new machine, and a command's fixed cost.

    python validation/workers.py [speed] [memory] [first-run] [overhead] [fixed-cost]
        [--study FILE] [--schemes a,b] [--runs N] [--base CHECKOUT]

`speed` compares wall times, so it needs two idle cores. `fixed-cost` compares with `--base`, a checkout of another
commit, if that is given.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from common import CASES, Targets

PARTS = ("speed", "memory", "first-run", "overhead", "fixed-cost")
# The case is read here; the workers, which meet an empty HOME together, must generate ANDES's code between them.
FIRST_RUN = """
import os, sys
from ufls_andes.formats.study import read_study
from ufls_andes.execution.workers import Job, Workers
from ufls_andes.studies.listed import listed_at_base
study = read_study(sys.argv[1])
os.environ.update(HOME=sys.argv[2], USERPROFILE=sys.argv[2], XDG_CACHE_HOME=sys.argv[2])
scheme = study.programme.scheme(study.grid)
with Workers(2) as workers:
    done = workers.simulate(Job(scheme, loss, study.standard, study.simulation) for loss in listed_at_base(study))
print([(result.response.ending.value, result.response.detail) for result in done])
sys.exit(not all(result.response.ending.finished for result in done))
"""


def speed(targets, path, schemes):
    from ufls_andes.execution.workers import Workers
    from ufls_andes.formats.study import read_study
    from ufls_andes.report.results import Results
    from ufls_andes.studies.design import run

    study = read_study(path)
    wall_s = {}
    tables = {}
    # Two first: whatever this process imports on the way then counts against them, as does their own start.
    for ncpu in (2, 1):
        steps_s = Counter()
        began_s = {}

        def progress(label, done, total, steps_s=steps_s, began_s=began_s):
            began_s.setdefault(label, time.perf_counter())
            if done == total:
                steps_s[label] += time.perf_counter() - began_s.pop(label)

        start_s = time.perf_counter()
        with Workers(ncpu, progress=progress) as workers:
            tables[ncpu] = Results.of(run(study, workers, schemes)).to_frame()
        wall_s[ncpu] = time.perf_counter() - start_s
        print(f"{ncpu} worker(s): {wall_s[ncpu]:.1f} s, {workers.runs} simulations, peak {workers.peak_mb:.0f} MB")
        for label, seconds in [*steps_s.items(), ("outside the workers", wall_s[ncpu] - steps_s.total())]:
            print(f"    {seconds:6.1f} s  {label}")
    targets.check("the results are the same to the last bit", tables[1].equals(tables[2]))
    targets.at_least("speed of two workers over one", wall_s[1] / wall_s[2], 1.7)


def memory(targets, runs):
    import psutil

    from ufls_andes.execution.cache import MEMORY_MB
    from ufls_andes.execution.workers import Job, Workers
    from ufls_andes.formats.study import read_study
    from ufls_andes.studies.listed import listed_at_base

    study = read_study(CASES / "wscc9.toml")
    loss = listed_at_base(study)[0]
    scheme = study.programme.scheme(study.grid)
    options = study.simulation.model_copy(update={"step_s": 0.1})
    held_mb = []
    with Workers(1) as workers:
        for number in range(runs):
            workers.simulate([Job(scheme.shifted(-1e-4 * number), loss, study.standard, options, linearise=True)])
            held_mb.append(psutil.Process().memory_info().rss / 1e6)
    kept_mb = workers._cache._memory.currsize / 1e6
    print(f"{held_mb[0]:.0f} MB after 1 run, {held_mb[-1]:.0f} MB after {runs}")
    targets.at_most("MB of results kept in memory", kept_mb, MEMORY_MB)
    targets.at_most("MB that the process grew by, besides those", held_mb[-1] - held_mb[0] - kept_mb, 50)


def overhead(targets):
    """Against the standard library's pool, which has no time limits and loses every task with one process."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context
    from timeit import repeat

    from ufls_andes.execution.workers import Workers

    with Workers(1) as one, Workers(2) as two, ProcessPoolExecutor(2, get_context("spawn")) as plain:
        call_ms = {}
        for name, pool in {"one worker": one, "two workers": two, "the standard pool": plain}.items():
            times_s = repeat(lambda pool=pool: list(pool.map(abs, range(2))), number=1, repeat=300)
            call_ms[name] = 1000 * sorted(times_s)[150]
            print(f"{name}: {call_ms[name]:.2f} ms for a call with two items (median)")
    targets.at_most(
        "cost of a call over the standard pool's", call_ms["two workers"] / call_ms["the standard pool"], 10
    )


def first_run(targets):
    with tempfile.TemporaryDirectory() as home:
        status = subprocess.run([sys.executable, "-c", FIRST_RUN, CASES / "wscc9.toml", home], timeout=1800).returncode
        generated = any(Path(home).rglob("GENROU-*.py"))
    targets.check("two workers with an empty HOME generate ANDES's code and finish", status == 0 and generated)


def cpu_seconds(checkout, home, arguments):
    """Of one Python process and all that it waits for."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "HOME": home, "XDG_CACHE_HOME": home}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        [sys.executable, *arguments], cwd=home, env=environment, capture_output=True, timeout=900, check=True
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def fixed_cost(base):
    commands = {
        "check": "check example:wscc9",
        "validate": "validate example:wscc9 --settings npcc -o out --no-cache --ncpu 1",
        "validate on two workers": "validate example:wscc9 --settings npcc -o out --no-cache --ncpu 2",
    }
    for name, command in commands.items():
        for checkout in filter(None, (base, CASES.parent)):
            with tempfile.TemporaryDirectory() as home:
                arguments = ["-m", "ufls_andes", *command.split()]
                cold_s, *warm_s = (cpu_seconds(checkout.resolve(), home, arguments) for _ in range(3))
            print(f"{name}, {checkout.name}: {cold_s:.1f} CPU s with an empty HOME, then {min(warm_s):.1f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all by default")
    parser.add_argument("--study", default=CASES / "ieee39.toml")
    parser.add_argument("--schemes")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--base", type=Path)
    arguments = parser.parse_args()
    parts = arguments.parts or PARTS
    if not set(parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    targets = Targets()
    print(f"{os.cpu_count()} cores")
    if "speed" in parts:
        speed(targets, arguments.study, arguments.schemes)
    if "memory" in parts:
        memory(targets, arguments.runs)
    if "first-run" in parts:
        first_run(targets)
    if "overhead" in parts:
        overhead(targets)
    if "fixed-cost" in parts:
        fixed_cost(arguments.base)
    targets.finish()


if __name__ == "__main__":
    main()
