"""report.html for `run`, `design` and `validate`."""

from collections.abc import Callable, Sequence
from typing import Any

from ufls_andes.names import some
from ufls_andes.report import figures
from ufls_andes.report.basis import Basis, basis_of
from ufls_andes.report.compare import (
    BASELINE,
    MODEL_NAMES,
    MODELS,
    leading_names,
    limits_broken,
    scheme_names,
    standing,
    standings,
    worst_first,
)
from ufls_andes.report.envelope_page import conditions_section, envelope_section
from ufls_andes.report.envelope_runs import charted
from ufls_andes.report.frames import find_run, scenarios_tripping, stage_table
from ufls_andes.report.page import Section, image, render, section
from ufls_andes.report.places import places_section
from ufls_andes.report.programme_page import changes_section, owners_section
from ufls_andes.report.requirements import requirements_section
from ufls_andes.report.summary import summarise
from ufls_andes.report.terms import MODEL_TERMS, OBJECTIVES, event_words, scheme_terms, supervision, terms
from ufls_andes.report.viewer import MOST_SCENARIOS, run_links, scenario_names, viewer_data
from ufls_andes.studies.assessment import Assessment, Run


def report_html(results: Assessment) -> str:
    # In the order of reading. Each gives None where it has nothing to say.
    makers: tuple[Callable[[Assessment], Section | None], ...] = (
        requirements_section,
        changes_section,
        settings_section,
        envelope_section,
        results_section,
        response_section,
        places_section,
        owners_section,
        others_section,
        conditions_section,
        basis_section,
        terms_section,
        reproduce_section,
    )
    sections = [made for make in makers if (made := make(results))]
    return render("study.html", study=results.study, told=summarise(results), sections=sections)


def settings_section(results: Assessment) -> Section:
    return section(
        "settings",
        "Settings",
        settings=_settings(results, leading_names(results)),
        conditions=bool(results.study.solved),
    )


def results_section(results: Assessment) -> Section | None:
    if not results.runs:
        return None
    names, sizes = leading_names(results), {run.imbalance for run in results.runs if not run.screened}
    # With few losses, or all of nearly one size, the figure says nothing that the table does not.
    varied = len(sizes) > 3 and max(sizes) - min(sizes) > 0.05
    return section(
        "results",
        "Listed scenarios" if results.envelope else "Results",
        results=results,
        standings=[row for row in standings(results) if row.name in names],
        meanings=scheme_terms(results, names),
        runs=_by_scenario(results, names),
        link=run_links(results),
        not_passed=[r for r in worst_first(results.select()) if r.verdict and r.verdict.status != "pass"],
        image=image(figures.comparison(results, figures.new_axis(8.6, 4.0), names=names)) if varied else None,
    )


def response_section(results: Assessment) -> Section | None:
    listed, results = len(results.runs), charted(results)
    if not results.runs:
        return None
    scenarios, first = scenario_names(results), _by_scenario(results, [find_run(results).scheme])
    return section(
        "response",
        "Response",
        viewer=viewer_data(results),
        replays=len(results.runs) > listed,
        plotted=[(place, first[name][0]) for place, name in enumerate(scenarios) if name in first],
        thinned=MOST_SCENARIOS if len(scenarios) > MOST_SCENARIOS and scheme_names(results)[1:] else 0,
        has_predictions=any(len(row.models) > 1 for row in standings(results)),
    )


def others_section(results: Assessment) -> Section | None:
    leading, rows = leading_names(results), standings(results)
    names = [name for name in scheme_names(results) if name not in leading]
    predicted = [row for row in rows if len(row.models) > 1]
    if not names and not predicted:
        return None
    used = {model for row in predicted for model in row.models}
    return section(
        "others",
        "For comparison",
        standings=[row for row in rows if row.name in names],
        meanings=scheme_terms(results, ["ideal", *names]),
        settings=_settings(results, names),
        runs=_by_scenario(results, names),
        link=run_links(results),
        predicted=predicted,
        models={MODEL_NAMES[model]: text for model, text in MODEL_TERMS.items() if model in used},
    )


def basis_section(results: Assessment) -> Section:
    return section(
        "basis",
        "Basis of the study",
        results=results,
        study=results.study,
        aim=OBJECTIVES[results.study.design.objective],
        scenarios=_scenarios(results),
        basis=_basis(results),
    )


def terms_section(results: Assessment) -> Section:
    return section("terms", "Terms", terms=terms(results))


def reproduce_section(results: Assessment) -> Section:
    return section("reproduce", "To reproduce", results=results, study=results.study, basis=_basis(results))


def _basis(results: Assessment) -> Basis:
    return basis_of(results.study, designed=bool(results.solves), baseline=BASELINE in scheme_names(results))


def _settings(results: Assessment, names: Sequence[str]) -> list[dict[str, Any]]:
    def one(name: str) -> dict[str, Any]:
        scheme, broken = results.schemes[name], limits_broken(results, name)
        stages = stage_table(scheme, results.study.grid)
        notes = [*broken, *scheme.notes, *supervision(scheme)]
        return {
            "title": name + (f" ({results.study.programme.name})" if name == BASELINE else ""),
            "status": standing(results, name),
            "broken": broken,
            "notes": list(dict.fromkeys(notes)),
            "stages": stages,
            "tripping": scenarios_tripping(results, name),
        }

    return [one(name) for name in names if name in results.schemes]


def _by_scenario(results: Assessment, names: Sequence[str]) -> dict[str, list[Run]]:
    """Each scheme's run in the most faithful model that has one."""
    lead = {(run.scenario, run.scheme): run for run in sorted(results.runs, key=lambda r: -MODELS.index(r.model))}
    rows = {s: [lead[s, name] for name in names if (s, name) in lead] for s in scenario_names(results)}
    return {scenario: runs for scenario, runs in rows.items() if runs}


def _scenarios(results: Assessment) -> list[dict[str, Any]]:
    study = results.study
    stated = {scenario.name: scenario for scenario in (*study.scenarios, *study.screened)}
    return [
        {
            "name": name,
            "imbalance_percent": 100 * run.imbalance,
            "demand_mw": run.response.demand_mw,
            "screened": run.screened,
            "event": event_words(stated[name], some),
            "whole_event": event_words(stated[name], ", ".join),
        }
        for name, run in {run.scenario: run for run in results.runs}.items()
    ]
