"""Ids in spreadsheets, which take some for formulas and others for numbers."""

import contextlib
import functools
import re
from collections.abc import Sequence

from jaxwdn._problem.quantities import plain
from jaxwdn._problem.sheet import Cell, text_of

_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_WINDOWS_PAGES = (*range(1250, 1259), 874, 932, 936, 949, 950)


def as_text(name: str) -> str:
    """The id, with a leading apostrophe where a spreadsheet would run it as a formula."""
    runs = name.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(name)
    return f"'{name}" if runs else name


def folded(name: Cell) -> str:
    """A product's name, without what differs from one typing of it to the next."""
    return " ".join(plain(text_of(name)).removeprefix("'").casefold().split())


def is_total(cell: Cell) -> bool:
    """Whether a cell heads a row of sums."""
    return bool(re.fullmatch(r"(?i)(?:grand |sub)?(?:totals?|sum)(?: \w+)?:?", text_of(cell)))


class Ids:
    """Finds an id in a cell, also after a spreadsheet has turned 007 into 7."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._exact = {name: i for i, name in enumerate(names)}
        self._exact |= {as_text(name): i for i, name in enumerate(names)}
        self._alike: dict[float | str, list[int]] = {}
        for i, name in enumerate(names):
            self._alike.setdefault(_likeness(name), []).append(i)

    def find(self, cell: Cell) -> int | None:
        text = text_of(cell)
        bare = re.sub(r"""^'(.*)$|^="(.*)"$""", r"\1\2", text)
        for spelling in (text, bare):
            if spelling in self._exact:
                return self._exact[spelling]
        alike = self._alike.get(_likeness(bare)) or [
            *{i for raw in _encodings(bare) for i in self._by_bytes.get(raw, ())}
        ]
        return alike[0] if len(alike) == 1 else None

    @functools.cached_property
    def _by_bytes(self) -> dict[bytes, list[int]]:
        """A short table says too little of its code page, so its letters may have been misread."""
        found: dict[bytes, list[int]] = {}
        for i, name in enumerate(self._names):
            for raw in _encodings(name):
                found.setdefault(raw, []).append(i)
        return found


def _likeness(name: str) -> float | str:
    return float(name.replace(",", ".")) if _NUMBER.fullmatch(name) else plain(name).casefold()


def _encodings(name: str) -> set[bytes]:
    found = set()
    for page in () if name.isascii() else _WINDOWS_PAGES:
        with contextlib.suppress(UnicodeError):
            found.add(name.encode(f"cp{page}"))
    return found
