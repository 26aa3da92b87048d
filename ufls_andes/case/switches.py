"""Switching units and shunts on and off, and setting a unit's output. Changes are made in place."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from ufls_andes.case.build import models_of
from ufls_andes.case.identities import identities_of
from ufls_andes.case.islands import CUT_OFF, replace_stopped_slacks
from ufls_andes.case.reserves import following_output
from ufls_andes.case.rows import UNIT_GROUPS, by_idx, machine_rows, members, remove, static_rows
from ufls_andes.errors import raise_all
from ufls_andes.model.grid import Case, Finding, Row, Source
from ufls_andes.model.identity import Names
from ufls_andes.names import label, some


@dataclass(frozen=True)
class Switch:
    """Something that can be switched off: a unit, an infeed or a shunt."""

    group: str
    row: Row


def switches(case: Case) -> dict[str, Switch]:
    """By the names that `Grid.units` gives them. A machine keeps a name that something else has too."""
    devices = [Switch("SynGen", row) for row in machine_rows(case).values()]
    devices += [Switch(group, row) for group in ("RenGen", "DG") for row in case.rows(*models_of(group))]
    devices += [Switch("StaticLoad", row) for row in case.rows("PQ") if row["p0"] < 0]
    devices += [Switch("LoadDER", row) for row in case.rows("LoadDER") if row["pq"] is None]
    devices += [Switch("StaticShunt", row) for row in case.rows(*models_of("StaticShunt"))]
    uses = Counter(label(device.row["idx"]) for device in devices)
    named = {}
    for device in devices:
        idx = label(device.row["idx"])
        named[idx if uses[idx] == 1 or device.group == "SynGen" else f"{device.group}:{idx}"] = device
    modelled = {label(device.row["gen"]) for device in devices if device.group in UNIT_GROUPS}
    for idx, row in static_rows(case).items():
        if idx not in modelled:
            named.setdefault(_bare_name(idx), Switch("StaticGen", row))
    return named


def _bare_name(static_idx: object) -> str:
    return f"unit_{label(static_idx)}"


def switch_names(source: Source, what: str, shunts: bool, as_read: Source | None = None) -> Names:
    """What can be switched in a case. `as_read` is the same case before its repairs, and adds its offline units."""
    identities = {}
    aliases = {}
    for version in filter(None, (source, as_read)):
        devices = switches(version.case)
        groups = {device.group for device in devices.values()}
        by_group = {group: identities_of(version, members(group)) for group in groups}
        sharing = Counter(label(device.row["gen"]) for device in devices.values() if device.group in UNIT_GROUPS)
        for name, device in devices.items():
            if name in identities or name in aliases or (device.group == "StaticShunt" and not shunts):
                continue
            identities[name] = by_group[device.group][label(device.row["idx"])]
            # A static unit keeps its name when it is given a model.
            if device.group in UNIT_GROUPS and sharing[label(device.row["gen"])] == 1:
                aliases[_bare_name(device.row["gen"])] = name
    return Names(what, identities, aliases)


def switch_on(case: Case, names: Iterable[str]) -> None:
    """For a case that is not yet repaired, which still has the models of its offline units."""
    known = switches(case)
    statics = static_rows(case)
    for switch in (known[name] for name in names if name in known):
        switch.row["u"] = 1
        if switch.group in UNIT_GROUPS:
            statics[label(switch.row["gen"])]["u"] = 1


def commit(case: Case, off: Iterable[str], output_mw: Mapping[str, float]) -> None:
    """Switch these off, and set those to the given output."""
    known = switches(case)
    stopped = [known[name] for name in off]
    raise_all(
        f"{name} is an infeed, so its output cannot be {mw:g} MW"
        for name, mw in output_mw.items()
        if mw < 0 and known[name].group == "StaticLoad"
    )
    with following_output(case):
        for switch in stopped:
            switch.row["u"] = 0
        wanted = [(switch.row, 0.0) for switch in stopped if switch.group in UNIT_GROUPS]
        for name, mw in output_mw.items():
            switch = known[name]
            if switch.group in UNIT_GROUPS:
                wanted.append((switch.row, mw / case.base_mva))
            else:
                switch.row["p0"] = (-mw if switch.group == "StaticLoad" else mw) / case.base_mva
        _pass_to_statics(case, wanted)
    for group in UNIT_GROUPS:
        remove(case, group, by_idx(switch.row for switch in stopped if switch.group == group))
    replace_stopped_slacks(case)


def follow_stopped_units(case: Case, before: Case) -> Iterator[Finding]:
    """A unit that a study's change has switched off takes its output with it."""
    stopped = []
    for group in UNIT_GROUPS:
        ran = by_idx(row for row in before.rows(*models_of(group)) if row["u"])
        stopped += [row for row in case.rows(*models_of(group)) if label(row["idx"]) in ran and not row["u"]]
    _pass_to_statics(case, [(row, 0.0) for row in stopped])
    statics = static_rows(case)
    units = {idx: row for idx, row in static_rows(before).items() if row["u"] and not statics[idx]["u"]}
    lost_mw = sum(row["p0"] for row in units.values()) * case.base_mva
    if lost_mw > 0:
        buses = some(row["bus"] for row in units.values())
        message = f"The study switches off {lost_mw:,.0f} MW of generation, at bus {buses}. The slack makes up for it."
        yield Finding("assumption", CUT_OFF, message)
    if units:
        replace_stopped_slacks(case)


def _pass_to_statics(case: Case, wanted: list[tuple[Row, float]]) -> None:
    """Give these machines and plants this output, in per unit. The power flow knows only the static unit, whose
    output several of them may share."""
    statics = static_rows(case)
    sharing = defaultdict(list)
    for row in case.rows(*models_of(*UNIT_GROUPS)):
        if row["u"] and "gammap" in row:
            sharing[label(row["gen"])].append(row)
    wanted_pu = {id(row): output_pu for row, output_pu in wanted}
    for idx in {label(row["gen"]) for row, _ in wanted} & set(statics):
        static = statics[idx]
        rows = sharing[idx]
        outputs_pu = [wanted_pu.get(id(row), row["gammap"] * static["p0"]) for row in rows]
        static["p0"] = float(sum(outputs_pu))
        if not rows:
            static["u"] = 0
        reactive = sum(row["gammaq"] for row in rows)
        for row, output_pu in zip(rows, outputs_pu, strict=True):
            row["gammap"] = output_pu / static["p0"] if static["p0"] else 1 / len(rows)
            row["gammaq"] = row["gammaq"] / reactive if reactive else 1 / len(rows)
