"""The encodings of input decks and of programs' output."""

from __future__ import annotations

import codecs

# The UTF-32 marks begin with the UTF-16 ones, so they come first.
_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_SAMPLE = 200


def encoding_of(data: bytes) -> str:
    """One that leaves a byte-order mark in the text. UTF-8 stands for all in which ASCII is itself."""
    for mark, encoding in _WIDE_MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:_SAMPLE]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) // 4, 4 * min(even, odd), 1):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def decoded(data: bytes) -> str:
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252" if encoding == "utf-8" and not _has_utf_8(data) else encoding, "replace")
    return text.replace("\ufeff", "").rstrip("\x1a")


def _has_utf_8(data: bytes) -> bool:
    return not data.decode("utf-8", "ignore").isascii()
