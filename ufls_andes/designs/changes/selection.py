"""From cuts to a plan: the fewest moves that meet them, and of those the ones that shed least.

HiGHS takes long over thousands of like feeders, while the relaxation, in which a move may be made in part, is within a
change or two of whole ones. So the relaxation gives the count, and a shortlist of the moves to branch on.
"""

import math
from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from ufls_andes.designs.changes.choices import UNARMED, Choices, Moves, Plan
from ufls_andes.designs.changes.cuts import Cut
from ufls_andes.designs.changes.milp import Usage, fewest_changes_model, prefer_least_shed
from ufls_andes.designs.solver import solve, values
from ufls_andes.model.grid import Array

# Every solve stops on these, and not on the clock, so a plan is the same on a busy machine.
_MOST_NODES = 100
_RELAXED_GAP = 0.001
_WHOLE_GAP = 0.01
# About so many moves are shortlisted, beside the relaxation's own.
_SHORTLIST = 96
_ROUNDING = 1e-4


class Selector:
    def __init__(self, choices: Choices, usage: Usage) -> None:
        self._choices = choices
        self._usage = usage
        self.timed_out = False
        """Whether any solve has met the guard of `time_limit_s`."""

    def attainable(self, cuts: Sequence[Cut]) -> list[Cut]:
        """Those of the cuts that can be met together, within the limits on settings."""
        moves = self._useful_moves(cuts)
        kept = list(cuts) if len(moves) else []
        while kept:
            model = fewest_changes_model(self._choices, moves, kept, whole=False)
            if not self._solve(model, _RELAXED_GAP):
                break
            missed = values(model.missed_cut_mw) > _ROUNDING
            if not missed.any():
                break
            kept = [cut for cut, is_missed in zip(kept, missed, strict=True) if not is_missed]
        return kept

    def plan(self, cuts: Sequence[Cut], most_changes: int | None = None) -> Plan | None:
        """Where the cuts need more than `most_changes`, it has that many and comes as near as it can. None if the
        solver finds no plan."""
        choices = self._choices
        moves = self._useful_moves(cuts)
        if not len(moves):
            return ()
        relaxed = fewest_changes_model(choices, moves, cuts, whole=False)
        if not self._solve(relaxed, _RELAXED_GAP):
            return None
        fewest = math.ceil(values(relaxed.move).sum() - _ROUNDING)
        if most_changes is not None:
            fewest = min(fewest, most_changes)
        prefer_least_shed(relaxed, choices, moves, self._usage, fewest, most_changes)
        if not self._solve(relaxed, _RELAXED_GAP):
            return None

        moves = self._shortlist(moves, cuts, taken=values(relaxed.move) > 1e-6)
        if not len(moves):
            return ()
        whole = fewest_changes_model(choices, moves, cuts, whole=True)
        prefer_least_shed(whole, choices, moves, self._usage, fewest, most_changes)
        if not self._solve(whole, _WHOLE_GAP):
            return None
        return tuple(moves.number[values(whole.move) > 0.5].tolist())

    def _solve(self, model: pyo.ConcreteModel, gap: float) -> bool:
        solution = solve(model, self._choices.limits.options.time_limit_s, gap, _MOST_NODES)
        self.timed_out |= solution.timed_out
        return solution.found

    def _useful_moves(self, cuts: Sequence[Cut]) -> Moves:
        """All but those into a new stage that does nothing for any cut, nor for `armed_share`."""
        if self._choices.limits.armed_share:
            return self._choices.moves
        targets = [UNARMED]
        for number, stage in enumerate(self._choices.stages):
            if not stage.is_new or any(cut.stage_weights[number] for cut in cuts):
                targets.append(number)
        moves = self._choices.moves
        return moves[np.isin(moves.to_stage, targets)]

    def _shortlist(self, moves: Moves, cuts: Sequence[Cut], taken: Array) -> Moves:
        """The relaxation's moves, and for each owner some others between the same stages: those that do most for the
        cuts, and a range of the rest with which to fit the amounts."""
        choices = self._choices
        # With no cut, the largest feeders come first.
        worth = 1e-6 * choices.gross_mw[moves.feeder]
        for cut in cuts:
            worth = worth + cut.added_mw(choices, moves)

        routes = sorted(set(zip(moves.from_stage[taken].tolist(), moves.to_stage[taken].tolist(), strict=True)))
        groups = []
        for from_stage, to_stage in routes:
            on_route = (moves.from_stage == from_stage) & (moves.to_stage == to_stage) & ~taken
            for owner in np.unique(choices.owner):
                groups.append(np.flatnonzero(on_route & (choices.owner[moves.feeder] == owner)))

        listed = taken.copy()
        for group in groups:
            count = max(_SHORTLIST // (2 * len(groups)), 1)
            best_first = group[np.argsort(-worth[group], kind="stable")]
            stride = 1 + len(group) // count
            listed[best_first[:count]] = True
            listed[best_first[count::stride]] = True
        return moves[listed]
