"""Turbine governors. Their equations are on the turbine's base: `Tn`, or else the machine's rating."""

from typing import Any

import numpy as np
from andes.core import ExtAlgeb, ExtParam, ExtService
from andes.core.service import FlagValue, NumSelect, ParamCalc
from andes.models.governor.gast import GASTData
from andes.models.governor.hygov import HYGOVDBData
from andes.models.governor.hygov4 import HYGOV4Data
from andes.models.governor.ieeeg1 import IEEEG1Data
from andes.models.governor.ieesgo import IEESGOData
from andes.models.governor.tgbase import TGBase, TGBaseData

from ufls_andes.plugin.devices.diagram import NO_LIMIT, SHORTEST_S, Diagram, choose, if_zero, larger, smaller

# The head is the square of flow over gate, so the gate never quite closes.
_LEAST_GATE = 0.005


class Governor(TGBase, Diagram):
    def begin(self, system: Any, config: Any, second_shaft: bool = False) -> str:
        """Returns the rise in speed beyond the dead band. `p0` is the initial power and `order` a change to it."""
        self.parameters(**{name: 0.0 for name in ("dbL", "dbU") if name not in self.params})
        for param in self.num_params.values():
            param.property["power"] = param.property["ipower"] = False
        TGBase.__init__(self, system, config, add_sn=not second_shaft)
        if second_shaft:
            other = {"model": "SynGen", "indexer": self.syn2, "allow_none": True}
            self.Sg2 = ExtParam(src="Sn", default=0.0, export=False, **other)
            self.Sg12 = ParamCalc(self.Sg, self.Sg2, func=np.add)
            self.Sn = NumSelect(self.Tn, fallback=self.Sg12)
            self.paired = FlagValue(self.syn2, value=None)
            self.tm02 = ExtService(src="tm", default=0.0, **other)
            self.tm2 = ExtAlgeb(src="tm", e_str="0", **other)
        self.const("base", "Sn / sys_mva")
        self.const("p0", "(tm0 + tm02) / base" if second_shaft else "tm0 / base")
        self.order = "((pref0 - tm0 + paux) / base)"
        self.signal("wd", "ue * (omega - wref)", 0)
        return f"(wd - {self.in_band('wd', 'dbL', 'dbU')})"

    def drive(self, power: str) -> None:
        self.pout.e_str = f"ue * base * ({power}) - pout"

    def water_column(self, gate: str, head: str, damping: str) -> None:
        """`q0` is the initial flow. A unit that pumps starts with its gate shut, and keeps its power."""
        self.signal("h", f"(q / {gate}) ** 2", head)
        self.state("q", f"{head} - h", "q0", "Tw")
        self.drive(f"p0 + At * (h * (q - qNL) - {head} * (q0 - qNL)) - {damping} * wd * {gate}")


class HYGOV_PSSE(HYGOVDBData, Governor):
    corrects = dict.fromkeys(
        ("HYGOV", "HYGOVDB"), "lets the gate pass its limits, leaves out r Tr, and takes Tw on the system base"
    )

    def __init__(self, system: Any, config: Any) -> None:
        HYGOVDBData.__init__(self)
        self.r.property["non_zero"] = self.Tr.property["non_zero"] = True
        speed = self.begin(system, config)
        self.const("q0", larger("p0 / At + qNL", _LEAST_GATE))
        error = f"(R * (q0 + {self.order} / At - c) - {speed})"
        slope = self.derivative("e", error, "Tf", 0)
        self.signal("rate", f"(e / Tr + {slope}) / r", 0)
        gate = self.limits("c", larger("GMIN", _LEAST_GATE), "GMAX", "q0")
        self.state("c", self.clamp("rate", ("-Abs(VELM)", "Abs(VELM)")), "q0", limits=gate)
        self.water_column(self.lag("g", "c", "Tg", "q0"), "1", "Dt")


class HYGOV4_PSSE(HYGOV4Data, Governor):
    corrects = {"HYGOV4": "takes the head and Tw on the system base"}

    def __init__(self, system: Any, config: Any) -> None:
        HYGOV4Data.__init__(self)
        speed = self.begin(system, config)
        self.const("q0", larger("p0 / (At * Hdam) + qNL", _LEAST_GATE))
        self.const("g0", "q0 / sqrt(Hdam)")
        transient = f"Rtemp * Tr * {self.derivative('dashpot', 'g', 'Tr', 'g0')}"
        self.lag("pilot", f"Rperm * (g0 + {self.order} / At - g) - {transient} - {speed}", "Tp", 0)
        self.signal("rate", f"pilot / {self.const('servo_s', larger('Tg', SHORTEST_S))}", 0)
        gate = self.limits("g", larger("PMIN", _LEAST_GATE), "PMAX", "g0")
        self.state("g", self.clamp("rate", ("-Abs(UC)", "UO")), "g0", limits=gate)
        self.water_column("g", "Hdam", "Dturb")


