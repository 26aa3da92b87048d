"""The MILP over the feeders' moves, with a function for each family of constraints.

The limits on settings and the cuts may be missed at a high price, so that there is always a plan. For the search to
keep a further limit of `designs/breaches.py`, add its function to `_LIMITS` and its key to `KEPT_LIMITS`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ufls_andes.designs.changes.choices import UNARMED, Choices, Moves
from ufls_andes.designs.changes.cuts import Cut
from ufls_andes.designs.solver import dot
from ufls_andes.model.grid import Array

KEPT_LIMITS = ("exclude", "stage_share", "armed_share", "owner_band")
"""The keys of the breaches that moves can put right."""

# In changes: the price of missing a cut, or a limit on settings, by the MW of a typical feeder.
_MISSED_CUT_PRICE = 50.0
_MISSED_LIMIT_PRICE = 5000.0
# A little inside the owners' band, so that a planner who adds up the rounded table finds it kept too.
_USABLE_BAND = 0.995
# Between plans that shed alike: what it costs to weaken a stage or to open one, as a share of shedding the same MW.
_TIE_BREAK = 0.05
# The load shed of a typical plan is scaled to this share of the price of a new threshold, so it only breaks ties.
_SHED_SHARE_OF_THRESHOLD = 1 / 3


@dataclass(frozen=True, eq=False)
class Usage:
    """How often load is shed, as shares of the runs."""

    by_stage: Array
    partly_slow: float
    """Of the runs that stall and need only part of the slow stages. They overshoot by half a stage on average."""


def fewest_changes_model(choices: Choices, moves: Moves, cuts: Sequence[Cut], whole: bool) -> pyo.ConcreteModel:
    """Minimise the number of moves, and then of new thresholds. Unless they are `whole`, moves may be made in part."""
    model = pyo.ConcreteModel()
    model.move = pyo.Var(range(len(moves)), within=pyo.Binary if whole else pyo.UnitInterval)
    model.in_use = pyo.Var(range(len(choices.stages)), within=pyo.Binary)
    model.missed_cut_mw = pyo.Var(range(len(cuts)), within=pyo.NonNegativeReals)
    model.missed_limit_mw = pyo.VarList(domain=pyo.NonNegativeReals)
    model.total_mw = pyo.VarList()
    model.totals = pyo.ConstraintList()
    model.stage_mw = _stage_variables(model, choices, moves, choices.gross_mw)
    for add_limit in _LIMITS:
        add_limit(model, choices, moves)
    _cuts_are_met(model, choices, moves, cuts)

    # Of two cuts that conflict, the older is the likelier to be out of date, so the newest costs twice as much.
    missed = dot(_MISSED_CUT_PRICE * np.linspace(1, 2, len(cuts)), model.missed_cut_mw)
    missed += _MISSED_LIMIT_PRICE * sum(model.missed_limit_mw.values())
    model.changes = pyo.Expression(expr=dot(np.ones(len(moves)), model.move))
    new_thresholds = _threshold_price(choices) * _new_fast_in_use(model, choices)
    model.cost = pyo.Objective(expr=model.changes + new_thresholds + missed / _typical_mw(choices))
    return model


def prefer_least_shed(
    model: pyo.ConcreteModel, choices: Choices, moves: Moves, usage: Usage, fewest: int, most: int | None
) -> None:
    """Hold the number of changes between `fewest` and `most`, and add the mean load shed, by cost, to the objective."""
    model.number_of_changes = pyo.Constraint(expr=(fewest, model.changes, most))
    model.largest_slow_mw = pyo.Var(within=pyo.NonNegativeReals)
    model.largest_slow = pyo.ConstraintList()
    for stage, stage_mw in zip(choices.stages, model.stage_mw, strict=True):
        if stage.is_slow:
            model.largest_slow.add(stage_mw <= model.largest_slow_mw)

    costed_mw = choices.gross_mw * choices.cost / np.median(choices.cost)
    shed_mw = dot(usage.by_stage @ choices.totals(costed_mw, moves).added, model.move)
    shed_mw += usage.partly_slow / 2 * model.largest_slow_mw

    # A stage that no run needs still guards against the losses that were not studied. Disarming counts twice.
    leaves_a_stage = moves.from_stage != UNARMED
    weakened_mw = leaves_a_stage * np.where(moves.to_stage == UNARMED, 2, 1) * choices.gross_mw[moves.feeder]
    ties_mw = dot(weakened_mw, model.move) + _typical_mw(choices) * sum(model.in_use.values())

    most_used = max(float(usage.by_stage.max()), usage.partly_slow, 1e-6)
    typical_shed_mw = most_used * _typical_mw(choices) * max(fewest, 1)
    price_per_mw = _SHED_SHARE_OF_THRESHOLD * _threshold_price(choices) / typical_shed_mw
    model.cost.expr += price_per_mw * (shed_mw + _TIE_BREAK * most_used * ties_mw)
    # With the objective near 1, the solver's relative gap is one in changes.
    model.cost.expr += 1 - fewest


def _typical_mw(choices: Choices) -> float:
    return float(np.median(choices.gross_mw))


def _threshold_price(choices: Choices) -> float:
    """In changes. All the new thresholds together cost less than one."""
    return 1 / (1 + choices.most_new_fast_stages)


def _new_fast_in_use(model: pyo.ConcreteModel, choices: Choices) -> Any:
    return dot([stage.is_new_fast for stage in choices.stages], model.in_use)


def _stage_variables(model: pyo.ConcreteModel, choices: Choices, moves: Moves, feeder_mw: Array) -> list[Any]:
    """A variable for each stage: the sum of `feeder_mw` over its feeders, after the moves."""
    totals = choices.totals(feeder_mw, moves)
    variables = []
    for existing_mw, added_mw in zip(totals.existing.tolist(), totals.added, strict=True):
        variables.append(model.total_mw.add())
        model.totals.add(variables[-1] == existing_mw + dot(added_mw, model.move))
    return variables


def _one_move_each(model: pyo.ConcreteModel, choices: Choices, moves: Moves) -> None:
    """Σ a feeder's moves ≤ 1; and = 1 for an armed feeder of a load that may not be shed."""
    model.one_move_each = pyo.ConstraintList()
    moves_by_feeder: dict[int, list[Any]] = {}
    for feeder, move in zip(moves.feeder.tolist(), model.move.values(), strict=True):
        moves_by_feeder.setdefault(feeder, []).append(move)
    for feeder, its_moves in moves_by_feeder.items():
        model.one_move_each.add((int(choices.must_move[feeder]), sum(its_moves), 1))


