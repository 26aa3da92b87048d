"""Exciters that the machine's terminals feed through a bridge, and the voltage compensator."""

from typing import Any

from andes.core import ExtAlgeb, ExtParam, Model
from andes.models.exciter.esst1a import ESST1AData
from andes.models.exciter.esst3a import ESST3AData
from andes.models.exciter.esst4b import ESST4BData
from andes.models.exciter.exst1 import EXST1Data
from andes.models.exciter.ieeet3 import IEEET3Data
from andes.models.exciter.sexs import SEXSData
from andes.models.vcomp.ieeevc import IEEEVCData

from ufls_andes.plugin.devices.diagram import NO_LIMIT, Diagram, choose, if_zero, larger, smaller
from ufls_andes.plugin.devices.exciters import Exciter, rectified

_STATOR = "takes the stator current on the system base"


def _stator(model: Any, syn: Any) -> None:
    for name in ("vd", "vq", "Id", "Iq"):
        setattr(model, name, ExtAlgeb(model="SynGen", src=name, indexer=syn, export=False))


def _magnitude(real: str, imaginary: str) -> str:
    """The slope stays finite when the machine has tripped."""
    return f"sqrt(({real}) ** 2 + ({imaginary}) ** 2 + 1e-12)"


class StaticExciter(Exciter):
    def limited_error(self, error: str) -> str:
        return self.clamp(error, self.limits("error", "VIMIN", "VIMAX", "vi0"))

    def bridge(self, signal: str, floor_drops: bool) -> None:
        """Its limits follow the terminal voltage, less the commutation drop."""
        drop = "KC" if floor_drops else "0"
        lower, upper = self.limits("efd", "VRMIN", "VRMAX", f"(vf0 + {drop} * ifd0) / vt0", "(vf0 + KC * ifd0) / vt0")
        self.signal("floor", f"{lower} * vbus - {drop} * XadIfd", f"{lower} * vt0 - {drop} * ifd0")
        self.signal("ceiling", f"{upper} * vbus - KC * XadIfd", f"{upper} * vt0 - KC * ifd0")
        self.excite(self.clamp(signal, ("floor", "ceiling")))

    def compound_source(self, potential: tuple[str, str], current: tuple[str, str]) -> str:
        """|potential × V + j current × I|, with I on the machine's base."""
        _stator(self, self.syn)
        a, b = self.const("kv_re", potential[0]), self.const("kv_im", potential[1])
        c, d = (
            self.const(f"ki_{part}", f"({k}) * sys_mva / Sn") for part, k in zip(("re", "im"), current, strict=True)
        )
        size = _magnitude(f"{a} * vd - {b} * vq - {c} * Iq - {d} * Id", f"{a} * vq + {b} * vd + {c} * Id - {d} * Iq")
        return self.signal("ve", size, self.const("ve0", size))

    def available_field(self) -> str:
        """VB, which starts at `vb0`."""
        real, imaginary = "KP * cos(THETAP * pi / 180)", "KP * sin(THETAP * pi / 180)"
        source = self.compound_source((real, imaginary), (f"KI + XL * {real}", f"XL * {imaginary}"))
        self.signal("vb", rectified(source, "KC * XadIfd"), self.const("open0", rectified("ve0", "KC * ifd0")))
        self.const("vb0", smaller("open0", "VBMAX"))
        return self.clamp("vb", (f"-{NO_LIMIT}", "VBMAX"))

    def field_feedback(self) -> str:
        """VG, which starts at `vg0`."""
        self.const("vg0", smaller("KG * vf0", "VGMAX"))
        return self.clamp(self.signal("vg", "KG * vout", "KG * vf0"), (f"-{NO_LIMIT}", "VGMAX"))


class EXST1_PSSE(EXST1Data, StaticExciter):
    corrects = {"EXST1": "applies the field's limits to the rate feedback, so the field has none"}

    def __init__(self, system: Any, config: Any) -> None:
        EXST1Data.__init__(self)
        self.begin(system, config)
        error = self.error("vf0 / KA", f"KF * {self.derivative('damper', 'vr', 'TF', 'vf0')}")
        lead = self.lead_lag("lead", self.limited_error(error), "TC", "TB", "vi0")
        self.bridge(self.lag("vr", f"KA * {lead}", "TA", "vf0"), floor_drops=True)


class ESST1A_PSSE(ESST1AData, StaticExciter):
    corrects = {"ESST1A": "does not start under its field current limit, and ignores VOS"}

    def __init__(self, system: Any, config: Any) -> None:
        ESST1AData.__init__(self)
        self.begin(system, config)
        self.const("va0", f"vf0 + KLR * {larger('ifd0 - ILR', 0)}")
        self.error("va0 / KA", f"KF * {self.derivative('damper', 'vr', 'TF', 'vf0')}")
        # With VOS = 2, what the stabiliser adds to the summing point enters after the amplifier instead.
        late = f"{self.const('late', if_zero('VOSc - 2', 1, 0))} * (vi - {self.own_error})"
        lead = self.lead_lag("lead", self.limited_error(self.signal("early", f"vi - {late}", "vi0")), "TC", "TB", "vi0")
        lead = self.lead_lag("lead1", lead, "TC1", "TB1", "vi0")
        self.lag("va", f"KA * {lead}", "TA", "va0", self.limits("va", "VAMIN", "VAMAX", "va0"))
        excess = self.clamp(self.signal("excess", "XadIfd - ILR", "ifd0 - ILR"), ("0", NO_LIMIT))
        self.bridge(self.signal("vr", f"va + vi - early - KLR * {excess}", "vf0"), floor_drops=False)


