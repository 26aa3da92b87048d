"""PSS/E's load models. xx is one of `SCOPES`, and says what I numbers.

I 'LDFRxx' LID m n r s /
I 'IEELxx' LID a1 ... a8 n1 ... n6 /
I 'CIM5xx' LID ... /, and so CIM6, CIMW and CLOD
I 'USRLOD' LID 'CMLDxxU1' 12 IT NI NC NS NV NRI, NI integers, ... /, and so CMLDxxU2

LDFR's exponents on frequency are those of active and reactive constant power, then of active and reactive constant
current. IEEL's active power follows (a1 V^n1 + a2 V^n2 + a3 V^n3) (1 + a7 Δf), and its reactive power the rest.
The others are in `motor_records`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ufls_andes.case.identities import identify
from ufls_andes.case.rows import add_rows, by_idx
from ufls_andes.formats.psse import motor_records
from ufls_andes.formats.psse.layout import Values
from ufls_andes.formats.psse.load_parts import LoadParts, LoadPoint, Term
from ufls_andes.formats.psse.records import Record
from ufls_andes.formats.psse.relay_records import SCOPES, reals, whole
from ufls_andes.model.grid import Case, Finding, Level, Row, Source
from ufls_andes.names import label, some

_FIELDS = {
    "LDFRxx": "fpp fqp fpi fqi",
    "IEELxx": "a1 a2 a3 a4 a5 a6 a7 a8 n1 n2 n3 n4 n5 n6",
    "CIM5xx": motor_records.CIM5,
    "CIM6xx": motor_records.CIM6,
    "CIMWxx": motor_records.CIMW,
    "CLODxx": motor_records.CLOD,
    "CMLDxxU1": motor_records.CMLD,
    "CMLDxxU2": f"{motor_records.CMLD} Frcel",
}
LOAD_MODELS = {name.replace("xx", scope): fields.split() for scope in SCOPES for name, fields in _FIELDS.items()}
"""The names of each one's values."""
# In a USRLOD record: the place of its count of integers, and where those begin.
_INTEGER_COUNT, _USER_HEAD = 5, 10


class _Model(NamedTuple):
    where: str
    family: str
    values: Values


def load_groups(source: Source) -> dict[str, dict[str, str]]:
    """A load's own owner, zone and area, where a raw file gave them; else those of its bus."""
    buses, found = {label(row["idx"]): row for row in source.case.rows("Bus")}, {}
    for row in source.case.rows("PQ"):
        idx, bus = label(row["idx"]), buses[label(row["bus"])]
        own = source.psse_groups.get(idx) or (row.get("owner") or bus.get("owner"), bus.get("zone"), bus.get("area"))
        found[idx] = {scope: label(n or "") for scope, n in zip(("OW", "ZN", "AR"), own, strict=True)}
    return found


def add_load_models(source: Source, records: Iterable[Record], path: Path) -> Iterator[Finding]:
    """A load has one model. A narrower record takes the place of a wider one, and a later that of an earlier."""
    records = [record for record in records if record.name in LOAD_MODELS]
    if not records:
        return
    loads = by_idx(source.case.rows("PQ"))
    identities = identify(source).identities["load"]
    members: dict[tuple[str, str], list[str]] = defaultdict(list)
    for idx, groups in load_groups(source).items():
        for scope, number in (groups | {"BL": label(loads[idx]["bus"]), "AL": ""}).items():
            members[scope, number].append(idx)
    chosen: dict[str, _Model] = {}
    for record in sorted(records, key=lambda record: -list(SCOPES).index(_scope(record))):
        where = f"{path}, line {record.line}: {record.name}"
        try:
            number = whole(record, 0)
            model = _Model(where, record.name[:4], _values(record))
        except ValueError as error:
            yield Finding("error", "bad-record", f"{where}: {error}")
            continue
        wanted_id = record.fields[1].upper() or "1"
        scope = _scope(record)
        in_scope = members[scope, "" if scope == "AL" else number]
        named = [idx for idx in in_scope if wanted_id in ("*", identities[idx].psse_id.upper())]
        chosen |= dict.fromkeys(named, model)
        if not named:
            yield Finding("warning", "no-such-load", f"{where} names no load of the case, and was left out.")
    yield from _add_devices(source.case, chosen, path)


def _scope(record: Record) -> str:
    return record.name[4:6]


def _values(record: Record) -> Values:
    names = LOAD_MODELS[record.name]
    first = 2
    after = "the load's ID"
    if record.model == "USRLOD":
        counts = reals(record, _INTEGER_COUNT, _INTEGER_COUNT + 1)
        first = _USER_HEAD + int(sum(counts))
        after = "its counts and integers"
    values = reals(record, first)
    if len(values) != len(names):
        raise ValueError(f"it needs {len(names)} values after {after}, and has {len(values)}")
    return dict(zip(names, values, strict=True))


def _add_devices(case: Case, chosen: dict[str, _Model], path: Path) -> Iterator[Finding]:
    loads = by_idx(case.rows("PQ"))
    buses = by_idx(case.rows("Bus"))
    tables: dict[str, list[Row]] = defaultdict(list)
    errors: list[str] = []
    notes: dict[tuple[Level, str, str], list[str]] = defaultdict(list)
    for idx, model in chosen.items():
        load = loads[idx]
        link = {"pq": load["idx"]}
        if model.family == "LDFR":
            tables["LDFR"].append(link | model.values)
            continue
        if load["p0"] <= 0:  # A negative load counts as generation, which a scenario can trip.
            continue
        point = LoadPoint(load["p0"] * case.base_mva, buses[label(load["bus"])]["v0"], case.nominal_hz)
        try:
            parts = _PARTS[model.family](model.values, point)
        except ValueError as error:
            errors.append(f"{model.where}: {error}")
            continue
        tables["LoadMotor"] += [row | link | {"idx": f"{name}_{idx}"} for name, row in parts.motors.items()]
        tables["FLoad"] += [row | link for row in parts.static_rows()]
        if load["u"] and parts.differences:
            notes["assumption", model.family, " ".join(parts.differences)].append(idx)
        if load["u"] and parts.doubt:
            notes["warning", model.family, parts.doubt].append(idx)

    for name, rows in tables.items():
        add_rows(case, name, rows, str(path))
    for message in dict.fromkeys(errors):
        yield Finding("error", "bad-record", message)
    for (level, family, text), names in notes.items():
        yield Finding(level, "load-model", f"{family} at loads {some(names)}: {text}")


def _ieel(values: Values, load: LoadPoint) -> LoadParts:
    return LoadParts(
        active=_polynomial(values, "123", values["a7"], load.volts_pu),
        reactive=_polynomial(values, "456", values["a8"], load.volts_pu),
    )


def _polynomial(values: Values, numbers: str, frequency_exponent: float, volts_pu: float) -> list[Term]:
    """With no terms, the power is constant."""
    terms = [Term(values[f"a{n}"] * volts_pu ** values[f"n{n}"], values[f"n{n}"], frequency_exponent) for n in numbers]
    return terms if sum(term.size for term in terms) else [Term(1.0, 0.0, frequency_exponent)]


_PARTS: dict[str, Callable[[Values, LoadPoint], LoadParts]] = {
    "IEEL": _ieel,
    "CIM5": motor_records.cim5,
    "CIM6": motor_records.cim6,
    "CIMW": motor_records.cimw,
    "CLOD": motor_records.clod,
    "CMLD": motor_records.cmld,
}
