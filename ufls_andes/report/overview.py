"""A study's table of runs, sorted by scheme once for the summary, the report and the files."""

from dataclasses import dataclass
from functools import cached_property

from ufls_andes.designs.breaches import Breach
from ufls_andes.designs.paper.derived import KINDS
from ufls_andes.errors import InfeasibleError, InputError
from ufls_andes.model.feeder import EXISTING
from ufls_andes.model.scheme import Scheme
from ufls_andes.report.naming import is_designed, scheme_title
from ufls_andes.report.survey import Survey, survey_of
from ufls_andes.report.tally import Tally
from ufls_andes.runs.table import Runs
from ufls_andes.studies.assessment import CONVENTIONAL, IDEAL, Assessment
from ufls_andes.studies.shunt_remedy import Remedy, shunt_remedy

MOST_CONDITIONS = 12
"""So many are shown one by one. Of more, those with the worst runs are."""


@dataclass(frozen=True, eq=False)
class Standing:
    """How one scheme fares."""

    results: Assessment
    name: str
    runs: Runs
    """All of its rows, those on drawn data included."""

    @property
    def title(self) -> str:
        return scheme_title(self.results, self.name)

    @property
    def scheme(self) -> Scheme | None:
        """`ideal` has no one set of settings."""
        return self.results.schemes.get(self.name)

    @cached_property
    def status(self) -> str:
        """'pass', 'fail', 'inconclusive' or 'unconfirmed'."""
        if self.name == self.results.recommended:
            return self.results.status or "unconfirmed"
        return self.results.status_of(self.name) or "unconfirmed"

    @cached_property
    def judged(self) -> Runs:
        """The worst first."""
        return self.runs.judged.worst_first()

    @cached_property
    def missed(self) -> Runs:
        return self.judged.where(lambda run: not run.passed)

    @cached_property
    def screened(self) -> Runs:
        """One run for each loss."""
        return self.runs.screened.one_for_each_loss()

    @cached_property
    def replayed(self) -> Runs:
        return self.runs.replayed.worst_first()

    @cached_property
    def tally(self) -> Tally:
        return Tally.of(self.judged)

    @cached_property
    def by_condition(self) -> dict[str, Runs]:
        """The judged runs. The condition with the worst comes first."""
        return self.judged.by(lambda run: run.contingency.condition.name)

    @cached_property
    def predictions(self) -> dict[str, Runs]:
        """By model, the more faithful first."""
        runs = self.results.predictions.of(self.name).judged
        return dict(sorted(runs.by(lambda run: str(run.result.model)).items()))

    @cached_property
    def breaches(self) -> list[Breach]:
        try:
            return self.results.breaches(self.name)
        except (InputError, InfeasibleError) as error:
            # Settings that were given can be judged under a [design] table from which no design can be made.
            return [Breach("design", f"no settings can keep the limits under [design]: {error}", stated=True)]


class Overview:
    def __init__(self, results: Assessment) -> None:
        self.results = results
        self.study = results.study
        by_scheme = results.runs.by(lambda run: run.scheme.name)
        names = dict.fromkeys([*by_scheme, *results.predictions.schemes])
        names |= dict.fromkeys(name for name in results.schemes if not self._is_one_ideal(name))
        today = self._today()
        ranked = sorted(names, key=lambda name: (name != results.recommended, name != today))
        self.standings = {name: Standing(results, name, by_scheme.get(name, Runs())) for name in ranked}
        """The recommended scheme, then today's, then the rest."""
        self.today = self.standings.get(today or "")
        """What a design is compared with, if that was run."""

    def _is_one_ideal(self, name: str) -> bool:
        return is_designed(self.results) and name.startswith(f"{IDEAL}-")

    def _today(self) -> str | None:
        if not is_designed(self.results):
            return None
        return EXISTING if self.results.revised else self.results.baseline or CONVENTIONAL

    @property
    def status(self) -> str:
        return self.lead.status if self.results.recommended else self.results.status or "unconfirmed"

    @property
    def lead(self) -> Standing:
        """The recommended scheme, or else the first."""
        return next(iter(self.standings.values()))

    @cached_property
    def leading(self) -> list[Standing]:
        """The schemes that a reader meets first. The paper's stand behind a recommended one."""
        behind = {IDEAL, *KINDS} if self.results.solves and self.results.recommended else set()
        return [
            standing
            for standing in self.standings.values()
            if standing is self.lead or (standing.name not in behind and (standing.judged or standing.predictions))
        ]

    @cached_property
    def shown_conditions(self) -> list[str]:
        """In the study's order, unless there are too many."""
        with_runs = self.lead.by_condition
        if len(with_runs) > MOST_CONDITIONS:
            return list(with_runs)[:MOST_CONDITIONS]
        names = dict.fromkeys([*(condition.name for condition in self.study.conditions), *with_runs])
        return [name for name in names if name in with_runs]

    @cached_property
    def remedy(self) -> Remedy | None:
        """It takes simulations, but only where the lead scheme breaks V/Hz."""
        return shunt_remedy(self.lead.missed, self.study)

    @cached_property
    def survey(self) -> Survey:
        return survey_of(self.study, self.lead.runs.on_given_data, self.shown_conditions)
