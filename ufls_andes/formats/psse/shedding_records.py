"""PSS/E's load-shedding records as a scheme. xx is one of `SCOPES`, and says what I numbers.

I 'LDSHxx' LID f1 t1 frac1 f2 t2 frac2 f3 t3 frac3 tb /
I 'DLSHxx' LID f1 t1 frac1 f2 t2 frac2 f3 t3 frac3 tb df1 df2 df3 /
I 'LDS3xx' LID GBUS GID SC  5 x (f t tb frac)  ttb /
I 'LDSTxx' LID f1 z1 f2 z2 f3 z3 f4 z4 tb frac freset tres /

With SC, each stage of an LDS3 also sheds the shunts of its bus, in proportion to the demand. With GBUS, the unit trips
ttb after the timer of any stage has run out.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any

from ufls_andes.case.shunts import banks_by_bus
from ufls_andes.case.switches import switch_names
from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.formats.psse.generator_relays import generator_trip
from ufls_andes.formats.psse.load_records import load_groups
from ufls_andes.formats.psse.records import Record, read_records
from ufls_andes.formats.psse.relay_records import (
    FIELDS,
    GENERATOR_RELAYS,
    SCOPES,
    SHEDDING,
    acts_on_frequency,
    count_fields,
    is_relay,
    reals,
    swallowed,
    whole,
)
from ufls_andes.model.grid import Grid, Load
from ufls_andes.model.identity import Names
from ufls_andes.model.scheme import MAX_RELAYS, Relay, Scheme, excess
from ufls_andes.names import label, some


def read_scheme(path: Path, grid: Grid) -> Scheme:
    """The load-shedding records of a file. Relays that are left out go in the scheme's notes or `omitted`."""
    records = read_records(path)
    raise_all(swallowed(records, path))
    reader = _Shedding(path, grid)
    # The narrowest record of a family is the one that a load takes, so read those first.
    for record in sorted(records, key=lambda r: list(SCOPES).index(r.model[4:]) if r.model in SHEDDING else 0):
        try:
            reader.read(record)
        except ValueError as error:
            reader.problems.append(f"{path}, line {record.line}: {record.model}: {error}")
        if reader.count > MAX_RELAYS:
            raise InputError(f"{path}: it has more than {MAX_RELAYS:,} relay stages, which is the limit")
    for idx, relays in reader.relays.items():
        lines = ", ".join(map(str, dict.fromkeys(reader.lines[idx])))
        reader.problems += [f"{path}, line {lines}: {text}" for text in excess(relays, grid)]
    raise_all(reader.problems)
    if not any(record.model in SHEDDING for record in records):
        raise_all([f"{path}: it holds no LDSHBL or LDS3BL record, nor any of their kin", *reader.omitted])
    notes = [*(f"Not modelled: {text}." for text in reader.omitted), *reader.notes]
    if several := [idx for idx, lines in reader.lines.items() if len(lines) > 1]:
        notes.append(f"Loads {some(several)} have several records each. They add up here; other tools may use one.")
    if not reader.relays:
        notes.append(f"{path.name} holds no relays.")
    numbered = Scheme("", tuple(relay for relays in reader.relays.values() for relay in relays)).relays
    ordered = sorted(numbered, key=lambda relay: (int(relay.stage), grid.load_index[relay.load]))
    return Scheme(path.stem, _told_apart(ordered), tuple(notes), tuple(reader.omitted))


def _told_apart(relays: Iterable[Relay]) -> tuple[Relay, ...]:
    """Two blocks of one load at one setting are fine in a record, but would be a repeated row in a table."""
    seen: Counter[tuple[str, str]] = Counter()
    named = []
    for relay in relays:
        seen[relay.load, relay.stage] += 1
        count = seen[relay.load, relay.stage]
        named.append(relay if count == 1 else replace(relay, stage=f"{relay.stage}-{count}"))
    return tuple(named)


def _wanted_id(record: Record) -> str:
    # As everywhere in PSS/E, a blank ID stands for 1.
    return record.fields[1].upper() or "1"


