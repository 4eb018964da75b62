"""The bytes of a user's file as text, whatever it was saved with, and back."""

import codecs
import re

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    "utf-32-le": codecs.BOM_UTF32_LE,
    "utf-32-be": codecs.BOM_UTF32_BE,
    "utf-16-le": codecs.BOM_UTF16_LE,
    "utf-16-be": codecs.BOM_UTF16_BE,
    "utf-8": codecs.BOM_UTF8,
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
_SAMPLE = 1 << 20
# A stray byte in UTF-8 stands as a private-use character, which unlike a surrogate can be printed.
_PRIVATE = {0xDC00 + byte: 0x10FF00 + byte - 0x80 for byte in range(0x80, 0x100)}
_SURROGATE = {private: surrogate for surrogate, private in _PRIVATE.items()}


def decode(raw: bytes) -> tuple[str, str]:
    """The text, less any byte-order mark, and its codec. Never fails."""
    for codec, mark in _MARKS.items():
        if raw.startswith(mark):
            body = raw[len(mark) :]
            return _utf8(body) if codec == "utf-8" else body.decode(codec, "replace"), codec
    if codec := _unmarked_utf16(raw):
        return raw.decode(codec, "replace"), codec
    valid = raw.decode("utf-8", "ignore")
    strays = len(raw) - len(valid.encode())
    if strays <= len(valid) - len(valid.encode("ascii", "ignore")):
        return _utf8(raw) if strays else valid, "utf-8"
    codec = _code_page(raw)
    return raw.decode(codec), codec


def encode_like(text: str, codec: str, original: bytes) -> bytes:
    """`text` in the codec that `decode` found for `original`, with the same byte-order mark."""
    mark = _MARKS.get(codec, b"")
    if codec == "utf-8" and not _round_trips(original, codec):
        text = text.translate(_SURROGATE)
    return (mark if original.startswith(mark) else b"") + text.encode(codec, "surrogateescape")


def is_doubtful(word: str, codec: str) -> bool:
    """Whether `decode` may have misspelt a word. Western accented letters are taken on trust."""
    beyond_ascii = [letter for letter in word if not letter.isascii()]
    if codec.startswith("utf"):
        return any(ord(letter) in _SURROGATE for letter in beyond_ascii)
    return any(codec != "cp1252" or not letter.isalpha() for letter in beyond_ascii)


def _utf8(raw: bytes) -> str:
    return raw.decode("utf-8", "surrogateescape").translate(_PRIVATE)


def _unmarked_utf16(raw: bytes) -> str:
    """Mostly-ASCII UTF-16 has a NUL in every other byte; padding has them in both."""
    start = raw[:4096].rstrip(b"\0")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) * 4 <= len(start):
        return ""
    return "utf-16-le" if odd > even else "utf-16-be"


def _code_page(raw: bytes) -> str:
    """A code page that gives the same bytes back.

    A few accents among ASCII letters are too little to guess from, so they are read as Western.
    Other scripts show as runs of high bytes.
    """
    sample = raw[:_SAMPLE]
    high = len(re.findall(rb"[\x80-\xff]", sample))
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    if 2 * in_runs <= high and _round_trips(raw, "cp1252"):
        return "cp1252"

    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    words = b" ".join(word for word in sample.split() if not word.isascii())
    guesses = [match.encoding for match in from_bytes(words, cp_isolation=_CODE_PAGES)]
    return next(codec for codec in (*guesses, "cp1252", "latin-1") if _round_trips(raw, codec))


def _round_trips(raw: bytes, codec: str) -> bool:
    try:
        return raw.decode(codec).encode(codec) == raw
    except UnicodeError:
        return False
