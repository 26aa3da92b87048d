"""Our device models, one family to a file. A System gets one only when a device of it is added.

A model that corrects one of ANDES's is named after it, with `_PSSE`. It keeps that model's parameters, and says in
`corrects` which models it takes the place of, and what they get wrong. `case.corrections` moves a case's tables.
With `matters`, a test on one row, it does so only if ANDES's model would get some row wrong.
"""

from typing import Any

from ufls_andes.plugin.devices import governors, limiters, loads, rotating_exciters, stabilisers, static_exciters
from ufls_andes.plugin.devices.inverters import INVERTERS
from ufls_andes.plugin.devices.motor import LoadMotor
from ufls_andes.plugin.devices.watch import FreqWatch

# Within one of ANDES's groups, the models start in this order.
_KINDS: tuple[Any, ...] = (
    # Synchronous units and loads
    governors.HYGOV_PSSE,
    governors.HYGOV4_PSSE,
    governors.IEEEG1_PSSE,
    governors.IEESGO_PSSE,
    governors.GASTDB,
    governors.GGOV1,
    rotating_exciters.IEEET1_PSSE,
    rotating_exciters.IEEEX1_PSSE,
    rotating_exciters.EXDC2_PSSE,
    rotating_exciters.ESDC1A_PSSE,
    rotating_exciters.ESDC2A_PSSE,
    rotating_exciters.EXAC1_PSSE,
    rotating_exciters.ESAC1A_PSSE,
    rotating_exciters.EXAC2_PSSE,
    rotating_exciters.ESAC2A,
    rotating_exciters.ESAC5A_PSSE,
    rotating_exciters.AC8B_PSSE,
    static_exciters.EXST1_PSSE,
    static_exciters.ESST1A_PSSE,
    static_exciters.ESST3A_PSSE,
    static_exciters.ESST4B_PSSE,
    static_exciters.IEEET3_PSSE,
    static_exciters.SCRX,
    static_exciters.IEEEVC_PSSE,
    stabilisers.IEEEST_PSSE,
    stabilisers.ST2CUT_PSSE,
    stabilisers.PSS2A,
    limiters.UEL,
    limiters.OEL,
    LoadMotor,
    loads.LDFR,
    # Inverters
    *INVERTERS,
    FreqWatch,
)
DEVICES: dict[str, Any] = {kind.__name__: kind for kind in _KINDS}
CORRECTED: dict[str, str] = {stock: name for name, kind in DEVICES.items() for stock in getattr(kind, "corrects", ())}
"""From the name of a model of ANDES's to that of ours."""


def plain_name(model: str) -> str:
    """The name under which users know a model."""
    return model.removesuffix("_PSSE")
