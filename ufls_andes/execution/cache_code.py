"""Hashes of our own code: what a kept simulation and a cluster's workers are checked against."""

import ast
import hashlib
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
_SIMULATING = ("simulation", "plugin", "standards")


@cache
def simulation_hash() -> str:
    """Changes with ANDES's version and with the code that makes or stores a simulation, and with no other."""
    whole = {path for name in _SIMULATING for path in _sources(PACKAGE / name)}
    start = {path for path in whole if path.suffix == ".py"} | {PACKAGE / "execution" / "assess.py"}
    return _hash(whole | imported_by(start), version("andes"))


def package_hash() -> str:
    return _hash({*PACKAGE.rglob("*.py"), *(path for name in _SIMULATING for path in _sources(PACKAGE / name))})


def _sources(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts]


def imported_by(start: set[Path]) -> set[Path]:
    """These files and all of ours that they import, directly or not, lazily or not."""
    found, waiting = set(start), list(start)
    while waiting:
        for node in ast.walk(ast.parse(waiting.pop().read_bytes())):
            if isinstance(node, ast.ImportFrom):
                names = [node.module or "", *(f"{node.module}.{alias.name}" for alias in node.names)]
            elif isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            else:
                continue
            for top, *parts in (name.split(".") for name in names):
                path = PACKAGE.joinpath(*parts).with_suffix(".py")
                if top == PACKAGE.name and path not in found and parts and path.is_file():
                    found.add(path)
                    waiting.append(path)
    return found


def _hash(paths: Iterable[Path], extra: str = "") -> str:
    digest = hashlib.sha256(extra.encode())
    for name in sorted(path.relative_to(PACKAGE).as_posix() for path in paths):
        # Git may check the same file out with either line ending.
        digest.update(name.encode() + b"\0" + (PACKAGE / name).read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()
