"""Cells from a CSV file, a workbook or rows given in code, before any meaning is put on them."""

import csv
import functools
import io
import math
import numbers
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxwdn._errors import Fault, InputError
from jaxwdn._problem.faults import UnreadableError
from jaxwdn._text import decode

LARGEST_FILE = 50_000_000
# Cells take many times the memory of the file that held them, so they have limits too.
MOST_LINES, MOST_COLUMNS, MOST_CELLS, LONGEST_ROW = 2_000_000, 200, 2_000_000, 1_000_000
LARGEST_SHARED = 10_000_000  # a workbook's texts and styles, which are read whole
TOP_ROWS = 200  # enough to find the header and the separator
SEPARATORS = "\t;|,"

# A float is a number that was stored as one, so its decimal mark is not in doubt.
Cell = str | float
Row = tuple[int, list[Cell]]
_LINE = re.compile(r"([^\r\n]*)(?:\r\n?|\n|\Z)")
_INVISIBLE = re.compile("[\xad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")


@dataclass(frozen=True)
class Sheet:
    name: str  # as messages call it
    # At most so many rows that are not blank, with their numbers. It stops after MOST_CELLS.
    read: Callable[[int], list[Row]]
    separator: str | None = None  # of a text file
    decimal_mark: str | None = None  # what the format suggests, if the numbers leave it open

    @functools.cached_property
    def top(self) -> list[Row]:
        return [(number, cells[:MOST_COLUMNS]) for number, cells in self.read(TOP_ROWS)]

    def rows(self, most: int, most_cells: int) -> list[Row]:
        """All of them, or a refusal. Nothing is cut off."""
        rows = self.read(most + 1)
        if len(rows) > most:
            raise too_large(self.name, f"the table has more than {most:,} rows")
        if wide := next((number for number, cells in rows if len(cells) > MOST_COLUMNS), None):
            raise too_large(self.where(wide), f"the table has more than {MOST_COLUMNS} columns")
        if len(rows) * max((len(cells) for _, cells in rows), default=0) > most_cells:
            raise too_large(self.name, f"the table has more than {most_cells:,} cells")
        return rows

    def where(self, row: int) -> str:
        return f"{self.name}, {'line' if self.separator else 'row'} {row}" if row else self.name


def too_large(where: str, cause: str) -> InputError:
    return InputError(Fault(where, cause, "Save only the rows and columns that the problem needs"))


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except OSError as error:
        cause = f"the file cannot be read ({error.strerror})"
        raise InputError(Fault(str(path), cause, "Check its name and permissions")) from None
    if len(raw) > LARGEST_FILE:
        cause = f"the file is larger than {LARGEST_FILE // 10**6} MB"
        raise InputError(Fault(str(path), cause, "Check that it is the file you meant"))
    return raw


def read_sheets(path: Path) -> list[Sheet]:
    """A workbook's visible sheets, or a text file as each possible separator would split it."""
    raw = read_bytes(path)
    if raw.startswith(b"PK\x03\x04"):
        return _workbook(path, raw)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        cause = "this is an old .xls workbook, or one with a password"
        raise InputError(Fault(str(path), cause, "Save it as .xlsx or CSV"))
    text = decode(raw)[0].replace("\0", "").rstrip("\x1a")
    if max(text.count("\n"), text.count("\r")) > MOST_LINES:
        raise too_large(str(path), f"the file has more than {MOST_LINES:,} lines")
    return [_split(path, text, each) for each in SEPARATORS if each == "," or each in text]


def sheet_of(rows: Any, name: str) -> Sheet:
    """Rows given as mappings from header to value, or as a pandas DataFrame."""
    if hasattr(rows, "to_dict") and hasattr(rows, "columns"):
        rows = (rows.reset_index() if rows.index.name else rows).to_dict("records")
    if not isinstance(rows, Sequence) or not all(isinstance(row, Mapping) for row in rows):
        raise UnreadableError(
            "this is neither a file name nor a list of rows",
            "Give the path of a CSV or xlsx file, or a list of dicts from column name to value",
        )
    headers = list(dict.fromkeys(header for row in rows for header in row))
    values = [headers, *([row.get(header) for header in headers] for row in rows)]
    return Sheet(name, lambda most: _filled(enumerate(values), most), decimal_mark=".")