class ESST3A_PSSE(ESST3AData, StaticExciter):
    corrects = {"ESST3A": _STATOR}

    def __init__(self, system: Any, config: Any) -> None:
        ESST3AData.__init__(self)
        self.begin(system, config)
        available, feedback = self.available_field(), self.field_feedback()
        self.const("vm0", "vf0 / vb0")
        self.const("vr0", "vm0 / KM + vg0")
        lead = self.lead_lag("lead", self.limited_error(self.error("vr0 / KA")), "TC", "TB", "vi0")
        self.lag("vr", f"KA * {lead}", "TA", "vr0", self.limits("vr", "VRMIN", "VRMAX", "vr0"))
        self.lag("vm", f"KM * (vr - {feedback})", "TM", "vm0", self.limits("vm", "VMMIN", "VMMAX", "vm0"))
        self.excite(f"vm * {available}")


class ESST4B_PSSE(ESST4BData, StaticExciter):
    corrects = {"ESST4B": f"{_STATOR}, and starts its regulator at the wrong distance from its limits"}

    def __init__(self, system: Any, config: Any) -> None:
        ESST4BData.__init__(self)
        self.begin(system, config)
        available, feedback = self.available_field(), self.field_feedback()
        self.const("vm0", "vf0 / vb0")
        self.const("inner0", if_zero("KIM", f"vm0 / {larger('KPM', 1e-9)}", 0))
        self.const("vr0", "inner0 + vg0")
        regulated = self._pi("vr", self.error("0"), ("KPR", "KIR", "VRMIN", "VRMAX"), "vr0")
        inner = f"({self.lag('va', regulated, 'TA', 'vr0')} - {feedback})"
        self.excite(f"{self._pi('vm', inner, ('KPM', 'KIM', 'VMMIN', 'VMMAX'), '(vm0 - KPM * inner0)')} * {available}")

    def _pi(self, name: str, error: str, data: tuple[str, str, str, str], integrator_start: str) -> str:
        kp, ki, lower, upper = data
        self.signal(name, f"{kp} * {error} + {name}_integral", f"{name}0")
        limited = self.clamp(name, self.limits(name, lower, upper, f"{name}0"))
        self.integral(f"{name}_integral", error, kp, ki, f"{name} - {limited}", integrator_start)
        return limited


class IEEET3_PSSE(IEEET3Data, StaticExciter):
    corrects = {"IEEET3": _STATOR}

    def __init__(self, system: Any, config: Any) -> None:
        IEEET3Data.__init__(self)
        self.begin(system, config)

        def supplied(source: str, current: str) -> str:
            square = f"{source} ** 2 - (0.78 * {current}) ** 2"
            return choose(f"{square} > 1e-6", f"sqrt({square})", 0)

        self.compound_source(("KP", "0"), ("KI", "0"))
        self.const("vr0", f"KE * vf0 - {supplied('ve0', 'ifd0')}")
        error = self.error("vr0 / KA", f"KF * {self.derivative('damper', 'efd', 'TF', 'vf0')}")
        limits = self.limits("vr", "VRMIN", if_zero("VRMAX", NO_LIMIT, "VRMAX"), "vr0")
        self.lag("vr", f"KA * {error}", "TA", "vr0", limits)
        self.signal("vb", f"vr + {supplied('ve', 'XadIfd')}", "KE * vf0")
        field = self.clamp("vb", self.limits("vb", "0", "VBMAX", "KE * vf0"))
        self.excite(self.state("efd", f"{field} - KE * efd", "vf0", "TE"))


class SCRX(SEXSData, StaticExciter):
    """SEXS, whose output follows the terminal voltage unless CSWITCH is 1. The field current may reverse."""

    def __init__(self, system: Any, config: Any) -> None:
        SEXSData.__init__(self)
        self.parameters(CSWITCH=0)
        self.begin(system, config)
        self.const("bus_fed", if_zero("CSWITCH", 1, 0))
        self.const("vr0", "vf0 / (1 + bus_fed * (vt0 - 1))")
        lead = self.lead_lag("lead", self.error("vr0 / K", sensor_s=""), "TATB * TB", "TB", "vi0")
        self.lag("vr", f"K * {lead}", "TE", "vr0", self.limits("vr", "EMIN", "EMAX", "vr0"))
        self.excite("vr * (1 + bus_fed * (vbus - 1))")


class IEEEVC_PSSE(IEEEVCData, Diagram):
    """Adds only the change since the start: the exciter's reference would take up the rest."""

    corrects = {"IEEEVC": "leaves its exciter's reference at the uncompensated voltage, so the case does not start"}

    def __init__(self, system: Any, config: Any) -> None:
        IEEEVCData.__init__(self)
        self.rc.property["z"] = self.xc.property["z"] = False
        Model.__init__(self, system, config)
        self.group = "VoltComp"
        self.flags.tds = True
        self.syn = ExtParam(model="Exciter", src="syn", indexer=self.avr, export=False, vtype=str)
        self.Sg = ExtParam(model="SynGen", src="Sn", indexer=self.syn, export=False)
        _stator(self, self.syn)
        r, x = self.const("r", "rc * sys_mva / Sg"), self.const("x", "xc * sys_mva / Sg")
        added = f"{_magnitude(f'vd + {r} * Id - {x} * Iq', f'vq + {r} * Iq + {x} * Id')} - {_magnitude('vd', 'vq')}"
        self.signal("vcomp", f"ue * ({added} - {self.const('added0', added)})", 0)
        self.Eterm = ExtAlgeb(model="Exciter", src="v", indexer=self.avr, e_str="vcomp")
