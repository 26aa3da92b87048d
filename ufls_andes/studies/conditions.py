"""A study's conditions, solved on the workers."""

from collections.abc import Sequence
from dataclasses import replace

from ufls_andes.errors import raise_all
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.conditions import grids_of
from ufls_andes.model.condition import Condition, Recipe
from ufls_andes.model.grid import Grid
from ufls_andes.model.packed_grid import GridChanges, PackedGrid, Unpacker
from ufls_andes.model.study import Study

# The hours of one task share the repairs of their case.
_BLOCK = 12
# A message lists only so many lines, and every condition must be named.
_LISTED_LINES = 19


def with_conditions(study: Study, workers: Workers) -> Study:
    """The study with its conditions solved, or InputError with the faults of all of them."""
    if len(study.solved) == len(study.recipes):
        return study
    unpacker = Unpacker(replace(study.grid, origin=None))
    solved = (
        Condition(recipe.name, recipe.weight, PackedGrid(changes, unpacker), recipe.time)
        for recipe, changes in zip(study.recipes, _solve_all(study.grid, study.recipes, workers), strict=True)
    )
    return replace(study, solved=tuple(solved))


def _solve_all(base: Grid, recipes: Sequence[Recipe], workers: Workers) -> list[GridChanges]:
    size = min(_BLOCK, 1 + len(recipes) // 8)
    tasks = [(base, recipes[first : first + size]) for first in range(0, len(recipes), size)]
    blocks = workers.map(_solve_block, tasks, "Conditions", sizes=[len(block) for _, block in tasks])
    outcomes = [outcome for block in blocks for outcome in block]
    faults = {recipe.name: text for recipe, text in zip(recipes, outcomes, strict=True) if isinstance(text, str)}
    lines = [f"condition '{name}': {line}" for name, text in faults.items() for line in text.splitlines()]
    if len(lines) > _LISTED_LINES:
        lines.insert(0, f"these {len(faults)} conditions cannot be used: {', '.join(faults)}")
    raise_all(lines)
    return [changes for changes in outcomes if isinstance(changes, GridChanges)]


def _solve_block(task: tuple[Grid, Sequence[Recipe]]) -> list[GridChanges | str]:
    base, recipes = task
    without_origin = replace(base, origin=None)
    return [grid if isinstance(grid, str) else GridChanges.of(grid, without_origin) for grid in grids_of(base, recipes)]
