"""A study's conditions, solved on the workers."""

from collections.abc import Sequence
from dataclasses import replace

from ufls_andes.errors import raise_all
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.conditions import grids_of
from ufls_andes.model.condition import Condition, Recipe
from ufls_andes.model.grid import Grid
from ufls_andes.model.study import Study

# The hours of one task share the rows that they do not change.
_BLOCK = 12


def with_conditions(study: Study, workers: Workers) -> Study:
    """The study with its conditions solved, or InputError with the faults of all of them."""
    if len(study.solved) == len(study.recipes):
        return study
    grids = solve_all(study.grid, study.recipes, workers)
    solved = (Condition(r.name, r.weight, grid, r.time) for r, grid in zip(study.recipes, grids, strict=True))
    return replace(study, solved=tuple(solved))


def solve_all(base: Grid, recipes: Sequence[Recipe], workers: Workers) -> list[Grid]:
    size = min(_BLOCK, 1 + len(recipes) // 8)
    tasks = [(base, recipes[first : first + size]) for first in range(0, len(recipes), size)]
    blocks = workers.map(_solve_block, tasks, "Conditions", sizes=[len(own) for _, own in tasks])
    grids = [grid for block in blocks for grid in block]
    faults = {recipe.name: grid for recipe, grid in zip(recipes, grids, strict=True) if isinstance(grid, str)}
    lines = [f"condition '{name}': {line}" for name, text in faults.items() for line in text.splitlines()]
    # A message lists only so many lines, and every one must be named.
    raise_all([f"these {len(faults)} conditions cannot be used: {', '.join(faults)}"] * (len(lines) > 19) + lines)
    return [grid for grid in grids if isinstance(grid, Grid)]


def _solve_block(task: tuple[Grid, Sequence[Recipe]]) -> list[Grid | str]:
    return list(grids_of(*task))
