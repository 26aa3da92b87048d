"""A wind turbine's drive train, rotor, pitch and torque controls: WTGT_A, WTGAR_A, WTGPT_A and WTGTRQ_A."""

from typing import Any, ClassVar

import numpy as np
from andes.core import ConstService, ExtAlgeb, ExtService, ExtState
from andes.models.renewable.wtara1 import WTARA1Data
from andes.models.renewable.wtds import WTDSData
from andes.models.renewable.wtdta1 import WTDTA1Data
from andes.models.renewable.wtpta1 import WTPTA1Data
from andes.models.renewable.wttqa1 import WTTQA1Data

from ufls_andes.model.grid import Array
from ufls_andes.plugin.devices.diagram import larger, smaller
from ufls_andes.plugin.devices.inverters.blocks import InverterModel, over, within


class _DriveTrain(InverterModel):
    """Two masses and a shaft, or one mass where the turbine's share of the inertia is zero."""

    def __init__(self, system: Any, config: Any, share: str, hz: str, damping: str, shaft_damping: str) -> None:
        super().__init__(system, config, "RenGovernor")
        self.rate(self.link("reg", "RenExciter", self.ree))
        self.Pe = ExtAlgeb(model="RenGen", src="Pe", indexer=self.reg, export=False)
        self.Pe0 = ExtService(model="RenGen", src="Pe", indexer=self.reg)
        self.speed0 = ConstService(v_numeric=self._first_speed)
        self.const("share", share)
        self.const("two", f"Indicator((share > 0) & (share < 1)) * Indicator(share * {hz} > 0)")
        self.const("Mt", "2 * H * share * two + (1 - two)")
        self.const("Mg", "2 * H * (1 - share * two)")
        self.const("Kshaft", f"two * Mt * Mg / (2 * H) * (2 * pi * {hz})**2")
        self.signal("Pm", "Pe0", "Pe0")
        self.signal("wr0", "speed0", "speed0")
        shaft = f"(s3_y + {shaft_damping} * (wt - wg))"
        drive = f"two * {shaft} + (1 - two) * Pm / rating / wg"
        self.state("wg", f"ue * ({drive} - Pe / rating / wg - {damping} * (wg - speed0))", "speed0", "Mg")
        self.state("wt", f"ue * two * (Pm / rating / wt - {shaft})", "speed0", "Mt")
        self.state("s3_y", "ue * Kshaft * (wt - wg)", "Pe0 / rating / speed0")
        self.signal("rotor", "two * wt + (1 - two) * wg", "speed0")
        self.wge = ExtAlgeb(model="RenExciter", src="wg", indexer=self.ree, e_str="ue * (wg / speed0 - 1)")

    def _first_speed(self, **_: Any) -> Array:
        """A torque controller's curve decides it, but that model starts after this one."""
        speeds = np.array(self.w0.v, dtype=float)
        if (torque := self.system.models.get("WTTQA1_PSSE")) is not None:
            for i, train in enumerate(torque.rego.v):
                if train in self.uid:
                    speeds[self.uid[train]] = torque.speed_at(i, self.Pe0.v[self.uid[train]] * self.system.config.mva)
        return speeds


class WTDTA1_PSSE(WTDTA1Data, _DriveTrain):
    corrects: ClassVar = {"WTDTA1": "takes Freq1 in radians a second, and has no shaft of one mass"}

    def __init__(self, system: Any, config: Any) -> None:
        WTDTA1Data.__init__(self)
        _DriveTrain.__init__(self, system, config, "Htfrac", "Freq1", "DAMP", "Dshaft")


class WTDS_PSSE(WTDSData, _DriveTrain):
    corrects: ClassVar = {"WTDS": "works only with its own controls"}

    def __init__(self, system: Any, config: Any) -> None:
        WTDSData.__init__(self)
        _DriveTrain.__init__(self, system, config, "0", "1", "D", "0")


class WTARA1_PSSE(WTARA1Data, InverterModel):
    corrects: ClassVar = {"WTARA1": "leaves Ka on the system base, and mixes degrees with radians"}

    def __init__(self, system: Any, config: Any) -> None:
        WTARA1Data.__init__(self)
        self.rego.model, self.rego.status_parent = "RenGovernor", True
        InverterModel.__init__(self, system, config, "RenAerodynamics")
        self.rating = ExtService(model="RenGovernor", src="rating", indexer=self.rego)
        self.signal("theta", "theta0", "theta0")
        # At a negative pitch the formula spills power too, and the pitch control would brake the rotor to a stop.
        pitch = larger("theta", self.const("finest", smaller("theta0", 0)))
        spilt = f"-ue * rating * Ka * {pitch} * ({pitch} - theta0)"
        self.Pm = ExtAlgeb(model="RenGovernor", src="Pm", indexer=self.rego, e_str=spilt)


