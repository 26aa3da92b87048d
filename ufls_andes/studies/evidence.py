"""From schemes to the confirmed table of runs that a study is judged on."""

from collections.abc import Collection, Sequence
from itertools import product

from ufls_andes.execution.workers import Workers
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.runs.table import Runs
from ufls_andes.studies.evaluate import confirm, evaluate
from ufls_andes.studies.listed import listed_at_base, run_listed


def evidence(
    study: Study,
    schemes: Sequence[Scheme],
    planned: Sequence[Contingency],
    workers: Workers,
    judged: Collection[str],
    compared: Collection[str] = (),
) -> Runs:
    """Every scheme in the planned contingencies. ANDES confirms those named in `judged` in full and those in
    `compared` as far as their verdict needs, and runs the listed scenarios for both. The other schemes get the
    compiled simulator's runs of those, so that all are counted alike; but none if nothing is planned."""
    in_full = [scheme for scheme in schemes if scheme.name in (*judged, *compared)]
    unconfirmed = [scheme for scheme in schemes if planned and scheme.name not in (*judged, *compared)]
    at_base = listed_at_base(study)
    listed = run_listed(list(product(in_full, at_base)), study, workers)
    listed += run_listed(list(product(unconfirmed, at_base)), study, workers, confirmed=False)

    def is_listed_at_base(contingency: Contingency) -> bool:
        return contingency.condition.name == study.base.name and contingency.kind == "listed" and contingency.as_given

    others = [contingency for contingency in planned if not is_listed_at_base(contingency)]
    runs = evaluate(study, schemes, others, workers, judged)
    return listed + confirm(runs, study, workers, judged, compared)
