"""PSS/E relay records: LDSHBL and LDS3BL as a scheme, and FRQTPAT as generator protection.

IBUS 'LDSHBL' LID f1 t1 frac1 f2 t2 frac2 f3 t3 frac3 tb /
IBUS 'LDS3BL' LID GBUS GID SC  5 x (f t tb frac)  ttb /
MINS 'FRQTPAT' freqbus genbus ID FL FU TP TB /
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ufls_andes.errors import InputError, raise_all
from ufls_andes.formats.psse.records import Record, read_records
from ufls_andes.model.grid import Grid, Load, Row
from ufls_andes.model.scheme import MAX_RELAYS, Relay, Scheme, excess
from ufls_andes.names import label

FIELDS = {"LDSHBL": 12, "LDS3BL": 26, "FRQTPAT": 8}
"""The models that we read, and the number of fields in each, the model's name apart."""
_ON_FREQUENCY = re.compile(r"(LDSH|LDS3|LDST|DLSH|UVUF)(BL|OW|ZN|AR|AL)(U1)?|LODSHD|LDSHD3|DLODSH|FRQ(TPA|DCA)T?")
_OTHER_RELAYS = re.compile(
    r"(LVSH|LVS3)(BL|OW|ZN|AR|AL)(U1)?|LVSHD3|VTG(TPA|DCA)T?|DISTR1|CIROS1|DPDTR1|RXR1|SCGAP2|SLLP1|SLNOS1|SLYPN1"
    r"|TIOCR1|LOEXR1T?|NRCGP3U?|VPERHZU1"
)
_REAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([ed][+-]?[0-9]+)?", re.IGNORECASE)


def is_relay(model: str) -> bool:
    """Whether a dyr model is a relay, be it one that we can model or not."""
    return acts_on_frequency(model) or bool(_OTHER_RELAYS.fullmatch(model.upper()))


def acts_on_frequency(model: str) -> bool:
    return bool(_ON_FREQUENCY.fullmatch(model.upper()))


def _reals(record: Record, first: int, last: int | None = None) -> list[float]:
    values = []
    for text in record.fields[first:last]:
        if not _REAL.fullmatch(text) or not math.isfinite(value := float(text.lower().replace("d", "e"))):
            raise ValueError(f"'{text[:40]}' is not a number")
        values.append(value)
    return values


def _whole(record: Record, place: int) -> str:
    (value,) = _reals(record, place, place + 1)
    if not value.is_integer():
        raise ValueError(f"'{record.fields[place]}' is not a bus number")
    return label(value)


def _count_fields(record: Record) -> None:
    if len(record.fields) != FIELDS[record.model]:
        raise ValueError(
            f"it needs {FIELDS[record.model] - 1} fields between its name and the '/', and has {len(record.fields) - 1}"
        )


def _swallowed(records: Iterable[Record], where: object) -> Iterator[str]:
    """Without its slash, the record or remark before a relay takes the relay for more of its own fields."""
    for record in records:
        for text in record.fields:
            if text[:1].isalpha() and is_relay(text) and (text.upper() != record.name or record.name == record.model):
                yield f"{where}, line {record.line}: a '/' is missing between this and the next {text.upper()} record"


def generator_trips(
    records: Iterable[Record], machines: Mapping[tuple[str, str], Any], buses: Mapping[str, Any], where: object
) -> tuple[list[Row], list[str]]:
    """FreqTrip rows from the FRQTPAT records, and a line for each other relay record, LDSHBL and LDS3BL apart.

    `machines` maps (bus number, machine ID) to the machine's idx, and `buses` maps a bus number to its idx.
    """
    records = list(records)
    rows, unmodelled, problems = [], [], list(_swallowed(records, where))
    for record in records:
        place = f"{where}, line {record.line}: {record.name}"
        if record.model == "FRQTPAT":
            try:
                row, unit = _generator_trip(record)
                if row["bus"] not in buses:
                    raise ValueError(f"the case has no bus {row['bus']}")
            except ValueError as error:
                problems.append(f"{place}: {error}")
                continue
            if unit in machines:
                rows.append(row | {"bus": buses[row["bus"]], "syn": machines[unit]})
            else:
                unmodelled.append(f"{place} trips unit '{unit[1]}' at bus {unit[0]}, which is no synchronous machine")
        elif is_relay(record.name) and record.model not in FIELDS:
            unmodelled.append(f"{place} is a relay that we cannot model")
    raise_all(problems)
    return rows, unmodelled


