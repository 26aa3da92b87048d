"""Random contingencies on data that nobody knows exactly."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import TypeVar

import numpy as np

from ufls_andes.model.condition import Condition
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Array
from ufls_andes.model.island import island_of
from ufls_andes.model.study import Study
from ufls_andes.model.variant import Variant
from ufls_andes.studies.plan.envelope import exposure_groups, listed_in, losses_of
from ufls_andes.studies.plan.exposure import Exposure

# A fresh draw has this many runs times buses, within these counts. Without a regret in 3,000, the chance of one is
# under 0.1 %.
_DRAW_SIZE = 300_000
_FEWEST_DRAWS = 150
_MOST_DRAWS = 3000
# Each condition must be set up, so a draw from a long series keeps to so many of its hours.
_MOST_CONDITIONS = 200
# An island's draws are picked from at least so many losses, which keeps those at the limit to their usual share.
_FEWEST_LOSSES = 20
_LARGEST_IMBALANCE = 0.9
_ERRORS = 6
_MOST_FAILING_DRAWS = 1_000_000
_LEAST_SCALE = 0.01

Item = TypeVar("Item")


class Stream(IntEnum):
    """Each purpose has its own random numbers, so that no design has seen what judges it."""

    VALIDATION = 1
    DESIGN = 2
    FRESH = 3


def fresh_size(study: Study) -> int:
    return study.design.unseen or int(np.clip(_DRAW_SIZE // len(study.grid.buses), _FEWEST_DRAWS, _MOST_DRAWS))


class Draws:
    """A draw is a condition, by its weight; one of its losses, drawn anew; and errors in the data and the relays,
    each drawn evenly from its range.

    With `unlisted`, a study that has no [envelope] also gets other losses in its scenarios' islands, up to the largest
    that it lists.
    """

    def __init__(self, study: Study, stream: Stream, unlisted: bool = False) -> None:
        self._study = study
        self._unlisted = unlisted
        self._rng = np.random.default_rng([study.envelope_options.seed, stream])

    def take(self, count: int, most_conditions: int = _MOST_CONDITIONS, times: int = 1) -> list[Contingency]:
        """Condition by condition, so many `times` over. Those that are the same, as on certain data, count once."""
        drawn = []
        for condition, share in self._shares(count, most_conditions).items():
            exposures = self._exposures(condition)
            listed = listed_in(self._study, [condition])
            for _ in range(times):
                losses = self._picked([*listed, *self._losses_in(exposures, share)], share)
                drawn += [self._on_drawn_data(loss, self._rng.uniform(-1, 1, _ERRORS)) for loss in losses]
        return list({contingency.key: contingency for contingency in drawn}.values())

    def _picked(self, pool: Sequence[Item], count: int) -> list[Item]:
        """Each about equally often."""
        if not pool:
            return []
        numbers = self._rng.permutation(count + len(pool) - count % len(pool))[:count]
        return [pool[number % len(pool)] for number in numbers]

    def _shares(self, count: int, most_conditions: int) -> dict[Condition, int]:
        conditions = self._study.conditions
        weights = np.array([condition.weight for condition in conditions])
        chances = weights / weights.sum()
        if len(conditions) > most_conditions:
            chances = self._rng.multinomial(most_conditions, chances) / most_conditions
        shares = self._rng.multinomial(count, chances)
        return {conditions[i]: int(shares[i]) for i in self._rng.permutation(len(conditions)) if shares[i]}

    def _losses_in(self, exposures: Sequence[Exposure], wanted: int) -> Iterator[Contingency]:
        for exposure in exposures:
            yield from losses_of([exposure], max(wanted // len(exposures), _FEWEST_LOSSES), self._rng)

    def _exposures(self, condition: Condition) -> list[Exposure]:
        options = self._study.envelope_options
        if options.losses:
            return [group[0] for group in exposure_groups(self._study, [condition], options.imbalance_max)]
        if self._unlisted and self._study.envelope is None:
            return list(_like(listed_in(self._study, [condition])))
        return []

    def _on_drawn_data(self, loss: Contingency, errors: Array) -> Contingency:
        """Each error is a share of its range."""
        relays = self._study.envelope_options
        data = self._study.uncertainty
        offset, rocof, der, governors, inertia, exponent = errors.tolist()
        has_der = loss.balance.load_mw < loss.balance.demand_mw
        # Rounded, so that a variant's name says all of it.
        variant = Variant(
            offset_hz=round(offset * relays.tolerance_hz, 3),
            rocof_hz_per_s=round(rocof * relays.rocof_tolerance_hz_per_s, 2),
            failing_share=round(self._rng.random() * relays.failing_share, 3),
            der_error=round(der * relays.beta_band * has_der, 3),
            governor_scale=round(max(1 + governors * data.governors, _LEAST_SCALE), 3),
            inertia_scale=round(max(1 + inertia * data.inertia, _LEAST_SCALE), 3),
            load_exponent_error=round(exponent * data.load_exponent, 2),
        )
        if relays.failing_draws and variant.failing_share:
            variant = replace(variant, failing_draw=int(self._rng.integers(1, _MOST_FAILING_DRAWS)))
        return replace(loss, kind="uncertain", variant=variant)


def _like(listed: Sequence[Contingency]) -> Iterator[Exposure]:
    """Each island of these scenarios, up to the largest imbalance that they have there."""
    largest: dict[str, Contingency] = {}
    for contingency in sorted(listed, key=lambda contingency: contingency.balance.lost_mw):
        largest[contingency.island] = contingency
    for name, contingency in largest.items():
        imbalance = min(contingency.balance.prc006_imbalance, _LARGEST_IMBALANCE)
        if imbalance > 0:
            exposure = Exposure(contingency.condition, island_of(contingency.event, name), imbalance)
            if exposure.most_mw > 0:
                yield exposure


def range_ends(study: Study) -> dict[str, tuple[Variant, Variant]]:
    """Each uncertain datum by its key, at the low and the high end of its range, with the others as given."""
    data = study.uncertainty
    ends = {
        "governors": (Variant(governor_scale=1 - data.governors), Variant(governor_scale=1 + data.governors)),
        "inertia": (Variant(inertia_scale=1 - data.inertia), Variant(inertia_scale=1 + data.inertia)),
        "load_exponent": (
            Variant(load_exponent_error=-data.load_exponent),
            Variant(load_exponent_error=data.load_exponent),
        ),
    }
    return {key: variants for key, variants in ends.items() if getattr(data, key)}
