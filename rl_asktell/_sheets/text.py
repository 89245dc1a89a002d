"""A file that a user hands us, as text, and such a text in a message."""

from __future__ import annotations

import contextlib
import math
import re
import unicodedata
from collections.abc import Iterator

#: The size of the largest sheet, in bytes.
SIZE_LIMIT = 50_000_000

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_UNPRINTABLE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


def encoding_of(data: bytes, named: str | None = None) -> str:
    from charset_normalizer import from_bytes

    if named:
        try:
            " ".encode(named)
        except (LookupError, UnicodeError):
            raise ValueError(f"expected an encoding such as utf-8 or shift_jis, got {named!r}") from None
        return named
    # The library would rank by what prose looks like, and numbers do not, so it is given no sample to judge.
    best = from_bytes(data, 1, 1, math.inf, _ENCODINGS, preemptive_behaviour=False).best()
    assert best is not None  # Any bytes are Latin-1.
    return best.encoding


def as_text(data: bytes, encoding: str | None = None, errors: str = "strict") -> str:
    # Files that were joined together have a byte-order mark at each seam, and DOS ends a file with Ctrl-Z.
    return data.decode(encoding_of(data, encoding), errors).replace("\ufeff", "").rstrip("\x1a")


def folded(text: str) -> str:
    """`text` without the differences that a reader overlooks: case, composed accents, kinds of space."""
    return unicodedata.normalize("NFKC", text).casefold()


def quoted(text: str) -> str:
    """Someone else's text, for a message."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def one_line(text: str, limit: int = 2000) -> str:
    text = _UNPRINTABLE.sub(" ", text).strip()
    return text if len(text) <= limit else f"{text[: limit - 3]}..."


@contextlib.contextmanager
def blaming(place: str, kind: type[ValueError] = ValueError) -> Iterator[None]:
    """Say where the input is that the block refuses."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise kind(f"{place}: {error}") from None
