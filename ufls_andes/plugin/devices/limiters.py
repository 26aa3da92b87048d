"""Under- and over-excitation limiters for any exciter. None of ANDES's has its own."""

from typing import Any

from andes.core import ConstService, ExtAlgeb, ExtService, IdxParam, Model, ModelData, NumParam

from ufls_andes.plugin.devices.diagram import NO_LIMIT, Diagram, larger


class UEL(ModelData, Model):
    """Raises an exciter's voltage error while its machine absorbs more reactive power than `qmin`."""

    def __init__(self, system: Any, config: Any) -> None:
        ModelData.__init__(self)
        self.avr = IdxParam(model="Exciter", mandatory=True, status_parent=True, info="the exciter")
        self.syn = IdxParam(model="SynGen", mandatory=True, info="its machine")
        self.qmin = NumParam(default=-0.2, unit="p.u.", info="reactive power under which it acts, on the system base")
        self.K = NumParam(default=0.25, unit="p.u.", info="voltage added for each unit of reactive power beyond that")
        Model.__init__(self, system, config)
        self.group = "Undefined"
        self.flags.tds = True
        self.Qe = ExtAlgeb(model="SynGen", src="Qe", indexer=self.syn, export=False)
        self.Qe0 = ExtService(model="SynGen", src="Qe", indexer=self.syn)
        self.limit = ConstService(v_str="Piecewise((qmin, qmin < Qe0), (Qe0, True))", info="never above the start")
        raised = "ue * K * Piecewise((limit - Qe, Qe < limit), (0, True))"
        self.vi = ExtAlgeb(model="Exciter", src="vi", indexer=self.avr, e_str=raised, ename="Vi", tex_ename="V_i")


class OEL(ModelData, Diagram):
    """Lets the field current exceed `ifd_max` for an inverse time, then lowers the exciter's voltage error until the
    current is back there."""

    def __init__(self, system: Any, config: Any) -> None:
        ModelData.__init__(self)
        self.avr = IdxParam(model="Exciter", mandatory=True, status_parent=True, info="the exciter")
        self.syn = IdxParam(model="SynGen", mandatory=True, info="its machine")
        self.ifd_max = NumParam(default=3.0, unit="p.u.", info="continuous field current, in the unit of XadIfd")
        self.allowed_s = NumParam(default=30.0, unit="s", info="time at which (current / ifd_max)² - 1 = 1 is allowed")
        self.K = NumParam(default=0.05, unit="p.u.", info="voltage taken off for each second beyond that")
        Model.__init__(self, system, config)
        self.group = "Undefined"
        self.flags.tds = True
        self.XadIfd = ExtAlgeb(model="SynGen", src="XadIfd", indexer=self.syn, export=False)
        self.const("limit", larger("ifd_max", "1.02 * XadIfd"))
        self.state("heat", "(XadIfd / limit) ** 2 - 1", 0, limits=("0", NO_LIMIT))
        lowered = f"-ue * K * {larger('heat - allowed_s', 0)}"
        self.vi = ExtAlgeb(model="Exciter", src="vi", indexer=self.avr, e_str=lowered, ename="Vi", tex_ename="V_i")
