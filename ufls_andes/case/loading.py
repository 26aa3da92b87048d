"""The demand of the loads, and the output of the DER behind them. Changes are made in place."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ufls_andes.case.islands import Islands
from ufls_andes.case.reserves import following_output
from ufls_andes.case.rows import add_rows, by_idx, sheddable_rows
from ufls_andes.errors import InputError
from ufls_andes.model.grid import Array, Case, Row
from ufls_andes.names import label

# A load keeps a trace of demand, so that it stays a load that settings can name.
_LEAST_DEMAND_MW = 1e-6


def _der_units(case: Case) -> list[tuple[Row, Row]]:
    """Each running DERA1 that is behind a load, with the static unit that holds its output."""
    statics = by_idx(row for row in case.rows("PV") if row["u"])
    behind = (row for row in case.rows("DERA1") if row["u"] and row["pq"] is not None)
    return [(row, statics[label(row["gen"])]) for row in behind if label(row["gen"]) in statics]


def _constant_der(case: Case) -> list[Row]:
    return [row for row in case.rows("LoadDER") if row["u"] and row["pq"] is not None]


def der_pu(case: Case) -> dict[str, float]:
    """The output of the DER behind each load that has any."""
    output_pu: dict[str, float] = defaultdict(float)
    for row in _constant_der(case):
        output_pu[label(row["pq"])] += row["p0"]
    for row, static in _der_units(case):
        output_pu[label(row["pq"])] += row["gammap"] * static["p0"]
    return dict(output_pu)


def set_loads(case: Case, gross_mw: Mapping[str, float], der_mw: Mapping[str, float], follow: bool = True) -> None:
    """Give these loads new demand, at their power factor, and new DER. With `follow`, every unit but the slack
    follows the net load of its island."""
    loads = sheddable_rows(case)
    islands = Islands(case)
    before_pu = _net_load_pu(islands)
    with following_output(case):
        for idx, mw in gross_mw.items():
            factor = max(mw, _LEAST_DEMAND_MW) / case.base_mva / loads[idx]["p0"]
            loads[idx]["p0"] *= factor
            loads[idx]["q0"] *= factor
        _set_der(case, der_mw)
        after_pu = _net_load_pu(islands)
        changed = before_pu != after_pu
        if after_pu.sum() <= 0 or (follow and np.any(np.minimum(before_pu, after_pu)[changed] <= 0)):
            raise InputError("the DER covers the whole demand, which leaves the machines nothing to supply")
        behind = {static["idx"] for _, static in _der_units(case)}
        for row in case.rows("PV") if follow else ():
            island = islands.of(row)
            if changed[island] and row["idx"] not in behind:
                row["p0"] *= float(after_pu[island] / before_pu[island])


def _net_load_pu(islands: Islands) -> Array:
    behind_pu = der_pu(islands.case)
    loads = sheddable_rows(islands.case)
    return islands.total_pu(row | {"p0": row["p0"] - behind_pu.get(idx, 0.0)} for idx, row in loads.items())


def _set_der(case: Case, der_mw: Mapping[str, float]) -> None:
    """The DER of a load shares its new output as it did the old. Where there was none, its DERA1 units share it by
    their ratings, and a load with no such units gets constant DER."""
    old_pu = der_pu(case)
    units, constant = defaultdict(list), defaultdict(list)
    for row, static in _der_units(case):
        units[label(row["pq"])].append((row, static))
    for row in _constant_der(case):
        constant[label(row["pq"])].append(row)
    loads = sheddable_rows(case)
    added = []
    for idx, mw in der_mw.items():
        new_pu = mw / case.base_mva
        statics = by_idx(static for _, static in units[idx])
        if old_pu.get(idx):
            for row in (*constant[idx], *statics.values()):
                row["p0"] = new_pu * (row["p0"] / old_pu[idx])
        elif statics:
            rating_mva = sum(row["Sn"] for row, _ in units[idx])
            for row, static in units[idx]:
                static["p0"] = new_pu * row["Sn"] / rating_mva / row["gammap"]
        elif constant[idx]:
            constant[idx][0]["p0"] = new_pu
        elif mw:
            added.append({"idx": f"DER_{idx}", "bus": loads[idx]["bus"], "pq": loads[idx]["idx"], "p0": new_pu})
        for row, static in units[idx]:
            row["Sn"] = max(row["Sn"], row["gammap"] * static["p0"] * case.base_mva)
    add_rows(case, "LoadDER", added)


def scale_lone_der(case: Case, factor: float) -> None:
    """The distributed generators that stand behind no load, batteries apart."""
    statics = by_idx(case.rows("PV"))
    lone = [row for row in case.rows("DERA1") if row["pq"] is None and row["GenFlag"]]
    lone += case.rows("PVD1", "PVD1_PSSE")
    with following_output(case):
        for idx in {label(row["gen"]) for row in lone} & set(statics):
            statics[idx]["p0"] *= factor
