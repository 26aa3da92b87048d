"""An existing programme before and after, its changes, and each owner's share."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ufls_andes.formats.tables.feeders import write_arming_list, write_feeders
from ufls_andes.formats.tables.relay_columns import setting_cells
from ufls_andes.formats.tables.table import write_csv
from ufls_andes.model.feeder import EXISTING, Feeder, RelaySetting
from ufls_andes.model.scheme import SUPERVISION
from ufls_andes.studies.assessment import Assessment

CHANGE_COLUMNS = (
    *("load", "feeder", "owner", "was_threshold_hz", "was_pickup_s", "threshold_hz", "pickup_s", "breaker_s"),
    *("change", "bus", "load_id", "gross_mw", "net_mw"),
)
OWNER_COLUMNS = (
    *("scheme", "condition", "stage", "owner", "demand_mw", "stage_gross_mw", "stage_net_mw"),
    *("gross_percent", "net_percent"),
)
WHOLE_GRID = "whole grid"


def changes(results: Assessment) -> pd.DataFrame:
    """One row for each feeder that is armed, disarmed or set anew."""
    grid, rows = results.study.grid, []
    for old, new in zip(results.study.feeders, results.revised, strict=False):
        if old.setting != new.setting:
            load = grid.loads[grid.load_index[new.load]]
            row = {"load": new.load, "feeder": new.name, "owner": new.owner, "bus": load.bus, "load_id": load.psse_id}
            row |= {f"was_{name}": value for name, value in _dials(old).items()} | _dials(new)
            row["change"] = "disarmed" if not new.setting else "set anew" if old.setting else "armed"
            rows.append(row | {"gross_mw": round(new.gross_mw, 4), "net_mw": round(new.gross_mw - new.der_mw, 4)})
    more = [name for name in (*SUPERVISION, "curve") if any(row.get(name) for row in rows)]
    return pd.DataFrame(rows, columns=[*CHANGE_COLUMNS, *more])


def _dials(feeder: Feeder) -> dict[str, Any]:
    return setting_cells(feeder.setting) if feeder.setting else {}


def has_owners(results: Assessment) -> bool:
    return results.study.owners.band is not None and results.recommended in results.schemes


def owner_shares(results: Assessment) -> pd.DataFrame:
    """By scheme, condition, stage and owner. The percentages are of the owner's own demand, up to that stage."""
    owners, rows = results.study.owners, []
    names = [*(f"area {name}" if owners.are_areas else name for name in owners.names), WHOLE_GRID]
    for scheme in _shown(results):
        for condition in results.study.conditions:
            armed = owners.armed(results.schemes[scheme], condition.grid)
            steps_mw = np.diff([armed.gross_mw, armed.net_mw], axis=1, prepend=0)
            # An owner whose DER covers its demand has no net load to take a share of.
            net_share = armed.net_mw / np.where(armed.net_demand_mw > 0, armed.net_demand_mw, np.nan)
            rows += [
                (scheme, condition.name, stage, name, armed.demand_mw[o], *steps_mw[:, s, o])
                + (100 * armed.gross_share[s, o], 100 * net_share[s, o])
                for s, stage in enumerate(armed.stages)
                for o, name in enumerate(names)
            ]
    return pd.DataFrame(rows, columns=OWNER_COLUMNS).round(4)


def _shown(results: Assessment) -> list[str]:
    names = [EXISTING] * bool(results.revised) + [results.recommended or "", *results.also_judged]
    return [name for name in names if name in results.schemes]


def before_and_after(results: Assessment) -> list[dict[str, Any]]:
    """Each stage of either programme, with its feeders and gross MW in both."""
    rows: dict[tuple[float, float], dict[str, Any]] = {}
    for side, feeders in enumerate((results.study.feeders, results.revised)):
        for feeder in feeders:
            if isinstance(setting := feeder.setting, RelaySetting):
                row = rows.setdefault(setting.step, {"setting": setting, "feeders": [0, 0], "gross_mw": [0.0, 0.0]})
                row["feeders"][side] += 1
                row["gross_mw"][side] += feeder.gross_mw
    return [rows[step] for step in sorted(rows)]


def programme_points(results: Assessment) -> dict[str, list[str]]:
    return {"Changes": _changes(results) if results.revised else [], "Owners": _owners(results)}


def _changes(results: Assessment) -> list[str]:
    table, said = changes(results), []
    if table.empty:
        reason = "the programme passes as it is" if results.status == "pass" else "no change was found that helps"
        return [f"None: {reason}."]
    kinds = ", ".join(f"{number} {kind}" for kind, number in Counter(table.change).items())
    said.append(f"{len(table)} of {len(results.revised):,} feeders: {kinds}. They are listed in changes.csv.")
    if new := [row["setting"] for row in before_and_after(results) if not row["feeders"][0]]:
        stages = "; ".join(f"{stage.threshold_hz:g} Hz after {stage.pickup_s:g} s" for stage in new)
        said.append(f"New stage{'s' * (len(new) > 1)}: {stages}.")
    if results.envelope:
        before, after = (results.envelope.outcomes[name] for name in (EXISTING, results.recommended or ""))
        text = f"{before.count('pass'):,} of {len(before.judged):,} runs passed before, {after.count('pass'):,} now."
        if before.tls_percent is not None and after.tls_percent is not None:
            text += f" The mean load shed goes from {before.tls_percent:.1f} to {after.tls_percent:.1f} %."
        said.append(text)
    return said


def _owners(results: Assessment) -> list[str]:
    if not has_owners(results) or not results.scheme.relays:
        return []
    owners, grid = results.study.owners, results.study.grid
    if broken := list(owners.broken_by(results.scheme, grid)):
        return [f"{text[0].upper()}{text[1:]}." for text in broken if not any(text in o for o in results.obstacles)]
    shares = owners.armed(results.scheme, grid).gross_share
    return [
        f"After each stage, each {'area' if owners.are_areas else 'owner'}'s armed share lies within "
        f"{100 * np.abs(shares - shares[:, -1:]).max():.1f} points of the grid's; owner_band is {owners.band:g}."
    ]


def write_programme(results: Assessment, folder: Path) -> None:
    study, scheme = results.study, results.schemes.get(results.recommended or "")
    if study.feeders and scheme and any(relay.feeders for relay in scheme.relays):
        write_arming_list(scheme, study.feeders, study.grid, folder / "arming.csv")
    if results.revised:
        write_csv(changes(results), folder / "changes.csv")
        write_feeders(results.revised, study.grid, folder / "revised-feeders.csv")
    if has_owners(results):
        write_csv(owner_shares(results), folder / "owners.csv")
