"""The pieces of a study file that we write: comments, values and paths."""

import json
import os
import textwrap
from pathlib import Path
from typing import Any

from ufls_andes.formats.study_file import NAMED_CASES

WIDTH = 118


def comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap("".join(c if c.isprintable() else " " for c in text), WIDTH)]


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        keys = (key if key.isascii() and key.replace("_", "").isalnum() else toml_value(key) for key in value)
        return (
            "{ "
            + ", ".join(f"{key} = {toml_value(item)}" for key, item in zip(keys, value.values(), strict=True))
            + " }"
        )
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    # JSON's numbers and escapes are TOML's too.
    return json.dumps(value, ensure_ascii=False)


def relative_path(name: str, folder: Path) -> str:
    if name.startswith(NAMED_CASES):
        return name
    path = Path(name).expanduser()
    # Through links, ".." leads elsewhere than it seems to.
    path = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # It lies on another drive.
        return path.as_posix()
