"""ANDES's bookkeeping, done for a whole model at once.

ANDES sets a System up device by device, and that takes longer than its power flow and initialisation together. Each
part here stands in for one of ANDES's, and leaves the same numbers.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from andes.core import NumParam
from andes.core.model.model_evaluator import ModelEvaluator
from andes.shared import jac_names

from ufls_andes.model.grid import Array, Row


def add_devices(model: Any, rows: Sequence[Row]) -> None:
    """As `System.add` for each row."""
    group = model.system.groups[model.group]
    names = []
    for row in rows:
        idx = group.get_next_idx(_given(row.get("idx")), model.class_name)
        group.add(idx, model)
        model.uid[idx] = model.n
        model.n += 1
        names.append(idx)
    for name, parameter in model.params.items():
        values = names if name == "idx" else [row.get(name) for row in rows]
        if name == "name":
            values = [idx if _given(value) is None else value for idx, value in zip(names, values, strict=True)]
        if _takes_as_they_are(parameter, values):
            parameter.v += values
        else:
            for value in values:
                parameter.add(value)


def _given(name: Any) -> Any:
    """A table's empty cell may be NaN."""
    return None if isinstance(name, float) and np.isnan(name) else name


def _takes_as_they_are(parameter: Any, values: list[Any]) -> bool:
    """Whether these are plain numbers, none of which ANDES would convert, or replace with its default."""
    if type(parameter) is not NumParam or parameter.iconvert or not set(map(type, values)) <= {int, float}:
        return False
    numbers = np.array(values, dtype=float)
    replaced = np.isnan(numbers)
    if parameter.get_property("non_zero"):
        replaced |= numbers == 0
    if parameter.get_property("non_positive"):
        replaced |= numbers > 0
    if parameter.get_property("non_negative"):
        replaced |= numbers < 0
    return not replaced.any()


def pass_statuses_down(system: Any) -> None:
    """As `System.propagate_init_status`: a device is in service if it is on, and all that it hangs on is in service."""
    has_changed = True
    while has_changed:
        has_changed = False
        for name, parents in system._status_parent_map.items():
            model = system.models[name]
            in_service = model.u.v.copy()
            for link, parent in parents:
                stopped = _out_of_service(system, parent)
                if stopped:
                    in_service *= [idx not in stopped for idx in getattr(model, link).v]
            if not np.array_equal(in_service, model.ue.v):
                model.ue.v[:] = in_service
                has_changed = True
                if model.flags.topo:
                    system.conn.invalidate()


def _out_of_service(system: Any, name: str) -> set[Any]:
    """The idx of those of a group or a model."""
    models = system.groups[name].models.values() if name in system.groups else [system.models[name]]
    return {model.idx.v[row] for model in models if model.n for row in np.flatnonzero(model.ue.v == 0)}


def store_sparse_pattern(system: Any, models: dict[str, Any]) -> None:
    """As `System.store_sparse_pattern`: where the Jacobian has entries, with the values of the constant ones."""
    dae = system.dae
    system.call_models("store_sparse_pattern", models)
    for block in jac_names:
        diagonal = np.arange(dae.m if block == "gy" else 0)
        entries: list[tuple[Array, Array, Any]] = [(diagonal, diagonal, 0.0)]
        for model in models.values():
            entries += [(rows, columns, 0.0) for rows, columns, _ in model.triplets.zip_ijv(block)]
            entries += model.triplets.zip_ijv(f"{block}c")
        dae.store_sparse_ijv(
            block,
            np.concatenate([rows for rows, _, _ in entries]).astype(int),
            np.concatenate([columns for _, columns, _ in entries]).astype(int),
            np.concatenate([np.full(len(rows), value) for rows, _, value in entries]),
        )
        dae.build_pattern(block)
    # The variables of the devices that others replace share one place, whose equation must not be empty.
    spare = getattr(system, "_y_sink_idx", None)
    if spare is not None:
        dae.tpl["gy"][spare, spare] = 1.0
        dae.gy[spare, spare] = 1.0


class Evaluator(ModelEvaluator):
    """For each constant of a model, ANDES's gathers all the model's inputs anew. This one notes what has changed."""

    def s_update(self) -> None:
        model = self.model
        if model.flags.s_num or any(service.v_numeric for service in model.services.values()):
            super().s_update()
            return
        self.refresh_inputs()
        inputs = model._input
        for name, service in model.services.items():
            if name in model.calls.s:
                value = model.calls.s[name]
                if callable(value):
                    value = value(*(inputs[argument] for argument in model.calls.s_args[name]))
                values = np.array(value, dtype=service.vtype).ravel()
                service.v = np.repeat(values, model.n) if len(values) == 1 else values
                inputs[name] = service.v
                inputs.update({derived.name: derived.v for derived in model.services_ops.values()})
        self.get_inputs(refresh=True)
