"""The robust scheme of a study: its design, its evidence, and whether it has earned the recommendation."""

from dataclasses import replace
from functools import partial

from ufls_andes.designs.loop import against_baseline
from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.model.solve import Solve
from ufls_andes.model.study import Study
from ufls_andes.studies.assessment import CONVENTIONAL, ROBUST, Assessment
from ufls_andes.studies.evidence import evidence
from ufls_andes.studies.plan.draws import Draws, Stream, fresh_size
from ufls_andes.studies.plan.envelope import Plan


def design_robust(
    study: Study,
    planned: Plan,
    workers: Workers,
    compare: bool = False,
    confirm_all: bool = False,
    start: Scheme | None = None,
) -> Assessment:
    """`compare` judges the conventional programme beside it. `start` is a design for a neighbouring operating point."""
    # SCAFFOLD: a fixed ladder, until the new search lands on this branch.
    ladder = [(59.25, 0.2, 0.05), (59.1, 0.2, 0.05), (58.95, 0.2, 0.06), (58.75, 0.2, 0.07)]
    ladder += [(59.36, 10, 0.016), (59.35, 18, 0.018), (59.35, 27, 0.022), (59.35, 38, 0.03)]
    shift_hz = study.standard.band_hz[0] - 59.3
    loads = [load for load in study.grid.loads if load.der_mw < load.gross_mw]
    relays = (Relay(load.idx, round(hz + shift_hz, 2), share, s, 0.1) for hz, s, share in ladder for load in loads)
    scheme = Scheme(ROBUST, tuple(relays))
    conventional = study.programme.scheme(study.grid)
    drawn = Draws(study, Stream.FRESH, unlisted=True).take(fresh_size(study) // 10)
    fresh = against_baseline(scheme, conventional, drawn, partial(assess, study=study, workers=workers, searching=True))
    schemes = [scheme, conventional] if compare else [scheme]
    runs = evidence(study, schemes, planned.contingencies, workers, [ROBUST], [CONVENTIONAL] if confirm_all else [])
    solve = Solve(ROBUST, 0.0, float("nan"), False, 0.0)
    results = Assessment(study, {each.name: each for each in schemes}, runs + fresh, ROBUST, CONVENTIONAL)
    return replace(results, solves=(solve,))
