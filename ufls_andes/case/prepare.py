"""From a case as it was read to a checked Grid at its operating point."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ufls_andes.case import (
    changes,
    corrections,
    der,
    dispatch,
    governors,
    loading,
    motors,
    operating_point,
    protection,
    reactive,
    repairs,
    reserves,
    shunts,
    start,
    stock_motors,
    substitutes,
    switches,
)
from ufls_andes.case.identities import identify
from ufls_andes.case.islands import CUT_OFF
from ufls_andes.case.plants import eased_limits
from ufls_andes.case.rows import bare_units, machine_rows, static_rows
from ufls_andes.errors import InputError, listing
from ufls_andes.model.grid import Case, Finding, Grid, Source
from ufls_andes.model.in_service import choice_problems
from ufls_andes.model.step_ups import StepUps
from ufls_andes.names import label, some
from ufls_andes.options.grid import GridOptions

# How often a case is started anew after a repair.
_TRIES = 8
_FLUX_LIMIT_PU = 1.1
_USUAL_VOLTS_PU = (0.8, 1.2)
# A power flow is no solution if it leaves a load less than this share of its demand, or this voltage.
_LEAST_SERVED, _COLLAPSED_PU = 0.9, 0.5


class CaseError(InputError):
    """A case that cannot be used, with everything else that was found on the way."""

    def __init__(self, name: str, findings: tuple[Finding, ...]) -> None:
        super().__init__(name, findings)
        self.name = name
        self.findings = findings

    def __str__(self) -> str:
        shown = [finding for finding in self.findings if finding.level == "error"]
        if any(finding.code == "dispatch" for finding in shown):
            shown += [finding for finding in self.findings if finding.code == CUT_OFF]
        return listing(f"{self.name}: {finding}" for finding in shown)


def _stop_on_errors(name: str, findings: Sequence[Finding]) -> None:
    if any(finding.level == "error" for finding in findings):
        raise CaseError(name, tuple(findings))


def _stop_if_broken(source: Source, findings: Sequence[Finding]) -> None:
    """No other check can run on tables that do not hold together."""
    broken = tuple(repairs.broken_references(source.case))
    if broken:
        raise CaseError(source.name, (*findings, *broken))


def tidy(source: Source, options: GridOptions) -> Source:
    """Only the repairs, for a case that needs a power flow before it has machines."""
    _stop_if_broken(source, source.findings)
    source = identify(replace(source, case=source.case.copy()))
    findings = repairs.repair(source.case, options.nominal_hz, bare_too=True)
    return replace(source, findings=(*source.findings, *findings))


def repair(given: Source, options: GridOptions) -> Source:
    """Apply the study's changes and the repairs that need no power flow."""
    findings = list(given.findings)
    _stop_if_broken(given, findings)
    case = given.case.copy()
    source = replace(given, case=case)
    typical_motors: set[str] = set()
    try:
        changes.add_devices(case, options)
        typical_motors = motors.add_typical(case, options.motor_share)
        source = identify(source)
        findings += changes.apply_options(source, options)
        if options.add or options.change:
            _stop_if_broken(source, findings)
        findings += switches.follow_stopped_units(case, given.case)
        protection.protect_generators(source, options.generator_trip)
    except CaseError:
        raise
    except InputError as error:
        findings += [Finding("error", "study-change", line) for line in str(error).splitlines()]
        _stop_if_broken(source, findings)
    findings += repairs.repair(case, options.nominal_hz)
    repairs.tidy_load_models(case)
    motors.tidy(case)
    findings += motors.typical_findings(case, typical_motors, options.motor_share)
    findings += motors.check_data(case)
    findings += corrections.correct_models(case)
    findings += corrections.slow_power_loops(case)
    findings += reserves.limit_to_case(case)
    findings += der.check_units(case)
    der.drop_trips(case)
    protection.drop_links(case)
    if options.under_excitation_limiter:
        findings += substitutes.add_limiters(case)
    if options.over_excitation_limiter:
        findings += substitutes.add_field_limiters(case)
    findings += substitutes.damp_loads(case, options.load_damping)
    findings += repairs.inspect(case)
    _stop_on_errors(source.name, _weighed(findings, case))
    return replace(source, findings=tuple(findings))


def with_loads(source: Source, gross_mw: Mapping[str, float], der_mw: Mapping[str, float]) -> Source:
    """Every unit but the slack follows the net load."""
    case = source.case.copy()
    try:
        loading.set_loads(case, gross_mw, der_mw)
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from error
    return replace(source, case=case, redispatched=source.redispatched or bool(gross_mw))


