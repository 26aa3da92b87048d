"""A variant's errors in the grid's data. None of them moves the operating point.

ANDES gets a case with the changed parameters. The compiled simulator gets them, and the constants that ANDES would
work out from them, as numbers for a System that is already built.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ufls_andes.case.build import blank_system
from ufls_andes.case.rows import add_rows, sheddable_rows
from ufls_andes.model.grid import Array, Case, Grid
from ufls_andes.model.variant import Variant
from ufls_andes.names import label
from ufls_andes.plugin.devices import plain_name

Values = Mapping[str, Any]
"""Parameters by name: one device's numbers, or arrays for all of a model's devices."""

# Every other governor calls its droop R.
_GOVERNOR_GAIN = {"IEEEG1": "K", "IEESGO": "K1"}
_GOVERNOR_DROOP = {"HYGOV4": "Rperm"}
# The constant power, current and impedance parts of active load. PQ's are in its configuration.
_LOAD_SHARES = {"PQ": ("p2p", "p2i", "p2z"), "ZIP": ("kpp", "kpi", "kpz")}
_LDFR_PARTS = ("pp0", "pi0", "pz0")
_FREQUENCY_EXPONENTS = {"LDFR": ("fpp", "fpi", "fpz"), "FLoad": ("bp",)}
_CONSTANT_IMPEDANCE_EXPONENT = 2.0


def shifted_shares(power: Any, current: Any, impedance: Any, error: float) -> tuple[Any, Any, Any]:
    """The parts of a load whose exponent on voltage is `error` higher, as far as a load can go.

    A share that moves from one kind to the next changes the exponent by as much. Constant current goes first.
    """
    if error < 0:
        impedance, current, power = shifted_shares(impedance, current, power, -error)
        return power, current, impedance
    wanted = error * (power + current + impedance)
    from_power = np.minimum(np.maximum(wanted - current, 0), power)
    to_impedance = np.minimum(wanted - from_power, current + from_power)
    return power - from_power, current + from_power - to_impedance, impedance + to_impedance


def changed_parameters(model: str, given: Values, variant: Variant, damped: bool) -> dict[str, Any]:
    """The parameters of a model that a variant bears on, with their new values. Those of load damping are among
    them only if the loads are `damped`."""
    group = blank_system().models[model].group
    changed = {}
    if group == "SynGen" and "M" in given:
        changed["M"] = given["M"] * variant.inertia_scale
    elif plain_name(model) in _GOVERNOR_GAIN:
        gain = _GOVERNOR_GAIN[plain_name(model)]
        changed[gain] = given[gain] * variant.governor_scale
    elif group == "TurbineGov":
        droop = _GOVERNOR_DROOP.get(plain_name(model), "R")
        changed[droop] = given[droop] / variant.governor_scale
    elif model in _LOAD_SHARES:
        power, current, impedance = (given[name] for name in _LOAD_SHARES[model])
        shares = shifted_shares(power, current, impedance, variant.load_exponent_error)
        changed.update(zip(_LOAD_SHARES[model], shares, strict=True))
    elif model == "FLoad":
        lowest = np.minimum(given["ap"], 0)
        highest = np.maximum(given["ap"], _CONSTANT_IMPEDANCE_EXPONENT)
        changed["ap"] = np.clip(given["ap"] + variant.load_exponent_error, lowest, highest)
    if damped:
        for exponent in _FREQUENCY_EXPONENTS.get(model, ()):
            changed[exponent] = given[exponent] + variant.load_damping_added
    return changed


def with_damped_loads(grid: Grid) -> Grid:
    """The same grid, in which every plain load has a model of how it follows frequency, if only by 0."""
    case = grid.case.copy()
    modelled = {label(row["pq"]) for row in case.rows("LDFR", "FLoad", "ZIP")}
    plain = [row for idx, row in sheddable_rows(case).items() if idx not in modelled]
    if plain:
        add_rows(case, "LDFR", [{"pq": row["idx"]} for row in plain])
    return replace(grid, case=case)


def varied_case(grid: Grid, variant: Variant) -> Case:
    """The grid's case with the variant's errors in its data."""
    damped = variant.load_damping_added != 0
    case = with_damped_loads(grid).case if damped else grid.case.copy()
    load_config = blank_system().PQ.config.as_dict() | case.config.get("PQ", {})
    load_shares = changed_parameters("PQ", load_config, variant, damped)
    case.config["PQ"] = case.config.get("PQ", {}) | {name: float(share) for name, share in load_shares.items()}
    for model, rows in case.tables.items():
        for row in rows if model != "PQ" else ():
            row.update({name: float(value) for name, value in changed_parameters(model, row, variant, damped).items()})
    return case


class VariedInputs:
    """The inputs of an initialised System's equations that differ between variants."""

    def __init__(self, system: Any, damped: bool) -> None:
        self._damped = damped
        self._given: dict[str, dict[str, Any]] = {}
        self._services: dict[str, list[tuple[str, Callable[..., Array], list[str]]]] = {}
        """By model, in ANDES's order: each constant that is to be worked out anew, its function and arguments."""
        for name, model in system.exist.pflow_tds.items():
            inputs = model.get_inputs() if model.n else {}
            changed = set(changed_parameters(name, inputs, Variant(), damped)) if inputs else set()
            if inputs and name == "LDFR":
                changed.add("p0")
            if changed:
                self._given[name] = {key: np.copy(values) for key, values in inputs.items()}
                self._services[name] = _dependent_services(model, changed)

    def of(self, variant: Variant) -> dict[str, dict[str, Array]]:
        """By model and input, the values in this variant."""
        varied = {}
        for model, given in self._given.items():
            changed = changed_parameters(model, given, variant, self._damped)
            for service, function, arguments in self._services[model]:
                changed[service] = function(*(changed.get(name, given[name]) for name in arguments))
            varied[model] = changed
        if "LDFR" in varied:
            # As that model does when it starts.
            for part, share in zip(_LDFR_PARTS, _LOAD_SHARES["PQ"], strict=True):
                varied["LDFR"][part] = varied["LDFR"][part] * varied["PQ"][share]
        return varied


def _dependent_services(model: Any, parameters: set[str]) -> list[tuple[str, Callable[..., Array], list[str]]]:
    changed = set(parameters)
    services = []
    for name in model.services:
        arguments = model.calls.s_args.get(name, [])
        if name not in model.services_var and changed.intersection(arguments):
            changed.add(name)
            services.append((name, model.calls.s[name], arguments))
    return services
