"""What every job derives from a study."""

from dataclasses import replace

from ufls_andes.designs.limits import Limits
from ufls_andes.execution.jobs import Job
from ufls_andes.model.response import Response
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.studies.assessment import Model, Run


def limits_of(study: Study) -> Limits:
    return Limits.of(study.grid, study.design, study.standard, study.programme)


def job_of(study: Study, event: Event, scheme: Scheme, linearise: bool = False) -> Job:
    return Job(event, scheme, study.standard, study.simulation, linearise=linearise, all_buses=True)


def run_of(study: Study, limits: Limits | None, name: str, event: Event, model: Model, response: Response) -> Run:
    """A row of the results, with its objective if there are design limits to define one."""
    run = Run.of(study, name, event, model, response)
    if run.metrics is None or limits is None:
        return run
    trips = response.shed(study.simulation.horizon_s)
    cost = sum(trip.gross_mw * limits.cost[study.grid.load_index[trip.load]] for trip in trips)
    return replace(run, objective=limits.objective(run.metrics, cost / response.demand_mw))
