"""Models that take the place of those which ANDES cannot start."""

from collections.abc import Iterator, Mapping, Sequence

from ufls_andes.grid import Case, Finding, Row, label, some
from ufls_andes.simulator import changes
from ufls_andes.simulator.build import blank_system
from ufls_andes.simulator.changes import add_rows, by_idx, machines_of, remove

TYPICAL_SEXS = {"TATB": 0.1, "TB": 10.0, "K": 100.0, "TE": 0.1, "EMIN": -4.0, "EMAX": 6.0}
TYPICAL_TGOV1 = {"T1": 0.5, "T2": 3.0, "T3": 10.0}
_INVERTER = ("RenGen", "RenExciter", "RenPlant", "RenGovernor", "RenAerodynamics", "RenPitch", "RenTorque")


def _swap(case: Case, old: str, new: str, rows: Sequence[Row]) -> tuple[str, ...]:
    """Move devices to another model under the same idx, so that what hangs on them stays."""
    names = by_idx(rows)
    machines = machines_of(case, old, names)
    case.tables[old] = [row for row in case.tables[old] if label(row["idx"]) not in names]
    params = blank_system().models[new].params
    add_rows(case, new, ({name: value for name, value in row.items() if name in params} for row in rows))
    return machines


def replace_faulty_models(case: Case) -> Iterator[Finding]:
    """Two of ANDES's exciters cannot start from ordinary data."""
    if rows := case.rows("ESDC1A"):
        # ANDES's IEEEX1 keeps its limits fixed, as ESDC1A should.
        same = [row | {"KF1": row["KF"], "VRMAX": row["VRMAX"] or 999.0} for row in rows]
        message = f"IEEEX1, which has the same blocks, stands in for ESDC1A {some(by_idx(rows))}"
        machines = _swap(case, "ESDC1A", "IEEEX1", same)
        yield Finding("repair", "stand-in", f"{message}: ANDES's ESDC1A has no working limits.", machines)
    if rows := [row for row in case.rows("EXAC2") if row["KH"] != row["KL"]]:
        message = f"EXAC1 with the same response and ceiling stands in for EXAC2 {some(by_idx(rows))}"
        machines = _swap(case, "EXAC2", "EXAC1", list(map(_without_inner_loop, rows)))
        yield Finding("assumption", "stand-in", f"{message}: ANDES starts EXAC2 wrongly unless KH = KL.", machines)


def _without_inner_loop(row: Row) -> Row:
    loop = 1 + row["KB"] * row["KH"]
    ceiling = min(row["VRMAX"], row["KB"] * row["VAMAX"] / loop, row["VLR"] or row["VRMAX"])
    floor = max(row["VRMIN"], row["KB"] * row["VAMIN"] / loop)
    return row | {"KA": row["KA"] * row["KB"] / loop, "TE": row["TE"] / loop, "VRMAX": ceiling, "VRMIN": floor}


def can_fall_back(model: str) -> bool:
    return blank_system().models[model].group in ("Exciter", "TurbineGov", "PSS", "VoltComp", *_INVERTER)


def fall_back(case: Case, suspects: Mapping[str, Sequence[str]]) -> Iterator[Finding]:
    """Replace the exciters and governors that do not initialise, and drop such stabilisers and inverter models."""
    for model in filter(can_fall_back, suspects):
        group, known = blank_system().models[model].group, by_idx(case.rows(model))
        typical = {"Exciter": TYPICAL_SEXS, "TurbineGov": TYPICAL_TGOV1}.get(group, {})
        rows = [known[idx] for idx in suspects[model] if idx in known]
        # If a stand-in does not start either, the fault lies elsewhere.
        if not (rows := [row for row in rows if not (typical and typical.items() <= row.items())]):
            continue
        names = list(by_idx(rows))
        kept = [{key: row.get(key) for key in ("idx", "u", "syn")} | typical for row in rows]
        if group == "Exciter":
            machines, done = _swap(case, model, "SEXS", kept), "a typical SEXS stands in for each"
        elif group == "TurbineGov":
            ratings = changes.machine_rows(case)
            for new, row in zip(kept, rows, strict=True):
                own_mva, gain_mw = ratings[label(row["syn"])]["Sn"], changes.gain_mw(case, model, row, ratings)
                new["R"] = own_mva / gain_mw if gain_mw > 0 else changes.TYPICAL_DROOP
                new["VMAX"] = changes.ceiling_mw(model, row, ratings) / own_mva
            machines = _swap(case, model, "TGOV1", kept)
            done = "a typical TGOV1 with the same droop and ceiling stands in for each"
        else:
            machines, done = machines_of(case, model, names), "they are left out"
            remove(case, model, names)
        yield Finding("assumption", "fallback", f"{model} {some(names)} do not initialise; {done}.", machines)
