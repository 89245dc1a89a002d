"""A file that a user hands us, as text, whatever saved it."""

from __future__ import annotations

import math
import os
import sys
import unicodedata

#: The size of the largest file of results, in bytes.
SIZE_LIMIT = 50_000_000

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_WITHOUT_MARK = ["utf_16_le", "utf_16_be"]


def encoding_of(data: bytes) -> str:
    from charset_normalizer import from_bytes

    # The library expects prose, and by itself takes short or coloured output for Chinese in UTF-16.
    encodings = _ENCODINGS + _WITHOUT_MARK * (b"\0" in data)
    matches = from_bytes(data, threshold=math.inf, cp_isolation=encodings, preemptive_behaviour=False)
    return max(matches, key=lambda each: (_share_of_ascii(str(each)), each.encoding != "latin_1")).encoding


def _share_of_ascii(text: str) -> float:
    return (len(text.encode("ascii", "ignore")) - text.count("\0")) / max(len(text), 1)


def known_encoding(name: str) -> str:
    """`name`, or a ValueError if no encoding is so named."""
    try:
        " ".encode(name)
    except (LookupError, UnicodeError):
        raise ValueError(f"expected an encoding such as utf-8, cp1251 or shift_jis, got {name!r}") from None
    return name


def as_text(data: bytes, encoding: str | None = None, errors: str = "strict") -> str:
    text = data.decode(known_encoding(encoding) if encoding else encoding_of(data), errors)
    # Files that were joined together have a byte-order mark at each seam, and DOS ends a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a")


def folded(text: str) -> str:
    """`text` without the differences that a reader overlooks: case, composed accents, kinds of space."""
    return unicodedata.normalize("NFKC", text).casefold()


def quoted(text: str) -> str:
    """Someone else's text, for a message."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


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
