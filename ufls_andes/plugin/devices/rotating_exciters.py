"""Exciters with a DC machine, or an alternator and a rectifier."""

from typing import Any

from andes.models.exciter.ac8b import AC8BData
from andes.models.exciter.esac1a import ESAC1AData
from andes.models.exciter.esac5a import ESAC5AData
from andes.models.exciter.esdc2a import ESDC2AData
from andes.models.exciter.exac1 import EXAC1Data
from andes.models.exciter.exac2 import EXAC2Data
from andes.models.exciter.exdc2 import EXDC2Data
from andes.models.exciter.ieeet1 import IEEET1Data
from andes.models.exciter.saturation import ExcQuadSat

from ufls_andes.model.grid import Row
from ufls_andes.plugin.devices.diagram import NO_LIMIT, choose, if_zero, larger, smaller
from ufls_andes.plugin.devices.exciters import Exciter, rectified

_ZEROS = "does not work out a KE or VRMAX of zero from the other data"


class RotatingExciter(Exciter):
    def begin(self, system: Any, config: Any) -> None:
        Exciter.begin(self, system, config)
        self.SAT = ExcQuadSat(self.E1, self.SE1, self.E2, self.SE2)

    @staticmethod
    def saturation(volts: str) -> str:
        """SE(volts) × volts"""
        return choose(f"{volts} > SAT_A", f"SAT_B * ({volts} - SAT_A) ** 2", 0)


class DcExciter(RotatingExciter):
    def build(self, system: Any, config: Any, bus_fed: bool = False, floor: bool = False) -> None:
        """A VRMAX of zero asks for the one that just reaches E2, and a KE of zero for the setting of the field
        rheostat that leaves the regulator at a tenth of its range."""
        self.begin(system, config)
        self.const("reach", f"(SE2 + {larger('KE', 0)}) * E2")
        self.const("ceiling", if_zero("VRMAX", choose("reach > 0", "reach", NO_LIMIT), "VRMAX"))
        self.const("se0", self.saturation("vf0"))
        self.const("rheostat", choose(f"ceiling < {NO_LIMIT}", "ceiling / 10", 0))
        self.const("ke", if_zero("KE", "(rheostat - se0) / vf0", "KE"))
        self.const("vr0", "ke * vf0 + se0")
        error = self.error("vr0 / KA", self.rate_feedback())
        if "TB" in self.params:
            error = self.lead_lag("lead", error, "TC", "TB", "vi0")
        limits = self.limits("vr", if_zero("VRMAX", "-ceiling", "VRMIN"), "ceiling", "vr0 / vt0" if bus_fed else "vr0")
        if bus_fed:
            limits = self.varying("vr_min", f"{limits[0]} * vbus"), self.varying("vr_max", f"{limits[1]} * vbus")
        self.lag("vr", f"KA * {error}", "TA", "vr0", limits)
        # Within a step, ANDES lets a state overshoot a limit that moves, and the exciter would integrate that.
        vr = larger(smaller("vr", "vr_max"), "vr_min") if bus_fed else "vr"
        positive = self.limits("efd", "0", NO_LIMIT, "vf0") if floor else None
        self.excite(self.state("efd", f"{vr} - ke * efd - {self.saturation('efd')}", "vf0", "TE", positive))

    def rate_feedback(self) -> str:
        gain, time = (next(n for n in names if n in self.params) for names in (("KF", "KF1"), ("TF", "TF1")))
        return f"{gain} * {self.derivative('damper', 'efd', time, 'vf0')}"


def _has_zeros(row: Row) -> bool:
    return not (row["KE"] and row["VRMAX"])


class IEEET1_PSSE(IEEET1Data, DcExciter):
    corrects = {"IEEET1": _ZEROS}
    matters = staticmethod(_has_zeros)

    def __init__(self, system: Any, config: Any) -> None:
        IEEET1Data.__init__(self)
        self.build(system, config)


class IEEEX1_PSSE(EXDC2Data, DcExciter):
    corrects = {"IEEEX1": _ZEROS}
    matters = staticmethod(_has_zeros)

    def __init__(self, system: Any, config: Any) -> None:
        EXDC2Data.__init__(self)
        self.build(system, config)


class EXDC2_PSSE(EXDC2Data, DcExciter):
    corrects = {"EXDC2": "has limits that do not follow the terminal voltage, and an output that follows the speed"}

    def __init__(self, system: Any, config: Any) -> None:
        EXDC2Data.__init__(self)
        self.build(system, config, bus_fed=True)


class ESDC1A_PSSE(ESDC2AData, DcExciter):
    corrects = {"ESDC1A": f"has no working limits, ignores TR, and {_ZEROS}"}

    def __init__(self, system: Any, config: Any) -> None:
        ESDC2AData.__init__(self)
        self.build(system, config, floor=True)


class ESDC2A_PSSE(ESDC2AData, DcExciter):
    corrects = {"ESDC2A": f"ignores TR, and {_ZEROS}"}

    def __init__(self, system: Any, config: Any) -> None:
        ESDC2AData.__init__(self)
        self.build(system, config, bus_fed=True, floor=True)


class ESAC5A_PSSE(ESAC5AData, DcExciter):
    corrects = {"ESAC5A": f"lets the field voltage reverse, and {_ZEROS}"}

    def __init__(self, system: Any, config: Any) -> None:
        ESAC5AData.__init__(self)
        self.build(system, config, floor=True)

    def rate_feedback(self) -> str:
        return f"KF * {self.derivative('damper', self.lead_lag('lead', 'vr', 'TF3', 'TF2', 'vr0'), 'TF1', 'vr0')}"


