"""ANDES's own induction motors, Motor3 and Motor5, whose slip is an unknown of its power flow."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ufls_andes.case.build import in_use, models_of
from ufls_andes.errors import InputError
from ufls_andes.model.grid import Case, Finding
from ufls_andes.names import some

# A double cage has no simple breakdown slip. No motor runs at more than this.
_MOST_SLIP = 0.1


def make_solvable(case: Case) -> None:
    """A running motor fills entries of the power flow's matrix that are zero at first. ANDES keeps the first
    matrix's ordering, on which its solver then crashes or hangs, unless it is told to order each matrix anew."""
    if any(row["u"] for row in case.rows(*models_of("Motor"))):
        case.config.setdefault("PFlow", {})["linsolve"] = 1


def check_running(system: Any) -> Iterator[Finding]:
    """ANDES starts its search from standstill, so it may find a motor on the unstable side of its torque curve."""
    for model in in_use(system.Motor):
        names = np.array(model.idx.v, dtype=object)
        running = model.ue.v > 0
        breakdown_slip = model.rr1.v / np.hypot(model.rs.v, model.xs.v + model.xr1.v)
        stalled = running & (model.slip.v > (breakdown_slip if model.class_name == "Motor3" else _MOST_SLIP))
        if stalled.any():
            raise InputError(
                f"ANDES's power flow finds {model.class_name} {some(names[stalled])} stalled, at a slip of "
                f"{model.slip.v[stalled].max():.2f}. Lower its torque (c1, c2, c3), or give its power as a load."
            )
        if running.any():
            drawn_mw = model.p.v[running].sum() * system.config.mva
            message = f"Motors {some(names[running])} draw {drawn_mw:,.0f} MW, which is not counted as demand or shed."
            yield Finding("assumption", "motor", message)
