"""Machine code, and the folder in which it is kept between runs."""

import atexit
import hashlib
import inspect
import pickle
import shutil
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.serialize import dumps
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])
# A function's machine code also holds the functions that it calls and the constants that it reads.
_SOURCES = (
    "designs/robust/prediction.py",
    "model/relay.py",
    "simulation/watch.py",
    "simulation/compiled/sparse_lu.py",
    "simulation/compiled/steps.py",
)
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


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
        compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = before  # type: ignore[attr-defined]
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        compiled._cache._cache_file = _KeptFunction(function)
    return cast(Function, compiled)


class _KeptFunction:
    """Takes the place of numba's own files, one of which, if damaged, would stop or crash every later run."""

    def __init__(self, function: Any) -> None:
        self.name = _name(function)
        self.source = Path(inspect.getfile(function)).read_bytes()

    def _file(self, key: Any) -> str:
        """`key` holds the argument types, the processor and a hash of the function's bytecode."""
        digest = hashlib.sha256(repr((key, self.source, _OPTIONS, numba.__version__, sys.version)).encode()).hexdigest()
        return f"{self.name}-{digest[:32]}.pickle"

    def load(self, key: Any) -> Any:
        kept = _read(self._file(key))
        return None if kept is None else pickle.loads(kept)

    def save(self, key: Any, data: Any) -> None:
        _write(self._file(key), dumps(data))


def is_compiled(function: Any) -> bool:
    """Whether the folder holds machine code of this function."""
    return any(folder().glob(f"{_name(function)}-*"))


def _name(function: Any) -> str:
    return f"{function.__module__}.{function.__qualname__}"


def kept_bytes(name: str, make: Callable[[], bytes]) -> bytes:
    """What `make` returns, from the folder if it is there whole. Any number of processes may ask at once."""
    if (kept := _read(name)) is None:
        _write(name, kept := make())
    return kept


def _read(name: str) -> bytes | None:
    with suppress(OSError):
        kept = (folder() / name).read_bytes()
        if hashlib.sha256(kept[32:]).digest() == kept[:32]:
            return kept[32:]
    return None


def _write(name: str, content: bytes) -> None:
    draft = folder() / f"{uuid.uuid4().hex}.draft"
    with suppress(OSError):
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(folder() / name)
