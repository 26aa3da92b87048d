"""DER_A: many small generators as one."""

from typing import Any

from andes.core import ExtAlgeb, IdxParam, ModelData

from ufls_andes.model.grid import Array
from ufls_andes.plugin.devices.diagram import NO_LIMIT, larger, smaller
from ufls_andes.plugin.devices.inverters.blocks import beyond, within
from ufls_andes.plugin.devices.inverters.converter import CurrentSource
from ufls_andes.plugin.devices.inverters.plant import frequency_control
from ufls_andes.plugin.relays import MeterFinder

# In the order of a DERA1 record. The defaults are a unit at constant power that trips at nothing.
DEFAULTS: dict[str, float] = {
    **{"PFFLAG": 1, "Fflag": 0, "PQFLAG": 0, "GenFlag": 1, "VtripFlag": 0, "FtripFlag": 0},
    **{"Trv": 0.02, "Trf": 0.02, "dbd1": -99, "dbd2": 99, "Kqv": 0, "Vref0": 0, "Tp": 0.02, "Tiq": 0.02},
    **{"Ddn": 0, "Dup": 0, "fdbd1": -0.0006, "fdbd2": 0.0006, "femax": 99, "femin": -99, "Pmax": 1, "Pmin": 0},
    **{"dPmax": 99, "dPmin": -99, "Tpord": 0.02, "Kpg": 0.1, "Kig": 10, "Imax": 1.2},
    **{"vl0": 0.44, "vl1": 0.49, "vh0": 1.2, "vh1": 1.15, "tvl0": 0.16, "tvl1": 0.16, "tvh0": 0.16, "tvh1": 0.16},
    **{"Vrfrac": 1, "fl": 0, "fh": 999, "tfl": 0.16, "tfh": 0.16},
    **{"Tg": 0.02, "rrpwr": 10, "Tv": 0.02, "Vpr": 0.8, "Iqh1": 1, "Iql1": -1},
}
_TRACK_S, _QUICKEST_S = 0.05, 0.001


class DERA1(ModelData, CurrentSource):
    """It is shed with the load `pq`. Its frequency trips are FreqTrip relays, which `case.der` adds from `fl`, `fh`,
    `tfl` and `tfh`; they act at any voltage, so `Vpr` is not used."""

    def __init__(self, system: Any, config: Any) -> None:
        ModelData.__init__(self)
        self.bus = IdxParam(model="ACNode", mandatory=True, status_parent=True)
        self.gen = IdxParam(model="StaticGen", mandatory=True, replaces=True)
        self.pq = IdxParam(model="PQ", info="the load that it is shed with")
        self.busf = IdxParam(model="BusFreq", info="frequency meter; by default one is added at the bus")
        self.parameters(Sn=100, gammap=1, gammaq=1, **DEFAULTS)
        CurrentSource.__init__(self, system, config, "DG")
        self.meter = MeterFinder(u=self.busf, link=self.bus, idx_name="bus", default_model="BusFreq")
        self.f = ExtAlgeb(model="BusFreq", src="f", indexer=self.meter, export=False)
        self.const("connected", "1")
        self.const("Ip0", "p0 / v")
        self.const("Iq0", "q0 / v")
        self.lag("vf", larger("v", 0.01), "Trv", "v")
        ip_top, iq_top = self.current_limits("Ip0", "Iq0")
        self._active(ip_top)
        self._reactive(iq_top)

        self.lag("mult", f"{self._ride_through('l', 1)} * {self._ride_through('h', -1)}", "Tv", "1")
        rise = self.const("rise", f"rrpwr + {NO_LIMIT} * Indicator(rrpwr <= 0)")
        # The limit is on the way back from zero, for a store that charges too.
        self.varying("charging", "Indicator(Ip < 0)")
        rates = f"-charging * {rise} - (1 - charging) * {NO_LIMIT}", f"(1 - charging) * {rise} + charging * {NO_LIMIT}"
        self.slewed_lag("Ip", "mult * Ipcmd", "Tg", "Ip0", rates)
        self.slewed_lag("Iq", "mult * Iqcmd", "Tg", "Iq0")
        self.signal("Pe", "ue * connected * rating * v * Ip", "ue * rating * p0")
        self.signal("Qe", "ue * connected * rating * v * Iq", "ue * rating * q0")

    def running_pu(self) -> Array:
        """The initial output on the system base, unless its frequency protection has tripped."""
        return self.ue.v * self.rating.v * self.p0.v

    def _active(self, top: str) -> None:
        self.const("by_f", "Indicator(Abs(Fflag) > 0)")
        self.lag("ff", "f", "Trf", "1")
        self.lag("Pf", "Pord", "Tp", "p0")
        order = frequency_control(self, "ff", "p0 - Pf", "p0", "by_f")
        self.slewed_lag("Pord", f"by_f * {order} + (1 - by_f) * p0", "Tpord", "p0", ("dPmin", "dPmax"))
        self.const("stores", "Indicator((Abs(GenFlag) <= 0) | (p0 < 0))")
        self.signal("Ipcmd", within("Pord / vf", f"-stores * {top}", top), "Ip0")

    def _reactive(self, top: str) -> None:
        # A reference that would inject current at the start is moved to the initial voltage.
        self.const("fits", "Indicator((Vref0 > 0) & (Vref0 - v >= dbd1) & (Vref0 - v <= dbd2))")
        self.const("Vref", "fits * Vref0 + (1 - fits) * v")
        self.signal("Iqv", beyond("(Vref - vf)", "dbd1", "dbd2", "Kqv", "Kqv"), "0")
        self.const("tan_pf", "Indicator((Abs(PFFLAG) > 0) & (Abs(p0) > 1e-6)) * q0 * p0 / (p0**2 + 1e-18)")
        self.lag("Iqlag", "(q0 + tan_pf * (Pf - p0)) / vf", "Tiq", "Iq0")
        self.signal("Iqsum", f"Iqlag + {within('Iqv', 'Iql1', 'Iqh1')}", "Iq0")
        self.signal("Iqcmd", within("Iqsum", f"-{top}", top), "Iq0")

    def _ride_through(self, side: str, sign: int) -> str:
        """The share that a low or a high voltage leaves running. Once the timer of the inner point has run out, only
        `Vrfrac` of what stopped comes back; after that of the outer point, nothing does."""
        outer, inner = f"v{side}0", f"v{side}1"
        on = self.const(f"on_{side}", f"Indicator((Abs(VtripFlag) > 0) & ({sign} * (v - {inner}) >= 0))")
        span = self.const(f"span_{side}", larger(f"{sign} * ({inner} - {outer})", 1e-3))
        for point in (outer, inner):
            past = self.varying(f"past_{point}", f"{on} * Indicator({sign} * (vf - {point}) < 0)")
            out = self.varying(f"out_{point}", f"Indicator(timer_{point} >= 1)")
            rate = self.const(f"rate_{point}", f"1 / (t{point} + {_QUICKEST_S} * Indicator(t{point} <= 0))")
            self.timer(f"timer_{point}", f"{past} * {rate}", empties=f"(1 - {past}) * (1 - {out})")
        now, worst = f"share_{side}", f"worst_{side}"
        self.signal(now, f"1 - {on} * {within(f'{sign} * ({inner} - vf) / {span}', 0, 1)}", "1")
        self.state(worst, f"out_{inner} * {smaller(0, f'{now} - {worst}')} / {_TRACK_S}", "1")
        return f"(1 - out_{outer}) * ({now} - (1 - Vrfrac) * {larger(0, f'{now} - {worst}')})"