class WTPTA1_PSSE(WTPTA1Data, InverterModel):
    corrects: ClassVar = {"WTPTA1": "leaves its gains on the system base, and ignores the torque controller's speed"}

    def __init__(self, system: Any, config: Any) -> None:
        WTPTA1Data.__init__(self)
        self.rea.model, self.rea.status_parent = "RenAerodynamics", True
        InverterModel.__init__(self, system, config, "RenPitch")
        self.link("ree", "RenGovernor", self.link("rego", "RenAerodynamics", self.rea))
        self.rotor = ExtAlgeb(model="RenGovernor", src="rotor", indexer=self.rego, export=False)
        self.wref = ExtAlgeb(model="RenGovernor", src="wr0", indexer=self.rego, export=False)
        self.Pord = ExtState(model="RenExciter", src="Pord", indexer=self.ree, export=False)
        self.Pplant = ExtAlgeb(model="RenExciter", src="Pplant", indexer=self.ree, export=False)
        self.theta0 = ExtService(model="RenAerodynamics", src="theta0", indexer=self.rea)
        low, high = self.eased_pair("thmin", "thmax", "theta0")
        self.const("floor_c", f"{low} * Indicator({low} < 0)")
        self.pi("by_speed", "rotor - wref + Kcc * (Pord - Pplant)", ("Kpw", "Kiw"), (low, high), "theta0")
        self.pi("by_power", "Pord - Pplant", ("Kpc", "Kic"), ("floor_c", high), "0")
        self.slewed_lag("pitch", "by_speed + by_power", "Tp", "theta0", ("dthmin", "dthmax"), limits=(low, high))
        self.theta = ExtAlgeb(model="RenAerodynamics", src="theta", indexer=self.rea, e_str="ue * (pitch - theta0)")


class WTTQA1_PSSE(WTTQA1Data, InverterModel):
    """Its parameters are on the turbine's rating `Tn`, or the unit's where that is zero."""

    corrects: ClassVar = {"WTTQA1": "has the sign of its error reversed, and ignores the plant controller"}

    def __init__(self, system: Any, config: Any) -> None:
        WTTQA1Data.__init__(self)
        self.rep.model, self.rep.status_parent = "RenPitch", True
        InverterModel.__init__(self, system, config, "RenTorque")
        self.link("rego", "RenAerodynamics", self.link("rea", "RenPitch", self.rep))
        self.rate(self.link("reg", "RenExciter", self.link("ree", "RenGovernor", self.rego)))
        self.Pe = ExtAlgeb(model="RenGen", src="Pe", indexer=self.reg, export=False)
        self.v = ExtAlgeb(model="Bus", src="v", indexer=self.link("bus", "RenGen", self.reg), export=False)
        self.wg = ExtState(model="RenGovernor", src="wg", indexer=self.rego, export=False)
        self.Pplant = ExtAlgeb(model="RenExciter", src="Pplant", indexer=self.ree, export=False)
        self.speed0 = ExtService(model="RenGovernor", src="speed0", indexer=self.rego)
        for name in ("Pref0", "Vdip", "Vup"):
            setattr(self, name, ExtService(model="RenExciter", src=name, indexer=self.ree))
        self.size = ConstService(v_numeric=lambda **_: self._turbine_mva() / self.Sn.v)
        self.const("Pe0", "Pe / rating / size")
        self.lag("Pf", "Pe / rating / size", "Tp", "Pe0")
        curve = ["sp1"]
        for n in range(1, 4):
            span = self.const(f"span{n}", f"(p{n + 1} - p{n}) * Indicator(p{n + 1} > p{n})")
            slope = self.const(f"slope{n}", over(f"sp{n + 1} - sp{n}", span))
            curve.append(f"{slope} * {within(f'Pf - p{n}', 0, span)}")
        self.lag("wset", " + ".join(curve), "Twref", "speed0")
        self.const("by_p", "Indicator(Tflag > 0)")
        self.signal("Terr", "by_p * ((Pplant - Pref0) / size + Pe0 - Pf) / wg + (1 - by_p) * (wg - wset)", "0")
        self.const("Te0", "Pref0 / size / speed0")
        self.flag("awake", "Indicator((v >= Vdip) & (v <= Vup))")
        self.pi("Te", "Terr", ("Kpp", "Kip"), self.eased_pair("Temin", "Temax", "Te0"), "Te0", "awake")
        self.Pref = ExtAlgeb(model="RenExciter", src="Pref", indexer=self.ree, e_str="ue * (size * Te * wg - Pplant)")
        self.wref = ExtAlgeb(model="RenGovernor", src="wr0", indexer=self.rego, e_str="ue * (wset - speed0)")

    def _turbine_mva(self) -> Array:
        return np.where(self.Tn.v > 0, self.Tn.v, self.Sn.v)

    def speed_at(self, i: int, mw: float) -> float:
        power, speed = (np.array([self.params[f"{name}{n}"].v[i] for n in range(1, 5)]) for name in ("p", "sp"))
        spans = np.maximum(np.diff(power), 0)
        shares = np.clip(mw / self._turbine_mva()[i] - power[:-1], 0, spans) / np.maximum(spans, 1e-9)
        return float(speed[0] + shares @ np.diff(speed))
