"""What may follow a label. Anything else is refused:

quantity = number [unit] ["+/-" number [unit]] [remark]
list     = numbers with one kind of separator, in brackets or not, then [unit] [remark]
"""

from __future__ import annotations

import json
import re
from typing import Any

from rl_asktell._sheets.numbers import POINT, plain_number, readings
from rl_asktell._sheets.text import quoted
from rl_asktell._sheets.units import KNOWN_UNIT, LONGEST, NO_UNIT, PLACE, UNIT, VERDICT, Quantity, unit_in
from rl_asktell.cli._run.printed import OVERWRITTEN

_NUMBER = (
    r"[+\-\u2212\u2013]?(?:(?:\d+(?:[.,'\u2019]\d+)*\.?|[.,]\d+)(?:[eEdDqQ][+\-\u2212]?\d+|[+-]\d{3})?(?!\d)"
    r"|(?i:inf|infinity|nan)\b|\u221e)"
)
_ANY_UNIT = (
    rf"(?:\s+(?!{VERDICT}|{PLACE}|% \w)(?P<spaced>{UNIT})"
    rf"|(?=[%\u2030\u20ac]|t\b|in\b|{KNOWN_UNIT}|[^\W\d]{{3}})(?P<attached>{UNIT})"
    rf"|(?:,| in) (?={KNOWN_UNIT})(?P<apart>{UNIT})(?=\.?$)"
    rf"|\s*[\[(<{{] ?(?:in )?(?!{VERDICT})(?P<bracketed>{UNIT}) ?[\])>}}]|\s+(?P<percent>%))?"
)
_REMARK = (
    rf"(?:\s+(?!{NO_UNIT})[^\W\d]\w*)*"  # words, but no further number
    rf"(?:\s+{PLACE}.*"
    rf"|\s+[\[(](?!\s*(?:{NO_UNIT}|10\^|1e\d|\*))[^\])]*(?:[\])](?:\s*[,;|(\[].*|\D*))?"
    r"|\s+(?:[#!<\u2264\u2265]|>=? |//(?!\s*\d)|/\*|% ).*"
    rf"|[\"')\]}}]*\s*(?:[,;|&]|\s(?:--?|\.\.\.)(?=\s|$))(?!\s*(?:[\[(]*\s*[-+.]?\d|[*.\u22ee]|{NO_UNIT})).*"
    r"|(?:[\s.\"')\]}!]|\s[*=\-]{2,}|[^\x00-\x7f\w\ufffc\ufffd])*)"
)
_QUANTITY = re.compile(
    rf"[\"']?(?P<currency>[$\u20ac\u00a3])?(?P<number>{_NUMBER}){_ANY_UNIT}"
    rf"(?:\s*(?:\+/?-|\u00b1)\s*{_NUMBER}(?:\s*(?P<shared>{UNIT}))?)?{_REMARK}"
)
_AFTER_LIST = re.compile(_ANY_UNIT + _REMARK)
_IN_BRACKETS = re.compile(r"(?:(?:array|tensor)\(|c|Float\d\d|Any)?[\[(]([^\[\]()]*)[\])]")
_WITHOUT_BRACKETS = re.compile(rf"{_NUMBER}(?:[\s,;]+{_NUMBER})+")
_WRAPPED = re.compile(r"(?:array|tensor)\(([^\s,()]+?)[,)]|\[\s*([^\s,;\[\]]+)\s*\](?!\s*[-+.]?\d)")


def quantity(said: Any, several: bool = False) -> Quantity:
    """What `said`, a text or a JSON value, amounts to. A ValueError says why it is no number.

    After a line break in a text come the numbers that were printed next.
    """
    if isinstance(said, float):
        return Quantity(said)
    if isinstance(said, str):
        text, _, following = (part.strip() for part in said.strip(" ").partition("\n"))
        if OVERWRITTEN in text:
            raise ValueError("the program moves the cursor to write over a number; have it print plain lines")
        if re.match(r"1\.0+e[+-]\d+ +\*", text):
            raise ValueError(f"{quoted(text)} has a common factor; print the numbers with fprintf")
        return _list(text, following) if several else _scalar(text)
    if isinstance(said, list) and said and all(isinstance(each, float) for each in said):
        if several or len(said) == 1:
            return Quantity(said if several else said[0])
        raise ValueError(f"expected one number, got a list of {len(said)}")
    raise ValueError(f"expected {'numbers' if several else 'a number'}, got {quoted(json.dumps(said))}")


def _unit(match: re.Match[str]) -> str:
    groups = match.groupdict()
    units = (groups.get(name) for name in ("spaced", "attached", "apart", "bracketed", "percent", "shared"))
    return (groups.get("currency") or "") + unit_in(next(filter(None, units), ""))


def _scalar(text: str) -> Quantity:
    wrapped = _WRAPPED.match(text)
    bare = (wrapped[1] or wrapped[2] + text[wrapped.end() :]) if wrapped else text
    match = _QUANTITY.fullmatch(re.sub(r"\s+", " ", bare)[:LONGEST])
    meanings = readings(match["number"]) if match else {}
    if match is None or not meanings:
        raise ValueError(
            f"expected one number, got {quoted(text) if text else 'nothing'}; "
            "have it printed as in 1234.5 or 2.5e-4, with at most one unit"
        )
    if "," in match["number"] and len(meanings) > 1:
        low, high = sorted(meanings.values(), key=abs)
        raise ValueError(f"{quoted(text)} could be {low:g} or {high:g}; have it printed with a decimal point")
    return Quantity(meanings.get(POINT, next(iter(meanings.values()))), _unit(match))


def _list(text: str, following: str) -> Quantity:
    advice = "have the list printed as in [0.5, -1.2, 2]"
    brackets = _IN_BRACKETS.match(text)
    if following and not brackets:
        raise ValueError(f"the next line, {quoted(following)}, may belong to it; {advice}")
    found = brackets or _WITHOUT_BRACKETS.match(text)
    # Without a point, 1,5 is one number.
    if found is None or (not brackets and "." not in text and re.search(r"\d,\d", text)):
        return _scalar(text)
    items = (brackets[1] if brackets else found[0]).strip(" \t,;")
    separators = {re.sub(r"\s+", " ", each).lstrip() or " " for each in re.findall(r"[\s,;]+", items)}
    numbers = [plain_number(word) for word in re.split(r"[\s,;]+", items)]
    after = _AFTER_LIST.fullmatch(text[found.end() :][:LONGEST])
    may_be_one = not brackets and "," in items and readings(items)
    if after is None or None in numbers or len(separators) > 1 or may_be_one:
        raise ValueError(f"expected numbers with decimal points, got {quoted(text)}; {advice}")
    return Quantity([number for number in numbers if number is not None], _unit(after))
