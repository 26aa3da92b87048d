"""An under-excitation limiter for any of ANDES's exciters, none of which has one."""

from typing import Any

from andes.core import ConstService, ExtAlgeb, ExtService, IdxParam, Model, ModelData, NumParam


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
