"""Reading a Grid off a System that has been initialised."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from ufls_andes.case.build import in_use, quiet
from ufls_andes.case.islands import Islands
from ufls_andes.case.linearise import fit_governors
from ufls_andes.case.loading import der_pu
from ufls_andes.case.plants import running_plants
from ufls_andes.case.rows import sheddable_rows
from ufls_andes.model import topology
from ufls_andes.model.grid import Array, Branch, Bus, Case, Grid, Load, Machine, Source
from ufls_andes.names import label
from ufls_andes.options.grid import GridOptions
from ufls_andes.plugin.loads import demand_pu, motor_pu

# A closed switch has no reactance; this one keeps the DC network regular.
_SWITCH_PU = 1e4


def grid_of(source: Source, options: GridOptions, case: Case, system: Any) -> Grid:
    branches = tuple(_branches(system))
    buses = tuple(_buses(case, branches))
    loads = tuple(_loads(source, case, system))
    plants = running_plants(system)
    return Grid(source, options, case, buses, branches, loads, tuple(_machines(system)), plants=plants)


def mechanical_mw(system: Any) -> dict[str, float]:
    return {
        label(idx): float(torque_pu * system.config.mva)
        for model in in_use(system.SynGen)
        for idx, torque_pu in zip(model.idx.v, model.tm.v, strict=True)
    }


def _buses(case: Case, branches: tuple[Branch, ...]) -> Iterator[Bus]:
    rows = case.tables["Bus"]
    number = {label(row["idx"]): i for i, row in enumerate(rows)}
    ends = tuple((number[branch.bus1], number[branch.bus2]) for branch in branches)
    clusters = _clusters(len(rows), ends, tuple(branch.susceptance_pu for branch in branches))
    islands = Islands(case)
    for row, cluster in zip(rows, clusters, strict=True):
        idx = label(row["idx"])
        area = "" if row["area"] is None else label(row["area"])
        zone = "" if row["zone"] is None else label(row["zone"])
        yield Bus(idx, label(row["name"]), float(row["Vn"]), area, int(cluster), zone, islands.of_bus[idx])


@lru_cache(1)
def _clusters(buses: int, ends: tuple[tuple[int, int], ...], susceptance_pu: tuple[float, ...]) -> Array:
    """The hours of a series share their network."""
    return topology.zones(buses, np.array(ends), np.array(susceptance_pu))


def _loads(source: Source, case: Case, system: Any) -> Iterator[Load]:
    behind_pu = der_pu(case)
    sheddable = sheddable_rows(source.case)
    for row, gross_pu, motors_pu in zip(case.tables["PQ"], demand_pu(system), motor_pu(system), strict=True):
        idx = label(row["idx"])
        if idx in sheddable:
            gross_mw = float(gross_pu * case.base_mva)
            motor_mw = float(motors_pu * case.base_mva)
            der_mw = behind_pu.get(idx, 0.0) * case.base_mva
            psse_id = source.identities["load"][idx].psse_id
            yield Load(idx, label(row["name"]), label(row["bus"]), gross_mw, der_mw, psse_id, motor_mw)


def _machines(system: Any) -> Iterator[Machine]:
    with quiet():
        # A governor that does not initialise makes the Jacobian singular, and the case stops for that anyway.
        governors = fit_governors(system) if np.isfinite(system.dae.fg).all() else {}
    slacks = set(system.Slack.idx.v)
    for model in in_use(system.SynGen):
        for i, idx in enumerate(model.idx.v):
            gain_pu, lag_s = governors.get(label(idx), (0.0, 1.0))
            yield Machine(
                label(idx),
                label(model.name.v[i]),
                label(model.bus.v[i]),
                p_mw=float(model.Pe.v[i] * system.config.mva),
                inertia_s=float(model.M.v[i]),
                damping_pu=float(model.D.v[i]),
                gain_pu=gain_pu,
                lag_s=lag_s,
                slack=model.gen.v[i] in slacks,
                static=label(model.gen.v[i]),
            )


def _branches(system: Any) -> Iterator[Branch]:
    base_mva = system.config.mva
    line = system.Line
    for i in np.flatnonzero(line.ue.v):
        susceptance_pu = 1 / (line.x.v[i] * line.tap.v[i])
        yield Branch(
            label(line.idx.v[i]),
            label(line.bus1.v[i]),
            label(line.bus2.v[i]),
            float(min(max(susceptance_pu, -_SWITCH_PU), _SWITCH_PU)),
            float(line.a1.e[i] * base_mva),
            float(line.a2.e[i] * base_mva),
            bool(line.trans.v[i] or line.tap.v[i] != 1 or line.Vn1.v[i] != line.Vn2.v[i]),
        )
    jumper = system.Jumper
    for i in np.flatnonzero(jumper.ue.v):
        flow_mw = float(jumper.a1.e[i] * base_mva)
        ends = label(jumper.bus1.v[i]), label(jumper.bus2.v[i])
        yield Branch(label(jumper.idx.v[i]), *ends, _SWITCH_PU, flow_mw, -flow_mw, False)
