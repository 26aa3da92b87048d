"""The one reader and the one writer of tables, as CSV or xlsx."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.formats.text import numbers
from ufls_andes.formats.text.encoding import MAX_FILE_MB, decode, read_bytes
from ufls_andes.names import label

if TYPE_CHECKING:
    import pandas as pd

MAX_ROWS = 1_000_000
TITLE_ROWS = 100
# Past this many problems, reading on only makes the user wait.
_ENOUGH_PROBLEMS = 200
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMERAL = re.compile(r"[+-]?[0-9]{1,15}([.,]0*)?")

Cells = Sequence[Any]
Lines = Iterable[tuple[int, Cells]]


@dataclass(frozen=True)
class Column:
    """A column to look for. A `raw` one keeps what a workbook holds, such as a date."""

    name: str
    kind: Literal["text", "number", "raw"] = "number"
    unit: str = ""
    """A key of `numbers.UNITS`: what may follow a number, or stand in the header in place of the usual unit."""
    required: bool = True
    aliases: tuple[str, ...] = ()
    words: tuple[str, ...] = ()
    """Words that may stand in place of a number. They come back in lower case."""

    def spellings(self) -> dict[str, int]:
        """Each header that names this column, with the power of ten that it scales numbers by."""
        found: dict[str, int] = {}
        for name in (self.name, *self.aliases):
            stem = name.removesuffix(f"_{self.unit}")
            found |= {_header_key(f"{stem} {unit}"): power for unit, power in numbers.UNITS[self.unit].items()}
            found[_header_key(name)] = 0
        return found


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

    def complain(self, row: Row, text: str) -> None:
        self.problems.append((row.line, text))

    def match(self, column: str, known: Collection[str]) -> None:
        """Put the known spelling of each name in its place. Rows with unknown names become problems."""
        alike, exact = defaultdict(list), set(known)
        for name in known:
            alike[_name_key(name)].append(name)
        kept = []
        for row in self.rows:
            found = [row[column]] if row[column] in exact else alike.get(_name_key(row[column]), [])
            if len(found) == 1:
                row.values[column] = found[0]
                kept.append(row)
            elif len(self.problems) < _ENOUGH_PROBLEMS:
                self.complain(row, unknown(column, row[column], found or known))
        self.rows = kept

    def unique(self, key: Callable[[Row], Hashable], what: str) -> None:
        """Rows that repeat an earlier row's key become problems."""
        first: dict[Hashable, Row] = {}
        for row in self.rows:
            if (earlier := first.setdefault(key(row), row)) is not row:
                self.complain(row, f"it repeats {what} of row {earlier.line}")
        self.rows = list(first.values())

    def finish(self) -> None:
        """Raise InputError with every problem, if there is one."""
        raise_all(f"{self.where}, row {line}: {text}" for line, text in sorted(self.problems, key=lambda p: p[0]))


def read_table(path: str | Path, columns: Sequence[Column], max_rows: int = MAX_ROWS) -> Table:
    """Find the table with these columns in a file. Other columns are ignored. The caller must call `finish`."""
    path = Path(path)
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: it is an old .xls or a password-protected workbook; save it as plain .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        sheet, (header, *lines) = _from_workbook(data, path, columns, max_rows)
        return _table(f"{path}, sheet '{sheet}'", header, lines, columns, max_rows, ".")
    text = decode(data, path).split("\n")
    heads = [
        (mark, number, _split(line, mark))
        for number, line in enumerate(text[:TITLE_ROWS], 1)
        for mark in (",", ";", "\t", "|", " ")
    ]
    mark, number, cells = min(heads, key=lambda head: len(_missing(head[2], columns)))
    if _missing(cells, columns):
        raise InputError(_no_header(path, cells, columns))
    body = _csv_lines(text[number:], mark, number, path)
    return _table(str(path), (number, cells), body, columns, max_rows, "." if mark == "," else None)


def _header_key(cell: Any) -> str:
    return re.sub(r"[\W_]+", "", str(cell or "")[:200].casefold().replace("%", "percent"))


