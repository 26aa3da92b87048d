"""Our device models, one family to a file. A System gets one only when a device of it is added.

A model that corrects one of ANDES's is named after it, with `_PSSE`. It keeps that model's parameters, and says in
`corrects` which models it takes the place of, and what they get wrong. `case.corrections` moves a case's tables.
"""

from typing import Any

from ufls_andes.plugin.devices.inverters import INVERTERS
from ufls_andes.plugin.devices.limiters import UEL

# Within one of ANDES's groups, the models start in this order.
_KINDS: tuple[Any, ...] = (
    # Synchronous units and loads
    UEL,
    # Inverters
    *INVERTERS,
)
DEVICES: dict[str, Any] = {kind.__name__: kind for kind in _KINDS}
CORRECTED: dict[str, str] = {stock: name for name, kind in DEVICES.items() for stock in getattr(kind, "corrects", ())}
"""From the name of a model of ANDES's to that of ours."""


def plain_name(model: str) -> str:
    """The name under which users know a model."""
    return model.removesuffix("_PSSE")
