"""How hard a loss of generation is on the network rather than on the frequency, estimated without a simulation."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ufls_andes.case.rows import machine_rows
from ufls_andes.model import topology
from ufls_andes.model.grid import Array, Grid
from ufls_andes.names import label

# A weak tie to ground at every bus lets the network's matrix be factorised.
_GROUND_PU = 1e-6


def strains(grid: Grid, losses: Sequence[tuple[Collection[str], Mapping[str, float]]]) -> Array:
    """Each loss is the machines that trip, and the MW that each machine loses. The median loss gives about 1."""
    if not losses:
        return np.zeros(0)
    running = np.array([[machine.idx not in trip for machine in grid.machines] for trip, _ in losses])
    lost_mw = np.array([[mw.get(machine.idx, 0.0) for machine in grid.machines] for _, mw in losses])

    ends = np.array([(grid.bus_index[branch.bus1], grid.bus_index[branch.bus2]) for branch in grid.branches])
    susceptance_pu = np.array([abs(branch.susceptance_pu) for branch in grid.branches])
    network = topology.laplacian(len(grid.buses), ends, susceptance_pu) + _GROUND_PU * sparse.eye_array(len(grid.buses))
    measures = _transfer(grid, network, running, lost_mw), _weakening(grid, network, running)
    return np.mean([measure / max(float(np.median(measure)), 1e-12) for measure in measures], axis=0)


def _machine_buses(grid: Grid) -> Array:
    return np.array([grid.bus_index[machine.bus] for machine in grid.machines])


def _unit_injections(grid: Grid) -> Array:
    """Bus by machine: 1 where it stands."""
    injections = np.zeros((len(grid.buses), len(grid.machines)))
    injections[_machine_buses(grid), np.arange(len(grid.machines))] = 1
    return injections


def _transfer(grid: Grid, network: sparse.csc_array, running: Array, lost_mw: Array) -> Array:
    """The sum of x ΔP² over the branches, once the other machines have picked the loss up. It is low where the lost
    units lie spread among those that remain."""
    reactance_pu = splu(sparse.csc_array(network)).solve(_unit_injections(grid))[_machine_buses(grid)]

    inertia_s = np.array([machine.inertia_s for machine in grid.machines])
    gain_pu = np.array([machine.gain_pu for machine in grid.machines])
    # Inertia shares the loss out at first, and the governors later.
    pickup = running * (inertia_s / inertia_s.sum() + gain_pu / (gain_pu.sum() or 1))
    change = pickup / pickup.sum(axis=1, keepdims=True) - lost_mw / lost_mw.sum(axis=1, keepdims=True)
    return ((change @ reactance_pu) * change).sum(axis=1)


def _weakening(grid: Grid, network: sparse.csc_array, running: Array) -> Array:
    """How much further the worst bus would sag if every load and infeed drew its size in reactive power. It is high
    where a region loses the machines that hold its voltage."""
    loads = [row for row in grid.case.rows("PQ") if row["u"]]
    load_buses = [grid.bus_index[label(row["bus"])] for row in loads]
    drawn_pu = np.bincount(load_buses, [abs(row["p0"]) for row in loads], len(grid.buses))
    rows = machine_rows(grid.case)
    admittance_pu = np.array([rows[m.idx]["Sn"] / rows[m.idx]["xd1"] for m in grid.machines]) / grid.case.base_mva
    buses = _machine_buses(grid)
    sources = sparse.diags_array(np.bincount(buses, admittance_pu, len(grid.buses)))
    factors = splu(sparse.csc_array(network + sources))
    before_pu = factors.solve(drawn_pu)[buses]
    reactance_pu = factors.solve(_unit_injections(grid)).T

    def further_sag_pu(tripped: Array) -> float:
        """By compensation, so that one factorisation serves all losses: the currents that cancel those machines'."""
        among_them_pu = reactance_pu[np.ix_(tripped, buses[tripped])]
        currents_pu = np.linalg.solve(np.diag(1 / admittance_pu[tripped]) - among_them_pu, before_pu[tripped])
        return float((currents_pu @ reactance_pu[tripped]).max())

    return np.array([further_sag_pu(np.flatnonzero(~is_running)) for is_running in running])