def _name_key(name: str) -> str:
    """Spreadsheets turn 03 into 3 and 3 into 3.0, and people change the case."""
    name = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return str(int(re.split("[.,]", name)[0])) if _NUMERAL.fullmatch(name) else name


def _missing(cells: Cells, columns: Sequence[Column]) -> list[str]:
    keys = set(map(_header_key, cells))
    return [column.name for column in columns if column.required and keys.isdisjoint(column.spellings())]


def _no_header(path: Path, nearest: Cells, columns: Sequence[Column]) -> str:
    required, missing = [column.name for column in columns if column.required], _missing(nearest, columns)
    if missing == required:
        return f"{path}: none of its first {TITLE_ROWS} rows is a header with the columns {', '.join(required)}"
    given = ", ".join(_text(cell)[:40] for cell in nearest[:20] if cell)
    return f"{path}: the header lacks {', '.join(missing)}; it has {given}"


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


def _from_workbook(data: bytes, path: Path, columns: Sequence[Column], max_rows: int) -> tuple[str, Lines]:
    """The name of the one sheet that has the columns, and its rows from the header on."""
    import openpyxl

    def rows(sheet: Any) -> Iterator[Cells]:
        sheet.reset_dimensions()
        return sheet.iter_rows(values_only=True)

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > 5e6 * MAX_FILE_MB:
                raise InputError(f"{path}: it unpacks to more than {5 * MAX_FILE_MB} MB, which is the limit")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
            heads = {}
            for sheet in book.worksheets:
                top = enumerate(islice(rows(sheet), TITLE_ROWS), 1)
                heads[sheet.title] = min(top, key=lambda head: len(_missing(head[1], columns)), default=(1, ()))
            names = [name for name, (_, cells) in heads.items() if not _missing(cells, columns)]
            if not names:
                nearest = min((cells for _, cells in heads.values()), key=lambda c: len(_missing(c, columns)))
                raise InputError(_no_header(path, nearest, columns))
            if len(names) > 1:
                raise InputError(f"{path}: sheets {', '.join(names)} each hold such a table; save the one to use")
            name, first = names[0], heads[names[0]][0]
            filled = (line for line in enumerate(rows(book[name]), 1) if line[0] >= first and _filled(line[1]))
            lines = dict(islice(filled, max_rows + 2))
            if any(isinstance(cell, str) and cell.startswith("=") for cells in lines.values() for cell in cells):
                # A formula that was never calculated stays as its text, so it cannot pass for an empty cell.
                results = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)[name]
                for number, cells in enumerate(islice(rows(results), max(lines)), 1):
                    if number in lines:
                        lines[number] = [a if b is None else b for a, b in zip(lines[number], cells, strict=True)]
            return name, lines.items()
    except InputError:
        raise
    except Exception as error:  # A damaged workbook surfaces as any error of the zip and XML readers.
        raise InputError(f"{path}: it is no .xlsx workbook, or it is damaged ({error})") from error


def _text(cell: Any) -> str:
    return "" if cell is None else label(cell).strip()


def _filled(cells: Cells) -> bool:
    return any(map(_text, cells))


def _places(where: str, header: tuple[int, Cells], columns: Sequence[Column]) -> dict[Column, tuple[int, int]]:
    """Where each column stands, and the power of ten that its header implies."""
    number, cells = header
    keys, places, problems = list(map(_header_key, cells)), {}, []
    ours = {key for column in columns for key in column.spellings()}
    for column in columns:
        spellings = column.spellings()
        found = [i for i, key in enumerate(keys) if key in spellings]
        if _header_key(column.name) in keys:
            aliases = set(map(_header_key, column.aliases))
            found = [i for i in found if keys[i] not in aliases]
        if len(found) > 1:
            problems.append(f"the header has {column.name} more than once")
        elif found:
            places[column] = found[0], spellings[keys[found[0]]]
        # A misspelt optional column must not be ignored like a column of remarks.
        elif near := get_close_matches(_header_key(column.name), set(keys) - ours, 1, 0.8):
            given = _text(cells[keys.index(near[0])])
            problems.append(f"unknown column '{given}'; if it is {column.name}, spell it so, or else rename it")
    raise_all(f"{where}, row {number}: {text}" for text in problems)
    return places


