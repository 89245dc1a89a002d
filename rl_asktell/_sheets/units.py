"""What a unit is, after a printed number or in a sheet's heading.

Most commands import this, so the patterns are texts, which are compiled only when they are used.
"""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

#: After a name, the key under which a run keeps the unit of its headings.
IN_SHEETS = " in sheets"
#: Only these are taken for a unit where a word could also be something else.
KNOWN_UNIT = (
    r"(?:[TGMkKcmu\u00b5\u03bcnpf]?(?:[gmsAKVWJNFHTCSlLB\u03a9]|Hz|Pa|Nm|Wh|eV|mol|bar|rad|[oO]hm)[23]?"
    r"|dB|deg|rpm|psi|ksi|lbf?|ft|hr?|sec|(?:second|minute|hour|day)s?|\u00b0[CF]?)(?![^\W\d\u00b2\u00b3])"
)
# Words that belong to the number, or stand for one.
NO_UNIT = (
    r"(?i:[eEdDx\u00d7]\s*[+-]?\d|(?:e|i|j|im|meg|times|dozen|hundred|thousand|\w+illion|mio|bn|half|pi)s?\b"
    r"|[\u03c0\u00bc-\u00be\u2150-\u215e]"
    r"|(?:na|nan|inf|none|null|missing)\b)|k\b"
)
_POWER = r"(?:(?:\^|\*\*)[-\u2212]?\d(?:\.\d)?|[-\u207b\u2212]?[\d\u00b2\u00b3\u00b9])?(?![\d.]\d|\w)"
_LETTER = r"[^\W\d_\u00b2\u00b3\u00b9\u00bc-\u00be\u2070-\u2079]"  # no power, and no fraction
_FACTOR = rf"(?:{_LETTER}|(?<=[a-zA-Z])_|O2e|[%\u2030\u00b0\u20ac$\u00a3])+{_POWER}"
VERDICT = (
    r"(?i:ok|okay|pass\w*|fail\w*|good|bad|(?:un|di)?(?:con)?verged|(?:in)?feasible|(?:in)?valid|yes|no|not"
    r"|too|true|false|done|final|warning|error|exceed\w*|violat\w*|satisfied|best|new|improved)\b"
)
PLACE = r"(?:at|after|in|on|for|with|from|@) +(?=\S)"
UNIT = (
    rf"(?!{NO_UNIT})(?:1?/)?(?:(?:degrees?|square|sq|cubic|cu|metric) (?!{VERDICT}|{PLACE}\d))?{_FACTOR}"
    rf"(?:(?: ?[/*\u00b7\u22c5] ?|[.-]| per | (?={KNOWN_UNIT}))(?:{_FACTOR}|\([^()]+\)))*(?:\([A-Z]\))?"
)
# No quantity is longer, and the patterns are slow on text that is.
LONGEST = 300


class Quantity(NamedTuple):
    number: float | list[float]
    unit: str = ""


def unit_in(text: str) -> str:
    """The unit that `text` is, in one spelling, or else an empty text."""
    text = text.strip()
    if len(text) > LONGEST or not re.fullmatch(UNIT, text) or re.fullmatch(VERDICT, text):
        return ""
    text = unicodedata.normalize("NFKC", text).replace("\u03bc", "u").replace("\u2212", "-")
    return re.sub(r"\^|\*\*|(?<=[a-z]{3})s$| (?=/)|(?<=/) ", "", text)


def stated_unit(text: str) -> str:
    """Likewise, in a heading, where other words, as in `mass (measured)`, say nothing of a unit."""
    unit = unit_in(text) if text else ""
    known = rf"(?:1?/)?(?:{KNOWN_UNIT}|(?:min|minute|t|in|ppm|ppb|[mu]?M)\b|%)"
    return unit if unit and re.match(known, unit) else ""
