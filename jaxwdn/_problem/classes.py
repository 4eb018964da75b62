"""The column of pressure classes, in a price list or a design."""

import re
from dataclasses import replace

from jaxwdn._epanet.units import Units
from jaxwdn._problem.headers import Header
from jaxwdn._problem.numerals import figure, is_blank, read_number
from jaxwdn._problem.quantities import own_unit, unit_named
from jaxwdn._problem.sheet import Cell, text_of
from jaxwdn._problem.table import Table

_PN = re.compile(r"(?i)^pn[ -]*(.*?)(?: ?bar)?$")
_MOST_BAR = (
    64  # a bare number up to this is likelier a PN, or a thickness class, than metres or psi
)


def read_classes(
    table: Table, units: Units, cost: Header | None = None
) -> tuple[list[float | None], str]:
    """By row, in metres and with None for a blank, and the unit that they are written in."""
    found = [h for h in table.columns("pressure_class") if not cost or h.index != cost.index]
    # Alone, "class" may also be a grade such as K9, which states no pressure.
    found = [h for h in found if h.words not in ("class", "rating") or _has_pressures(table, h)]
    if not found:
        return [None] * len(table.rows), "bar"
    named = [header for header in found if header.says("pn|pressure")]
    header = named[0] if len(named) == 1 else found[0]
    if len(named or found) > 1:
        table.column("pressure_class")  # which refuses them
    if header.says("pn") and not unit_named(header.unit or ""):
        header = replace(header, unit="bar")
    for _, cells in table.rows:
        cells[header.index] = _spelt(cells[header.index])
    failures = table.findings.failures
    classes = table.numbers(header, "pressure", units)
    if table.findings.failures > failures:
        return classes, "bar"
    cells, mark = table.cells(header), table.decimal_mark(header)
    written = [read_number(cell, mark) for cell in cells if not is_blank(cell)]
    unit, usual = (
        header.unit or next((u for _, u in written if u), None),
        own_unit("pressure", units),
    )
    if not unit and written and max(number for number, _ in written) <= _MOST_BAR:
        cause = f"{header.text!r} may be in bar, or in the network's {usual[0]}"
        remedy = "Put the unit in the header, as in class (bar), or rename it if it is no pressure"
        table.findings.fault(table.where, cause, remedy)
    for where, value in zip(table.places(), classes, strict=True):
        if value is not None and value <= 0:
            cause = "the pressure class is not positive"
            table.findings.fault(where, cause, "Give the pressure that the pipe may bear")
    return classes, unit_named(unit or "") or usual[0]


def _spelt(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    return re.sub(r"(?i)^(?:class|cl\.?|pc) ?(?=\d)", "", _PN.sub(r"\1 bar", cell))


def _has_pressures(table: Table, header: Header) -> bool:
    cells = [_spelt(cell) for cell in table.cells(header)]
    return bool(unit_named(header.unit or "")) or any(
        text_of(cell)[:1].isdigit() and figure(cell, table.decimal_mark(header)) for cell in cells
    )
