"""Getting a pandapower net of our own: a copy of the user's, one by name, or one from a JSON file."""

import copy
import inspect
import json
import re
from pathlib import Path
from typing import Any

from ufls_andes.errors import InputError, unknown
from ufls_andes.formats.text.encoding import decode, read_bytes

PREFIX = "pandapower:"
_SIMBENCH_CODE = re.compile(r"\d-[A-Za-z_]+-.*")
_TAG = re.compile(rb'"_module"\s*:\s*"panda(power|s)\b')
_FRAME_KEYS = ("orient", "dtype", "index_name", "column_name", "is_multiindex", "is_multicolumn")


def is_net(case: object) -> bool:
    """Without importing pandapower, which takes seconds."""
    return any(kind.__name__ == "pandapowerNet" for kind in type(case).__mro__)


def is_net_file(path: Path) -> bool:
    """ANDES's cases are JSON too, but only pandapower tags its tables with a module."""
    return path.suffix.lower() == ".json" and path.is_file() and bool(_TAG.search(read_bytes(path)))


def copied(net: Any) -> Any:
    import pandas as pd

    own = copy.copy(net)
    for key, value in net.items():
        # Profiles can be huge, and controllers need not be copyable; the power flow touches neither.
        if isinstance(value, pd.DataFrame):
            own[key] = value.copy()
        elif key.startswith("_") or key == "user_pf_options":
            own[key] = copy.deepcopy(value)
    return own


def named(name: str) -> Any:
    if _SIMBENCH_CODE.fullmatch(name):
        return _simbench(name)
    import pandapower.networks

    makers = {
        key: maker
        for key, maker in vars(pandapower.networks).items()
        if inspect.isfunction(maker)
        and maker.__module__.startswith("pandapower.networks")
        and not key.startswith("_")
        and all(
            p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in inspect.signature(maker).parameters.values()
        )
    }
    if name not in makers:
        raise InputError(unknown("pandapower network", name, sorted(makers)))
    try:
        net = makers[name]()
    except Exception as error:
        raise InputError(f"{PREFIX}{name}: pandapower cannot build it ({type(error).__name__}: {error})") from error
    if not is_net(net):
        raise InputError(f"{PREFIX}{name}: it is no network")
    return net


def _simbench(code: str) -> Any:
    try:
        import simbench
    except ImportError as error:
        raise InputError(f"{PREFIX}{code}: a SimBench grid needs its package; run pip install simbench") from error
    if code not in (codes := simbench.collect_all_simbench_codes()):
        raise InputError(unknown("SimBench code", code, codes))
    return simbench.get_simbench_net(code)


def from_file(path: Path) -> Any:
    """pandapower's reader imports any module that a file names, so it gets only the tables and plain values."""
    import pandapower

    text = decode(read_bytes(path), path)
    try:
        top = json.loads(text)
        content = top.get("_object", top)
        content = json.loads(content) if isinstance(content, str) else content
        if "bus" not in content:
            raise ValueError("it has no bus table")
        kept = {key: value for key, given in content.items() if (value := _entry(key, given)) is not None}
        tagged = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": kept}
        return pandapower.from_json_string(json.dumps(tagged), convert=True)
    except Exception as error:  # Bad text surfaces as any exception of json, pandas or pandapower.
        raise InputError(f"{path}: it cannot be read as a pandapower net ({type(error).__name__}: {error})") from error


def _entry(key: str, value: Any) -> Any:
    if key.startswith("_") or key in ("profiles", "group"):
        return None
    if not (isinstance(value, dict) and value.get("_class") == "DataFrame"):
        return _plain(value)
    # Parsed here, since pandas would take other text for the path of a file.
    table = _plain(json.loads(value["_object"]))
    if key == "controller":
        # Controllers are not run. Only their number and state are of use, to say so.
        table["data"] = [[cell if isinstance(cell, bool | int | float) else None for cell in r] for r in table["data"]]
    options = {name: _plain(value[name]) for name in _FRAME_KEYS if name in value}
    if isinstance(dtypes := options.get("dtype"), dict):
        options["dtype"] = {name: kind for name, kind in dtypes.items() if re.fullmatch(r"\w+", str(kind))}
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": json.dumps(table), **options}


def _plain(value: Any) -> Any:
    """The value without any tagged object, but for NumPy's numbers, which become Python's."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value and "_class" not in value:
        return {key: _plain(item) for key, item in value.items()}
    inner = value.get("_object")
    if value.get("_module") == "numpy" and str(value.get("_class")).startswith("bool"):
        return inner in (True, "true", "True")
    return inner if value.get("_module") == "numpy" and isinstance(inner, int | float) else None
