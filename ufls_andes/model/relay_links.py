"""What a load-shedding relay switches besides its load. Each such link is a FreqTrip with the relay's own settings."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from ufls_andes.model.grid import Row
from ufls_andes.names import label

if TYPE_CHECKING:
    from ufls_andes.model.scheme import Relay

LINK_PREFIX = "UFLS_link_"
# By the group or model of a unit, the parameter of FreqTrip that aims at it. A machine has first claim to a name.
_AIMS = {"SynGen": "syn", "RenGen": "gen", "DG": "gen", "StaticLoad": "pq", "LoadDER": "der"}


def add_links(system: Any, relays: Sequence["Relay"]) -> list[int]:
    """To a System that is not yet set up. Returns, for each FreqTrip that it adds, the number of its relay."""
    linked = [(number, relay) for number, relay in enumerate(relays) if relay.is_linked]
    if not linked:
        return []
    loads = system.PQ
    load_row = {label(idx): row for row, idx in enumerate(loads.idx.v)}
    bus_demand_pu: dict[Any, float] = defaultdict(float)
    for bus, is_on, demand_pu in zip(loads.bus.v, loads.u.v, loads.p0.v, strict=True):
        bus_demand_pu[bus] += is_on * max(demand_pu, 0)
    shunts = {label(idx): idx for idx in system.StaticShunt.uid}
    units = _unit_aims(system)

    def aims(relay: "Relay") -> Iterator[Row]:
        """A unit or shunt that is not there is off in this condition."""
        row = load_row[relay.load]
        share = relay.fraction * loads.p0.v[row] / bus_demand_pu[loads.bus.v[row]]
        for idx in relay.shunts:
            if idx in shunts:
                yield {"shunt": shunts[idx], "share": share, "breaker_s": relay.breaker_s}
        if relay.transfer_trip in units:
            yield units[relay.transfer_trip] | {"breaker_s": relay.transfer_s}

    numbers = []
    for number, relay in linked:
        timer = {"bus": loads.bus.v[load_row[relay.load]], "under_hz": relay.threshold_hz, "pickup_s": relay.pickup_s}
        for aim in aims(relay):
            system.add("FreqTrip", {"idx": f"{LINK_PREFIX}{system.FreqTrip.n + 1}", **timer, **aim})
            numbers.append(number)
    return numbers


def _unit_aims(system: Any) -> dict[str, Row]:
    """By the names that `Grid.units` gives them."""
    aims: dict[str, Row] = {}
    for group, parameter in _AIMS.items():
        models = system.groups[group].models.values() if group in system.groups else [system.models[group]]
        for model in models:
            for row, idx in enumerate(model.idx.v):
                aim = {parameter: model.gen.v[row] if parameter == "gen" else idx}
                aims[f"{group}:{label(idx)}"] = aim
                if group != "StaticLoad" or (model.class_name == "PQ" and model.p0.v[row] < 0):
                    aims.setdefault(label(idx), aim)
    return aims
