"""Many runs in one call."""

from collections.abc import Sequence

from ufls_andes.execution.jobs import Job
from ufls_andes.execution.workers import Workers
from ufls_andes.model.request import Request
from ufls_andes.model.standard import Standard
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.standards.result import RunResult


def run_in_andes(
    requests: Sequence[Request], standard: Standard, options: SimulationOptions, workers: Workers, label: str = ""
) -> list[RunResult]:
    done = workers.simulate([Job(r.event, r.scheme, standard, options) for r in requests], label)
    return [
        RunResult.of(simulated.response, standard, options.horizon_s, "andes", request.traces)
        for request, simulated in zip(requests, done, strict=True)
    ]


def run_batch(
    requests: Sequence[Request], standard: Standard, options: SimulationOptions, workers: Workers, label: str = ""
) -> list[RunResult]:
    """Each run's result, in order. The requests may be on several grids."""
    return run_in_andes(requests, standard, options, workers, label)
