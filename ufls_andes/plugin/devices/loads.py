"""Load that falls with the frequency."""

from typing import Any

from andes.core import ExtAlgeb, ExtParam, ExtService, IdxParam, Model, ModelData, NumParam

from ufls_andes.plugin.devices.diagram import Diagram


class LDFR(ModelData, Diagram):
    """Multiplies the constant power, current and impedance parts of a PQ load by powers of its bus's frequency.
    It adds the difference to the load, which stays as it is."""

    def __init__(self, system: Any, config: Any) -> None:
        ModelData.__init__(self)
        self.pq = IdxParam(model="StaticLoad", mandatory=True, status_parent=True, info="the load")
        for power in "pq":
            for part, words in zip("piz", ("power", "current", "impedance"), strict=True):
                info = f"exponent of the constant {words} part of {power.upper()}"
                setattr(self, f"f{power}{part}", NumParam(default=0.0, info=info))
        self.Tf = NumParam(default=0.05, unit="s", info="lag of the frequency that the load feels")
        Model.__init__(self, system, config)
        self.group = "DynLoad"
        self.flags.tds = self.flags.s_num = True
        self.bus = ExtParam(model="PQ", src="bus", indexer=self.pq, export=False)
        self.a0, self.v0 = (ExtService(model="Bus", src=name, indexer=self.bus) for name in "av")
        self.p0, self.q0 = (ExtService(model="PQ", src=name, indexer=self.pq) for name in ("Ppf", "Qpf"))
        self.const("per_radian", "1 / (2 * pi * sys_f)")
        frequency = f"(1 + per_radian * {self.derivative('angle', 'a', 'Tf', 'a0')})"
        for power, variable in zip("pq", "av", strict=True):
            added = []
            for order, part in enumerate("piz"):
                size = self.const(f"{power}{part}0", f"{power}0 / v0 ** {order}")
                added.append(f"{size} * v ** {order} * ({frequency} ** f{power}{part} - 1)")
            equation = f"ue * ({' + '.join(added)})"
            setattr(self, variable, ExtAlgeb(model="Bus", src=variable, indexer=self.bus, e_str=equation))

    def s_numeric(self, **_: Any) -> None:
        """The parts' shares are in PQ's configuration, which no equation of another model can read."""
        shares = self.system.PQ.config.as_dict()
        for power in "pq":
            for part, key in zip("piz", (power, "i", "z"), strict=True):
                getattr(self, f"{power}{part}0").v *= shares[f"{power}2{key}"]
