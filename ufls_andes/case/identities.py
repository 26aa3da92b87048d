"""The PSS/E identity of each device of a case."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from ufls_andes.case.build import blank_system, models_of
from ufls_andes.model.grid import Row, Source
from ufls_andes.model.identity import Identity, Kind
from ufls_andes.names import label

_GROUPS: dict[Kind, tuple[str, ...]] = {
    "unit": ("StaticGen",),
    "load": ("StaticLoad",),
    "shunt": ("StaticShunt",),
    "branch": ("ACLine", "ACShort"),
}
# A dynamic model is known by the device that it belongs to: the parameters that lead there, and to which group.
_OWNER_LINKS = {
    "gen": "StaticGen",
    "syn": "SynGen",
    "avr": "Exciter",
    "reg": "RenGen",
    "ree": "RenExciter",
    "rego": "RenGovernor",
    "rea": "RenAerodynamics",
    "rep": "RenPitch",
    "pq": "StaticLoad",
}


def identify(source: Source) -> Source:
    """Give an identity to each unit, load, shunt and branch that has none. Do this before any is taken out, since
    a case without IDs has its devices counted."""
    bus_names = {label(row["idx"]): label(row["name"]) for row in source.case.rows("Bus")}
    identities = {}
    for kind, groups in _GROUPS.items():
        known = dict(source.identities.get(kind, {}))
        counts: Counter[frozenset[str]] = Counter()
        for row in source.case.rows(*models_of(*groups)):
            idx = label(row["idx"])
            buses = (label(row["bus1"]), label(row["bus2"])) if kind == "branch" else (label(row["bus"]),)
            counts[frozenset(buses)] += 1
            if idx not in known:
                psse_id = _stated_id(source, kind, row) or str(counts[frozenset(buses)])
                known[idx] = Identity(kind, buses, psse_id, tuple(bus_names.get(bus, bus) for bus in buses))
        identities[kind] = known
    return replace(source, identities=identities)


def _stated_id(source: Source, kind: Kind, row: Row) -> str:
    if kind == "unit":
        return label(row.get("subidx") or "").strip()
    return source.psse_ids.get(label(row["idx"]), "") if kind == "load" else ""


def identities_of(source: Source, models: Iterable[str]) -> dict[str, Identity]:
    """By idx, for the devices of these models. A governor has the identity of its unit, and so on."""
    identities: dict[str, Identity] = {}
    for model in (model for model in models if source.case.rows(model)):
        rows = source.case.rows(model)
        group = blank_system().models[model].group
        kind = next((kind for kind, groups in _GROUPS.items() if group in groups), None)
        if kind:
            identities |= {label(row["idx"]): source.identities[kind][label(row["idx"])] for row in rows}
            continue
        links = [link for link in _OWNER_LINKS if link in rows[0]]
        owners = {link: identities_of(source, models_of(_OWNER_LINKS[link])) for link in links}
        for row in rows:
            owned = (owners[link].get(label(row[link])) for link in links)
            identities[label(row["idx"])] = next(filter(None, owned), None) or _unnamed(row)
    return identities


def _unnamed(row: Row) -> Identity:
    """For what belongs to no unit or load, and so is named only by its idx."""
    bus = label(row.get("bus", row["idx"]))
    return Identity("infeed", (bus,), "", (bus,))
