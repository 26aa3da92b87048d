"""The induction motors of a load.

With I the current drawn and E' the voltage behind the transient reactance, on the motor's own rating,

    V = E' + (ra + j X') I
    T'0 dE'/dt = -E' + j (X - X') I - j ωb T'0 (1 - ω) E'
    2H dω/dt = Re(E' I*) - load torque

As in PSS/E, the reactances are those at nominal frequency, and torque counts as power. The frequency comes in by the
drift of the bus's angle. E' is kept as size and angle, since its real and imaginary parts would swing at the
frequency's deviation, and keep the time steps short.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from andes.core import ConstService, ExtAlgeb, ExtParam, ExtService, IdxParam, Model, ModelData, NumParam

from ufls_andes.model.grid import Array
from ufls_andes.plugin.devices.diagram import Diagram, choose, larger
from ufls_andes.plugin.loads import shed_constants

# Under this speed the load torque fades, so that a stalled motor is not driven backwards.
_CRAWL_PU = 0.05
# The angle of E' means nothing on a dead bus.
_LEAST_EMF_PU = 0.001


@dataclass(frozen=True)
class Circuit:
    """The steady state of single-cage motors at nominal frequency. Each value has an entry for each motor."""

    ra: Array
    open_x: Array
    """X, with the rotor open."""
    transient_x: Array
    rotor_rad: Array
    """ωb T'0."""

    @classmethod
    def of(cls, model: Any) -> Self:
        ra, xa, xm, r1, x1 = (model.params[name].v for name in ("ra", "xa", "xm", "r1", "x1"))
        return cls(ra, xa + xm, xa + x1 * xm / (x1 + xm), (x1 + xm) / r1)

    def impedance(self, slip: Array) -> Array:
        behind = 1j * (self.open_x - self.transient_x) / (1 + 1j * self.rotor_rad * slip)
        return self.ra + 1j * self.transient_x + behind

    def running_slip(self, power_pu: Array, volts_pu: Array) -> Array:
        """The slip at which it draws this power, or NaN if it would stall.

        The conductance of `impedance` is a ratio of two quadratics in the slip. The smaller root is the stable one.
        """
        conductance = power_pu / volts_pu**2
        open_z = np.hypot(self.ra, self.open_x)
        transient_z = np.hypot(self.ra, self.transient_x)
        square = conductance * transient_z**2 - self.ra
        linear = (self.open_x - self.transient_x) * (2 * conductance * self.ra - 1)
        constant = conductance * open_z**2 - self.ra
        with np.errstate(invalid="ignore"):
            root = 2 * constant / (np.sqrt(linear**2 - 4 * square * constant) - linear)
        # Past the slip of the greatest torque, the power still rises a little.
        is_stable = (linear < 0) & (root < open_z / transient_z)
        return np.where(is_stable, root / self.rotor_rad, np.nan)


