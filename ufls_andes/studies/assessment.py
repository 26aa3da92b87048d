"""The outcome of a study: its settings, its table of runs, and the verdict."""

from dataclasses import dataclass, field

from ufls_andes.designs.breaches import Breach, breaches
from ufls_andes.designs.limits import Limits
from ufls_andes.designs.paper.derived import KINDS
from ufls_andes.model.feeder import Feeder
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.solve import Solve
from ufls_andes.model.study import Study
from ufls_andes.runs.table import Runs
from ufls_andes.standards.verdict import Status, worst

CONVENTIONAL = "conventional"
ROBUST = "robust"
IDEAL = "ideal"


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    study: Study
    schemes: dict[str, Scheme]
    """By the stem of the settings file: the runs of `ideal` belong to `ideal-<scenario>`."""
    runs: Runs
    """Every simulation that a statement rests on. Of a design's fresh draw, it has the baseline's runs only where the
    design does not pass."""
    recommended: str | None
    """The one scheme that the study is judged on."""
    baseline: str | None = None
    """Where `robust` was designed, the scheme against which its regrets are counted."""
    predictions: Runs = field(default_factory=Runs)
    """The linear models' rows for the listed scenarios. They have no verdict."""
    solves: tuple[Solve, ...] = ()
    notes: tuple[str, ...] = ()
    gaps: tuple[str, ...] = ()
    """What the study asks for and no run can show. While there is any, no scheme passes."""
    obstacles: tuple[str, ...] = ()
    """The limits that the recommended scheme could not be made to keep. They fail the study."""
    command: str = ""
    also_judged: tuple[str, ...] = ()
    """Further settings that were validated side by side. The study's verdict is the worst."""
    revised: tuple[Feeder, ...] = ()
    """The study's feeders with the settings that `fewest-changes` gave them."""

    @property
    def scheme(self) -> Scheme:
        """The recommended scheme."""
        if self.recommended is None:
            raise LookupError("these results recommend no scheme; see `schemes`")
        return self.schemes[self.recommended]

    @property
    def listed(self) -> Runs:
        """The scenarios as given at [grid]'s own operating point, which results.csv holds."""
        return self.runs.where(
            lambda run: (
                run.contingency.kind == "listed"
                and run.contingency.as_given
                and run.contingency.condition.name == self.study.base.name
            )
        )

    def status_of(self, scheme: str | None) -> Status | None:
        """A scheme's verdict; None if ANDES has not confirmed it."""
        status = self.runs.of(scheme or "").status
        if status != "pass":
            return status
        # Each `ideal` is made for one listed scenario, and says nothing of an envelope.
        if scheme == IDEAL and self.study.has_envelope:
            return None
        left_out = scheme in self.schemes and self.schemes[scheme].omitted
        return "inconclusive" if self.gaps or left_out else "pass"

    @property
    def status(self) -> Status | None:
        """The study's verdict: 'pass', 'fail', 'inconclusive', or None if ANDES has not confirmed the scheme."""
        if self.obstacles and self.study.uses_andes:
            return "fail"
        if self.recommended is None:
            # With none to recommend there is no pass, but settings that all fall short must not go unremarked.
            tried = {self.status_of(name) for name in self.runs.schemes if name != IDEAL} - {None}
            if not tried or "pass" in tried:
                return None
            return "fail" if tried == {"fail"} else "inconclusive"
        status = self.status_of(self.recommended)
        if status is None:
            return None
        return worst([status, *(self.status_of(name) or "inconclusive" for name in self.also_judged)])

    def breaches(self, scheme: str) -> list[Breach]:
        """The limits on settings that a scheme breaks. One that was not designed here answers only to those that
        the study states."""
        if scheme not in self.schemes:
            return []
        designed = bool(self.solves) and scheme in (ROBUST, *KINDS)
        limits = Limits.of(self.study, for_paper=designed and scheme in KINDS)
        return [breach for breach in breaches(self.schemes[scheme], limits) if designed or breach.stated]
