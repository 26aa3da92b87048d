"""Finished results, kept in memory and on disk, both of bounded size.

An entry is a checksum and a pickle that may name nothing but NumPy's arrays and this package's data types.
"""

import hashlib
import io
import pickle
import sqlite3
import warnings
from collections.abc import Callable
from dataclasses import is_dataclass
from enum import Enum
from pathlib import Path
from typing import Any

import diskcache
from cachetools import LRUCache
from pydantic import BaseModel

from ufls_andes.execution.cache_code import PACKAGE, simulation_hash

MEMORY_MB = 128
DISK_MB = 4000
_CHECKSUM_BYTES = 32
_NUMPY = {
    ("numpy", "dtype"),
    ("numpy", "ndarray"),
    ("numpy._core.multiarray", "_reconstruct"),
    ("numpy._core.multiarray", "scalar"),
    ("numpy._core.numeric", "_frombuffer"),
}


class Cache:
    """When it is full, the entries that have gone unused for longest make room. A key is any text."""

    def __init__(self, folder: Path | None, memory_mb: float = MEMORY_MB, disk_mb: float = DISK_MB) -> None:
        self._folder = folder
        self._disk_bytes = int(disk_mb * 1e6)
        self._memory: LRUCache[str, bytes] = LRUCache(memory_mb * 1e6, getsizeof=len)
        self._disk: diskcache.Cache | None = None

    def get(self, key: str) -> Any:
        """None if the entry is missing or damaged."""
        try:
            data = self._memory.get(key) or self._on_disk(lambda disk: disk.get(_with_code(key)))
            return decode(key, data) if isinstance(data, bytes) else None
        except pickle.UnpicklingError:
            return None

    def put(self, key: str, value: object, lasting: bool = True) -> None:
        """What is not lasting is remembered only while this object lives."""
        data = encode(key, value)
        if len(data) <= self._memory.maxsize:
            self._memory[key] = data
        if lasting:
            self._on_disk(lambda disk: disk.set(_with_code(key), data))
            self._on_disk(lambda disk: disk.cull())

    def close(self) -> None:
        if self._disk is not None:
            self._disk.close()
            self._disk = None

    def _on_disk(self, act: Callable[[diskcache.Cache], Any]) -> Any:
        if self._folder is None:
            return None
        try:
            if self._disk is None:
                self._disk = diskcache.Cache(
                    self._folder,
                    disk=_BytesOnly,
                    eviction_policy="least-recently-used",
                    size_limit=self._disk_bytes,
                    cull_limit=0,
                )
            return act(self._disk)
        except (OSError, sqlite3.Error, diskcache.Timeout) as error:
            warnings.warn(f"cannot keep simulations in {self._folder}: {str(error) or 'it stays locked'}", stacklevel=2)
            self._folder = None
            return None


class _BytesOnly(diskcache.Disk):
    """diskcache itself would unpickle whatever it finds."""

    def fetch(self, mode: int, filename: str, value: Any, read: bool) -> Any:
        return None if mode == diskcache.core.MODE_PICKLE else super().fetch(mode, filename, value, read)


def _with_code(key: str) -> str:
    return hashlib.sha256(f"{simulation_hash()} {key}".encode()).hexdigest()


def _is_data_type(kind: object) -> bool:
    ours = isinstance(kind, type) and kind.__module__.startswith(f"{PACKAGE.name}.")
    return ours and (is_dataclass(kind) or issubclass(kind, Enum | BaseModel | tuple))  # type: ignore[arg-type]


class _DataPickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if callable(value) and not _is_data_type(value):
            name = getattr(value, "__module__", ""), getattr(value, "__name__", "")
            if name not in _NUMPY:
                raise TypeError(f"the cache keeps only arrays and {PACKAGE.name}'s data types, not {value!r}")
        return NotImplemented


class _DataUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _NUMPY:
            return super().find_class(module, name)
        if module.startswith(f"{PACKAGE.name}.") and "__" not in module:
            kind = super().find_class(module, name)
            if _is_data_type(kind):
                return kind
        raise pickle.UnpicklingError(f"{module}.{name} is not a data type")


def _checksum(key: str, body: bytes) -> bytes:
    return hashlib.sha256(key.encode() + b"\0" + body).digest()


def encode(key: str, value: object) -> bytes:
    buffer = io.BytesIO()
    _DataPickler(buffer, protocol=5).dump(value)
    body = buffer.getvalue()
    return _checksum(key, body) + body


def decode(key: str, data: bytes) -> Any:
    body = data[_CHECKSUM_BYTES:]
    if data[:_CHECKSUM_BYTES] != _checksum(key, body):
        raise pickle.UnpicklingError("the entry is damaged, or belongs to another key")
    return _DataUnpickler(io.BytesIO(body)).load()
