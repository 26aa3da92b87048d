"""An existing programme before and after: its changes, and each owner's share."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ufls_andes.formats.tables.feeders import own_headings, place_cells, write_arming_list, write_feeders
from ufls_andes.formats.tables.relay_columns import setting_cells
from ufls_andes.formats.tables.table import write_csv, write_xlsx
from ufls_andes.model.feeder import EXISTING, Feeder, RelaySetting
from ufls_andes.model.grid import Grid
from ufls_andes.model.scheme import SUPERVISION
from ufls_andes.report.overview import Overview, Standing
from ufls_andes.report.remarks import Remark
from ufls_andes.report.survey import Loading
from ufls_andes.report.words import capital, count, joined, sentence
from ufls_andes.studies.assessment import Assessment

CHANGE_COLUMNS = (
    *("load", "feeder", "owner", "was_threshold_hz", "was_pickup_s", "threshold_hz", "pickup_s", "breaker_s"),
    *("change", "bus", "load_id", "gross_mw", "net_mw", "was_pickup_cycles", "pickup_cycles", "breaker_cycles"),
    "bus_name",
)
OWNER_COLUMNS = (
    *("scheme", "condition", "stage", "owner", "demand_mw", "stage_gross_mw", "stage_net_mw"),
    *("gross_percent", "net_percent"),
)
ALL_OWNERS = "whole grid"


@dataclass(frozen=True)
class Change:
    """One feeder that is armed, disarmed or set anew."""

    feeder: Feeder
    """With its new setting."""
    was: RelaySetting | None

    @property
    def kind(self) -> str:
        if self.feeder.setting is None:
            return "disarmed"
        return "set anew" if self.was else "armed"


def revised_feeders(results: Assessment) -> list[Feeder]:
    """If the table has a column `stage`, a feeder that is changed gets the name that the table has for its new stage,
    or none."""
    stage_names = {
        feeder.setting.step: text
        for feeder in results.study.feeders
        for heading, text in feeder.details
        if feeder.setting and heading.casefold() == "stage"
    }
    feeders = []
    for old, new in zip(results.study.feeders, results.revised, strict=False):
        if old.setting != new.setting:
            stage = stage_names.get(new.setting.step, "") if new.setting else ""
            details = [(heading, stage if heading.casefold() == "stage" else text) for heading, text in old.details]
            new = replace(new, details=tuple(details))
        feeders.append(new)
    return feeders


def changes_by_owner(results: Assessment) -> dict[str, list[Change]]:
    """In the order of the feeder table. Without owners, all are under the empty name."""
    by_owner: dict[str, list[Change]] = {feeder.owner: [] for feeder in results.revised}
    for old, new in zip(results.study.feeders, revised_feeders(results), strict=False):
        if old.setting != new.setting:
            by_owner[new.owner].append(Change(new, old.setting))
    return {owner: changes for owner, changes in by_owner.items() if changes}


def changes_frame(results: Assessment) -> pd.DataFrame:
    """The table of changes.csv, owner by owner."""
    grid = results.study.grid
    rows = [_change_row(change, grid) for changes in changes_by_owner(results).values() for change in changes]
    supervision = [name for name in (*SUPERVISION, "curve") if any(row.get(name) for row in rows)]
    return pd.DataFrame(
        rows, columns=list(dict.fromkeys([*CHANGE_COLUMNS, *supervision, *own_headings(results.revised)]))
    )


def _change_row(change: Change, grid: Grid) -> dict[str, Any]:
    feeder = change.feeder
    row = dict(feeder.details) | place_cells(feeder, grid)
    row |= {
        "owner": feeder.owner,
        "change": change.kind,
        "gross_mw": round(feeder.gross_mw, 4),
        "net_mw": round(feeder.gross_mw - feeder.der_mw, 4),
    }
    row |= {f"was_{name}": value for name, value in _dials(change.was, grid).items()}
    return row | _dials(feeder.setting, grid)


def _dials(setting: RelaySetting | None, grid: Grid) -> dict[str, Any]:
    if setting is None:
        return {}
    return setting_cells(setting) | {
        "pickup_cycles": cycles(setting.pickup_s, grid),
        "breaker_cycles": cycles(setting.breaker_s, grid),
    }


def cycles(delay_s: float, grid: Grid) -> float:
    return round(delay_s * grid.nominal_hz, 2)


@dataclass
class StageChange:
    """One stage of either programme."""

    setting: RelaySetting
    before: list[Feeder] = field(default_factory=list)
    after: list[Feeder] = field(default_factory=list)


def stage_changes(results: Assessment) -> list[StageChange]:
    """In the order that they act."""
    stages: dict[tuple[float, float], StageChange] = {}
    for old, new in zip(results.study.feeders, results.revised, strict=True):
        if old.setting:
            stages.setdefault(old.setting.step, StageChange(old.setting)).before.append(old)
        if new.setting:
            stages.setdefault(new.setting.step, StageChange(new.setting)).after.append(new)
    return [stages[step] for step in sorted(stages)]


def change_remarks(results: Assessment) -> Iterator[str]:
    if not results.revised:
        return
    changes = [change for owned in changes_by_owner(results).values() for change in owned]
    if not changes:
        yield f"None: {'the programme passes as it is' if results.status == 'pass' else 'none was found that helps'}."
        return
    kinds = joined(f"{number} {kind}" for kind, number in Counter(change.kind for change in changes).items())
    text = f"{len(changes)} of {count(len(results.revised), 'feeder')}: {kinds}."
    new = [stage.setting for stage in stage_changes(results) if not stage.before]
    if new:
        stages = joined((f"{setting.threshold_hz:g} Hz after {setting.pickup_s:g} s" for setting in new), most=8)
        text += f" New {'stage' if len(new) == 1 else 'stages'}: {stages}."
    yield text


def has_owners(results: Assessment) -> bool:
    return results.study.owners.band is not None and results.recommended in results.schemes


def owner_remarks(standing: Standing) -> Iterator[Remark]:
    """A breach that is one of the limits on settings is told there."""
    study = standing.results.study
    scheme = standing.scheme
    if not (has_owners(standing.results) and scheme and scheme.relays):
        return
    if any(breach.key == "owner_band" for breach in standing.breaches):
        return
    shares = study.owners.armed(scheme, study.grid).gross_share
    apart = np.abs(shares - shares[:, -1:]).max()
    band = study.owners.band or 0
    text = (
        f"After each stage, each {'area' if study.owners.are_areas else 'owner'}'s armed share lies within "
        f"{100 * apart:.1f} points of the grid's; the limit is {100 * band:g} points."
    )
    broken = list(study.owners.broken_by(scheme, study.grid))
    yield Remark(text, is_detail=not broken)
    yield from (Remark(capital(sentence(each))) for each in broken)


def owners_frame(overview: Overview, conditions: list[str] | None = None) -> pd.DataFrame:
    """By scheme, condition, stage and owner. The percentages are of the owner's own demand, up to that stage."""
    study = overview.study
    owners = study.owners
    names = [*(f"area {name}" if owners.are_areas else name for name in owners.names), ALL_OWNERS]
    rows = []
    for scheme in _with_owners(overview.results):
        for condition in conditions or [condition.name for condition in study.conditions]:
            armed = owners.armed(
                overview.results.schemes[scheme], _loaded(study.grid, overview.survey.loadings[condition])
            )
            stage_gross_mw = np.diff(armed.gross_mw, axis=0, prepend=0)
            stage_net_mw = np.diff(armed.net_mw, axis=0, prepend=0)
            # An owner whose DER covers its demand has no net load to take a share of.
            net_share = armed.net_mw / np.where(armed.net_demand_mw > 0, armed.net_demand_mw, np.nan)
            figures = np.stack([stage_gross_mw, stage_net_mw, 100 * armed.gross_share, 100 * net_share], axis=-1)
            for stage, by_owner in zip(armed.stages, figures.tolist(), strict=True):
                for name, demand_mw, values in zip(names, armed.demand_mw, by_owner, strict=True):
                    rows.append((scheme, condition, stage, name, demand_mw, *values))
    return pd.DataFrame(rows, columns=OWNER_COLUMNS).round(4)


