"""The paper's model (equations 8 to 17): swing equations, first-order governors and DC power flow."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ufls_andes.errors import InputError
from ufls_andes.linear.lti import Descriptor, selector
from ufls_andes.linear.predictor import Layout, Predictor
from ufls_andes.model import topology
from ufls_andes.model.grid import Array
from ufls_andes.model.scenario import Event

STEP_S = 0.1


@dataclass(frozen=True, eq=False)
class Network:
    """Variables, as per-unit deviations: every bus's angle, every bus's frequency, then the governors."""

    layout: Layout
    system: Descriptor
    injection: sparse.csr_array
    """Equation by bus: where one MW injected at a bus enters."""
    disturbance_mw: Array


def network(event: Event) -> Network:
    """The model after the event: tripped machines are gone, and their buses are ordinary buses.

    With machines:  θ' = ω_base ω,   M ω' = −Lθ − Dω − Σ K x + P,   T x' = ω − x.
    Without:        0 = −Lθ + P,     0 = Lω.
    """
    grid, layout = event.grid, Layout.of(event, all_buses=True)
    column = {bus: i for i, bus in enumerate(layout.buses)}
    size = len(column)
    branches = [b for b in grid.branches if b.bus1 in column and b.idx not in event.opened]
    ends = np.array([(column[b.bus1], column[b.bus2]) for b in branches])
    flow = topology.laplacian(size, ends, np.array([b.susceptance_pu for b in branches]))

    machines = [grid.machines[i] for i in event.survivors]
    at_bus = selector(np.array([column[m.bus] for m in machines]), size)
    inertia_s = at_bus.T @ np.array([m.inertia_s for m in machines])
    damping = sparse.diags_array(at_bus.T @ np.array([m.damping_pu for m in machines]))
    gain = at_bus.T @ sparse.diags_array(np.array([m.gain_pu for m in machines]))
    spins = (inertia_s > 0).astype(float)
    generator, other = sparse.diags_array(spins), sparse.diags_array(1 - spins)
    a = sparse.block_array(
        [
            [-other @ flow, 2 * np.pi * grid.nominal_hz * generator, None],
            [-generator @ flow, -damping - other @ flow, -gain],
            [None, at_bus, -sparse.eye_array(len(machines))],
        ],
        format="csc",
    )
    mass = np.concatenate([spins, inertia_s, [m.lag_s for m in machines]])
    injection = sparse.vstack([other, generator, sparse.csr_array((len(machines), size))], format="csr")
    disturbance_mw = np.array([event.injection_mw.get(bus, 0.0) for bus in layout.buses])
    return Network(layout, Descriptor(mass, a), injection / grid.case.base_mva, disturbance_mw)


def paper_predictor(event: Event, horizon_s: float, step_s: float = STEP_S) -> Predictor:
    model = network(event)
    layout, size = model.layout, len(model.layout.buses)
    times_s = np.arange(int(np.ceil(horizon_s / step_s - 1e-9)) + 1) * step_s
    by_bus = layout.nominal_hz * selector(size + np.arange(size), len(model.system.mass))
    by_zone = sparse.csr_array(layout.zone_mean) @ by_bus
    try:
        free_hz = model.system.step_response(model.injection @ model.disturbance_mw[:, None], by_bus, times_s)
        shed_hz = model.system.step_response(model.injection @ layout.spread(layout.gross_mw), by_zone, times_s)
    except RuntimeError as error:
        raise InputError(f"scenario '{event.name}': the DC network is singular; check reactances") from error
    shed = shed_hz.transpose(2, 0, 1)
    # Without voltage, losing DER is exactly the reverse of shedding demand.
    return Predictor(layout, times_s, layout.nominal_hz + free_hz[:, :, 0].astype(float), np.vstack([shed, -shed]))
