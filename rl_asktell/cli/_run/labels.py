"""What a program's output says under which label, in lines such as `mass = 25.2` and in JSON objects."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Collection, Iterator
from typing import Any

from rl_asktell._sheets.units import KNOWN_UNIT
from rl_asktell.cli._run.lines import COMMENT, STEP, Label, pairs
from rl_asktell.cli._run.printed import OVERWRITTEN, ROW, with_arrays

_BLOCK_COMMENT = re.compile(r"^ *(/\*|<!--|%\{)(?:(?!\1).)*?(?:\*/|-->|%\})", re.MULTILINE | re.DOTALL)
_HEADING = re.compile(
    r"\s*(?:(?P<item>\[)?\[(?P<section>[^\W\d][\w. ]*)\]\]?|(?P<block>[^:=]{1,100}?)\s*(?::|=|[:=]\s*\{))\s*"
)
# A label with one of these words may replace the one without it.
_LATER = re.compile(
    r"final(ly)?|last|latest|end|after|converge\w+|optim\w+|best|new|updated|corrected|revised|refined|adjusted"
    r"|actual|current|computed|calculated|true|results?|resulting|solution|solved|done|finished"
)
_FILLER = re.compile(rf"the|of|at|is|value|total|overall|\d+|{STEP}")
_FURTHER_ITEM = "[...,"
_BETWEEN_ITEMS = re.compile(r"[})],\n\s*\w*[{(]|\n\s*\}, *\{")
_OBJECT_START = re.compile(r'\{\s*"')
_PYTHON = {r"np\.(?:float|int)\d\d\(([^()]*)\)": r"\1", r"""(?<=[{,: ])'([^'"\n]*)'(?=\s*[:,}])""": r'"\1"'}
_NUMBERS = re.compile(r"(?<![\w^])[-+\d.]+(?:[eEdD][-+]?\d+)?|\n.*")
_NEXT_ROW = re.compile(
    rf"\s*?(?:^ *[#%].*\n)?^(?= *[-+]?[\d.])(?P<row>{ROW}|[-+\d.eE ]+{KNOWN_UNIT} *$)", re.MULTILINE
)
# Of a longer log, the lines before these last ones are read only if they may hold a wanted name, or be
# the title of one that does. A listing, in which most lines have a label of their own, is read whole.
_LINES_READ_IN_FULL, _LINES_OF_TITLES = 2000, 3
_FIRST_LABEL = re.compile(r"^\s*([\w.]+) *[=:]", re.MULTILINE)
_PART = r"(?:part|component|body|member|item|layer|case|name)"
_NAMED_PART = re.compile(rf"^\W*{_PART} *[=:] *\S[^,;]*|\b{_PART} +\w+ *(?=[^\w =]|$)", re.IGNORECASE)
_NEXT_STEP = re.compile(rf"\W*(?!t(ime)? *[=:]){STEP}\W*\d|\W*(final|converged)", re.IGNORECASE)
_NO_TITLE = re.compile(r"\W*(warn|err|info|note|debug)|.*(\d\.\d|\.\.\.|\u2026)|(\S+\s+){10}", re.IGNORECASE)
# Each costs time in proportion to the text before it.
_MOST_BROKEN_OBJECTS = 100


