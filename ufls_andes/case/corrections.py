"""Moving a case from the models of ANDES that depart from their published diagrams to ours, and from gains that no
time step can follow."""

from collections.abc import Iterator

from ufls_andes.case.build import blank_system
from ufls_andes.case.rows import add_rows, by_idx, machines_of
from ufls_andes.model.grid import Case, Finding
from ufls_andes.names import some
from ufls_andes.plugin.devices import CORRECTED, DEVICES

# With more, the loop from a turbine's power to its order swings at some hertz. That dies out, but not in our steps.
_MOST_POWER_GAIN = 3.0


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


def slow_power_loops(case: Case) -> Iterator[Finding]:
    """A PI controller's error sums to the change of its order over the integral gain, whatever the proportional one.
    So the turbine gives the same energy."""
    by_power = [row for row in case.rows("WTTQA1_PSSE") if row["Tflag"] > 0 and row["Kip"] > 0]
    too_quick = [row for row in by_power if row["Kpp"] > _MOST_POWER_GAIN]
    for row in too_quick:
        row["Kpp"] = _MOST_POWER_GAIN
    if too_quick:
        message = (
            f"WTTQA1 {some(by_idx(too_quick))} control power with a gain that is too quick for the time step. Kpp is "
            f"lowered to {_MOST_POWER_GAIN:g}, which leaves the energy that each turbine gives the same."
        )
        yield Finding("repair", "gain", message)
