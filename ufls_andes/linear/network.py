"""The paper's model (equations 8 to 17): swing equations, first-order governors and DC power flow."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ufls_andes.errors import InputError
from ufls_andes.linear.lti import Descriptor, selector
from ufls_andes.linear.predictor import Layout, Predictor
from ufls_andes.model import topology
from ufls_andes.model.grid import Array, Machine
from ufls_andes.model.scenario import Event

STEP_S = 0.1


@dataclass(frozen=True, eq=False)
class LinearGrid:
    """Variables, as per-unit deviations: every bus's angle, every bus's frequency, then the governors."""

    layout: Layout
    system: Descriptor
    injection: sparse.csr_array
    """Equation by bus: where one MW injected at a bus enters."""
    disturbance: Array
    """The event's Δ, as it enters each equation."""


class DaeRows(NamedTuple):
    """`mass · (the variable)' = angle · θ + speed · ω + governor · x + injection · P`, one row a bus or machine."""

    mass: Array
    angle: sparse.sparray
    speed: sparse.sparray
    governor: sparse.sparray
    injection: sparse.sparray


@dataclass(frozen=True, eq=False)
class SwingData:
    """What is left after the event. A tripped machine is gone, and its bus is an ordinary bus."""

    machines: list[Machine]
    at_bus: sparse.csr_array
    """Machine by bus."""
    line_power: sparse.csc_array
    """Equations 12 to 14: P_line = −Lθ."""

    @classmethod
    def of(cls, event: Event, layout: Layout) -> "SwingData":
        grid, column = event.grid, {bus: i for i, bus in enumerate(layout.buses)}
        branches = [b for b in grid.branches if b.bus1 in column and b.idx not in event.opened]
        ends = np.array([(column[b.bus1], column[b.bus2]) for b in branches])
        laplacian = topology.laplacian(len(column), ends, np.array([b.susceptance_pu for b in branches]))
        machines = [grid.machines[i] for i in event.survivors]
        return cls(machines, selector(np.array([column[m.bus] for m in machines]), len(column)), -laplacian)

    def each(self, name: str) -> Array:
        return np.array([getattr(machine, name) for machine in self.machines])

    def by_bus(self, name: str) -> Array:
        return self.at_bus.T @ self.each(name)

    def equations(self, mass: Array | None = None, **terms: sparse.sparray) -> DaeRows:
        """What is left out is zero."""
        machines, buses = self.at_bus.shape
        mass = np.zeros(buses) if mass is None else mass
        widths = {"angle": buses, "speed": buses, "governor": machines, "injection": buses}
        return DaeRows(mass, **{name: sparse.csr_array((len(mass), n)) for name, n in widths.items()} | terms)


def rotor_angle(island: SwingData, nominal_hz: float) -> DaeRows:
    """Equation 8: θ' = ω_base ω."""
    buses = island.at_bus.shape[1]
    return island.equations(np.ones(buses), speed=2 * np.pi * nominal_hz * sparse.eye_array(buses))


def swing(island: SwingData) -> DaeRows:
    """Equation 9: M ω' = P_line − D ω + P_m + P, where P_m = −K x and P = P_UFLS + Δ."""
    return island.equations(
        island.by_bus("inertia_s"),
        angle=island.line_power,
        speed=-sparse.diags_array(island.by_bus("damping_pu")),
        governor=-island.at_bus.T @ sparse.diags_array(island.each("gain_pu")),
        injection=sparse.eye_array(island.at_bus.shape[1]),
    )


def governor(island: SwingData) -> DaeRows:
    """Equations 10 and 11: T x' = ω − x."""
    return island.equations(island.each("lag_s"), speed=island.at_bus, governor=-sparse.eye_array(len(island.machines)))


def power_balance(island: SwingData) -> DaeRows:
    """Equation 15: 0 = −Lθ + P."""
    return island.equations(angle=island.line_power, injection=sparse.eye_array(island.at_bus.shape[1]))


def frequency_divider(island: SwingData) -> DaeRows:
    """Equations 16 and 17: 0 = −Lω."""
    return island.equations(speed=island.line_power)


def net_shed(shed: Array | float, beta: Array) -> Array:
    """Equation 25: P_UFLS = P_sh − β P_sh."""
    return shed - beta * shed


def _where(chosen: Array, these: DaeRows, others: DaeRows) -> DaeRows:
    yes, no = sparse.diags_array(chosen.astype(float)), sparse.diags_array((~chosen).astype(float))
    terms = (yes @ one + no @ other for one, other in zip(these[1:], others[1:], strict=True))
    return DaeRows(np.where(chosen, these.mass, others.mass), *terms)


def network(event: Event) -> LinearGrid:
    grid, layout = event.grid, Layout.of(event, all_buses=True)
    island = SwingData.of(event, layout)
    generator_bus = island.by_bus("inertia_s") > 0
    rows = (
        _where(generator_bus, rotor_angle(island, grid.nominal_hz), power_balance(island)),
        _where(generator_bus, swing(island), frequency_divider(island)),
        governor(island),
    )
    a = sparse.block_array([[row.angle, row.speed, row.governor] for row in rows], format="csc")
    injection = sparse.vstack([row.injection for row in rows], format="csr") / grid.case.base_mva
    disturbance = injection @ np.array([event.injection_mw.get(bus, 0.0) for bus in layout.buses])
    return LinearGrid(layout, Descriptor(np.concatenate([row.mass for row in rows]), a), injection, disturbance)


def paper_predictor(event: Event, horizon_s: float, step_s: float = STEP_S) -> Predictor:
    model = network(event)
    layout, size = model.layout, len(model.layout.buses)
    times_s = np.arange(int(np.ceil(horizon_s / step_s - 1e-9)) + 1) * step_s
    by_bus = layout.nominal_hz * selector(size + np.arange(size), len(model.system.mass))
    by_zone = sparse.csr_array(layout.zone_mean) @ by_bus
    try:
        free_hz = model.system.step_response(model.disturbance[:, None], by_bus, times_s)
        shed_hz = model.system.step_response(model.injection @ layout.spread(layout.gross_mw), by_zone, times_s)
    except RuntimeError as error:
        raise InputError(f"scenario '{event.name}': the DC network is singular; check reactances") from error
    shed = shed_hz.transpose(2, 0, 1)
    # Without voltage, losing DER is exactly the reverse of shedding demand.
    return Predictor(layout, times_s, layout.nominal_hz + free_hz[:, :, 0].astype(float), np.vstack([shed, -shed]))