def _split(path: Path, text: str, separator: str) -> Sheet:
    def records() -> Iterator[tuple[int, list[str]]]:
        line, length = 1, 0

        def lines() -> Iterator[str]:
            nonlocal length
            for match in _LINE.finditer(text):
                if (length := length + match.end() - match.start()) > LONGEST_ROW:
                    raise csv.Error(f"a row is longer than {LONGEST_ROW:,} characters")
                yield match[1] + "\n"

        reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
        try:
            for cells in reader:
                yield line, cells
                line, length = reader.line_num + 1, 0
        except csv.Error as error:
            cause, where = f"this is not a CSV table ({error})", f"{path}, line {line}"
            raise InputError(Fault(where, cause, "Look for a stray quote")) from None

    mark = {",": ".", ";": ","}.get(separator)
    return Sheet(str(path), lambda most: _filled(records(), most), separator, mark)


@contextmanager
def _opening(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in any of a dozen ways
        cause = f"this is not a readable .xlsx workbook ({error})"
        raise InputError(Fault(str(path), cause, "Save it again as .xlsx or CSV")) from None


def _check_unpacked(path: Path, archive: zipfile.ZipFile) -> None:
    parts = archive.infolist()
    for what, pattern, most in (
        ("sheets", r"(?!.*/(?:media|embeddings)/)", LARGEST_FILE),
        ("texts and styles", r"(?i).*(?:strings|styles|workbook)\.xml", LARGEST_SHARED),
    ):
        if sum(part.file_size for part in parts if re.match(pattern, part.filename)) > most:
            cause = f"the workbook's {what} unpack to more than {most // 10**6} MB"
            raise too_large(str(path), cause)
    # A row is parsed whole before its columns can be counted.
    for part in (part for part in parts if "worksheets/" in part.filename):
        xml = archive.read(part)
        for start in range(xml.find(b"row"), xml.rfind(b"row") - LONGEST_ROW, LONGEST_ROW):
            if xml.find(b"row", start, start + LONGEST_ROW) < 0:
                raise too_large(str(path), f"a row is longer than {LONGEST_ROW:,} characters")


def _workbook(path: Path, raw: bytes) -> list[Sheet]:
    import openpyxl  # slow to import, and most problems have no workbook

    @functools.cache
    def book(formulas: bool) -> Any:
        file = io.BytesIO(raw)
        return openpyxl.load_workbook(
            file, read_only=True, data_only=not formulas, keep_links=False
        )

    def records(title: str, formulas: bool) -> Iterator[tuple[int, Sequence[Any]]]:
        sheet = book(formulas)[title]
        sheet.reset_dimensions()  # some writers record the wrong extent
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > MOST_LINES:
                raise too_large(str(path), f"a sheet has more than {MOST_LINES:,} rows")
            yield number, values

    def read(title: str, most: int) -> list[Row]:
        with _opening(path):
            typed = _filled(records(title, formulas=True), most)
            formulas = [
                (number, i)
                for number, cells in typed
                for i, cell in enumerate(cells)
                if str(cell).startswith(("=", "<openpyxl"))  # an array formula is an object
            ]
            if not formulas:
                return typed
            values, written = dict(_filled(records(title, formulas=False), most)), dict(typed)
        # A workbook that no spreadsheet has calculated holds formulas without their values. They
        # must not pass for blanks, which mean "no limit".
        calculated = any(
            values.get(number, [])[i : i + 1] not in ([], [""], [written[number][i]])
            for number, i in formulas
        )
        return list(values.items()) if calculated else typed

    with _opening(path), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        _check_unpacked(path, archive)
        titles = [s.title for s in book(True).worksheets if s.sheet_state == "visible"]
    return [
        Sheet(
            f"{path}, sheet {title!r}" if len(titles) > 1 else str(path),
            functools.partial(read, title),
        )
        for title in titles
    ]


def _filled(records: Iterable[tuple[int, Sequence[Any]]], most: int) -> list[Row]:
    rows, count = list[Row](), 0
    for number, values in records:
        if len(values) > MOST_COLUMNS and set(values[MOST_COLUMNS:]) <= {"", None}:
            values = values[:MOST_COLUMNS]
        if all(isinstance(value, str | None) and not value for value in values):
            continue
        cells = [_cell(value) for value in values]
        if any(cell != "" for cell in cells):
            rows.append((number, cells))
            count += len(cells)
        if len(rows) == most or count > MOST_CELLS:
            break
    return rows


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return _INVISIBLE.sub("", value).strip()
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if isinstance(value, numbers.Integral):
            return str(value)  # a long id would lose digits as a float
        return "" if math.isnan(value) else float(value)
    return "" if value is None else _cell(str(value))


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"
