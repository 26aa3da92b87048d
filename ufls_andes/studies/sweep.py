"""The largest imbalance that a scheme survives, loss by loss, in each condition and island."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import TYPE_CHECKING, Any

from pydantic import Field

from ufls_andes.errors import raise_all, unknown
from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.model.contingency import Balance, Contingency
from ufls_andes.model.grid import Grid
from ufls_andes.model.scenario import Event, LaterLoss, Scenario
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.model.variant import AS_GIVEN
from ufls_andes.options.base import Number, Options
from ufls_andes.runs.frame import row_of
from ufls_andes.runs.table import Run, Runs
from ufls_andes.standards.verdict import Status
from ufls_andes.studies.conditions import with_conditions
from ufls_andes.studies.evaluate import evaluate, screen
from ufls_andes.studies.generate import with_scenarios
from ufls_andes.studies.listed import listed_at_base
from ufls_andes.studies.plan.envelope import Plan, in_variants, listed_in, plan
from ufls_andes.studies.points import is_plain

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = (
    *("scheme", "scenario", "imbalance_percent", "lost_mw", "nadir_hz", "tls_percent"),
    *("steady_state_deviation_hz", "verdict", "reason", "model"),
    *("condition", "island", "variant", "prc006_imbalance_percent"),
)
# Of the climbs in the hours of a series, ANDES confirms so many: those that end lowest.
_CONFIRMED_IN_A_SERIES = 6
_ROUNDING = 1e-9
_ROUNDING_MW = 1e-6


class SweepOptions(Options):
    """Imbalances, as MW lost over net load."""

    up_to: Number = Field(default=0.5, gt=0, lt=1)
    step: Number = Field(default=0.05, ge=0.005, lt=1)
    resolution: Number = Field(default=0.01, ge=0.001, lt=1)

    @property
    def rungs(self) -> list[float]:
        below_the_top = range(1, math.ceil(self.up_to / self.step - _ROUNDING))
        return [*(round(number * self.step, 9) for number in below_the_top), self.up_to]


def resized(loss: Contingency, imbalance: float) -> Contingency:
    """The same trips and openings, with constant-power steps that bring the imbalance to the given one."""
    extra_mw = imbalance * loss.balance.load_mw - loss.balance.lost_mw
    if abs(extra_mw) < _ROUNDING_MW:
        return loss
    event = loss.event
    # At another size, another island might be the shortest.
    is_split = len(event.buses) < len(event.grid.buses)
    scenario = _smaller(event, -extra_mw) if extra_mw < 0 else _larger(event, extra_mw, loss.kind == "listed")
    scenario = replace(scenario, island_bus=event.load_buses[0] if is_split else None)
    balance = loss.balance
    generation_mw = balance.generation_mw - extra_mw
    resized_balance = Balance(balance.demand_mw, balance.load_mw, generation_mw, balance.lost_mw + extra_mw)
    return replace(loss, scenario=scenario, balance=resized_balance, kind="swept")


def _smaller(event: Event, less_mw: float) -> Scenario:
    """Power comes back where it was lost, and when."""
    scenario = event.scenario
    later = [_lost_in(loss, event.grid) for loss in scenario.then]
    at_start = {bus: -mw - sum(lost.get(bus, 0.0) for lost in later) for bus, mw in event.injection_mw.items()}
    at_start = {bus: mw for bus, mw in at_start.items() if mw > _ROUNDING_MW}
    share = -less_mw / sum(mw for lost in (at_start, *later) for mw in lost.values())
    then = [
        loss.model_copy(update={"lose_mw": _added(loss.lose_mw, lost, share)})
        for loss, lost in zip(scenario.then, later, strict=True)
    ]
    return replace(scenario, lose_mw=_added(scenario.lose_mw, at_start, share), then=then)


def _larger(event: Event, more_mw: float, is_listed: bool) -> Scenario:
    """All that is added is lost at t = 0."""
    weights = _where_more_is_lost(event, is_listed)
    return replace(event.scenario, lose_mw=_added(event.scenario.lose_mw, weights, more_mw / sum(weights.values())))


def _lost_in(loss: LaterLoss, grid: Grid) -> dict[str, float]:
    lost_mw = dict(loss.lose_mw)
    for unit in grid.units:
        if unit.idx in loss.trip:
            lost_mw[unit.bus] = lost_mw.get(unit.bus, 0.0) + unit.p_mw
    return lost_mw


def _added(lose_mw: Mapping[str, float], weights: Mapping[str, float], mw_each: float) -> dict[str, float]:
    return dict(lose_mw) | {bus: lose_mw.get(bus, 0.0) + mw_each * weight for bus, weight in weights.items()}


def _where_more_is_lost(event: Event, is_listed: bool) -> dict[str, float]:
    """At the infeeds that a user's scenario loses; or else at the machines that are left, by their output."""
    if is_listed and event.scenario.lose_mw:
        return dict(event.scenario.lose_mw)
    output_mw: dict[str, float] = {}
    for number in event.survivors:
        machine = event.grid.machines[number]
        output_mw[machine.bus] = output_mw.get(machine.bus, 0.0) + max(machine.p_mw, _ROUNDING_MW)
    return output_mw