def _stage_count(model: pyo.ConcreteModel, choices: Choices, moves: Moves) -> None:
    """A stage with any load is in use, and Σ the new fast stages in use ≤ what `stages` leaves room for."""
    model.stage_count = pyo.ConstraintList()
    for number, stage_mw in enumerate(model.stage_mw):
        model.stage_count.add(stage_mw <= float(choices.gross_mw.sum()) * model.in_use[number])
    if any(stage.is_new_fast for stage in choices.stages):
        model.stage_count.add(_new_fast_in_use(model, choices) <= choices.most_new_fast_stages)


def _stage_share(model: pyo.ConcreteModel, choices: Choices, moves: Moves) -> None:
    """A stage's MW in an island ≤ the island's `stage_share` · its load, for the whole grid too."""
    limits = choices.limits
    model.stage_share = pyo.ConstraintList()
    for island, has_load in limits.islands.items():
        most_mw = limits.stage_share_in(island) * float(limits.load_mw[has_load].sum())
        stages_mw = _stage_variables(model, choices, moves, choices.counted_mw * has_load[choices.load])
        for number, stage_mw in enumerate(stages_mw):
            model.stage_share.add(stage_mw <= most_mw * model.in_use[number] + model.missed_limit_mw.add())


def _armed_share(model: pyo.ConcreteModel, choices: Choices, moves: Moves) -> None:
    """Σ the MW of the feeders that need no steep fall to trip ≥ `armed_share` · the grid's load."""
    limits = choices.limits
    if not limits.armed_share:
        return
    counts_now = np.array([bool(f.setting and not f.setting.rocof_min_hz_per_s) for f in limits.feeders])
    counts_after = np.zeros(len(moves), dtype=bool)
    for number, stage in enumerate(choices.stages):
        counts_after[moves.to_stage == number] = not stage.setting.rocof_min_hz_per_s
    # A feeder that only gains the export block keeps its other settings.
    stays = moves.to_stage == moves.from_stage
    added_mw = choices.counted_mw[moves.feeder] * (counts_after.astype(float) - counts_now[moves.feeder]) * ~stays

    armed_mw = float(choices.counted_mw @ counts_now) + dot(added_mw, model.move)
    least_mw = limits.armed_share * float(limits.load_mw.sum())
    model.armed_share = pyo.Constraint(expr=armed_mw + model.missed_limit_mw.add() >= least_mw)


def _owner_band(model: pyo.ConcreteModel, choices: Choices, moves: Moves) -> None:
    """|owner's MW − owner's demand · grid's MW / grid's demand| ≤ band · owner's demand, summed up to each stage."""
    owners = choices.limits.owners
    if owners.band is None:
        return
    model.owner_band = pyo.ConstraintList()
    gross_mw = choices.limits.grid.gross_mw
    for owner, demand_mw in enumerate((owners.load_shares @ gross_mw).tolist()):
        share_of_grid = demand_mw / float(gross_mw.sum())
        allowed_mw = _USABLE_BAND * owners.band * demand_mw + model.missed_limit_mw.add()
        owners_mw = _stage_variables(model, choices, moves, choices.gross_mw * (choices.owner == owner))
        excess_mw = 0.0
        for owner_mw, stage_mw in zip(owners_mw, model.stage_mw, strict=True):
            excess_mw = excess_mw + owner_mw - share_of_grid * stage_mw
            model.owner_band.add(excess_mw <= allowed_mw)
            model.owner_band.add(-excess_mw <= allowed_mw)


_LIMITS = (_one_move_each, _stage_count, _stage_share, _armed_share, _owner_band)


def _cuts_are_met(model: pyo.ConcreteModel, choices: Choices, moves: Moves, cuts: Sequence[Cut]) -> None:
    model.cuts_are_met = pyo.ConstraintList()
    for cut, missed_mw in zip(cuts, model.missed_cut_mw.values(), strict=True):
        achieved_mw = cut.existing_mw(choices) + dot(cut.added_mw(choices, moves), model.move)
        model.cuts_are_met.add(achieved_mw + missed_mw >= cut.need_mw)
