"""Adds the dynamic models of a PSS/E dyr file to a case, and says what became of each record.

ANDES's own reader is not used: it swaps some models for default ones in silence, drops others with all that hangs
on them, and gives up on the whole file at an unknown machine.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ufls_andes.case.build import blank_system, models_of
from ufls_andes.case.der import place_behind_loads
from ufls_andes.case.rows import UNIT_GROUPS, add_rows
from ufls_andes.case.substitutes import TYPICAL_SEXS
from ufls_andes.errors import InputError
from ufls_andes.formats.psse import relay_records
from ufls_andes.formats.psse.dropped import group_of, in_its_place
from ufls_andes.formats.psse.generator_relays import Key, add_relays
from ufls_andes.formats.psse.inverter_models import TURBINE_STAND_INS
from ufls_andes.formats.psse.layout import DyrLayout, Values
from ufls_andes.formats.psse.load_records import LOAD_MODELS, add_load_models
from ufls_andes.formats.psse.models import LAYOUTS, library_name
from ufls_andes.formats.psse.records import Record, read_records
from ufls_andes.formats.psse.sections import to_number
from ufls_andes.model.grid import Case, Finding, Level, Row, Source
from ufls_andes.names import label, some
from ufls_andes.plugin.devices import plain_name

# After a user-written model's name come its class, its type and four counts.
_USER_HEAD = 9
# Some writers leave trailing zeros off. A record with fewer of its values than this share is another model.
_ENOUGH_FIELDS = 0.75
_EVENTS = ("TOGGLE", "TOGGLER", "FAULT")  # ANDES's additions to the format.
_TYPICAL = DyrLayout("SEXS", "...", lambda *_: dict(TYPICAL_SEXS), "it has typical values, none of them from the file")


def add_dyr(source: Source, path: Path) -> list[Finding]:
    case, records = source.case, read_records(path)
    if not records:
        raise InputError(f"{path}: it holds no dynamic data")
    reader = _DyrReader(case, path)
    reader.read([r for r in records if not relay_records.is_relay(r.name) and r.name not in LOAD_MODELS])
    for model, rows in reader.tables.items():
        add_rows(case, model, rows, str(path))
    return [
        *reader.findings(),
        *place_behind_loads(case, {idx: key[1] for key, idx in reader.devices["DG"].items()}, source.psse_ids),
        *add_load_models(source, records, path),
        *_relays(case, path, records, reader),
    ]


def _given(record: Record) -> tuple[str, ...]:
    """The model's own values."""
    return record.fields[_USER_HEAD if record.model.startswith("USR") else 2 :]


def _key(bus: object, unit_id: object) -> Key:
    return label(bus).lstrip("+"), label(unit_id).strip().upper()