class IEEEG1_PSSE(IEEEG1Data, Governor):
    corrects = {"IEEEG1": "scales K1 to K8 to a sum of 1, and takes the valve's rate limits on the system base"}

    def __init__(self, system: Any, config: Any) -> None:
        IEEEG1Data.__init__(self)
        speed = self.begin(system, config, second_shaft=True)
        self.const("fractions", "K1 + K3 + K5 + K7 + paired * (K2 + K4 + K6 + K8)")
        self.const("valve0", "p0 / fractions")
        asked = f"valve0 + {self.order} / fractions - K * {self.lead_lag('lead', speed, 'T2', 'T1', 0)}"
        self.signal("rate", f"({asked} - valve) / {self.const('servo_s', larger('T3', SHORTEST_S))}", 0)
        travel = self.limits("valve", "PMIN", "PMAX", "valve0")
        steam = self.state("valve", self.clamp("rate", ("-Abs(UC)", "UO")), "valve0", limits=travel)
        high, low = [], []
        for stage in range(4):
            steam = self.lag(f"stage{stage + 1}", steam, f"T{stage + 4}", "valve0")
            high.append(f"K{2 * stage + 1} * ({steam} - valve0)")
            low.append(f"K{2 * stage + 2} * ({steam} - valve0)")
        # Each shaft starts at its own dispatch, even if the fractions would share it otherwise.
        self.drive(f"tm0 / base + {' + '.join(high)}")
        self.tm2.e_str = f"paired * ue * base * ({' + '.join(low)})"


class IEESGO_PSSE(IEESGOData, Governor):
    corrects = {"IEESGO": "takes the gain K1 on the system base"}

    def __init__(self, system: Any, config: Any) -> None:
        IEESGOData.__init__(self)
        self.lag("sensed", f"K1 * {self.begin(system, config)}", "T1", 0)
        self.signal("asked", f"p0 + {self.order} - {self.lead_lag('lead', 'sensed', 'T2', 'T3', 0)}", "p0")
        self.lag("chest", self.clamp("asked", self.limits("valve", "PMIN", "PMAX", "p0")), "T4", "p0")
        self.lag("reheat", "chest", "T5", "p0")
        self.lag("crossover", "reheat", "T6", "p0")
        self.drive("(1 - K2) * chest + K2 * (1 - K3) * reheat + K2 * K3 * crossover")


class GASTDB(GASTData, Governor):
    """GAST with a dead band."""

    def __init__(self, system: Any, config: Any) -> None:
        GASTData.__init__(self)
        speed = self.begin(system, config)
        _, ambient = self.limits("load", f"-{NO_LIMIT}", "AT", "p0")
        self.signal("asked", f"p0 + {self.order} - {speed} / R", "p0")
        self.signal("allowed", f"{ambient} + KT * ({ambient} - exhaust)", f"{ambient} + KT * ({ambient} - p0)")
        least = self.clamp("asked", (f"-{NO_LIMIT}", "allowed"))
        self.lag("valve", least, "T1", "p0", self.limits("valve", "VMIN", "VMAX", "p0"))
        self.lag("fuel", "valve", "T2", "p0")
        self.lag("exhaust", "fuel", "T3", "p0")
        self.drive("fuel - Dt * wd")


