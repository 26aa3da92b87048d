"""PVD1, and ANDES's battery that is built on it."""

from typing import Any, ClassVar

from andes.core import State
from andes.models.distributed.esd1 import ESD1
from andes.models.distributed.pvd1 import PVD1

from ufls_andes.model.grid import Row
from ufls_andes.plugin.devices.diagram import larger, smaller

_FAULT = "ignores vrflag and frflag, so that all the output that has tripped comes back"
# Longer than the spike that switching puts on a frequency meter.
_TRACK_S = 0.1


def _latches(row: Row) -> bool:
    return bool(row["recflag"] and min(row["vrflag"], row["frflag"]) < 1)


def _add_memory(model: Any) -> None:
    """Of the share that a voltage or a frequency has stopped, only `vrflag` or `frflag` comes back."""
    for name, flag in (("Fvl", "vrflag"), ("Fvh", "vrflag"), ("Ffl", "frflag"), ("Ffh", "frflag")):
        share, worst = getattr(model, name), f"{name}_worst"
        now = f"({share.v_str})"
        setattr(model, worst, State(v_str=name, e_str=f"{smaller(0, f'{now} - {worst}')} / {_TRACK_S}"))
        share.e_str = f"{now} - (1 - {flag}) * {larger(0, f'{now} - {worst}')} - {name}"


class PVD1_PSSE(PVD1):
    corrects: ClassVar = {"PVD1": _FAULT}
    matters = staticmethod(_latches)

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        _add_memory(self)


class ESD1_PSSE(ESD1):
    corrects: ClassVar = {"ESD1": _FAULT}
    matters = staticmethod(_latches)

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        _add_memory(self)
