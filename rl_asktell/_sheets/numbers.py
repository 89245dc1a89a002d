"""Numbers as people, spreadsheets and Fortran write them."""

from __future__ import annotations

import math
import re

from rl_asktell._sheets.text import quoted

POINT, COMMA = ".", ","

_PLAIN = re.compile(r"-?\d{1,20}\.(\d\d?|\d{4,20})", re.ASCII)  # as most are, and quick to read
_FAILED = re.compile(r"[+-]?nan(\(\w*\))?|fail(ed|ure)?", re.IGNORECASE)
_INFINITE = re.compile(r"([+-]?)(inf|infinity|\u221e)", re.IGNORECASE)
_NUMBER = re.compile(r"([+-]?)([\d.,' ]*[\d.,])(?:[eEdDqQ]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)
_SPELLINGS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
)
_MANTISSA = {
    mark: re.compile(
        rf"\d+[{mark}]?\d*|[{mark}]\d+|[1-9]\d{{0,2}}([{group}' ])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?", re.ASCII
    )
    for mark, group in ((POINT, COMMA), (COMMA, POINT))
}
# No number is longer, and the patterns above are slow on text that is.
_LONGEST = 400


def readings(text: str) -> dict[str, float]:
    """What `text` means under each decimal mark that makes sense of it. "1,234" has two meanings."""
    if _PLAIN.fullmatch(text):
        return {POINT: float(text)}
    text = text.translate(_SPELLINGS).strip()
    match = _NUMBER.fullmatch(text) if len(text) <= _LONGEST else None
    if match is None:
        if _FAILED.fullmatch(text):
            return dict.fromkeys(_MANTISSA, math.nan)
        infinite = _INFINITE.fullmatch(text)
        return dict.fromkeys(_MANTISSA, float(f"{infinite[1]}inf")) if infinite else {}
    sign, mantissa, exponent, bare_exponent = match.groups()
    found = {}
    for mark, pattern in _MANTISSA.items():
        shape = pattern.fullmatch(mantissa)
        # Fortran drops the letter before an exponent of three digits, as in 1.0-103.
        if shape is None or (bare_exponent and mark not in mantissa):
            continue
        group = shape[1]
        if group and (exponent or bare_exponent):
            continue
        digits = (mantissa.replace(group, "") if group else mantissa).replace(COMMA, POINT)
        number = float(f"{sign}{digits}e{exponent or bare_exponent or 0}")
        if math.isfinite(number):
            found[mark] = number
    return found


def plain_number(text: str) -> float | None:
    """A number as a program prints it or a command line takes it: with a point, and no grouping."""
    return None if any(mark in text.strip() for mark in ",' ") else readings(text).get(POINT)


def not_a_number(text: str) -> str:
    if re.fullmatch(r"[+-]?\d+(\.\d*)?[eEdD]\+?\d{3,}", text):
        return f"{quoted(text)} is too large a number"
    return f"{quoted(text)} is not a number"
