"""Disconnecting part of a load inside a running ANDES system."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ufls_andes.model.grid import Array

# During a run ANDES reads these constants, not p0 and q0. ZIP and FLoad replace the PQ that they point to.
# A motor's own equations are per unit of its rating, so what is left of it runs on undisturbed.
_DEMAND: dict[str, tuple[str, ...]] = {
    "PQ": ("Ppf", "Qpf", "Ipeq", "Iqeq", "Req", "Xeq"),
    "ZIP": ("pp0", "pi0", "pz0", "qp0", "qi0", "qz0"),
    "FLoad": ("pv0", "qv0"),
    "LDFR": ("pp0", "pi0", "pz0", "qp0", "qi0", "qz0"),
    "LoadMotor": ("connected",),
}
_DER: dict[str, tuple[str, ...]] = {"LoadDER": ("connected",), "DERA1": ("connected",)}


def shed_constants(model: str) -> tuple[str, ...]:
    return _DEMAND.get(model) or _DER.get(model, ())


def motor_pu(system: Any) -> Array:
    """What the motors of each PQ load draw at the start."""
    if "LoadMotor" not in system.exist.tds:
        return np.zeros(system.PQ.n)
    motors = system.LoadMotor
    return np.bincount(system.PQ.idx2uid(motors.pq.v), motors.p0.v, system.PQ.n)


def demand_pu(system: Any) -> Array:
    """What each PQ load draws at the start. Its own constants leave out its motors."""
    return system.PQ.Ppf.v + motor_pu(system)


@dataclass(frozen=True, eq=False)
class Part:
    """One constant of one model, in the devices that stand behind the loads."""

    model: Any
    constant: str
    is_der: bool
    rows: Array
    load: Array
    """For each of those rows, the number of its load."""
    initial: Array


class LoadSwitch:
    """Scales the PQ loads `loads`, and all that stands behind them. Make it before anything is shed."""

    def __init__(self, system: Any, loads: Sequence[Any]) -> None:
        number = {idx: i for i, idx in enumerate(loads)}
        self._demand_pu = demand_pu(system)[system.PQ.idx2uid(list(loads))]
        self.parts: list[Part] = []
        for name, constants in (_DEMAND | _DER).items():
            if name not in system.models:
                continue
            model = system.models[name]
            owners = model.idx.v if name == "PQ" else model.pq.v
            rows = np.array([row for row, idx in enumerate(owners) if idx in number], dtype=int)
            load = np.array([number[owners[row]] for row in rows], dtype=int)
            for constant in constants if len(rows) else ():
                initial = getattr(model, constant).v[rows].copy()
                self.parts.append(Part(model, constant, name in _DER, rows, load, initial))

    def remove(self, demand_share: Array, der_share: Array) -> None:
        """Take off a further share of each load's initial demand and DER. A negative share puts it back."""
        for part in self.parts:
            share = der_share if part.is_der else demand_share
            getattr(part.model, part.constant).v[part.rows] -= part.initial * share[part.load]

    def running_der_pu(self) -> Array:
        """For each load, the DER that its own protection has left running."""
        der_pu = np.zeros(len(self._demand_pu))
        for part in self.parts:
            if part.is_der:
                np.add.at(der_pu, part.load, part.model.running_pu()[part.rows])
        return der_pu

    def exporting(self, load: Array, demand_share: Array, der_share: Array, der_pu: Array) -> Array:
        """Whether, in these shares of these loads, this much DER exceeds the initial demand."""
        return der_share * der_pu[load] > demand_share * self._demand_pu[load]
