"""Mends the text of a network file where jaxwdn reads what EPANET 2.2 refuses or misreads."""

import codecs
import re
import textwrap
from collections.abc import Collection
from itertools import pairwise

from jaxwdn._inp.document import Document
from jaxwdn._inp.lines import (
    INVISIBLE,
    LINK_SECTIONS,
    LONGEST_LINE,
    NODE_SECTIONS,
    WORD,
    Line,
    split_lines,
)
from jaxwdn._text import encode_like

# Their words bear on no result, so their quotes stay as they are.
PROSE = ("TITLE", "LABELS", "BACKDROP", "TAGS")
_LONGEST_WORD = 200  # EPANET overruns a buffer when it quotes a longer one in an error
_COMMENT_WIDTH = 200


class Repair:
    """`refused` are the words of further lines to comment out. `reorder` moves sections."""

    def __init__(
        self, document: Document, refused: Collection[tuple[str, ...]] = (), reorder: bool = False
    ) -> None:
        self._document, self._refused, self._reorder = document, refused, reorder
        # EPANET reads bytes, so a file in UTF-16 or UTF-32 has to change.
        self.codec = "utf-8" if document.codec.startswith("utf") else document.codec
        self.done: dict[str, None] = {}  # in words, in the order met

    def __call__(self, text: str) -> bytes:
        if self.codec != self._document.codec or self._document.raw.startswith(codecs.BOM_UTF8):
            self._note("it is saved as UTF-8 with no byte-order mark")
        if re.search(r"\r(?!\r*\n|\0*$)", text):
            text = re.sub(r"\r(?!\r*\n)", "\r\n", text)
            self._note("its lines end in line feeds")
        end = "\r\n" if "\r\n" in text else "\n"
        pieces, done = list[str](), 0
        for line in split_lines(text):
            pieces += text[done : line.start], self._mended(line, text[line.start : line.end])
            done = line.end
        pieces.append(re.sub(r"(?im)^[ \t]*\[END\b.*", self._closing, text[done:], count=1))
        text = re.sub(r"[^\r\n]+", lambda found: self._line(found[0], end), "".join(pieces))
        text = self._in_order(text, end) if self._reorder else text
        original = self._document.raw if self.codec == self._document.codec else b""
        return encode_like(text, self.codec, original).removeprefix(codecs.BOM_UTF8)

    def _note(self, repair: str) -> None:
        self.done[repair] = None

    def _closing(self, heading: re.Match[str]) -> str:
        if heading[0].lstrip().upper().startswith("[END]"):
            return heading[0]
        self._note("a section's name is spelt out")
        return "[END]"

    def _mended(self, line: Line, text: str) -> str:
        if line.is_heading:
            if line.words[0].upper().startswith(f"[{line.section}]"):
                return text
            self._note("a section's name is spelt out")
            return WORD.sub(f"[{line.section}]", INVISIBLE.sub("", text), count=1)
        too_long = line.section not in PROSE and max(map(len, line.words)) > _LONGEST_WORD
        if (
            too_long
            or line.words[0].startswith("[")
            or (line.section, *line.words) in self._refused
        ):
            self._note(f"lines that it refuses in [{line.section}] are commented out")
            return f";{text}"
        if line.section not in PROSE and '"' in text.partition(";")[0]:
            self._note("quotes round ids are dropped, or followed by spaces")
            return safely_quoted(text)
        return text

    def _line(self, text: str, end: str) -> str:
        """Repairs of any line, whether it holds words or not."""
        data, semicolon, comment = text.partition(";")
        if INVISIBLE.search(data.rstrip("\0")):
            self._note("invisible characters are removed")
            data = INVISIBLE.sub("", data)
        if self._size(data + semicolon + comment) <= LONGEST_LINE:
            return data + semicolon + comment
        self._note("a line that is too long is split")
        if self._size(data) > LONGEST_LINE - _COMMENT_WIDTH:
            data = " ".join(WORD.findall(data))
        if self._size(data) > LONGEST_LINE:  # the reader lets only prose be so long
            data, comment = "", text
        data = safely_quoted(data) if '"' in data else data.rstrip()
        return end.join([data, *(f";{part}" for part in textwrap.wrap(comment, _COMMENT_WIDTH))])

    def _size(self, text: str) -> int:
        return len(text.rstrip("\0").encode(self.codec, "replace"))

    def _in_order(self, text: str, end: str) -> str:
        """EPANET reads in one pass, so nodes and then links must come before their uses."""
        self._note("its sections are reordered")
        headings = [line for line in split_lines(text) if line.is_heading]
        last = re.compile(r"(?im)^[ \t]*\[END\]|\0*\Z").search(text, headings[-1].end)
        assert last is not None
        bounds = [*(line.start for line in headings), last.start()]
        ranks = {"TITLE": 0} | dict.fromkeys(NODE_SECTIONS, 1) | dict.fromkeys(LINK_SECTIONS, 2)
        blocks = [
            (ranks.get(heading.section, 3), text[first:stop].rstrip("\r\n") + 2 * end)
            for heading, (first, stop) in zip(headings, pairwise(bounds), strict=True)
        ]
        ordered = (block for _, block in sorted(blocks, key=lambda ranked: ranked[0]))
        return "".join([text[: bounds[0]], *ordered, text[bounds[-1] :]])


def safely_quoted(text: str) -> str:
    """EPANET miscounts a quoted word, and reads on past the line's end: give it spaces to read."""
    data, _, comment = text.partition(";")
    data = WORD.sub(lambda word: re.sub(r'^"([^\s"\[][^\s"]*)"$', r"\1", word[0]), data)
    if not (quoted := [word for word in WORD.findall(data) if word[0] == '"']):
        return data + text[len(text) - len(comment) - (";" in text) :]
    spaces = " " * (1 + sum(map(len, quoted)))
    return f"{data.rstrip()}{' ' * (1 + len(quoted))};{spaces}{comment.lstrip()}"
