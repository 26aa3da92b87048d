"""REGC_A: the converter, a source of current."""

from typing import Any, ClassVar

from andes.core import ExtAlgeb, ExtService, ExtState
from andes.core.service import FlagValue
from andes.models.renewable.regca1 import REGCA1Data
from andes.models.renewable.regcp1 import REGCP1Data

from ufls_andes.plugin.devices.diagram import NO_LIMIT, larger, smaller
from ufls_andes.plugin.devices.inverters.blocks import InverterModel, over

_FAULTS = "leaves Rrpwr, Lvpl1 and Khv on the system base, and divides the rate limits by Tg"


class CurrentSource(InverterModel):
    """What stands for a static generator. A subclass gives `Pe` and `Qe`."""

    def __init__(self, system: Any, config: Any, group: str) -> None:
        super().__init__(system, config, group)
        self.a = ExtAlgeb(model="Bus", src="a", indexer=self.bus, e_str="-Pe", ename="P", tex_ename="P")
        self.v = ExtAlgeb(model="Bus", src="v", indexer=self.bus, e_str="-Qe", ename="Q", tex_ename="Q")
        self.p_flow = ExtService(model="StaticGen", src="p", indexer=self.gen)
        self.q_flow = ExtService(model="StaticGen", src="q", indexer=self.gen)
        self.rate()
        self.const("v0", "v")
        self.const("p0", "p_flow * gammap / rating")
        self.const("q0", "q_flow * gammaq / rating")


class _Converter(CurrentSource):
    """Reactive current is positive when it is exported."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config, "RenGen")
        self.const("fade", over("1", "(Lvpnt1 - Lvpnt0)"))
        gain = "Piecewise((1, v >= Lvpnt1), (0, v <= Lvpnt0), ((v - Lvpnt0) * fade, True))"
        clamp = larger(0, "Khv * (v - Volim)")
        self.const("gain0", gain)
        self.const("Ip0", over("p0 / v", "gain0"))
        self.const("Iq0", f"q0 / v + {clamp}")
        self.signal("Ipcmd", "Ip0", "Ip0")
        self.signal("Iqcmd", "Iq0", "Iq0")

        self.lag("vf", "v", "Tfltr", "v")
        self.const("slope", over("Lvpl1", "(Brkpt - Zerox)"))
        curve = f"({NO_LIMIT}, vf >= Brkpt), (0, vf <= Zerox), ((vf - Zerox) * slope, True)"
        self.varying("lvpl", f"Piecewise(({NO_LIMIT}, Lvplsw <= 0), {curve})")
        self.signal("Ipaim", smaller("Ipcmd", "lvpl"), "Ip0")
        self.slewed_lag("Ip", "Ipaim", "Tg", "Ip0", (f"-{NO_LIMIT}", "Rrpwr"))

        rise = self.const("rise", f"Piecewise((Iqrmax, q0 > 0), ({NO_LIMIT}, True))")
        fall = self.const("fall", f"Piecewise((Iqrmin, q0 < 0), (-{NO_LIMIT}, True))")
        self.slewed_lag("Iq", "Iqcmd", "Tg", "Iq0", (fall, rise))
        self.signal("Iqfree", f"Iq - {clamp}", "q0 / v")

        p, q = self.power(f"{smaller('Ip', 'lvpl')} * {gain}", larger("Iqfree", self.eased("Iolim", "lower", "q0 / v")))
        self.signal("Pe", f"ue * rating * v * ({p})", "ue * rating * p0")
        self.signal("Qe", f"ue * rating * v * ({q})", "ue * rating * q0")

    def power(self, ip: str, iq: str) -> tuple[str, str]:
        """The currents along and across the terminal voltage."""
        return ip, iq


class REGCA1_PSSE(REGCA1Data, _Converter):
    corrects: ClassVar = {"REGCA1": _FAULTS}

    def __init__(self, system: Any, config: Any) -> None:
        REGCA1Data.__init__(self)
        _Converter.__init__(self, system, config)


class REGCP1_PSSE(REGCP1Data, _Converter):
    """ANDES's variant, whose currents follow the angle of a phase-locked loop."""

    corrects: ClassVar = {"REGCP1": _FAULTS}

    def __init__(self, system: Any, config: Any) -> None:
        REGCP1Data.__init__(self)
        _Converter.__init__(self, system, config)

    def power(self, ip: str, iq: str) -> tuple[str, str]:
        self.am = ExtState(model="PLL", src="am", indexer=self.pll, allow_none=True)
        self.locked = FlagValue(self.pll, value=None, flag=0.0)
        cos, sin = "cos(locked * (a - am))", "sin(locked * (a - am))"
        return f"{cos} * {ip} - {sin} * {iq}", f"{cos} * {iq} + {sin} * {ip}"
