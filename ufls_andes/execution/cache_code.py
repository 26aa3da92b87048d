"""Hashes of our own code: what a kept simulation and a cluster's workers are checked against."""

import ast
import hashlib
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path

PACKAGE = Path(__file__).parents[1]


@cache
def simulation_hash() -> str:
    """Changes with ANDES's version and with the code that makes or stores a simulation, and with no other."""
    return _hash(imported_by(PACKAGE / "execution" / "cache.py"), version("andes"))


def package_hash() -> str:
    return _hash(path for pattern in ("*.py", "standards/*.toml") for path in PACKAGE.rglob(pattern))


def imported_by(start: Path) -> set[Path]:
    """A module's file and those of all of ours that it imports, directly or not, lazily or not."""
    found, waiting = {start}, [start]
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