@dataclass(eq=False)
class Climb:
    """One loss at rising sizes. It climbs until a size does not pass, and then halves the gap. A scheme can fail under
    a loss that it passes above, so halving alone could step over a failure."""

    loss: Contingency
    options: SweepOptions
    steps: dict[float, Runs] = field(default_factory=dict)
    """By imbalance, the run of each variant, with the worst first."""

    @property
    def own_size(self) -> float:
        return self.loss.balance.imbalance

    @property
    def first_miss(self) -> float | None:
        return min((size for size, runs in self.steps.items() if not all(run.passed for run in runs)), default=None)

    @property
    def largest(self) -> float | None:
        """The largest imbalance that passed, with every smaller one that was tried."""
        ceiling = math.inf if self.first_miss is None else self.first_miss
        return max((size for size in self.steps if size < ceiling), default=None)

    @property
    def is_confirmed(self) -> bool:
        return not self.unconfirmed_sizes()

    def next_size(self) -> float | None:
        # The loss as it stands is a rung too, so that the sweep never contradicts a validation.
        if self.own_size <= self.options.up_to and self.own_size not in self.steps:
            return self.own_size
        miss = self.first_miss
        for size in self.options.rungs:
            if size not in self.steps and (miss is None or size < miss):
                return size
        passed = self.largest or 0.0
        if miss is not None and miss - passed > self.options.resolution + _ROUNDING:
            return (passed + miss) / 2
        return None

    def unconfirmed_sizes(self) -> list[float]:
        """Of those that ANDES must repeat: the loss as it stands, the largest pass, and a miss that is no larger than
        the loss itself."""
        miss = self.first_miss
        wanted = [self.own_size, self.largest, miss if miss is not None and miss <= self.own_size else None]
        made = [size for size in dict.fromkeys(wanted) if size is not None and size in self.steps]
        return [size for size in made if not self.steps[size].replayed]


@dataclass(frozen=True, eq=False)
class Sweep:
    study: Study
    scheme: Scheme
    climbs: tuple[Climb, ...]
    others: Runs = field(default_factory=Runs)
    """The envelope's losses and the screened scenarios, each only at its own size."""
    plan: Plan = Plan([])

    @property
    def weakest(self) -> Climb | None:
        return min(self.climbs, key=_reach, default=None)

    @property
    def largest(self) -> float | None:
        """The largest imbalance that passed in every climb, and is under every breakdown that the study does not
        accept."""
        weakest = self.weakest
        if weakest is None:
            return None
        breakdowns = self.others.screened.where(lambda run: not run.accepted)
        ceiling = min((run.contingency.balance.imbalance for run in breakdowns), default=math.inf)
        return max((size for size in weakest.steps if 0 < size <= _reach(weakest) and size < ceiling), default=None)

    @property
    def steps(self) -> Runs:
        return Runs(run for climb in self.climbs for _, runs in sorted(climb.steps.items()) for run in runs)

    @property
    def within_own_sizes(self) -> Runs:
        """Every climb is meant to end in a failure. Only these runs are asked for by the study."""
        asked = Runs(
            run
            for climb in self.climbs
            for size, runs in climb.steps.items()
            for run in runs
            if size <= climb.own_size + _ROUNDING
        )
        return asked + self.others

    @property
    def status(self) -> Status | None:
        """None if the study rules ANDES out."""
        if not self.study.uses_andes:
            return None
        status = self.within_own_sizes.status or "inconclusive"
        return "inconclusive" if status == "pass" and (self.scheme.omitted or self.plan.gaps) else status

    def to_frame(self) -> "pd.DataFrame":
        """The table of sweep.csv. Where ANDES repeated a run, the figures are its own."""
        import pandas as pd

        return pd.DataFrame(map(_row, self.steps), columns=COLUMNS)


def _row(run: Run) -> dict[str, Any]:
    reason = run.replay.verdict.reason if run.replay and run.agrees else run.reason
    return row_of(run, run.replay or run.result) | {"verdict": run.status, "reason": reason}


def _reach(climb: Climb) -> float:
    return -math.inf if climb.largest is None else climb.largest


