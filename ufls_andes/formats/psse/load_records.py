"""PSS/E's frequency-dependent load. xx is one of `SCOPES`, and says what I numbers.

I 'LDFRxx' LID m n r s /

The exponents are those of active and reactive constant power, then of active and reactive constant current.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

from ufls_andes.case.rows import add_rows
from ufls_andes.formats.psse.records import Record
from ufls_andes.formats.psse.relay_records import SCOPES, reals, whole
from ufls_andes.model.grid import Finding, Row, Source
from ufls_andes.names import label

LOAD_MODELS = [f"LDFR{scope}" for scope in SCOPES]
_EXPONENTS = ("fpp", "fqp", "fpi", "fqi")


def load_groups(source: Source) -> dict[str, dict[str, str]]:
    """A load's own owner, zone and area, where a raw file gave them; else those of its bus."""
    buses, found = {label(row["idx"]): row for row in source.case.rows("Bus")}, {}
    for row in source.case.rows("PQ"):
        idx, bus = label(row["idx"]), buses[label(row["bus"])]
        own = source.psse_groups.get(idx) or (row.get("owner") or bus.get("owner"), bus.get("zone"), bus.get("area"))
        found[idx] = {scope: label(n or "") for scope, n in zip(("OW", "ZN", "AR"), own, strict=True)}
    return found


def add_load_models(source: Source, records: Iterable[Record], path: Path) -> Iterator[Finding]:
    """A narrower record takes the place of a wider one."""
    if not (records := [record for record in records if record.model in LOAD_MODELS]):
        return
    groups, per_bus = load_groups(source), dict[str, int]()
    loads, chosen = [], dict[str, Row]()
    for row in source.case.rows("PQ"):
        idx, bus = label(row["idx"]), label(row["bus"])
        per_bus[bus] = per_bus.get(bus, 0) + 1
        loads.append((row["idx"], source.psse_ids.get(idx, str(per_bus[bus])).upper(), groups[idx] | {"BL": bus}))
    for record in sorted(records, key=lambda record: -LOAD_MODELS.index(record.model)):
        where, scope = f"{path}, line {record.line}: {record.model}", record.model[4:]
        try:
            number, exponents = whole(record, 0), reals(record, 2)
            if len(exponents) != len(_EXPONENTS):
                raise ValueError(f"it needs {len(_EXPONENTS)} values after the load's ID, and has {len(exponents)}")
        except ValueError as error:
            yield Finding("error", "bad-record", f"{where}: {error}")
            continue
        wanted = record.fields[1].upper() or "1"
        found = [pq for pq, own, group in loads if wanted in ("*", own) and group.get(scope, number) == number]
        chosen |= {label(pq): {"pq": pq, **dict(zip(_EXPONENTS, exponents, strict=True))} for pq in found}
        if not found:
            yield Finding("warning", "no-such-load", f"{where} names no load of the case, and was left out.")
    add_rows(source.case, "LDFR", chosen.values(), str(path))
