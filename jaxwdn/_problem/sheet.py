"""Cells from a CSV file, a workbook or rows given in code, before any meaning is put on them."""

import csv
import io
import math
import numbers
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxwdn._errors import Fault, InputError
from jaxwdn._problem.faults import UnreadableError
from jaxwdn._text import decode

LARGEST_FILE = 50_000_000
MOST_ROWS, MOST_COLUMNS = 500_000, 200
SEPARATORS = "\t;|,"

# A float is a number that was stored as one, so its decimal mark is not in doubt.
Cell = str | float
Row = tuple[int, list[Cell]]


@dataclass(frozen=True)
class Sheet:
    name: str  # as messages call it
    rows: list[Row]  # those that are not blank, with their numbers
    separator: str | None = None  # of a text file
    decimal_mark: str | None = None  # what the format suggests, if the numbers leave it open

    def where(self, row: int) -> str:
        return f"{self.name}, {'line' if self.separator else 'row'} {row}" if row else self.name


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
    return [_split(path, text, separator) for separator in SEPARATORS if separator in text + ","]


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
    return Sheet(name, _filled(list(enumerate(values))), decimal_mark=".")


def _split(path: Path, text: str, separator: str) -> Sheet:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        cause = f"this is not a CSV table ({error})"
        raise InputError(Fault(f"{path}, line {line}", cause, "Look for a stray quote")) from None
    return Sheet(str(path), _filled(rows), separator, {",": ".", ";": ","}.get(separator))


def _workbook(path: Path, raw: bytes) -> list[Sheet]:
    import openpyxl  # slow to import, and most problems have no workbook

    def cells(formulas: bool) -> dict[str, list[tuple[Any, ...]]]:
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=not formulas)
        found = {}
        for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
            sheet.reset_dimensions()  # some writers record the wrong extent
            rows = zip(range(MOST_ROWS), sheet.iter_rows(values_only=True), strict=False)
            found[sheet.title] = [row[:MOST_COLUMNS] for _, row in rows]
        return found

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            values, formulas = cells(formulas=False), cells(formulas=True)
    except Exception as error:  # a damaged archive fails in any of a dozen ways
        cause = f"this is not a readable .xlsx workbook ({error})"
        raise InputError(Fault(str(path), cause, "Save it again as .xlsx or CSV")) from None
    sheets = []
    for title, rows in values.items():
        # A workbook that no spreadsheet has calculated holds formulas without their values. They
        # must not pass for blanks, which mean "no limit".
        calculated = any(
            value is not None and value != formula
            for pair in zip(rows, formulas[title], strict=True)
            for value, formula in zip(*pair, strict=True)
        )
        name = f"{path}, sheet {title!r}" if len(values) > 1 else str(path)
        sheets.append(
            Sheet(name, _filled(list(enumerate(rows if calculated else formulas[title], 1))))
        )
    return sheets


def _filled(rows: Sequence[tuple[int, Sequence[Any]]]) -> list[Row]:
    tidied = [(number, [_cell(value) for value in values]) for number, values in rows]
    return [(number, cells) for number, cells in tidied if any(cell != "" for cell in cells)]


def _cell(value: Any) -> Cell:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if isinstance(value, numbers.Integral):
            return str(value)  # a long id would lose digits as a float
        return "" if math.isnan(value) else float(value)
    text = "" if value is None else str(value)
    return re.sub("[\xad\u200b-\u200f\u202a-\u202e\u2060\ufeff]", "", text).strip()


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"
