"""The hidden folder in which outputs are written, and from which they are swapped with the earlier ones.

A swap takes many renames. They are listed in a journal beforehand, so that the next run can undo a swap that a kill
cut short.
"""

import json
import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from ufls_andes.formats.study_file import digest

_PREFIX = ".writing-"


class Scratch:
    """It lies inside the output folder, so that a rename moves a file between the two."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.folder = path.parent
        self.new = path / "new"
        self.old = path / "old"
        self.journal = path / "journal.json"
        self.lock = FileLock(path / "lock")

    def swap(self, leaving: Sequence[str], arriving: Sequence[str]) -> None:
        """Move these files out of the folder, and then those in from `new`. `clear` undoes it, if it stops half-way."""
        draft = self.journal.with_suffix(".draft")
        listed = {"leaving": list(leaving), "arriving": {name: digest(self.new / name) for name in arriving}}
        draft.write_text(json.dumps(listed), encoding="utf-8")
        draft.replace(self.journal)
        for name in leaving:
            _move(self.folder / name, self.old / name)
        for name in arriving:
            _move(self.new / name, self.folder / name)
        self.journal.unlink()

    def put_aside(self, part: Path, word: str) -> Path:
        """Make a part of the scratch a folder that the user sees."""
        return part.replace(self.folder / f"{word}-{self.path.name.removeprefix(_PREFIX)}")

    def clear(self) -> None:
        """Undo a swap that did not end, and remove the scratch. A kill during this does no harm either."""
        if self.journal.exists():
            self._undo()
            self.journal.unlink()
        shutil.rmtree(self.path, ignore_errors=True)

    def _undo(self) -> None:
        """It may come days after the swap, so what the user has edited or made since stays."""
        listed = json.loads(self.journal.read_text(encoding="utf-8"))
        for name, sha in reversed(listed["arriving"].items()):
            path = self.folder / name
            has_arrived = is_inside(path, self.folder) and path.is_file() and not (self.new / name).exists()
            if has_arrived and digest(path) == sha:
                _move(path, self.new / name)
        for name in reversed(listed["leaving"]):
            path = self.folder / name
            if is_inside(path, self.folder) and (self.old / name).exists() and not os.path.lexists(path):
                _move(self.old / name, path)
        if any(path.is_file() for path in self.old.rglob("*")):
            self.put_aside(self.old, "earlier")


@contextmanager
def scratch_in(folder: Path) -> Iterator[Scratch]:
    folder.mkdir(parents=True, exist_ok=True)
    _clear_abandoned(folder)
    scratch = Scratch(folder / f"{_PREFIX}{uuid.uuid4().hex[:8]}")
    # Not tempfile's folder, which is private. On Windows, files would keep that when they are moved out of it.
    scratch.new.mkdir(parents=True)
    try:
        with scratch.lock:
            yield scratch
    finally:
        scratch.clear()


def is_inside(path: Path, folder: Path) -> bool:
    return path.resolve().is_relative_to(folder.resolve())


def _clear_abandoned(folder: Path) -> None:
    """The system frees the lock of a run that was killed; one that is still writing holds its own."""
    for path in folder.glob(f"{_PREFIX}*"):
        if path.is_dir() and not path.is_symlink():
            scratch = Scratch(path)
            with suppress(OSError, ValueError):
                scratch.lock.acquire(timeout=0)
                scratch.lock.release()
                scratch.clear()


def _move(source: Path, target: Path) -> None:
    """It can fail: Windows refuses to move a file that a spreadsheet holds open."""
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)
