"""The labels of one line of a program's output.

line  = [context] label separator value {[delimiter] label separator value}
label = words [unit in brackets]

All that stands before a label counts. A time, a log level or `step 12` changes nothing, and the rest
is more of the label, a heading or a mark.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from rl_asktell._problem.names import NAME
from rl_asktell._sheets.units import KNOWN_UNIT

# Not the colon of a time, nor part of <=, == or ::.
_SEPARATOR = re.compile(r"(:=|(?<![<>=!])=>?(?!=)|(?<!:)(?!(?<=\d):\d):(?!:))")
_LABEL = re.compile(
    rf"(?<![\w.])(?P<words>{NAME}?(?: +{NAME}?)*?)(?P<quote>[\"']?)"
    r"(?P<remark>\s*[(\[][^()\[\]]*[)\]])?[\s.]*$"
)
_LONGEST_LABEL, _LONGEST_CONTEXT = 100, 300
# Between two separators, what belongs to the value and not to the next label.
_DELIMITED = re.compile(r"\s*\S.*(?:[,;|]|\s\s|\t)(?=.*\S)")
_TOKEN = (
    rf"(?:\[[^\[\]]*\]|\([^()]*\)|[-+\u00b1]?[\d.*]\S*|\+/?-|[-\u00b1]|(?i:[-+]?(?:nan|inf|infinity))"
    rf"|{KNOWN_UNIT}\S*|\w+illion|thousand)"
)
_VALUE = {
    ":": re.compile(rf"(?:\s*{_TOKEN}(?=\s+\S))*"),
    "=": re.compile(rf"(?:\s*\S+(?:\s+{_TOKEN})*(?=\s+\S))?"),
}
_OPERATOR = re.compile(r"[\w)\]]\s*[/*+^\u00d7\u00b7\u00f7]\s*$|[/\-\u221a\u2202]$")
_COMMENT = re.compile(r"^\s*[%;#!]|(?:^|\s)(?:#(?!\d)|!|//|/\*|<!--)")
STEP = (
    r"(?:(?:time)?step|iter|iteration|it|epoch|cycle|inc|increment|generation|gen|time|t|pass|sweep|round"
    r"|loop|eval|evaluation)s?"
)
_COUNTED_STEP = rf"\b(?i:{STEP})\.? *#?\d[\d./e+-]*(?: of \d+| s\b)?"
_COUNTER = re.compile(
    rf"{_COUNTED_STEP}"
    r"|\d+%\|.*"  # a progress bar
    r"|(?:\b[A-Z][a-z]{2} +\d+ (?=\d\d:)|(?<![\w#])(?<![^\W\d] ))\d[\d:.,/T+-]*(?:Z|m?s\b)?"  # times
)
_BARE_NUMBER = re.compile(r"\s*\d[\d./]* ?[%)]?\s*")
_LEVEL = r"\b(?i:info|debug|note|results?)\b"
_LEADING_LEVEL = re.compile(rf"^{_LEVEL} ")
_IDLE = re.compile(rf"{_LEVEL}|\b(?i:final|outputs?|summary)\b|[\W_]")
_WITHOUT_SEPARATOR = re.compile(
    rf"\W*({NAME}(?: {NAME}){{0,5}}?)(?: is| *[~\u2248\u2192]| *->| *<-)?\s+([-+]?[\d.]\S*(?: \S+)?)\s*"
)

#: The heading of a label in a comment.
COMMENT = "# "
_UNSEPARATED = "without = or :"


class Label(NamedTuple):
    """A `heading` sets a label apart, as `limits: ` or `# ` does. A `mark`, such as `*` or `[2nd]`, may."""

    words: str = ""
    remark: str = ""
    heading: str = ""
    mark: str = ""

    def __str__(self) -> str:
        return f"{self.mark * self.is_separated} {self.heading}{self.words}{self.remark}".strip()

    @property
    def name(self) -> str:
        """One that tells `v(in)` from `v(out)`, but leaves out the unit of `mass (kg)`."""
        text = self.heading.replace(COMMENT, "") + self.words + re.sub(r"^\s.*", "", self.remark)
        return re.sub(r"[^\w.\-]+", "_", re.sub("['\"]$", "_prime", text)).rstrip("_")

    @property
    def is_separated(self) -> bool:
        """Not so in `mass is 25.2`, which is never read, but casts doubt on an earlier value."""
        return self.mark != _UNSEPARATED

    @property
    def is_aside(self) -> bool:
        return bool(self.mark) or COMMENT in self.heading

    def under(self, heading: str) -> Label:
        heading = _telling(heading)
        return self._replace(heading=f"{self.heading}{heading}: "[-_LONGEST_CONTEXT:]) if heading else self

    def after(self, lead: str) -> Label:
        """The context of a label that has the text `lead` before it."""
        if not lead.strip():
            return self
        mark = _telling(lead) if re.search(r"\w", lead) else " ".join(lead.rstrip("\"'").split())
        if _BARE_NUMBER.fullmatch(lead):  # a count of lines or steps, or else a factor
            mark = "N"
        return self._replace(mark=f"{self.mark} {mark}".strip()[-_LONGEST_CONTEXT:])


def pairs(line: str, context: Label) -> Iterator[tuple[Label, str]]:
    """Each label of `line`, with the text between it and the next."""
    parts = _SEPARATOR.split(line)
    if len(parts) == 1 and (loose := _WITHOUT_SEPARATOR.fullmatch(line)) and not _COMMENT.search(line):
        yield context._replace(words=loose[1], mark=_UNSEPARATED), loose[2]
    label, opener = None, ""
    for text, separator in zip(parts[::2], parts[1::2], strict=False):
        value, lead, words, remark = _split(text, opener)
        if label:
            is_chain = not re.search(r"[^\W\d]", lead + words)  # as in a = 3 = 4
            yield label, value + separator * is_chain
            if not value.strip(" \t{([\"'"):
                context = context.under(label.words + label.remark)  # as in `limits: stress = 160`
        if _COMMENT.search(value + lead):
            context = context._replace(heading=COMMENT)
        elif not words and separator == ":":
            context = context.under(lead)
        elif words and lead.strip() and _is_part_of_label(lead):
            words = " ".join(f"{lead}{words}".split())
        else:
            context = context.after(lead)
        label = Label(_LEADING_LEVEL.sub("", words), remark, *context[2:]) if words else None
        opener = "" if label is None else ":" if separator == ":" else "="
    if label:
        yield label, parts[-1]


def _is_part_of_label(lead: str) -> bool:
    """As in `stiffness / mass` and `Part 2 mass`, but not in `step 2 mass`."""
    is_word = lead.rstrip()[-1:].isalnum() and not re.search(rf"{_COUNTED_STEP}\s*$", lead)
    return bool(_OPERATOR.search(lead) or (is_word and _telling(lead)))


def _split(text: str, opener: str) -> tuple[str, str, str, str]:
    """The value after the separator `opener`, what leads to the next label, its words, and its remark."""
    last = _LABEL.search(text, max(len(text) - _LONGEST_LABEL, 0))
    head = text[: last.end("words")] if last else text.rstrip()
    delimited = _DELIMITED.match(head) if opener else None
    plain = _VALUE[opener].match(head) if opener else None
    cut = max(match.end() if match else 0 for match in (delimited, plain))
    label = last and _LABEL.search(text, max(cut, last.start()))
    start = label.start() if label else len(text)
    # Without a delimiter, what lies between may belong to either, and neither is read without it.
    value = text[: cut if delimited and cut == delimited.end() else start]
    if label is None:
        return value, text[cut:], "", ""
    lead = text[cut:start]
    prime = "" if label["quote"] in lead else label["quote"]  # mass' is not mass
    return value, lead, " ".join(label["words"].split()), prime + (label["remark"] or "").replace("\t", " ")


def _telling(context: str) -> str:
    """`context` without its times and counters, and nothing if it only announces results."""
    context = " ".join(_COUNTER.sub(" ", context).split())
    return context if _IDLE.sub("", context) else ""
