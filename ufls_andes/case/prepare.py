"""From a case as it was read to a checked Grid at its operating point."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ufls_andes.case import changes, corrections, der, dispatch, repairs, start, substitutes
from ufls_andes.case.build import in_use, quiet
from ufls_andes.case.linearise import fit_governors
from ufls_andes.case.plants import cap_plants, eased_limits, running_plants
from ufls_andes.errors import InputError, listing
from ufls_andes.model import topology
from ufls_andes.model.grid import Branch, Bus, Case, Finding, Grid, Load, Machine, Row, Source
from ufls_andes.names import label, some
from ufls_andes.options.grid import GridOptions

# A closed switch has no reactance; this one keeps the DC network regular.
_SWITCH_PU = 1e4
_TRIES = 8


class CaseError(InputError):
    """A case that cannot be used, with everything else that was found on the way."""

    def __init__(self, name: str, findings: tuple[Finding, ...]) -> None:
        super().__init__(name, findings)
        self.name, self.findings = name, findings

    def __str__(self) -> str:
        return listing(f"{self.name}: {finding}" for finding in self.findings if finding.level == "error")


def _stop_on_errors(name: str, findings: Sequence[Finding]) -> None:
    if any(finding.level == "error" for finding in findings):
        raise CaseError(name, tuple(findings))


def _stop_if_broken(name: str, case: Case, findings: Sequence[Finding]) -> None:
    """No other check can run on tables that do not hold together."""
    if broken := tuple(repairs.broken_references(case)):
        raise CaseError(name, (*findings, *broken))


def tidy(source: Source, options: GridOptions) -> Source:
    """Only the repairs, for a case that needs a power flow before it has machines."""
    case = source.case.copy()
    _stop_if_broken(source.name, case, source.findings)
    return replace(source, case=case, findings=(*source.findings, *repairs.repair(case, options.nominal_hz)))


def repair(source: Source, options: GridOptions) -> Source:
    """Apply the study's changes and the repairs that need no power flow."""
    case, findings = source.case.copy(), list(source.findings)
    _stop_if_broken(source.name, case, findings)
    corrections.restore_exported(case)
    try:
        findings += changes.apply_options(case, options)
        dispatch.follow_machines(case, source.case)
    except InputError as error:
        findings += [Finding("error", "study-change", line) for line in str(error).splitlines()]
    _stop_if_broken(source.name, case, findings)
    findings += repairs.repair(case, options.nominal_hz)
    findings += corrections.correct_models(case)
    findings += substitutes.add_limiters(case) if options.under_excitation_limiter else ()
    findings += substitutes.add_field_limiters(case) if options.over_excitation_limiter else ()
    findings += substitutes.damp_loads(case, options.load_damping)
    findings += repairs.inspect(case)
    _stop_on_errors(source.name, _weighed(findings, case))
    return replace(source, case=case, findings=tuple(findings))


def with_loads(source: Source, gross_mw: Mapping[str, float], der_mw: Mapping[str, float]) -> Source:
    case = source.case.copy()
    try:
        changes.set_loads(case, gross_mw, der_mw)
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from error
    return replace(source, case=case)


def solve(source: Source, options: GridOptions, supply_pu: float | None = None, flat_run: bool = True) -> Grid:
    """Find the operating point of a repaired case, and check that it starts steadily.

    With `supply_pu`, a guess at the units' whole output, they share the balance that the slack otherwise takes.
    Without `flat_run`, a start at which every equation holds is taken to be steady.
    """
    case, findings = source.case.copy(), list(source.findings)
    try:
        findings += changes.protect_der(case, options)
        findings += der.add_trips(case)
        grid = _start(source, options, case, findings, supply_pu, flat_run)
    except InputError as error:
        findings.append(Finding("error", "power-flow", str(error).removeprefix(f"{source.name}: ")))
        grid = None
    weighed = _weighed(findings, case, grid)
    _stop_on_errors(source.name, weighed)
    assert grid is not None
    return replace(grid, findings=weighed)


