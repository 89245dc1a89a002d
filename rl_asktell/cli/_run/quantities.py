"""The number in what a program has printed after a label. What could be read in two ways is refused."""

from __future__ import annotations

import json
import re
from typing import Any, NamedTuple

from rl_asktell._problem.goals import Output
from rl_asktell._sheets.numbers import POINT, plain_number, readings
from rl_asktell.cli._output import quoted

_NUMBER = re.compile(
    r"[\"'$\u20ac\u00a3]?(?P<number>[+\-\u2212\u2013]?(?:"
    r"(?:\d+(?:[.,'\u2019]\d+)*\.?|[.,]\d+)(?:[edq][+\-\u2212]?\d+|[+-]\d{3}(?!\d))?"
    r"|(?:inf|infinity|nan)\b|\u221e))",
    re.IGNORECASE,
)
# What shows that a number was only the beginning of something else.
_GOES_ON = re.compile(
    r"""[:/*^+\-.#][^\s]|[*^+\-]$           # a time, a date, a version, 1.#INF
    | \s+(?!1/)[+\-\u2212]?\.?\d            # several numbers, or 1 234.5
    | \s*[,;]\s*[+\-]?[\d.][\d.eE+\-]*\s*($|[,;\]])
    | \s*(->|[+\-*/x\u00d7\u00b7])\s*\.?\d  # a sum or a product, 1.5 x 10^3
    | \s*[eE]\s*[+\-]?\s*\d | [eEdD][+\-]?$ # an exponent apart, or cut short
    | [a-zA-Z]+\d+[.a-zA-Z] | [kK]\d        # 0m1.2s, 4k7
    | (?:[kMGu\u00b5\u03bcnpf]|[mM]eg|MEG)\b  # 10k
    """,
    re.VERBOSE,
)
_PREFIX = r"[TGMkKcmu\u00b5\u03bcnpf]"
_UNIT = re.compile(
    rf"{_PREFIX}?(?P<base>g|m|s|A|K|V|W|J|N|F|H|T|C|S|[lL]|B|Hz|Pa|Nm|Wh|eV|mol|bar|rad|[oO]hm|\u03a9)[23]?"
    r"|dB|deg|rpm|psi|ksi|lbf?|ft|h|sec"
)
_WORD = re.compile(r"\s*([^\W\d]\w*)")


class Quantity(NamedTuple):
    number: Output
    unit: str = ""


def is_unit(word: str) -> bool:
    return bool(_UNIT.fullmatch(word))


def differ_in_scale(unit: str, other: str) -> bool:
    """Whether these are one unit with two prefixes, as Hz and kHz are."""
    first, second = (re.sub(rf"^{_PREFIX}", "", each) for each in (unit, other))
    return unit != other and (first == other or unit == second or (first == second and is_unit(first)))


def quantity(said: Any, several: bool = False) -> Quantity:
    """What `said`, a text or a JSON value, amounts to. A ValueError says why it is no number."""
    if isinstance(said, float):
        return Quantity(said)
    if isinstance(said, str):
        return _list(said.strip()) if several else _scalar(said.strip())
    if isinstance(said, list) and said and all(isinstance(each, float) for each in said):
        if several or len(said) == 1:
            return Quantity(said if several else said[0])
        raise ValueError(f"expected one number, got a list of {len(said)}")
    raise ValueError(f"expected {'numbers' if several else 'a number'}, got {quoted(json.dumps(said))}")


def _scalar(text: str) -> Quantity:
    single = re.fullmatch(r"(?:np\.float\d\d\(|\[)\s*([^\s,]+)\s*[)\]][\s,;}\"']*", text)
    match = _NUMBER.match(single[1] if single else text)
    rest = match.string[match.end() :] if match else ""
    meanings = readings(match["number"]) if match and not _GOES_ON.match(rest) else {}
    if match is None or not meanings:
        raise ValueError(f"expected one number, got {quoted(text) if text else 'nothing'}")
    if "," in match["number"] and len(meanings) > 1:
        low, high = sorted(meanings.values(), key=abs)
        raise ValueError(f"{quoted(text)} could be {low:g} or {high:g}; have it printed with a decimal point")
    unit = _WORD.match(rest)
    return Quantity(meanings.get(POINT, next(iter(meanings.values()))), unit[1] if unit else "")


def _list(text: str) -> Quantity:
    inside = re.fullmatch(r"[\[(]([^\[\]()]*)[\])][^\d]*", text)
    words = re.split(r"[\s,;]+", (inside[1] if inside else text).strip(" \t,;"))
    numbers = [plain_number(word) for word in words]
    # Without a point, 1,5 may be one number.
    is_in_doubt = not inside and "." not in text and re.search(r"\d,\d", text)
    if numbers[-1] is None and _WORD.match(words[-1]) and len(numbers) > 2:
        numbers.pop()  # a unit
    if is_in_doubt or None in numbers or (len(numbers) == 1 and not inside):
        try:
            return _scalar(text)
        except ValueError:
            raise ValueError(f"expected numbers with decimal points, got {quoted(text)}") from None
    return Quantity([number for number in numbers if number is not None])