class _Shedding:
    def __init__(self, path: Path, grid: Grid) -> None:
        self.path, self.grid = path, grid
        self.relays: dict[str, list[Relay]] = defaultdict(list)
        self.lines: dict[str, list[int]] = defaultdict(list)
        self.problems: list[str] = []
        self.omitted: list[str] = []
        self._idle: dict[str, list[str]] = defaultdict(list)
        self._seen: dict[tuple[Any, ...], int] = {}
        self._scopes: dict[tuple[str, str], str] = {}
        self.count = 0
        self._loads: dict[str, list[Load]] = defaultdict(list)
        for load in grid.loads:
            self._loads[load.bus].append(load)
        # Loads that are switched off or generate are not among the grid's, yet may well carry a relay.
        self._others: dict[str, set[str]] = defaultdict(set)
        for row in grid.source.case.rows("PQ"):
            if (idx := label(row["idx"])) not in grid.load_index:
                self._others[label(row["bus"])].add(grid.source.psse_ids.get(idx, "*").upper())
        names = ("bus", "under_hz", "over_hz", "pickup_s", "breaker_s")
        self._trips = {tuple(label(row.get(name)) for name in names) for row in grid.source.case.rows("FreqTrip")}

    @property
    def notes(self) -> list[str]:
        return [f"{self.path.name}, line {some(dict.fromkeys(lines))}: {text}." for text, lines in self._idle.items()]

    def read(self, record: Record) -> None:
        place = f"{self.path.name}, line {record.line}: {record.name}"
        if record.model in GENERATOR_RELAYS:
            if tuple(map(label, generator_trip(record)[0].values())) not in self._trips:
                self.omitted.append(f"{place} is not in the study's case; put it in the case's own dyr file")
        elif record.model in SHEDDING:
            self._shedding(record)
        elif acts_on_frequency(record.name):
            self.omitted.append(f"{place} is a frequency relay that we cannot model")
        elif is_relay(record.name):
            self._idle[f"{record.name} is a relay that is not modelled"].append(str(record.line))
        elif near := get_close_matches(record.model[:40], FIELDS, 3, 0.8):
            raise ValueError(f"there is no such model; did you mean {' or '.join(near)}?")

    def _shedding(self, record: Record) -> None:
        count_fields(record)
        family, scope, number = record.model[:4], record.model[4:], whole(record, 0)
        used = [relay for relay in self._stages(record) if relay.threshold_hz != 0 and relay.fraction != 0]
        if problems := [text for relay in used for text in relay.problems(self.grid.nominal_hz)]:
            raise ValueError("; ".join(dict.fromkeys(problems)))
        if scope != "BL":
            loads = self._subsystem(record, scope, number)
        else:
            # A record of zeros is how a load is kept out of a wider one.
            loads = self._targets(record, number) if used else self._with_id(record, self._loads[number])
        sheds_shunts = family == "LDS3" and reals(record, 4, 5) != [0]
        for load in loads:
            if self._scopes.setdefault((load.idx, family), scope) != scope:
                self._idle["loads with a narrower record of the same family keep that one"].append(str(record.line))
            elif used:
                if (line := self._seen.setdefault((load.idx, *used), record.line)) != record.line:
                    raise ValueError(f"it repeats the record on line {line}")
                shunts = tuple(self._shunts[load.bus]) if sheds_shunts else ()
                self.relays[load.idx] += [replace(relay, load=load.idx, shunts=shunts) for relay in used]
                self.lines[load.idx].append(record.line)
                self.count += len(used)

    def _stages(self, record: Record) -> list[Relay]:
        if record.model.startswith("LDS3"):
            values = reals(record, 5)
            stages = [Relay("", values[i], values[i + 3], values[i + 1], values[i + 2]) for i in range(0, 20, 4)]
            if whole(record, 2) == "0":
                return stages
            unit = self._units.resolve(f"{whole(record, 2)} '{record.fields[3] or 1}'")
            return [replace(relay, transfer_trip=unit, transfer_s=values[20]) for relay in stages]
        values = reals(record, 2)
        if record.model.startswith("LDST"):
            return self._inverse_time(values, record.line)
        # Some data give the rate as a fall, and some as a negative slope.
        rates = [abs(rate) for rate in values[10:]] or [0.0] * 3
        return [
            Relay("", values[i], values[i + 2], values[i + 1], values[9], rocof_min_hz_per_s=rate)
            for i, rate in zip(range(0, 9, 3), rates, strict=True)
        ]

    def _inverse_time(self, values: list[float], line: int) -> list[Relay]:
        points = sorted(((hz, s) for hz, s in zip(values[0:8:2], values[1:8:2], strict=True) if hz), reverse=True)
        breaker_s, fraction, reset_hz, reset_s = values[8:]
        if points and (reset_hz > points[0][0] or reset_s):
            self._idle["the timer resets at once above the first point; freset and tres are not used"].append(str(line))
        curve = tuple(points[1:]) if len({s for _, s in points}) > 1 else ()
        return [Relay("", hz, fraction, pickup_s, breaker_s, curve=curve) for hz, pickup_s in points[:1]]

    def _subsystem(self, record: Record, scope: str, number: str) -> list[Load]:
        members = [load for load in self.grid.loads if scope == "AL" or self._groups[load.idx][scope] == number]
        if not members:
            known = [group[scope] for group in self._groups.values() if group[scope]]
            raise ValueError(f"no running load is in it: {unknown(SCOPES[scope], number, dict.fromkeys(known))}")
        if not (found := self._with_id(record, members)):
            raise ValueError(f"none of its loads has the ID '{record.fields[1]}'; '*' stands for all")
        return found

    @cached_property
    def _shunts(self) -> dict[str, list[str]]:
        return banks_by_bus(self.grid)

    @cached_property
    def _units(self) -> Names:
        """Those that are offline too, as a condition may run them."""
        as_read = self.grid.origin.source if self.grid.origin else None
        return switch_names(self.grid.source, "unit", shunts=False, as_read=as_read)

    @cached_property
    def _groups(self) -> dict[str, dict[str, str]]:
        return load_groups(self.grid.source)

    @staticmethod
    def _with_id(record: Record, loads: list[Load]) -> list[Load]:
        return [load for load in loads if _wanted_id(record) in ("*", load.psse_id.upper())]

    def _targets(self, record: Record, bus: str) -> list[Load]:
        if bus not in self.grid.bus_index and bus not in self._others:
            raise ValueError(f"the case has no bus {bus}")
        wanted, others = _wanted_id(record), self._others.get(bus, set())
        if found := self._with_id(record, self._loads[bus]):
            return found
        if wanted in others or "*" in others or (wanted == "*" and others):
            self._idle["the load is switched off or has no demand, so its relay sheds nothing"].append(str(record.line))
            return []
        known = ", ".join(f"'{load.psse_id}'" for load in self._loads[bus]) or "none"
        raise ValueError(f"bus {bus} has no load with ID '{wanted}'; it has {known}")
