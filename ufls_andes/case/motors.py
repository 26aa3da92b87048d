"""The motors that are part of a load: typical ones for a case that has none, and checks on all."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ufls_andes.case.build import models_of
from ufls_andes.case.rows import add_rows, remove, sheddable_rows
from ufls_andes.errors import InputError
from ufls_andes.model.grid import Case, Finding, Row
from ufls_andes.names import label, some
from ufls_andes.plugin.devices.motor import Circuit

# Shares that a file has rounded may sum to a little more than 1.
SHARE_ROUNDING = 1e-6
_RULES: dict[str, Callable[[Row], bool]] = {
    "share must lie between 0 and 1": lambda row: 0 <= row["share"] <= 1,
    "loading must be above 0": lambda row: row["loading"] > 0,
    "H must be above 0": lambda row: row["H"] > 0,
    "xm and r1 must be above 0": lambda row: min(row["xm"], row["r1"]) > 0,
    "ra, xa and x1 cannot be negative": lambda row: min(row["ra"], row["xa"], row["x1"]) >= 0,
    "xa and x1 cannot both be 0": lambda row: bool(row["xa"] or row["x1"]),
    "the load torque must be above 0 at full speed": lambda row: row["A"] + row["B"] + row["C0"] + row["D"] > 0,
}


def add_typical(case: Case, share: float) -> set[str]:
    """To each load that has no model of its own. Returns the motors' idx. It is done before the study's changes, so
    that those reach them, and `tidy` then takes them off the loads that draw no power."""
    if not share:
        return set()
    modelled = {label(row["pq"]) for row in case.rows(*models_of("DynLoad")) if row["u"]}
    plain = [row["idx"] for row in case.rows("PQ") if label(row["idx"]) not in modelled]
    motors = [{"idx": f"typical_motor_{label(idx)}", "pq": idx, "share": share} for idx in plain]
    add_rows(case, "LoadMotor", motors, "grid.motor_share")
    return {motor["idx"] for motor in motors}


def tidy(case: Case) -> None:
    """Remove the motors that are off or of no size, and those of a load that is off or counts as generation."""
    loads = sheddable_rows(case)
    rows = case.rows("LoadMotor")
    idle = [row for row in rows if not (row["u"] and row["share"] and label(row["pq"]) in loads)]
    remove(case, "LoadMotor", (label(row["idx"]) for row in idle))


def shares(case: Case) -> dict[str, float]:
    """The share that is motors, of each load that has any."""
    by_load: dict[str, float] = defaultdict(float)
    for row in case.rows("LoadMotor"):
        by_load[label(row["pq"])] += row["u"] * row["share"]
    return dict(by_load)


def typical_findings(case: Case, typical: set[str], share: float) -> Iterator[Finding]:
    if not share:
        return
    reached = {label(row["pq"]) for row in case.rows("LoadMotor") if row["idx"] in typical}
    others = [idx for idx in sheddable_rows(case) if idx not in reached]
    if not reached:
        yield Finding("warning", "typical-motors", "motor_share does nothing, since every load has a model of its own.")
        return
    message = (
        f"In {len(reached)} loads, {100 * share:g} % is assumed to be typical induction motors (motor_share). "
        "load_p, load_q and load_damping describe the rest."
    )
    if others:
        message += f" Loads {some(others)} keep their own models."
    yield Finding("assumption", "typical-motors", message)


def check_data(case: Case) -> Iterator[Finding]:
    for rule, holds in _RULES.items():
        faulty = [row["idx"] for row in case.rows("LoadMotor") if not holds(row)]
        if faulty:
            yield Finding("error", "motor-data", f"LoadMotor {some(faulty)}: {rule}.")
    overfull = [idx for idx, share in shares(case).items() if share > 1 + SHARE_ROUNDING]
    if overfull:
        yield Finding("error", "motor-data", f"The shares of the motors of loads {some(overfull)} sum to more than 1.")


def check_running(system: Any) -> None:
    """Once the power flow is solved."""
    if "LoadMotor" not in system.exist.tds:
        return
    motors = system.LoadMotor
    volts_pu = system.Bus.get("v", motors.bus.v, "v")
    stalled = np.flatnonzero(np.isnan(Circuit.of(motors).running_slip(motors.loading.v, volts_pu)))
    if len(stalled):
        names = (f"{motors.idx.v[i]} ({motors.loading.v[i]:.3g} pu at {volts_pu[i]:.2f} pu voltage)" for i in stalled)
        raise InputError(
            f"motors {some(names)} would stall, since their loading is beyond their greatest torque. "
            "Check their rating (loading, or MBASE and PMULT in a dyr file) and their reactances."
        )
