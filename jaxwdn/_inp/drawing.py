"""Reads tags and the map. They change no result, so a faulty line here is passed over."""

import math

from jaxwdn._inp.document import Document
from jaxwdn._inp.lines import Line
from jaxwdn._inp.words import is_number


def tag(document: Document, line: Line) -> None:
    words = line.words
    known = document.links if words[0].upper() == "LINK" else document.nodes
    if len(words) < 3 or words[1] not in known:
        document.stale.append(line)
    else:
        (document.tags if known is document.links else document.node_tags)[words[1]] = words[2]


def coordinate(document: Document, line: Line) -> None:
    if point := _point(document, line, document.nodes):
        document.coordinates[line.words[0]] = point


def vertex(document: Document, line: Line) -> None:
    if point := _point(document, line, document.links):
        document.vertices.setdefault(line.words[0], []).append(point)


def _point(document: Document, line: Line, known: dict[str, Line]) -> tuple[float, float] | None:
    words = line.words
    if words[0] in known:
        if len(words) >= 3 and is_number(words[1]) and is_number(words[2]):
            x, y = float(words[1]), float(words[2])
            if math.isfinite(x + y):
                return x, y
        document.doubts.append((line, "this point is not two numbers", "It is left off the map"))
    document.stale.append(line)
    return None
