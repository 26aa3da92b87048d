"""Hashes of our own code: what a kept simulation and a cluster's workers are checked against."""

import hashlib
from collections.abc import Collection
from functools import cache
from importlib.metadata import version
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
# A wheel holds the examples inside the package, and a checkout does not.
_NO_CODE = ("cases",)
_ONLY_PRESENTING = ("cli", "report")


@cache
def simulation_hash() -> str:
    """Changes with ANDES's version, and with any code of ours that could change a result."""
    return _hash(without=(*_NO_CODE, *_ONLY_PRESENTING), extra=version("andes"))


def package_hash() -> str:
    return _hash(without=_NO_CODE)


def _hash(without: Collection[str], extra: str = "") -> str:
    digest = hashlib.sha256(extra.encode())
    paths = [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.toml")]
    for name in sorted(path.relative_to(PACKAGE).as_posix() for path in paths):
        if name.partition("/")[0] not in without:
            # Git may check the same file out with either line ending.
            text = (PACKAGE / name).read_bytes().replace(b"\r\n", b"\n")
            digest.update(name.encode() + b"\0" + text + b"\0")
    return digest.hexdigest()
