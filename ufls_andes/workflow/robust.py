"""One scheme for all scenarios: optimise on the prediction, run ANDES, correct, and repeat."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ufls_andes.grid import Array
from ufls_andes.linear.predictor import Predictor
from ufls_andes.optimize import variants
from ufls_andes.optimize.arming import Arming, Design
from ufls_andes.optimize.robust import Proposal, Search
from ufls_andes.optimize.robust_bound import lower_bound
from ufls_andes.optimize.trial import Target
from ufls_andes.response import Ending
from ufls_andes.results import Check, Run, Solve
from ufls_andes.scheme import Scheme
from ufls_andes.standards.verdict import Verdict, judge
from ufls_andes.study import Study
from ufls_andes.workflow.evidence import Candidate, check_of, sampled_checks, situations
from ufls_andes.workflow.jobs import Simulated
from ufls_andes.workflow.prepare import job_of, limits_of, run_of
from ufls_andes.workflow.workers import Workers

_LOG = logging.getLogger(__name__)
MARGIN_HZ = 0.008
# The mean error at which prediction and ANDES agree, in the first rounds and in the later ones.
AGREEMENT_HZ = (0.005, 0.005, 0.01, 0.02)
# Fresh ladders to try in the first rounds, and whenever the design fails.
_SKETCHES, _SKETCHES_IF_FAILING = (3, 1), 2
_MOVE_COSTS = (0.01, 0.05, 0.15, 0.3)
_STEPS = 6
# A fresh ladder must beat the one that ANDES has run by this much, since its prediction is less certain.
_FRESH_GAIN = 0.02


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
    error_hz: float
    same_stages: bool
    rounds: int


def design_robust(study: Study, workers: Workers, starts: Sequence[Scheme] = ()) -> Robust:
    """The best scheme that ANDES confirmed; or if there is none, the closest, with what stands in its way.

    The search starts from the study's programme and from `starts`.
    """
    return _Designer(study, workers, [study.programme.scheme(study.grid), *starts]).design()


def _at(values: Sequence[float], number: int) -> float:
    return values[min(number, len(values) - 1)]


def _start(task: tuple[Search, int | Design, Sequence[Design | Scheme]]) -> Proposal | None:
    """A design that ANDES has run, polished; or for a seed, a fresh ladder."""
    search, start, known = task
    if isinstance(start, Design):
        return search.polish(start, _STEPS, usable=True)
    return search.polish(search.sketch(start, known), _STEPS // 2, usable=False)


def _finish(task: tuple[Search, Proposal, bool]) -> Proposal:
    search, proposal, fresh = task
    if fresh:
        proposal = search.polish(proposal.design, _STEPS // 2, usable=True) or proposal
    return search.harden(proposal, _STEPS // 2)


class _Designer:
    def __init__(self, study: Study, workers: Workers, starts: list[Scheme]) -> None:
        self.study, self.workers, self.starts, self.limits = study, workers, starts, limits_of(study)
        self.arming = Arming(study.grid, self.limits, study.feeders, study.simulation.horizon_s)
        self.where = situations(study)
        self.predictors: list[Predictor | None] = [None] * len(self.where)
        self.lift_hz = [-np.inf] * len(self.where)
        self.lessons: list[tuple[int, Predictor]] = []
        """Predictors about runs that failed in a way that the others cannot show."""
        self.candidates: list[Candidate] = []
        self.margin_hz, self.caution = MARGIN_HZ, 0
        self.began_s = time.perf_counter()

    def design(self) -> Robust:
        uniform = self._uniform()
        for scheme in (*self.starts, uniform):
            missing = [i for i, predictor in enumerate(self.predictors) if predictor is None]
            for i, done in zip(missing, self._simulate(missing, [scheme], "First runs"), strict=True):
                self.predictors[i] = _sound(done)
        rounds = 0
        while rounds < self.study.design.rounds and any(self.predictors) and self._round(rounds):
            rounds += 1
        rounds = len(self.candidates)
        # The search may have ended on a later design than its best.
        for candidate in sorted((c for c in self.candidates if c.passes), key=self._rank)[:2]:
            if not any(c.confirmed for c in self.candidates):
                self._examine(candidate)
        for scheme in (scheme for scheme in self.starts if not any(self.arming.broken_by(scheme))):
            self._challenge(replace(scheme, name="robust", notes=(f"These are the {scheme.name} settings.",)))
        if not self.candidates:
            self._run(uniform, None, "ANDES")
        confirmed = [candidate for candidate in self.candidates if candidate.confirmed]
        return self._result(
            min(confirmed, key=self._rank) if confirmed else min(self.candidates, key=lambda c: c.distance), rounds
        )

    def _rank(self, candidate: Candidate) -> tuple[bool, float]:
        return candidate.nadir_hz < self.limits.floor_hz, candidate.objective

    def _uniform(self) -> Scheme:
        """Every fast stage full and at its highest threshold: the likeliest to survive, if nothing else does."""
        arming = self.arming
        share = min(arming.stage_mw / arming.gross_mw.sum(), arming.most / arming.fast) * (1 - 1e-6)
        taken = np.zeros((len(arming.units), arming.stages))
        for s in range(arming.fast):
            room_mw = (arming.most - taken.sum(axis=1)) * arming.gross_mw
            taken[:, s] = arming.fill(room_mw, share * arming.gross_mw.sum()) / arming.gross_mw
        return arming.scheme(Design(arming.high_hz, taken), self.limits.floor_hz)

    def _simulate(self, which: Sequence[int], schemes: Sequence[Scheme], label: str) -> list[Simulated]:
        jobs = [job_of(self.study, self.where[i].event, scheme, linearise=True) for scheme in schemes for i in which]
        return self.workers.simulate(jobs, f"Robust design: {label}") if jobs else []

    def _round(self, number: int) -> bool:
        """Optimise, and run ANDES. Returns whether another round is needed."""
        proposal = self._optimise(number)
        if proposal is None:
            return False
        scheme = self.arming.scheme(proposal.design, proposal.nadir_hz)
        candidate = next((c for c in self.candidates if c.scheme == scheme), None)
        repeated = candidate is not None
        candidate = candidate or self._run(scheme, proposal, f"ANDES, round {number + 1}")
        _LOG.info(
            "round %d: %s, error %.4f Hz, same stages %s",
            number + 1,
            candidate.distance,
            candidate.error_hz,
            candidate.same_stages,
        )
        if not repeated:
            self._learn(candidate)
        agrees = repeated or (candidate.same_stages and candidate.error_hz <= _at(AGREEMENT_HZ, number))
        if candidate.passes and agrees:
            self._examine(candidate)
            _LOG.info("%s", "; ".join(str(check) for check in candidate.checks if check.status != "pass"))
            return not candidate.confirmed
        # Neither a limit that cannot be met nor a machine that is too slow is mended by another design.
        hopeless = agrees and number > 0 and proposal.miss_hz > self.margin_hz
        endings = {
            run.response.ending for run, v in zip(candidate.runs, candidate.verdicts, strict=True) if v.status != "pass"
        }
        return not (repeated or hopeless or (endings and endings <= {Ending.TIME_OUT, Ending.CRASH}))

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

    def _zone_most_mw(self) -> Array:
        """A cap on each zone, as one share of its demand. Shedding in few places is what the prediction foresees
        worst, so the cap holds in a grid of many buses to a zone, and tightens after each surprise."""
        arming, grid = self.arming, self.study.grid
        demand_mw = np.bincount(arming.load_zone, grid.gross_mw)
        room_mw = np.bincount(arming.zone, arming.most * arming.gross_mw, len(demand_mw))
        if not self.caution and len(demand_mw) == len({load.bus for load in grid.loads}):
            return room_mw
        needed_mw = max(self.limits.armed_share, 0.3) * arming.demand_mw * _at((1.5, 1.0), self.caution)
        if self.caution > 1 and arming.back_stops:
            designs = [c.proposal.design for c in self.candidates if c.proposal]
            needed_mw = 1.3 * max(arming.gross_mw @ design.taken.sum(axis=1) for design in designs)
        caps_mw = np.minimum(np.linspace(0.02, 1, 99)[:, None] * demand_mw, room_mw)
        return caps_mw[min(int(np.searchsorted(caps_mw.sum(axis=1), needed_mw)), len(caps_mw) - 1)]

    def _optimise(self, number: int) -> Proposal | None:
        last = self.candidates[-1].proposal if self.candidates else None
        search = Search(
            self.arming,
            self._targets(self.predictors),
            self._zone_most_mw(),
            _at(_MOVE_COSTS, number),
            last.cases if last else (),
        )
        label = f"Robust design: optimising, round {number + 1}"
        kept = None
        if (
            last
            and (
                np.bincount(
                    self.arming.zone, self.arming.gross_mw * last.design.taken.sum(axis=1), len(search.zone_most_mw)
                )
                <= search.zone_most_mw + 1e-3
            ).all()
        ):
            (kept,) = self.workers.map(_start, [(search, last.design, ())], label)
        count = _SKETCHES[number] if number < len(_SKETCHES) else 0
        if kept is None or kept.miss_hz > self.margin_hz / 2:
            count = max(count, _SKETCHES_IF_FAILING)
        known = [*self.starts, *([last.design] if last else [])]
        # Only one run of the evolution knows the starts, so that they do not draw every run to the same ladder.
        tasks = [
            (replace(search, move_cost=_MOVE_COSTS[0]), 10 * number + k, known if k == 0 else ()) for k in range(count)
        ]
        fresh = min(filter(None, self.workers.map(_start, tasks, label)), key=lambda p: p.score, default=None)
        best = kept if kept and not (fresh and fresh.score < (1 - _FRESH_GAIN) * kept.score) else fresh
        if best is None:
            return None
        search = search if best is kept else tasks[0][0]
        return self.workers.map(_finish, [(search, best, best is fresh)], label)[0]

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
                if run.response.times_s.size and run.response.times_s[-1] > 1:
                    self.lift_hz[i] = (metrics.nadir_hz + self.limits.high_hz[0] - 0.3) / 2
            surprised |= any(c.unit != "Hz" and c.margin < 0 for c in verdict.criteria) and len(self.candidates) > 1
        self.caution += surprised

    def _examine(self, candidate: Candidate) -> None:
        """Put a candidate that passes through its variants: first in the prediction, then in ANDES."""
        study, count = self.study, len(self.study.scenarios)
        if candidate.examined or candidate.checks:
            return
        about = replace(
            candidate, predictors=[own or old for own, old in zip(candidate.predictors, self.predictors, strict=True)]
        )
        candidate.checks = list(sampled_checks(study, self.where, about, self.workers))
        if len(self.where) > count:
            ends = [(s.name, verdict) for s, verdict in zip(self.where, candidate.verdicts, strict=True)][count:]
            candidate.checks.insert(0, check_of("DER at both ends of the forecast band", "andes", ends))
        if not candidate.passes:
            return
        tried = variants.confirmed(study.design)
        done = iter(self._simulate(range(count), [v.of(candidate.scheme, study.grid) for v in tried], "confirming"))
        for place, variant in enumerate(tried):
            verdicts: list[tuple[str, Verdict]] = []
            for i, simulated in zip(range(count), done, strict=False):
                verdicts.append((self.where[i].name, judge(simulated.response, study.standard)))
                if verdicts[-1][1].status != "pass" and (predictor := _sound(simulated)):
                    self.lessons.append((i, predictor))
                elif verdicts[-1][1].status != "pass":
                    self.caution = max(self.caution, 1)
            candidate.checks.insert(place, check_of(variant.name, "andes", verdicts))
        candidate.examined = True
        if not candidate.passes:
            self.margin_hz *= 1.5

    def _challenge(self, scheme: Scheme) -> None:
        """Give a start that keeps the limits its chance, so that the result is never worse than it."""
        best = min((self._rank(c) for c in self.candidates if c.confirmed), default=(True, np.inf))
        candidate = self._run(scheme, None, "ANDES")
        if candidate.passes and self._rank(candidate) < best:
            self._examine(candidate)

    def _result(self, best: Candidate, rounds: int) -> Robust:
        study, options = self.study, self.study.design
        runs = best.runs[: len(study.scenarios)] + [
            run_of(study, self.limits, "robust", event, "ac-linear", predicted)
            for event, predicted in zip(study.events, best.predicted, strict=False)
            if predicted
        ]
        if len(self.where) > len(study.scenarios) and not best.checks:
            ends = [(s.name, v) for s, v in zip(self.where, best.verdicts, strict=True)][len(study.scenarios) :]
            best.checks.append(check_of("DER at both ends of the forecast band", "andes", ends))
        if best.passes and not best.examined:
            self._examine(best)
        targets = self._targets([own or old for own, old in zip(best.predictors, self.predictors, strict=True)], False)
        bound = sum(t.weight * lower_bound(t, options.time_limit_s) for t in targets if t.weight)
        timed_out = any(c.proposal.timed_out for c in self.candidates if c.proposal)
        solve = Solve("robust", best.objective, bound, timed_out, time.perf_counter() - self.began_s)
        notes, obstacles = list(self._notes(best)), list(self._obstacles(best))
        return Robust(
            study,
            best.scheme,
            tuple(runs),
            solve,
            tuple(best.checks),
            tuple(notes),
            tuple(obstacles),
            best.error_hz,
            best.same_stages,
            rounds,
        )

    def _notes(self, best: Candidate) -> Iterator[str]:
        if np.isfinite(best.error_hz):
            stages = "the same stages" if best.same_stages else "other stages than ANDES in some scenarios"
            yield f"The last prediction of robust was within {best.error_hz:.3f} Hz of ANDES on average, and named {stages}."
        if best.passes and best.nadir_hz < self.limits.floor_hz and self.study.design.floor_hz is None:
            yield f"The robust scheme keeps the standard, but not the default floor of {self.limits.floor_hz:g} Hz."
        yield from (
            f"Of the limits on settings, robust misses one: {text}." for text in self.arming.broken_by(best.scheme)
        )
        horizon_s = self.study.simulation.horizon_s
        if any(trip.time_s > horizon_s for run in best.runs for trip in run.response.trips):
            yield f"The robust scheme sheds more load after the horizon of {horizon_s:g} s than its figures show."

    def _obstacles(self, best: Candidate) -> Iterator[str]:
        """Each failure, and the limit on settings that most likely causes it."""
        arming, options = self.arming, self.study.design
        for situation, run, verdict in zip(self.where, best.runs, best.verdicts, strict=True):
            if verdict.status == "fail":
                shed_mw = sum(trip.gross_mw for trip in run.response.trips)
                most_mw = min(arming.capacity_mw, arming.stages * arming.stage_mw)
                limit = (
                    "design.load_max_share, exclude and the DER"
                    if most_mw == arming.capacity_mw
                    else "design.stages and stage_share"
                )
                yield (
                    f"scenario '{situation.name}': no settings were found that pass; the closest {verdict.reason}. "
                    f"It loses {situation.event.lost_mw:,.0f} MW and sheds {shed_mw:,.0f} MW; {limit} allow {most_mw:,.0f} MW, "
                    f"no sooner than {options.pickup_s + options.breaker_s:g} s under {self.limits.high_hz[0]:g} Hz"
                )
            elif options.floor_hz and run.metrics and run.metrics.nadir_hz < options.floor_hz:
                yield f"scenario '{situation.name}': the closest settings reach {run.metrics.nadir_hz:.3f} Hz, under design.floor_hz"
        if all(verdict.status == "pass" for verdict in best.verdicts):
            yield from (
                f"no settings were found that also pass this check. {c}" for c in best.checks if c.status == "fail"
            )


def _sound(done: Simulated) -> Predictor | None:
    """The run's predictor, unless the state that it ended in is unstable, which makes the steps grow for ever."""
    predictor = done.predictor
    if predictor is None:
        return None
    # With no governor at all and an inertia constant of 1 s, frequency would ramp this far.
    most_hz = predictor.layout.nominal_hz * predictor.times_s[-1] / 2
    return predictor if np.abs(predictor.steps_hz_per_mw).max() * predictor.layout.demand_mw < most_hz else None