def _generator_trip(record: Record) -> tuple[Row, tuple[str, str]]:
    _count_fields(record)
    under_hz, over_hz, pickup_s, breaker_s = _reals(record, 4)
    if under_hz >= over_hz:
        raise ValueError(f"its lower frequency, {under_hz:g} Hz, must lie under its upper, {over_hz:g} Hz")
    if min(pickup_s, breaker_s) < 0:
        raise ValueError("its delays cannot be negative")
    row = {"bus": _whole(record, 1), "under_hz": under_hz, "over_hz": over_hz}
    return row | {"pickup_s": pickup_s, "breaker_s": breaker_s}, (_whole(record, 2), record.fields[3])


def read_scheme(path: Path, grid: Grid) -> Scheme:
    """The LDSHBL and LDS3BL records of a file. Relays that are left out go in the scheme's notes or `omitted`."""
    records = read_records(path)
    raise_all(_swallowed(records, path))
    reader = _Reader(path, grid)
    for record in records:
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
    if not any(record.model in ("LDSHBL", "LDS3BL") for record in records):
        raise_all([f"{path}: it holds no LDSHBL or LDS3BL record", *reader.omitted])
    notes = [*(f"Not modelled: {text}." for text in reader.omitted), *reader.notes]
    if several := [idx for idx, lines in reader.lines.items() if len(lines) > 1]:
        notes.append(f"Loads {_some(several)} have several records each. They add up here; other tools may use one.")
    if not reader.relays:
        notes.append(f"{path.name} holds no relays.")
    numbered = Scheme("", tuple(relay for relays in reader.relays.values() for relay in relays)).relays
    ordered = sorted(numbered, key=lambda relay: (int(relay.stage), grid.load_index[relay.load]))
    return Scheme(path.stem, _told_apart(ordered), tuple(notes), tuple(reader.omitted))


def _some(names: list[str]) -> str:
    return ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else "")


def _told_apart(relays: Iterable[Relay]) -> tuple[Relay, ...]:
    """Two blocks of one load at one setting are fine in a record, but would be a repeated row in a table."""
    seen: Counter[tuple[str, str]] = Counter()
    named = []
    for relay in relays:
        seen[relay.load, relay.stage] += 1
        count = seen[relay.load, relay.stage]
        named.append(relay if count == 1 else replace(relay, stage=f"{relay.stage}-{count}"))
    return tuple(named)


class _Reader:
    def __init__(self, path: Path, grid: Grid) -> None:
        self.path, self.grid = path, grid
        self.relays: dict[str, list[Relay]] = defaultdict(list)
        self.lines: dict[str, list[int]] = defaultdict(list)
        self.problems: list[str] = []
        self.omitted: list[str] = []
        self._idle: dict[str, list[str]] = defaultdict(list)
        self._seen: dict[tuple[Any, ...], int] = {}
        self.count = 0
        self._loads: dict[str, list[Load]] = defaultdict(list)
        for load in grid.loads:
            self._loads[load.bus].append(load)
        # Loads that are switched off or generate are not among the grid's, yet may well carry a relay.
        self._others: dict[str, set[str]] = defaultdict(set)
        for row in grid.source.case.rows("PQ"):
            if (idx := label(row["idx"])) not in grid.load_index:
                self._others[label(row["bus"])].add(grid.source.psse_ids.get(idx, "*").upper())
        self._shunts = {label(row["bus"]) for row in grid.case.rows("Shunt", "ShuntSw") if row.get("u", 1)}
        names = ("bus", "under_hz", "over_hz", "pickup_s", "breaker_s")
        self._trips = {tuple(label(row.get(name)) for name in names) for row in grid.source.case.rows("FreqTrip")}

    @property
    def notes(self) -> list[str]:
        return [f"{self.path.name}, line {_some(lines)}: {text}." for text, lines in self._idle.items()]

    def read(self, record: Record) -> None:
        place = f"{self.path.name}, line {record.line}: {record.name}"
        if record.model == "FRQTPAT":
            if tuple(map(label, _generator_trip(record)[0].values())) not in self._trips:
                self.omitted.append(f"{place} is not in the study's case; put it in the case's own dyr file")
        elif record.model in FIELDS:
            self._shedding(record, place)
        elif acts_on_frequency(record.name):
            self.omitted.append(f"{place} is a frequency relay that we cannot model")
        elif is_relay(record.name):
            self._idle[f"{record.name} is a relay that is not modelled"].append(str(record.line))
        elif near := get_close_matches(record.model[:40], FIELDS, 1, 0.8):
            raise ValueError(f"there is no such model; did you mean {near[0]}?")

    def _shedding(self, record: Record, place: str) -> None:
        _count_fields(record)
        bus = _whole(record, 0)
        if record.model == "LDSHBL":
            *values, tb = _reals(record, 2)
            stages = [(values[i], values[i + 2], values[i + 1], tb) for i in range(0, 9, 3)]
        else:
            values = _reals(record, 5)
            stages = [(values[i], values[i + 3], values[i + 1], values[i + 2]) for i in range(0, 20, 4)]
            if _whole(record, 2) != "0":
                self.omitted.append(f"{place} also transfer-trips a generator at bus {record.fields[2]}")
            if _reals(record, 4, 5) != [0] and bus in self._shunts:
                self.omitted.append(f"{place} also sheds the shunts at bus {bus}")
        used = [Relay("", *stage) for stage in stages if stage[0] != 0 and stage[1] != 0]
        if problems := [text for relay in used for text in relay.problems(self.grid.nominal_hz)]:
            raise ValueError("; ".join(dict.fromkeys(problems)))
        for load in self._targets(record, bus) if used else ():
            if (line := self._seen.setdefault((load.idx, *used), record.line)) != record.line:
                raise ValueError(f"it repeats the record on line {line}")
            self.relays[load.idx] += [replace(relay, load=load.idx) for relay in used]
            self.lines[load.idx].append(record.line)
            self.count += len(used)

    def _targets(self, record: Record, bus: str) -> list[Load]:
        if bus not in self.grid.bus_index and bus not in self._others:
            raise ValueError(f"the case has no bus {bus}")
        # As everywhere in PSS/E, a blank ID stands for 1.
        wanted, others = record.fields[1].upper() or "1", self._others.get(bus, set())
        found = [load for load in self._loads[bus] if wanted in ("*", load.psse_id.upper())]
        if found:
            return found
        if wanted in others or "*" in others or (wanted == "*" and others):
            self._idle["the load is switched off or has no demand, so its relay sheds nothing"].append(str(record.line))
            return []
        known = ", ".join(f"'{load.psse_id}'" for load in self._loads[bus]) or "none"
        raise ValueError(f"bus {bus} has no load with ID '{wanted}'; it has {known}")


