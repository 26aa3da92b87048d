"""report.html for `run`, `design` and `validate`."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from ufls_andes.model.grid import Grid
from ufls_andes.model.scenario import Scenario
from ufls_andes.model.scheme import Scheme
from ufls_andes.names import some
from ufls_andes.report import figures
from ufls_andes.report.basis import Basis, basis_of
from ufls_andes.report.compare import BASELINE, MODELS, cells, scheme_names, standing, standings, worst_first
from ufls_andes.report.frames import find_scheme, scenarios_tripping, stage_table
from ufls_andes.report.page import Section, image, render, section
from ufls_andes.report.summary import summarise
from ufls_andes.report.viewer import charted_scenarios, viewer_data
from ufls_andes.studies.assessment import Assessment

MOST_LOADS, MOST_STAGE_COLUMNS = 40, 10


def report_html(results: Assessment) -> str:
    # In the order of reading. Each gives None where it has nothing to say.
    makers: tuple[Callable[[Assessment], Section | None], ...] = (
        settings_section,
        results_section,
        response_section,
        places_section,
        basis_section,
        reproduce_section,
    )
    sections = [made for make in makers if (made := make(results))]
    return render("study.html", study=results.study, told=summarise(results), sections=sections)


def settings_section(results: Assessment) -> Section:
    settings = [_settings(results, name) for name in scheme_names(results) if name in results.schemes]
    return section("settings", "Settings", results=results, study=results.study, settings=settings)


def results_section(results: Assessment) -> Section | None:
    if not results.runs:
        return None
    lead = {(run.scenario, run.scheme): run for run in sorted(results.runs, key=lambda r: -MODELS.index(r.model))}
    drawn = {}
    if sizes := {run.imbalance for run in results.runs if not run.screened}:
        drawn["scenarios"] = figures.scenarios
        # With few losses, or all of nearly one size, that figure says nothing that the table does not.
        if len(sizes) > 3 and max(sizes) - min(sizes) > 0.05:
            drawn["comparison"] = figures.comparison
    return section(
        "results",
        "Results",
        results=results,
        study=results.study,
        standings=standings(results),
        schemes=scheme_names(results),
        scenarios=_scenarios(results),
        lead=lead,
        cells=cells,
        not_passed=[r for r in worst_first(results.select()) if r.verdict and r.verdict.status != "pass"],
        images={name: image(draw(results, figures.new_axis(8.6, 4.0))) for name, draw in drawn.items()},
    )


def response_section(results: Assessment) -> Section | None:
    if not results.runs:
        return None
    return section("response", "Response", viewer=viewer_data(results), scenarios=_scenarios(results))


def places_section(results: Assessment) -> Section | None:
    if not results.schemes:
        return None
    drawn = image(figures.shedding(results, figures.new_axis(8.6, 4.0)))
    armed = places(find_scheme(results), results.study.grid)
    return section("places", "Where load is shed", study=results.study, places=armed, image=drawn)


def basis_section(results: Assessment) -> Section:
    return section(
        "basis",
        "Basis of the study",
        results=results,
        study=results.study,
        schemes=scheme_names(results),
        scenarios=_scenarios(results),
        basis=_basis(results),
    )


def reproduce_section(results: Assessment) -> Section:
    return section("reproduce", "To reproduce", results=results, study=results.study, basis=_basis(results))


def _basis(results: Assessment) -> Basis:
    return basis_of(results.study, designed=bool(results.solves), baseline=BASELINE in scheme_names(results))


def _settings(results: Assessment, name: str) -> dict[str, Any]:
    scheme = results.schemes[name]
    return {
        "name": name,
        "status": standing(results, name),
        "notes": scheme.notes,
        "stages": stage_table(scheme, results.study.grid),
        "tripping": scenarios_tripping(results, name),
        "leads": name in (results.recommended, BASELINE) or results.recommended is None,
    }


def _scenarios(results: Assessment) -> list[dict[str, Any]]:
    study = results.study
    stated = {scenario.name: scenario for scenario in (*study.scenarios, *study.screened)}
    place = {name: number for number, name in enumerate(charted_scenarios(results))} if results.runs else {}
    return [
        {
            "name": name,
            "imbalance_percent": 100 * run.imbalance,
            "demand_mw": run.response.demand_mw,
            "screened": run.screened,
            "event": _event(stated[name], some),
            "whole_event": _event(stated[name], ", ".join),
            "place": place.get(name),
        }
        for name, run in {run.scenario: run for run in results.runs}.items()
    ]


def _event(scenario: Scenario, listed: Callable[[Sequence[str]], str]) -> str:
    parts = [f"trip {listed(scenario.trip)}"] if scenario.trip else []
    parts += [f"open {listed(scenario.open)}"] if scenario.open else []
    parts += [f"island area {scenario.area}"] if scenario.area else []
    parts += [f"lose {mw:,.0f} MW at bus {bus}" for bus, mw in scenario.lose_mw.items()]
    parts += [f"judge the island of bus {scenario.island_bus}"] if scenario.island_bus else []
    return "; ".join(parts)


def places(scheme: Scheme, grid: Grid) -> dict[str, Any]:
    """The MW that a scheme arms at each load, largest first, and in each area."""
    relays = scheme.to_frame().assign(gross_mw=scheme.gross_mw(grid), der_mw=scheme.der_mw(grid))
    armed = relays.groupby("load")[["gross_mw", "der_mw"]].sum()
    loads = pd.DataFrame(
        [(x.name, x.bus, grid.buses[grid.bus_index[x.bus]].area, x.gross_mw, x.beta) for x in grid.loads],
        index=[load.idx for load in grid.loads],
        columns=["name", "bus", "area", "demand_mw", "beta"],
    )
    armed = armed.reindex(loads.index, fill_value=0.0)
    loads = loads.assign(gross_mw=armed.gross_mw, net_mw=armed.gross_mw - armed.der_mw)
    stages = list(stage_table(scheme, grid).stage)
    feeding_back = loads[loads.beta > 1]
    return {
        "name": scheme.name,
        "loads": loads.sort_values(["gross_mw", "demand_mw"], ascending=False, kind="stable").head(MOST_LOADS),
        "armed": int((loads.gross_mw > 0).sum()),
        "stages": stages if len(stages) <= MOST_STAGE_COLUMNS else [],
        "stage_mw": relays.groupby(["load", "stage"]).gross_mw.sum().to_dict(),
        "areas": loads.groupby("area")[["demand_mw", "gross_mw", "net_mw"]].sum().nlargest(MOST_LOADS, "demand_mw"),
        "area_count": loads.area.nunique(),
        "feeding_back": len(feeding_back),
        "feeding_back_armed": int((feeding_back.gross_mw > 0).sum()),
    }
