"""A file that a user hands us, as text, whatever saved it."""

from __future__ import annotations

import math
import os
import re
import sys
import unicodedata

#: The size of the largest file of results, in bytes.
SIZE_LIMIT = 50_000_000

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_UNPRINTABLE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


def encoding_of(data: bytes) -> str:
    from charset_normalizer import from_bytes

    # The library ranks by what prose looks like, and coloured output does not.
    matches = from_bytes(data, threshold=math.inf, cp_isolation=_ENCODINGS, preemptive_behaviour=False)
    return min(matches, key=lambda each: (len(str(each)), each.encoding == "latin_1")).encoding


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


def one_line(text: str, limit: int = 2000) -> str:
    text = _UNPRINTABLE.sub(" ", text).strip()
    return text if len(text) <= limit else f"{text[: limit - 3]}..."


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
