"""Real cases, with devices added or the loads' model changed."""

from dataclasses import replace

from ufls_andes.case.rows import add_rows


def changed(grid, weights=None, **rows):
    case = grid.case.copy()
    for model, added in rows.items():
        add_rows(case, model, added)
    case.config["PQ"].update(weights or {})
    return replace(grid, case=case)
