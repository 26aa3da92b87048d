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
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: it is an old .xls or a password-protected workbook; save it as plain .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, path, columns, max_rows)
    text = decode(data, path).split("\n")
    heads = [
        (mark, number, _split(line, mark))
        for number, line in enumerate(text[:TITLE_ROWS], 1)
        for mark in (",", ";", "\t", "|", " ")
    ]
    mark, number, cells = min(heads, key=lambda head: _misfit(head[2], columns))
    if missing(cells, columns):
        raise InputError(_no_header(path, cells, columns))
    return Sheet((number, cells), _csv_lines(text[number:], mark, number, path), mark)


def _misfit(cells: Cells, columns: Sequence[Column]) -> tuple[int, int]:
    """A title may hold the required words too, but the header names more of the columns."""
    return len(missing(cells, columns)), len(missing(cells, columns, optional=True))


def _no_header(path: Path, nearest: Cells, columns: Sequence[Column]) -> str:
    required, lacking = [column.name for column in columns if column.required], missing(nearest, columns)
    if lacking == required:
        return f"{path}: none of its first {TITLE_ROWS} rows is a header with the columns {', '.join(required)}"
    given = ", ".join(text_of(cell)[:40] for cell in nearest[:20] if cell)
    return f"{path}: the header lacks {', '.join(lacking)}; it has {given}"


def _split(line: str, mark: str) -> list[str]:
    return next(csv.reader([line[:50_000]], delimiter=mark, skipinitialspace=True), [])


def _csv_lines(text: list[str], mark: str, offset: int, path: Path) -> Lines:
    # Strict, or a quote that never closes would swallow the rows after it. Padding after a quote is harmless.
    quoted = re.compile(rf'("[^"]*")(?: +(?={re.escape(mark)}|$))?')
    lines = ((quoted.sub(r"\1", line) if '" ' in line else line) + "\n" for line in text)
    reader, number = csv.reader(lines, delimiter=mark, skipinitialspace=True, strict=True), offset + 1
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
    if type(cell.value) in (int, float) and (unit := _shown_unit(cell.number_format)) is not None:
        return Formatted(cell.value, unit)
    return cell.value


def _rows(sheet: Any) -> Iterator[Cells]:
    sheet.reset_dimensions()
    return ([_held(cell) for cell in cells] for cells in sheet.iter_rows())


def _from_workbook(data: bytes, path: Path, columns: Sequence[Column], max_rows: int) -> Sheet:
    """The one sheet that has the columns."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > 5e6 * MAX_FILE_MB:
                raise InputError(f"{path}: it unpacks to more than {5 * MAX_FILE_MB} MB, which is the limit")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
            heads = {}
            for sheet in book.worksheets:
                top = enumerate(islice(_rows(sheet), TITLE_ROWS), 1)
                heads[sheet.title] = min(top, key=lambda head: _misfit(head[1], columns), default=(1, ()))
            names = [name for name, (_, cells) in heads.items() if not missing(cells, columns)]
            if not names:
                nearest = min((cells for _, cells in heads.values()), key=lambda cells: _misfit(cells, columns))
                raise InputError(_no_header(path, nearest, columns))
            if len(names) > 1:
                raise InputError(f"{path}: sheets {', '.join(names)} each hold such a table; save the one to use")
            name, first = names[0], heads[names[0]][0]
            used = (line for line in enumerate(_rows(book[name]), 1) if line[0] >= first and filled(line[1]))
            lines = dict(islice(used, max_rows + 3))
            if any(isinstance(cell, str) and cell.startswith("=") for cells in lines.values() for cell in cells):
                # A formula that was never calculated stays as its text, so it cannot pass for an empty cell.
                results = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)[name]
                for number, cells in enumerate(islice(_rows(results), max(lines)), 1):
                    if number in lines:
                        lines[number] = [a if b is None else b for a, b in zip(lines[number], cells, strict=True)]
            header, *body = lines.items()
            others = tuple(other for other in heads if other != name and any(map(filled, _rows(book[other]))))
            return Sheet(header, body, name=name, others=others)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook surfaces as any error of the zip and XML readers.
        raise InputError(f"{path}: it is no .xlsx workbook, or it is damaged ({error})") from error
