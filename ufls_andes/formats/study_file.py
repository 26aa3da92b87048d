"""The text of a study file: its TOML, the file that it extends, and the paths in it."""

import hashlib
import re
import tomllib
from pathlib import Path
from typing import Any

from ufls_andes.errors import InputError, unknown
from ufls_andes.formats.text.encoding import decode, read_bytes

FORMAT = 1
MAX_BYTES = 5_000_000
TABLES = (
    "grid",
    "pandapower",
    "scenario",
    "generate",
    "design",
    "simulation",
    "standard",
    "programme",
    "condition",
    "series",
    "envelope",
    "island",
    "uncertainty",
    "report",
)
PATH_KEYS = (
    ("grid", "case"),
    ("grid", "addfile"),
    ("grid", "der"),
    ("grid", "dynamics"),
    ("design", "feeders"),
    ("pandapower", "dynamics"),
    ("series", "loads"),
    ("series", "units"),
)
CONDITION_PATHS = tuple(key for table, key in PATH_KEYS if table == "grid")
_TEXT_OR_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)|\xa0""")
_EXAMPLE = "example:"
NAMED_CASES = ("andes:", "pandapower:")
"""How the name of a case starts that ships with a library, and so is no path."""


def locate(name: str | Path, folder: Path = Path()) -> Path:
    """A path, or "example:NAME" for one of the studies that ship with the package."""
    if not str(name).startswith(_EXAMPLE):
        return folder / Path(name).expanduser()
    known = {path.stem: path for path in sorted(_examples().glob("*.toml"))}
    stem = str(name).removeprefix(_EXAMPLE).removesuffix(".toml")
    if stem not in known:
        raise InputError(unknown("example", stem, known))
    return known[stem]


def example_name(path: Path) -> str | None:
    """How a study that ships with the package is named, wherever that is installed."""
    return f"{_EXAMPLE}{path.stem}" if path.parent.resolve() == _examples().resolve() else None


def _examples() -> Path:
    package = Path(__file__).parents[1]
    # A wheel holds the examples inside the package; a checkout holds them beside it.
    return package / "cases" if (package / "cases").is_dir() else package.parent / "cases"


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_tables(path: Path, within: tuple[Path, ...] = ()) -> dict[str, Any]:
    """A study's tables, with paths that no longer depend on its folder."""
    if path.resolve() in within:
        raise InputError(f"{path}: it extends itself")
    tables = _parse(path)
    version = tables.pop("format", FORMAT)
    if version != FORMAT:
        raise InputError(f"{path}: format is {version!r}, and this version of ufls-andes reads format {FORMAT}")
    _anchor_paths(tables, path.parent)
    extended = tables.pop("extends", None)
    if extended is None:
        return tables
    if not isinstance(extended, str):
        raise InputError(f"{path}: extends must be the path of a study file")
    extended_path = locate(_portable(extended, path.parent), path.parent)
    merged = read_tables(extended_path, (*within, path.resolve()))
    for name, table in tables.items():
        if isinstance(table, dict) and isinstance(merged.get(name), dict):
            merged[name] |= table
        else:
            merged[name] = table
    return merged


def _anchor_paths(tables: dict[str, Any], folder: Path) -> None:
    """Join the study's folder to each path. What has the wrong type is left for the tables' own checks."""
    places = [(tables.get(name), key) for name, key in PATH_KEYS]
    if isinstance(tables.get("condition"), list):
        places += [(condition, key) for condition in tables["condition"] for key in CONDITION_PATHS]
    for table, key in places:
        name = table.get(key) if isinstance(table, dict) else None
        if isinstance(table, dict) and isinstance(name, str) and not name.startswith(NAMED_CASES):
            table[key] = str(folder / Path(_portable(name, folder)).expanduser())


def _portable(name: str, folder: Path) -> str:
    """A study that was written on Windows names its files with backslashes."""
    return name if (folder / name).exists() else name.replace("\\", "/")


def _parse(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: a study file can have at most {MAX_BYTES // 1_000_000} MB")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    try:
        # Text that is pasted from a page has no-break spaces, which TOML allows only in strings and comments.
        text = decode(read_bytes(path), path)
        return tomllib.loads(_TEXT_OR_SPACE.sub(lambda match: match[1] or " ", text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "; write a path with / or in single quotes" if re.search(r"\\|hex value", str(error)) else ""
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from error