def solve(
    source: Source, options: GridOptions, losses_pu: Mapping[str, float] | None = None, flat_run: bool = True
) -> Grid:
    """Find the operating point of a repaired case, and check that it starts steadily.

    With `losses_pu`, a guess at each island's losses by one of its buses, the units share the balance that the slack
    otherwise takes. Without `flat_run`, a start at which every equation holds is taken to be steady.
    """
    case = source.case.copy()
    findings = list(source.findings)
    try:
        grid = _start(source, options, case, findings, losses_pu, flat_run)
    except InputError as error:
        findings.append(Finding("error", "power-flow", str(error).removeprefix(f"{source.name}: ")))
        grid = None
    weighed = _weighed(findings, case, grid)
    _stop_on_errors(source.name, weighed)
    assert grid is not None
    return replace(grid, findings=weighed)


def _first_flow(source: Source, case: Case, findings: list[Finding], losses_pu: Mapping[str, float] | None) -> Any:
    """Edits the case, and adds to the findings."""
    name = source.name
    sharing = None if losses_pu is None else dispatch.Sharing(case, losses_pu)
    off_base = repairs.off_base_rows(case)
    try:
        system = start.power_flow(case, name)
    except InputError:
        if not off_base:
            raise
        findings += repairs.rebase(case, off_base)
        system = start.power_flow(case, name)

    def settle() -> None:
        if sharing:
            sharing.settle(system, name)

    settle()
    if source.redispatched:
        findings += reactive.keep_limits(case, system, name, settle)
    else:
        findings += reactive.beyond_limits(case, system)
    if repairs.off_base_rows(case):
        message = f"Every line is on 100 MVA, but the case on {case.base_mva:g}. ANDES's raw and MATPOWER readers"
        findings.append(Finding("warning", "mva-base", f"{message} leave that wrong; if so, give the original file."))
    findings += stock_motors.check_running(system)
    findings += _voltage_findings(system)
    motors.check_running(system)
    return system


def _voltage_findings(system: Any) -> Iterator[Finding]:
    volts_pu = system.Bus.v.v
    loads = system.PQ
    # Under vmin, ANDES turns a load into an impedance, and so finds a solution for any overload.
    served = np.where(loads.config.pq2z, (loads.v.v / loads.vmin.v) ** 2, 1)
    if np.any(loads.u.v * ((served < _LEAST_SERVED) | (loads.v.v < _COLLAPSED_PU))):
        raise InputError(
            f"the power flow has no sound solution: bus {system.Bus.idx.v[volts_pu.argmin()]} falls to "
            f"{volts_pu.min():.2f} pu. Check the loads, the dispatch, the reactive limits and the MVA bases."
        )
    low_pu, high_pu = _USUAL_VOLTS_PU
    odd = [idx for idx, pu in zip(system.Bus.idx.v, volts_pu, strict=True) if not low_pu <= pu <= high_pu]
    if odd:
        message = f"The power flow has voltages from {volts_pu.min():.2f} to {volts_pu.max():.2f} pu"
        yield Finding("warning", "voltage", f"{message}; see buses {some(odd)}.")


