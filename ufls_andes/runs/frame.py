"""The table of runs as rows and columns."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ufls_andes.runs.result import RunResult
from ufls_andes.runs.table import Run, Runs

if TYPE_CHECKING:
    import pandas as pd

ENVELOPE_COLUMNS = (
    *("scheme", "condition", "scenario", "trip", "variant", "model", "imbalance_percent"),
    *("nadir_hz", "peak_hz", "tls_percent", "steady_state_deviation_hz", "margin_hz"),
    *("voltage_min_pu", "voltage_max_pu", "verdict", "reason", "screened", "weight", "kind", "replay"),
    *("lost_mw", "net_shed_mw", "stages", "island", "load_mw", "generation_mw", "prc006_imbalance_percent"),
)
_FIGURES = ("nadir_hz", "peak_hz", "tls_percent", "steady_state_deviation_hz", "voltage_min_pu", "voltage_max_pu")


def envelope_frame(runs: Runs) -> "pd.DataFrame":
    """The table of envelope.csv. A replay follows the run that it repeats."""
    import pandas as pd

    return pd.DataFrame(_envelope_rows(runs), columns=ENVELOPE_COLUMNS)


def _envelope_rows(runs: Runs) -> Iterator[tuple[Any, ...]]:
    for run in runs:
        results = [run.result]
        if run.replay and run.replay is not run.result:
            results.append(run.replay)
        for result in results:
            cells = row_of(run, result)
            yield tuple(cells[column] for column in ENVELOPE_COLUMNS)


def row_of(run: Run, result: RunResult) -> dict[str, Any]:
    """Every column that a file of runs may have. `result` is the run's own, or its replay."""
    contingency = run.contingency
    balance = contingency.balance
    finished = result.metrics is not None
    simulated = result.model in ("compiled", "andes")
    return {
        "scheme": run.scheme.name,
        "condition": contingency.condition.name,
        "island": contingency.island,
        "scenario": contingency.scenario.name,
        "trip": "|".join(contingency.scenario.all_trips),
        "variant": contingency.variant.name,
        "kind": contingency.kind,
        "weight": contingency.condition.weight,
        "load_mw": balance.load_mw,
        "generation_mw": balance.generation_mw,
        "lost_mw": balance.lost_mw,
        "imbalance_percent": 100 * balance.imbalance,
        "prc006_imbalance_percent": 100 * balance.prc006_imbalance,
        "model": result.model,
        "replay": result is not run.result,
        "verdict": result.verdict.status if simulated else None,
        "reason": result.verdict.reason if simulated else None,
        "screened": run.screened,
        "margin_hz": result.margin_hz,
        "stages": " ".join(result.stages),
        "shed_mw": result.shed_mw if finished else None,
        "net_shed_mw": result.net_shed_mw if finished else None,
        **{figure: getattr(result.metrics, figure, None) for figure in _FIGURES},
    }