class AcExciter(RotatingExciter):
    def begin(self, system: Any, config: Any) -> None:
        """`ve` is the alternator's voltage and `vfe` its field current."""
        RotatingExciter.begin(self, system, config)
        self.const("drop0", "KC * ifd0")
        self.const("ve1", "vf0 + 0.577 * drop0")
        self.const("ve2", "sqrt((vf0 ** 2 + drop0 ** 2) / 0.75)")
        heavy = choose("drop0 <= 0.75 * ve2", "ve2", "vf0 / 1.732 + drop0")
        self.const("ve0", choose("drop0 <= 0.433 * ve1", "ve1", heavy))
        self.const("vfe0", f"KE * ve0 + {self.saturation('ve0')} + KD * ifd0")
        self.signal("vfe", f"KE * ve + {self.saturation('ve')} + KD * XadIfd", "vfe0")
        self.excite(rectified("ve", "KC * XadIfd"))

    def amplifier(self, start: str, lower: str, upper: str) -> str:
        self.const("va0", start)
        error = self.error("va0 / KA", f"KF * {self.derivative('damper', 'vfe', 'TF', 'vfe0')}")
        lead = self.lead_lag("lead", error, "TC", "TB", "vi0")
        return self.lag("va", f"KA * {lead}", "TA", "va0", self.limits("va", lower, upper, "va0"))

    def regulator(self, signal: str) -> str:
        return self.clamp(self.signal("vr", signal, "vfe0"), self.limits("vr", "VRMIN", "VRMAX", "vfe0"))

    def alternator(self, field: str, lowest: str = "0") -> None:
        limits = self.limits("ve", lowest, NO_LIMIT, "ve0")
        if "VFEMAX" in self.params:
            _, most = self.limits("vfe", f"-{NO_LIMIT}", if_zero("VFEMAX", NO_LIMIT, "VFEMAX"), "vfe0")
            # The voltage at which the field current reaches its limit: a root of the saturation's parabola.
            spare = self.varying("spare", f"{most} - KD * XadIfd - KE * SAT_A")
            bent = self.varying("bent", larger(f"SAT_B * {spare}", 0))
            self.varying("ve_reach", f"SAT_A + 2 * {spare} / (KE + sqrt(KE ** 2 + 4 * {bent}) + 1e-9)")
            limits = limits[0], self.varying("ve_max", larger("ve_reach", limits[0]))
        self.state("ve", f"{field} - vfe", "ve0", "TE", limits)


class EXAC1_PSSE(EXAC1Data, AcExciter):
    corrects = {"EXAC1": "ignores TR, and lets the exciter's voltage reverse"}

    def __init__(self, system: Any, config: Any) -> None:
        EXAC1Data.__init__(self)
        self.begin(system, config)
        self.alternator(self.amplifier("vfe0", "VRMIN", "VRMAX"))


class ESAC1A_PSSE(ESAC1AData, AcExciter):
    corrects = {"ESAC1A": "never connects its rate feedback, and ignores VRMAX and VRMIN"}

    def __init__(self, system: Any, config: Any) -> None:
        ESAC1AData.__init__(self)
        self.begin(system, config)
        self.alternator(self.regulator(self.amplifier("vfe0", "VAMIN", "VAMAX")))


class EXAC2_PSSE(EXAC2Data, AcExciter):
    corrects = {"EXAC2": "ignores TR, VAMAX and VAMIN, and starts wrongly unless KH = KL"}

    def __init__(self, system: Any, config: Any) -> None:
        EXAC2Data.__init__(self)
        self.begin(system, config)
        amplified = self.amplifier("vfe0 / KB + KH * vfe0", "VAMIN", "VAMAX")
        off = self.const("no_limiter", if_zero("KL", NO_LIMIT, 0))
        needed = self.const("vlr0", if_zero("KL", "VLR", f"vfe0 + vfe0 / KB / {larger('KL', 1e-9)}"))
        _, most = self.limits("vlr", f"-{NO_LIMIT}", "VLR", needed)
        self.signal("allowed", f"KL * ({most} - vfe) + {off}", f"KL * ({most} - vfe0) + {off}")
        self.signal("asked", f"{amplified} - KH * vfe", "vfe0 / KB")
        self.alternator(self.regulator(f"KB * {self.clamp('asked', (f'-{NO_LIMIT}', 'allowed'))}"))


class ESAC2A(ESAC1AData, AcExciter):
    def __init__(self, system: Any, config: Any) -> None:
        ESAC1AData.__init__(self)
        self.parameters(KB=25, KH=1, VFEMAX=0)
        self.begin(system, config)
        amplified = self.amplifier("vfe0 / KB + KH * vfe0", "VAMIN", "VAMAX")
        self.alternator(self.regulator(f"KB * ({amplified} - KH * vfe)"))


class AC8B_PSSE(AC8BData, AcExciter):
    corrects = {"AC8B": "ignores VFEMAX and VEMIN"}

    def __init__(self, system: Any, config: Any) -> None:
        AC8BData.__init__(self)
        self.begin(system, config)
        self.const("pid0", "vfe0 / KA")
        slope = self.derivative("slope", self.error("0"), "Td", 0)
        self.signal("pid", f"kP * vi + integrator + kD * {slope}", "pid0")
        limited = self.clamp("pid", self.limits("pid", "VPMIN", "VPMAX", "pid0"))
        self.integral("integrator", "vi", "kP", "kI", f"pid - {limited}", "pid0")
        regulated = self.lag("vr", f"KA * {limited}", "TA", "vfe0", self.limits("vr", "VRMIN", "VRMAX", "vfe0"))
        self.alternator(regulated, "VEMIN")
