"""The one reader and the one writer of tables, as CSV or xlsx."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.formats.reading import found
from ufls_andes.formats.tables.cells import Cells, Formatted, Sheet, filled, read_sheet, text_of
from ufls_andes.formats.tables.columns import Column as Column
from ufls_andes.formats.tables.columns import Header, Place, is_units
from ufls_andes.formats.text import dates, numbers
from ufls_andes.model.grid import Finding
from ufls_andes.names import some

if TYPE_CHECKING:
    import pandas as pd

MAX_ROWS = 1_000_000
# Past this many problems, reading on only makes the user wait.
_ENOUGH_PROBLEMS = 200
_ENOUGH_DOUBTS = 10
_SHEET_NAME_LETTERS = 31
_WIDEST_COLUMN = 60
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMERAL = re.compile(r"[+-]?[0-9]{1,15}([.,]0*)?")


@dataclass(frozen=True)
class Row:
    line: int
    values: dict[str, Any]
    """By column name; None for an optional value that is not there."""

    def __getitem__(self, name: str) -> Any:
        return self.values[name]


@dataclass
class Table:
    """The rows that could be read, and the problems so far. Add your own, then call `finish`."""

    where: str
    columns: tuple[str, ...]
    rows: list[Row] = field(default_factory=list)
    problems: list[tuple[int, str]] = field(default_factory=list)
    doubts: dict[str, list[int]] = field(default_factory=dict)

    def complain(self, row: Row, text: str) -> None:
        self.problems.append((row.line, text))

    def query(self, row: Row, text: str) -> None:
        """Warn of a value that is likely a slip, but might be meant. Rows with the same text share one warning."""
        self.doubts.setdefault(text, []).append(row.line)

    def match(self, column: str, known: Collection[str]) -> None:
        """Put the known spelling of each name in its place. Rows with unknown names become problems."""
        # The rows of a long series then share each name's string.
        exact = {name: name for name in known}
        alike = defaultdict(list)
        for name in known:
            alike[_name_key(name)].append(name)
        kept = []
        for row in self.rows:
            names = [exact[row[column]]] if row[column] in exact else alike.get(_name_key(row[column]), [])
            if len(names) == 1:
                row.values[column] = names[0]
                kept.append(row)
            elif len(self.problems) < _ENOUGH_PROBLEMS:
                self.complain(row, unknown(column, row[column], names or known))
        self.rows = kept

    def unique(self, key: Callable[[Row], Hashable], what: str) -> None:
        """Rows that repeat an earlier row's key become problems."""
        first: dict[Hashable, Row] = {}
        for row in self.rows:
            earlier = first.setdefault(key(row), row)
            if earlier is not row:
                self.complain(row, f"it repeats {what} of row {earlier.line}")
        self.rows = list(first.values())

    def finish(self) -> None:
        """Raise InputError with every problem, if there is one. Otherwise report the doubts."""
        raise_all(f"{self.where}, row {line}: {text}" for line, text in sorted(self.problems, key=lambda p: p[0]))
        lines = [f"{'rows' if len(rows) > 1 else 'row'} {some(rows)}: {text}" for text, rows in self.doubts.items()]
        if len(lines) > _ENOUGH_DOUBTS:
            lines[_ENOUGH_DOUBTS:] = [f"further rows: {len(lines) - _ENOUGH_DOUBTS} more values are doubtful"]
        for line in lines:
            found(Finding("warning", "doubtful-value", f"{self.where}, {line}."))


def read_table(
    path: str | Path, columns: Sequence[Column], max_rows: int = MAX_ROWS, beside: Collection[str] = ()
) -> Table:
    """Find the table with these columns in a file. The caller must call `finish`.

    Other columns and sheets are reported to `formats.reading`, but for `beside`: those that we write ourselves.
    """
    path = Path(path)
    sheet = read_sheet(path, columns, max_rows)
    table = Table(f"{path}, sheet '{sheet.name}'" if sheet.name else str(path), ())
    body = _body(table, sheet, max_rows)
    header = Header([text_of(cell) for cell in sheet.header[1]], columns)
    units = [text_of(cell) for cell in body[0][1]] if body else []
    if is_units(units, header):
        del body[0]
    else:
        units = []
    places = header.places(units)
    unused = header.unused(lambda i: {text_of(cells[i]).casefold() for _, cells in body} - {""}, beside)
    raise_all(f"{table.where}, row {sheet.header[0]}: {text}" for text in header.problems)
    _warn_of_unused(path, "column", unused)
    _warn_of_unused(path, "sheet", [f"'{name}'" for name in sheet.others])
    table.columns = tuple(column.name for column in places)
    # Countries that write decimal commas separate cells by something else.
    usual_mark = "." if sheet.separator in ("", ",") else None
    _fill(table, body, columns, _readers(table, body, places, usual_mark))
    return table