class Labels:
    """The last thing said under each label, in the order of the output: a text or a JSON value."""

    def __init__(self, wanted: Collection[str]) -> None:
        self.said: dict[Label, Any] = {}
        #: The texts said under a label, one for each way of writing what follows the number.
        self.forms: dict[Label, dict[str, str]] = {}
        #: For a label whose number may be another part's, the title that came between the two.
        self.doubts: dict[Label, str] = {}
        self._titles: list[str] = []  # An empty one begins a further step.
        self._under: dict[Label, slice] = {}  # the titles between a label's last two occurrences
        stems = (re.escape(re.split(r"[._]", name.strip("._"))[-1]) for name in wanted)
        self._may_be_wanted = re.compile("|".join((*stems, OVERWRITTEN)), re.IGNORECASE)

    def read(self, text: str) -> None:
        text = _BLOCK_COMMENT.sub(lambda comment: comment[0].replace("\n", "\n# "), text)
        for python, as_json in _PYTHON.items():
            text = re.sub(python, as_json, text)
        decoder, done, n_broken = json.JSONDecoder(parse_int=float, object_pairs_hook=tuple), 0, 0
        for start in _OBJECT_START.finditer(text):
            if start.start() < done or n_broken > _MOST_BROKEN_OBJECTS:
                continue
            before = text[done : start.start()]
            try:
                found, end = decoder.raw_decode(text, start.start())
                context = Label()
                if before != "\n":
                    lead = before.rpartition("\n")[2]
                    *_, (context, _) = pairs(f"{lead} : object =", self._read_lines(before))
                if done and (before.lstrip("] \n").startswith(",") or not before.strip(" ")):
                    context = context._replace(mark=_FURTHER_ITEM)
                entries = list(_entries(found, context))
                self._titles += (f"{k.words} = {v}" for k, v in entries if re.fullmatch(_PART, k.words))
                self._say(entries)
            except (ValueError, RecursionError):
                n_broken += 1
            else:
                done = end
        self._read_lines(text[done:])

    def _say(self, found: list[tuple[Label, Any]]) -> None:
        """These are of one line or object, in which a label that comes again is another one."""
        seen = set()
        for label, said in found:
            label = label._replace(mark=f"{label.mark} ...,".strip()) if label in seen else label
            seen.add(label)
            self._compare(label, said)
            self.said.pop(label, None)
            self.said[label] = said
            if isinstance(said, str):
                self.forms.setdefault(label, {})[_NUMBERS.sub("", said)] = said

    def _compare(self, label: Label, said: Any) -> None:
        """A number that comes again is a later one of the same thing, unless it has a new title."""
        earlier, end = self._under.get(label), len(self._titles)
        self._under[label] = slice(earlier.stop if earlier else max(end - _LINES_OF_TITLES, 0), end)
        if earlier is None or not (titles := self._titles[earlier.stop :]):
            return
        if "" in titles:  # Within a further step, only a title that names a part casts doubt.
            self.doubts.pop(label, None)
            titles = list(filter(_NAMED_PART.search, itertools.takewhile(bool, reversed(titles))))
        if said != self.said[label] and (new := set(titles).difference(self._titles[earlier])):
            self.doubts[label] = max(new, key=titles.index)

    def _note_title(self, line: str) -> None:
        if part := _NAMED_PART.search(line):
            self._titles.append(part[0].strip())
        elif _NEXT_STEP.match(line):
            self._titles.append("")
        elif not (_NO_TITLE.match(line) or re.search(r"[=:] *[^\s=]", line.lstrip("= "))):
            words = [word for word in _words(line) if not _FILLER.fullmatch(word)]
            if any(word[0].isalpha() for word in words):
                self._titles.append("" if all(map(_LATER.fullmatch, words)) else line.strip())

    def _read_lines(self, text: str) -> Label:
        """Returns the context of the last line."""
        lines = with_arrays(text).split("\n")
        labels = set(_FIRST_LABEL.findall("\n".join(lines[-_LINES_READ_IN_FULL:])))
        first_in_full = 0 if 2 * len(labels) > _LINES_READ_IN_FULL else len(lines) - _LINES_READ_IN_FULL
        n_seen = 0
        # The contexts that hold for lines that are indented further, each with its number in a list.
        outer: list[tuple[int, Label, int]] = [(-1, Label(), 0)]
        for number, (previous, line) in enumerate(itertools.pairwise(["", *lines])):
            if not (content := line.lstrip()) and number < len(lines) - 1:
                continue
            indent, item = len(line) - len(content), 0
            while outer[-1][0] >= indent:
                item = outer.pop()[2]
            context = outer[-1][1]
            if content.startswith("- "):
                context, line = context._replace(mark=f"{context.mark} item {item + 1}".strip()), content[2:]
                outer.append((indent, context, item + 1))
            elif "," in (seam := f"{previous[-2:]}\n{content[:100]}") and _BETWEEN_ITEMS.search(seam):
                context = context._replace(mark=_FURTHER_ITEM)
                outer.append((indent, context, 0))
            heading = content.rstrip().endswith(tuple("]:={")) and _HEADING.fullmatch(" ".join(line.split()))
            if heading and heading["section"]:
                mark = f"line {number + 1}" if heading["item"] else ""
                outer = [(-1, Label(mark=mark).under(heading["section"]), 0)]
            elif heading:
                outer.append((indent, context.under(heading["block"].strip('"')), 0))
            if number < first_in_full and not self._may_be_wanted.search(line):
                continue
            for each in lines[max(n_seen, number - _LINES_OF_TITLES) : number + 1]:
                self._note_title(each[:200])
            n_seen = number + 1
            if OVERWRITTEN in line:
                self.said = dict.fromkeys(self.said, OVERWRITTEN)
            if found := list(pairs(line, context)):
                last, said = found[-1]
                row = _NEXT_ROW.match("\n".join(lines[number + 1 : number + 3]))
                found[-1] = last, f"{said}\n{row['row'].strip()}" if row else said
                self._say(found)
        return context

    def matching(self, name: str, others: Collection[str] = ()) -> list[Label]:
        """The labels that stand best for `name`. None does that is one of the `others` to the letter."""
        ranks: dict[tuple[bool, ...], list[Label]] = {}
        for label in self.said:
            words = label.words.replace(" ", "_")
            own = {label.name, words, label.heading.rpartition(": ")[2] + words}
            is_another = name not in own and not own.isdisjoint(others)
            is_result = label.is_separated and COMMENT not in label.heading
            if is_result and not is_another and name.casefold() in map(str.casefold, own):
                has_unit = not label.heading and re.fullmatch(rf"\s*.{KNOWN_UNIT}.*", label.remark)
                is_plain = not label.is_aside and bool(has_unit or label.name.casefold() == name.casefold())
                rank = not is_plain, name not in own, is_plain and bool(label.remark)
                ranks.setdefault(rank, []).append(label)
        return ranks[min(ranks)] if ranks else []

    def rivals(self, chosen: Label) -> Iterator[Label]:
        """The later labels that may or may not replace `chosen`."""
        labels, words = list(self.said), _words(chosen.words)
        for label in labels[labels.index(chosen) + 1 :]:
            own = _words(label.words)
            rest = [w for w in own if w in words or not (_LATER.fullmatch(w) or _FILLER.fullmatch(w))]
            around = _words(f"{label.heading} {label.remark}") + [word for word in own if word not in words]
            is_marked = label.mark and label.heading == chosen.heading
            if (
                rest == words
                and (is_marked or any(map(_LATER.fullmatch, around)))
                and COMMENT not in label.heading
            ):
                yield label

    def resembling(self, name: str) -> Label | None:
        """A label that holds `name` among other words."""
        words = set(_words(name))
        return next((label for label in reversed(self.said) if words.issubset(_words(label.words))), None)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def _entries(value: Any, label: Label) -> Iterator[tuple[Label, Any]]:
    """The leaves of a JSON object, which is a tuple of pairs."""
    for key, each in value:
        if isinstance(each, list) and any(isinstance(item, tuple) for item in each):
            each = tuple((str(i), item) for i, item in enumerate(each))
        if isinstance(each, tuple):
            yield from _entries(each, label._replace(heading=f"{label.heading}{key}."))
        else:
            words = re.split(r"\s*[(\[]", key)[0]
            yield label._replace(words=words, remark=key[len(words) :]), each
