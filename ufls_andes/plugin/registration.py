"""Registers our models with ANDES, for this process only. ANDES has no plugin hook, so this file wraps
private parts of it, and pyproject.toml bounds its version."""

import math
import os
import runpy
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import andes
import numpy as np
import wrapt
from andes.routines.tds import TDS
from andes.system.codegen import CodegenManager
from platformdirs import user_cache_path

from ufls_andes.model.relay import JUMP_S, SAME_STEP_S
from ufls_andes.plugin.devices import DEVICES
from ufls_andes.plugin.relays import MODELS, RELAYS


@cache
def register() -> None:
    wrapt.wrap_function_wrapper(andes.System, "_init_models", _with_our_models)
    wrapt.wrap_function_wrapper(andes.System, "add", _attach_on_demand)
    wrapt.wrap_function_wrapper(CodegenManager, "prepare", _without_our_models)
    wrapt.wrap_function_wrapper(CodegenManager, "undill", _without_our_models)
    wrapt.wrap_function_wrapper(TDS, "calc_h", _stop_at_breakers)


def attach(system: Any, kinds: Iterable[Any] = MODELS, with_code: bool = True) -> None:
    """Give a System these models of ours, unless it has them. Without code they can be looked up, but not run."""
    for kind in kinds:
        name = kind.__name__
        if name not in system.models:
            model = kind(system=system, config=system._config_object)
            system.__dict__[name] = system.models[name] = model
            system.groups[model.group].add_model(name, model)
            if name in DEVICES:
                _put_in_order(system)
            if with_code:
                loader = CodegenManager(SimpleNamespace(models={name: model}))
                loader._expand_pycode(SimpleNamespace(**{name: _generated_code(kind)}))


def _put_in_order(system: Any) -> None:
    """ANDES starts models in the order of `system.models`, so an exciter must come before the stabilisers."""
    ours = [*DEVICES, *(kind.__name__ for kind in MODELS)]
    rank: dict[str, tuple[float, int]] = {
        name: (place, -1) for place, name in enumerate(n for n in system.models if n not in ours)
    }
    ends = {system.models[name].group: place for name, (place, _) in rank.items()}
    ends.pop("Undefined", None)
    for number, name in enumerate(ours):
        if name in system.models:
            place = ends.get(system.models[name].group, math.inf) if name in DEVICES else math.inf
            # A group's last model may come after the controls of its first, as with the converters.
            stock = getattr(system.models[name], "corrects", ())
            rank[name] = min((rank[other][0] for other in stock), default=place), number
    for name in sorted(rank, key=rank.__getitem__):
        system.models.move_to_end(name)


def reuse_code(system: Any) -> None:
    """Give a System made with `no_undill` the code that an earlier one loaded. ANDES would import it all again."""
    system.codegen._expand_pycode(sys.modules.get("pycode") or sys.modules["andes.pycode"])
    system.with_calls = True


def andes_main() -> Any:
    """ANDES's own command line, with our models."""
    from andes.cli import main

    register()
    return main()


@cache
def _generated_code(kind: type) -> SimpleNamespace:
    """Kept apart from ~/.andes/pycode, which plain ANDES shares."""
    model = kind(system=None, config=None)
    name = kind.__name__
    kept = user_cache_path("ufls-andes") / f"{name}-{andes.__version__}-{model.get_md5()}.py"
    with suppress(OSError, SyntaxError, KeyError):
        code = _load(kept)
        return SimpleNamespace(**code | {"md5": code["md5"]})
    with tempfile.TemporaryDirectory() as folder:
        model.prepare(quick=True, pycode_path=folder)
        made = Path(folder, f"{name}.py")
        with suppress(OSError):
            kept.parent.mkdir(parents=True, exist_ok=True)
            draft = kept.with_suffix(f".{os.getpid()}")
            draft.write_bytes(made.read_bytes())
            draft.replace(kept)
        return SimpleNamespace(**_load(made))


def _load(path: Path) -> dict[str, Any]:
    code = runpy.run_path(str(path))
    for function in (value for value in code.values() if getattr(value, "__module__", "") == code["__name__"]):
        function.__globals__["select"] = _select
    return code


def _select(tests: Sequence[Any], values: Sequence[Any], default: Any = 0.0) -> Any:
    """As NumPy's, whose checks cost ten times the work, in every limit of every Newton iteration."""
    for test, value in zip(reversed(tests), reversed(values), strict=True):
        default = np.where(test, value, default)
    return default


def _with_our_models(wrapped: Callable[..., Any], system: Any, args: Any, kwargs: Any) -> None:
    wrapped(*args, **kwargs)
    attach(system)


def _attach_on_demand(wrapped: Callable[..., Any], system: Any, args: Any, kwargs: Any) -> Any:
    """ANDES would drop the device of a model that it lacks with a mere warning. A System lacks our device models
    until it needs them, and the relays too if it is from before our import."""
    name = args[0] if args else kwargs.get("model_name")
    if name not in system.models and not system.is_setup:
        if name in DEVICES:
            attach(system, [DEVICES[name]])
        elif any(name == kind.__name__ for kind in MODELS):
            attach(system)
    return wrapped(*args, **kwargs)


def _without_our_models(wrapped: Callable[..., Any], manager: Any, args: Any, kwargs: Any) -> Any:
    """Else ANDES lists our models in its shared code, which plain ANDES then fails to import."""
    models, every = manager.system.models, dict(manager.system.models)
    for name in (*DEVICES, *(kind.__name__ for kind in MODELS)):
        models.pop(name, None)
    try:
        return wrapped(*args, **kwargs)
    finally:
        models.clear()
        models.update(every)


def _stop_at_breakers(wrapped: Callable[..., Any], tds: Any, args: Any, kwargs: Any) -> float:
    """Shorten the next step so that it ends where a breaker opens."""
    wrapped(*args, **kwargs)
    system, now_s = tds.system, float(tds.system.dae.t)
    for relay in (system.exist.tds[name] for name in RELAYS if name in system.exist.tds):
        if not relay.flags.initialized:
            continue
        if abs(relay.switched_s - now_s) < SAME_STEP_S / 2:
            tds.h = min(tds.h, JUMP_S)
            # Asks for one new Jacobian. `custom_event` would also fire a Toggle due at this instant again.
            tds.last_converged = False
            if tds.qndf_cache is not None:
                tds.qndf_cache.reset_for_event(system.dae.x)
        if relay.next_stop_s > now_s:
            tds.h = min(tds.h, relay.next_stop_s - now_s)
    return float(tds.h)
