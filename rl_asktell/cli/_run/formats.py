"""How a parameter's value is written into an input deck."""

from __future__ import annotations

import contextlib
import re
from decimal import Decimal

#: Python's formats for numbers and texts, and Fortran's D exponent.
FORMAT = re.compile(
    r"(?P<align>[<>^])?(?P<sign>[+ ])?(?P<zeros>0)?(?P<width>[1-9]\d{0,2})?"
    r"(?P<precision>\.\d{1,2})?(?P<type>[dDeEfFgGs])?",
    re.ASCII,
)
_MOST_DIGITS = 17


def formatted(value: float | str | None, spec: str, *, fixed_width: bool = True) -> str:
    """`value` in the format `spec`. With a `fixed_width`, a longer text is an error: it would shift columns.

    A real number always has a decimal point, without which Fortran may imply one. None leaves a blank.
    """
    parts = FORMAT.fullmatch(spec)
    assert parts is not None
    width, kind = int(parts["width"] or 0), parts["type"] or ""
    if value is None:
        return " " * width * fixed_width
    if isinstance(value, str) and kind not in ("", "s"):
        with contextlib.suppress(ValueError):
            value = float(value)
    if kind == "d" and isinstance(value, float):
        if not value.is_integer():
            raise ValueError(f"{value!r} is not a whole number")
        value = int(value)
    if isinstance(value, float) and not kind and not parts["precision"]:
        text = _fitted(value, width, parts["sign"] or "")
        text = text.zfill(width) if parts["zeros"] else format(text, f"{parts['align'] or '>'}{width or ''}")
    else:
        point = "#" if isinstance(value, float) or kind in tuple("DeEfFgG") else ""
        flags = (parts["align"], parts["sign"], point, parts["zeros"], parts["width"], parts["precision"])
        try:
            text = format(value, "".join(filter(None, flags)) + kind.replace("D", "E"))
        except (TypeError, ValueError):
            raise ValueError(f"this format does not suit {value!r}") from None
        text = text.replace("E", "D") if kind == "D" else text
    if fixed_width and 0 < width < len(text):
        raise ValueError(f"{text} does not fit in {width} columns")
    return text


def as_written(value: float, spec: str) -> Decimal:
    return Decimal(formatted(value, spec, fixed_width=False).replace("D", "E"))


def _fitted(value: float, width: int, sign: str) -> str:
    """The closest number of at most `width` characters; all of `value` if the width is 0."""
    whole = format(value, sign)
    whole = whole if "." in whole else whole.replace("e", ".0e")
    if not width or len(whole) <= width:
        return whole
    texts = [format(value, f"{sign}#.{digits}{kind}") for kind in "fe" for digits in range(_MOST_DIGITS)]
    texts = [re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", text) for text in texts]
    return min((t for t in texts if len(t) <= width), key=lambda t: abs(float(t) - value), default=whole)
