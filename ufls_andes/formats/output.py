"""Writing outputs so that earlier ones are replaced whole or not at all."""

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ufls_andes.errors import InputError
from ufls_andes.formats.study_file import digest

MANIFEST = "manifest.json"
FORMAT = 1


@contextmanager
def _scratch(folder: Path, target: Path) -> Iterator[Path]:
    """A folder inside `folder`, so that a rename moves files out of it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as name:
            yield Path(name)
    except OSError as error:
        cause = "a file stands where a folder must be" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{target}: cannot write there: {cause or error}") from error


def check_writable(folder: Path) -> None:
    """Fail now rather than after the study. It leaves nothing behind."""
    with _scratch(next(path for path in (folder, *folder.parents) if path.exists()), folder):
        pass


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Yields a path to write. That file takes the place of `path` if nothing goes wrong."""
    with _scratch(path.parent, path) as scratch:
        yield scratch / path.name
        (scratch / path.name).replace(path)


@contextmanager
def staged(folder: Path, about: Mapping[str, Any] | None = None, keep: str = "\0") -> Iterator[Path]:
    """Yields an empty folder to write. Its files move into `folder` if nothing goes wrong.

    The earlier manifest says which files were ours. Those that are not written again are removed, so that the
    folder never mixes two studies, unless they were edited since or their path starts with `keep`.
    """
    with _scratch(folder, folder) as scratch:
        new, old = scratch / "new", scratch / "old"
        new.mkdir()
        yield new
        files = {path.relative_to(new).as_posix(): digest(path) for path in sorted(new.rglob("*")) if path.is_file()}
        left = {name: sha for name, sha in _untouched(folder) if name not in files}
        kept = {name: sha for name, sha in left.items() if name.startswith(keep)}
        manifest = {"format": FORMAT, **(about or {}), "files": files | kept}
        (new / MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")
        names = [*files, MANIFEST]
        if blocked := [name for name in names if (folder / name).is_dir()]:
            raise InputError(f"{folder / blocked[0]}: cannot write there: a folder stands where a file must be")
        going = [name for name in (*names, *left) if name not in kept and os.path.lexists(folder / name)]
        _move_all([(folder / name, old / name) for name in going] + [(new / name, folder / name) for name in names])


def _untouched(folder: Path) -> list[tuple[str, str]]:
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        listed = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))["files"].items()
        inside = [(name, sha) for name, sha in listed if (folder / name).resolve().is_relative_to(folder.resolve())]
        return [(name, sha) for name, sha in inside if (folder / name).is_file() and digest(folder / name) == sha]
    return []


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move, or undo those made: Windows refuses to move a file that a spreadsheet holds open."""
    done = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise
