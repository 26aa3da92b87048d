"""A scheme as PSS/E load-shedding records, and what those cannot carry."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from ufls_andes.case.shunts import banks_by_bus
from ufls_andes.case.switches import switch_names
from ufls_andes.errors import raise_all
from ufls_andes.model.grid import Grid, Load
from ufls_andes.model.identity import Names
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.names import some

_STAGES = {"LDSHBL": 3, "DLSHBL": 3, "LDS3BL": 5, "LDSTBL": 1}


def format_scheme(scheme: Scheme, grid: Grid) -> str:
    by_load = _merged(scheme, grid)
    ids = Counter((load.bus, load.psse_id.upper()) for load in grid.loads)
    problems = [
        f"{scheme.name} cannot be written as PSS/E records: load {load.idx} {text}"
        for load in by_load
        for text in _unnamed(load, ids[load.bus, load.psse_id.upper()])
    ]
    units = dict.fromkeys(relay.transfer_trip for relay in scheme.relays if relay.transfer_trip)
    names = _unit_names(grid) if units else Names("unit", {})
    problems += [
        f"{scheme.name} cannot be written as PSS/E records: {idx}, which it trips, is no unit of a PSS/E case"
        for idx in units
        if idx not in names or names[idx].kind != "unit"
    ]
    raise_all(problems if by_load else [f"{scheme.name} arms no load, so there are no records to write"])
    return "".join(_record(load, *record, names) for load, relays in by_load.items() for record in _records(relays))


def _unit_names(grid: Grid) -> Names:
    return switch_names(grid.source, "unit", shunts=False, as_read=grid.origin.source if grid.origin else None)


def not_carried(scheme: Scheme, grid: Grid) -> list[str]:
    """Where a run with the records would differ from one with the scheme."""
    said, gross_mw, der_mw = [], scheme.gross_mw(grid), scheme.der_mw(grid)
    models = {load.idx: [model for model, _ in _records(own)] for load, own in _merged(scheme, grid).items()}
    if several := [idx for idx, names in models.items() if len(names) > 1]:
        said.append(
            f"One record cannot hold the stages of {some(several)}, so each has several. "
            "Check that your program applies them all."
        )
    if repeated := [idx for idx, names in models.items() if len(set(names)) < len(names)]:
        said.append(f"{some(repeated)}: two records are of one model, and PSS/E may keep only the last.")
    if der_mw.any():
        said.append("The study sheds DER with its load; the records cannot say so.")
    even_mw = scheme.column("fraction") * grid.der_mw[scheme.load_numbers(grid)]
    if abs(der_mw - even_mw).sum() > 0.05:
        said.append(
            f"A record has one fraction, that of the demand. The armed load holds {der_mw.sum():,.1f} MW of DER, "
            f"where those fractions would take {even_mw.sum():,.1f} MW."
        )
    for field, what in (
        ("block_pu", "under-voltage block"),
        ("block_export", "block while a feeder exports"),
        ("rocof_max_hz_per_s", "block on a fast fall of frequency"),
    ):
        if (blocked := scheme.column(field) > 0).any():
            loads = list(dict.fromkeys(relay.load for relay in scheme.relays if getattr(relay, field)))
            said.append(
                f"The records have no {what} ({field}), so {gross_mw[blocked].sum():,.1f} MW at {some(loads)} "
                "may trip where the study holds it."
            )
    if any(relay.curve and relay.rocof_min_hz_per_s for relay in scheme.relays):
        said.append("LDSTBL has no rate of fall, so relays with a curve lose their rocof_min_hz_per_s.")
    banks = banks_by_bus(grid) if scheme.has_links else {}
    for relay in (relay for relay in scheme.relays if relay.shunts):
        if set(relay.shunts) != set(banks[grid.loads[grid.load_index[relay.load]].bus]):
            said.append(f"The record of {relay.load} sheds every shunt at its bus, and not {some(relay.shunts)} alone.")
    if any(relay.feeders for relay in scheme.relays):
        said.append("The records hold fractions of loads, not the names of feeders.")
    return list(dict.fromkeys(said))


def _merged(scheme: Scheme, grid: Grid) -> dict[Load, list[Relay]]:
    """Each load's stages. Rows that a record cannot tell apart become one."""
    alike: dict[Relay, list[float]] = defaultdict(list)
    for r in (relay for relay in scheme.relays if relay.fraction):
        bare = Relay(r.load, r.threshold_hz, 0.0, r.pickup_s, r.breaker_s, curve=r.curve)
        bare = bare if r.curve else replace(bare, rocof_min_hz_per_s=r.rocof_min_hz_per_s)
        bare = replace(bare, shunts=r.shunts, transfer_trip=r.transfer_trip, transfer_s=r.transfer_s)
        alike[bare].append(r.fraction)
    by_load = defaultdict(list)
    for relay, fractions in alike.items():
        by_load[grid.loads[grid.load_index[relay.load]]].append(replace(relay, fraction=min(math.fsum(fractions), 1.0)))
    return by_load


