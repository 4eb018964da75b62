"""Ids in spreadsheets, which take some for formulas and others for numbers."""

import re
from collections.abc import Sequence

from jaxwdn._problem.sheet import Cell, text_of

_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")


def as_text(name: str) -> str:
    """The id, with a leading apostrophe where a spreadsheet would run it as a formula."""
    runs = name.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(name)
    return f"'{name}" if runs else name


class Ids:
    """Finds an id in a cell, also after a spreadsheet has turned 007 into 7."""

    def __init__(self, names: Sequence[str]) -> None:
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
        alike = self._alike.get(_likeness(bare), [])
        return alike[0] if len(alike) == 1 else None


def _likeness(name: str) -> float | str:
    return float(name.replace(",", ".")) if _NUMBER.fullmatch(name) else name.casefold()
