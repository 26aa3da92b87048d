"""From a run that misses a limit to a linear cut: what more, or less, each stage would have to take off in it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from ufls_andes.designs.changes.choices import FeederChoices
from ufls_andes.model.feeder import RelaySetting
from ufls_andes.model.grid import Array
from ufls_andes.model.request import Request
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import ANTI_STALL_S, Relay, Scheme
from ufls_andes.model.variant import Variant
from ufls_andes.options.design import DesignOptions
from ufls_andes.standards.result import RunResult, Simulate

BROKE_OFF = "broke off"
_PROBE = "probe"
# Shares of an island's demand. The small one is for where the large one changes which stages trip.
_PROBE_SHARES = (0.005, 0.001)
# A cut aims this far past its limit, in Hz or pu, or each round would close only part of what is left.
_AIM, _NOISE = 0.003, 1e-4
_FLUX_STEP_PU = 0.01


class Demand(Protocol):
    """A run that the programme must pass."""

    @property
    def event(self) -> Event: ...
    @property
    def variant(self) -> Variant: ...
    @property
    def weight(self) -> float: ...


@dataclass(frozen=True)
class Miss:
    """One limit that one run misses."""

    run: Demand
    limit: str
    tripped: frozenset[float]
    """The thresholds of the fast stages that acted. The margin is near linear only while they stay the same."""
    margin: float = field(compare=False)
    result: RunResult = field(compare=False)


@dataclass(frozen=True, eq=False)
class Cut:
    """Σ weight · (net MW that the stage takes off in this run) ≥ need."""

    miss: Miss
    relief_mw: Array
    """By feeder; zero outside the run's island."""
    weights: Array
    """By stage, the largest being ±1."""
    need_mw: float
    gain_per_mw: float
    """Of the margin, at a weight of 1."""


def margins(result: RunResult, options: DesignOptions) -> dict[str, float]:
    """By limit, in Hz beyond `margin_hz`, or in pu of V/Hz."""
    if result.metrics is None:
        return {BROKE_OFF: -np.inf} if result.verdict.status == "fail" else {}
    found = {
        f"{c.name}, {c.side}": c.margin - options.margin_hz if c.unit == "Hz" else c.limit - c.reached
        for c in result.verdict.criteria
    }
    if options.floor_hz:
        found["floor"] = result.metrics.nadir_hz - options.floor_hz - options.margin_hz
    return found


def misses(run: Demand, result: RunResult, scheme: Scheme, options: DesignOptions) -> Iterator[Miss]:
    # V/Hz may pass its limit for a while, and no relay is to blame if it starts there.
    failed = result.verdict.status == "fail"
    flux = {f"{c.name}, {c.side}": failed and c.margin < 0 for c in result.verdict.criteria if c.unit != "Hz"}
    for limit, margin in margins(result, options).items():
        if margin < 0 and flux.get(limit, True):
            yield Miss(run, limit, _tripped(result, scheme), margin, result)


def _tripped(result: RunResult, scheme: Scheme) -> frozenset[float]:
    return frozenset(r.threshold_hz for r in scheme.relays if r.stage in result.stages and r.pickup_s < ANTI_STALL_S)


def telling(found: Iterable[Miss], most: int) -> list[Miss]:
    """The worst miss of each kind. The others of its kind mostly follow it."""
    worst: dict[object, Miss] = {}
    for miss in sorted(found, key=lambda miss: miss.margin):
        worst.setdefault((id(miss.run.event.grid), miss.run.event.buses, miss.limit, miss.tripped), miss)
    return list(worst.values())[:most]


