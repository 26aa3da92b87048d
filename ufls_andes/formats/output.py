"""Writing outputs so that earlier ones are replaced whole or not at all, and nothing else is ever replaced."""

import json
import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock
from platformdirs import user_cache_path

from ufls_andes.errors import InputError, raise_all
from ufls_andes.formats.study_file import digest

MANIFEST = "manifest.json"
FORMAT = 1
_SCRATCH = ".writing-"


@contextmanager
def _scratch(folder: Path, target: Path) -> Iterator[Path]:
    """An empty folder inside `folder`, so that a rename moves files out of it. Its parent is scratch too."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _clear_abandoned(folder)
        with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=folder) as name, FileLock(Path(name, "lock")):
            (new := Path(name, "new")).mkdir()
            yield new
    except OSError as error:
        cause = "a file stands where a folder must be" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{target}: cannot write there: {cause or error}") from error


def _clear_abandoned(folder: Path) -> None:
    """The system frees the lock of a run that was killed; one that is still writing holds its own."""
    for scratch in folder.glob(f"{_SCRATCH}*"):
        if scratch.is_dir() and not scratch.is_symlink():
            with suppress(OSError):
                with FileLock(scratch / "lock", timeout=0):
                    pass
                shutil.rmtree(scratch)


def check_writable(folder: Path, names: Iterable[str] = (), inputs: Collection[str] = ()) -> None:
    """Fail now rather than after the study, if `names` cannot be written. It leaves nothing behind.

    Here and below, `inputs` are the SHA-256 of the files that the command reads.
    """
    with _scratch(next(path for path in (folder, *folder.parents) if path.exists()), folder):
        pass
    ours = _untouched(folder)
    raise_all(filter(None, (_obstacle(folder / name, name in ours, inputs) for name in names)))


def _obstacle(path: Path, listed: bool, inputs: Collection[str], draft: Path | None = None) -> str | None:
    """Why the path must stay as it is. `listed` says that the folder's manifest has it, unchanged."""
    if path.is_dir():
        return f"{path}: cannot write there: a folder stands where a file must be"
    if not os.path.lexists(path):
        return None
    sha = digest(path) if path.is_file() else ""
    if sha in inputs:
        return f"{path}: it is one of the study's own input files; write to another place"
    if listed or (sha and (not path.stat().st_size or _receipt(sha).exists() or (draft and digest(draft) == sha))):
        return None
    return f"{path}: ufls-andes did not write this file, or it was edited since; move it, or write to another place"


def _receipt(sha: str) -> Path:
    """A lone output has no manifest. An empty file of its digest's name shows that we wrote those very bytes."""
    return user_cache_path("ufls-andes") / "written" / sha


@contextmanager
def staged_file(path: Path, inputs: Collection[str] = (), force: bool = False) -> Iterator[Path]:
    """Yields a path to write. That file takes the place of `path` if nothing goes wrong.

    With `force`, any file but an input is replaced.
    """
    raise_all(filter(None, [_obstacle(path, True, inputs)]))
    with _scratch(path.parent, path) as scratch:
        yield (draft := scratch / path.name)
        if obstacle := _obstacle(path, force, inputs, draft):
            raise InputError(obstacle)
        receipt = _receipt(digest(draft))
        draft.replace(path)
    with suppress(OSError):
        receipt.parent.mkdir(parents=True, exist_ok=True)
        receipt.touch()


@contextmanager
def staged(folder: Path, about: Mapping[str, Any] | None = None, keep: str = "\0") -> Iterator[Path]:
    """Yields an empty folder to write. Its files move into `folder` if nothing goes wrong.

    The earlier manifest says which files were ours. Those that are not written again are removed, so that the
    folder never mixes two studies, unless they were edited since, are among `about["inputs"]`, or their path
    starts with `keep`.
    """
    inputs = set((about or {}).get("inputs", {}).values())
    with _scratch(folder, folder) as new:
        yield new
        files = {path.relative_to(new).as_posix(): digest(path) for path in sorted(new.rglob("*")) if path.is_file()}
        ours = _untouched(folder)
        left = {name: sha for name, sha in ours.items() if name not in (*files, MANIFEST)}
        kept = {name: sha for name, sha in left.items() if name.startswith(keep) or sha in inputs}
        manifest = {"format": FORMAT, **(about or {}), "files": files | kept}
        (new / MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")
        names = [*files, MANIFEST]
        if obstacles := [text for n in names if (text := _obstacle(folder / n, n in ours, inputs, new / n))]:
            # The study may have taken hours.
            aside = folder / f"unsaved-{new.parent.name.removeprefix(_SCRATCH)}"
            new.replace(aside)
            raise_all([f"the results are in {aside}, as files stand in their way", *obstacles])
        going = [name for name in (*names, *left) if name not in kept and os.path.lexists(folder / name)]
        old = new.with_name("old")
        _move_all([(folder / name, old / name) for name in going] + [(new / name, folder / name) for name in names])


def _untouched(folder: Path) -> dict[str, str]:
    """The manifest, if it is one of ours, and the files that are still as it lists them."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        listed = manifest["files"].items()
        inside = [(name, sha) for name, sha in listed if (folder / name).resolve().is_relative_to(folder.resolve())]
        same = {name: sha for name, sha in inside if (folder / name).is_file() and digest(folder / name) == sha}
        return same | {MANIFEST: ""} if manifest["format"] >= FORMAT else {}
    return {}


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
