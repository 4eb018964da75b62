"""Which column of a catalogue holds its prices, and whether they can mean only one thing."""

import re
import unicodedata

from jaxwdn._epanet.units import Units
from jaxwdn._problem.faults import listed
from jaxwdn._problem.headers import Header, as_price
from jaxwdn._problem.numerals import is_blank, without_currency
from jaxwdn._problem.quantities import own_unit, plain, unit_named
from jaxwdn._problem.section import Section
from jaxwdn._problem.sheet import text_of
from jaxwdn._problem.table import Table

_MULTIPLE = re.compile(
    r"(?i)\b(?:thousands?|millions?|mio|mln|lakhs?|lacs?|crores?|[km](?:eur|usd|gbp))\b|"
    r"(?<![\w,.])(?:['’]?000s?\b|[km][$€£]|x ?1,?000\b)|[$€£] ?(?:[km]|1,?000s?)\b(?<! m)"
)
_BY_THE_PIECE = r"each|ea|piece|pcs?|coil|roll|stick|\d+ ?(?:m|ft) (?:length|pipe|bar)"
_PIECE_LENGTH = r"(?:(?:pipe|coil|stick|standard|unit|laying|supply|effective) )?length"


def cost_column(table: Table, decision: Section) -> Header | None:
    if (header := _chosen(table, decision)) is None:
        return None
    if multiple := _MULTIPLE.search(re.split(r"(?i)/|\bper\b", header.text)[0]):
        table.findings.fault(
            table.where,
            f"the prices in {header.text!r} may count as written, or be multiplied out "
            f"({multiple[0]!r}) to match the problem's other costs",
            "Write them in full, and take the multiple out of the header",
        )
    letters = {letter for cell in table.cells(header) for letter in plain(text_of(cell))}
    if len(signs := sorted(c for c in letters if unicodedata.category(c) == "Sc")) > 1:
        cause = f"{header.text!r} has prices in {' and in '.join(signs)}"
        table.findings.fault(table.where, cause, "Give them all in one currency")
    return header


def check_length_priced(table: Table, cost: Header, units: Units) -> None:
    """Refuse a pipe's price that states no length, if the table hints at another than the usual."""
    if cost.unit or all(re.search(r"/|per", text_of(cell)) for cell in table.cells(cost)):
        return
    usual = own_unit("length", units)[0]
    others = ["one piece"] if cost.says(_BY_THE_PIECE) else []
    for header in table.headers:
        if re.fullmatch(_PIECE_LENGTH, header.words) and set(table.figures(header)) - {None, 1}:
            others.append(f"the whole {header.text!r}")
        elif re.fullmatch(r"units?|uom|per|(?:price|rate) unit|unit of \w+", header.words):
            texts = (text_of(cell) for cell in table.cells(header) if not is_blank(cell))
            others += [
                f"{text[:40]!r}, as {header.text!r} says"
                for text in dict.fromkeys(texts)
                if unit_named(re.sub(r"(?i)^(?:/|per |r(?=m$))", "", without_currency(text)))
                != usual
            ]
    if others:
        table.findings.fault(
            table.where,
            f"{cost.text!r} may be the price of one {usual}, or of {others[0]}",
            f"Put the length in its header, as in cost (per {usual}) or cost (per 6 {usual})",
        )


def _chosen(table: Table, decision: Section) -> Header | None:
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