def _start(
    source: Source, options: GridOptions, case: Case, findings: list[Finding], supply_pu: float | None, flat_run: bool
) -> Grid | None:
    """Edits the case, and adds to the findings."""
    system = _first_flow(case, source.name, findings, supply_pu)
    for tries_left in reversed(range(_TRIES)):
        if added := list(substitutes.model_bare_units(case, system, as_inverters=tries_left == _TRIES - 1)):
            findings += added
            system = start.power_flow(case, source.name)
        began = start.initialise(system)
        grid, trouble, repaired = None, began.trouble, []
        if tries_left and not trouble:
            repaired = list(start.ease_limits(case, system))
        if not (trouble or repaired):
            # The run with no disturbance moves the system on, so the operating point is read first.
            grid, mechanical_mw = _grid(source, options, case, system), _mechanical_mw(system)
            trouble = start.drift(system) if flat_run or began.suspects else ""
            if trouble and not any(map(substitutes.can_fall_back, began.suspects)):
                began = start.with_movers(system, began)
        if trouble and options.fallback and tries_left:
            repaired = list(substitutes.fall_back(case, began.suspects))
        if not repaired:
            break
        findings += repaired
        system = start.power_flow(case, source.name)
    findings += start.keep_limits(case, began)
    findings += eased_limits(system)
    if trouble or began.suspects:
        findings.append(start.describe(case, began, trouble, options.fallback))
    if trouble or grid is None:
        return None
    findings += _machine_findings(grid)
    findings += dispatch.outside_limits(grid)
    findings += _starts_too_high(grid, system)
    findings += changes.cap_governors(case, options.headroom, source.baseload, mechanical_mw)
    findings += cap_plants(case, options.headroom, source.baseload)
    return grid


def _first_flow(case: Case, name: str, findings: list[Finding], supply_pu: float | None) -> Any:
    sharing = None if supply_pu is None else dispatch.Sharing(case, supply_pu)
    off_base = repairs.off_base_rows(case)
    try:
        system = start.power_flow(case, name)
    except InputError:
        if not off_base:
            raise
        findings += repairs.rebase(case, off_base)
        system = start.power_flow(case, name)
    if sharing:
        sharing.settle(system, name)
        if eased := list(dispatch.ease_set_points(case, system, name)):
            findings += eased
            sharing.settle(system := start.power_flow(case, name), name)
    if repairs.off_base_rows(case):
        message = f"Every line is on 100 MVA, but the case on {case.base_mva:g}. ANDES's raw and MATPOWER readers"
        findings.append(Finding("warning", "mva-base", f"{message} leave that wrong; if so, give the original file."))
    volts, loads = system.Bus.v.v, system.PQ
    # Under vmin, ANDES turns a load into an impedance, and so finds a solution for any overload.
    served = np.where(loads.config.pq2z, (loads.v.v / loads.vmin.v) ** 2, 1)
    if np.any(loads.u.v * ((served < 0.9) | (loads.v.v < 0.5))):
        raise InputError(
            f"the power flow has no sound solution: bus {system.Bus.idx.v[volts.argmin()]} falls to {volts.min():.2f} "
            "pu. Check the loads, the dispatch and the MVA bases."
        )
    if odd := [idx for idx, pu in zip(system.Bus.idx.v, volts, strict=True) if not 0.8 <= pu <= 1.2]:
        message = f"The power flow has voltages from {volts.min():.2f} to {volts.max():.2f} pu; see buses {some(odd)}."
        findings.append(Finding("warning", "voltage", message))
    return system


def _mechanical_mw(system: Any) -> dict[str, float]:
    return {
        label(idx): float(tm * system.config.mva)
        for model in in_use(system.SynGen)
        for idx, tm in zip(model.idx.v, model.tm.v, strict=True)
    }


def _grid(source: Source, options: GridOptions, case: Case, system: Any) -> Grid:
    base_mva = case.base_mva
    branches = tuple(_branches(system))
    number = {label(idx): i for i, idx in enumerate(system.Bus.idx.v)}
    ends = np.array([(number[b.bus1], number[b.bus2]) for b in branches])
    clusters = topology.zones(len(number), ends, np.array([b.susceptance_pu for b in branches]))
    buses = tuple(_bus(row, int(cluster)) for row, cluster in zip(case.tables["Bus"], clusters, strict=True))

    der_mw = {idx: pu * base_mva for idx, pu in changes.der_pu(case).items()}
    loads, per_bus = [], {bus.idx: 0 for bus in buses}
    sheddable = changes.sheddable_rows(source.case)
    for row, demand_pu in zip(case.tables["PQ"], system.PQ.Ppf.v, strict=True):
        idx, bus = label(row["idx"]), label(row["bus"])
        per_bus[bus] += 1
        if idx in sheddable:
            psse_id = source.psse_ids.get(idx, str(per_bus[bus]))
            loads.append(Load(idx, label(row["name"]), bus, float(demand_pu * base_mva), der_mw.get(idx, 0.0), psse_id))

    plants = running_plants(system)
    with quiet():
        # A governor that does not initialise makes the Jacobian singular, and the case stops for that anyway.
        governors = fit_governors(system) if np.isfinite(system.dae.fg).all() else {}
    slacks = set(system.Slack.idx.v)
    machines = tuple(
        Machine(
            label(idx),
            label(model.name.v[i]),
            label(model.bus.v[i]),
            float(model.Pe.v[i] * base_mva),
            float(model.M.v[i]),
            float(model.D.v[i]),
            *governors.get(label(idx), (0.0, 1.0)),
            slack=model.gen.v[i] in slacks,
        )
        for model in in_use(system.SynGen)
        for i, idx in enumerate(model.idx.v)
    )
    return Grid(source, options, case, buses, branches, tuple(loads), machines, plants=plants)


