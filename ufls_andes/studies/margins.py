"""What more margin costs in load shed: the least-shed design, for one margin after another."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ufls_andes.execution.workers import Workers
from ufls_andes.model.study import Study
from ufls_andes.options.design import DesignOptions
from ufls_andes.studies.assessment import Assessment
from ufls_andes.studies.conditions import with_conditions
from ufls_andes.studies.generate import with_scenarios
from ufls_andes.studies.robust.design import design_robust

USUAL_MARGINS_HZ = (0.05, 0.1, 0.15)


def margins(study: Study, workers: Workers, margins_hz: Iterable[float] = ()) -> pd.DataFrame:
    """Without `margins_hz`, the study's own and the usual ones."""
    given = [DesignOptions.parse({"margin_hz": hz}, "--margin").margin_hz for hz in margins_hz]
    study, rows = with_scenarios(with_conditions(study, workers), workers), []
    for margin_hz in sorted(set(given or (study.design.margin_hz, *USUAL_MARGINS_HZ))):
        options = study.design.model_copy(update={"margin_hz": margin_hz, "objective": "least-shed"})
        results = design_robust(replace(study, design=options), workers).results
        rows.append((margin_hz, *_figures(results), results.status))
    return pd.DataFrame(rows, columns=["margin_hz", "least_margin_hz", "tls_percent", "verdict"])


def _figures(results: Assessment) -> tuple[float, float | None]:
    """The least margin that the scheme has, and its mean load shed."""
    if results.envelope:
        outcome = results.envelope.outcomes["robust"]
        return min((run.margin_hz for run in outcome.judged), default=np.nan), outcome.tls_percent
    rows = results.to_frame().astype({"margin_hz": float, "tls_percent": float})
    return rows["margin_hz"].min(skipna=False), rows["tls_percent"].mean(skipna=False)
