"""Moving a case from the models of ANDES that depart from their published diagrams to ours."""

from collections.abc import Iterator

from ufls_andes.case.build import blank_system
from ufls_andes.case.rows import add_rows, by_idx, machines_of
from ufls_andes.model.grid import Case, Finding
from ufls_andes.names import some
from ufls_andes.plugin.devices import CORRECTED, DEVICES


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
