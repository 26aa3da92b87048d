"""Generation that is not a synchronous machine."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ufls_andes.case.build import in_use
from ufls_andes.model.grid import Array, Finding, Plant
from ufls_andes.names import label, some
from ufls_andes.plugin.devices import plain_name


def running_plants(system: Any) -> tuple[Plant, ...]:
    plants = []
    for group, model, output_pu, chosen in _infeeds(system):
        for i in (i for i in range(model.n) if chosen[i] and model.ue.v[i]):
            idx = label(model.idx.v[i])
            static = label(model.gen.v[i]) if "gen" in model.params else ""
            plants.append(
                Plant(idx, label(model.bus.v[i]), float(output_pu[i] * system.config.mva), group, idx, static)
            )
    # ANDES keeps an idx unique only within its group, and a scenario has the one list for all.
    uses = Counter([*map(label, system.SynGen.uid), *(plant.idx for plant in plants)])
    return tuple(
        plant if uses[plant.idx] == 1 else replace(plant, idx=f"{plant.group}:{plant.idx}") for plant in plants
    )


def eased_limits(system: Any) -> Iterator[Finding]:
    for name, model in system.exist.tds.items():
        for limit, moved in getattr(model, "eased_limits", {}).items() if model.flags.initialized else ():
            if names := [idx for idx, pu in zip(model.idx.v, moved.v, strict=True) if pu > 1e-6]:
                message = f"{plain_name(name)} {some(names)} start beyond {limit}. The limit is moved to the initial"
                yield Finding("repair", "limit", f"{message} value, so the signal can go no further that way.")


def _infeeds(system: Any) -> Iterator[tuple[str, Any, Array, Any]]:
    for group in ("RenGen", "DG"):
        for model in in_use(system.groups[group]):
            # What stands behind a load's breakers is that load's DER.
            alone = [pq is None for pq in model.pq.v] if "pq" in model.params else model.u.v
            yield group, model, -model.a.e, alone
    if (loads := system.PQ).n:
        yield "StaticLoad", loads, -loads.Ppf.v, loads.p0.v < 0
    if (der := system.LoadDER).n:
        yield "LoadDER", der, der.p0.v, [pq is None for pq in der.pq.v]
