"""A run's V/Hz at each generator bus, reduced to what outlives its traces."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ufls_andes.model.grid import Array
from ufls_andes.model.response import Response
from ufls_andes.model.standard import Standard
from ufls_andes.standards.verdict import time_above_s


@dataclass(frozen=True, eq=False, slots=True)
class FluxPeaks:
    buses: tuple[str, ...]
    peak_pu: Array
    above_s: Array
    """Limit by bus: the time in all above each V/Hz limit of the standard."""

    @classmethod
    def of(cls, response: Response, standard: Standard) -> Self | None:
        if (flux_pu := response.volts_per_hz_pu) is None or len(response.times_s) < 2:
            return None
        peak_pu = flux_pu.max(axis=0)
        above_s = np.zeros((len(standard.volts_per_hz), len(peak_pu)), dtype=np.float32)
        for row, limit in zip(above_s, standard.volts_per_hz, strict=True):
            # A sample that is no number counts as over the limit, as it does in the verdict.
            if (over := ~(peak_pu <= limit.pu)).any():
                excess = np.nan_to_num(flux_pu[:, over], nan=99, posinf=99) - limit.pu
                row[over] = time_above_s(response.times_s, excess)[-1]
        return cls(response.flux_buses, np.nan_to_num(peak_pu, nan=np.inf, posinf=np.inf), above_s)
