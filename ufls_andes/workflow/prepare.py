"""What every workflow derives from a study."""

from dataclasses import replace

from ufls_andes.optimize.limits import Limits
from ufls_andes.response import Response
from ufls_andes.results import Model, Run
from ufls_andes.scenario import Event
from ufls_andes.scheme import Scheme
from ufls_andes.study import Study
from ufls_andes.workflow.jobs import Job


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
