"""From a CSV file or a workbook to the cells of its table."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

from ufls_andes.errors import InputError
from ufls_andes.formats.tables.columns import Column, missing
from ufls_andes.formats.text.encoding import MAX_FILE_MB, decode, read_bytes
from ufls_andes.names import label

TITLE_ROWS = 100
_SEPARATORS = (",", ";", "\t", "|", " ")
_XLS_START = b"\xd0\xcf\x11\xe0"
_XLSX_START = b"PK\x03\x04"
_MAX_UNPACKED_MB = 5 * MAX_FILE_MB

Cells = Sequence[Any]
Lines = Iterable[tuple[int, Cells]]


@dataclass(frozen=True)
class Formatted:
    """A workbook's number whose format shows a unit."""

    number: float
    unit: str
    """As the format spells it. Empty for a percentage, which the workbook holds as the share itself."""

    def __str__(self) -> str:
        return label(self.number)


@dataclass(frozen=True)
class Sheet:
    header: tuple[int, Cells]
    lines: Lines
    separator: str = ""
    name: str = ""
    others: tuple[str, ...] = ()
    """The workbook's other sheets that hold anything."""


def text_of(cell: Any) -> str:
    return "" if cell is None else label(cell).strip()


def filled(cells: Cells) -> bool:
    return any(map(text_of, cells))


def read_sheet(path: Path, columns: Sequence[Column], max_rows: int) -> Sheet:
    data = read_bytes(path)
    if data.startswith(_XLS_START):
        raise InputError(f"{path}: it is an old .xls or a password-protected workbook; save it as plain .xlsx or CSV")
    if data.startswith(_XLSX_START):
        return _from_workbook(data, path, columns, max_rows)
    text = decode(data, path).split("\n")
    # The header is the line that names the most columns, under whichever separator.
    candidates = [
        (separator, number, _split(line, separator))
        for number, line in enumerate(text[:TITLE_ROWS], 1)
        for separator in _SEPARATORS
    ]
    separator, number, cells = min(candidates, key=lambda candidate: _misfit(candidate[2], columns))
    if missing(cells, columns):
        raise InputError(_no_header(path, cells, columns))
    return Sheet((number, cells), _csv_lines(text[number:], separator, number, path), separator)


def _misfit(cells: Cells, columns: Sequence[Column]) -> tuple[int, int]:
    """A title may hold the required words too, but the header names more of the columns."""
    return len(missing(cells, columns)), len(missing(cells, columns, optional=True))


def _no_header(path: Path, nearest: Cells, columns: Sequence[Column]) -> str:
    required = [column.name for column in columns if column.required]
    lacking = missing(nearest, columns)
    if lacking == required:
        return f"{path}: none of its first {TITLE_ROWS} rows is a header with the columns {', '.join(required)}"
    given = ", ".join(text_of(cell)[:40] for cell in nearest[:20] if cell)
    return f"{path}: the header lacks {', '.join(lacking)}; it has {given}"


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line[:50_000]], delimiter=separator, skipinitialspace=True), [])


def _csv_lines(text: list[str], separator: str, offset: int, path: Path) -> Lines:
    # Strict, or a quote that never closes would swallow the rows after it. Padding after a quote is harmless.
    quoted = re.compile(rf'("[^"]*")(?: +(?={re.escape(separator)}|$))?')
    lines = ((quoted.sub(r"\1", line) if '" ' in line else line) + "\n" for line in text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    number = offset + 1
    try:
        for cells in reader:
            yield number, cells
            number = offset + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {number}: its quotation marks do not pair up ({error})") from error


@cache
def _shown_unit(number_format: str) -> str | None:
    first = re.sub(r"\[[^]]*]|[_*].", "", number_format).partition(";")[0]
    literal = r'"([^"]*)"|\\(.)'
    if "%" in re.sub(literal, "", first):
        return ""
    return "".join(map("".join, re.findall(literal, first))).strip().casefold() or None


def _held(cell: Any) -> Any:
    unit = _shown_unit(cell.number_format) if type(cell.value) in (int, float) else None
    return cell.value if unit is None else Formatted(cell.value, unit)


def _rows(sheet: Any) -> Iterator[Cells]:
    sheet.reset_dimensions()
    return ([_held(cell) for cell in cells] for cells in sheet.iter_rows())


def _from_workbook(data: bytes, path: Path, columns: Sequence[Column], max_rows: int) -> Sheet:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked_mb = sum(part.file_size for part in archive.infolist()) / 1e6
        if unpacked_mb > _MAX_UNPACKED_MB:
            raise InputError(f"{path}: it unpacks to more than {_MAX_UNPACKED_MB} MB, which is the limit")
        with warnings.catch_warnings(action="ignore"):
            book = _open_workbook(data, saved_values=False)
            name, header_row = _find_header(book, path, columns)
            numbered = islice(enumerate(_rows(book[name]), 1), header_row - 1, None)
            used = ((number, cells) for number, cells in numbered if filled(cells))
            # With the header, a row of units, and one row too many for the caller to complain of.
            lines = dict(islice(used, max_rows + 3))
            if any(isinstance(cell, str) and cell.startswith("=") for cells in lines.values() for cell in cells):
                _fill_in_formulas(lines, _open_workbook(data, saved_values=True)[name])
            header, *body = lines.items()
            others = [
                sheet.title for sheet in book.worksheets if sheet.title != name and any(map(filled, _rows(sheet)))
            ]
            return Sheet(header, body, name=name, others=tuple(others))
    except InputError:
        raise
    except Exception as error:  # A damaged workbook surfaces as any error of the zip and XML readers.
        raise InputError(f"{path}: it is no .xlsx workbook, or it is damaged ({error})") from error


def _open_workbook(data: bytes, saved_values: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved_values)


def _find_header(book: Any, path: Path, columns: Sequence[Column]) -> tuple[str, int]:
    """The one sheet that has the columns, and the row that names them."""
    best_row: dict[str, int] = {}
    best_cells: dict[str, Cells] = {}
    for sheet in book.worksheets:
        top = list(islice(_rows(sheet), TITLE_ROWS)) or [()]
        best_cells[sheet.title] = min(top, key=lambda cells: _misfit(cells, columns))
        best_row[sheet.title] = top.index(best_cells[sheet.title]) + 1
    names = [name for name, cells in best_cells.items() if not missing(cells, columns)]
    if not names:
        nearest = min(best_cells.values(), key=lambda cells: _misfit(cells, columns))
        raise InputError(_no_header(path, nearest, columns))
    if len(names) > 1:
        raise InputError(f"{path}: sheets {', '.join(names)} each hold such a table; save the one to use")
    return names[0], best_row[names[0]]


def _fill_in_formulas(lines: dict[int, Cells], saved: Any) -> None:
    """A formula that was never calculated stays as its text, so it cannot pass for an empty cell."""
    for number, values in enumerate(islice(_rows(saved), max(lines)), 1):
        if number in lines:
            pairs = zip(lines[number], values, strict=True)
            lines[number] = [formula if value is None else value for formula, value in pairs]
