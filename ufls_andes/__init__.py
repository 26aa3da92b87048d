"""Design under-frequency load shedding settings, and check them in ANDES.

Importing this package lets any `andes.System` of this process hold `UFLS` relays. The names in `__all__`
are the public interface; the modules under the package are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import wrapt

from ufls_andes.version import __version__ as __version__

__all__ = [
    "EventResults",
    "Grid",
    "InfeasibleError",
    "InputError",
    "Relay",
    "Results",
    "Scenario",
    "Scheme",
    "Study",
    "design",
    "event",
    "export",
    "generation_loss",
    "load",
    "read_settings",
    "read_study",
    "run",
    "validate",
]

if TYPE_CHECKING:
    from ufls_andes.api import design, event, export, generation_loss, load, read_settings, read_study, run, validate
    from ufls_andes.errors import InfeasibleError, InputError
    from ufls_andes.model.grid import Grid
    from ufls_andes.model.scenario import Scenario
    from ufls_andes.model.scheme import Relay, Scheme
    from ufls_andes.model.study import Study
    from ufls_andes.report.event.results import EventResults
    from ufls_andes.report.results import Results

_HOMES = {
    "EventResults": "report.event.results",
    "Grid": "model.grid",
    "InfeasibleError": "errors",
    "InputError": "errors",
    "Relay": "model.scheme",
    "Results": "report.results",
    "Scenario": "model.scenario",
    "Scheme": "model.scheme",
    "Study": "model.study",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command's help answers at once."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


wrapt.register_post_import_hook(lambda _: import_module("ufls_andes.plugin.registration").register(), "andes")
