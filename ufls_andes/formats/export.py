"""Settings for other tools: PSS/E records, an ANDES case with the relays in it, a workbook or a table."""

import json
from pathlib import Path
from typing import Literal

from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.formats.output import staged_file
from ufls_andes.formats.psse.shedding_export import not_carried
from ufls_andes.formats.settings import write_settings
from ufls_andes.formats.tables.table import write_xlsx
from ufls_andes.formats.tables.workbook import write_workbook
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study

Kind = Literal["records", "table", "case", "workbook"]
KINDS: dict[str, Kind] = {".dyr": "records", ".csv": "table", ".xlsx": "case", ".json": "case"}


def kind_of(path: Path, scenario: str | None = None, workbook: bool = False) -> Kind:
    if (suffix := path.suffix.lower()) not in KINDS:
        raise InputError(f"{path}: the suffix chooses the format, and must be one of {', '.join(KINDS)}")
    if workbook and suffix != ".xlsx":
        raise InputError(f"{path}: a workbook ends in .xlsx")
    kind = "workbook" if workbook else KINDS[suffix]
    if scenario is not None and kind != "case":
        raise InputError(f"{path}: only an ANDES case (.xlsx or .json) can hold a scenario")
    return kind


def export(
    study: Study, scheme: Scheme, path: Path, scenario: str | None = None, workbook: bool = False, force: bool = False
) -> list[str]:
    """Write by the suffix. Returns what a user should know about what the file does and does not carry."""
    kind = kind_of(path, scenario, workbook)
    scheme.check(study.grid)
    with staged_file(path, [*study.files.values(), *scheme.files.values()], force) as draft:
        if kind == "case":
            _write_case(study, scheme, draft, scenario)
        elif kind == "workbook":
            write_workbook([scheme], study.grid, draft)
        else:
            write_settings(scheme, study.grid, draft)
    return [*scheme.notes, *_caveats(study, scheme, kind, scenario)]


def _write_case(study: Study, scheme: Scheme, path: Path, scenario: str | None) -> None:
    import pandas as pd

    from ufls_andes.case.exported import MARK
    from ufls_andes.simulation.system import case_tables

    events = {event.name: event for event in study.events} if scenario is not None and study.scenarios else {}
    raise_all([unknown("scenario", scenario, events)] if scenario is not None and scenario not in events else [])
    tables = case_tables(study.grid, scheme, study.simulation, None if scenario is None else events[scenario])
    tables["_config"].append(MARK)
    if path.suffix.lower() == ".json":
        path.write_text(json.dumps(tables, indent=1) + "\n", encoding="utf-8")
    else:
        write_xlsx({name: pd.DataFrame(rows, dtype=object) for name, rows in tables.items()}, path)


def _caveats(study: Study, scheme: Scheme, kind: Kind, scenario: str | None) -> list[str]:
    said = []
    if kind == "records":
        said.append("Add these records to the case's own dyr file. PSS/E's frequency meter is not the one used here.")
        said += not_carried(scheme, study.grid)
        if study.simulation.restoration or study.grid.options.restoration:
            said.append("The records do not restore load, as the study does.")
    if kind == "case":
        said.append("Run it with 'ufls-andes andes run FILE -r tds'. Plain 'andes run' would leave the relays out.")
        if scenario is None:
            said.append("It holds no disturbance; add one of the study's with --scenario NAME.")
        trips_later = any(loss.trip for each in study.scenarios if each.name == scenario for loss in each.then)
        if trips_later and study.grid.case.rows("FreqTrip"):
            said.append("If protection trips a unit before the scenario does, the scenario's Toggle starts it again.")
    return said