def _warn_of_unused(path: Path, kind: str, names: list[str]) -> None:
    if names:
        listed = f"{kind}s {', '.join(names)} are" if len(names) > 1 else f"{kind} {names[0]} is"
        found(Finding("warning", f"unused-{kind}", f"{path.name}: {listed} not used."))


def columns_in(path: Path, columns: Sequence[Column]) -> set[str]:
    """Which of the columns a file's table has, to tell what kind of table it is. None, if it lacks a required one."""
    try:
        header = read_sheet(path, columns, 0).header[1]
    except InputError:
        return set()
    return {column.name for column in Header([text_of(cell) for cell in header], columns).found}


def _name_key(name: str) -> str:
    """Spreadsheets turn 03 into 3 and 3 into 3.0, and people change the case."""
    name = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return str(int(re.split("[.,]", name)[0])) if _NUMERAL.fullmatch(name) else name


def _body(table: Table, sheet: Sheet, max_rows: int) -> list[tuple[int, Cells]]:
    """The rows that hold data, each as wide as the header."""
    header = list(sheet.header[1])
    body: list[tuple[int, Cells]] = []
    width = max(i for i, cell in enumerate(header) if text_of(cell)) + 1
    for number, cells in sheet.lines:
        remark = bool(cells) and text_of(cells[0]).startswith("#") and not filled(cells[1:])
        if remark or not filled(cells) or list(cells) == header:
            continue
        if filled(cells[width:]):
            hint = "; with decimal commas, separate the cells by semicolons" if sheet.separator == "," else ""
            table.problems.append((number, f"it has more cells than the header has names{hint}"))
        else:
            body.append((number, [*cells, *[None] * (len(header) - len(cells))]))
        if len(body) + len(table.problems) > max_rows:
            raise InputError(f"{table.where}: it has more than {max_rows:,} rows, which is the limit")
    return body


_Readers = dict[Column, tuple[int, Callable[[Any], Any]]]


def _readers(table: Table, body: list[tuple[int, Cells]], places: dict[Column, Place], usual: str | None) -> _Readers:
    """Where each column stands, and how to read its cells in the light of all the rows."""
    typed = [cells[place.at] for column, place in places.items() if column.kind == "number" for _, cells in body]
    texts = [cell.strip() for cell in typed if isinstance(cell, str)]
    # "1,234" alone is 1234 to some people and 1.234 to others, whatever separates the cells.
    mark = numbers.decimal_mark(texts, None if any("," in text for text in texts) else usual)
    readers: _Readers = {}
    for column, (index, scale) in places.items():
        column_cells = [cells[index] for _, cells in body]
        read: Callable[[Any], Any] = _name
        if column.kind == "number":
            read = partial(_number, column=column, mark=mark, scale=scale)
            small = _shares_as_percent(column_cells) if scale == numbers.PERCENT else None
            if small:
                message = (
                    f"{table.where}: {column.name} is headed as a percentage, but none is above 1, so {small} is read "
                    f"as {small} %. If they are shares, take the % out of the header."
                )
                found(Finding("warning", "doubtful-value", message))
        elif column.kind == "time":
            read = dates.reader(column_cells)
        readers[column] = index, read
    return readers


def _shares_as_percent(cells: Cells) -> str | None:
    """The first of the numbers without a unit of their own, if all look like shares."""
    bare = [text_of(cell) for cell in cells if not isinstance(cell, Formatted) and text_of(cell)[-1:].isdigit()]
    if all(re.fullmatch(r"0?[.,][0-9]+|0|1([.,]0*)?", text) for text in bare):
        return next((text for text in bare if re.match(r"0?[.,]0*[1-9]", text)), None)
    return None


