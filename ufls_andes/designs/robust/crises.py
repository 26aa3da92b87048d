"""Failures that frequency alone does not explain: lost synchronism, low voltage, high V/Hz, or a unit's protection.

Each has a bus at which it shows, and a time by which it is too late. Shedding near a sagging bus, or on the short side
of a strained tie, helps far more than shedding elsewhere. Short runs with a little more shed in each part of the grid
measure that, and a crisis then asks for so much help, wherever and however early the design finds it.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np

from ufls_andes.designs.robust.anchors import Anchor
from ufls_andes.designs.robust.blocks import Blocks
from ufls_andes.designs.robust.probes import BEFORE_THE_END_S, effect_by_load
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Array
from ufls_andes.model.response import Ending, Response
from ufls_andes.model.scheme import Scheme
from ufls_andes.runs.table import Assess, Run, Runs

Cause = Literal["breakdown", "voltage", "volts-per-hz", "protection"]

# How much of the baseline a scheme may need to see a breakdown through.
_BLENDS = (0.05, 0.1, 0.17, 0.25, 0.35, 0.5, 0.7)
# Frequency, and with it the governors and the flows, takes about this long to answer a breaker in full.
_ANSWER_S = 3.5
# A breakdown is past saving after this share of its time.
_NO_RETURN_SHARE = 0.88
# A voltage aims this far past its limit, so that runs like it pass too.
_CUSHION_PU = {"voltage": 0.015, "volts-per-hz": 0.002}


@dataclass(frozen=True)
class Trouble:
    """Where and when a run goes wrong."""

    cause: Cause
    bus: str
    until_s: float
    """Load that is shed later does not help."""
    short_pu: float = 0.0
    """How much better the voltage there must be; 0 where only a run that survives can tell."""

    @property
    def is_steady(self) -> bool:
        """Whether the run came to its end, and so shows how far it is off."""
        return self.short_pu > 0

    def timing(self, opens_s: Array) -> Array:
        """How much a breaker that opens then counts, from 0 to 1."""
        return timing(opens_s, self.until_s, self.ramp_s)

    @property
    def ramp_s(self) -> float:
        return min(_ANSWER_S, self.until_s)


@dataclass(frozen=True, eq=False)
class Crisis:
    """A trouble in one run, as a need: the worth of each block that is shed, times its timing, must reach `amount`."""

    anchor: Anchor
    trouble: Trouble
    worth: Array
    amount: float
    scale: float
    """By how much the settings that failed were short of it."""
    penalty: float = 0.0


@dataclass(frozen=True, eq=False)
class MeanVoltage:
    """The same for the lowest final voltage, in pu, as a mean over the typical runs."""

    worth: Array
    amount: float
    scale: float


def timing(opens_s: Array, until_s: Array | float, ramp_s: Array | float) -> Array:
    return np.clip((until_s - opens_s) / ramp_s, 0, 1)


def trouble_in(run: Run, baseline: Run | None, least_voltage_pu: float) -> Trouble | None:
    """None where only frequency is at fault. Its bus is empty for a breakdown, until `where_it_sags` has the traces."""
    result = run.result
    assert result.response is not None
    end_s = float(result.response.times_s.max(initial=0))
    tripped_anyway = {unit for _, unit in baseline.result.other_trips} if baseline else set()
    if tripped := [at_s for at_s, unit in result.other_trips if baseline and unit not in tripped_anyway]:
        return Trouble("protection", "", min(tripped))
    if result.ending in (Ending.LOST_SYNCHRONISM, Ending.VOLTAGE_COLLAPSE, Ending.NO_CONVERGENCE):
        return Trouble("breakdown", "", _NO_RETURN_SHARE * end_s) if end_s > 2 * BEFORE_THE_END_S else None

    for criterion in result.verdict.criteria:
        if criterion.kind == "voltage" and criterion.reached < max(criterion.limit, least_voltage_pu):
            short_pu = max(criterion.limit, least_voltage_pu) - criterion.reached + _CUSHION_PU["voltage"]
            return Trouble("voltage", criterion.bus, end_s, short_pu)
        if criterion.kind == "volts-per-hz" and criterion.margin < 0:
            short_pu = max(criterion.sustained_pu - criterion.limit, 0) + _CUSHION_PU["volts-per-hz"]
            return Trouble("volts-per-hz", criterion.bus, end_s, short_pu)
    return None


def nearest_cures(failed: Runs, baseline: Scheme, assess: Assess) -> dict[Contingency, Scheme]:
    """For each of one scheme's runs, the nearest blend of that scheme with the baseline that passes. If none does,
    the baseline."""
    if not failed:
        return {}
    cures = dict.fromkeys(failed.contingencies, baseline)
    blends = [_blend(failed[0].scheme, baseline, share) for share in sorted(_BLENDS, reverse=True)]
    for run in assess(product(blends, failed.contingencies)):
        if run.passed:
            cures[run.contingency] = run.scheme
    return cures


def _blend(scheme: Scheme, baseline: Scheme, baseline_share: float) -> Scheme:
    relays = [
        replace(relay, stage="", feeders=(), fraction=share * relay.fraction, der_fraction=share * relay.der_share)
        for part, share in ((scheme, 1 - baseline_share), (baseline, baseline_share))
        for relay in part.relays
    ]
    return Scheme("probe", tuple(relays))


def where_it_sags(response: Response) -> str:
    """The load bus whose voltage has fallen furthest as a breakdown sets in."""
    assert response.voltage_pu is not None
    sample = response.first_sample(response.times_s[-1] - BEFORE_THE_END_S)
    return response.buses[int((response.voltage_pu[sample] / response.voltage_pu[0]).argmin())]


def worth_by_load(run: Run, trouble: Trouble, blocks: Blocks, assess: Assess) -> Array:
    """For each load, how much better the trouble gets for each MW shed there."""
    contingency = run.contingency
    grid = contingency.condition.grid
    if trouble.cause == "protection":
        return contingency.event.has_load * (1 - grid.der_mw / grid.gross_mw)

    def better_pu(response: Response) -> Array:
        assert response.voltage_pu is not None and response.volts_per_hz_pu is not None
        if trouble.cause == "volts-per-hz":
            return -response.volts_per_hz_pu[:, response.flux_buses.index(trouble.bus)]
        return response.voltage_pu[:, response.buses.index(trouble.bus)]

    shed_share = run.result.shed_mw / contingency.balance.demand_mw
    span_s = trouble.until_s - trouble.ramp_s, trouble.until_s
    return effect_by_load(contingency, shed_share, better_pu, span_s, blocks, assess, trouble.bus)
