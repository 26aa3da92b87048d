"""Power system stabilisers."""

from typing import Any

from andes.core import ExtAlgeb, ExtService
from andes.core.discrete import Limiter
from andes.models.pss.ieeest import IEEESTData
from andes.models.pss.pssbase import PSSBase
from andes.models.pss.st2cut import ST2CUT

from ufls_andes.model.grid import Row
from ufls_andes.plugin.devices.diagram import Diagram, choose, if_zero, larger

_ACCELERATING = "takes the change in mechanical power for the accelerating power"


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
