"""Failures that frequency alone does not explain: lost synchronism, low voltage, high V/Hz, or a unit's protection."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from ufls_andes.model.contingency import Contingency
from ufls_andes.model.response import Ending
from ufls_andes.model.scheme import Scheme
from ufls_andes.runs.table import Assess, Run

Cause = Literal["breakdown", "voltage", "volts-per-hz", "protection"]

# A grid that breaks down sooner than this does so before any breaker can open.
_SOONEST_CURABLE_S = 0.6
# A voltage aims this far past its limit, so that runs like it pass too.
_CUSHION_PU = {"voltage": 0.015, "volts-per-hz": 0.002}
# The way from a scheme to the baseline, in shares of the baseline; and the other way, on which the scheme shrinks. Each
# takes three or four runs to search.
_TOWARD_BASELINE = (0.0, 0.02, 0.04, 0.06, 0.09, 0.12, 0.15, 0.19, 0.24, 0.3, 0.36, 0.43, 0.5, 0.6, 0.7, 0.85, 1.0)
_SHRINKING = (-1.0, -0.6, -0.45, -0.33, -0.24, -0.16, -0.1, -0.05, 0.0)


@dataclass(frozen=True)
class Trouble:
    """Where and when a run goes wrong."""

    cause: Cause
    bus: str
    at_s: float
    short_pu: float = 0.0
    """How much better the voltage there must be; 0 where only a run that survives can tell."""

    @property
    def is_steady(self) -> bool:
        """Whether the run came to its end, and so shows how far it is off."""
        return self.short_pu > 0


def trouble_in(run: Run, baseline: Run, least_voltage_pu: float = 0.0) -> Trouble | None:
    """None where only frequency is at fault. Its bus is empty for a breakdown, as only the traces show it."""
    result = run.result
    assert result.response is not None
    end_s = float(result.response.times_s.max(initial=0))
    tripped_anyway = {unit for _, unit in baseline.result.other_trips}
    if tripped := [at_s for at_s, unit in result.other_trips if unit not in tripped_anyway]:
        return Trouble("protection", "", min(tripped))
    if result.ending in (Ending.LOST_SYNCHRONISM, Ending.VOLTAGE_COLLAPSE, Ending.NO_CONVERGENCE):
        return Trouble("breakdown", "", end_s) if end_s > _SOONEST_CURABLE_S else None

    for criterion in result.verdict.criteria:
        if criterion.kind == "voltage" and criterion.reached < max(criterion.limit, least_voltage_pu):
            short_pu = max(criterion.limit, least_voltage_pu) - criterion.reached + _CUSHION_PU["voltage"]
            return Trouble("voltage", criterion.bus, end_s, short_pu)
        if criterion.kind == "volts-per-hz" and criterion.margin < 0:
            short_pu = max(criterion.sustained_pu - criterion.limit, 0) + _CUSHION_PU["volts-per-hz"]
            return Trouble("volts-per-hz", criterion.bus, end_s, short_pu)
    return None


def survives(run: Run, baseline: Run) -> bool:
    """Whether it comes to its end, with no more units tripped than under the baseline."""
    trouble = trouble_in(run, baseline)
    return trouble.is_steady if trouble else bool(run.result.metrics)


class Brink(NamedTuple):
    """Two schemes that are much alike, of which one only just sees a contingency through."""

    lost: Run | None
    """None if even a scheme that is far smaller survives."""
    enough: Scheme


def brinks(runs: Sequence[Run], under_baseline: Mapping[Contingency, Run], assess: Assess) -> list[Brink]:
    """For each of one scheme's runs, by bisection: toward the baseline if it is lost, and else toward nothing."""
    if not runs:
        return []
    scheme, baseline = runs[0].scheme, under_baseline[runs[0].contingency].scheme
    blends = {0.0: scheme}
    ways: list[Sequence[float]] = []
    lost: list[Run | None] = []
    for run in runs:
        is_lost = not survives(run, under_baseline[run.contingency])
        ways.append(_TOWARD_BASELINE if is_lost else _SHRINKING)
        lost.append(run if is_lost else None)

    def blend(share: float) -> Scheme:
        if share not in blends:
            blends[share] = _blend(scheme, baseline, share)
        return blends[share]

    while open_ones := [number for number, way in enumerate(ways) if len(way) > 2]:
        middles = {number: len(ways[number]) // 2 for number in open_ones}
        halfway = [(blend(ways[number][middle]), runs[number].contingency) for number, middle in middles.items()]
        for (number, middle), run in zip(middles.items(), assess(halfway, keep="course"), strict=True):
            if survives(run, under_baseline[run.contingency]):
                ways[number] = ways[number][: middle + 1]
            else:
                ways[number] = ways[number][middle:]
                lost[number] = run
    return [Brink(run, blend(way[-1])) for run, way in zip(lost, ways, strict=True)]


def _blend(scheme: Scheme, baseline: Scheme, baseline_share: float) -> Scheme:
    """A share under 0 only shrinks the scheme."""
    relays = [
        replace(relay, stage="", feeders=(), fraction=share * relay.fraction, der_fraction=share * relay.der_share)
        for part, share in ((scheme, 1 - abs(baseline_share)), (baseline, baseline_share))
        if share > 0
        for relay in part.relays
    ]
    return Scheme("probe", tuple(relays))
