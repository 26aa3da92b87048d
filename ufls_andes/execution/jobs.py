"""One simulation as a piece of work: what goes in, what comes out, and when two are the same."""

import gc
import hashlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ufls_andes.errors import InputError
from ufls_andes.execution.cache import Cache
from ufls_andes.linear.predictor import Layout, Predictor
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Grid
from ufls_andes.model.in_service import named_feeders
from ufls_andes.model.response import Ending, Response
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.standard import Standard
from ufls_andes.options.simulation import SimulationOptions


@dataclass(frozen=True, eq=False)
class Simulated:
    response: Response
    predictor: Predictor | None
    seconds: float
    """CPU seconds of the original run, wherever and whenever that was."""
    problem: str = ""
    """Why a finished run lacks the predictor that was asked for."""


@dataclass(frozen=True, eq=False)
class Job:
    """One run for ANDES, as a worker gets it."""

    scheme: Scheme
    contingency: Contingency
    standard: Standard
    options: SimulationOptions
    linearise: bool = False
    """Also make the AC-aware predictor, if the run finishes."""
    detail: bool = False
    """Record frequency at every bus, and each unit's power."""

    def steps(self) -> Iterator[Simulated | None]:
        """Do the work, and yield the result so far, which stands if the next step hangs or crashes."""
        from threadpoolctl import threadpool_limits

        from ufls_andes.case.build import blank_system
        from ufls_andes.simulation.andes_run import Simulation

        # On a new machine this generates ANDES's code, which is no part of the simulation's time.
        blank_system()
        yield None
        start_s, result = time.process_time(), None
        try:
            # Threads would change the order of sums, and so the last digits.
            with threadpool_limits(1):
                simulation = Simulation(
                    self.contingency.event,
                    self.scheme,
                    self.standard,
                    self.options,
                    all_buses=self.detail,
                    variant=self.contingency.variant,
                    detail=self.detail,
                )
                response = simulation.run()
                yield (result := Simulated(response, None, time.process_time() - start_s))
                if self.linearise and response.ending.finished:
                    yield Simulated(response, simulation.predictor(response), time.process_time() - start_s)
        except InputError:
            raise
        except Exception as error:
            yield self.broken(result, Ending.CRASH, f"{type(error).__name__}: {error}", time.process_time() - start_s)
        finally:
            # A System is full of cycles, and too few objects are made for Python to collect it soon.
            simulation = None  # type: ignore[assignment]
            gc.collect()

    def broken(self, so_far: Simulated | None, ending: Ending, detail: str, seconds: float) -> Simulated:
        """The result of work that broke off. A run that had ended stands; otherwise the traces are empty."""
        if so_far is not None:
            return replace(so_far, problem=f"linearising ended in a {ending}: {detail}")
        layout = Layout.of(self.contingency.event, self.detail)
        response = Response(
            nominal_hz=layout.nominal_hz,
            demand_mw=layout.demand_mw,
            times_s=np.empty(0),
            buses=layout.buses,
            load_buses=layout.load_buses,
            frequency_hz=np.empty((0, len(layout.buses))),
            ending=ending,
            detail=detail,
        )
        return Simulated(response, None, seconds)

    def share_of(self, result: Simulated) -> Simulated:
        """What this job asked for, out of the result of one that may have asked for more."""
        response = result.response
        if not self.detail and len(response.buses) > response.load_buses:
            buses, hz = response.buses[: response.load_buses], np.ascontiguousarray(response.judged_hz)
            response = replace(response, buses=buses, frequency_hz=hz)
        return replace(result, response=response) if self.linearise else Simulated(response, None, result.seconds)

    def find(self, cache: Cache, inputs: str) -> Simulated | None:
        """The kept result of this job, or of one that recorded more. `inputs` is the job's hash."""
        wanted = dict.fromkeys((lin, every) for every in (self.detail, True) for lin in (self.linearise, True))
        keys = (repr((inputs, *flags, *limit)) for limit in ((), (self.options.time_limit_s,)) for flags in wanted)
        return next(filter(None, map(cache.get, keys)), None)

    def keep(self, cache: Cache, inputs: str, result: Simulated) -> None:
        ending = result.response.ending
        lost = ending in (Ending.TIME_OUT, Ending.CRASH)
        if lost or result.problem:
            # Another day, or a longer limit, may go better.
            cache.put(repr((inputs, self.linearise, self.detail, self.options.time_limit_s)), result, lasting=False)
        if not lost:
            cache.put(repr((inputs, result.predictor is not None or not ending.finished, self.detail)), result)


def input_hashes(jobs: Sequence[Job]) -> list[str]:
    """For each job, a hash of all that decides its run. Names, the time limit and what is recorded do not."""
    conditions = {job.contingency.condition for job in jobs}
    grid_hashes = {condition: _grid_hash(condition.grid) for condition in conditions}
    schemes = {id(job.scheme): job.scheme for job in jobs}
    scheme_hashes = {key: _hash([replace(r, feeders=()) for r in s.relays]) for key, s in schemes.items()}
    # A feeder's name decides nothing, unless a condition restores that feeder or has its relay fail.
    if any(named_feeders(condition.grid.options) for condition in conditions):
        scheme_hashes = {key: _hash(scheme.relays, scheme.feeder_mw) for key, scheme in schemes.items()}
    return [
        _hash(
            grid_hashes[job.contingency.condition],
            replace(job.contingency.scenario, name=""),
            job.contingency.variant,
            scheme_hashes[id(job.scheme)],
            job.standard.model_dump(exclude={"name", "source"}),
            job.options.model_dump(exclude={"time_limit_s"}),
        )
        for job in jobs
    ]


def _grid_hash(grid: Grid) -> str:
    return _hash(grid.digest, grid.buses, grid.branches, grid.loads, grid.machines)


def _hash(*parts: object) -> str:
    # So that np.float64(59.3) and 59.3 read alike.
    with np.printoptions(legacy="1.25"):
        return hashlib.sha256(repr(parts).encode()).hexdigest()
