"""Power system stabilisers."""

from typing import Any

from andes.core import ExtAlgeb, ExtParam, ExtService, ExtState, IdxParam, Model, ModelData
from andes.core.discrete import Limiter
from andes.core.service import DataSelect
from andes.models.pss.ieeest import IEEESTData
from andes.models.pss.pssbase import PSSBase
from andes.models.pss.st2cut import ST2CUT

from ufls_andes.model.grid import Row
from ufls_andes.plugin.devices.diagram import Diagram, choose, if_zero, larger

_ACCELERATING = "takes the change in mechanical power for the accelerating power"
RAMP_FILTER_LAGS = 8
"""The most that PSS/E allows in PSS2A's ramp-tracking filter."""
# The lag with which a bus's frequency, or the slope of its voltage, is measured.
_SENSOR_S = "0.02"


class IEEEST_PSSE(IEEESTData, PSSBase, Diagram):
    corrects = {"IEEEST": f"drops A3, A5 and A6 when A4 is 0, cuts out on the remote voltage, and {_ACCELERATING}"}

    @staticmethod
    def matters(row: Row) -> bool:
        dropped = not row["A4"] and any(row[name] for name in ("A3", "A5", "A6"))
        offset = not row["T5"] and row["MODE"] in (3, 5)
        return dropped or offset or row["MODE"] in (4, 6) or row["busr"] is not None

    def __init__(self, system: Any, config: Any) -> None:
        IEEESTData.__init__(self)
        PSSBase.__init__(self, system, config)
        self.vt = ExtAlgeb(model="Bus", src="v", indexer=self.bus, export=False)
        self.te0 = ExtService(model="SynGen", src="te", indexer=self.syn)
        inputs = (
            "omega - 1",
            "f - 1",
            "(te - te0) * sys_mva / Sn",
            "(tm - te) * sys_mva / Sn",
            "v - v0",
            self.derivative("voltage", "v", "0.02", "v0"),
        )
        chosen = (f"{self.const(f'mode{n}', if_zero(f'MODE - {n}', 1, 0))} * ({s})" for n, s in enumerate(inputs, 1))
        self.signal("filtered", self._filter(self.signal("sig", f"ue * ({' + '.join(chosen)})", 0)), 0)
        lead = self.lead_lag("lead1", "filtered", "T1", "T2", 0)
        lead = self.lead_lag("lead2", lead, "T3", "T4", 0)
        # A T5 of zero turns the washout into a lag.
        washed = (
            f"T5 * {self.derivative('washout', lead, 'T6', 0)} + {self.const('no_T5', if_zero('T5', 1, 0))} * washout"
        )
        limited = self.clamp(self.signal("vs", f"KS * ({washed})", 0), ("LSMIN", "LSMAX"))
        self.OLIM = Limiter(self.vt, self.VCLr, self.VCUr, allow_adjust=False)
        self.vsout.v_str, self.vsout.e_str = "0", f"ue * OLIM_zi * {limited} - vsout"

    def _filter(self, signal: str) -> str:
        """(1 + A5 s + A6 s²) / (1 + A1 s + A2 s²) (1 + A3 s + A4 s²). The zeros need the derivatives of the last
        section, so that gets the poles of second order: either pair, or the two single poles together."""
        for name, with_a4, with_a2, neither in (
            ("a1", "A1", "A3", "0"),
            ("a2", "A2", "0", "0"),
            ("b1", "A3", "A1", "A1 + A3"),
            ("b2", "A4", "A2", "A1 * A3"),
        ):
            self.const(name, if_zero("A4", if_zero("A2", neither, with_a2), with_a4))
        first = self._poles("first", signal, "a1", "a2")
        last = self._poles("last", first, "b1", "b2")
        self.const("curvature", if_zero("b2", 0, f"A6 / {larger('b2', 1e-12)}"))
        return f"{last} + last_on * A5 * last_rate + curvature * ({first} - last - b1 * last_rate)"

    def _poles(self, name: str, signal: str, linear: str, square: str) -> str:
        """With no poles it is bypassed, and its states idle."""
        on = self.const(f"{name}_on", choose(f"Abs({linear}) + Abs({square}) > 0", 1, 0))
        self.state(f"{name}_rate", f"{on} * {signal} - {name} - ({linear} + 1 - {on}) * {name}_rate", 0, square)
        self.state(name, f"{name}_rate", 0)
        return f"({on} * {name} + (1 - {on}) * {signal})"


class ST2CUT_PSSE(ST2CUT):
    corrects = {"ST2CUT": _ACCELERATING}

    @staticmethod
    def matters(row: Row) -> bool:
        return 4 in (row["MODE"], row["MODE2"])

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        for signal in (self.sig, self.sig2):
            signal.e_str = signal.e_str.replace("(tm-tm0)", "(tm-te)/SnSb")


