"""What all our exciters share."""

from typing import Any

from andes.models.exciter.excbase import ExcBase

from ufls_andes.plugin.devices.diagram import Diagram


class Exciter(ExcBase, Diagram):
    def begin(self, system: Any, config: Any) -> None:
        """`vt0` and `ifd0` are the initial terminal voltage and field current."""
        ExcBase.__init__(self, system, config)
        self.const("vt0", "vbus")
        self.const("ifd0", "XadIfd")

    def error(self, start: str, feedback: str = "0", sensor_s: str = "TR") -> str:
        """The summing point `vi`, to which stabilisers and limiters add. It rests once its machine has tripped."""
        self.const("vi0", start)
        self.const("vref0", "vt0 + vi0")
        sensed = self.lag("sensed", "v", sensor_s, "vt0") if sensor_s else "v"
        self.own_error = f"(ue * (vref0 - {sensed} - {feedback}) + (1 - ue) * vi0)"
        return self.signal("vi", self.own_error, "vi0")

    def excite(self, field: str) -> None:
        self.vout.e_str = f"ue * ({field}) - vout"


def rectified(source: str, drop: str) -> str:
    """A bridge's output, for the commutation drop KC Ifd."""
    modes = (
        f"({source}, {drop} <= 0)",
        f"({source} - 0.577 * {drop}, {drop} <= 0.433 * {source})",
        f"(sqrt(0.75 * {source} ** 2 - ({drop}) ** 2), {drop} <= 0.75 * {source})",
        f"(1.732 * ({source} - {drop}), {drop} <= {source})",
    )
    return f"Piecewise({', '.join(modes)}, (0, True), evaluate=False)"
