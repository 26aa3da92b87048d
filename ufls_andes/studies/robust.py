"""One scheme for all scenarios: optimise on the prediction, run ANDES, correct, and repeat."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ufls_andes.designs.robust import variants
from ufls_andes.designs.robust.arming import Arming
from ufls_andes.designs.robust.bound import lower_bound
from ufls_andes.designs.robust.search import Proposal
from ufls_andes.designs.robust.trial import Target
from ufls_andes.execution.jobs import Simulated
from ufls_andes.execution.workers import Workers
from ufls_andes.linear.predictor import Predictor
from ufls_andes.model.response import Ending
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.solve import Solve
from ufls_andes.model.study import Study
from ufls_andes.standards.verdict import Verdict, judge
from ufls_andes.studies import explain
from ufls_andes.studies.assessment import Check, Run
from ufls_andes.studies.evidence import Candidate, check_of, sampled_checks, situations
from ufls_andes.studies.prepare import job_of, limits_of, run_of
from ufls_andes.studies.propose import carry_over, propose

_LOG = logging.getLogger(__name__)
_MOST_MARGIN_HZ = 0.1
# The mean error at which prediction and ANDES agree; and at which optimising again would change nothing.
AGREEMENT_HZ, _CLOSE_HZ = 0.02, 0.004
# Share of the objective that a new design must promise to gain, to be worth its runs.
_WORTHWHILE = 0.02
_SWING_S, _MOST_SURPRISES = 2.0, 2


@dataclass(frozen=True, eq=False)
class Robust:
    study: Study
    scheme: Scheme
    runs: tuple[Run, ...]
    """In ANDES, and as predicted before that."""
    solve: Solve
    checks: tuple[Check, ...]
    notes: tuple[str, ...]
    obstacles: tuple[str, ...]
    search_s: float
    """CPU time spent optimising, without the runs."""
    found: tuple[Proposal, Arming] | None


def design_robust(study: Study, workers: Workers, starts: Sequence[Scheme] = (), warm: Robust | None = None) -> Robust:
    """The best scheme that ANDES confirmed; or if there is none, the closest, with what stands in its way.

    The search starts from the study's programme and from `starts`. `warm` is the same study's design at a
    neighbouring operating point, which spares the search for a ladder if it suits this one too.
    """
    return _Designer(
        study, workers, [study.programme.scheme(study.grid), *starts], warm.found if warm else None
    ).design()


class _Designer:
    def __init__(
        self, study: Study, workers: Workers, starts: list[Scheme], warm: tuple[Proposal, Arming] | None
    ) -> None:
        self.study, self.workers, self.starts, self.limits = study, workers, starts, limits_of(study)
        islands = [event.has_load for event in study.events]
        self.arming = Arming(study.grid, self.limits, study.feeders, study.simulation.horizon_s, islands)
        self.where = situations(study)
        self.predictors: list[Predictor | None] = [None] * len(self.where)
        self.lift_hz = [-np.inf] * len(self.where)
        self.lessons: list[tuple[int, Predictor]] = []
        """Predictors about runs that failed in a way that the others cannot show."""
        self.candidates: list[Candidate] = []
        self.last: Proposal | None = None
        """The design to go on from. After a surprise there is none."""
        self.margin_hz, self.caution = study.design.margin_hz + max(self.arming.catch_hz, 0), 0
        self.warm, self.search_s, self.began_s = warm, 0.0, time.perf_counter()

    def design(self) -> Robust:
        arming = self.arming
        # Every fast stage full and at its highest threshold arrests a fall, if anything does.
        heaviest = arming.evenly(arming.high_hz, arming.most_mw * (np.arange(arming.stages) < arming.fast))
        for scheme in (*self.starts, heaviest):
            missing = [i for i, predictor in enumerate(self.predictors) if predictor is None]
            for i, done in zip(missing, self._simulate(missing, [scheme], "First runs"), strict=True):
                self.predictors[i] = _sound(done)
        for number in range(self.study.design.rounds if any(self.predictors) else 0):
            if not self._round(number):
                break
        # The search may have ended on a later design than its best.
        for candidate in sorted((c for c in self.candidates if c.passes), key=self._rank)[:2]:
            if not any(c.confirmed for c in self.candidates):
                self._examine(candidate)
        for scheme in (scheme for scheme in self.starts if not any(self.arming.broken_by(scheme))):
            self._challenge(replace(scheme, name="robust", notes=(f"These are the {scheme.name} settings.",)))
        for scheme, what in (
            (arming.evenly(*arming.ladder_of(self.starts[0])), "the conventional ladder, within the design's limits"),
            (heaviest, "every fast stage in full"),
        ):
            if not any(candidate.confirmed for candidate in self.candidates):
                self._challenge(replace(scheme, notes=(f"No optimised design passed in ANDES. This is {what}.",)))
        confirmed = [candidate for candidate in self.candidates if candidate.confirmed]
        return self._result(
            min(confirmed, key=self._rank) if confirmed else min(self.candidates, key=lambda c: c.distance)
        )

    def _rank(self, candidate: Candidate) -> tuple[bool, float]:
        return candidate.nadir_hz < self.limits.floor_hz, candidate.objective

    def _simulate(self, which: Sequence[int], schemes: Sequence[Scheme], label: str) -> list[Simulated]:
        jobs = [job_of(self.study, self.where[i].event, scheme, linearise=True) for scheme in schemes for i in which]
        return self.workers.simulate(jobs, f"Robust design: {label}") if jobs else []

    def _round(self, number: int) -> bool:
        """Optimise, and run ANDES. Returns whether another round is needed."""
        targets, before_s = self._targets(self.predictors), self.workers.seconds
        proposal = carry_over(targets, *self.warm, self.workers) if self.warm and not number else None
        if not number and proposal is None:
            self.warm = None
        # A warm start comes from a finished search, so its later rounds need no fresh ladders unless it fails.
        proposal = proposal or propose(
            targets, number + bool(self.warm), self.last, self.starts, self.caution, self.workers
        )
        self.search_s += self.workers.seconds - before_s
        if proposal is None:
            return False
        last = self.candidates[-1] if self.candidates else None
        if last and _agrees(last) and proposal.objective > (1 - _WORTHWHILE) * last.objective and self._examine(last):
            return False
        scheme = self.arming.scheme(proposal.design, proposal.nadir_hz)
        if repeated := next((c for c in self.candidates if c.scheme == scheme), None):
            # Only a failure in ANDES teaches the next round something new.
            return not repeated.examined and not self._examine(repeated) and repeated.examined
        candidate = self._run(scheme, proposal, f"ANDES, round {number + 1}")
        self._learn(candidate)
        _LOG.info("round %d: %s", number + 1, candidate)
        if candidate.passes and _agrees(candidate) and candidate.error_hz <= _CLOSE_HZ:
            return not self._examine(candidate)
        if number and not candidate.passes and np.isfinite(candidate.error_hz):
            # Designs keep landing on the wrong side of a limit, so leave room for the error that was seen.
            self.margin_hz = max(self.margin_hz, min(1.5 * candidate.error_hz, _MOST_MARGIN_HZ))
        # Neither a limit that cannot be met nor a machine that is too slow is mended by another design.
        hopeless = _agrees(candidate) and not candidate.passes and number > 0 and proposal.miss_hz > self.margin_hz
        endings = {
            run.response.ending for run, v in zip(candidate.runs, candidate.verdicts, strict=True) if v.status != "pass"
        }
        hopeless |= self.caution > _MOST_SURPRISES
        return not (hopeless or (endings and endings <= {Ending.TIME_OUT, Ending.CRASH}))

    def _targets(self, predictors: Sequence[Predictor | None], lessons: bool = True) -> tuple[Target, ...]:
        study, count = self.study, len(self.study.scenarios)
        restoration = study.simulation.restoration
        own = [(i, predictor, (i < count) / count) for i, predictor in enumerate(predictors) if predictor]
        return tuple(
            Target(
                self.where[i].name,
                predictor,
                self.arming,
                study.simulation.horizon_s,
                weight,
                self.margin_hz,
                self.lift_hz[i],
                restoration.threshold_hz if restoration else np.inf,
                self.where[i].der_scale,
            )
            for i, predictor, weight in own + [(i, predictor, 0.0) for i, predictor in self.lessons if lessons]
        )

    def _run(self, scheme: Scheme, proposal: Proposal | None, label: str) -> Candidate:
        study, everywhere = self.study, range(len(self.where))
        predicted = [predictor.replay(scheme) if predictor else None for predictor in self.predictors]
        done = self._simulate(everywhere, [scheme], label)
        runs = [
            run_of(study, self.limits, "robust", self.where[i].event, "andes", done[i].response) for i in everywhere
        ]
        # Load that is shed after a short horizon is shed all the same.
        whole = replace(study, simulation=study.simulation.model_copy(update={"horizon_s": np.inf}))
        judged = whole if study.design.objective == "least-shed" else study
        scores = [
            run_of(judged, self.limits, "", event, "andes", run.response).objective
            for event, run in zip(study.events, runs, strict=False)
        ]
        objective = float(np.mean([np.inf if score is None else score for score in scores]))
        self.candidates.append(Candidate(scheme, proposal, predicted, runs, list(map(_sound, done)), objective))
        return self.candidates[-1]

    def _learn(self, candidate: Candidate) -> None:
        """Move each prediction to the new run, and grow careful where the run failed in a way that it cannot show."""
        surprised = False
        for i, (run, verdict) in enumerate(zip(candidate.runs, candidate.verdicts, strict=True)):
            before, after, predicted = self.predictors[i], candidate.predictors[i], candidate.predicted[i]
            self.predictors[i] = after or before
            if verdict.status == "pass" or run.response.ending in (Ending.TIME_OUT, Ending.CRASH):
                continue
            if after and run.response.other_trips:
                self.lessons.append((i, after))
            if after is None and predicted and (metrics := predicted.metrics(np.inf)):
                surprised = True
                # A break soon after a trip comes from where the load was shed, not from too deep a fall.
                since_s = run.response.times_s.max(initial=0) - max((t.time_s for t in run.response.trips), default=0)
                if since_s > _SWING_S or run.response.ending is Ending.FREQUENCY_COLLAPSE:
                    self.lift_hz[i] = (metrics.nadir_hz + self.limits.high_hz[0] - 0.3) / 2
            surprised |= any(c.unit != "Hz" and c.margin < 0 for c in verdict.criteria) and len(self.candidates) > 1
        self.caution += surprised
        self.last = None if surprised else candidate.proposal

    def _about(self, candidate: Candidate) -> list[Predictor | None]:
        return [own or latest for own, latest in zip(candidate.predictors, self.predictors, strict=True)]

    def _examine(self, candidate: Candidate) -> bool:
        """Put a candidate that passes through its variants: first in the prediction, then in ANDES. Returns whether
        it is confirmed."""
        study, count = self.study, len(self.study.scenarios)
        if candidate.examined or not candidate.passes:
            return candidate.confirmed
        candidate.checks = sampled_checks(study, self.where, candidate.scheme, self._about(candidate), self.workers)
        if not candidate.passes:
            _LOG.info("sampled: %s", candidate)
            return False
        tried, surprised = variants.confirmed(study.design), False
        done = iter(self._simulate(range(count), [v.of(candidate.scheme, study.grid) for v in tried], "confirming"))
        for place, variant in enumerate(tried):
            verdicts: list[tuple[str, Verdict]] = []
            for i, simulated in zip(range(count), done, strict=False):
                verdicts.append((self.where[i].name, judge(simulated.response, study.standard)))
                if verdicts[-1][1].status != "pass" and (predictor := _sound(simulated)):
                    self.lessons.append((i, predictor))
                elif verdicts[-1][1].status != "pass":
                    surprised = True
            candidate.checks.insert(place, check_of(variant.name, "andes", verdicts))
        candidate.examined = True
        if surprised:
            self.caution, self.last = self.caution + 1, None
        if not candidate.passes:
            _LOG.info("in ANDES: %s", candidate)
            self.margin_hz *= 1.5
        return candidate.passes

    def _challenge(self, scheme: Scheme) -> None:
        """Give a start that keeps the limits its chance, so that the result is never worse than it."""
        best = min((self._rank(c) for c in self.candidates if c.confirmed), default=(True, np.inf))
        candidate = self._run(scheme, None, "ANDES")
        if self._rank(candidate) < best:
            self._examine(candidate)

    def _result(self, best: Candidate) -> Robust:
        study, options = self.study, self.study.design
        runs = best.runs[: len(study.scenarios)] + [
            run_of(study, self.limits, "robust", event, "ac-linear", predicted)
            for event, predicted in zip(study.events, best.predicted, strict=False)
            if predicted
        ]
        self._examine(best)
        checks = list(best.checks)
        if ends := [(s.name, v) for s, v in zip(self.where, best.verdicts, strict=True) if s.der_scale != 1]:
            checks.append(check_of("DER at both ends of the forecast band", "andes", ends))
        targets = self._targets(self._about(best), lessons=False)
        bound = sum(t.weight * lower_bound(t, options.time_limit_s) for t in targets if t.weight)
        timed_out = any(c.proposal.timed_out for c in self.candidates if c.proposal)
        solve = Solve("robust", best.objective, bound, timed_out, time.perf_counter() - self.began_s)
        notes = tuple(explain.notes(study, self.arming, best))
        obstacles = tuple(explain.obstacles(study, self.arming, self.where, best))
        found = (best.proposal, self.arming) if best.proposal else None
        return Robust(study, best.scheme, tuple(runs), solve, tuple(checks), notes, obstacles, self.search_s, found)


def _agrees(candidate: Candidate) -> bool:
    # Among dozens of scenarios, some always lie on a threshold, and no further round mends that.
    return candidate.other_stages <= len(candidate.runs) // 20 and candidate.error_hz <= AGREEMENT_HZ


def _sound(done: Simulated) -> Predictor | None:
    """The run's predictor, unless the state that it ended in is unstable, which makes the steps grow for ever."""
    predictor = done.predictor
    if predictor is None:
        return None
    # With no governor at all and an inertia constant of 1 s, frequency would ramp this far.
    most_hz = predictor.layout.nominal_hz * predictor.times_s[-1] / 2
    return predictor if np.abs(predictor.steps_hz_per_mw).max() * predictor.layout.demand_mw < most_hz else None
