"""The MILP that chooses whole feeders: the fewest moves that meet the cuts, and of those the least load shed."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from ufls_andes.designs.changes.choices import UNARMED, FeederChoices
from ufls_andes.designs.changes.cuts import Cut
from ufls_andes.designs.solver import dot, solve, values
from ufls_andes.model.grid import Array

# Of a longer table, only so many feeders beside those that the relaxation moves go into the integer problem.
_CORE_FEEDERS = 240
_NODES = 100
# In changes: the price of missing a cut, or a limit, by the MW of a typical feeder.
_MISSED_CUT, _MISSED_LIMIT = 200.0, 50.0


@dataclass(frozen=True)
class Usage:
    """How often load is shed, as shares of the runs."""

    by_stage: Array
    slow_steps: float
    """Of the runs that stall and need only part of the slow stages. They overshoot by half a stage on average."""


def select(choices: FeederChoices, cuts: Sequence[Cut], usage: Usage, time_limit_s: float) -> Array | None:
    """The plan, or None if the time ran out. Where the cuts and limits conflict, it misses them by the least."""
    deadline = time.monotonic() + time_limit_s
    useful = ~choices.is_new | np.any([cut.weights != 0 for cut in cuts], axis=0)
    moves = np.flatnonzero((choices.stage == UNARMED) | useful[choices.stage])
    if not len(moves):
        return moves
    relaxed = _model(choices, moves, cuts, pyo.UnitInterval)
    if not solve(relaxed, time_limit_s, 1e-3, _NODES).found:
        return None
    moves = _core(choices, moves, values(relaxed.move) > 1e-6)
    model = _model(choices, moves, cuts, pyo.Binary)
    if not (fewest := solve(model, deadline - time.monotonic(), 1e-4, _NODES)).found:
        return None
    model.changes.deactivate()
    model.no_more_changes = pyo.Constraint(expr=model.changes.expr <= fewest.objective * (1 + 1e-6) + 1e-4)
    _least_shed(model, choices, moves, usage)
    solve(model, deadline - time.monotonic(), 0.02, _NODES, warm=True)
    return moves[values(model.move) > 0.5]


def _core(choices: FeederChoices, moves: Array, taken: Array) -> Array:
    """The moves worth branching on: to the fast stages that the relaxation uses, by its feeders, the largest others,
    and a range of sizes with which to fit the rest."""
    by_size, half = np.unique(choices.feeder[moves]), _CORE_FEEDERS // 2
    by_size = np.setdiff1d(by_size, used := choices.feeder[moves[taken]])
    by_size = by_size[np.argsort(-choices.gross_mw[by_size], kind="stable")]
    feeders = [*used, *by_size[:half], *by_size[half :: 1 + len(by_size[half:]) // half]]
    stages = [UNARMED, *np.flatnonzero(~choices.is_new | choices.is_slow), *choices.stage[moves[taken]]]
    return moves[np.isin(choices.feeder[moves], feeders) & np.isin(choices.stage[moves], stages)]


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
    missed_mw = _MISSED_CUT * sum(model.missed_cut_mw.values()) + _MISSED_LIMIT * sum(model.missed_limit_mw.values())
    new_fast = sum(model.opened[s] for s in np.flatnonzero(choices.is_new & ~choices.is_slow).tolist())
    model.changes = pyo.Objective(
        expr=dot(np.ones(len(moves)), model.move)
        + new_fast / (2 + choices.new_fast_most)
        + missed_mw / float(np.median(choices.gross_mw))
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
    for feeder, own in zip(feeders, np.split(np.arange(len(moves)), firsts[1:]), strict=True):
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
    relief: dict[bytes, Array] = {}
    for cut, missed_mw in zip(cuts, model.missed_cut_mw.values(), strict=True):
        if (key := cut.relief_mw.tobytes()) not in relief:
            relief[key] = _by_stage(model, choices, moves, cut.relief_mw)
        model.runs_pass.add(dot(cut.weights, relief[key]) + missed_mw >= cut.need_mw)


def _least_shed(model: pyo.ConcreteModel, choices: FeederChoices, moves: Array, usage: Usage) -> None:
    """The change in the mean load shed, by cost. Between equals, take nothing from a stage, and open few."""
    model.largest_step_mw = pyo.Var(within=pyo.NonNegativeReals)
    model.largest_step = pyo.ConstraintList()
    for stage in np.flatnonzero(choices.is_slow).tolist():
        model.largest_step.add(model.gross_mw[stage] <= model.largest_step_mw)
    _, added_mw = choices.effect(choices.gross_mw * choices.cost, moves)
    # A stage that no run needs still guards against the losses that were not studied.
    weakens_mw = (choices.was[choices.feeder[moves]] != UNARMED) * choices.gross_mw[choices.feeder[moves]]
    tie = 0.02 * float(usage.by_stage.max())
    model.shed = pyo.Objective(
        expr=dot(usage.by_stage @ added_mw + tie * weakens_mw * (1 + (choices.stage[moves] == UNARMED)), model.move)
        + usage.slow_steps / 2 * model.largest_step_mw
        + tie * float(np.median(choices.gross_mw)) * sum(model.opened.values())
    )
