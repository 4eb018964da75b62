"""A table with named columns, found in a sheet as a person saved it."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from jaxwdn._epanet.units import Units
from jaxwdn._errors import Fault, InputError
from jaxwdn._problem import numerals
from jaxwdn._problem.faults import Findings, UnreadableError, listed, nearest
from jaxwdn._problem.headers import Header, read_header
from jaxwdn._problem.quantities import Dimension, own_unit, scale, unit_named
from jaxwdn._problem.section import Section
from jaxwdn._problem.sheet import Cell, Row, Sheet, read_sheets, sheet_of, text_of

TITLE_ROWS = 30  # how far down a header is sought


@dataclass(frozen=True)
class Schema:
    """The columns that one kind of table may have."""

    key: str  # names the row
    values: tuple[str, ...]  # the header has at least one of these
    example: str

    def headers(self, cells: list[Cell]) -> list[Header]:
        meanings = (self.key, *self.values)
        found = [read_header(i, text_of(cell), meanings) for i, cell in enumerate(cells)]
        # "Name" means the row's own, unless another column gives that.
        keys = [header for header in found if header.meaning == self.key]
        if "size_name" in meanings and len(keys) > 1:
            return [replace(h, meaning="size_name") if h.words == "name" else h for h in found]
        return found

    def fit(self, cells: list[Cell]) -> int:
        """How many of the columns a row names; 0 if it is no header."""
        found = {header.meaning for header in self.headers(cells)} - {None}
        return len(found) if self.key in found and len(found) > 1 else 0


@dataclass
class Table:
    sheet: Sheet
    where: str  # the header
    headers: list[Header]
    rows: list[Row]
    findings: Findings
    read: dict[int, str] = field(default_factory=dict)  # by column: what it was taken for

    def columns(self, meaning: str) -> list[Header]:
        return [header for header in self.headers if header.meaning == meaning]

    def column(self, meaning: str) -> Header | None:
        found = self.columns(meaning)
        if len(found) > 1:
            cause = f"{listed([repr(header.text) for header in found])} all look like {meaning}"
            self.findings.fault(
                self.where, cause, "Keep one of these columns, or rename the others"
            )
        return found[0] if found else None

    def places(self) -> Iterator[str]:
        return (self.sheet.where(number) for number, _ in self.rows)

    def cells(self, header: Header) -> list[Cell]:
        return [cells[header.index] for _, cells in self.rows]

    def numbers(
        self, header: Header | None, dimension: Dimension | None, units: Units
    ) -> list[float | None]:
        """A column in SI units, with None for a blank or a fault. A "length" column is a price."""
        values: list[float | None] = [None] * len(self.rows)
        if header is None:
            return values

        def factor(unit: str | None) -> float:
            if dimension is None and unit is not None:
                raise UnreadableError(
                    f"{header.text!r} is in {unit!r}, but the network's head-loss formula takes "
                    "a coefficient with no unit",
                    "Give the coefficient for the network's formula, or leave the column out",
                )
            size = scale(unit, dimension, units) if dimension else 1.0
            return 1 / (size * header.count) if dimension == "length" else size

        cells = self.cells(header)
        others = (
            c for h in self.headers if h.meaning not in ("node", "pipe") for c in self.cells(h)
        )
        mark = (
            numerals.decimal_mark(cells) or numerals.decimal_mark(others) or self.sheet.decimal_mark
        )
        used = set()
        with self.findings.at(self.where):
            factor(header.unit)
            for i, (place, cell) in enumerate(zip(self.places(), cells, strict=True)):
                if not numerals.is_blank(cell):
                    with self.findings.at(f"{place}, column {header.text!r}"):
                        number, unit = numerals.read_number(cell, mark)
                        values[i] = number * factor(unit or header.unit)
                        used.add(unit or header.unit)
        self.read[header.index] = str(header.meaning)
        if dimension and used:
            own = f"{own_unit(dimension, units)[0]} (the network's unit)"
            names = sorted({str(unit_named(unit)) if unit else own for unit in used})
            per = "per" if header.count == 1 else f"per {header.count}"
            self.read[header.index] += (
                f" {per if dimension == 'length' else 'in'} {' and '.join(names)}"
            )
        return values

    def check_spelling(self, schema: Schema) -> None:
        """Refuse a column that would be passed over for a slip of the pen."""
        absent = [meaning for meaning in schema.values if not self.columns(meaning)]
        for header in self.headers:
            if header.meaning is None and (match := nearest(header.words, absent, 0.75)):
                remedy = f"Name it {match!r} if that is what it holds, and otherwise remove it"
                self.findings.fault(self.where, f"the column {header.text!r} is unknown", remedy)

    def describe(self, contents: str) -> None:
        read = [
            f"{self.headers[i].text!r} as {meaning}" for i, meaning in sorted(self.read.items())
        ]
        unread = [repr(h.text) for h in self.headers if h.text and h.index not in self.read]
        name = self.sheet.name.rpartition(os.sep)[2]
        line = f"{name}: {contents}; read {', '.join(read)}"
        self.findings.note(f"{line}; not used: {listed(unread)}" if unread else line)


def table_at(section: Section, key: str, schema: Schema) -> Table:
    """The table that a key names, or holds as rows."""
    if isinstance(section[key], str | os.PathLike):
        return find_table(read_sheets(section.path(key)), schema, section.findings)
    return find_table([sheet_of(section[key], section.where(key))], schema, section.findings)


def find_table(sheets: list[Sheet], schema: Schema, findings: Findings) -> Table:
    found = [(sheet, top) for sheet in sheets if (top := _header_row(sheet, schema)) is not None]
    if not found:
        raise InputError(_no_header(sheets, schema))
    if len(found) > 1 and found[0][0].separator is None:
        cause = f"{len(found)} sheets hold such a table: {listed([s.name for s, _ in found])}"
        raise UnreadableError(
            cause, "Save the one you mean as a file of its own, or hide the others"
        )

    def fit(candidate: tuple[Sheet, int]) -> tuple[int, int]:
        rows = candidate[0].rows[candidate[1] :]
        return schema.fit(rows[0][1]), sum(len(cells) == len(rows[0][1]) for _, cells in rows)

    sheet, top = max(found, key=fit)
    (number, names), *body = sheet.rows[top:]
    body = [(n, cells) for n, cells in body if cells != names and not _is_comment(cells)]
    if body and _holds_units(body[0][1]):
        below = [*body.pop(0)[1], *[""] * len(names)]
        names = [
            f"{a} ({str(b).strip('()[]')})" if b else a for a, b in zip(names, below, strict=False)
        ]
    width = max(i for i, name in enumerate(names) if name != "") + 1
    rows = []
    for n, cells in body:
        # In text, a spare cell is most often half of a number that holds the separator.
        if (
            sheet.separator
            and any(cells[width:])
            and (len(cells) > len(names) or numerals.is_numeral(cells[width]))
        ):
            findings.fault(
                sheet.where(n),
                f"the row has more cells than the header's {width}",
                f"Name every column, and put quotes round a value that holds {sheet.separator!r}",
            )
        else:
            rows.append((n, [*cells, *[""] * width][:width]))
    return Table(sheet, sheet.where(number), schema.headers(names[:width]), rows, findings)


def _header_row(sheet: Sheet, schema: Schema) -> int | None:
    rows = [cells for _, cells in sheet.rows[:TITLE_ROWS]]
    top = next((i for i, cells in enumerate(rows) if schema.fit(cells)), None)
    # A title such as "Sizes, prices" can pass for the header that follows it.
    for below in range(top + 1, len(rows)) if top is not None else ():
        if any(map(numerals.is_numeral, rows[below])) or rows[below] in rows[:below]:
            break
        if schema.fit(rows[below]):
            top = below
    return top


def _is_comment(cells: list[Cell]) -> bool:
    return str(cells[0]).startswith("# ")


def _holds_units(cells: list[Cell]) -> bool:
    texts = [numerals.without_currency(text_of(cell).strip("()[]")) for cell in cells]
    units = [text.removeprefix("/").removeprefix("per ") for text in texts if text not in ("", "-")]
    return bool(units) and all(map(unit_named, units))


def _no_header(sheets: list[Sheet], schema: Schema) -> Fault:
    remedy = f"Start the table with a row like: {schema.example}"
    rows = [(sheet, row) for sheet in sheets for row in sheet.rows[:TITLE_ROWS]]
    if not rows:
        return Fault(sheets[0].name if sheets else "the workbook", "the table is empty", remedy)
    sheet, (number, cells) = max(rows, key=lambda found: sum(cell != "" for cell in found[1][1]))
    shown = listed([repr(text_of(cell)[:40]) for cell in cells if cell != ""])
    wanted = f"{schema.key} and {' or '.join(schema.values)}"
    return Fault(sheet.where(number), f"no row names the columns {wanted}; found {shown}", remedy)
