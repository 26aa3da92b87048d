"""Schemes, units, losses and failures in a planner's words."""

import re

from ufls_andes.designs.paper.derived import KINDS
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.feeder import EXISTING
from ufls_andes.model.grid import Grid
from ufls_andes.model.island import WHOLE_GRID
from ufls_andes.model.response import Ending
from ufls_andes.model.scenario import LaterLoss, Scenario
from ufls_andes.model.standard import Standard
from ufls_andes.model.study import Study
from ufls_andes.report.words import figure, joined
from ufls_andes.runs.table import Run
from ufls_andes.standards.criteria import Criterion
from ufls_andes.standards.presets import presets
from ufls_andes.studies.assessment import CONVENTIONAL, IDEAL, ROBUST, Assessment

_MOST_UNITS = 4
# ANDES names a device that has no name after its model, as in GENROU_5.
_MADE_UP_NAME = re.compile(r"([A-Z][A-Z0-9_]*[ _])?[0-9]*")
_ENDINGS = {
    Ending.LOST_SYNCHRONISM: "generators lose synchronism",
    Ending.VOLTAGE_COLLAPSE: "the voltage collapses",
    Ending.FREQUENCY_COLLAPSE: "the frequency collapses",
    Ending.NO_CONVERGENCE: "the simulation does not converge",
    Ending.TIME_OUT: "the simulation runs out of time",
    Ending.CRASH: "the simulation crashes",
}


def standard_name(standard: Standard) -> str:
    """A preset's full title. Limits that the user altered or wrote never go by a standard's title."""
    return standard.source if standard.name in presets()["standard"] else standard.name


def limits_name(standard: Standard) -> str:
    name = standard_name(standard)
    return f"the study's {name}" if name.endswith("limits") else f"the limits of {name}"


def is_designed(results: Assessment) -> bool:
    """Otherwise the user gave the settings, and they may have any name."""
    return bool(results.solves) or results.recommended is None


def scheme_title(results: Assessment, name: str) -> str:
    """It is always singular, and can stand inside a sentence."""
    if not is_designed(results):
        return f"the scheme '{name}'"
    if name == CONVENTIONAL:
        return f"the conventional programme ({results.study.programme.name})"
    if name == EXISTING:
        return "today's programme"
    if name == ROBUST and results.revised:
        return "the revised programme"
    if name == ROBUST:
        return "the proposed scheme" if results.recommended == ROBUST else "the designed scheme"
    if name in (IDEAL, *KINDS):
        return f"the paper's '{name}' scheme"
    return f"the scheme '{name}'"


def island_title(name: str) -> str:
    return "whole grid" if name == WHOLE_GRID else name


def unit_name(grid: Grid, idx: str) -> str:
    return _own_name(grid, idx) or f"the unit at {_unit_place(grid, idx)}"


def _own_name(grid: Grid, idx: str) -> str:
    """Empty unless the case gives one. A unit that [grid] lacks has only its idx."""
    if idx not in grid.unit_names:
        return idx
    if grid.unit_names[idx].kind != "unit":
        return str(grid.unit_names[idx])
    name = next((machine.name for machine in grid.machines if machine.idx == idx), idx)
    after_its_bus = f"{grid.unit_names[idx].bus_names[0]} {grid.unit_names[idx].psse_id}"
    return "" if name in (idx, after_its_bus) or _MADE_UP_NAME.fullmatch(name) else name


def _unit_place(grid: Grid, idx: str) -> str:
    """Its bus, and its ID if other units share that."""
    identity = grid.unit_names[idx]
    place = _place(grid, identity.buses[0])
    is_alone = sum(unit.bus == identity.buses[0] for unit in grid.units) == 1
    return place if is_alone and identity.psse_id in ("", "1") else f"{place} '{identity.psse_id or idx}'"


def _place(grid: Grid, bus: str) -> str:
    """A bus by its name, and by its number if that does not tell it from others."""
    name = grid.buses[grid.bus_index[bus]].name if bus in grid.bus_index else ""
    if name in ("", bus):
        return f"bus {bus}"
    return name if sum(other.name == name for other in grid.buses) == 1 else f"{name} bus {bus}"


def full_unit_name(grid: Grid, idx: str) -> str:
    """By PSS/E's name and by ANDES's."""
    return f"{grid.unit_names[idx]} ({idx})" if idx in grid.unit_names else idx


def branch_name(grid: Grid, idx: str) -> str:
    if idx not in grid.branch_names:
        return idx
    return f"{str(grid.branch_names[idx]).removeprefix('branch ')} ({idx})"


def bus_name(grid: Grid, idx: str) -> str:
    """Its number, and its name if that says more."""
    name = grid.buses[grid.bus_index[idx]].name if idx in grid.bus_index else ""
    return idx if name in ("", idx) else f"{idx} ({name})"


