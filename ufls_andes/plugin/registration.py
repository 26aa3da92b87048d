"""Registers our models with ANDES, for this process only. ANDES has no plugin hook, so this file wraps
private parts of it, and pyproject.toml bounds its version."""

import math
import tempfile
from collections.abc import Callable, Iterable
from functools import cache, partial
from getpass import getuser
from pathlib import Path
from typing import Any

import andes
import wrapt
from andes.routines.tds import TDS
from andes.system.codegen import CodegenManager
from filelock import FileLock

from ufls_andes.model.relay import JUMP_S, SAME_STEP_S
from ufls_andes.plugin.devices import DEVICES
from ufls_andes.plugin.generated_code import GENERATION_LIMIT_S, load_code
from ufls_andes.plugin.relays import MODELS, RELAYS

_RELAY_MODELS = [kind.__name__ for kind in MODELS]
_OURS = [*DEVICES, *_RELAY_MODELS]


@cache
def register() -> None:
    wrapt.wrap_function_wrapper(andes.System, "_init_models", _with_our_models)
    wrapt.wrap_function_wrapper(andes.System, "add", _attach_on_demand)
    wrapt.wrap_function_wrapper(andes.System, "store_existing", _with_missing_code)
    wrapt.wrap_function_wrapper(CodegenManager, "prepare", _without_our_models)
    wrapt.wrap_function_wrapper(CodegenManager, "undill", _generating_safely)
    wrapt.wrap_function_wrapper(CodegenManager, "undill", _without_our_models)
    wrapt.wrap_function_wrapper(TDS, "calc_h", _stop_at_breakers)


def andes_main() -> Any:
    """ANDES's own command line, with our models."""
    from andes.cli import main

    register()
    return main()


def add_model(system: Any, kind: Any) -> Any:
    """Give a System a model with no devices yet, as ANDES does for its own."""
    model = kind(system=system, config=system._config_object)
    model.config.check()
    system.__dict__[kind.__name__] = model
    system.models[kind.__name__] = model
    system.groups[model.group].add_model(kind.__name__, model)
    return model


def attach(system: Any, kinds: Iterable[Any] = MODELS) -> None:
    """Give a System these models of ours, unless it has them."""
    missing = [kind for kind in kinds if kind.__name__ not in system.models]
    for kind in missing:
        add_model(system, kind)
    if any(kind.__name__ in DEVICES for kind in missing):
        _put_in_order(system)


def _put_in_order(system: Any) -> None:
    """ANDES starts models in the order of `system.models`, so an exciter must come before the stabilisers."""
    stock = [name for name in system.models if name not in _OURS]
    stock_place = {name: place for place, name in enumerate(stock)}
    group_end = {system.models[name].group: stock_place[name] for name in stock}
    group_end.pop("Undefined", None)

    def rank(name: str) -> tuple[float, int]:
        if name in stock_place:
            return stock_place[name], -1
        model = system.models[name]
        place: float = math.inf
        if corrected := getattr(model, "corrects", ()):
            # Not at the group's end, which may come after the controls of its first model, as with the converters.
            place = min(stock_place[other] for other in corrected)
        elif hasattr(model, "starts_after"):
            place = stock_place[model.starts_after]
        elif name in DEVICES:
            place = group_end.get(model.group, math.inf)
        return place, _OURS.index(name)

    for name in sorted(system.models, key=rank):
        system.models.move_to_end(name)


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
        elif name in _RELAY_MODELS:
            attach(system)
    return wrapped(*args, **kwargs)


def _with_missing_code(wrapped: Callable[..., Any], system: Any, args: Any, kwargs: Any) -> Any:
    """`setup` comes here once it has added the last device, so no code is loaded for a model that is not used."""
    for model in system.models.values():
        if model.n and not model.calls.md5:
            load_code(model)
    return wrapped(*args, **kwargs)


def _generating_safely(wrapped: Callable[..., Any], manager: Any, args: Any, kwargs: Any) -> Any:
    """A user's own System loads ANDES's shared code, and on a new machine first generates it."""
    if not kwargs.get("autogen_stale", True):
        # Even so, ANDES would generate every model's code if it found none.
        return manager._load_calls()
    # Its pool of processes never ends on Windows or macOS, if the user's script has no main guard.
    manager.prepare = partial(manager.prepare, nomp=True)
    try:
        # Two processes that generate at once corrupt the code.
        with FileLock(Path(tempfile.gettempdir(), f"ufls-andes-{getuser()}.lock"), timeout=GENERATION_LIMIT_S):
            return wrapped(*args, **kwargs)
    finally:
        del manager.prepare


def _without_our_models(wrapped: Callable[..., Any], manager: Any, args: Any, kwargs: Any) -> Any:
    """Else ANDES lists our models in its shared code, which plain ANDES then fails to import."""
    models = manager.system.models
    every_model = dict(models)
    for name in _OURS:
        models.pop(name, None)
    try:
        return wrapped(*args, **kwargs)
    finally:
        models.clear()
        models.update(every_model)


def _stop_at_breakers(wrapped: Callable[..., Any], tds: Any, args: Any, kwargs: Any) -> float:
    """Shorten the next step so that it ends where a breaker opens."""
    wrapped(*args, **kwargs)
    system = tds.system
    now_s = float(system.dae.t)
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