def _table(
    where: str, header: tuple[int, Cells], lines: Lines, columns: Sequence[Column], max_rows: int, usual: str | None
) -> Table:
    places = _places(where, header, columns)
    table = Table(where, tuple(column.name for column in places))
    width = max(i for i, cell in enumerate(header[1]) if _text(cell)) + 1
    body = []
    for number, cells in lines:
        remark = bool(cells) and _text(cells[0]).startswith("#") and not _filled(cells[1:])
        if remark or not _filled(cells) or list(cells) == list(header[1]):
            continue
        if _filled(cells[width:]):
            hint = (
                "; with decimal commas, separate the cells by semicolons" if usual and ", sheet '" not in where else ""
            )
            table.problems.append((number, f"it has more cells than the header has names{hint}"))
        else:
            body.append((number, [*cells, *[None] * (width - len(cells))]))
        if len(body) + len(table.problems) > max_rows:
            raise InputError(f"{where}: it has more than {max_rows:,} rows, which is the limit")

    typed = [cells[i] for column, (i, _) in places.items() if column.kind == "number" for _, cells in body]
    texts = [cell.strip() for cell in typed if isinstance(cell, str)]
    # "1,234" alone is 1234 to some people and 1.234 to others, whatever separates the cells.
    mark = numbers.decimal_mark(texts, None if any("," in text for text in texts) else usual)
    for number, cells in body:
        row, before = Row(number, dict.fromkeys(column.name for column in columns)), len(table.problems)
        for column, (i, power) in places.items():
            try:
                row.values[column.name] = _value(cells[i], column, mark, power)
            except ValueError as error:
                shown = f" '{_text(cells[i])[:40]}'" if _text(cells[i]) else ""
                table.complain(row, f"{column.name}{shown} {error}")
        if len(table.problems) == before:
            table.rows.append(row)
        elif len(table.problems) > _ENOUGH_PROBLEMS:
            table.finish()
    return table


def _value(cell: Any, column: Column, mark: str | None, power: int) -> Any:
    if not (text := _text(cell)):
        if column.required:
            raise ValueError("is empty")
        return None
    if column.kind == "raw" and not isinstance(cell, str):
        return cell
    if column.kind != "number":
        return text[1:] if text[0] == "'" and _FORMULA.match(text) else text
    if text.casefold() in column.words:
        return text.casefold()
    return numbers.parse(text, column.unit, mark if isinstance(cell, str) else ".", power)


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
    import pandas as pd
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    for name, frame in sheets.items():
        stem = title = re.sub(r"[\\/*?:\[\]'\x00-\x1f]", "_", name)[:31] or "_"
        for count in range(2, len(sheets) + 2):
            if title.casefold() in map(str.casefold, book.sheetnames):
                title = f"{stem[:25]} ({count})"
        sheet = book.create_sheet(title)
        for y, values in enumerate([frame.columns, *frame.astype(object).itertuples(index=False)], 1):
            for x, value in enumerate(values, 1):
                if isinstance(value, str):
                    value = f"'{value}" if value.startswith("'") and _FORMULA.match(value) else value
                    sheet.cell(y, x, ILLEGAL_CHARACTERS_RE.sub("?", value)).data_type = "s"
                elif isinstance(value, float) and abs(value) < float("inf"):
                    # openpyxl itself would round to 16 digits.
                    sheet.cell(y, x, repr(float(value))).data_type = "n"
                elif not pd.isna(value):
                    sheet.cell(y, x, value)
        for x, heading in enumerate(frame.columns, 1):
            sheet.cell(1, x).font = Font(bold=True)
            longest = max(len(str(value)) for value in (heading, *frame[heading]))
            sheet.column_dimensions[get_column_letter(x)].width = min(longest, 60) + 3
        sheet.freeze_panes = "A2"
    book.save(path)
