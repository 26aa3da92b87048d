"""Generation-loss scenarios for a study that lists none, and their screening.

They are drawn as an envelope's losses are. Of the many draws, the few that a planner would list are then picked.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_DOWN, Context
from itertools import count

import numpy as np

from ufls_andes.errors import InputError
from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.model.condition import BASE, Condition
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Finding, Grid
from ufls_andes.model.island import islands_in
from ufls_andes.model.scenario import MAX_SCENARIOS, Scenario, resolve
from ufls_andes.model.study import Study
from ufls_andes.names import some
from ufls_andes.options.grid import GenerateOptions
from ufls_andes.runs.result import RunResult
from ufls_andes.studies.plan.envelope import spare_units
from ufls_andes.studies.plan.exposure import Exposure
from ufls_andes.studies.plan.losses import Loss, Losses
from ufls_andes.studies.strain import strains

# Whole machines should make up this share of the asked loss, or failing that the next; else part of one more is lost.
_CLOSE_SHARES = (0.99, 0.96)
# A draw stops adding machines this near to its size.
_NEAR_ENOUGH = 0.001
_DRAWS = 400
_DRAWS_FOR_EACH_SCENARIO = 5
# Losing the same units again weighs as much as twice the typical strain on the network.
_REPEAT_COST = 2.0
_SCREENING_ROUNDS = 3
# Part of a machine is lost in a number that reads well in a study file, and keeps under the size.
_ROUND_MW = Context(prec=4, rounding=ROUND_DOWN)


def generation_loss(grid: Grid, options: GenerateOptions, avoid: Iterable[Scenario] = ()) -> tuple[Scenario, ...]:
    """`options.count` different losses for each imbalance, or as many as there are, none equal to one in `avoid`
    in content or name."""
    avoid = list(avoid)
    picked: list[Scenario] = []
    for pool in _pools(grid, options):
        if not pool.candidates:
            raise InputError(_out_of_reach(grid, pool.imbalance))
        picked += pool.pick(options.count, [*avoid, *picked])
    return tuple(picked)


def with_scenarios(study: Study, workers: Workers) -> Study:
    """A study that has neither scenarios nor an envelope gets generated ones."""
    return study if study.envelope is not None else with_generated(study, workers)


def with_generated(study: Study, workers: Workers) -> Study:
    """The study with scenarios, even beside an envelope. Generated ones run once with the conventional scheme. Those
    that break the grid apart go to `screened`, and a few others are tried in their place."""
    if study.scenarios:
        return study
    wanted = study.generate.count
    pools = _pools(study.grid, study.generate)
    kept: dict[_Pool, list[Scenario]] = {pool: [] for pool in pools}
    tried: list[Scenario] = []
    screened: list[tuple[Scenario, RunResult]] = []
    for _ in range(_SCREENING_ROUNDS):
        pool_of: dict[str, _Pool] = {}
        for pool in pools:
            for scenario in pool.pick(wanted - len(kept[pool]), tried):
                pool_of[scenario.name] = pool
                tried.append(scenario)
        batch = [scenario for scenario in tried if scenario.name in pool_of]
        for scenario, result in zip(batch, screening_runs(study, batch, workers), strict=True):
            if not result.broke_apart:
                kept[pool_of[scenario.name]].append(scenario)
            else:
                screened.append((scenario, result))

    if not tried:
        raise InputError(f"{study.name}: {_out_of_reach(study.grid, pools[0].imbalance)}")
    if not any(kept.values()):
        endings = Counter(result.ending for _, result in screened)
        raise InputError(
            f"{study.name}: none of the generated losses is a frequency event; they end "
            f"{', '.join(f'{number} in {ending}' for ending, number in endings.items())}. Set a smaller imbalance "
            "under [generate] or list scenarios, and run check for doubts about the case."
        )
    return replace(
        study,
        grid=replace(study.grid, findings=(*study.grid.findings, *_findings(study.grid, kept, wanted))),
        scenarios=tuple(scenario for scenarios in kept.values() for scenario in scenarios),
        screened=tuple(scenario for scenario, _ in screened),
    )


def screening_runs(study: Study, scenarios: Sequence[Scenario], workers: Workers) -> list[RunResult]:
    conventional = study.programme.scheme(study.grid)
    pairs = [(conventional, Contingency.of(study.base, resolve(study.grid, scenario))) for scenario in scenarios]
    return [run.result for run in assess(pairs, study, workers, "Screening scenarios")]


def _pools(grid: Grid, options: GenerateOptions) -> list["_Pool"]:
    imbalances = sorted(set(options.imbalance))
    if len(imbalances) * options.count > MAX_SCENARIOS:
        raise InputError(f"[generate]: count times the number of imbalances must be at most {MAX_SCENARIOS}")
    return [_Pool(grid, imbalance, options) for imbalance in imbalances]


def _out_of_reach(grid: Grid, imbalance: float) -> str:
    output_mw = sum(max(machine.p_mw, 0) for machine in grid.machines)
    return (
        f"The machines produce {output_mw:,.0f} MW, too little for a loss of {100 * imbalance:g} % of the net load. "
        "List scenarios that lose other infeed with lose_mw."
    )


def _findings(grid: Grid, kept: dict["_Pool", list[Scenario]], wanted: int) -> Iterator[Finding]:
    for pool, scenarios in kept.items():
        if not pool.candidates:
            yield Finding("assumption", "scenarios", _out_of_reach(grid, pool.imbalance))
        elif len(scenarios) < wanted:
            message = f"At {100 * pool.imbalance:g} %, only {len(scenarios)} of {wanted} losses were found"
            yield Finding("assumption", "scenarios", f"{message} that differ and are frequency events.")
    partial = [scenario.name for scenarios in kept.values() for scenario in scenarios if scenario.lose_mw]
    if partial:
        message = f"No set of whole machines makes up {some(partial)}, so part of one more machine's output is lost"
        yield Finding("assumption", "scenarios", f"{message}; its inertia and governor stay.")


@dataclass(frozen=True, eq=False)
class _Candidate:
    scenario: Scenario
    lost_mw: dict[str, float]
    """By machine."""
    misfit: int
    """How many of `_CLOSE_SHARES` its whole machines fall short of."""


class _Pool:
    """Random losses of one size, as MW lost over net load."""

    def __init__(self, grid: Grid, imbalance: float, options: GenerateOptions) -> None:
        self.imbalance = imbalance
        self._exposure = Exposure(Condition(BASE, 1.0, grid), islands_in(grid, ())[0], imbalance)
        self._size_mw = imbalance * self._exposure.separated.load_mw
        self._rng = np.random.default_rng([options.seed, round(imbalance * 1e6)])
        draws = _DRAWS + _DRAWS_FOR_EACH_SCENARIO * options.count
        self.candidates = self._draw(draws) if self._size_mw > 0 else []
        self._strains = strains(grid, [(each.scenario.trip, each.lost_mw) for each in self.candidates])

    def _draw(self, draws: int) -> list[_Candidate]:
        exposure = self._exposure
        sizes = {idx: mw / self._size_mw for idx, mw in exposure.output_mw.items() if idx in exposure.machines}
        losses = Losses(sizes, exposure.machines)
        candidates = (self._candidate(losses.near_size(1.0, self._rng, _NEAR_ENOUGH)) for _ in range(draws))
        return list({_content(each.scenario): each for each in candidates if each}.values())

    def _candidate(self, loss: Loss) -> _Candidate | None:
        exposure = self._exposure
        lost_mw = {idx: mw for idx, mw in exposure.output_mw.items() if idx in loss}
        whole_mw = sum(lost_mw.values())
        misfit = sum(whole_mw < share * self._size_mw for share in _CLOSE_SHARES)
        if misfit < len(_CLOSE_SHARES):
            return _Candidate(exposure.of_whole_units(loss, "listed").scenario, lost_mw, misfit)

        short_mw = self._size_mw - whole_mw
        for idx in spare_units(exposure, self._rng):
            if idx in exposure.machines and idx not in loss and exposure.output_mw[idx] >= short_mw:
                scenario = exposure.topped_up(loss, [idx], self._size_mw, "listed").scenario
                lose_mw = {bus: float(_ROUND_MW.create_decimal(mw)) for bus, mw in scenario.lose_mw.items()}
                return _Candidate(replace(scenario, lose_mw=lose_mw), lost_mw | {idx: short_mw}, misfit)
        return None

    def pick(self, wanted: int, earlier: Sequence[Scenario]) -> list[Scenario]:
        """The losses that are closest to the size, strain the network least and repeat the earlier ones least."""
        contents = {_content(scenario) for scenario in earlier}
        strain_of = {
            candidate: strain
            for candidate, strain in zip(self.candidates, self._strains.tolist(), strict=True)
            if _content(candidate.scenario) not in contents
        }
        times_lost = Counter(idx for scenario in earlier for idx in scenario.trip)

        def rank(candidate: _Candidate) -> tuple[int, float]:
            repeated_mw = sum(mw * times_lost[idx] for idx, mw in candidate.lost_mw.items())
            repeated = repeated_mw / (self._size_mw * max(times_lost.values(), default=1))
            # Rounded, so that the last digits of a sum cannot change the choice.
            return candidate.misfit, round(strain_of[candidate] + _REPEAT_COST * repeated, 6)

        taken_names = {scenario.name.casefold() for scenario in earlier}
        names = (f"loss-{100 * self.imbalance:g}-{number}" for number in count(1))
        free_names = (name for name in names if name not in taken_names)
        picked: list[Scenario] = []
        while strain_of and len(picked) < wanted:
            best = min(strain_of, key=rank)
            del strain_of[best]
            times_lost.update(best.lost_mw.keys())
            picked.append(replace(best.scenario, name=next(free_names)))
        return picked


def _content(scenario: Scenario) -> object:
    return frozenset(scenario.trip), frozenset(scenario.lose_mw.items()), frozenset(scenario.open), scenario.area