class PSS2A(ModelData, Diagram):
    """The IEEE dual-input stabiliser. With speed and electrical power as its inputs, it acts on the integral of the
    accelerating power. `MODE` and `MODE2` number the inputs as IEEEST's does."""

    def __init__(self, system: Any, config: Any) -> None:
        ModelData.__init__(self)
        self.avr = IdxParam(model="Exciter", mandatory=True, status_parent=True, info="the exciter")
        self.busr = IdxParam(model="Bus", info="where the first input is measured; by default at the machine")
        self.busr2 = IdxParam(model="Bus", info="and the second")
        self.parameters(MODE=1, Tw1=10, Tw2=10, T6=0, MODE2=3, Tw3=10, Tw4=0, T7=10, Ks2=1, Ks3=1)
        self.parameters(M=5, N=1, T8=0.5, T9=0.1, Ks1=10, T1=0.2, T2=0.03, T3=0.2, T4=0.03, VSTMAX=0.1, VSTMIN=-0.1)
        Model.__init__(self, system, config)
        self.group = "PSS"
        self.flags.tds = True
        self.syn = ExtParam(model="Exciter", src="syn", indexer=self.avr, export=False, vtype=str)
        self.bus = ExtParam(model="SynGen", src="bus", indexer=self.syn, export=False, vtype=str, default=None)
        self.Sn = ExtParam(model="SynGen", src="Sn", indexer=self.syn, export=False)
        self.omega = ExtState(model="SynGen", src="omega", indexer=self.syn, export=False)
        for name in ("tm", "te"):
            setattr(self, name, ExtAlgeb(model="SynGen", src=name, indexer=self.syn, export=False))
        self.const("te0", "te")

        first = self._washout("wash2", self._washout("wash1", self._measure(1, "MODE", self.busr), "Tw1"), "Tw2")
        second = self._washout("wash4", self._washout("wash3", self._measure(2, "MODE2", self.busr2), "Tw3"), "Tw4")
        self.lag("first", first, "T6", 0)
        self.lag("second", f"Ks2 * {second}", "T7", 0)
        self.signal("tracked", f"{self._ramp_filter('(first + Ks3 * second)')} - second", 0)
        led = self.lead_lag("lead2", self.lead_lag("lead1", "tracked", "T1", "T2", 0), "T3", "T4", 0)
        self.signal("vs", f"Ks1 * {led}", 0)
        self.signal("vsout", f"ue * {self.clamp('vs', ('VSTMIN', 'VSTMAX'))}", 0)
        self.vi = ExtAlgeb(model="Exciter", src="vi", indexer=self.avr, e_str="vsout", ename="Vi", tex_ename="V_i")

    def _measure(self, number: int, mode: str, remote: Any) -> str:
        """Its change since the start."""
        bus = DataSelect(remote, self.bus)
        setattr(self, f"measured{number}", bus)
        volts, angle = f"v{number}", f"a{number}"
        setattr(self, volts, ExtAlgeb(model="Bus", src="v", indexer=bus, export=False))
        setattr(self, angle, ExtAlgeb(model="Bus", src="a", indexer=bus, export=False))
        chosen = {n: self.const(f"input{number}_is{n}", if_zero(f"{mode} - {n}", 1, 0)) for n in range(1, 7)}
        per_radian = self.const(f"per_radian{number}", f"{chosen[2]} / (2 * pi * sys_f)")
        sloped = f"({per_radian} * {angle} + {chosen[6]} * {volts})"
        inputs = (
            f"{chosen[1]} * (omega - 1)",
            f"{chosen[3]} * (te - te0) * sys_mva / Sn",
            f"{chosen[4]} * (tm - te) * sys_mva / Sn",
            f"{chosen[5]} * ({volts} - {self.const(f'{volts}_start', volts)})",
            self.derivative(f"slope{number}", sloped, _SENSOR_S, sloped),
        )
        return self.signal(f"input{number}", f"ue * ({' + '.join(inputs)})", 0)

    def _washout(self, name: str, signal: str, time: str) -> str:
        """With no time constant it is bypassed."""
        on = self.const(f"{name}_on", choose(f"{time} > 0", 1, 0))
        self.lag(name, f"{on} * {signal}", self.const(f"{name}_T", choose(f"{time} > 0", time, 1)), 0)
        return f"({signal} - {name})"

    def _ramp_filter(self, signal: str) -> str:
        """((1 + s T8) / (1 + s T9)^M)^N, as M N lags of which the first N have the lead. The rest are bypassed."""
        for stage in range(RAMP_FILTER_LAGS):
            lag = self.const(f"ramp{stage}_lag", choose(f"M * N > {stage}", "T9", 0))
            lead = self.const(f"ramp{stage}_lead", choose(f"N > {stage}", "T8", 0))
            signal = self.signal(f"ramp{stage}_y", self.lead_lag(f"ramp{stage}", signal, lead, lag, 0), 0)
        return signal
