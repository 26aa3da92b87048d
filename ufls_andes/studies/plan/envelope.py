"""Every contingency that a study's settings must survive, on the data as given.

A new kind of contingency gets a name in `Kind`, and is yielded by `losses_of`. Nothing else need know of it.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ufls_andes.errors import InputError, raise_all
from ufls_andes.model.condition import Condition
from ufls_andes.model.contingency import Contingency, Kind
from ufls_andes.model.grid import Grid
from ufls_andes.model.island import islands_in
from ufls_andes.model.scenario import Event, resolve
from ufls_andes.model.split import with_islands
from ufls_andes.model.study import Study
from ufls_andes.model.variant import variants_of
from ufls_andes.studies.plan.exposure import Exposure, losses_in
from ufls_andes.studies.plan.losses import Loss

MAX_RUNS = 2_000_000
# One loss in so many lies at the limit itself; but two do at least, and no more than the most.
_LIMIT_EVERY = 10
_LIMIT_FEWEST = 2
_LIMIT_MOST = 20
# Where whole units give fewer losses than this, parts of units or of the import give so many equal steps.
_STEPS = 5


@dataclass(frozen=True, eq=False)
class Plan:
    contingencies: list[Contingency]
    notes: tuple[str, ...] = ()
    """What a planner should know of the islands."""
    gaps: tuple[str, ...] = ()
    """What the study asks for and no run can show. It leaves the study inconclusive."""


def plan(study: Study) -> Plan:
    """Condition by condition: the listed scenarios, then each island's losses by size. Each comes as given, and then
    with the relays' errors."""
    options = study.envelope_options
    check_size(len(study.conditions) * len(study.scenarios))
    as_given = listed_in(study, study.conditions)
    remarks = _Remarks()
    if options.losses:
        listed_losses = _losses_among(as_given)
        for group in exposure_groups(study, study.conditions, options.imbalance_max, remarks):
            avoid = [listed_losses[each.condition.name, each.island.name] for each in group]
            as_given += losses_of(group, options.losses, random_for(group[0], options.seed), avoid)
            check_size(len(as_given))
    if not as_given:
        why = "no unit can be lost" if options.losses else "losses is 0"
        raise InputError(f"{study.name}: the envelope has no run: no listed scenario applies, and {why}")

    place = {condition.name: number for number, condition in enumerate(study.conditions)}
    as_given.sort(key=lambda contingency: place[contingency.condition.name])
    return Plan(in_variants(as_given, study), remarks.sentences("notes"), remarks.sentences("gaps"))


def losses_of(
    group: Sequence[Exposure], count: int, rng: np.random.Generator, avoid: Sequence[Collection[Loss]] = ()
) -> Iterator[Contingency]:
    """For exposures with the same units: every loss of whole units, or the same sample of `count` in each; and those
    at the limit. `avoid` holds each exposure's losses that are studied already."""
    if group[0].most_mw <= 0:
        for exposure in group:
            yield from _imports_lost(exposure)
        return

    avoid = avoid or [()] * len(group)
    shared = losses_in(group)
    complete = [losses_in([exposure]).all(count, known) for exposure, known in zip(group, avoid, strict=True)]
    is_sample = None in complete
    most_whole = count if is_sample else max(len(losses or ()) for losses in complete)
    at_limit = min(max(math.ceil(most_whole / _LIMIT_EVERY), _LIMIT_FEWEST), _LIMIT_MOST, count)
    sample = shared.sample(count - at_limit, rng, frozenset().union(*avoid)) if is_sample else []
    limit_losses = [(shared.near_size(1.0, rng), spare_units(group[0], rng)) for _ in range(at_limit)]

    steps = range(1, _STEPS) if most_whole < _STEPS <= count else ()
    step_units = [spare_units(group[0], rng) for _ in steps]

    for exposure, every_loss in zip(group, complete, strict=True):
        if exposure.island.ties:
            yield exposure.separation()
        if is_sample:
            yield from (exposure.of_whole_units(loss, "drawn") for loss in sample)
        else:
            yield from (exposure.of_whole_units(loss, "all") for loss in every_loss or ())
        if exposure.output_mw:
            for step, spare in zip(steps, step_units, strict=True):
                lost_mw = exposure.export_mw + (exposure.most_mw - exposure.export_mw) * step / _STEPS
                yield exposure.topped_up(frozenset(), spare, lost_mw, "partial")
            topped_up = [exposure.topped_up(loss, spare, exposure.most_mw, "limit") for loss, spare in limit_losses]
            yield from {contingency.loss: contingency for contingency in topped_up}.values()


def spare_units(exposure: Exposure, rng: np.random.Generator) -> list[str]:
    """All units in a random order that leans to large ones, so that part of a single one mostly tops a loss up."""
    names = list(exposure.output_mw)
    order = np.argsort(rng.exponential(size=len(names)) / list(exposure.output_mw.values()))
    return [names[number] for number in order]


def _imports_lost(exposure: Exposure) -> Iterator[Contingency]:
    if not exposure.island.ties:
        return
    for step in range(1, _STEPS + 1):
        kind: Kind = "limit" if step == _STEPS else "partial"
        yield exposure.with_less_import(exposure.imbalance_max * step / _STEPS, kind)


