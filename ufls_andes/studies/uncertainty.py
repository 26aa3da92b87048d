"""How given settings fare when the data are off. It has no say in the verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.model.variant import Variant
from ufls_andes.runs.table import Runs
from ufls_andes.studies.plan.draws import Draws, Stream, fresh_size, range_ends

# Given settings get this share of a design's fresh draw: enough to show a weakness, at a small part of the job's cost.
_SHARE_OF_FRESH = 0.1
_MOST_CONDITIONS = 24
# For each of these runs, one of the tightest losses is also run with each datum at both ends of its range.
_DRAWS_FOR_EACH_TIGHT_LOSS = 15


@dataclass(frozen=True)
class Sensitivity:
    """What one datum, at one end of its range, does to a scheme's tightest losses."""

    key: str
    """Of [uncertainty]."""
    variant: Variant
    losses: int
    newly_failing: int
    """Those that pass on the data as given, and not here."""
    margin_lost_hz: float
    """The mean over the losses that run to their end in both."""


def try_on_other_data(study: Study, schemes: Sequence[Scheme], given: Runs, workers: Workers) -> Runs:
    """The rows to add to `given`: each scheme in one random draw, and in its own tightest losses with one datum off
    at a time."""
    ends = [variant for variants in range_ends(study).values() for variant in variants]
    asked_for = study.uses_andes or study.uncertainty.model_fields_set
    if not (ends and asked_for):
        return Runs()

    count = study.design.unseen or round(_SHARE_OF_FRESH * fresh_size(study))
    pairs = list(product(schemes, Draws(study, Stream.VALIDATION).take(count, _MOST_CONDITIONS)))
    for scheme in schemes:
        passing = given.of(scheme.name).judged.where(lambda run: run.passed and run.contingency.weight)
        tightest = passing.worst_first().first(max(count // _DRAWS_FOR_EACH_TIGHT_LOSS, 1))
        for run, variant in product(tightest, ends):
            pairs.append((scheme, replace(run.contingency, kind="sensitivity", variant=variant)))
    # A breakdown on drawn data is only counted, so ANDES need not look into it.
    return assess(pairs, study, workers, "On uncertain data", searching=True)


def sensitivities(runs: Runs, study: Study) -> list[Sensitivity]:
    """Of one scheme's runs. The datum that does most harm comes first."""
    as_given = {run.contingency.loss: run for run in runs.judged if run.contingency.as_given}
    by_variant = runs.where(lambda run: run.contingency.kind == "sensitivity").by(lambda run: run.contingency.variant)
    rows = []
    for key, variants in range_ends(study).items():
        for variant in (variant for variant in variants if variant in by_variant):
            tried = by_variant[variant]
            finished = tried.where(lambda run: run.result.metrics)
            lost_hz = [as_given[run.contingency.loss].margin_hz - run.margin_hz for run in finished]
            newly_failing = len(tried) - tried.count("pass")
            rows.append(Sensitivity(key, variant, len(tried), newly_failing, float(np.mean(lost_hz or [0.0]))))
    return sorted(rows, key=lambda row: (-row.newly_failing, -row.margin_lost_hz))