def event_words(scenario: Scenario, grid: Grid, most: int = _MOST_UNITS) -> str:
    """All that a scenario states."""
    parts = []
    if scenario.area:
        parts.append(f"area {scenario.area} separates")
    if scenario.open:
        parts.append(f"opening of {joined((branch_name(grid, idx) for idx in scenario.open), most)}")
    parts += _losses(scenario, grid, most)
    parts += [f"after {later.at_s:g} s, {' and '.join(_losses(later, grid, most))}" for later in scenario.then]
    if scenario.island_bus:
        parts.append(f"the island of bus {scenario.island_bus} is judged")
    return "; ".join(parts)


def _losses(part: Scenario | LaterLoss, grid: Grid, most: int) -> list[str]:
    units = [f"loss of {joined((full_unit_name(grid, idx) for idx in part.trip), most)}"] if part.trip else []
    return units + [f"loss of {mw:,.0f} MW at bus {bus_name(grid, bus)}" for bus, mw in part.lose_mw.items()]


def loss_words(contingency: Contingency, study: Study) -> str:
    """As "the loss of A and B". A listed scenario goes by the name that the user gave it."""
    scenario = contingency.scenario
    if contingency.kind in ("listed", "swept") or scenario.name in (listed.name for listed in study.scenarios):
        return f"scenario '{scenario.name}'"
    if not (scenario.trip or scenario.lose_mw):
        return f"the separation of island '{contingency.island}'"
    if any(mw < 0 for mw in scenario.lose_mw.values()):
        return f"the loss of part of the import of island '{contingency.island}'"
    where = "" if contingency.island == WHOLE_GRID else f" in island '{contingency.island}'"
    return f"the loss of {_lost(scenario, study.grid)}{where}"


def run_words(contingency: Contingency, study: Study, with_variant: bool = True) -> str:
    """The loss, and all else that tells this run from others."""
    return f"{loss_words(contingency, study)} ({run_details(contingency, study, with_variant)})"


def run_details(contingency: Contingency, study: Study, with_variant: bool = True) -> str:
    percent = 100 * contingency.balance.prc006_imbalance
    details = [f"{figure(abs(percent), '.1f')} % {'surplus' if percent < 0 else 'imbalance'}"]
    if study.recipes or contingency.condition.name != study.base.name:
        details.insert(0, contingency.condition.name)
    if with_variant and contingency.variant.name:
        details.append(contingency.variant.name.replace(";", ","))
    return ", ".join(details)


def imbalance_percent(contingency: Contingency) -> str:
    """PRC-006's, as everywhere in the summary and the report."""
    return figure(100 * contingency.balance.prc006_imbalance, ".1f")


def _lost(scenario: Scenario, grid: Grid) -> str:
    """As "the units at A and B, and 20 MW at C". Of many units, the largest are named."""
    trip = list(scenario.trip)
    if len(trip) > _MOST_UNITS:
        output_mw = {unit.idx: unit.p_mw for unit in grid.units}
        trip.sort(key=lambda idx: -output_mw.get(idx, 0.0))
    named = [name for name in (_own_name(grid, idx) for idx in trip) if name]
    places = [_unit_place(grid, idx) for idx in trip if not _own_name(grid, idx)]
    parts = [joined(named, _MOST_UNITS)] if named else []
    if places:
        parts.append(f"the {'unit' if len(places) == 1 else 'units'} at {joined(places, _MOST_UNITS)}")
    if scenario.lose_mw:
        parts.append(joined((f"{mw:,.0f} MW at {_place(grid, bus)}" for bus, mw in scenario.lose_mw.items()), 3))
    return ", and ".join(parts)


def status_word(run: Run) -> str:
    if run.result.model in ("linear", "ac-linear"):
        return "predicted"
    return "screened" if run.screened and run.agrees else run.status


def cause(run: Run) -> str:
    """Why a run does not pass, in words that many runs share."""
    verdict = run.result.verdict
    if not run.agrees:
        return "the two simulators disagree"
    if run.result.ending in _ENDINGS:
        return _ENDINGS[run.result.ending]
    if verdict.unsettled:
        return "frequency does not settle"
    missed = [criterion for criterion in verdict.criteria if criterion.margin < 0]
    if missed and verdict.status == "fail":
        return _missed(missed[0])
    return "the run gives no verdict"


def _missed(criterion: Criterion) -> str:
    if criterion.kind == "band":
        verb = "stalls under" if criterion.side == "low" else "stays over"
        return f"frequency {verb} {round(criterion.limit, 3):g} Hz"
    if criterion.kind == "voltage":
        return f"a load's voltage ends under {criterion.limit:g} pu"
    return {
        "under-frequency": "frequency falls too low",
        "over-frequency": "frequency rises too high",
        "volts-per-hz": "a generator's V/Hz stays too high",
    }[criterion.kind]


def reached(criterion: Criterion) -> str:
    return f"{figure(criterion.reached, '.3f')} {'Hz' if criterion.unit == 'Hz' else 'pu'}"


def margin(criterion: Criterion) -> str:
    return f"{figure(criterion.margin, '+.1f' if criterion.unit == 's' else '+.3f')} {criterion.unit}"
