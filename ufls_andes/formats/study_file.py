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


def locate(name: str | Path, folder: Path = Path()) -> Path:
    """A path, or "example:NAME" for one of the studies that ship with the package."""
    if not str(name).startswith(_EXAMPLE):
        return folder / Path(name).expanduser()
    package = Path(__file__).parents[1]
    # A wheel holds the examples inside the package; a checkout holds them beside it.
    examples = package / "cases" if (package / "cases").is_dir() else package.parent / "cases"
    known = {path.stem: path for path in sorted(examples.glob("*.toml"))}
    stem = str(name).removeprefix(_EXAMPLE).removesuffix(".toml")
    if stem not in known:
        raise InputError(unknown("example", stem, known))
    return known[stem]


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_tables(path: Path, within: tuple[Path, ...] = ()) -> dict[str, Any]:
    """A study's tables, with paths that no longer depend on its folder."""
    if path.resolve() in within:
        raise InputError(f"{path}: it extends itself")
    tables = _parse(path)
    if (version := tables.pop("format", FORMAT)) != FORMAT:
        raise InputError(f"{path}: format is {version!r}, and this version of ufls-andes reads format {FORMAT}")
    conditions = tables["condition"] if isinstance(tables.get("condition"), list) else []
    places = [(tables.get(table), key) for table, key in PATH_KEYS]
    for table, key in (*places, *((table, key) for table in conditions for key in CONDITION_PATHS)):
        if not (isinstance(table, dict) and isinstance(value := table.get(key), str)):
            continue
        if not value.startswith(("andes:", "pandapower:", "simbench:")):
            table[key] = str(path.parent / Path(_portable(value, path.parent)).expanduser())
    if (parent := tables.pop("extends", None)) is None:
        return tables
    if not isinstance(parent, str):
        raise InputError(f"{path}: extends must be the path of a study file")
    merged = read_tables(locate(_portable(parent, path.parent), path.parent), (*within, path.resolve()))
    for name, table in tables.items():
        both = isinstance(table, dict) and isinstance(merged.get(name), dict)
        merged[name] = merged[name] | table if both else table
    return merged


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
        return tomllib.loads(_TEXT_OR_SPACE.sub(lambda found: found[1] or " ", text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "; write a path with / or in single quotes" if re.search(r"\\|hex value", str(error)) else ""
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from error
