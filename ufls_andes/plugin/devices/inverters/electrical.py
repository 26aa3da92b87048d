"""REEC_A, REEC_B and REEC_C: from a plant's orders to the converter's current commands."""

from typing import Any, ClassVar

from andes.core import ExtAlgeb, ExtService, ExtState, State
from andes.core.service import DeviceFinder
from andes.models.renewable.reeca1 import REECA1Data
from andes.models.renewable.reeca1e import REECA1EData, REECA1GData
from andes.models.renewable.reecb1 import REECB1Data

from ufls_andes.plugin.devices.diagram import NO_LIMIT, larger, smaller
from ufls_andes.plugin.devices.inverters.blocks import InverterModel, beyond, first_given, over, within

_B_FAULTS = "leaves its gains and Iqh1 and Iql1 on the system base, and its voltage loop open"
_A_FAULTS = "leaves its gains on the system base, ignores Iqh1 and Iql1, and misreads the VDL tables and PFLAG"
_TRACK_S = 0.05


class _Control(InverterModel):
    """REEC_B. A plant controller adds to `Pplant` and `Qref`, a torque controller to `Pref`, a drive train to `wg`."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config, "RenExciter")
        self.link("bus", "RenGen", self.reg)
        self.rate(self.reg)
        self.regulated = first_given(self.busr, self.bus)
        self.v = ExtAlgeb(model="Bus", src="v", indexer=self.bus, export=False)
        self.vr = ExtAlgeb(model="Bus", src="v", indexer=self.regulated, export=False)
        for name in ("Pe", "Qe"):
            setattr(self, name, ExtAlgeb(model="RenGen", src=name, indexer=self.reg, export=False))
        for name in ("p0", "q0", "Ip0", "Iq0"):
            setattr(self, name, ExtService(model="RenGen", src=name, indexer=self.reg))
        for axis in "pq":
            command = f"ue * (I{axis}cmd - I{axis}0)"
            setattr(self, f"I{axis}", ExtAlgeb(model="RenGen", src=f"I{axis}cmd", indexer=self.reg, e_str=command))

        self.const("vr0", "vr")
        self.flag("dip", "Indicator((v < Vdip) | (v > Vup))")
        self.lag("vf", larger("v", 0.01), "Trv", "v")
        self.lag("vrf", "vr", "Trv", "vr")
        ip_top, iq_top = self.ceilings(*self.current_limits("Ip0", "Iq0"))
        self._active(ip_top)
        self._reactive(iq_top)

    def _active(self, top: str) -> None:
        self.const("Pref0", "Ip0 * v")
        self.signal("Pplant", "Pref0", "Pref0")
        self.signal("Pref", f"Pplant + {self.support()}", "Pref0")
        self.signal("wg", "1", "1")
        limits = self.eased_pair("PMIN", "PMAX", "Pref0")
        self.slewed_lag("Pord", f"Pref * {self.speed()}", "Tpord", "Pref0", ("dPmin", "dPmax"), "1 - dip", limits)
        self.signal("Ipcmd", within("Pord / vf", *self.active_range(top)), "Ip0")

    def _reactive(self, top: str) -> None:
        self.const("Vref", "Vref0 + vr * Indicator(Abs(Vref0) <= 0)")
        self.const("Iqv0", beyond("(Vref - vr)", "dbd1", "dbd2", "Kqv", "Kqv"))
        self.signal("Iqv", beyond("(Vref - vrf)", "dbd1", "dbd2", "Kqv", "Kqv"), "Iqv0")
        self.const("Iqset0", f"Iq0 - {self.injecting(start=True)} * {within('Iqv0', 'Iql1', 'Iqh1')}")

        # With QFLAG, a voltage loop sets the current. With VFLAG too, a loop on reactive power sets that voltage.
        self.const("v_loop", "Indicator(QFLAG > 0)")
        self.const("q_loop", "v_loop * Indicator(VFLAG > 0)")
        self.const("by_pf", "Indicator(PFFLAG > 0)")
        self.const("by_v", "(v_loop - q_loop) * (1 - by_pf)")
        self.const("Qref0", f"by_v * (vr - {self.bias()}) + (v_loop - by_v) * q0 + (1 - v_loop) * Iqset0 * v")
        self.const("tan_pf", over("Qref0", "p0"))
        self.signal("Qref", "Qref0", "Qref0")
        self.lag("Pf", "Pe / rating", "Tp", "p0")
        order = "(by_pf * (Qref0 + tan_pf * (Pf - p0)) + (1 - by_pf) * Qref)"

        q_limits = self.eased_pair("QMin", "QMax", "q0", "q_loop")
        v_limits = self.eased_pair("VMIN", "VMAX", "vr0", "v_loop")
        self.signal("Qerr", f"q_loop * ({within(order, *q_limits)} - Qe / rating)", "0")
        self.pi("Vq", "Qerr", ("Kqp", "Kqi"), v_limits, "vr0", "1 - dip")
        wanted = f"q_loop * Vq + (1 - q_loop) * {within(f'vr0 + {order} - Qref0', *v_limits)}"
        self.signal("Verr", f"v_loop * ({wanted} - vrf)", "0")
        self.pi("Iqloop", "Verr", ("Kvp", "Kvi"), (f"-{top}", top), "v_loop * Iqset0", "1 - dip")
        self.slewed_lag("Iqlag", f"{order} / vf", "Tiq", "Qref0 / v", running="1 - dip")

        extra = f"{self.injecting(start=False)} * {within('Iqv', 'Iql1', 'Iqh1')} + {self.held_current()}"
        self.signal("Iqsum", f"v_loop * Iqloop + (1 - v_loop) * Iqlag + {extra}", "Iq0")
        self.signal("Iqcmd", within("Iqsum", f"-{top}", top), "Iq0")

    def ceilings(self, ip_top: str, iq_top: str) -> tuple[str, str]:
        return ip_top, iq_top

    def table(self, axis: str) -> str:
        """A current limit that follows the voltage: straight between the points, and level beyond them.
        Zeros fill the points that are not used."""
        volts, amps = ([f"{letter}{axis}{n}" for n in range(1, 5)] for letter in "VI")
        unused = f"Indicator({' + '.join(f'Abs({point})' for point in amps)} <= 0)"
        parts = [self.const(f"first_{axis}", f"{amps[0]} + {NO_LIMIT} * {unused}")]
        for n in range(3):
            gap = f"{volts[n + 1]} - {volts[n]}"
            span = self.const(f"span_{axis}{n}", f"Indicator({gap} >= 0) * {larger(gap, 1e-3)}")
            slope = self.const(f"slope_{axis}{n}", over(f"{amps[n + 1]} - {amps[n]}", span))
            parts.append(f"{slope} * {within(f'vf - {volts[n]}', 0, span)}")
        return self.signal(f"VDL{axis}", " + ".join(parts), " + ".join(parts))

    def active_range(self, top: str) -> tuple[str, str]:
        return self.eased(self.const("Ipmin", "0"), "lower", "Ip0"), top

    def support(self) -> str:
        return "0"

    def speed(self) -> str:
        return "1"

    def bias(self) -> str:
        return "0"

    def injecting(self, start: bool) -> str:
        return "1"

    def held_current(self) -> str:
        return "0"


class _WindControl(_Control):
    """REEC_A: current limits that follow the voltage, and reactive current that is injected only around a dip."""

    def __init__(self, system: Any, config: Any) -> None:
        self.Vref1.property["non_zero"] = False
        super().__init__(system, config)

    def ceilings(self, ip_top: str, iq_top: str) -> tuple[str, str]:
        for name, time in (("after_q", "Thld"), ("after_p", "Thld2")):
            self.const(f"{name}_rate", over("1", f"Abs({time})"))
            self.const(f"{name}_on", f"Indicator({name}_rate > 0)")
            self.timer(f"{name}_x", f"-(1 - dip) * {name}_rate", fills=f"dip * {name}_on")
            self.flag(name, f"(1 - dip_now) * {name}_on * Indicator({name}_x > 1e-6)")
        ip_now, iq_now = smaller(ip_top, self.table("p")), smaller(iq_top, self.table("q"))
        self.state("Ipheld", f"(1 - after_p) * (Ipmax - Ipheld) / {_TRACK_S}", ip_now)
        return (
            self.signal("Ipmax", f"after_p * Ipheld + (1 - after_p) * {ip_now}", ip_now),
            self.signal("Iqmax", iq_now, iq_now),
        )

    def speed(self) -> str:
        return "(1 + PFLAG * (wg - 1))"

    def bias(self) -> str:
        return "Vref1"

    def injecting(self, start: bool) -> str:
        if start:
            return "Indicator((v < Vdip) | (v > Vup))"
        return f"(dip + after_q * {self.const('goes_on', 'Indicator(Thld < 0)')})"

    def held_current(self) -> str:
        return "after_q * (1 - goes_on) * Iqfrz"


class REECB1_PSSE(REECB1Data, _Control):
    corrects: ClassVar = {"REECB1": _B_FAULTS}

    def __init__(self, system: Any, config: Any) -> None:
        REECB1Data.__init__(self)
        _Control.__init__(self, system, config)


class REECC1(REECB1Data, _Control):
    """A battery: REEC_B that can also charge, with current limits that follow the voltage, and a state of charge.
    Its rating empties it from full in `T` seconds; with a `T` of zero it never empties or fills."""

    def __init__(self, system: Any, config: Any) -> None:
        REECB1Data.__init__(self)
        self.PMIN.default = -1.0
        self.parameters(**{f"{letter}{axis}{n}": 0.0 for axis in "qp" for n in range(1, 5) for letter in "VI"})
        self.parameters(T=3600, SOCini=0.5, SOCmax=1, SOCmin=0)
        _Control.__init__(self, system, config)

    def ceilings(self, ip_top: str, iq_top: str) -> tuple[str, str]:
        ip_now = smaller(ip_top, self.table("p"))
        iq_now = smaller(iq_top, self.table("q"))
        return self.signal("Ipmax", ip_now, ip_now), self.signal("Iqmax", iq_now, iq_now)

    def active_range(self, top: str) -> tuple[str, str]:
        per_second = self.const("per_second", over("1", "T"))
        # It moves from the start in a battery that is not idle.
        self.soc = State(v_str="SOCini", e_str=f"-{per_second} * Pe / rating", check_init=False)
        self.varying("not_full", "Indicator(soc < SOCmax)")
        self.varying("not_empty", "Indicator(soc > SOCmin)")
        return f"-not_full * {top}", f"not_empty * {top}"


class REECA1_PSSE(REECA1Data, _WindControl):
    corrects: ClassVar = {"REECA1": _A_FAULTS}

    def __init__(self, system: Any, config: Any) -> None:
        REECA1Data.__init__(self)
        _WindControl.__init__(self, system, config)


class REECA1E_PSSE(REECA1EData, _WindControl):
    """ANDES's variant with droop and emulated inertia, whose gains it defines on the system base."""

    corrects: ClassVar = {"REECA1E": _A_FAULTS}

    def __init__(self, system: Any, config: Any) -> None:
        REECA1EData.__init__(self)
        _WindControl.__init__(self, system, config)

    def support(self) -> str:
        self.meter = DeviceFinder(self.busroc, link=self.bus, idx_name="bus", default_model="BusROCOF")
        self.df = ExtAlgeb(model="FreqMeasurement", src="WO_y", indexer=self.meter, export=False)
        self.dfdt = ExtAlgeb(model="FreqMeasurement", src="Wf_y", indexer=self.meter, export=False)
        return "-(Kdf * dfdt + Kf * df) / rating"


class REECA1G_PSSE(REECA1GData, _WindControl):
    """ANDES's variant with droop on a machine's speed, whose gain it defines on the system base."""

    corrects: ClassVar = {"REECA1G": _A_FAULTS}

    def __init__(self, system: Any, config: Any) -> None:
        REECA1GData.__init__(self)
        self.sg.model = "SynGen"
        _WindControl.__init__(self, system, config)

    def support(self) -> str:
        self.omega = ExtState(model="SynGen", src="omega", indexer=self.sg, export=False)
        return "-Kf * (omega - 1) / rating"