def _records(relays: list[Relay]) -> Iterator[tuple[str, Sequence[Relay]]]:
    """The fewest records, and of different models where that will do, since a load may keep only one of each."""
    yield from (("LDSTBL", [relay]) for relay in relays if relay.curve)
    supervised = sorted((r for r in relays if r.rocof_min_hz_per_s), key=lambda relay: relay.breaker_s)
    for _, alike in groupby(supervised, lambda relay: relay.breaker_s):
        yield from _filled("DLSHBL", list(alike))
    for _, alike in groupby(sorted((relay for relay in relays if relay.is_linked), key=_links), _links):
        yield from _filled("LDS3BL", list(alike))
    plain = [relay for relay in relays if not (relay.rocof_min_hz_per_s or relay.curve or relay.is_linked)]
    if not plain:
        return
    # LDSHBL has one breaker time for its three stages.
    usual_s = Counter(relay.breaker_s for relay in plain).most_common(1)[0][0]
    three = [relay for relay in plain if relay.breaker_s == usual_s][:3]
    if len(three) == len(plain) or len(plain) > _STAGES["LDS3BL"]:
        yield "LDSHBL", three
        plain = [relay for relay in plain if relay not in three]
    yield from _filled("LDS3BL", plain)


def _links(relay: Relay) -> tuple[bool, str, float]:
    """What the stages of one LDS3BL have in common."""
    return bool(relay.shunts), relay.transfer_trip, relay.transfer_s


def _filled(model: str, relays: list[Relay]) -> Iterator[tuple[str, Sequence[Relay]]]:
    return ((model, relays[first : first + _STAGES[model]]) for first in range(0, len(relays), _STAGES[model]))


def _record(load: Load, model: str, relays: Sequence[Relay], units: Names) -> str:
    head = f"{load.bus} '{model}' '{load.psse_id}'"
    stages = [*relays, *[Relay("", 0, 0, 0, 0)] * (_STAGES[model] - len(relays))]
    rows: list[tuple[float, ...]]
    if model == "LDS3BL":
        sheds_shunts, unit, transfer_s = _links(relays[0])
        unit_name = units[unit].psse_name if unit else "0 '1'"
        head += f" {unit_name} {int(sheds_shunts)}"
        rows = [*((r.threshold_hz, r.pickup_s, r.breaker_s, r.fraction) for r in stages), (transfer_s,)]
    elif model == "LDSTBL":
        (relay,) = relays
        rows = [(relay.threshold_hz, relay.pickup_s), *relay.curve, *[(0, 0)] * (3 - len(relay.curve))]
        rows.append((relay.breaker_s, relay.fraction, relay.threshold_hz, 0))
    else:
        rows = [*((r.threshold_hz, r.pickup_s, r.fraction) for r in stages), (relays[0].breaker_s,)]
        rows += [tuple(r.rocof_min_hz_per_s for r in stages)] * (model == "DLSHBL")
    return "\n    ".join([head, *(" ".join(repr(float(value)) for value in row) for row in rows)]) + " /\n"


def _unnamed(load: Load, namesakes: int) -> Iterator[str]:
    if not re.fullmatch("[1-9][0-9]{0,5}", load.bus):
        yield f"is at bus '{load.bus}', which is no PSS/E bus number"
    if namesakes > 1 or not re.fullmatch(r"[^'\"*]{1,2}", load.psse_id):
        yield f"has the ID '{load.psse_id}', which does not single it out at bus {load.bus}"
