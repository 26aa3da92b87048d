"""Machine code, and the folder in which it is kept between runs."""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])
# numba notices a change in a function's own file, but not in the file of one that it calls.
_SOURCES = ("model/relay.py", "simulation/watch.py", "simulation/compiled/sparse_lu.py", "simulation/compiled/steps.py")


@cache
def folder() -> Path:
    """In the user's cache; or if that cannot be written, one that lasts as long as this process."""
    code = hashlib.sha256(b"".join(Path(__file__).parent.joinpath(name).read_bytes() for name in _SOURCES))
    path = user_cache_path("ufls-andes") / "kernels" / code.hexdigest()[:16]
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError:
        path = Path(tempfile.mkdtemp(prefix="ufls-andes-"))
        atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path


def jit(function: Function) -> Function:
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder())  # type: ignore[attr-defined]
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy", fastmath={"contract"})(function))
    finally:
        numba.config.CACHE_DIR = before  # type: ignore[attr-defined]


def kept_bytes(name: str, make: Callable[[], bytes]) -> bytes:
    """What `make` returns, from the folder if it is there whole. Any number of processes may ask at once."""
    path = folder() / name
    with suppress(OSError):
        kept = path.read_bytes()
        if hashlib.sha256(kept[32:]).digest() == kept[:32]:
            return kept[32:]
    made, draft = make(), path.with_suffix(f".{os.getpid()}")
    with suppress(OSError):
        draft.write_bytes(hashlib.sha256(made).digest() + made)
        draft.replace(path)
    return made