def sweep(
    study: Study, scheme: Scheme, workers: Workers, options: SweepOptions | None = None, only: Collection[str] = ()
) -> Sweep:
    """The listed scenarios are swept in every condition, and so are the envelope's most telling losses in every
    island. `only` names the listed scenarios to sweep, and leaves the envelope out."""
    options = options or SweepOptions()
    scheme.check(study.grid)
    study = with_scenarios(with_conditions(study, workers), workers)
    if only:
        study = _with_only(study, only)
    planned = plan(study) if study.has_envelope and not only else Plan([])

    of_envelope = [each for each in planned.contingencies if each.kind != "listed"]
    others = evaluate(study, [scheme], of_envelope, workers, judged=[scheme.name]) + _screened(study, scheme, workers)
    losses = [*_listed(study), *_telling(others)]
    raise_all(
        f"scenario '{loss.scenario.name}': its island has no net load, so it has no imbalance to sweep"
        for loss in losses
        if loss.balance.load_mw <= 0
    )

    climbs = tuple(Climb(loss, options) for loss in losses)
    while _take_a_step(climbs, study, scheme, workers) or (study.uses_andes and _confirm(climbs, study, workers)):
        pass
    others = others.where(lambda run: run.contingency.balance.imbalance <= options.up_to)
    return Sweep(study, scheme, climbs, others, planned)


def _with_only(study: Study, names: Collection[str]) -> Study:
    known = {scenario.name: scenario for scenario in study.scenarios}
    raise_all(f"--scenario: {unknown('scenario', name, known)}" for name in names if name not in known)
    return replace(study, scenarios=tuple(known[name] for name in dict.fromkeys(names)), screened=())


def _listed(study: Study) -> list[Contingency]:
    """A verdict holds them at [grid]'s own operating point too, even where no condition is that."""
    grid_is_a_condition = not study.recipes or any(map(is_plain, study.recipes))
    return listed_in(study, study.conditions if grid_is_a_condition else (*study.conditions, study.base))


def _screened(study: Study, scheme: Scheme, workers: Workers) -> Runs:
    """The generated scenarios that break the grid apart under the conventional programme."""
    losses = [each for each in listed_at_base(study) if each.scenario in study.screened]
    runs = assess(product([scheme], losses), study, workers, "Screened scenarios")
    return Runs(screen(run, study) if run.result.broke_apart else run for run in runs)


def _telling(runs: Runs) -> list[Contingency]:
    """In each condition and island: the smallest loss that does not pass, the tightest that does, and the largest."""
    losses = {}
    for inside in runs.judged.by(lambda run: (run.contingency.condition, run.contingency.island)).values():
        # Of losses that are alike in size, the worst comes first.
        by_size = sorted(inside.worst_first(), key=lambda run: round(run.contingency.balance.imbalance, 6))
        missed = [run for run in by_size if not run.passed]
        tightest = inside.where(lambda run: run.passed).worst_first().first(1)
        largest = max(by_size, key=lambda run: round(run.contingency.balance.imbalance, 6))
        for run in (*missed[:1], *tightest, largest):
            losses[run.contingency.loss] = run.contingency.with_variant(AS_GIVEN)
    return list(losses.values())


def _take_a_step(climbs: Iterable[Climb], study: Study, scheme: Scheme, workers: Workers) -> bool:
    """In every climb that has one left. A step runs in the variants that the study's verdict has."""
    steps = []
    for climb in climbs:
        size = climb.next_size()
        if size is not None:
            loss = resized(climb.loss, size)
            steps.append((climb, size, in_variants([loss], study) if study.has_envelope else [loss]))

    pairs = [(scheme, contingency) for _, _, contingencies in steps for contingency in contingencies]
    runs = iter(assess(pairs, study, workers, "Sweep"))
    for climb, size, contingencies in steps:
        climb.steps[size] = Runs(next(runs) for _ in contingencies).worst_first()
    return bool(steps)


def _confirm(climbs: Sequence[Climb], study: Study, workers: Workers) -> bool:
    """ANDES repeats the worst run of each step that a statement rests on. If it disagrees, that step is no pass, and
    the climb goes on under it."""
    stated = [climb for climb in climbs if not climb.loss.condition.time]
    of_series = sorted((climb for climb in climbs if climb.loss.condition.time), key=_reach)
    chosen = [*stated, *of_series[:_CONFIRMED_IN_A_SERIES]]
    steps = [(climb, size) for climb in chosen for size in climb.unconfirmed_sizes()]

    pairs = [(climb.steps[size][0].scheme, climb.steps[size][0].contingency) for climb, size in steps]
    replays = assess(pairs, study, workers, "Confirming in ANDES", simulator="andes")
    for (climb, size), replay in zip(steps, replays, strict=True):
        worst, *rest = climb.steps[size]
        climb.steps[size] = Runs([replace(worst, replay=replay.result), *rest])
    return bool(steps)
