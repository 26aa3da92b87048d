"""The changes that a study makes to its case. Each function edits the case in place."""

from collections.abc import Iterator

from andes.core import NumParam

from ufls_andes.case import governors
from ufls_andes.case.build import blank_system, models_of
from ufls_andes.case.identities import identities_of
from ufls_andes.case.rows import add_rows, by_idx, machine_rows, members, value_problems
from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.model.grid import Case, Finding, Source
from ufls_andes.model.identity import Names
from ufls_andes.options.grid import Change, GridOptions

LOAD_SHARES = {"load_p": ("p2p", "p2i", "p2z"), "load_q": ("q2q", "q2i", "q2z")}
"""For each key of [grid], the keys of PQ's configuration in ANDES."""


def replaced_models() -> dict[str, str]:
    """The models that no run takes from the case, each with what stands in its place."""
    events = dict.fromkeys((*models_of("TimedEvent"), "TimeSeries"), "the scenarios replace them")
    return events | {"UFLS": "the scheme under study replaces them", "Output": "the study chooses what is recorded"}


def _refuse_replaced(model: str, where: str) -> None:
    reason = next(filter(None, map(replaced_models().get, members(model))), None)
    if reason:
        raise InputError(f"{where}: devices of {model} would never act, since {reason}")


def add_devices(case: Case, options: GridOptions) -> None:
    for model, rows in options.add.items():
        _refuse_replaced(model, f"grid.add.{model}")
        add_rows(case, model, rows)


def apply_options(source: Source, options: GridOptions) -> Iterator[Finding]:
    """The keys that change the parameters of devices. Each device must have its identity."""
    case = source.case
    for number, change in enumerate(options.change, 1):
        _apply_change(source, change, f"grid.change[{number}]")
    for key, names in LOAD_SHARES.items():
        case.config.setdefault("PQ", {}).update(zip(names, getattr(options, key), strict=True))
    for row in machine_rows(case).values():
        row["M"] *= options.inertia_scale
    for row in case.rows("SHAFT5"):
        row.update({mass: row[mass] * options.inertia_scale for mass in ("MHP", "MIP", "MLP", "MEX")})
    if options.droop is not None:
        governors.set_droop(case, options.droop)
    governors.scale_gains(case, options.governor_scale)

    stated = options.model_dump(include={"inertia_scale", "droop", "governor_scale", "headroom"}, exclude_defaults=True)
    told = [f"{name} = {value:g}" for name, value in stated.items()]
    told += [f"{change.model} {', '.join([*change.set, *change.scale, *change.midway])}" for change in options.change]
    told += [f"{len(rows)} {model} added" for model, rows in options.add.items()]
    if told:
        yield Finding("assumption", "study-change", f"The study changes the case: {'; '.join(dict.fromkeys(told))}.")


def own_load_shares(case: Case, options: GridOptions) -> dict[str, tuple[float, ...]]:
    """The values of load_p and load_q that the case sets itself, where the study does not state them."""
    own = case.config.get("PQ", {})
    shares = blank_system().PQ.config.as_dict() | own
    return {
        key: tuple(float(shares[name]) for name in names)
        for key, names in LOAD_SHARES.items()
        if key not in options.model_fields_set and any(name in own for name in names)
    }


def _apply_change(source: Source, change: Change, where: str) -> None:
    case = source.case
    _refuse_replaced(change.model, where)
    models = [model for model in members(change.model) if case.rows(model)]
    if not models:
        raise InputError(f"{where}: {unknown('model of this case', change.model, case.tables)}")
    rows = by_idx(case.rows(*models))
    targets = list(rows)
    problems = []
    if change.idx is not None:
        try:
            targets = Names(change.model, identities_of(source, models)).resolve_all(change.idx)
        except InputError as error:
            problems += str(error).splitlines()
    operands = [*change.scale, *change.midway, *(name for pair in change.midway.values() for name in pair)]
    problems += _parameter_problems(change, models, operands)
    raise_all(f"{where}: {text}" for text in problems)
    for idx in dict.fromkeys(targets):
        row = rows[idx]
        row.update(change.set)
        raise_all(f"{where}: {idx} has no value for {name}" for name in operands if row[name] is None)
        row.update({name: row[name] * factor for name, factor in change.scale.items()})
        row.update({name: (row[low] + row[high]) / 2 for name, (low, high) in change.midway.items()})


def _parameter_problems(change: Change, models: list[str], operands: list[str]) -> Iterator[str]:
    if "idx" in change.set:
        yield "idx cannot be changed"
    if not (change.set or change.scale or change.midway):
        yield "it changes nothing; give set, scale or midway"
    for model in models:
        params = blank_system().models[model].params
        for name, value in change.set.items():
            yield from value_problems(model, name, value)
        for name in operands:
            yield from value_problems(model, name)
            if name in params and not isinstance(params[name], NumParam):
                yield f"{name} is not a number"
