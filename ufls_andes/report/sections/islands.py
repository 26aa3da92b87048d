"""Each island that is assessed: its definition, its load and generation, and the load that is armed in it."""

from ufls_andes.model.island import WHOLE_GRID
from ufls_andes.model.study import Study
from ufls_andes.report.charts import Charts
from ufls_andes.report.frames import armed_shares
from ufls_andes.report.naming import branch_name, island_title
from ufls_andes.report.overview import Overview
from ufls_andes.report.page import Section, section
from ufls_andes.report.survey import IslandState
from ufls_andes.report.tables import Cell, Row, Table
from ufls_andes.report.tally import Tally
from ufls_andes.report.words import count, figure, joined
from ufls_andes.runs.table import Runs

_MOST_NAMED = 40


def islands_section(overview: Overview, charts: Charts) -> Section | None:
    states = sorted(overview.survey.islands, key=lambda state: state.name)
    if not states:
        return None
    first_states = {state.name: state for state in reversed(states)}
    definitions: list[Row] = [
        [island_title(name), _definition(name, overview.study), f"{state.buses:,}", _ties(state, overview.study)]
        for name, state in sorted(first_states.items())
    ]
    return section(
        "islands",
        "Islands",
        definitions=Table(["Island", "Definition"], ["Buses"], definitions, remarks=["Ties that open"]),
        balances=_balances(overview, states),
        lead=overview.lead,
        shown=len(overview.shown_conditions),
        conditions=len(overview.lead.by_condition),
    )


def _definition(name: str, study: Study) -> str:
    if name == WHOLE_GRID:
        return "All buses"
    for definition in study.islands:
        if name == definition.name or name.startswith(f"{definition.name} (part "):
            kinds = (("area", definition.areas), ("zone", definition.zones), ("bus", definition.buses))
            parts = [f"{kind} {joined(numbers, _MOST_NAMED)}" for kind, numbers in kinds if numbers]
            return "; ".join(parts) + ("" if name == definition.name else ", which lies in several pieces")
    return "As a scenario leaves it, or as the case has it"


def _ties(state: IslandState, study: Study) -> Cell:
    names = [branch_name(study.grid, idx) for idx in state.ties]
    return Cell(count(len(names), "tie") if names else "none", aside="\n".join(names))


def _balances(overview: Overview, states: list[IslandState]) -> Table:
    scheme = overview.lead.scheme
    shares = armed_shares(scheme, overview.study.grid)[0] if scheme else None
    rows = []
    for state in states:
        in_condition = overview.lead.by_condition.get(state.condition, Runs())
        runs = Runs(run for run in in_condition if run.contingency.island == state.name)
        largest = max((100 * run.contingency.balance.prc006_imbalance for run in runs), default=None)
        balance = state.balance
        gross_mw = overview.survey.loadings[state.condition].gross_mw * state.has_load
        rows.append(
            [
                island_title(state.name),
                state.condition,
                f"{balance.load_mw:,.0f}",
                f"{balance.generation_mw:,.0f}",
                figure(100 * balance.prc006_imbalance, "z.1f"),
                figure(largest, "z.1f"),
                "-" if shares is None else f"{100 * (shares @ gross_mw) / gross_mw.sum():.1f}",
                Tally.of(runs).passes,
            ]
        )
    imbalances = ("Imbalance as it\nseparates, %", "Largest\nassessed, %")
    headings = ("Net load\nMW", "Generation\nMW", *imbalances, "Demand\narmed, %", "Runs\npassed")
    return Table(["Island", "Condition"], headings, rows)
