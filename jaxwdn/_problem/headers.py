"""What a column holds, and in which unit, going by its header."""

import re
import unicodedata
from dataclasses import dataclass, replace

from jaxwdn._problem.numerals import without_currency
from jaxwdn._problem.quantities import plain, unit_named

_PRICE = r"costs?|prices?|rates?|coste?|costo|precio|preco|prezzo|prix|cout|preis|kosten"
_PRESSURE = r"pressures?|press|pres|p"
# Each pattern is sought among the header's words. The first that a table may have wins.
MEANINGS = {
    "clean_cost": r"clean\w*|(?:re)?lin(?:ing|ed)|rehab\w*",
    "cost": _PRICE,
    "roughness": r"roughness|rough|rugosi\w+|rauheit|hazen|hw|h w|chw|manning\w*|^(?:c|ks?)$|"
    r"^c (?:factor|value|coefficient)",
    "diameter": r"diamet\w+|diam?|durchmesser|sizes?|bore|dn|ø|^d$|^i ?d$",
    "min_pressure": rf"pmin|minp|(?:min|minimum|minimal) (?:\w+ )?(?:{_PRESSURE})|"
    rf"(?:{_PRESSURE}) (?:head )?(?:min|minimum)|^required pressure|^pressure required",
    "max_pressure": rf"pmax|maxp|(?:max|maximum|maximal) (?:\w+ )?(?:{_PRESSURE})|"
    rf"(?:{_PRESSURE}) (?:head )?(?:max|maximum)",
    "demand": r"^(?:(?:base|nodal|node|peak|total|new|design) )?demands?$",
    "action": r"actions?|decision",
    "efficiency": r"effic\w*|eff|eta|rendement|wirkungsgrad",
    "flow": r"flows?|flowrate|discharge|capacity|debit|caudal|^q$",
    "head": r"heads?|lift|tdh|hauteur|altura|^h$",
    "model": r"models?|^(?:pumps?|name|type|id|pump (?:name|type|id))$",
    "kind": r"^(?:kind|type)$",
    "choice": r"choice",
    "id": r"^(?:id|name)$",
    "node": r"nodes?|junctions?|^(?:id|name)$",
    "pipe": r"^(?:pipes?|links?)(?: (?:id|name|no|number))?$|^(?:id|name)$",
}
# What may stand in brackets without being a unit.
_REMARK = re.compile(
    r"(?i)|-|p ?m(?:in|ax)|[dcknpq]|dn|[io]\.?d\.?|h-?w(?: c)?|d-?w|hazen.williams(?: c)?|"
    r"nominal|inner|internal|inside|outer|external|outside|new|head"
)
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_PER = re.compile(
    r"(?i)(?:/|\bper\b)\s*(?:linear|lineal|lin\.?|running)?\s*(\d*)\s*([^\s()\[\],]+)"
)


@dataclass(frozen=True)
class Header:
    index: int
    text: str
    words: str  # in lower case, without the unit
    meaning: str | None
    unit: str | None  # as written, so perhaps not a known one; for a price, the length it buys
    count: int = 1  # the 100 of "per 100 ft"


def read_header(index: int, text: str, meanings: tuple[str, ...]) -> Header:
    text = " ".join(plain(text).split())
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|_", " ", text)
    name, unit = _without_unit(spaced)
    words = _words(name)
    # Brackets count only where the name alone says nothing, as in "Limit (Pmax)".
    meaning = _meaning(words, meanings)
    if meaning in (None, "cost"):
        meaning = _meaning(_words(spaced), meanings) or meaning
    if meaning is None and "cost" in meanings and "/" in text and without_currency(text) != text:
        meaning = "cost"  # a bare "€/m"
    header = Header(index, text, words, meaning, unit)
    return as_price(header, meaning) if meaning in ("cost", "clean_cost") else header


def as_price(header: Header, meaning: str = "cost") -> Header:
    """The same column read as a price, whose unit is the length that it buys."""
    pers = [per for per in _PER.finditer(header.text.replace("_", " ")) if per[2] != "unit"]
    if per := next((per for per in pers if unit_named(per[2])), pers[0] if pers else None):
        return replace(header, meaning=meaning, unit=per[2], count=int(per[1] or 1) or 1)
    # Other brackets of a price hold its currency, year or kind.
    return replace(header, meaning=meaning, unit=unit_named(header.unit or ""))


def _without_unit(text: str) -> tuple[str, str | None]:
    asides = [aside.strip() for aside in _BRACKETS.findall(text)]
    parts = [part.strip() for aside in asides for part in (aside, *aside.split(","))]
    name = _BRACKETS.sub(" ", text).strip(" *:")
    if known := next((part for part in parts if unit_named(part)), None):
        return name, known
    # A unit may also follow the name: "diameter mm", "Demand, L/s", "pressure in psi".
    for gap in re.finditer(r"(?: in |[\s,/-]+)", name):
        if gap.start() and unit_named(name[gap.end() :]):
            return name[: gap.start()], name[gap.end() :]
    if inner := next((w for w in name.split() if w.lower() != "in" and unit_named(w)), None):
        return name, inner
    return name, next((aside for aside in asides if not _REMARK.fullmatch(aside)), None)


def _words(text: str) -> str:
    bare = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", bare.casefold()))


def _meaning(words: str, meanings: tuple[str, ...]) -> str | None:
    found = [m for m in MEANINGS if m in meanings and re.search(rf"\b(?:{MEANINGS[m]})\b", words)]
    if found[:1] == ["clean_cost"] and "roughness" in found:
        return None  # a cleaned roughness is a key of the decision
    return found[0] if found else None
