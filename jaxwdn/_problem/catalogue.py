"""A price list: the sizes on offer, with their prices and roughness."""

import re
from dataclasses import dataclass
from itertools import pairwise

from jaxwdn._epanet.units import Units
from jaxwdn._problem.faults import listed
from jaxwdn._problem.headers import Header, as_price
from jaxwdn._problem.ids import is_total
from jaxwdn._problem.numerals import is_numeral
from jaxwdn._problem.quantities import plain
from jaxwdn._problem.section import Section
from jaxwdn._problem.sheet import text_of
from jaxwdn._problem.table import Schema, Table, table_at

NAME = r"(?:(?:size|pipe|product) )?name|designation|product"
SCHEMA = Schema("diameter", ("cost", "clean_cost", "roughness"), "diameter (mm),cost (per m)")


@dataclass(frozen=True)
class Size:
    diameter: float
    cost: float | None  # per metre; None for a size that is listed only to be cleaned
    roughness: float | None
    clean_cost: float | None
    where: str
    name: str | None


@dataclass(frozen=True)
class Catalogue:
    name: str
    sizes: tuple[Size, ...]  # ascending
    offers_nothing: bool  # has a row of diameter 0
    states_unit: bool  # of the diameters


def read_catalogue(decision: Section, units: Units, heights: bool) -> Catalogue | None:
    """A decision's catalogue, or None if it has faults. `heights`: roughness is a length."""
    findings, failures = decision.findings, decision.findings.failures
    with findings.at(decision.where("catalogue")):
        table = table_at(decision, "catalogue", SCHEMA)
        table.check_spelling(SCHEMA)
        table.rows = [row for row in table.rows if not is_remark(row[1])]
        diameter = _diameter_column(table)
        sizes = _sizes(table, diameter, cost_column(table, decision), units, heights)
        real = tuple(size for size in sizes if size.diameter > 0)
        if findings.failures > failures:
            return None
        if real:
            table.describe(f"{len(real)} size{'s' * (len(real) > 1)}")
            return Catalogue(table.sheet.name, real, len(real) < len(sizes), bool(diameter.unit))
        findings.fault(table.where, "the catalogue is empty", "Add a row for each size on offer")
    return None


def is_remark(cells: list[str | float]) -> bool:
    """A row of sums, or a subheading or footnote: words in one cell, with nothing beside them."""
    filled = [cell for cell in cells if cell != ""]
    if filled and is_total(filled[0]):
        return True
    return len(filled) < 2 and not any(is_numeral(c) or str(c)[0].isdigit() for c in filled)


def _diameter_column(table: Table) -> Header:
    """The bore, where a maker's list gives several diameters."""
    found = table.columns("diameter")
    # "ID" is the inner diameter only beside a unit; otherwise it numbers the rows.
    found = [header for header in found if header.words != "id" or header.unit] or found
    bore = r"(?i)inner|internal|inside|(?<!nominal )bore|\bi\.?d\b"
    inner = [header for header in found if re.search(bore, header.text)]
    if len(inner) == 1 or len(found) == 1:
        return (inner or found)[0]
    return table.column("diameter") or found[0]


def cost_column(table: Table, decision: Section) -> Header | None:
    found = table.columns("cost")
    if "cost_column" in decision:
        wanted = " ".join(plain(decision.text("cost_column", "")).casefold().split())
        named = [header for header in table.headers if wanted == header.text.casefold()]
        named = named or [header for header in found if wanted in header.text.casefold()]
        if len(named) == 1:
            return as_price(named[0])
        count = len(named) or "no"
        decision.fault(
            "cost_column",
            f"{decision['cost_column']!r} matches {count} columns of {table.sheet.name}",
            f"Name one of {listed([repr(header.text) for header in found or table.headers])}",
        )
    elif len(found) == 1:
        return found[0]
    elif found:
        table.findings.fault(
            table.where,
            f"there are {len(found)} price columns: {listed([repr(h.text) for h in found])}",
            f'Say which to use in the [[decision]], as in cost_column = "{found[0].text}"',
        )
    elif not table.columns("clean_cost"):
        table.findings.fault(table.where, "there is no price column", "Add one named cost")
    return None


def _names(table: Table) -> list[str | None]:
    for header in table.headers:
        if header.meaning is None and re.fullmatch(NAME, header.words):
            table.read[header.index] = "name"
            return [" ".join(text_of(cell).split()) or None for cell in table.cells(header)]
    return [None] * len(table.rows)


def _sizes(
    table: Table, diameter: Header, cost: Header | None, units: Units, heights: bool
) -> list[Size]:
    findings, failures = table.findings, table.findings.failures
    rows = zip(
        table.numbers(diameter, "diameter", units),
        table.numbers(cost, "length", units),
        table.numbers(table.column("roughness"), "roughness" if heights else None, units),
        table.numbers(table.column("clean_cost"), "length", units),
        table.places(),
        _names(table),
        strict=True,
    )
    blanks_are_real = findings.failures == failures  # an unreadable cell is None as well
    sizes = []
    for bore, price, roughness, cleaning, where, name in rows:
        if min(price or 0, cleaning or 0) < 0:
            findings.fault(where, "the price is negative", "Give a price of 0 or more")
        if bore is None:
            if blanks_are_real:
                findings.fault(where, "the diameter is missing", "Fill it in, or delete the row")
        elif bore < 0:
            findings.fault(where, "the diameter is negative", "Give the pipe's inner diameter")
        elif bore == 0 and price:
            cause = "a diameter of 0 means that no pipe is laid, which is free"
            findings.fault(where, cause, "Give it a price of 0, or delete the row")
        elif bore > 0 and roughness is not None and (roughness < 0 or not (roughness or heights)):
            remedy = "Give a positive value, or leave it blank for the drawn pipe's"
            findings.fault(where, "the roughness is not positive", remedy)
        elif bore > 0 and price is None and cleaning is None:
            if blanks_are_real and (cost or table.columns("clean_cost")):
                findings.fault(where, "the price is missing", "Fill it in, or delete the row")
        else:
            sizes.append(Size(bore, price, roughness, cleaning, where, name))
    sizes.sort(key=lambda size: size.diameter)
    distinct = sizes[:1]
    for before, size in pairwise(sizes):
        if size.diameter - before.diameter > 1e-5:
            distinct.append(size)
        elif any(getattr(size, value) != getattr(before, value) for value in SCHEMA.values):
            cause = f"this diameter is listed with other values at {before.where}"
            findings.fault(size.where, cause, "Keep one row for each diameter")
    return distinct
