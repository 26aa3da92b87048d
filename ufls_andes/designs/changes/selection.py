"""The MILP that chooses whole feeders: the fewest moves that meet the cuts, and of those the least load shed."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from ufls_andes.designs.changes.choices import UNARMED, FeederChoices
from ufls_andes.designs.changes.cuts import Cut
from ufls_andes.designs.solver import dot, solve, values
from ufls_andes.model.grid import Array

_CORE_MOVES, _NODES, _GAP, _TIE = 96, 100, 0.01, 0.05
# In changes: the price of missing a cut, or a limit, by the MW of a typical feeder.
_MISSED_CUT, _MISSED_LIMIT = 50.0, 5000.0


@dataclass(frozen=True)
class Usage:
    """How often load is shed, as shares of the runs."""

    by_stage: Array
    slow_steps: float
    """Of the runs that stall and need only part of the slow stages. They overshoot by half a stage on average."""


def select(
    choices: FeederChoices, cuts: Sequence[Cut], usage: Usage, time_limit_s: float, most: int | None = None
) -> tuple[Array | None, list[Cut]]:
    """The plan, or None if none was found in time; and the cuts that were given up, since not all could be met.
    Where the cuts need more than `most` changes, the plan has that many and comes as near as it can.

    HiGHS takes long over thousands of like feeders, while the relaxation is within a change or two of whole ones.
    So that gives the count, and the moves that are worth branching on.
    """
    deadline, kept = time.monotonic() + time_limit_s, list(cuts)
    useful = ~choices.is_new | np.any([cut.weights != 0 for cut in cuts], axis=0)
    moves = np.flatnonzero((choices.stage == UNARMED) | useful[choices.stage])
    if not len(moves):
        return moves, kept
    while True:
        model = _model(choices, moves, kept, pyo.UnitInterval)
        if not solve(model, deadline - time.monotonic(), 1e-3, _NODES).found:
            return None, []
        if not (missed := values(model.missed_cut_mw) > 1e-4).any():
            break
        kept = [cut for cut, out in zip(kept, missed, strict=True) if not out]
    fewest = math.ceil(values(model.move).sum() - 1e-4)
    fewest = fewest if most is None else min(fewest, most)
    _least_shed(model, choices, moves, usage, fewest, most)
    if not solve(model, deadline - time.monotonic(), 1e-3, _NODES).found:
        return None, []
    unmet = [cut for cut in cuts if cut not in kept]
    if not len(moves := _core(choices, moves, kept, values(model.move) > 1e-6)):
        return moves, unmet
    model = _model(choices, moves, kept, pyo.Binary)
    _least_shed(model, choices, moves, usage, fewest, most)
    found = solve(model, deadline - time.monotonic(), _GAP, _NODES).found
    return moves[values(model.move) > 0.5] if found else None, unmet


def _core(choices: FeederChoices, moves: Array, cuts: Sequence[Cut], taken: Array) -> Array:
    """The relaxation's moves, and for each owner some others between the same stages: those that do most for the
    cuts, and a range of the rest with which to fit the amounts."""
    feeder, count = choices.feeder[moves], len(choices.stages) + 1
    kind = (choices.was[feeder] + 1) * count + choices.stage[moves] + 1
    worth = sum((cut.value(choices, moves)[1] for cut in cuts), 1e-6 * choices.gross_mw[feeder])
    groups = [
        np.flatnonzero((kind == own) & (choices.owner[feeder] == owner) & ~taken)
        for own in np.unique(kind[taken])
        for owner in np.unique(choices.owner)
    ]
    core, each = taken.copy(), max(_CORE_MOVES // max(2 * len(groups), 1), 1)
    for group in groups:
        best_first = group[np.argsort(-worth[group], kind="stable")]
        core[best_first[:each]] = core[best_first[each :: 1 + len(group) // each]] = True
    return moves[core]


def _model(choices: FeederChoices, moves: Array, cuts: Sequence[Cut], domain: object) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.stages = pyo.RangeSet(0, len(choices.stages) - 1)
    model.move = pyo.Var(range(len(moves)), within=domain)
    model.missed_cut_mw = pyo.Var(range(len(cuts)), within=pyo.NonNegativeReals)
    model.missed_limit_mw = pyo.VarList(domain=pyo.NonNegativeReals)
    model.totals = pyo.ConstraintList()
    model.total_mw = pyo.VarList()
    model.gross_mw = _by_stage(model, choices, moves, choices.gross_mw)
    _one_move_each(model, choices, moves)
    _stage_limits(model, choices)
    _owner_band(model, choices, moves)
    _runs_pass(model, choices, moves, cuts)
    # Of two cuts that conflict, the older is the likelier to be out of date.
    missed_mw = dot(_MISSED_CUT * np.linspace(1, 2, len(cuts)), model.missed_cut_mw)
    missed_mw += _MISSED_LIMIT * sum(model.missed_limit_mw.values())
    new_fast = sum(model.opened[s] for s in np.flatnonzero(choices.is_new & ~choices.is_slow).tolist())
    model.count = pyo.Expression(expr=dot(np.ones(len(moves)), model.move))
    model.changes = pyo.Objective(
        expr=model.count + new_fast / (1 + choices.new_fast_most) + missed_mw / float(np.median(choices.gross_mw))
    )
    return model


def _by_stage(model: pyo.ConcreteModel, choices: FeederChoices, moves: Array, mw: Array) -> Array:
    """A variable for each stage: the sum of `mw` over its feeders, after the moves."""
    totals = np.empty(len(choices.stages), object)
    for stage, (held_mw, added_mw) in enumerate(zip(*choices.effect(mw, moves), strict=True)):
        totals[stage] = model.total_mw.add()
        model.totals.add(totals[stage] == float(held_mw) + dot(added_mw, model.move))
    return totals


def _one_move_each(model: pyo.ConcreteModel, choices: FeederChoices, moves: Array) -> None:
    """Σ a feeder's moves ≤ 1; and = 1 for an armed feeder of a load that may not be shed."""
    model.one_move_each = pyo.ConstraintList()
    feeders, firsts = np.unique(choices.feeder[moves], return_index=True)
    for feeder, own in zip(feeders, np.split(np.arange(len(moves)), firsts[1:]), strict=False):
        model.one_move_each.add((int(choices.excluded[feeder]), sum(model.move[i] for i in own.tolist()), 1))


