"""Reads one word of a network file strictly.

EPANET itself reads a Unicode minus as 0, accepts `nan`, and aborts on a time of four parts.
"""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from itertools import islice

LONGEST_ID = 31
_LARGEST_NUMBER = 1e30
_LONGEST_HOURS = 2**30 / 3600  # EPANET adds times in 32 bits on Windows
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_TIME = re.compile(r"([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?(:[0-9]+(\.[0-9]*)?){0,2}")
_PER_HOUR = {"SEC": 3600.0, "MIN": 60.0, "HOU": 1.0, "DAY": 1 / 24}


class Id(str):
    """A word that names a node, link, pattern or curve."""

    __slots__ = ()


Value = Id | str | float  # a plain str is a keyword


class LineError(Exception):
    """A line cannot be used. The arguments are the cause and the remedy."""


def shown(word: str) -> str:
    return repr(word if len(word) <= 40 else word[:40] + "…")


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def number(word: str, meaning: str) -> float:
    if not is_number(word):
        raise LineError(
            f"the {meaning} {shown(word)} is not a number",
            "Write it like -1234.5, with a decimal point, a plain minus sign and no unit",
        )
    if abs(value := float(word)) > _LARGEST_NUMBER:
        raise LineError(f"the {meaning} {shown(word)} is too large", "Correct the number")
    return value


def hours(words: Sequence[str]) -> float:
    """A time and its unit, if it has one."""
    if 1 <= len(words) <= 2 and _TIME.fullmatch(words[0]):
        parts = [float(part) for part in words[0].split(":")]
        value = sum(part / 60.0**place for place, part in enumerate(parts))
        unit = words[1].upper() if len(words) == 2 else ""
        if len(parts) == 1 and unit[:3] in _PER_HOUR:
            value, unit = value / _PER_HOUR[unit[:3]], ""
        elif unit in ("AM", "PM") and value < 13:
            value, unit = value % 12 + 12 * (unit == "PM"), ""
        if not unit and value < _LONGEST_HOURS:
            return value
    raise LineError(
        f"{shown(' '.join(words))} is not a time", "Write it like 1.5, 1:30, 90 MIN or 1:30 PM"
    )


def keyword(word: str, meaning: str, choices: Sequence[str] | Mapping[str, str]) -> str:
    """The choice that `word` starts with. A mapping leads from such starts to whole keywords."""
    whole = choices if isinstance(choices, Mapping) else {choice: choice for choice in choices}
    for start, choice in whole.items():
        if word.upper().startswith(start):
            return choice
    raise LineError(
        f"the {meaning} {shown(word)} is unknown",
        f"Use one of {', '.join(dict.fromkeys(whole.values()))}",
    )


def reference(word: str, kind: str, known: Collection[str]) -> Id:
    if word in known:
        return Id(word)
    raise LineError(
        f"there is no {kind} {shown(word)}", f"Add it, or correct the id{nearest(word, known)}"
    )


def nearest(word: str, known: Collection[str]) -> str:
    """A clause that suggests the most similar name, or nothing."""
    by_capitals = {name.upper(): name for name in islice(known, 5000)}
    close = difflib.get_close_matches(word[:64].upper(), by_capitals, n=1)
    return f" (the nearest is {shown(by_capitals[close[0]])})" if close else ""


def require(words: Sequence[str], *columns: str) -> None:
    if len(words) < len(columns):
        raise LineError(
            f"the line that starts with {shown(words[0])} has no {columns[len(words)]}",
            f"Give the {', '.join(columns)}, with spaces between them",
        )
