"""Edits a network file's own text, so that all that is not changed stays byte for byte."""

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import count

from jaxwdn._inp.document import Document
from jaxwdn._inp.lines import INVISIBLE, WORD, Line
from jaxwdn._inp.words import LONGEST_ID

_LINE_END = re.compile(r"\r*\n|\r")


class Patch:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._changed: dict[Line, str] = {}
        self._added: dict[Line, list[str]] = defaultdict(list)

    def reworded(self, line: Line, words: Mapping[int, str], comment: str | None = None) -> str:
        """The line with the words at some places replaced or added. Its spacing stays."""
        data, semicolon, remark = INVISIBLE.sub("", self._text(line)).partition(";")
        spans = [found.span() for found in WORD.finditer(data)]
        added = "".join(f" {words[place]}" for place in sorted(words) if place >= len(spans))
        data = data[: spans[-1][1]] + added + data[spans[-1][1] :]
        for place in sorted((place for place in words if place < len(spans)), reverse=True):
            start, end = spans[place]
            word, after = words[place], data[end:]
            gap = len(after) - len(after.lstrip(" "))
            if gap > 1:  # padded columns stay in line
                word, after = word.ljust(end - start + gap - 1), after[gap - 1 :]
            data = data[:start] + word + after
        return data + semicolon + remark if comment is None else f"{data.rstrip()} ;{comment}"

    def change(self, line: Line, words: Mapping[int, str], remark: str = "") -> None:
        self._changed[line] = self.reworded(line, words) + f" ;{remark}" * bool(remark)

    def replace(self, line: Line, text: str) -> None:
        self._changed[line] = f"{text} ;was {self._text(line).strip()[:200]}"

    def comment_out(self, line: Line) -> None:
        self._changed[line] = ";" + self._text(line)

    def add_after(self, line: Line, text: str) -> None:
        self._added[line].append(text)

    def text(self) -> str:
        document, done = self._document, 0
        pieces: list[str] = []
        for line in sorted({*self._changed, *self._added}, key=lambda line: line.start):
            texts = [self._changed.get(line, self._text(line)), *self._added.get(line, ())]
            pieces += document.text[done : line.start], self._line_end(line).join(texts)
            done = line.end
        return "".join([*pieces, document.text[done:]])

    def _text(self, line: Line) -> str:
        return self._document.text[line.start : line.end]

    def _line_end(self, line: Line) -> str:
        text = self._document.text
        found = _LINE_END.match(text, line.end) or _LINE_END.search(text)
        return found[0] if found else "\n"


def quoted(name: str) -> str:
    return name if WORD.fullmatch(name) else f'"{name}"'


def unused_id(parent: str, ending: str, taken: set[str], codec: str) -> str:
    """EPANET limits an id's bytes, and a file in UTF-16 reaches it as UTF-8."""
    codec = "utf-8" if codec.startswith("utf") else codec
    stem = "_".join(parent.replace('"', " ").split()).lstrip("[")
    for attempt in count(1):
        suffix = f"{ending}{attempt if attempt > 1 else ''}"
        while len((stem + suffix).encode(codec)) > LONGEST_ID:
            stem = stem[:-1]
        if (stem + suffix).upper() not in taken:
            break
    taken.add((stem + suffix).upper())
    return stem + suffix