def exposure_groups(
    study: Study, conditions: Iterable[Condition], imbalance_max: float, remarks: "_Remarks | None" = None
) -> Iterator[list[Exposure]]:
    """Each island in each condition. Stated conditions with the same units form a group, and so get the same losses.
    Each hour of a series stands alone, so that the year sees as many losses as it can."""
    remarks = remarks or _Remarks()
    groups: dict[object, list[Exposure]] = defaultdict(list)
    for condition in conditions:
        for exposure in _exposures(study, condition, imbalance_max, remarks):
            if condition.time:
                yield [exposure]
            else:
                groups[
                    exposure.island.name, frozenset(exposure.output_mw), exposure.machines, exposure.most_mw > 0
                ].append(exposure)
    yield from groups.values()


def _exposures(study: Study, condition: Condition, imbalance_max: float, remarks: "_Remarks") -> Iterator[Exposure]:
    islands = islands_in(condition.grid, study.islands)
    for definition in study.islands:
        if definition.name not in (island.name for island in islands):
            remarks.add("gaps", f"Island '{definition.name}' has no running machine, so it is not assessed", condition)
    for island in islands:
        exposure = Exposure(condition, island, imbalance_max)
        title = f"Island '{island.name}'" if island.name else "The grid"
        for note in island.notes:
            remarks.add("notes", f"{title}: {note}", condition, kind=title + note.partition(", with")[0])
        if exposure.separated.load_mw <= 0:
            remarks.add("gaps", f"{title} has no net load, so it has no imbalance and is not assessed", condition)
            continue
        if exposure.most_mw <= 0:
            text = (
                f"{title} imports {exposure.separated.prc006_imbalance:.1%} of its load by itself, which is beyond "
                f"the limit of {imbalance_max:.0%}. It is assessed up to the limit, with the rest of the import kept; "
                "list its separation as a scenario to judge that too"
            )
            remarks.add("notes" if island.ties else "gaps", text, condition, kind=f"{title} imports")
        yield exposure


class _Remarks:
    """Each kind of remark is told once, with the conditions in which it holds."""

    def __init__(self) -> None:
        self._texts: dict[tuple[str, str], str] = {}
        self._conditions: dict[tuple[str, str], list[str]] = defaultdict(list)

    def add(self, heading: str, text: str, condition: Condition, kind: str = "") -> None:
        key = heading, kind or text
        self._texts.setdefault(key, text)
        self._conditions[key].append(condition.name)

    def sentences(self, heading: str) -> tuple[str, ...]:
        sentences = []
        for key, (first, *others) in self._conditions.items():
            if key[0] == heading:
                more = f", and likewise in {len(others):,} more" if others else ""
                sentences.append(f"{self._texts[key]} (in condition '{first}'{more}).")
        return tuple(sentences)


def listed_in(study: Study, conditions: Iterable[Condition]) -> list[Contingency]:
    contingencies: list[Contingency] = []
    problems: list[str] = []
    for condition in conditions if study.scenarios else ():
        try:
            contingencies += [Contingency.of(condition, event) for event in listed_events(study, condition.grid)]
        except InputError as error:
            problems += [f"condition '{condition.name}': {line}" for line in str(error).splitlines()]
    raise_all(problems)
    return contingencies


def listed_events(study: Study, grid: Grid) -> list[Event]:
    """A unit that is off on this grid cannot trip, nor an open line open. The rest of the scenario happens."""
    units = {unit.idx for unit in grid.units}
    lines = {branch.idx for branch in grid.branches}
    scenarios = []
    for scenario in study.scenarios:
        opened = [idx for idx in scenario.open if idx in lines]
        buses = {bus for bus, _ in scenario.all_infeeds}
        rest = replace(scenario, open=opened).within(units, buses)
        if rest.acts_at_start:
            scenarios.append(rest)
    return [resolve(grid, scenario) for scenario in with_islands(grid, scenarios)]


def _losses_among(listed: Iterable[Contingency]) -> dict[tuple[str, str], set[Loss]]:
    """By condition and island, the listed scenarios in which units trip together and nothing else happens."""
    losses: dict[tuple[str, str], set[Loss]] = defaultdict(set)
    for contingency in listed:
        scenario = contingency.scenario
        if not (scenario.open or scenario.area or scenario.lose_mw or scenario.then):
            losses[contingency.condition.name, contingency.island].add(frozenset(scenario.trip))
    return losses


def in_variants(contingencies: Iterable[Contingency], study: Study) -> list[Contingency]:
    with_der = variants_of(study.envelope_options, has_der=True)
    without_der = variants_of(study.envelope_options, has_der=False)
    return [
        contingency.with_variant(variant)
        for contingency in contingencies
        for variant in (with_der if contingency.balance.load_mw < contingency.balance.demand_mw else without_der)
    ]


def random_for(exposure: Exposure, *seeds: int) -> np.random.Generator:
    """The draws depend on the island and its units, and on the hour; never on a condition's name."""
    text = repr((exposure.island.name, sorted(exposure.output_mw), exposure.condition.time))
    return np.random.default_rng([*seeds, zlib.crc32(text.encode(errors="replace"))])


def check_size(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(
            f"the envelope has over {MAX_RUNS:,} runs, counting each scheme, condition, island, loss and variant; "
            "lower losses under [envelope], or split the conditions among several studies"
        )