def _loaded(grid: Grid, loading: Loading) -> Grid:
    """[grid] with a condition's loads, which is all of that condition that the owners' shares depend on."""
    amounts = zip(grid.loads, loading.gross_mw.tolist(), loading.der_mw.tolist(), strict=True)
    return replace(grid, loads=tuple(replace(load, gross_mw=mw, der_mw=der_mw) for load, mw, der_mw in amounts))


def _with_owners(results: Assessment) -> list[str]:
    names = [EXISTING if results.revised else "", results.recommended or "", *results.also_judged]
    return [name for name in dict.fromkeys(names) if name in results.schemes]


def _work_orders(changes: pd.DataFrame, own: list[str]) -> dict[str, pd.DataFrame]:
    """A sheet for each owner, with the columns in the order that a technician needs them."""
    where = ["owner", "feeder", *own, "bus", "load_id", "bus_name", "change"]
    dials = ["threshold_hz", "pickup_s", "pickup_cycles", "breaker_s", "breaker_cycles"]
    supervision = [name for name in (*SUPERVISION, "curve") if name in changes]
    was = ["was_threshold_hz", "was_pickup_s", "was_pickup_cycles"]
    ordered = changes[list(dict.fromkeys([*where, *dials, *supervision, *was, *changes.columns]))]
    return {str(owner) or "changes": rows for owner, rows in ordered.groupby("owner", sort=False)}


def write_programme(overview: Overview, folder: Path) -> None:
    results = overview.results
    study = results.study
    scheme = results.schemes.get(results.recommended or "")
    if study.feeders and scheme and any(relay.feeders for relay in scheme.relays):
        write_arming_list(scheme, study.feeders, study.grid, folder / "arming.csv")
    if results.revised:
        changes = changes_frame(results)
        write_csv(changes, folder / "changes.csv")
        write_feeders(revised_feeders(results), study.grid, folder / "revised-feeders.csv")
        if len(changes):
            write_xlsx(_work_orders(changes, own_headings(results.revised)), folder / "changes.xlsx")
    if has_owners(results):
        write_csv(owners_frame(overview), folder / "owners.csv")