def cuts_for(
    choices: FeederChoices, found: Sequence[Miss], plan: Array, scheme: Scheme, simulate: Simulate
) -> list[Cut]:
    """A cut for each miss that any stage has an effect on."""
    gains, cuts = _sensitivities(choices, found, scheme, simulate), []
    thresholds_hz = np.array([stage.threshold_hz for stage in choices.stages])
    for miss, gain in zip(found, gains, strict=True):
        event, variant = miss.run.event, miss.run.variant
        if miss.limit == BROKE_OFF:
            # Such a run has no margin to follow, so ask for more of the loss to be shed, and no later.
            gain = 1.0 * (~choices.is_slow & (thresholds_hz >= min(miss.tripped, default=0.0)))
            short = max(0.02 * event.demand_mw, (event.lost_mw - miss.result.net_shed_mw) / 3)
        else:
            # The time above a V/Hz limit ends long before the peak is under it.
            short = _AIM + (min(-miss.margin, _FLUX_STEP_PU) if "V/Hz" in miss.limit else -miss.margin)
        if (most := float(np.abs(gain).max()) * (1 - variant.failing_share)) and short / most < event.demand_mw:
            relief_mw = choices.net_mw(event.grid, variant.der_error) * event.has_load[choices.load]
            weights = gain / np.abs(gain).max()
            cuts.append(Cut(miss, relief_mw, weights, weights @ choices.by_stage(relief_mw, plan) + short / most, most))
    return cuts


def loosened(choices: FeederChoices, cut: Cut, plan: Array, scheme: Scheme, result: RunResult) -> Cut:
    """The cut, asking no more than a plan that passes its run has shown to be enough."""
    spare = margins(result, choices.options).get(cut.miss.limit, 0.0)
    if cut.miss.limit == BROKE_OFF or _tripped(result, scheme) != cut.miss.tripped:
        return cut
    enough_mw = cut.weights @ choices.by_stage(cut.relief_mw, plan) - max(spare - _AIM, 0) / cut.gain_per_mw
    return replace(cut, need_mw=min(cut.need_mw, enough_mw))


def _sensitivities(choices: FeederChoices, found: Sequence[Miss], scheme: Scheme, simulate: Simulate) -> Array:
    """Miss by stage: what the margin gains by each net MW more in the stage, measured by a run with a little more."""
    gains = np.zeros((len(found), len(choices.stages)))
    wanted = [
        (i, s)
        for i, miss in enumerate(found)
        for s, stage in enumerate(choices.stages)
        if miss.result.metrics and miss.result.metrics.nadir_hz < stage.threshold_hz + miss.run.variant.offset_hz
    ]
    for share in _PROBE_SHARES:
        probes = [_probe(found[i].run, scheme, choices.stages[s], share) for i, s in wanted]
        results, again = simulate([request for request, _ in probes]) if probes else [], []
        for (i, s), (_, net_mw), result in zip(wanted, probes, results, strict=True):
            miss = found[i]
            if _PROBE not in result.stages or not net_mw:
                continue
            margin = margins(result, choices.options).get(miss.limit)
            if margin is None or set(result.stages) - {_PROBE} != set(miss.result.stages):
                again.append((i, s))
            elif abs(margin - miss.margin) > _NOISE:
                gains[i, s] = (margin - miss.margin) / net_mw
        wanted = again
    return gains


def _probe(run: Demand, scheme: Scheme, stage: RelaySetting, share: float) -> tuple[Request, float]:
    """The run with that share more of each load in the stage, and the net MW that this adds."""
    grid = run.event.grid
    scheme = run.variant.of(scheme, grid)
    armed = np.bincount(scheme.load_numbers(grid), scheme.column("fraction"), len(grid.loads))
    used = np.flatnonzero(run.event.has_load & (armed + share <= 1))
    threshold_hz = min(stage.threshold_hz + run.variant.offset_hz, grid.nominal_hz - 1e-3)
    more = (
        Relay(grid.loads[at].idx, threshold_hz, share, stage.pickup_s, stage.breaker_s, _PROBE, der_fraction=0.0)
        for at in used
    )
    return Request(run.event, replace(scheme, relays=(*scheme.relays, *more))), share * float(grid.gross_mw[used].sum())