def _fill(table: Table, body: list[tuple[int, Cells]], columns: Sequence[Column], readers: _Readers) -> None:
    for number, cells in body:
        row = Row(number, dict.fromkeys(column.name for column in columns))
        problems_before = len(table.problems)
        for column, (index, read) in readers.items():
            text = text_of(cells[index])
            if text:
                try:
                    row.values[column.name] = read(cells[index])
                except ValueError as error:
                    table.complain(row, f"{column.name} '{text[:40]}' {error}")
            elif column.required:
                table.complain(row, f"{column.name} is empty")
        if len(table.problems) == problems_before:
            table.rows.append(row)
        elif len(table.problems) > _ENOUGH_PROBLEMS:
            table.finish()


def _name(cell: Any) -> str:
    """A wrapped or pasted name looks the same as a typed one, so it must be the same."""
    text = unicodedata.normalize("NFC", re.sub(r"\s*[^\S ]\s*", " ", text_of(cell)))
    return text[1:] if text[0] == "'" and _FORMULA.match(text) else text


def _number(cell: Any, column: Column, mark: str | None, scale: numbers.Scale) -> float | str:
    """A cell's own unit takes the place of its header's, so that no unit is applied twice."""
    text = text_of(cell)
    if text.casefold() in column.words:
        return text.casefold()
    if isinstance(cell, Formatted):
        scale = column.units.get(cell.unit, scale) if cell.unit else 1
    return numbers.parse(text, column.units, mark if isinstance(cell, str) else ".", scale)


def write_csv(frame: "pd.DataFrame", path: str | Path) -> None:
    """Write UTF-8 CSV. Text that a spreadsheet would run as a formula gets a leading ', which our reader drops."""

    def guard(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMERAL.fullmatch(cell) else cell

    frame = frame.rename(columns=guard)
    for name in frame.select_dtypes(exclude="number").columns:
        frame[name] = frame[name].astype(object).map(guard).astype(object)
    text = frame.to_csv(index=False, lineterminator="\n")
    # Excel reads UTF-8 as such only behind a byte-order mark. Other programs are spared one where it is not needed.
    Path(path).write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="")


def write_xlsx(sheets: Mapping[str, "pd.DataFrame"], path: str | Path) -> None:
    """Write a sheet for each frame. Text stays text, and numbers keep every digit."""
    import openpyxl
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    for name, frame in sheets.items():
        sheet = book.create_sheet(_sheet_title(name, book.sheetnames))
        for row, values in enumerate([frame.columns, *frame.astype(object).itertuples(index=False)], 1):
            for column, value in enumerate(values, 1):
                _write_cell(sheet, row, column, value)
        for column, heading in enumerate(frame.columns, 1):
            sheet.cell(1, column).font = Font(bold=True)
            longest = max(len(str(value)) for value in (heading, *frame[heading]))
            sheet.column_dimensions[get_column_letter(column)].width = min(longest, _WIDEST_COLUMN) + 3
        sheet.freeze_panes = "A2"
    book.save(path)


def _sheet_title(name: str, taken: Sequence[str]) -> str:
    """As Excel allows it, and distinct where letter case is ignored."""
    stem = re.sub(r"[\\/*?:\[\]'\x00-\x1f]", "_", name)[:_SHEET_NAME_LETTERS] or "_"
    title = stem
    number = 1
    while title.casefold() in map(str.casefold, taken):
        number += 1
        ending = f" ({number})"
        title = stem[: _SHEET_NAME_LETTERS - len(ending)] + ending
    return title


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    import pandas as pd
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if isinstance(value, str):
        # Our reader drops one leading ' before a formula's sign.
        text = f"'{value}" if value.startswith("'") and _FORMULA.match(value) else value
        sheet.cell(row, column, ILLEGAL_CHARACTERS_RE.sub("?", text)).data_type = "s"
    elif isinstance(value, float) and math.isfinite(value):
        # openpyxl itself would round to 16 digits.
        sheet.cell(row, column, repr(float(value))).data_type = "n"
    elif not pd.isna(value):
        sheet.cell(row, column, value)
