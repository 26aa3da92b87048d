"""What the study rests on, what its terms mean, and how to make it again."""

import math

from ufls_andes.report.basis import Basis, basis_of
from ufls_andes.report.charts import Charts
from ufls_andes.report.overview import Overview
from ufls_andes.report.page import Section, section
from ufls_andes.report.tables import Cell, Table
from ufls_andes.report.terms import OBJECTIVES, terms
from ufls_andes.report.words import figure
from ufls_andes.studies.assessment import CONVENTIONAL, ROBUST


def basis_section(overview: Overview, charts: Charts) -> Section:
    results = overview.results
    rows = [
        [
            solve.scheme,
            figure(solve.objective, ".4g"),
            figure(solve.bound, ".4g"),
            figure(100 * solve.gap if math.isfinite(solve.bound) else None, ".1f"),
            Cell("reached", tone="inconclusive") if solve.timed_out else "not reached",
        ]
        for solve in results.solves
    ]
    return section(
        "basis",
        "Basis of the study",
        basis=_basis(overview),
        aim=OBJECTIVES[overview.study.design.objective] if ROBUST in results.schemes else "",
        solves=Table(["Settings"], ["Objective", "Lower bound", "Gap %"], rows, remarks=["Time limit"]),
    )


def terms_section(overview: Overview, charts: Charts) -> Section:
    return section("terms", "Terms", terms=terms(overview.results))


def reproduce_section(overview: Overview, charts: Charts) -> Section:
    command = overview.results.command
    return section("reproduce", "To reproduce", command=command, files=overview.study.files, basis=_basis(overview))


def _basis(overview: Overview) -> Basis:
    return basis_of(overview.study, bool(overview.results.solves), baseline=CONVENTIONAL in overview.standings)
