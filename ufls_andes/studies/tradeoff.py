"""The paper's schemes under one set of weights after another."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ufls_andes.errors import raise_all
from ufls_andes.execution.workers import Workers
from ufls_andes.model.study import Study
from ufls_andes.options.design import DesignOptions
from ufls_andes.studies import design
from ufls_andes.studies.assessment import IDEAL, Assessment
from ufls_andes.studies.conditions import with_conditions
from ufls_andes.studies.generate import with_generated

Weights = tuple[float, float, float]
"""On the nadir, the load shed and the final deviation."""

# From caring little for the load to caring for nothing else, and then the nadir's weight alone.
USUAL_WEIGHTS: tuple[Weights, ...] = (
    *((1.0, shed, 1.0) for shed in (0.2, 0.6, 1.0)),
    *((1.0, 1.0, deviation) for deviation in (0.6, 0.4, 0.3, 0.2, 0.0)),
    *((nadir, 0.2, 1.0) for nadir in (0.5, 0.1, 0.0)),
)


@dataclass(frozen=True, eq=False)
class Tradeoff:
    results: dict[Weights, Assessment]
    """Of `ideal` and `mean`. They are made for the scenarios at [grid]'s operating point, and `mean` is then run in
    the study's conditions, islands and envelope."""
    study_weights: Weights

    @property
    def obstacles(self) -> list[str]:
        return list(dict.fromkeys(text for results in self.results.values() for text in results.obstacles))

    @property
    def timed_out(self) -> bool:
        return any(solve.timed_out for results in self.results.values() for solve in results.solves)


def tradeoff(
    study: Study, workers: Workers, weights: Iterable[Sequence[float | str]] = (), andes: bool = False
) -> Tradeoff:
    """Without `weights`, the study's own and the usual ones. With `andes`, ANDES confirms every scheme."""
    given = [DesignOptions.parse({"weights": triple}, "--weights").weights for triple in weights]
    raise_all("--weights: the three cannot all be zero" for triple in given if not any(triple))
    study = with_generated(with_conditions(study, workers), workers)

    job = design.run if andes else design.design
    results = {}
    for triple in dict.fromkeys(given or (study.design.weights, *USUAL_WEIGHTS)):
        options = study.design.model_copy(update={"weights": triple, "objective": "frequency"})
        results[triple] = job(replace(study, design=options), workers, [IDEAL, "mean"])
    return Tradeoff(results, study.design.weights)
