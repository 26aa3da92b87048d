"""REPC_A: the plant controller, which answers to frequency and to the voltage or flow at a chosen place."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
from andes.core import ConstService, ExtAlgeb, ExtService, IdxParam
from andes.models.renewable.repca1 import REPCA1Data

from ufls_andes.model.grid import Array
from ufls_andes.plugin.devices.inverters.blocks import Chosen, InverterModel, beyond, first_given, over, within
from ufls_andes.plugin.relays import MeterFinder


def frequency_control(model: InverterModel, hz_pu: str, shortfall: str, start: str, on: str) -> str:
    """The droop and the PI controller behind it, which REPC_A and DER_A share. Its limits are on the whole order."""
    droop = beyond(f"(1 - {hz_pu})", "fdbd1", "fdbd2", "Ddn", "Dup")
    model.signal("Pgap", f"{on} * ({shortfall} + {droop})", "0")
    model.signal("Perr", within("Pgap", "femin", "femax"), "0")
    return model.pi("Ppi", "Perr", ("Kpg", "Kig"), model.eased_pair("Pmin", "Pmax", start, on), start)


class REPCA1_PSSE(REPCA1Data, InverterModel):
    """With no line, it measures the unit's own power."""

    corrects: ClassVar = {
        "REPCA1": "leaves its droop on the system base, limits the change and not the output, and with no line "
        "measures nothing"
    }

    def __init__(self, system: Any, config: Any) -> None:
        REPCA1Data.__init__(self)
        self.busm = IdxParam(model="Bus", info="the end at which flow into the line is measured; by default the unit's")
        InverterModel.__init__(self, system, config, "RenPlant")
        self.link("bus", "RenGen", self.link("reg", "RenExciter", self.ree))
        self.rate(self.reg)
        self.regulated = first_given(self.busr, self.bus)
        self.meter = MeterFinder(u=self.busf, link=self.regulated, idx_name="bus", default_model="BusFreq")
        self.f = ExtAlgeb(model="BusFreq", src="f", indexer=self.meter, export=False)
        for name in ("Pref0", "Qref0"):
            setattr(self, name, ExtService(model="RenExciter", src=name, indexer=self.ree))
        self._measure()
        self._reactive()

        self.const("by_f", "Indicator(Fflag > 0)")
        self.lag("Pf", "Pline", "Tp", "Pline0")
        self.lag("Pout", frequency_control(self, "f", "PLflag * (Pline0 - Pf)", "Pref0", "by_f"), "Tg", "Pref0")
        self.Pext = ExtAlgeb(model="RenExciter", src="Pplant", indexer=self.ree, e_str="ue * by_f * (Pout - Pref0)")

    def _measure(self) -> None:
        self.near, self.far = (Chosen(partial(self._ends, end)) for end in (0, 1))
        for suffix, buses in (("", self.regulated), ("n", self.near), ("f", self.far)):
            for name in ("v", "a"):
                setattr(self, name + suffix, ExtAlgeb(model="Bus", src=name, indexer=buses, export=False))
        for name in ("Pe", "Qe"):
            setattr(self, name, ExtAlgeb(model="RenGen", src=name, indexer=self.reg, export=False))
        for row, name in enumerate(("own", "g_near", "b_near", "g_far", "b_far", "r_comp", "x_comp")):
            setattr(self, name, ConstService(v_numeric=partial(self._line_constant, row)))
        p = "(own * Pe + vn**2 * g_near + vn * vf * (g_far * cos(an - af) + b_far * sin(an - af))) / rating"
        q = "(own * Qe - vn**2 * b_near + vn * vf * (g_far * sin(an - af) - b_far * cos(an - af))) / rating"
        for name, flow in (("Pline", p), ("Qline", q)):
            self.signal(name, flow, self.const(f"{name}0", flow))

    def _reactive(self) -> None:
        def volts(p: str, q: str) -> str:
            along = f"v * cos(a - an) - (r_comp * {p} + x_comp * {q}) / vn"
            across = f"v * sin(a - an) - (x_comp * {p} - r_comp * {q}) / vn"
            return f"(VCFlag * sqrt(({along})**2 + ({across})**2) + (1 - VCFlag) * (v + Kc * {q}))"

        # One filter serves, since RefFlag picks one signal for the whole run.
        self.const("held0", f"RefFlag * {volts('Pline0', 'Qline0')} + (1 - RefFlag) * Qline0")
        self.lag("held", f"RefFlag * {volts('Pline', 'Qline')} + (1 - RefFlag) * Qline", "Tfltr", "held0")
        self.signal("Qgap", beyond("(held0 - held)", "dbd1", "dbd2"), "0")
        self.signal("Qerr", within("Qgap", "emin", "emax"), "0")
        self.flag("awake", "Indicator(v >= Vfrz)")
        self.pi("Qpi", "Qerr", ("Kp", "Ki"), self.eased_pair("Qmin", "Qmax", "Qref0"), "Qref0", "awake")
        self.lag("Qlag", "Qpi", "Tfv", "Qref0")
        self.const("lead", over("Tft", "Tfv"))
        change = "ue * (Qlag + lead * (Qpi - Qlag) - Qref0)"
        self.Qext = ExtAlgeb(model="RenExciter", src="Qref", indexer=self.ree, e_str=change)

    def _ends(self, end: int) -> list[Any]:
        lines, found = self.system.Line, []
        for line, chosen, own in zip(self.line.v, self.busm.v, self.bus.v, strict=True):
            ends = [own, own] if line is None else [lines.get(side, line) for side in ("bus1", "bus2")]
            found.append(ends[end ^ (ends[1] == (own if chosen is None else chosen))])
        return found

    def _line_constant(self, row: int, **_: Any) -> Array:
        return np.array([self._line(i, near)[row] for i, near in enumerate(self.near.v)], dtype=float)

    def _line(self, i: int, near: Any) -> tuple[float, ...]:
        """Whether there is none; its own and mutual admittance from the near end; and the compensation."""
        own, mutual, ohms = 0j, 0j, 0j
        if (idx := self.line.v[i]) is not None:
            line = {name: self.system.Line.get(name, idx) for name in ("bus1", "ue", "tap", "phi", "yh", "yk", "yhk")}
            ratio, series = line["tap"] * np.exp(1j * line["phi"]), line["yhk"] * line["ue"]
            if near == line["bus1"]:
                own, mutual = (series + line["yh"]) / abs(ratio) ** 2, -series / ratio.conjugate()
            else:
                own, mutual = series + line["yk"], -series / ratio
            ohms = complex(*(self.system.Line.get(name, idx) for name in "rx")) * self.rating.v[i]
        # In ANDES's own files, a compensation that is left out is the line's impedance.
        comp = np.where(np.isnan(given := np.array([self.Rc.v[i], self.Xc.v[i]], float)), [ohms.real, ohms.imag], given)
        return idx is None, own.real, own.imag, mutual.real, mutual.imag, *comp