def _bus(row: Row, cluster: int) -> Bus:
    area = "" if row["area"] is None else label(row["area"])
    zone = "" if row["zone"] is None else label(row["zone"])
    return Bus(label(row["idx"]), label(row["name"]), float(row["Vn"]), area, cluster, zone)


def _branches(system: Any) -> Iterator[Branch]:
    line, jumper, base_mva = system.Line, system.Jumper, system.config.mva
    for i in np.flatnonzero(line.ue.v):
        yield Branch(
            label(line.idx.v[i]),
            label(line.bus1.v[i]),
            label(line.bus2.v[i]),
            float(np.clip(1 / (line.x.v[i] * line.tap.v[i]), -_SWITCH_PU, _SWITCH_PU)),
            float(line.a1.e[i] * base_mva),
            float(line.a2.e[i] * base_mva),
            bool(line.trans.v[i] or line.tap.v[i] != 1 or line.Vn1.v[i] != line.Vn2.v[i]),
        )
    for i in np.flatnonzero(jumper.ue.v):
        flow_mw = float(jumper.a1.e[i] * base_mva)
        names = (label(column.v[i]) for column in (jumper.idx, jumper.bus1, jumper.bus2))
        yield Branch(next(names), next(names), next(names), _SWITCH_PU, flow_mw, -flow_mw, False)


def _starts_too_high(grid: Grid, system: Any) -> Iterator[Finding]:
    start_pu = {bus: system.Bus.v.v[grid.bus_index[bus]] for bus in grid.flux_buses(range(len(grid.machines)))}
    if high := {bus: pu for bus, pu in start_pu.items() if pu > 1.1}:
        message = (
            f"V/Hz starts above PRC-006's 1.10 pu at bus {some(f'{bus} ({pu:.2f} pu)' for bus, pu in high.items())}. "
            "That is no fault of any relay: lower the voltage, or set volts_per_hz under [standard]."
        )
        yield Finding("warning", "voltage", message)


def _machine_findings(grid: Grid) -> Iterator[Finding]:
    if names := tuple(machine.idx for machine in grid.machines if machine.gain_pu == 0):
        yield Finding("warning", "no-governor", f"Machines {some(names)} have no governor response.", names)
    rows = changes.machine_rows(grid.case)
    if names := tuple(machine.idx for machine in grid.machines if abs(machine.p_mw) > 1.1 * rows[machine.idx]["Sn"]):
        message = f"Machines {some(names)} produce over 110 % of their MVA rating. Check which base their data is on."
        yield Finding("warning", "mva-base", message, names)


def _weighed(findings: Sequence[Finding], case: Case, grid: Grid | None = None) -> tuple[Finding, ...]:
    """Give each finding that names machines their shares. A case that did not start has no fitted governors, so
    its gains come from the parameters."""
    machines = changes.machine_rows(case)
    energy_mws = {idx: abs(row["M"] * row["Sn"]) for idx, row in machines.items()}
    gain_mw = {label(g["syn"]): g["u"] * changes.gain_mw(m, g, machines) for m, g in changes.governors(case)}
    if grid is not None:
        gain_mw = {machine.idx: machine.gain_pu * case.base_mva for machine in grid.machines}

    def share(amounts: Mapping[str, float], names: Sequence[str]) -> float:
        return float(sum(amounts.get(idx, 0.0) for idx in set(names)) / (sum(amounts.values()) or 1))

    def weigh(finding: Finding) -> Finding:
        # What was lost has no gain in the case, so it counts at a typical one.
        lost = [idx for idx in finding.machines if finding.code == "dropped-governor" and idx in machines]
        gains = gain_mw | {idx: machines[idx]["Sn"] / changes.TYPICAL_DROOP for idx in lost}
        shares = share(energy_mws, finding.machines), share(gains, finding.machines)
        return replace(finding, inertia_share=shares[0], response_share=shares[1]) if finding.machines else finding

    return tuple(map(weigh, dict.fromkeys(findings)))