class GGOV1(TGBaseData, Governor):
    """GE's general governor: the least of a PID speed control and a load limiter sets the fuel valve."""

    def __init__(self, system: Any, config: Any) -> None:
        TGBaseData.__init__(self)
        self.parameters(Rselect=1, Flag=1, R=0.04, Tpelec=1, maxerr=0.05, minerr=-0.05, Kp=10, Ki=2, Kd=0, Td=1, db=0)
        self.parameters(VMAX=1, VMIN=0.15, Tact=0.5, Ropen=0.1, Rclose=-0.1, Aset=0.01, Ka=10, Ta=0.1, Kimw=0)
        self.parameters(Kturb=1.5, Wfnl=0.2, Tb=0.1, Tc=0, Teng=0, Dm=0)
        self.parameters(Tfload=3, Kpload=2, Kiload=0.67, Ldref=1, Tsa=4, Tsb=5)
        self.R.property["non_zero"] = self.Kturb.property["non_zero"] = True
        speed = self.begin(system, config)
        self.Pe = ExtAlgeb(model="SynGen", src="Pe", indexer=self.syn, export=False)
        self.const("pe0", "Pe / base")
        self.const("valve0", "p0 / Kturb + Wfnl")
        travel = self.limits("valve", "VMIN", smaller("VMAX", 1), "valve0")
        self.signal("least", "0", "valve0")
        stroke = self.clamp("least", travel)
        fuel = f"(valve * (1 + {self.const('by_speed', if_zero('Flag', 0, 1))} * wd))"
        self._speed_control(speed, stroke)
        self._load_limiter(fuel, stroke)
        self.least.e_str = f"{self.clamp('fsrn', (f'-{NO_LIMIT}', 'fsrt'))} - least"
        self._actuator(stroke, travel)
        # Padé's first approximation stands for the engine's delay.
        burnt = self.lead_lag("delay", fuel, "-Teng / 2", "Teng / 2", "valve0")
        turbine = self.lead_lag("turbine", burnt, "Tc", "Tb", "valve0")
        self.drive(f"Kturb * ({turbine} - Wfnl) - {self.const('damping', larger('Dm', 0))} * wd")

    def _speed_control(self, speed: str, stroke: str) -> None:
        self.lag("power", "Pe / base", "Tpelec", "pe0")
        signals = {1: "(power - pe0)", -1: "(valve - valve0)", -2: f"({stroke} - valve0)"}
        droop = " + ".join(
            f"{self.const(f'droop{number}', if_zero(f'Rselect - ({code})', 'R', 0))} * {signal}"
            for number, (code, signal) in enumerate(signals.items())
        )
        reset = f"Kimw * ue * (pe0 + {self.order} - power) - {self.const('no_reset', if_zero('Kimw', 1, 0))} * reset"
        self.state("reset", reset, 0, limits=("-1.1 * R", "1.1 * R"))
        self.signal("error", f"ue * (R * {self.order} + reset - {speed} - ({droop}))", 0)
        limited = self.clamp("error", ("-Abs(minerr) - Abs(db)", "Abs(maxerr) + Abs(db)"))
        error = f"({limited} - {self.in_band('error', 'db', 'db')})"
        self.integral("governor", error, "Kp", "Ki", f"fsrn - {stroke}", "valve0")
        self.signal("fsrn", f"Kp * {error} + governor + Kd * {self.derivative('slope', error, 'Td', 0)}", "valve0")

    def _load_limiter(self, fuel: str, stroke: str) -> None:
        off = self.const("no_limiter", if_zero("Abs(Kpload) + Abs(Kiload)", NO_LIMIT, 0))
        _, load = self.limits("load", f"-{NO_LIMIT}", f"Ldref + {off}", "p0")
        # With Dm < 0 the limit falls with the speed, as a compressor's air flow does.
        heat = f"{fuel} * (1 + wd) ** {self.const('exponent', smaller('Dm', 0))}"
        self.lag("exhaust", self.lead_lag("shield", heat, "Tsa", "Tsb", "valve0"), "Tfload", "valve0")
        allowed = self.const("hottest", f"{load} / Kturb + Wfnl")
        self.integral("limiter", f"{allowed} - exhaust", "Kpload", "Kiload", f"fsrt - {stroke}", "limiter0")
        # With no proportional gain, the tracking holds the integrator a little above the valve.
        self.const("limiter0", f"valve0 + {choose('Kpload > 0', 0, if_zero('Kiload', 0, '(hottest - valve0) / 10'))}")
        start = f"Kpload * ({allowed} - valve0) + limiter0 + {off}"
        self.signal("fsrt", f"Kpload * ({allowed} - exhaust) + limiter + {off}", start)

    def _actuator(self, stroke: str, travel: tuple[str, str]) -> None:
        """In each of PSS/E's steps the acceleration limiter lets the stroke grow by Ka (Aset - acceleration) times
        the step. That is a rate limit, and here it joins the valve's own."""
        spare = self.varying("spare", f"Ka * (Aset - {self.derivative('sensed', 'wd', 'Ta', 0)})")
        closing = self.const("closing", "-Abs(Rclose)")
        self.varying("slowed", choose("Ka * Aset > 0", smaller(spare, "Ropen"), "Ropen"))
        opening = self.varying("opening", larger("slowed", closing))
        self.signal("rate", f"({stroke} - valve) / {self.const('servo_s', larger('Tact', SHORTEST_S))}", 0)
        self.state("valve", self.clamp("rate", (closing, opening)), "valve0", limits=travel)
