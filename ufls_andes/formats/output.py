"""Writing outputs so that earlier ones are replaced whole or not at all, and nothing else is ever replaced."""

import json
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from ufls_andes import interrupts
from ufls_andes.errors import InputError, raise_all
from ufls_andes.formats.scratch import is_inside, scratch_in
from ufls_andes.formats.study_file import digest

MANIFEST = "manifest.json"
FORMAT = 1


def check_writable(folder: Path, names: Iterable[str] = (), inputs: Collection[str] = ()) -> None:
    """Fail now rather than after the study, if `names` cannot be written. It leaves nothing behind.

    Here and below, `inputs` are the SHA-256 of the files that the command reads.
    """
    with _writing(folder):
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        with scratch_in(nearest):
            pass
        ours = _untouched(folder)
        raise_all(text for name in names for text in _obstacles(folder / name, name in ours, inputs))


@contextmanager
def staged_file(path: Path, inputs: Collection[str] = (), force: bool = False) -> Iterator[Path]:
    """Yields a path to write. That file takes the place of `path` if nothing goes wrong.

    With `force`, any file but an input is replaced.
    """
    raise_all(_obstacles(path, True, inputs))
    with _writing(path), scratch_in(path.parent) as scratch:
        draft = scratch.new / path.name
        yield draft
        interrupts.stop_if_pressed()
        raise_all(_obstacles(path, force, inputs, draft))
        # First, so that a kill cannot leave the file without it.
        with suppress(OSError):
            receipt = _receipt(digest(draft))
            receipt.parent.mkdir(parents=True, exist_ok=True)
            receipt.touch()
        draft.replace(path)


@contextmanager
def staged(folder: Path, about: Mapping[str, Any] | None = None, keep: str = "\0") -> Iterator[Path]:
    """Yields an empty folder to write. Its files move into `folder` if nothing goes wrong.

    The earlier manifest says which files were ours. Those that are not written again are removed, so that the
    folder never mixes two studies, unless they were edited since, are among `about["inputs"]`, or their path
    starts with `keep`.
    """
    about = about or {}
    inputs = set(about.get("inputs", {}).values())
    with _writing(folder), scratch_in(folder) as scratch:
        new = scratch.new
        yield new
        interrupts.stop_if_pressed()
        written = {path.relative_to(new).as_posix(): digest(path) for path in sorted(new.rglob("*")) if path.is_file()}
        ours = _untouched(folder)
        outdated = {name: sha for name, sha in ours.items() if name not in written and name != MANIFEST}
        kept = {name: sha for name, sha in outdated.items() if name.startswith(keep) or sha in inputs}
        manifest = {"format": FORMAT, **about, "files": written | kept}
        (new / MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")

        arriving = [*written, MANIFEST]
        obstacles = [text for name in arriving for text in _obstacles(folder / name, name in ours, inputs, new / name)]
        if obstacles:
            # The study may have taken hours.
            aside = scratch.put_aside(new, "unsaved")
            raise_all([f"the results are in {aside}, as files stand in their way", *obstacles])
        # The manifest goes first and comes last, so that a folder that has one is whole.
        leaving = [name for name in (MANIFEST, *written, *outdated) if name not in kept and (folder / name).exists()]
        scratch.swap(leaving, arriving)


@contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "a file stands where a folder must be" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{target}: cannot write there: {cause or error}") from error


def _obstacles(path: Path, is_ours: bool, inputs: Collection[str], draft: Path | None = None) -> list[str]:
    """Why the path must stay as it is, if it must. `is_ours` says that the folder's manifest has it, unchanged."""
    if path.is_dir():
        return [f"{path}: cannot write there: a folder stands where a file must be"]
    if not os.path.lexists(path):
        return []
    if path.is_file():
        sha = digest(path)
        if sha in inputs:
            return [f"{path}: it is one of the study's own input files; write to another place"]
        is_empty = path.stat().st_size == 0
        is_same = draft is not None and digest(draft) == sha
        is_ours = is_ours or is_empty or is_same or _receipt(sha).exists()
    if is_ours:
        return []
    return [f"{path}: ufls-andes did not write this file, or it was edited since; move it, or write to another place"]


def _receipt(sha: str) -> Path:
    """A lone output has no manifest. An empty file of its digest's name shows that we wrote those very bytes."""
    return user_cache_path("ufls-andes") / "written" / sha


def _untouched(folder: Path) -> dict[str, str]:
    """The manifest, if it is one of ours, and the files that are still as it lists them."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        if manifest["format"] < FORMAT:
            return {}
        untouched = {MANIFEST: ""}
        for name, sha in manifest["files"].items():
            path = folder / name
            if is_inside(path, folder) and path.is_file() and digest(path) == sha:
                untouched[name] = sha
    except (OSError, ValueError, KeyError, TypeError, AttributeError):  # Another program's manifest.json, or none.
        return {}
    return untouched
