"""From a run that misses a limit to a linear cut, by runs that shed a little more in each stage and each zone."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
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
from ufls_andes.runs.result import RunResult, Simulate

BROKE_OFF, FLOOR, VOLTAGE = "broke off", "floor_hz", "voltage_min_pu"
_PROBE = "probe"
# Shares of an island's demand. The small one is for where the large one changes which relays trip.
_PROBE_SHARES = (0.005, 0.001)
# A cut aims this far past its limit, in Hz or pu, or each round would close only part of what is left.
_AIM, _NOISE = 0.002, 2e-5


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
    """Σ over the armed feeders of (their stage's weight) · (their relief) ≥ need."""

    miss: Miss
    relief_mw: Array
    """By feeder: the MW spread over the island that would do as much as it does. It is zero outside the island."""
    exports: Array
    """By feeder: whether the export block would hold it in this run."""
    weights: Array
    """By stage, the largest being ±1."""
    need_mw: float
    gain_per_mw: float
    """Of the margin, at a weight of 1."""

    def value(self, choices: FeederChoices, moves: Array) -> tuple[float, Array]:
        """The left side as the programme stands, and what each move adds to it."""
        held_mw, added_mw = choices.effect(self.relief_mw, moves, self.exports)
        return float(self.weights @ held_mw), self.weights @ added_mw

    def at(self, choices: FeederChoices, plan: Array) -> float:
        held_mw, added_mw = self.value(choices, plan)
        return held_mw + float(added_mw.sum())


def margins(result: RunResult, options: DesignOptions) -> dict[str, float]:
    """By limit, in Hz beyond `margin_hz`, or in pu."""
    if result.metrics is None:
        return {BROKE_OFF: -np.inf} if result.verdict.status == "fail" else {}
    found = {
        f"{c.name}, {c.side}": c.margin - options.margin_hz if c.unit == "Hz" else c.limit - c.sustained_pu
        for c in result.verdict.criteria
    }
    if options.floor_hz:
        found[FLOOR] = result.metrics.nadir_hz - options.floor_hz - options.margin_hz
    if options.voltage_min_pu:
        found[VOLTAGE] = result.metrics.voltage_min_pu - options.voltage_min_pu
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
    cuts = (_cut(choices, miss, scheme, simulate) for miss in found)
    return [replace(cut, need_mw=cut.need_mw + cut.at(choices, plan)) for cut in cuts if cut]


def loosened(choices: FeederChoices, cut: Cut, plan: Array, scheme: Scheme, result: RunResult) -> Cut:
    """The cut, asking no more than a plan that passes its run has shown to be enough."""
    spare = margins(result, choices.options).get(cut.miss.limit, 0.0)
    if cut.miss.limit == BROKE_OFF or _tripped(result, scheme) != cut.miss.tripped:
        return cut
    return replace(cut, need_mw=min(cut.need_mw, cut.at(choices, plan) - max(spare - _AIM, 0) / cut.gain_per_mw))


def _cut(choices: FeederChoices, miss: Miss, scheme: Scheme, simulate: Simulate) -> Cut | None:
    """Its need is what the scheme lacks."""
    event, variant, metrics = miss.run.event, miss.run.variant, miss.result.metrics
    grid, inside, thresholds_hz = event.grid, event.has_load, np.array([s.threshold_hz for s in choices.stages])
    gross_mw, der_mw = choices.mw(grid, variant.der_error)
    if metrics is None:
        # A run that broke off has no margin to follow, so ask for more of the loss to be shed, and no later.
        weights = 1.0 * (~choices.is_slow & (thresholds_hz >= min(miss.tripped, default=0.0)))
        short_mw = max(0.02 * event.demand_mw, (event.lost_mw - miss.result.net_shed_mw) / 3)
        return Cut(miss, (gross_mw - der_mw) * inside[choices.load], der_mw > gross_mw, weights, short_mw, 1.0)

    probe = partial(_gains, miss, variant.of(scheme, grid), choices.options, simulate)
    reached = np.flatnonzero(metrics.nadir_hz < thresholds_hz + variant.offset_hz)
    gains = np.zeros(len(choices.stages))
    gains[reached] = np.nan_to_num(probe([(choices.stages[s], inside, False) for s in reached]))
    strongest = int(np.abs(gains).argmax())
    most = abs(gains[strongest]) * (1 - variant.failing_share)
    if (short := _AIM - miss.margin) >= most * event.demand_mw:
        return None
    # Places differ through voltage: a little in what they do to frequency, and much in V/Hz.
    zone = np.array([grid.buses[grid.bus_index[load.bus]].cluster for load in grid.loads])
    zones, stage = np.unique(zone[inside]), choices.stages[strongest]
    places = [*((stage, inside & (zone == z), False) for z in zones), (stage, inside, True)]
    *by_zone, of_der = probe(places) / gains[strongest]
    worth = np.zeros(zone.max() + 1)
    worth[zones] = np.nan_to_num(by_zone, nan=1.0)
    relief_mw = (worth[zone[choices.load]] * gross_mw + np.nan_to_num(of_der, nan=-1.0) * der_mw) * inside[choices.load]
    return Cut(miss, relief_mw, der_mw > gross_mw, gains / abs(gains[strongest]), short / most, most)


def _gains(
    miss: Miss,
    scheme: Scheme,
    options: DesignOptions,
    simulate: Simulate,
    places: Sequence[tuple[RelaySetting, Array, bool]],
) -> Array:
    """What the margin gains by each MW more at a stage and loads, of their demand or else (True) of their DER.
    NaN where it cannot be told."""
    event, gains = miss.run.event, np.full(len(places), np.nan)
    for share in _PROBE_SHARES:
        probes = {
            i: _probe(miss.run, scheme, *places[i], share * event.demand_mw)
            for i in np.flatnonzero(np.isnan(gains)).tolist()
        }
        probes = {i: probe for i, probe in probes.items() if probe[1] > 0.2 * _PROBE_SHARES[-1] * event.demand_mw}
        results = simulate([request for request, _ in probes.values()]) if probes else []
        for (i, (_, mw)), result in zip(probes.items(), results, strict=True):
            margin = margins(result, options).get(miss.limit)
            # Anything else means that other relays tripped or held, which is a jump.
            more_mw = result.shed_mw - miss.result.shed_mw
            if margin is not None and -1e-6 <= more_mw <= mw * (not places[i][2]) + 1e-6:
                gains[i] = (
                    (margin - miss.margin) / mw * (_PROBE in result.stages and abs(margin - miss.margin) > _NOISE)
                )
    return gains


def _probe(
    run: Demand, scheme: Scheme, stage: RelaySetting, loads: Array, of_der: bool, mw: float
) -> tuple[Request, float]:
    """The run with up to so many MW more in the stage, out of what is not armed; and the MW that it got."""
    grid = run.event.grid
    armed = np.bincount(scheme.load_numbers(grid), scheme.column("der_share" if of_der else "fraction"), len(loads))
    free = np.maximum(1 - armed, 0) * loads
    free_mw = float(free @ (grid.der_mw if of_der else grid.gross_mw))
    shares = free * (mw := min(mw, free_mw)) / max(free_mw, 1e-9)
    threshold_hz = min(stage.threshold_hz + run.variant.offset_hz, grid.nominal_hz - 1e-3)
    more = (
        Relay(load.idx, threshold_hz, share * (not of_der), stage.pickup_s, stage.breaker_s, _PROBE, share * of_der)
        for load, share in zip(grid.loads, shares.tolist(), strict=True)
        if share
    )
    return Request(run.event, replace(scheme, relays=(*scheme.relays, *more))), mw
