"""Graph questions about a network, on buses numbered from zero."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

# Up to this many buses, step responses are kept for every pair. Above it they are kept for pairs of zones.
EXACT_BUSES = 48
ZONES = 20


def laplacian(size: int, ends: NDArray[Any], weights: NDArray[Any]) -> sparse.csc_array:
    """C diag(weights) Cᵀ, for branches whose two buses are the rows of `ends`."""
    count = len(weights)
    incidence = sparse.csc_array(
        (np.tile([1.0, -1.0], count), (np.ravel(ends).astype(int), np.repeat(np.arange(count), 2))),
        shape=(size, count),
    )
    return sparse.csc_array(incidence @ sparse.diags_array(weights) @ incidence.T)


def islands(size: int, ends: NDArray[Any]) -> NDArray[Any]:
    """The island number of each bus."""
    return connected_components(laplacian(size, ends, np.ones(len(ends))), directed=False)[1]


def zones(size: int, ends: NDArray[Any], susceptance_pu: NDArray[Any]) -> NDArray[Any]:
    """Group the buses that swing together, by clustering the Laplacian's slowest modes."""
    if size <= EXACT_BUSES:
        return np.arange(size)
    # Slow to import, and a small grid never needs it.
    from scipy.cluster.vq import kmeans2

    network = laplacian(size, ends, np.abs(susceptance_pu))
    solver = splu(sparse.csc_array(network + 1e-6 * sparse.eye_array(size)))
    rng = np.random.default_rng(0)
    modes = rng.standard_normal((size, ZONES // 2))
    for _ in range(8):
        modes = np.linalg.qr(solver.solve(modes - modes.mean(axis=0)))[0]
    # Directions, not lengths: a bus at the end of a weak spur would otherwise get a zone to itself.
    modes /= np.linalg.norm(modes, axis=1, keepdims=True)
    with warnings.catch_warnings(action="ignore"):
        members = kmeans2(modes, ZONES, minit="++", rng=rng)[1]
    return np.unique(members, return_inverse=True)[1]
