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
import numpy as np
from numba.core.serialize import dumps
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
_CHECKSUM_BYTES = 32


@cache
def folder() -> Path:
    """In the user's cache; or if that cannot be written, one that lasts as long as this process."""
    path = user_cache_path("ufls-andes") / "kernels"
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError:
        path = Path(tempfile.mkdtemp(prefix="ufls-andes-"))
        atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path


def jit(function: Function) -> Function:
    """Compile a function with numba on its first call, and keep the machine code for later processes."""
    numba_folder = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    # numba would otherwise look for a folder that it can write beside the source.
    numba.config.CACHE_DIR = str(folder())  # type: ignore[attr-defined]
    try:
        compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = numba_folder  # type: ignore[attr-defined]
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        compiled._cache._cache_file = _KeptFunction(function)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """For a function that only compiled code calls, and that makes no arrays. It is kept as part of its callers. With
    no entry for Python and no counting of references, it compiles and runs much faster. It is inlined, since a call
    would copy the address, shape and strides of each array that it is given."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False, "forceinline": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


class _KeptFunction:
    """Takes the place of numba's own files, one of which, if damaged, would stop or crash every later run."""

    def __init__(self, function: Any) -> None:
        self.function = function
        # Read now, since the file may be replaced before the function is first called.
        _source(inspect.getfile(function))

    def _file(self, key: Any) -> str:
        """`key` holds the argument types, the processor and a hash of the function's bytecode."""
        return f"{_stem(self.function)}-{_digest((key, _OPTIONS, numba.__version__, sys.version))}.pickle"

    def load(self, key: Any) -> Any:
        kept = _read(self._file(key))
        return None if kept is None else pickle.loads(kept)

    def save(self, key: Any, data: Any) -> None:
        _write(self._file(key), dumps(data))


def is_compiled(function: Any) -> bool:
    """Whether the folder holds machine code of this function, as its sources now stand."""
    return any(folder().glob(f"{_stem(inspect.unwrap(function))}-*"))


@cache
def _stem(function: Any) -> str:
    return f"{function.__module__}.{function.__qualname__}-{_digest(_ingredients(function, set()))}"


def _ingredients(function: Any, seen: set[Any]) -> list[Any]:
    """All that goes into a function's machine code: its source file, the constants that it reads, and the same for
    each function of its package that it calls."""
    seen.add(function)
    package = function.__module__.partition(".")[0]
    ingredients: list[Any] = [_source(inspect.getfile(function))]
    for value in _values_read(function):
        if isinstance(value, int | float | str | tuple | np.dtype):
            ingredients.append(value)
        elif isinstance(value, np.ndarray):
            ingredients.append(value.tobytes())
        elif callable(value):
            called = inspect.unwrap(value)
            if inspect.isfunction(called) and called.__module__.partition(".")[0] == package and called not in seen:
                ingredients += _ingredients(called, seen)
    return ingredients


def _values_read(function: Any) -> list[Any]:
    """The globals that a function names, and those that it names in a module, such as `relay.JUMP_S`."""
    names = function.__code__.co_names
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [value for value in values if inspect.ismodule(value)]
    return values + [vars(module)[name] for module in modules for name in names if name in vars(module)]


@cache
def _source(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


def _digest(values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


def kept_bytes(name: str, make: Callable[[], bytes]) -> bytes:
    """What `make` returns, from the folder if it is there whole. Any number of processes may ask at once."""
    content = _read(name)
    if content is None:
        content = make()
        _write(name, content)
    return content


def _read(name: str) -> bytes | None:
    with suppress(OSError):
        kept = (folder() / name).read_bytes()
        content = kept[_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() == kept[:_CHECKSUM_BYTES]:
            return content
    return None


def _write(name: str, content: bytes) -> None:
    draft = folder() / f"{uuid.uuid4().hex}.draft"
    with suppress(OSError):
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(folder() / name)
