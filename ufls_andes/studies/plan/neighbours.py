"""Where the losses are a sample, those beside its tightest ones may be tighter still."""

from collections import defaultdict
from collections.abc import Sequence

from ufls_andes.model.contingency import Contingency
from ufls_andes.model.island import islands_in
from ufls_andes.model.study import Study
from ufls_andes.runs.table import Runs
from ufls_andes.studies.plan.envelope import in_variants, random_for
from ufls_andes.studies.plan.exposure import Exposure, losses_in
from ufls_andes.studies.plan.losses import Loss

_TIGHTEST = 4
# A small sample is chosen where runs are costly, so each tight loss gets one neighbour for so many drawn losses.
_DRAWN_FOR_EACH = 20
_FEWEST_NEIGHBOURS = 2
_MOST_NEIGHBOURS = 8


class Neighbours:
    """It remembers what it has tried, so a search ends once it finds no tighter loss."""

    def __init__(self, study: Study, planned: Sequence[Contingency]) -> None:
        self._study = study
        self._planned = planned
        self._searched_from: set[tuple[str, str]] = set()
        self._tried: dict[tuple[str, str], set[Loss]] = defaultdict(set)
        drawn = sum(contingency.kind == "drawn" and contingency.as_given for contingency in planned)
        self._count = min(max(drawn // _DRAWN_FOR_EACH, _FEWEST_NEIGHBOURS), _MOST_NEIGHBOURS)

    def near_the_tightest(self, runs: Runs) -> list[Contingency]:
        """New contingencies beside the tightest of one scheme's runs."""
        sampled = runs.judged.where(lambda run: run.contingency.kind in ("drawn", "searched"))
        near = []
        for run in sampled.worst_first().one_for_each_loss().first(_TIGHTEST):
            if run.contingency.loss not in self._searched_from:
                self._searched_from.add(run.contingency.loss)
                near += self._near(run.contingency)
        return in_variants(near, self._study)

    def _near(self, tight: Contingency) -> list[Contingency]:
        options = self._study.envelope_options
        islands = islands_in(tight.condition.grid, self._study.islands)
        island = next(island for island in islands if island.name == tight.island)
        exposure = Exposure(tight.condition, island, options.imbalance_max)

        tried = self._tried[tight.condition.name, tight.island]
        tried.update(
            frozenset(planned.scenario.trip)
            for planned in self._planned
            if planned.condition is tight.condition and planned.island == tight.island and not planned.scenario.lose_mw
        )
        rng = random_for(exposure, options.seed, len(self._searched_from))
        losses = losses_in([exposure]).neighbours(frozenset(tight.scenario.trip), self._count, rng, tried)
        tried.update(losses)
        return [exposure.of_whole_units(loss, "searched") for loss in losses]
