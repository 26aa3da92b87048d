"""Finished simulations, kept in memory and on disk, both of bounded size.

An entry is a NumPy .npz archive with a JSON description. Reading one runs no code, and its checksums expose damage.
"""

import hashlib
import io
import json
import os
import re
import time
import uuid
import warnings
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, get_args, get_type_hints

import numpy as np

from ufls_andes.execution.cache_code import simulation_hash
from ufls_andes.execution.jobs import Job, Simulated
from ufls_andes.model.response import Ending

MEMORY_MB, DISK_MB = 128, 4000
# Nothing else in the folder is ever removed.
_OURS = re.compile(r"[0-9a-f]{64}\.(npz|[0-9a-f]{32}\.part)")
_ABANDONED_S = 3600


def _dataclasses_in(hint: Any) -> dict[str, Any]:
    if isinstance(hint, type) and is_dataclass(hint):
        found, inner = {hint.__name__: hint}, tuple(get_type_hints(hint).values())
    else:
        found, inner = {}, get_args(hint)
    return found | {name: kind for part in inner for name, kind in _dataclasses_in(part).items()}


# All that an entry may build.
_KINDS = _dataclasses_in(Simulated)


class Cache:
    """When it is full, the entries that have gone unused for longest make room."""

    def __init__(self, folder: Path | None, memory_mb: float = MEMORY_MB, disk_mb: float = DISK_MB) -> None:
        self._folder = folder
        self._memory_limit, self._disk_limit = memory_mb * 1e6, disk_mb * 1e6
        self._memory: dict[str, bytes] = {}
        self._memory_used = 0
        self._disk_used: float | None = None
        self._writable = True

    def get(self, job: Job, inputs: str) -> Simulated | None:
        """The result of this job, or of one that recorded more. `inputs` is the job's hash."""
        wanted = [(lin, every) for every in (job.all_buses, True) for lin in (job.linearise, True)]
        for passing in ((), (job.options.time_limit_s,)):
            for flags in dict.fromkeys(wanted):
                if (result := self._read(_key(inputs, *flags, *passing))) is not None:
                    return result
        return None

    def put(self, job: Job, inputs: str, result: Simulated) -> None:
        ending = result.response.ending
        complete = result.predictor is not None or not ending.finished
        if ending in (Ending.TIME_OUT, Ending.CRASH) or result.problem:
            # Another day, or a longer limit, may go better: remember it only while this object lives.
            key = _key(inputs, job.linearise, job.all_buses, job.options.time_limit_s)
            self._remember(key, encode(key, result))
        if ending not in (Ending.TIME_OUT, Ending.CRASH):
            key = _key(inputs, complete, job.all_buses)
            self._remember(key, data := encode(key, result))
            self._write(key, data)

    def _read(self, key: str) -> Simulated | None:
        if key in self._memory:
            self._remember(key, data := self._memory[key])
            return decode(key, data)
        if self._folder is None:
            return None
        path = self._folder / f"{key}.npz"
        try:
            result = decode(key, path.read_bytes())
        except Exception:  # Missing or damaged; a damaged archive can raise almost anything.
            return None
        with suppress(OSError):
            os.utime(path)
        return result

    def _remember(self, key: str, data: bytes) -> None:
        self._memory_used += len(data) - len(self._memory.pop(key, b""))
        self._memory[key] = data
        while self._memory_used > self._memory_limit:
            self._memory_used -= len(self._memory.pop(next(iter(self._memory))))

    def _write(self, key: str, data: bytes) -> None:
        if self._folder is None or not self._writable:
            return
        draft = self._folder / f"{key}.{uuid.uuid4().hex}.part"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(data)
            draft.replace(self._folder / f"{key}.npz")
            if self._disk_used is None or self._disk_used + len(data) > self._disk_limit:
                self._disk_used = self._prune(self._folder)
            else:
                self._disk_used += len(data)
        except OSError as error:
            self._writable = False
            warnings.warn(f"cannot keep simulations in {self._folder}: {error.strerror}", stacklevel=2)
        finally:
            with suppress(OSError):
                draft.unlink()

    def _prune(self, folder: Path) -> float:
        """Make room, and return the bytes still in use. Other studies may be doing the same."""
        entries = []
        for path in (path for path in folder.iterdir() if _OURS.fullmatch(path.name)):
            with suppress(OSError):
                status = path.stat()
                if path.suffix == ".npz":
                    entries.append((status.st_mtime_ns, status.st_size, path))
                elif time.time() - status.st_mtime > _ABANDONED_S:
                    path.unlink()
        used = sum(size for _, size, _ in entries)
        goal = used if used <= self._disk_limit else 0.8 * self._disk_limit
        for _, size, path in sorted(entries):
            if used > goal:
                used -= size
                with suppress(OSError):
                    path.unlink()
        return used


def _key(*parts: object) -> str:
    return hashlib.sha256(repr((simulation_hash(), *parts)).encode()).hexdigest()


def encode(key: str, result: Simulated) -> bytes:
    arrays: dict[str, Any] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := str(len(arrays))] = value
            return {"array": name}
        if isinstance(value, Ending):
            return {"ending": value.value}
        if isinstance(value, dict):
            return {"items": plain(tuple(value.items()))}
        if isinstance(value, tuple):
            return [plain(item) for item in value]
        if type(value).__name__ in _KINDS:
            return {"kind": type(value).__name__, "of": {f.name: plain(getattr(value, f.name)) for f in fields(value)}}
        return value.item() if isinstance(value, np.generic) else value

    text = json.dumps([key, plain(result)])
    np.savez(buffer := io.BytesIO(), description=np.frombuffer(text.encode(), dtype=np.uint8), **arrays)
    return buffer.getvalue()


def decode(key: str, data: bytes) -> Simulated:
    def built(value: Any) -> Any:
        match value:
            case list():
                return tuple(map(built, value))
            case {"array": name}:
                return archive[name]
            case {"ending": name}:
                return Ending(name)
            case {"items": items}:
                return dict(built(items))
            case {"kind": kind, "of": values}:
                return _KINDS[kind](**{name: built(item) for name, item in values.items()})
        return value

    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        # NumPy stops where an array's header says that it ends, which may be before the checksum is compared.
        if archive.zip.testzip() is not None:
            raise ValueError("the entry is damaged")
        stored_key, description = json.loads(archive["description"].tobytes())
        result = built(description)
    if stored_key != key or not isinstance(result, Simulated):
        raise ValueError("the entry belongs to another simulation")
    return result