def _stage_limits(model: pyo.ConcreteModel, choices: FeederChoices) -> None:
    """No stage outgrows `stage_share` or the programme's largest, there are no more fast stages than `stages`, and
    at least `armed_share` is armed."""
    options, demand_mw = choices.options, float(choices.grid.gross_mw.sum())
    most_mw = choices.stage_most_mw
    model.opened = pyo.Var(model.stages, within=pyo.Binary)
    model.stage_share = pyo.Constraint(model.stages, rule=lambda m, s: m.gross_mw[s] <= most_mw * m.opened[s])
    if new_fast := np.flatnonzero(choices.is_new & ~choices.is_slow).tolist():
        model.stage_count = pyo.Constraint(expr=sum(model.opened[s] for s in new_fast) <= choices.new_fast_most)
    if options.armed_share:
        armed_mw = sum(model.gross_mw) + model.missed_limit_mw.add()
        model.armed_share = pyo.Constraint(expr=armed_mw >= options.armed_share * demand_mw)


def _owner_band(model: pyo.ConcreteModel, choices: FeederChoices, moves: Array) -> None:
    """|owner's MW − owner's demand · grid's MW / grid's demand| ≤ band · owner's demand, summed up to each stage."""
    if (band := choices.owners.band) is None:
        return
    model.owner_band = pyo.ConstraintList()
    grid_mw = choices.grid.gross_mw
    for owner, demand_mw in enumerate((choices.owners.load_shares @ grid_mw).tolist()):
        own_mw = _by_stage(model, choices, moves, choices.gross_mw * (choices.owner == owner))
        # A little inside, so that a planner who adds up the rounded table finds it kept too.
        room_mw, apart_mw = 0.995 * band * demand_mw + model.missed_limit_mw.add(), 0.0
        for stage in model.stages:
            apart_mw = apart_mw + own_mw[stage] - demand_mw / float(grid_mw.sum()) * model.gross_mw[stage]
            model.owner_band.add(apart_mw <= room_mw)
            model.owner_band.add(-apart_mw <= room_mw)


def _runs_pass(model: pyo.ConcreteModel, choices: FeederChoices, moves: Array, cuts: Sequence[Cut]) -> None:
    model.runs_pass = pyo.ConstraintList()
    for cut, missed_mw in zip(cuts, model.missed_cut_mw.values(), strict=True):
        held_mw, added_mw = cut.value(choices, moves)
        model.runs_pass.add(dot(added_mw, model.move) + missed_mw >= cut.need_mw - held_mw)


def _least_shed(
    model: pyo.ConcreteModel, choices: FeederChoices, moves: Array, usage: Usage, fewest: int, most: int | None
) -> None:
    """Add the change in the mean load shed, by cost, scaled to count for less than a change or a new threshold.
    Between equals, take nothing from a stage, and open few."""
    model.number_of_changes = pyo.Constraint(expr=(fewest, model.count, most))
    model.largest_step_mw = pyo.Var(within=pyo.NonNegativeReals)
    model.largest_step = pyo.ConstraintList()
    for stage in np.flatnonzero(choices.is_slow).tolist():
        model.largest_step.add(model.gross_mw[stage] <= model.largest_step_mw)
    feeder, typical_mw = choices.feeder[moves], float(np.median(choices.gross_mw))
    _, added_mw = choices.effect(choices.gross_mw * choices.cost / np.median(choices.cost), moves)
    # A stage that no run needs still guards against the losses that were not studied.
    weakens_mw = (choices.was[feeder] != UNARMED) * (1 + (choices.stage[moves] == UNARMED)) * choices.gross_mw[feeder]
    often = max(float(usage.by_stage.max()), usage.slow_steps, 1e-6)
    shed_mw = dot(usage.by_stage @ added_mw + _TIE * often * weakens_mw, model.move)
    shed_mw += usage.slow_steps / 2 * model.largest_step_mw + _TIE * often * typical_mw * sum(model.opened.values())
    # The constant makes the solver's relative gap one in changes.
    model.changes.expr += shed_mw / (often * typical_mw * max(fewest, 1) * 3 * (1 + choices.new_fast_most)) + 1 - fewest
