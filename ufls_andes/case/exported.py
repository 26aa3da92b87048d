"""Cases that `export` wrote: the mark by which they are known, and the migration of the first release's."""

import math
from collections.abc import Mapping

from ufls_andes.case.governors import rating_mva
from ufls_andes.case.rows import by_idx, machine_rows
from ufls_andes.model.grid import Case, Row
from ufls_andes.version import __version__

Config = Mapping[str, Mapping[str, str]]
"""The `_config` table of a case file, by section and key."""

_SECTION = "ufls-andes"
MARK: Row = {"section": _SECTION, "key": "exported_by", "value": __version__}
"""A row for that table. ANDES passes over it."""
_BENT_MODELS = ("HYGOV", "HYGOVDB", "IEEEG1", "IEESGO", "REECB1")


def is_unmarked_export(case: Case, config: Config) -> bool:
    """Exports from before the mark are known by their configuration. It has ANDES's stability test off, and a section
    for each model that is used and no more; ANDES's own writer gives one to every model and routine."""
    if _SECTION in config or "EIG" in config:
        return False
    used = {"System", "TDS", "Bus", "PQ", *(model for model in _BENT_MODELS if case.rows(model))}
    return all(section in config for section in used) and config["TDS"].get("criteria") in ("0", "0.0")


def restore_exported(case: Case) -> None:
    """The first release bent the data of a dyr file to suit ANDES's models; later exports hold none of those models.
    A bent HYGOV is told by its rating, and the other governors by the limiters that came with a dyr file."""
    from_dyr = bool(case.rows("UEL"))
    for row in case.rows("HYGOV", "HYGOVDB"):
        gate_base = row["r"] * row["Tr"]
        if math.isclose(row["Tn"] or -1, gate_base * case.base_mva):
            row["Tw"] *= gate_base
            from_dyr |= gate_base != 1
    machines = machine_rows(case)
    for model, names in (("IEEEG1", ("UO", "UC")), ("IEESGO", ("K1",))) if from_dyr else ():
        for row in case.rows(model):
            row.update({name: row[name] * case.base_mva / rating_mva(row, machines) for name in names})
    # The substitutes for units with no model had these three on the system base.
    converters = by_idx(case.rows("REGCA1"))
    for row in case.rows("REECB1"):
        if row["idx"] == row["reg"] and str(row["idx"]).startswith("unit_"):
            scale = case.base_mva / converters[row["reg"]]["Sn"]
            row.update({name: row[name] * scale for name in ("Kqv", "Iqh1", "Iql1")})
