"""The place that a case keeps for a relay that we cannot model."""

from typing import Any

from andes.core import IdxParam, Model, ModelData, NumParam


class FreqWatch(ModelData, Model):
    """It does nothing in a run. A run in which it would have picked up has no verdict."""

    def __init__(self, system: Any, config: Any) -> None:
        ModelData.__init__(self)
        self.bus = IdxParam(model="Bus", status_parent=True, info="where it measures; by default at every load")
        self.under_hz = NumParam(default=0.0, unit="Hz", info="its timer runs below this")
        self.over_hz = NumParam(default=999.0, unit="Hz", info="and above this")
        self.pickup_s = NumParam(default=0.0, unit="s", info="time past the setting before it acts")
        Model.__init__(self, system, config)
        self.group = "Undefined"