def format_scheme(scheme: Scheme, grid: Grid) -> str:
    """One record for each load: LDSHBL where that can hold its stages, else LDS3BL."""
    by_load = defaultdict(list)
    for relay in scheme.relays:
        if relay.fraction or relay.der_share:
            by_load[grid.loads[grid.load_index[relay.load]]].append(relay)
    ids = Counter((load.bus, load.psse_id.upper()) for load in grid.loads)
    problems = [
        f"{scheme.name} cannot be written as PSS/E records: load {load.idx} {text}"
        for load, relays in by_load.items()
        for text in _unfit(load, relays, ids[load.bus, load.psse_id.upper()])
    ]
    raise_all(problems if by_load else [f"{scheme.name} arms no load, so there are no records to write"])
    lines = []
    for load, relays in by_load.items():
        if len(relays) <= 3 and len({relay.breaker_s for relay in relays}) == 1:
            head, last = f"'LDSHBL' '{load.psse_id}'", relays[0].breaker_s
            stages: list[tuple[float, ...]] = [(r.threshold_hz, r.pickup_s, r.fraction) for r in relays]
            stages += [(0, 0, 0)] * (3 - len(relays))
        else:
            head, last = f"'LDS3BL' '{load.psse_id}' 0 '1' 0", 0.0
            stages = [(r.threshold_hz, r.pickup_s, r.breaker_s, r.fraction) for r in relays]
            stages += [(0, 0, 0, 0)] * (5 - len(relays))
        rows = [" ".join(repr(float(value)) for value in stage) for stage in (*stages, (last,))]
        lines.append(f"{load.bus} {head}\n    " + "\n    ".join(rows) + " /\n")
    return "".join(lines)


def _unfit(load: Load, relays: list[Relay], namesakes: int) -> Iterator[str]:
    if not re.fullmatch("[1-9][0-9]{0,5}", load.bus):
        yield f"is at bus '{load.bus}', which is no PSS/E bus number"
    if namesakes > 1 or not re.fullmatch(r"[^'\"*]{1,2}", load.psse_id):
        yield f"has the ID '{load.psse_id}', which does not single it out at bus {load.bus}"
    if len(relays) > 5:
        yield f"has {len(relays)} stages; LDS3BL holds five, and several records on one load may not add up"
    if any(relay.block_pu for relay in relays):
        yield "has an under-voltage block, which LDSHBL and LDS3BL lack"
    if load.der_mw and any(not math.isclose(r.der_share, r.fraction, abs_tol=1e-9) for r in relays):
        yield "sheds different shares of its demand and its DER; a record has one fraction for both"
