"""What the validation scripts share. Import it first: it sets one BLAS thread."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

CASES = Path(__file__).parents[1] / "cases"


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The CPU seconds that it took, and its result."""
    began_s = time.process_time()
    result = work()
    return time.process_time() - began_s, result


class Targets:
    """Prints each figure beside its target, and remembers the misses."""

    def __init__(self) -> None:
        self.missed: list[str] = []

    def check(self, name: str, met: bool, figure: object = "") -> None:
        print(f"{'ok  ' if met else 'MISS'} {name}: {figure}".rstrip(": "), flush=True)
        if not met:
            self.missed.append(name)

    def at_most(self, name: str, value: float, limit: float) -> None:
        self.check(name, value <= limit, f"{value:.4g} (at most {limit:g})")

    def at_least(self, name: str, value: float, limit: float) -> None:
        self.check(name, value >= limit, f"{value:.4g} (at least {limit:g})")

    def finish(self) -> None:
        """Exit, with status 1 after any miss."""
        print(f"{len(self.missed)} missed" if self.missed else "all targets met")
        raise SystemExit(bool(self.missed))
