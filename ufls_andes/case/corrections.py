"""Moving a case from the models of ANDES that depart from their published diagrams to ours."""

import math
from collections.abc import Iterator

from ufls_andes.case.build import blank_system
from ufls_andes.case.changes import add_rows, by_idx, machine_rows, machines_of, rating_mva
from ufls_andes.model.grid import Case, Finding
from ufls_andes.names import some
from ufls_andes.plugin.devices import CORRECTED, DEVICES


def restore_exported(case: Case) -> None:
    """Version 0.1 bent some governors' data to suit ANDES's models, and exported cases hold it so. A bent HYGOV is
    told by its rating, and the others by our limiters beside ANDES's own governors."""
    exported, machines = bool(case.rows("UEL")), machine_rows(case)
    for row in case.rows("HYGOV", "HYGOVDB"):
        if math.isclose(row["Tn"] or -1, (gate := row["r"] * row["Tr"]) * case.base_mva):
            row["Tw"] *= gate
            exported |= gate != 1
    for model, names in (("IEEEG1", ("UO", "UC")), ("IEESGO", ("K1",))) if exported else ():
        for row in case.rows(model):
            row.update({name: row[name] * case.base_mva / rating_mva(row, machines) for name in names})
    converters = by_idx(case.rows("REGCA1"))
    # The substitutes for units with no model had these three on the system base.
    for row in (r for r in case.rows("REECB1") if r["idx"] == r["reg"] and str(r["idx"]).startswith("unit_")):
        row.update({name: row[name] * case.base_mva / converters[row["reg"]]["Sn"] for name in ("Kqv", "Iqh1", "Iql1")})


def correct_models(case: Case) -> Iterator[Finding]:
    """Each device keeps its idx, so that what hangs on it stays."""
    for stock, ours in CORRECTED.items():
        rows = case.rows(stock)
        if not (affected := list(filter(getattr(DEVICES[ours], "matters", None), rows))):
            continue
        names, params = by_idx(affected), blank_system().models[ours].params
        machines = machines_of(case, stock, names)
        del case.tables[stock]
        add_rows(case, ours, ({name: value for name, value in row.items() if name in params} for row in rows))
        if stock in case.config:
            case.config.setdefault(ours, {}).update(case.config.pop(stock))
        message = f"{stock} {some(names)} runs as {ours}, which follows the published diagram"
        yield Finding("repair", "psse-model", f"{message}: ANDES's {stock} {DEVICES[ours].corrects[stock]}.", machines)
