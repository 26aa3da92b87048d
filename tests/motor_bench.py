"""Loads on a stiff grid whose frequency and voltage are stepped, and the textbook's equivalent circuit beside them."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from twin_bench import add_unit, bench_case, initialised

from ufls_andes.case.build import quiet
from ufls_andes.case.rows import add_rows
from ufls_andes.simulation.newton import speed_up

LOAD_PU = 0.6 + 0.2j
_PHASE_S = 5.0


def drawn(loads, phases):
    """`loads` has the rows of each load's models, by its name and model. `phases` are (frequency, voltage). Returns
    for each load its voltage and power at the start, and then at the end of each phase."""
    case, toggles = bench_case([(0.1 + n * _PHASE_S, *phase) for n, phase in enumerate(phases)])
    case.config["PQ"] = {"p2p": 0, "p2i": 1, "p2z": 0}
    for name, models in loads.items():
        add_unit(case, name, 100, None, 1, 0.01)
        add_rows(case, "PQ", [{"idx": name, "bus": name, "p0": LOAD_PU.real, "q0": LOAD_PU.imag}])
        for model, rows in models.items():
            add_rows(case, model, [row | {"pq": name, "idx": f"{name} {model} {n}"} for n, row in enumerate(rows)])
    add_rows(case, "Toggle", [{"t": time_s, "model": model, "dev": idx} for time_s, model, idx in toggles])
    system = initialised(case)
    system.TDS.config.update(tstep=0.1, tol=1e-6)
    speed_up(system)
    readings = []
    for end_s in 0.05 + _PHASE_S * np.arange(len(phases) + 1):
        system.TDS.config.tf = end_s
        with quiet():
            assert system.TDS.run(no_summary=True)
        system.TDS.fg_update(system.exist.pflow_tds)
        lines = system.Line
        readings.append(list(zip(lines.v1.v, -(lines.a1.e + 1j * lines.v1.e), strict=True)))
    return dict(zip(loads, zip(*readings, strict=True), strict=True))


def cage(r1, x1):
    return lambda slip: r1 / slip + 1j * x1


@dataclass
class Machine:
    """The T circuit, on the motor's rating. The slip is frequency less speed, and air-gap power is torque."""

    stator: complex
    xm: float
    rotor: object
    """Its impedance at a slip."""
    torque: object
    """The shape of the load torque over speed."""
    loading: float

    def power(self, slip, volts):
        """At the terminals, and across the air gap."""
        current = volts / (self.stator + 1 / (1 / (1j * self.xm) + 1 / self.rotor(slip)))
        drawn = volts * np.conj(current)
        return drawn, drawn.real - self.stator.real * abs(current) ** 2

    def change(self, first_volts, frequency, volts):
        """How much more it draws once it has settled, as a share of its first MW, with the shunt that gave it the
        power factor of `LOAD_PU` at first."""
        first_slip = brentq(lambda slip: self.power(slip, first_volts)[0].real - self.loading, 1e-6, 0.05)
        first, first_torque = self.power(first_slip, first_volts)

        def accelerating(slip):
            return self.power(slip, volts)[1] - first_torque * self.torque(frequency - slip) / self.torque(
                1 - first_slip
            )

        later, _ = self.power(brentq(accelerating, 1e-6, 0.06), volts)
        shunt = self.loading * LOAD_PU.imag / LOAD_PU.real - first.imag
        return (later - first + 1j * shunt * ((volts / first_volts) ** 2 - 1)) / self.loading
