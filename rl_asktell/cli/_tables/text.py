"""Read a file that a user hands us as text, whatever saved it."""

from __future__ import annotations

import codecs
import os
import sys
import unicodedata

#: The size of the largest file of results, in bytes.
SIZE_LIMIT = 50_000_000

# The UTF-32 marks begin with the UTF-16 ones, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def as_text(data: bytes) -> str:
    text = _decode(data)
    if "\0" in text:
        raise ValueError("this is not a text file; save the results as CSV or .xlsx")
    # Files that were joined together have a byte-order mark at each seam, and DOS ends a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a")


def folded(text: str) -> str:
    """`text` without the differences that a reader overlooks: case, composed accents, kinds of space."""
    return unicodedata.normalize("NFKC", text).casefold()


def read_bytes(path: str) -> bytes:
    """The content of the file at `path`, or of standard input for "-"."""
    if path == "-":
        data = sys.stdin.buffer.read(SIZE_LIMIT + 1)
    else:
        with open(path, "rb") as file:
            _check_size(os.fstat(file.fileno()).st_size)
            data = file.read(SIZE_LIMIT + 1)
    _check_size(len(data))
    return data


def _check_size(size: int) -> None:
    if size > SIZE_LIMIT:
        raise ValueError(f"the file is larger than the limit of {SIZE_LIMIT // 10**6} MB; split it")


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:200]
    if encoding is None and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:
            return data.decode("cp1252", errors="replace")
        raise ValueError(
            f"the file is not valid {encoding} at byte {error.start}; is it cut short?"
        ) from None
