"""The Python code that ANDES generates from a model's equations.

It is made for one model at a time, when a case first uses that model, and kept in the user's cache folder. So it stays
apart from ~/.andes/pycode, which plain ANDES shares, and which takes a minute to generate whole.
"""

import os
import runpy
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import andes
import numpy as np
from andes.system.codegen import CodegenManager
from platformdirs import user_cache_path

from ufls_andes import watchdog

# Enough for all of ANDES's models on a slow machine.
GENERATION_LIMIT_S = 900.0


def load_code(model: Any) -> None:
    """Make a System's model ready to run."""
    name = model.class_name
    kind: type = type(model)
    loader = CodegenManager(SimpleNamespace(models={name: model}))
    loader._expand_pycode(SimpleNamespace(**{name: _code_of(kind)}))


@cache
def _code_of(kind: type) -> SimpleNamespace:
    model = kind(system=None, config=None)
    kept = user_cache_path("ufls-andes") / "models" / f"{kind.__name__}-{andes.__version__}-{model.get_md5()}.py"
    with suppress(OSError, SyntaxError, ValueError):
        return _read(kept)
    with tempfile.TemporaryDirectory() as folder:
        with watchdog.limit(f"generating the code of {kind.__name__}", GENERATION_LIMIT_S):
            model.prepare(quick=True, pycode_path=folder)
        made = Path(folder, f"{kind.__name__}.py")
        with suppress(OSError):
            kept.parent.mkdir(parents=True, exist_ok=True)
            draft = kept.with_suffix(f".{os.getpid()}")
            draft.write_bytes(made.read_bytes())
            draft.replace(kept)
        return _read(made)


def _read(path: Path) -> SimpleNamespace:
    code = runpy.run_path(str(path))
    if not all(name in code for name in ("md5", *andes.shared.dilled_vars)):
        raise ValueError(f"{path} is cut short")
    for value in code.values():
        if getattr(value, "__module__", "") == code["__name__"]:
            value.__globals__["select"] = _select
    return SimpleNamespace(**code)


def _select(tests: Sequence[Any], values: Sequence[Any], default: Any = 0.0) -> Any:
    """As NumPy's, whose checks cost ten times the work, in every limit of every Newton iteration."""
    for test, value in zip(reversed(tests), reversed(values), strict=True):
        default = np.where(test, value, default)
    return default