class _DyrReader:
    def __init__(self, case: Case, path: Path) -> None:
        self.case, self.path = case, path
        self.buses = {label(row["idx"]): row for row in case.rows("Bus")}
        self.lines: dict[frozenset[str], list[Row]] = defaultdict(list)
        """Those that are closed, by their ends."""
        for row in case.rows("Line"):
            if row["u"]:
                self.lines[frozenset((label(row["bus1"]), label(row["bus2"])))].append(row)
        self.units: dict[Key, Row] = {}
        per_bus: Counter[str] = Counter()
        for row in case.rows(*models_of("StaticGen")):
            per_bus[label(row["bus"])] += 1
            # A case that did not come from a raw file may have no IDs; then a bus's units count from 1.
            self.units[_key(row["bus"], row.get("subidx") or per_bus[label(row["bus"])])] = row
        self.tables: dict[str, list[Row]] = defaultdict(list)
        self.devices: dict[str, dict[Key, str]] = defaultdict(dict)
        """The idx of each unit's device, by ANDES group."""
        self.notes: dict[tuple[Level, str, str], list[Key]] = defaultdict(list)
        self.errors: list[Finding] = []

    def _note(self, level: Level, code: str, text: str, key: Key) -> None:
        """`text` has {} where the units go. What concerns only offline units is of no consequence."""
        if key not in self.units or self.units[key]["u"]:
            self.notes[level, code, text].append(key)

    def read(self, records: list[Record]) -> None:
        chosen: dict[tuple[Key, str], tuple[str, Record]] = {}
        for record in records:
            name = library_name(record.name, len(_given(record)))
            # A bus's model has its name where a unit's has its ID.
            key = _key(record.fields[0], "" if record.model == "USRBUS" else (*record.fields, "")[1])
            group = blank_system().models[LAYOUTS[name].model].group if name in LAYOUTS else group_of(name)
            own_fields = record.fields[2 + record.model.startswith("USR") :]
            swallowed = [text for text in own_fields if text.upper() in LAYOUTS or text.upper() in LOAD_MODELS]
            if swallowed:
                message = f"{self.path}, line {record.line}: {name} runs on into {swallowed[0]}; is a '/' missing?"
                self.errors.append(Finding("error", "bad-record", message))
            elif name in _EVENTS:
                self._note("repair", "built-in-event", "Removed the events {}: the scenarios replace them.", key)
            elif group is None:
                self._note("warning", "dropped-model", f"ANDES has no {name}, so at {{}} {in_its_place(name)}.", key)
            elif key not in self.units:
                self._note("warning", "no-such-unit", "The case has no units {}; their records were left out.", key)
            else:
                slot = key, "SynGen" if group in UNIT_GROUPS else group
                if slot in chosen:
                    self._note("warning", "duplicate", "Units {} have two models of one kind; the later is used.", key)
                chosen[slot] = name, record
        rank = {name: number for number, name in enumerate(LAYOUTS)}
        # An unknown exciter comes after the machines, and before the stabiliser that may hang on it.
        in_order = sorted(chosen.items(), key=lambda item: rank.get(item[1][0], rank["IEEEVC"] - 0.5))
        for (key, group), (name, record) in in_order:
            if name in LAYOUTS or group == "Exciter":
                self._add(key, name, LAYOUTS.get(name, _TYPICAL), record)
            elif group == "SynGen":
                advice = "Put a GENROU, GENSAL or GENCLS record in its place."
                self._note("error", "unknown-machine", f"ANDES has no machine model {name}, for {{}}. {advice}", key)
            else:
                self._note("warning", "dropped-governor", f"ANDES has no {name}, so units {{}} have no governor.", key)

    def _add(self, key: Key, name: str, layout: DyrLayout, record: Record) -> None:
        model = blank_system().models[layout.model]
        unit = self.units[key]
        links = self._links(key, model, record)
        if links is None:
            text = f"{name} at {{}} acts on a model that is missing, so it was left out, and {in_its_place(name)}."
            return self._note("warning", "dropped-model", text, key)
        try:
            values, texts = self._values(key, name, layout, record)
            if layout.convert:
                values |= layout.convert(values, complex(unit["ra"], unit["xs"]))
        except InputError as error:
            return self.errors.append(Finding("error", "bad-record", str(error)))
        except ZeroDivisionError:
            text = f"{name} at {{}} was left out, since a droop, gain or time is zero. Those units have no governor."
            return self._note("warning", "dropped-governor", text, key)
        row = values | links | self._references(key, values, texts)
        own = self.devices[model.group]
        own[key] = f"{plain_name(layout.model)}_{len(own) + 1}"
        self.tables[layout.model].append({n: v for n, v in row.items() if n in model.params} | {"idx": own[key]})
        if layout.lost:
            text = f"{plain_name(layout.model)} substitutes for {name} at {{}}: {layout.lost}."
            self._note("assumption", "stand-in", text, key)

    def _links(self, key: Key, model: Any, record: Record) -> Row | None:
        """What ties a device to its unit, or to the model that it acts on. None if that is missing."""
        unit = self.units[key]
        if model.group in UNIT_GROUPS:
            links = {"bus": unit["bus"], "gen": unit["idx"], "u": unit["u"], "Sn": unit["Sn"]}
            return links | {"Vn": self.buses[key[0]]["Vn"], "fn": self.case.nominal_hz, "name": unit["name"]}
        link, parent = next(
            (name, param.model) for name, param in model.idx_params.items() if param.property["mandatory"]
        )
        group = parent if parent in blank_system().groups else blank_system().models[parent].group
        if key not in self.devices[group] and group in TURBINE_STAND_INS and key in self.devices["RenExciter"]:
            stand_in = TURBINE_STAND_INS[group]
            self._add(key, "a missing record", stand_in, record)
        return {link: self.devices[group][key]} if key in self.devices[group] else None

    def _values(self, key: Key, name: str, layout: DyrLayout, record: Record) -> tuple[Values, dict[str, str]]:
        given = _given(record)
        names, where = layout.fields.removesuffix("...").split(), f"{self.path}, line {record.line}"
        if len(given) <= len(names) - layout.optional:
            names = names[: len(names) - layout.optional]
        if _ENOUGH_FIELDS * len(names) <= len(given) < len(names):
            self._note("warning", "short-record", f"{name} at {{}} lacks its last values; they are taken as zero.", key)
            given += ("0",) * (len(names) - len(given))
        if len(given) < len(names):
            raise InputError(f"{where}: {name} needs {len(names)} values after the unit's ID, and has {len(given)}")
        if any(given[len(names) :]) and not layout.fields.endswith("..."):
            text = f"{name} at {{}} has more than its {len(names)} values; check their order."
            self._note("warning", "long-record", text, key)
        texts = dict(zip(names, given, strict=False))
        return {n: to_number(text or "0", f"{where}: {name} {n}") for n, text in texts.items() if n != "id2"}, texts

    def _references(self, key: Key, values: Values, texts: dict[str, str]) -> Row:
        """Other buses, a plant's line and a cross-compound unit's second machine. Zero means none."""
        found: Row = {}
        for name in ("busr", "busr2"):
            if name in values:
                found[name] = self.buses.get(label(values[name]), {}).get("idx")
                if values[name] and found[name] is None:
                    self._note("warning", "no-such-bus", "Controls at {} name no known bus; they use their own.", key)
        if values.get("bus1"):
            lines = self.lines[frozenset((label(abs(values["bus1"])), label(abs(values["bus2"]))))]
            found["line"] = lines[0]["idx"] if lines else None
            if len({row["x"] for row in lines}) > 1:
                text = "Plant controllers at {} name one of several unequal circuits; they measure the first."
                self._note("warning", "parallel-line", text, key)
            found["busm"] = self.buses.get(label(abs(values["bus1"])), {}).get("idx")
            if found["line"] is None:
                text = "Plant controllers at {} name no closed line; they measure the unit's own power."
                self._note("warning", "no-such-line", text, key)
        elif values.get("bus2"):
            found["syn2"] = self.devices["SynGen"].get(_key(values["bus2"], texts["id2"]))
        return found

    def findings(self) -> Iterator[Finding]:
        yield from self.errors
        for (level, code, text), keys in self.notes.items():
            keys = list(dict.fromkeys(keys))
            machines = tuple(self.devices["SynGen"][key] for key in keys if key in self.devices["SynGen"])
            yield Finding(
                level, code, text.replace("{}", some(f"{bus}/{name}".rstrip("/") for bus, name in keys)), machines
            )


def _relays(case: Case, path: Path, records: list[Record], reader: _DyrReader) -> Iterator[Finding]:
    aims = {key: {"gen": row["idx"]} for key, row in reader.units.items()}
    aims |= {key: {"syn": idx} for key, idx in reader.devices["SynGen"].items()}
    yield from add_relays(case, path, records, aims)
    if count := sum(record.model in relay_records.SHEDDING for record in records):
        message = f"The {count} load-shedding records of {path.name} act only in: validate --settings {path.name}"
        yield Finding("warning", "own-relays", f"{message}. Elsewhere the scheme under study replaces them.")