def _start(
    source: Source,
    options: GridOptions,
    case: Case,
    findings: list[Finding],
    losses_pu: Mapping[str, float] | None,
    flat_run: bool,
) -> Grid | None:
    """Edits the case, and adds to the findings."""
    inverters = substitutes.add_inverters(case)
    system = _first_flow(source, case, findings, losses_pu)
    reactive_pu = dict(zip(static_rows(case), reactive.solved_pu(system, "q").tolist(), strict=True))
    outdated = substitutes.fit_inverters(case, inverters, reactive_pu)
    findings += substitutes.no_machine_findings(case, inverters, "inverters that support the voltage")
    repaired = list(governors.hold_pumps(case, _output_pu(case, system)))
    repaired += substitutes.add_negative_loads(case, system)
    if outdated and not repaired:
        system = start.power_flow(case, source.name)
    for tries_left in reversed(range(_TRIES)):
        if repaired:
            findings += repaired
            system = start.power_flow(case, source.name)
        began = start.initialise(system)
        grid = None
        trouble = began.trouble
        repaired = list(start.ease_limits(case, system)) if tries_left and not trouble else []
        if not (trouble or repaired):
            # The run with no disturbance moves the system on, so the operating point is read first.
            grid = operating_point.grid_of(source, options, case, system)
            mechanical_mw = operating_point.mechanical_mw(system)
            trouble = start.drift(system) if flat_run or began.suspects else ""
            if trouble and not any(map(substitutes.can_fall_back, began.suspects)):
                began = start.with_movers(system, began)
        if trouble and options.fallback and tries_left:
            repaired = list(substitutes.fall_back(case, began.suspects))
            if repaired and bare_units(case):
                repaired += substitutes.add_negative_loads(case, start.power_flow(case, source.name))
        if not repaired:
            break
    findings += start.keep_limits(case, began)
    findings += eased_limits(system)
    if trouble or began.suspects:
        findings.append(start.describe(case, began, trouble, options.fallback))
    if trouble or grid is None:
        return None
    findings += _machine_findings(grid)
    findings += dispatch.outside_limits(grid)
    if source.redispatched or any(finding.code == CUT_OFF for finding in findings):
        findings += dispatch.overloaded_slacks(grid)
    findings += _starts_too_high(grid, system)

    # None of these moves the operating point.
    findings += governors.cap_governors(case, options.headroom, source.baseload, mechanical_mw)
    findings += reserves.cap_plants(case, options.headroom, source.baseload)
    findings += protection.protect_der(case, options, reactive_pu)
    der.add_trips(case)
    findings += shunts.add_relays(grid, system.Bus.v.v)
    findings += (Finding("error", "study-change", text) for text in choice_problems(grid))
    return grid


def _output_pu(case: Case, system: Any) -> dict[str, float]:
    outputs_pu = np.concatenate([system.PV.p.v, system.Slack.p.v])
    return dict(zip(static_rows(case), outputs_pu.tolist(), strict=True))


def _starts_too_high(grid: Grid, system: Any) -> Iterator[Finding]:
    start_pu = {bus: system.Bus.v.v[grid.bus_index[bus]] for bus in StepUps(grid).judged_buses(grid.units)}
    high = [f"{bus} ({pu:.2f} pu)" for bus, pu in start_pu.items() if pu > _FLUX_LIMIT_PU]
    if high:
        message = (
            f"V/Hz starts above PRC-006's 1.10 pu at bus {some(high)}. "
            "That is no fault of any relay: lower the voltage, or set volts_per_hz under [standard]."
        )
        yield Finding("warning", "voltage", message)


def _machine_findings(grid: Grid) -> Iterator[Finding]:
    ungoverned = tuple(machine.idx for machine in grid.machines if machine.gain_pu == 0)
    if ungoverned:
        yield Finding("warning", "no-governor", f"Machines {some(ungoverned)} have no governor response.", ungoverned)
    rows = machine_rows(grid.case)
    over = tuple(machine.idx for machine in grid.machines if abs(machine.p_mw) > 1.1 * rows[machine.idx]["Sn"])
    if over:
        message = f"Machines {some(over)} produce over 110 % of their MVA rating. Check which base their data is on."
        yield Finding("warning", "mva-base", message, over)


def _weighed(findings: Sequence[Finding], case: Case, grid: Grid | None = None) -> tuple[Finding, ...]:
    """Give each finding that names machines their shares. A case that did not start has no fitted governors, so
    its gains come from the parameters."""
    machines = machine_rows(case)
    energy_mws = {idx: abs(row["M"] * row["Sn"]) for idx, row in machines.items()}
    if grid is None:
        gain_mw = {
            label(row["syn"]): row["u"] * governors.gain_mw(model, row, machines)
            for model, row in governors.governors(case)
        }
    else:
        gain_mw = {machine.idx: machine.gain_pu * case.base_mva for machine in grid.machines}

    def share(amounts: Mapping[str, float], names: Sequence[str]) -> float:
        return float(sum(amounts.get(idx, 0.0) for idx in set(names)) / (sum(amounts.values()) or 1))

    def weigh(finding: Finding) -> Finding:
        if not finding.machines:
            return finding
        # What was lost has no gain in the case, so it counts at a typical one.
        lost = [idx for idx in finding.machines if finding.code == "dropped-governor" and idx in machines]
        gains_mw = gain_mw | {idx: machines[idx]["Sn"] / governors.TYPICAL_DROOP for idx in lost}
        inertia_share = share(energy_mws, finding.machines)
        return replace(finding, inertia_share=inertia_share, response_share=share(gains_mw, finding.machines))

    return tuple(map(weigh, dict.fromkeys(findings)))
