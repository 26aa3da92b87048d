"""From a run that misses a limit to a cut: a linear constraint that the next plan must meet."""

from dataclasses import dataclass, replace

import numpy as np

from ufls_andes.designs.changes.choices import Choices, Moves, Plan
from ufls_andes.designs.changes.misses import BROKE_OFF, Miss, fast_thresholds_tripped, margins
from ufls_andes.designs.changes.probes import Place, Probes
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.feeder import RelaySetting
from ufls_andes.model.grid import Array
from ufls_andes.runs.table import Assess, Run

# A cut aims this far past its limit, in Hz or pu, or each round would close only part of what is left.
_AIM = 0.002
# After a breakdown, a cut asks for this share of the deficit that was left, and at least for this share of the demand.
_BREAKDOWN_SHARE_OF_DEFICIT = 1 / 3
_BREAKDOWN_SHARE_OF_DEMAND = 0.02


@dataclass(frozen=True, eq=False)
class Cut:
    """Σ over the armed feeders of (their stage's weight) · (their relief) ≥ `need_mw`."""

    miss: Miss
    stage_weights: Array
    """The largest is 1, or −1 where less load must be shed."""
    relief_mw: Array
    """By feeder: the MW spread over the island that would do as much as it does. It is zero outside the island."""
    exporting: Array
    """By feeder: whether the export block would hold it in this run."""
    gain_per_mw: float
    """Of the margin, at a weight of 1."""
    need_mw: float = 0.0

    def existing_mw(self, choices: Choices) -> float:
        """The left side as the programme stands."""
        return self.achieved_mw(choices, ())

    def added_mw(self, choices: Choices, moves: Moves) -> Array:
        """What each move adds to the left side."""
        return self.stage_weights @ choices.totals(self.relief_mw, moves, self.exporting).added

    def achieved_mw(self, choices: Choices, plan: Plan) -> float:
        totals = choices.totals(self.relief_mw, choices.moves_of(plan), self.exporting)
        return float(self.stage_weights @ totals.after_all)

    def asking_more(self, choices: Choices, plan: Plan, more_mw: float) -> "Cut":
        return replace(self, need_mw=self.achieved_mw(choices, plan) + more_mw)


def cut_for(miss: Miss, plan: Plan, choices: Choices, assess: Assess) -> Cut | None:
    """`plan` made the run that misses. There is no cut if no stage can make up the shortfall."""
    if miss.limit == BROKE_OFF:
        return _after_breakdown(miss, plan, choices)

    contingency = miss.run.contingency
    probes = Probes(miss, choices.limits.options, assess)
    gains = _gains_by_stage(miss.run, choices, probes)
    strongest = int(np.abs(gains).argmax())
    gain_per_mw = abs(gains[strongest]) * (1 - contingency.variant.failing_share)
    wanted_gain = miss.shortfall + _AIM
    if wanted_gain >= gain_per_mw * contingency.balance.demand_mw:
        return None

    relief_mw = _relief_mw(contingency, choices, probes, choices.stages[strongest].setting, gains[strongest])
    cut = Cut(miss, gains / abs(gains[strongest]), relief_mw, _exporting(contingency, choices), gain_per_mw)
    return cut.asking_more(choices, plan, wanted_gain / gain_per_mw)


def relaxed(cut: Cut, plan: Plan, run: Run, choices: Choices) -> Cut:
    """The cut, asking no more than `plan` has shown to be enough. `run` is that plan's, in the cut's contingency."""
    if cut.miss.limit == BROKE_OFF or fast_thresholds_tripped(run) != fast_thresholds_tripped(cut.miss.run):
        return cut
    spare = margins(run, choices.limits.options).get(cut.miss.limit, 0.0) - _AIM
    enough_mw = cut.achieved_mw(choices, plan) - max(spare, 0.0) / cut.gain_per_mw
    return replace(cut, need_mw=min(cut.need_mw, enough_mw))


def _after_breakdown(miss: Miss, plan: Plan, choices: Choices) -> Cut:
    """There is no margin to follow. So ask the stages that were in time to shed more of the deficit; or to shed less,
    if frequency ran away upward."""
    contingency = miss.run.contingency
    result = miss.run.result
    lowest_tripped_hz = min(fast_thresholds_tripped(miss.run), default=0.0)
    in_time = [not stage.is_slow and stage.setting.threshold_hz >= lowest_tripped_hz for stage in choices.stages]

    deficit_mw = contingency.balance.lost_mw - result.net_shed_mw
    overshot = deficit_mw < 0 and any(c.kind == "over-frequency" and c.margin < 0 for c in result.verdict.criteria)
    direction = -1.0 if overshot else 1.0
    step_mw = max(
        _BREAKDOWN_SHARE_OF_DEFICIT * direction * deficit_mw,
        _BREAKDOWN_SHARE_OF_DEMAND * contingency.balance.demand_mw,
    )
    net_mw = choices.gross_mw_in(contingency.condition.grid) - _der_mw(contingency, choices)
    relief_mw = net_mw * contingency.event.has_load[choices.load]
    cut = Cut(miss, direction * np.array(in_time), relief_mw, _exporting(contingency, choices), gain_per_mw=1.0)
    return cut.asking_more(choices, plan, step_mw)


def _gains_by_stage(run: Run, choices: Choices, probes: Probes) -> Array:
    """For each MW more, spread over the island. A stage under the run's nadir gains nothing."""
    assert run.result.metrics
    seen_hz = run.result.metrics.nadir_hz - run.contingency.variant.offset_hz
    reached = [number for number, stage in enumerate(choices.stages) if stage.setting.threshold_hz > seen_hz]
    inside = run.contingency.event.has_load
    gains = np.zeros(len(choices.stages))
    gains[reached] = probes.gains_per_mw([Place(choices.stages[number].setting, inside) for number in reached])
    return np.nan_to_num(gains)


def _relief_mw(
    contingency: Contingency, choices: Choices, probes: Probes, setting: RelaySetting, even_gain_per_mw: float
) -> Array:
    """Places differ through voltage: a little in what they do for frequency, and much for V/Hz or a low voltage. So
    each cluster of buses is probed, and so is the DER."""
    grid = contingency.condition.grid
    inside = contingency.event.has_load
    cluster_of_load = np.array([grid.buses[grid.bus_index[load.bus]].cluster for load in grid.loads])
    places = [Place(setting, inside & (cluster_of_load == cluster)) for cluster in np.unique(cluster_of_load[inside])]
    *worths, der_worth = probes.gains_per_mw([*places, Place(setting, inside, of_der=True)]) / even_gain_per_mw

    # Where a probe tells nothing, a MW is taken to be a MW.
    worth_by_load = np.zeros(len(grid.loads))
    for place, worth in zip(places, worths, strict=True):
        worth_by_load[place.loads] = np.nan_to_num(worth, nan=1.0)
    of_demand_mw = worth_by_load[choices.load] * choices.gross_mw_in(grid)
    of_der_mw = np.nan_to_num(der_worth, nan=-1.0) * _der_mw(contingency, choices) * inside[choices.load]
    return of_demand_mw + of_der_mw


def _der_mw(contingency: Contingency, choices: Choices) -> Array:
    return choices.der_mw_in(contingency.condition.grid) * (1 + contingency.variant.der_error)


def _exporting(contingency: Contingency, choices: Choices) -> Array:
    return _der_mw(contingency, choices) > choices.gross_mw_in(contingency.condition.grid)
