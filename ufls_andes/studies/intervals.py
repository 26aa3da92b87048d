"""The study of one interval of a forecast: the interval takes [grid]'s place, and the conditions are what-ifs on it."""

from dataclasses import replace

from ufls_andes.case import prepare
from ufls_andes.errors import InputError, raise_all
from ufls_andes.formats.conditions import grids_of
from ufls_andes.formats.tables.forecast import Slot
from ufls_andes.model.condition import Condition, Recipe
from ufls_andes.model.grid import Grid
from ufls_andes.model.study import Study
from ufls_andes.studies.plan.envelope import listed_events
from ufls_andes.studies.points import is_plain

AS_FORECAST = "as forecast"
"""The condition that is added where all of a study's own differ from [grid]."""


def at_interval(study: Study, slot: Slot, dispatch: Recipe | None = None) -> Study:
    """Without a dispatch every unit stays on, and all but the slack follow the net load. An interval in which no
    listed scenario has anything to trip is left with none."""
    if dispatch is None:
        source = prepare.with_loads(study.grid.source, slot.demand_mw, slot.der_mw)
        grid = prepare.solve(source, study.grid.options)
    else:
        grid = _solved(study.grid, dispatch)
    forecast = dispatch or Recipe(slot.time, demand_mw=slot.demand_mw, der_mw=slot.der_mw)

    recipes = _what_ifs(study)
    conditions = []
    problems = []
    for recipe in recipes:
        try:
            varied = grid if is_plain(recipe) else _solved(study.grid, _on_top_of(forecast, recipe))
            conditions.append(Condition(recipe.name, recipe.weight, varied))
        except InputError as error:
            problems += [f"condition '{recipe.name}': {line}" for line in str(error).splitlines()]
    raise_all(problems)
    return replace(
        study,
        grid=grid,
        scenarios=tuple(event.scenario for event in listed_events(study, grid)),
        feeders=tuple(feeder.moved(study.grid, grid) for feeder in study.feeders),
        recipes=recipes,
        solved=tuple(conditions),
    )


def _what_ifs(study: Study) -> tuple[Recipe, ...]:
    """The forecast takes the place of a series. The interval itself is always judged."""
    recipes = tuple(recipe for recipe in study.recipes if not recipe.time)
    if not recipes or any(map(is_plain, recipes)):
        return recipes
    name = AS_FORECAST
    while name in (recipe.name for recipe in recipes):
        name += "'"
    return (Recipe(name, max(recipe.weight for recipe in recipes)), *recipes)


def _on_top_of(forecast: Recipe, what_if: Recipe) -> Recipe:
    return replace(
        what_if,
        off=tuple(dict.fromkeys((*forecast.off, *what_if.off))),
        demand_mw={idx: what_if.load_scale * mw for idx, mw in forecast.demand_mw.items()},
        der_mw={idx: what_if.der_scale * mw for idx, mw in forecast.der_mw.items()},
        unit_mw={idx: mw for idx, mw in forecast.unit_mw.items() if idx not in what_if.off},
    )


def _solved(base: Grid, recipe: Recipe) -> Grid:
    (grid,) = grids_of(base, [recipe])
    if isinstance(grid, str):
        raise InputError(grid)
    return grid
