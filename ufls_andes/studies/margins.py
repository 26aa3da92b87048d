"""What the least-shed design pays for safety: for more margin, and for data that nobody knows exactly."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from ufls_andes.execution.workers import Workers
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.options.design import DesignOptions
from ufls_andes.options.uncertainty import UncertaintyOptions
from ufls_andes.standards.verdict import Status
from ufls_andes.studies.assessment import CONVENTIONAL, ROBUST, Assessment
from ufls_andes.studies.conditions import with_conditions
from ufls_andes.studies.generate import with_scenarios
from ufls_andes.studies.plan.envelope import plan
from ufls_andes.studies.robust import design_robust

USUAL_MARGINS_HZ = (0.05, 0.1, 0.15)
NONE_CERTAIN = "none"
ALL_CERTAIN = "all"


@dataclass(frozen=True)
class Outcome:
    """Of one design. The figures are over the study's own losses, on the data as given."""

    scheme: str
    """What the design recommends. That is the conventional scheme where no better one is without regret."""
    least_margin_hz: float
    """NaN if a run broke off."""
    tls_percent: float
    verdict: Status | None
    regrets: int
    """In its last fresh draw."""
    is_sound: bool
    """It passes every run, and has no regret."""

    @classmethod
    def of(cls, results: Assessment) -> "Outcome":
        name = results.scheme.name
        judged = results.runs.of(name).judged
        least_margin_hz = min((run.margin_hz for run in judged), default=math.nan)
        # The losses near the tightest differ from one design to the next.
        tls_percent = judged.where(lambda run: run.contingency.kind != "searched").mean("tls_percent")
        regrets = results.runs.on_drawn_data.regrets(name, CONVENTIONAL)
        return cls(
            scheme=name,
            least_margin_hz=least_margin_hz if math.isfinite(least_margin_hz) else math.nan,
            tls_percent=math.nan if tls_percent is None else tls_percent,
            verdict=results.status,
            regrets=len(regrets),
            is_sound=judged.count("pass") == len(judged) and not (regrets or results.obstacles),
        )


class LeastShed:
    """Designs of one study with other margins or other uncertainty. None is made twice."""

    def __init__(self, study: Study, workers: Workers) -> None:
        self.study = with_scenarios(with_conditions(study, workers), workers)
        self.plan = plan(self.study)
        self._workers = workers
        self._made: dict[tuple[float, UncertaintyOptions], Assessment] = {}

    def by_margin(self, margins_hz: Iterable[float] = ()) -> dict[float, Outcome]:
        """By `margin_hz`, the least that the design keeps. Without any, the study's own and the usual ones."""
        margins_hz = sorted(set(margins_hz) or {self.study.design.margin_hz, *USUAL_MARGINS_HZ})
        return {hz: Outcome.of(self._design(hz, self.study.uncertainty)) for hz in margins_hz}

    def by_certain_data(self) -> dict[str, Outcome]:
        """By what is taken as certain: nothing more than the study has, each key of [uncertainty] in turn, and all.

        A scheme that is sound on uncertain data is sound on better data too. So where a search ends worse than one
        that knew less, the latter's scheme stands."""
        stated = self.study.uncertainty
        margin_hz = self.study.design.margin_hz
        uncertain = [key for key, spread in stated if spread]
        as_stated = self._design(margin_hz, stated)
        outcomes = {NONE_CERTAIN: Outcome.of(as_stated)}

        def with_certain(keys: list[str], rivals: Iterable[Outcome]) -> Outcome:
            better = stated.model_copy(update=dict.fromkeys(keys, 0.0))
            designed = Outcome.of(self._design(margin_hz, better, start=as_stated.schemes[ROBUST]))
            sound = [outcome for outcome in (designed, *rivals) if outcome.is_sound]
            return min(sound, key=lambda outcome: outcome.tls_percent, default=designed)

        for key in uncertain:
            outcomes[key] = with_certain([key], [outcomes[NONE_CERTAIN]])
        if len(uncertain) > 1:
            outcomes[ALL_CERTAIN] = with_certain(uncertain, outcomes.values())
        return outcomes

    def _design(self, margin_hz: float, uncertainty: UncertaintyOptions, start: Scheme | None = None) -> Assessment:
        if (margin_hz, uncertainty) not in self._made:
            options = self.study.design.model_copy(update={"margin_hz": margin_hz, "objective": "least-shed"})
            study = replace(self.study, design=options, uncertainty=uncertainty)
            results = design_robust(study, self.plan, self._workers, start=start)
            self._made[margin_hz, uncertainty] = replace(results, gaps=self.plan.gaps)
        return self._made[margin_hz, uncertainty]


def checked_margins(margins_hz: Iterable[float]) -> list[float]:
    return [DesignOptions.parse({"margin_hz": hz}, "--margin").margin_hz for hz in margins_hz]
