"""Find what a program's output says under which label, in lines such as `mass = 25.2` and in JSON objects."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterator
from typing import Any

from rl_asktell.cli._options import NAME
from rl_asktell.cli._run.quantities import is_unit

# Not the colon of a time, nor part of <=, == or ::.
_SEPARATOR = re.compile(r"(:=|(?<![<>=!])=>?(?!=)|(?<!:)(?!(?<=\d):\d):(?!:))")
_LABEL = re.compile(
    rf"(?<![\w.\-/])(?P<words>{NAME}?(?: {NAME}?)*?)[\"']?(?P<remark>\s*[(\[][^()\[\]]*[)\]])?[\s.]*$"
)
_LONGEST_LABEL = 100
_LOG_LEVEL = re.compile(r"(info|debug|note|results?|outputs?)( |$)", re.IGNORECASE)
_HEADING = re.compile(r"\s*(?:\[(?P<section>[^\W\d][\w ]*)\]|(?P<block>[^\W\d][\w ]*):)\s*")
# The headings of results, and of the steps towards them.
_NO_CONTEXT = re.compile(r"\b(info|debug|final|results?|outputs?|summary)\b|\d$", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(#|!|//)")
_OBJECT_START = re.compile(r'\{\s*"')
_DECORATION = re.compile(r"^.*: |^# |\s*[(\[].*$")
# Of a longer text, the lines before these last ones are read only if they may hold a wanted name.
_LINES_READ_IN_FULL = 2000
# Each costs time in proportion to the text before it.
_MOST_BROKEN_OBJECTS = 100


class Labels:
    """The last thing said under each label: the rest of a line, or a JSON value.

    A label is as it was printed, such as `max stress`, `mass (kg)`, `limits: mass`, or `beam.mass` in JSON.
    """

    def __init__(self, wanted: Collection[str]) -> None:
        self.said: dict[str, Any] = {}
        self._leaves: dict[str, str] = {}  # the last key of a label in nested JSON
        stems = (re.escape(re.split(r"[._]", name.strip("._"))[-1]) for name in wanted)
        self._may_be_wanted = re.compile("|".join(stems), re.IGNORECASE)

    def read(self, text: str) -> None:
        decoder, done, n_broken = json.JSONDecoder(parse_int=float), 0, 0
        for start in _OBJECT_START.finditer(text):
            if start.start() < done or n_broken > _MOST_BROKEN_OBJECTS:
                continue
            try:
                found, end = decoder.raw_decode(text, start.start())
                self._read_lines(text[done : start.start()])
                self._read_object(found, "")
            except (ValueError, RecursionError):
                n_broken += 1
            else:
                done = end
        self._read_lines(text[done:])

    def _read_object(self, found: dict[str, Any], path: str) -> None:
        for key, value in found.items():
            if isinstance(value, dict):
                self._read_object(value, f"{path}{key}.")
            else:
                self.said[path + key] = value
                self._leaves[path + key] = key

    def _read_lines(self, text: str) -> None:
        lines = text.splitlines()
        first_in_full = len(lines) - _LINES_READ_IN_FULL
        heading, depth = "", -1  # which holds for the lines that are indented further
        for number, line in enumerate(lines):
            if depth >= 0 and line.strip() and _indent(line) <= depth:
                heading, depth = "", -1
            if found := _HEADING.fullmatch(line):
                heading = _context(found["section"] or found["block"])
                depth = -1 if found["section"] else _indent(line)
            if number < first_in_full and not self._may_be_wanted.search(line):
                continue
            pairs = list(_pairs(line, "" if found else heading))
            if pairs:
                label, rest = pairs[-1]
                pairs[-1] = label, _continued(rest, lines, number + 1)
                self.said.update(pairs)

    def matching(self, name: str) -> list[str]:
        """The labels that stand for `name`: the exact one, or else those that differ in form only."""
        if name in self.said:
            return [name]
        plain = {label: as_name(label) for label in self.said}
        wanted = name.casefold()
        return (
            [label for label in plain if plain[label] == name]
            or [label for label in plain if plain[label].casefold() == wanted]
            or [label for label, key in self._leaves.items() if as_name(key).casefold() == wanted]
        )

    def resembling(self, name: str) -> str | None:
        """A label that holds `name` among other words."""
        word = re.compile(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", re.IGNORECASE)
        return next((label for label in reversed(self.said) if word.search(label)), None)


def as_name(label: str) -> str:
    return _DECORATION.sub("", label).strip().replace(" ", "_")


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())


def _context(heading: str) -> str:
    """What sets the labels under `heading` apart, as the `stress` of `limits:` is not that of the result."""
    return "" if _NO_CONTEXT.search(heading) else f"{heading}: "


def _pairs(line: str, context: str) -> Iterator[tuple[str, str]]:
    """Each label of `line`, with the text between it and the next."""
    parts = _SEPARATOR.split(line)
    texts, separators = parts[::2], parts[1::2]
    labels = []
    for i, text in enumerate(texts[:-1]):
        label, texts[i] = _split_label(text, follows_equals=i > 0 and separators[i - 1] != ":")
        labels.append(label)
    context = "# " if _COMMENT.match(line) else context
    for i, (label, rest) in enumerate(zip(labels, texts[1:], strict=True)):
        if separators[i] == ":" and i + 1 < len(labels) and labels[i + 1] and not rest.strip(" \t{(\"'"):
            context = _context(label) if label else context  # as in `limits: stress = 160`
        elif label:
            yield context + label, rest.strip()


def _split_label(text: str, follows_equals: bool) -> tuple[str, str]:
    """The label that `text` ends in, if any, and what comes before it."""
    match = _LABEL.search(text, max(len(text) - _LONGEST_LABEL, 0))
    if match is None:
        return "", text
    before, words = text[: match.start()], match["words"]
    first, _, others = words.partition(" ")
    is_last_value = follows_equals and not before.strip()
    if others and (is_last_value or (before.rstrip()[-1:].isdigit() and is_unit(first))):
        before, words = before + first, others
    elif (level := _LOG_LEVEL.match(words)) and (others or words.isupper()):
        words = words[level.end() :]
    return words and words + (match["remark"] or "").replace("\t", " "), before


def _continued(rest: str, lines: list[str], following: int) -> str:
    """`rest`, with what belongs to it of the lines from `following` on."""
    if not rest:  # MATLAB and Octave put the number on a line of its own.
        rest = next((line.strip() for line in lines[following : following + 2] if line.strip()), "")
        return rest if len(rest.split()) == 1 and not _SEPARATOR.search(rest) else ""
    parts = [rest]
    if rest.startswith("["):
        while "]" not in parts[-1] and following < len(lines) and not _SEPARATOR.search(lines[following]):
            parts.append(lines[following])
            following += 1
    return " ".join(parts)
