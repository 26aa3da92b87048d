"""Disconnecting part of a load inside a running ANDES system."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ufls_andes.model.grid import Array

# During a run ANDES reads these constants, not p0 and q0. ZIP and FLoad replace the PQ that they point to.
_DEMAND: dict[str, tuple[str, ...]] = {
    "PQ": ("Ppf", "Qpf", "Ipeq", "Iqeq", "Req", "Xeq"),
    "ZIP": ("pp0", "pi0", "pz0", "qp0", "qi0", "qz0"),
    "FLoad": ("pv0", "qv0"),
    "LDFR": ("pp0", "pi0", "pz0", "qp0", "qi0", "qz0"),
}
_DER: dict[str, tuple[str, ...]] = {"LoadDER": ("connected",), "DERA1": ("connected",)}


def shed_constants(model: str) -> tuple[str, ...]:
    return _DEMAND.get(model) or _DER.get(model, ())


class LoadSwitch:
    """Scales the PQ loads `loads`, and all that stands behind them. Make it before anything is shed."""

    def __init__(self, system: Any, loads: Sequence[Any]) -> None:
        number = {idx: i for i, idx in enumerate(loads)}
        self._demand_pu = system.PQ.Ppf.v[system.PQ.idx2uid(list(loads))].copy()
        self.parts = []
        for is_der, models in enumerate((_DEMAND, _DER)):
            for name, constants in (item for item in models.items() if item[0] in system.models):
                model = system.models[name]
                owners = model.idx.v if name == "PQ" else model.pq.v
                rows = np.array([i for i, idx in enumerate(owners) if idx in number], dtype=int)
                load = np.array([number[owners[i]] for i in rows], dtype=int)
                for service in (getattr(model, constant) for constant in constants if len(rows)):
                    self.parts.append((is_der, service, rows, load, service.v[rows].copy()))

    def remove(self, demand_share: Array, der_share: Array) -> None:
        """Take off a further share of each load's initial demand and DER. A negative share puts it back."""
        for is_der, service, rows, load, initial in self.parts:
            service.v[rows] -= initial * (der_share if is_der else demand_share)[load]

    def exporting(self, load: Array, demand_share: Array, der_share: Array) -> Array:
        """Whether, in these shares of these loads, the DER that still runs exceeds the initial demand."""
        der_pu = np.zeros(len(self._demand_pu))
        for model, rows, owner in ((part[1].owner, *part[2:4]) for part in self.parts if part[0]):
            np.add.at(der_pu, owner, model.running_pu()[rows])
        return der_share * der_pu[load] > demand_share * self._demand_pu[load]