class LoadMotor(ModelData, Diagram):
    """Induction motors that take the place of a share of a PQ load, starting from the solved power flow.

    A shunt makes their reactive power up to the same share of the load's. The PQ keeps the rest, and so does a ZIP,
    FLoad or LDFR on it. The load torque is T0 (A ω² + B ω + C0 + D ω^Etrq), with T0 from the start.

    The defaults are the three-phase motors of the composite load model's typical data, taken together: 40 % drive a
    constant torque, as compressors do, and 60 % are fans and pumps.
    """

    starts_after = "PQ"
    """And so before the models that take their size from what it leaves of the PQ."""

    def __init__(self, system: Any, config: Any) -> None:
        ModelData.__init__(self)
        self.pq = IdxParam(model="StaticLoad", mandatory=True, info="the load")
        self.share = NumParam(default=1.0, info="share of the load's power")
        self.loading = NumParam(default=0.75, info="initial MW over the MVA rating, which follows the load")
        self.ra = NumParam(default=0.03, unit="p.u.", info="stator resistance")
        self.xa = NumParam(default=0.08, unit="p.u.", info="stator leakage reactance")
        self.xm = NumParam(default=1.72, unit="p.u.", info="magnetising reactance")
        self.r1 = NumParam(default=0.03, unit="p.u.", info="rotor resistance")
        self.x1 = NumParam(default=0.08, unit="p.u.", info="rotor leakage reactance")
        self.H = NumParam(default=0.25, unit="s", info="inertia constant, with what it drives")
        self.A = NumParam(default=0.6, info="weight of the torque that goes with the square of speed")
        self.B = NumParam(default=0.0, info="weight of the torque that goes with speed")
        self.C0 = NumParam(default=0.4, info="weight of the constant torque")
        self.D = NumParam(default=0.0, info="weight of the torque that goes with speed to the power Etrq")
        self.Etrq = NumParam(default=0.0, info="that exponent")
        Model.__init__(self, system, config)
        self.group = "DynLoad"
        self.flags.tds = True
        self.flags.s_num = True
        self.bus = ExtParam(model="PQ", src="bus", indexer=self.pq, export=False)
        self.a0 = ExtService(model="Bus", src="a", indexer=self.bus)
        self.v0 = ExtService(model="Bus", src="v", indexer=self.bus)
        self.load_p0 = ExtService(model="PQ", src="Ppf", indexer=self.pq)
        self.load_q0 = ExtService(model="PQ", src="Qpf", indexer=self.pq)
        self.p0 = ConstService(v_str="u * share * load_p0", info="initial power, on the system base")
        self.connected = ConstService(v_str="1", info="share that UFLS has left connected")
        # `s_numeric` works these out.
        for name in ("ga", "ba", "x_behind", "rotor_rad", "emf0", "delta0", "omega0", "torque0", "shunt_b"):
            self.const(name, 0)
        self._equations()

    def _equations(self) -> None:
        # The d axis lies along E'.
        volts_d = "(v * cos(a - delta))"
        volts_q = "(v * sin(a - delta))"
        current_d = f"(ga * ({volts_d} - emf) + ba * {volts_q})"
        current_q = f"(ga * {volts_q} - ba * ({volts_d} - emf))"

        time_s = self.const("Td10", "(x1 + xm) / (2 * pi * sys_f * r1)")
        self.state("emf", f"-emf - x_behind * {current_q}", "emf0", time_s)
        turning = f"x_behind * {current_d} / {larger('emf', _LEAST_EMF_PU)} - rotor_rad * (1 - omega)"
        self.state("delta", turning, "delta0", time_s)
        crawl_slope = self.const("crawl_slope", f"{_torque_curve(_CRAWL_PU)} / {_CRAWL_PU}")
        load_torque = choose(f"omega > {_CRAWL_PU}", _torque_curve("omega"), f"{crawl_slope} * omega")
        self.state("omega", f"emf * {current_d} - torque0 * {load_torque}", "omega0", "2 * H")

        rating = self.const("rating", "p0 / loading")
        active = f"connected * {rating} * ({volts_d} * {current_d} + {volts_q} * {current_q})"
        reactive = f"connected * ({rating} * ({volts_q} * {current_d} - {volts_d} * {current_q}) - shunt_b * v ** 2)"
        self.a = ExtAlgeb(model="Bus", src="a", indexer=self.bus, e_str=active, ename="P", tex_ename="P")
        self.v = ExtAlgeb(model="Bus", src="v", indexer=self.bus, e_str=reactive, ename="Q", tex_ename="Q")

    def s_numeric(self, **_: Any) -> None:
        self._start_running()
        self._take_share_of_load()

    def _start_running(self) -> None:
        circuit = Circuit.of(self)
        stator_z = circuit.ra + 1j * circuit.transient_x
        self.ga.v[:] = (1 / stator_z).real
        self.ba.v[:] = -(1 / stator_z).imag
        self.x_behind.v[:] = circuit.open_x - circuit.transient_x
        self.rotor_rad.v[:] = circuit.rotor_rad

        volts = self.v0.v
        slip = circuit.running_slip(self.loading.v, volts)
        current = volts / circuit.impedance(slip)
        emf = volts - stator_z * current
        speed = 1 - slip
        self.emf0.v[:] = np.abs(emf)
        self.delta0.v[:] = self.a0.v + np.angle(emf)
        self.omega0.v[:] = speed
        curve = self.A.v * speed**2 + self.B.v * speed + self.C0.v + self.D.v * speed**self.Etrq.v
        self.torque0.v[:] = (emf * current.conj()).real / curve
        drawn_q = -self.rating.v * volts * current.imag
        self.shunt_b.v[:] = (drawn_q - self.u.v * self.share.v * self.load_q0.v) / volts**2

    def _take_share_of_load(self) -> None:
        loads = self.system.PQ
        taken = np.bincount(loads.idx2uid(self.pq.v), self.u.v * self.share.v, loads.n)
        for constant in shed_constants("PQ"):
            getattr(loads, constant).v *= 1 - taken


def _torque_curve(speed: object) -> str:
    return f"(A * {speed} ** 2 + B * {speed} + C0 + D * {speed} ** Etrq)"
