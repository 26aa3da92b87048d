"""The text of a study file that restates another with fitted data."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ufls_andes.formats.study_file import FORMAT, example_name
from ufls_andes.formats.study_text import comment, relative_path, toml_value
from ufls_andes.model.study import Study
from ufls_andes.options.pandapower import PandapowerOptions


def can_restate(study: Study) -> bool:
    """A case, its DER or its conversion that was given as an object has no name that a file could hold."""
    origin = study.grid.origin
    if origin is None:
        return False
    is_named = origin.case and not isinstance(origin.der, Mapping) and origin.pandapower in (None, PandapowerOptions())
    return bool(study.file or is_named)


def format_fitted(
    study: Study, grid: Mapping[str, Any], uncertainty: Mapping[str, float], remarks: Sequence[str], folder: Path
) -> str:
    """With these keys of the two tables. `folder` is where the file will lie."""
    lines = [*(line for remark in remarks for line in comment(remark)), f"format = {FORMAT}"]
    if study.file:
        lines.append(f"extends = {toml_value(example_name(study.file) or relative_path(str(study.file), folder))}")
    for name, keys in (("grid", _given_outside(study, folder) | dict(grid)), ("uncertainty", uncertainty)):
        lines += ["", f"[{name}]", *(f"{key} = {toml_value(value)}" for key, value in keys.items())]
    return "\n".join(lines) + "\n"


def _given_outside(study: Study, folder: Path) -> dict[str, Any]:
    """The keys of [grid] that may have come from the command line or from Python."""
    options = study.grid.options
    origin = study.grid.origin
    assert origin is not None
    keys = options.model_dump(mode="json", exclude_defaults=True)
    paths = {"case": origin.case, "addfile": origin.addfile, "der": origin.der, "dynamics": options.dynamics}
    keys |= {key: relative_path(str(path), folder) for key, path in paths.items() if path}
    return {key: value for key, value in keys.items() if not study.file or key in ("addfile", "fallback", "typical")}
