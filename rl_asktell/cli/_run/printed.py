"""What a program has printed, as plain lines: without a terminal's codes, and with each array on one line."""

from __future__ import annotations

import re
from collections.abc import Iterator

from rl_asktell._sheets.text import as_text

#: Stands where a number was written over one that we cannot find.
OVERWRITTEN = "\ufffc"

_CSI = r"(?:\x1b\[|\x9b)"
_INTO_A_LINE = rf"{_CSI}(?:(?!1G)\d+G|\d*;(?!1H)\d+H|\d*[uCD])|\x1b8"
_CODES = {
    # Titles and links, colours, erasing, and modes.
    rf"\x1b\][^\x07\x1b\n]*(?:\x07|\x1b\\)?|{_CSI}[\d;:?]*[mKJhlsn]|\x1b(?:[()].|[=>7])": "",
    r"[\x07\x0e\x0f\u200b-\u200f\u2060]": "",
    "\uff1d": "=",
    "\uff1a": ":",
    rf"(?:{_INTO_A_LINE})(?= *[-+.]?\d)": OVERWRITTEN,
    rf"{_CSI}\d*C|\x00": " ",
    rf"{_CSI}[0-?]*[ -/]*[@-~]|\x1b[0-~]|\r\n?|[\v\f]": "\n",
}
_CONTROL = re.compile(r"[^\t\n -~]")
_BACKSPACES = re.compile(r"(\x08+)")

#: A line of an array: it has no word, and is more than a rule.
ROW = r"(?=.*[^\s\-_#])(?:[^\w\n=:{}]|\d|(?<=[\d.])[eEdDij]|(?i:nan|inf(?:inity)?|na))+$"
_ROWS = rf" *\n(?:[ \t]*\n)?({ROW}(?:\n{ROW})*)"
# Where MATLAB, Octave and R break a long vector.
_BREAK = re.compile(
    rf"\n(?:\n? *Columns? \d+(?: (?:through|and) \d+)?:? *\n\n?| *\[(?!1\])\d+\] (?={ROW}))",
    re.MULTILINE,
)
_SCALED = re.compile(rf"([*\u00d7])(?<=[\d ] .){_ROWS}", re.MULTILINE)
_BLOCK = re.compile(rf"([=:])(?<=[^=].){_ROWS}", re.MULTILINE)
_AFTER_COMMA = re.compile(rf",(?<=[\d. ],) *\n(?={ROW})", re.MULTILINE)
_IN_BRACKETS = re.compile(r"[=:]\s*\w*[\[(]+\s*[-+.]?\d[^\])=:]*[\])]")


def plain_text(output: bytes, encoding: str | None = None) -> str:
    text = as_text(output, encoding, "replace")
    if not _CONTROL.search(text):
        return text
    for code, meaning in _CODES.items():
        text = re.sub(code, meaning, text)
    kept: list[str] = []
    for part in _BACKSPACES.split(text):
        if part.startswith("\b"):
            kept[-1] = re.sub(rf".{{0,{len(part)}}}\Z", "", kept[-1], count=1)
        else:
            kept.append(part)
    return "".join(kept)


def with_scales(text: str) -> str:
    """MATLAB's common factor, 1.0e+03 *, shares a line with its array, so that no row passes for a value."""
    return _SCALED.sub(_one_line, _BREAK.sub(" ", text)) if " *" in text or " \u00d7" in text else text


def with_arrays(text: str) -> str:
    """An array that follows a label is on the label's line, with a semicolon between its rows."""
    text = re.sub(r"\n *\[1\] ", "\n", _BREAK.sub(" ", f"\n{text}")).removeprefix("\n")
    text = _IN_BRACKETS.sub(lambda array: array[0].replace("\n", " "), text)
    return _BLOCK.sub(_one_line, _AFTER_COMMA.sub(", ", text))


def _one_line(rows: re.Match[str]) -> str:
    return f"{rows[1]} " + "; ".join(map(str.strip, rows[2].split("\n")))


def last_lines(text: str) -> Iterator[str]:
    """The lines that are not blank, from the last to the first."""
    return filter(None, map(str.strip, reversed(text.split("\n"))))
