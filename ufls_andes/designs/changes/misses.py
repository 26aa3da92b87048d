"""By how much a run keeps or misses each limit: the verdict's, and those that the study sets for itself.

A new criterion of the verdict needs nothing here if its margin is in Hz or pu, and moves smoothly with the load shed.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ufls_andes.model.contingency import Contingency
from ufls_andes.model.scheme import ANTI_STALL_S
from ufls_andes.options.design import DesignOptions
from ufls_andes.runs.table import Run
from ufls_andes.standards.criteria import Criterion

BROKE_OFF = "broke off"
FLOOR = "floor_hz"
LEAST_VOLTAGE = "voltage_min_pu"

# A run that is still heading out of the band has no margin that says how far. It is asked to end this much further in.
_UNSETTLED_HZ = 0.05


@dataclass(frozen=True, eq=False)
class Miss:
    """One limit that one run misses."""

    run: Run
    limit: str
    """A key of `margins`, or `BROKE_OFF`."""
    shortfall: float
    """What its margin must gain, in Hz or pu."""

    @property
    def subject(self) -> tuple[Contingency, str]:
        """What stays the same from one plan to the next."""
        return self.run.contingency, self.limit


def margins(run: Run, options: DesignOptions) -> dict[str, float]:
    """By limit: in Hz beyond `margin_hz`, or in pu. A run that broke off has none."""
    metrics = run.result.metrics
    if metrics is None:
        return {}
    by_limit = {_name(criterion): _margin(criterion, options) for criterion in run.result.verdict.criteria}
    if options.floor_hz:
        by_limit[FLOOR] = metrics.nadir_hz - options.floor_hz - options.margin_hz
    if options.voltage_min_pu:
        by_limit[LEAST_VOLTAGE] = metrics.voltage_min_pu - options.voltage_min_pu
    return by_limit


def _name(criterion: Criterion) -> str:
    return f"{criterion.name}, {criterion.side}"


def _margin(criterion: Criterion, options: DesignOptions) -> float:
    if criterion.kind == "volts-per-hz":
        # Its own margin is a time, which jumps.
        return criterion.limit - criterion.sustained_pu
    return criterion.margin - options.margin_hz if criterion.unit == "Hz" else criterion.margin


def misses_of(run: Run, options: DesignOptions) -> Iterator[Miss]:
    verdict = run.result.verdict
    if run.result.metrics is None:
        # Otherwise it did not converge. That is the plan's doing only in a regret, which the existing programme passes.
        if verdict.status == "fail" or run.contingency.kind == "uncertain":
            yield Miss(run, BROKE_OFF, float("inf"))
        return

    shortfalls = {limit: -margin for limit, margin in margins(run, options).items()}
    for criterion in verdict.criteria:
        # V/Hz may pass its limit for a while, and no relay is to blame if it starts there.
        if criterion.kind == "volts-per-hz" and (criterion.margin >= 0 or verdict.status != "fail"):
            del shortfalls[_name(criterion)]
        if criterion.kind == "band" and verdict.unsettled:
            shortfalls[_name(criterion)] = _UNSETTLED_HZ
    for limit, shortfall in shortfalls.items():
        if shortfall > 0:
            yield Miss(run, limit, shortfall)


def under_own_limits(misses: Iterable[Miss], options: DesignOptions) -> list[Miss]:
    """The worst miss of each limit that the study sets on runs. No verdict covers these."""
    # Only the design aims at `margin_hz` more.
    tolerated = {FLOOR: options.margin_hz, LEAST_VOLTAGE: 0.0}
    worst: dict[str, Miss] = {}
    for miss in _worst_first(misses):
        if miss.limit in tolerated and miss.shortfall > tolerated[miss.limit]:
            worst.setdefault(miss.limit, miss)
    return list(worst.values())


def worst_of_each_kind(misses: Iterable[Miss]) -> list[Miss]:
    """Worst first. Misses of one limit, in one condition and island, with the same stages tripped, mostly go away
    with the worst of them."""
    worst: dict[object, Miss] = {}
    for miss in _worst_first(misses):
        contingency = miss.run.contingency
        kind = contingency.condition, contingency.island, miss.limit, fast_thresholds_tripped(miss.run)
        worst.setdefault(kind, miss)
    return list(worst.values())


def fast_thresholds_tripped(run: Run) -> frozenset[float]:
    """A margin is near linear in the load shed only while these stay the same."""
    tripped = (relay for relay in run.scheme.relays if relay.stage in run.result.stages)
    return frozenset(relay.threshold_hz for relay in tripped if relay.pickup_s < ANTI_STALL_S)


def _worst_first(misses: Iterable[Miss]) -> list[Miss]:
    return sorted(misses, key=lambda miss: -miss.shortfall)
