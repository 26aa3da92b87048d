"""Inverter plants, after WECC's generic models.

Parameters and inner signals are on the unit's own rating, as in a dyr file. Only `Pe`, `Qe` and `Pm` are on the
system base.
"""

from ufls_andes.plugin.devices.inverters.converter import REGCA1_PSSE, REGCP1_PSSE
from ufls_andes.plugin.devices.inverters.der import DERA1
from ufls_andes.plugin.devices.inverters.electrical import REECA1_PSSE, REECA1E_PSSE, REECA1G_PSSE, REECB1_PSSE, REECC1
from ufls_andes.plugin.devices.inverters.plant import REPCA1_PSSE
from ufls_andes.plugin.devices.inverters.pv import ESD1_PSSE, PVD1_PSSE
from ufls_andes.plugin.devices.inverters.wind import WTARA1_PSSE, WTDS_PSSE, WTDTA1_PSSE, WTPTA1_PSSE, WTTQA1_PSSE

INVERTERS = (
    *(REGCA1_PSSE, REGCP1_PSSE, REECA1_PSSE, REECA1E_PSSE, REECA1G_PSSE, REECB1_PSSE, REECC1, REPCA1_PSSE),
    *(WTDTA1_PSSE, WTDS_PSSE, WTARA1_PSSE, WTPTA1_PSSE, WTTQA1_PSSE),
    *(PVD1_PSSE, ESD1_PSSE, DERA1),
)
