"""Tables that are read by columns: measurements, a program's table, and a list with a key in each row."""

from __future__ import annotations

import contextlib
import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rl_asktell._sheets.cells import is_absent, is_word, meanings
from rl_asktell._sheets.headings import as_name, without_unit
from rl_asktell._sheets.sheet import Format, Sheet, is_comment
from rl_asktell._sheets.table import Columns, Row
from rl_asktell._sheets.text import quoted
from rl_asktell._sheets.units import Quantity, stated_unit

_NAMING = re.compile(r"(?i)(.*[_-])?(id|name|no\.?|nr\.?|number|index|code|key|row|case|corner|unnamed_0|)")
# A column of texts is told from one of numbers by so many of its cells.
_SAMPLE = 100


class Keyed(NamedTuple):
    """None stands for an empty cell."""

    keys: list[str]
    columns: dict[str, list[Any]]

    def rows(self) -> dict[str, dict[str, Any]]:
        return {key: {n: column[i] for n, column in self.columns.items()} for i, key in enumerate(self.keys)}


def open_curves(
    source: Any, names: Sequence[str], form: Format, note: Callable[[str], object]
) -> tuple[Sheet, dict[str, str]]:
    """A sheet of measurements, and the unit of each of its columns, from left to right."""
    sheet = Sheet(source, Columns(names), form, note)
    return sheet, _keep_curves(sheet, [row for row in sheet.rows if not is_comment(row)], names)


def _keep_curves(sheet: Sheet, rows: list[Row], names: Sequence[str]) -> dict[str, str]:
    """A word where the first row has a time or a place marks a total or a mean, which is no point of them."""
    sheet.keep(rows)
    first = next(iter(rows[0].header.headings))
    for row in rows if first not in names and meanings(rows[0].text(first)) else ():
        if (text := row.text(first))[:1].isalpha() and is_word(text):
            fault = f"{first}: expected a number, got {quoted(text)}; remove rows that are not measured"
            raise ValueError(f"{sheet.place(row)}: {fault}")
    return rows[0].header.units


def read_columns(data: bytes, names: Sequence[str] = (), encoding: str | None = None) -> dict[str, Quantity]:
    """Each column of numbers that a program has written. Those of `names` are found in any spelling."""
    sheet = Sheet(data, Columns([], some=names), Format(encoding=encoding, percent="number"))
    tables: dict[tuple[str, ...], list[Row]] = {}  # A long table repeats its header, and a wide one is split.
    ended, last = None, None
    for row in (each for each in sheet.rows if not is_comment(each)):
        (first, *rest), header = row.cells, row.header
        is_row = meanings(first) or (len(row.cells) == len(header.cells) and any(map(meanings, rest)))
        # A remark may stand among the rows, but another table, or words after a gap, end them.
        if last and last.header is header and is_word(first) and not (is_row and is_word(last.cells[0])):
            ended = header if row.number > last.number + 1 or first == header.cells[0] else ended
        if is_row and header is not ended:
            tables.setdefault(tuple(header.headings), []).append(last := row)
    if not tables:
        raise ValueError("expected a line that names the columns, and rows of numbers under it")
    found = {}
    for rows in tables.values():
        _, _, places, _, cells = rows[0].header
        for heading, unit in _keep_curves(sheet, rows, names).items():
            twins = [each for each, place in places.items() if cells[place] == cells[places[heading]]]
            name = as_name(without_unit(heading) if unit or heading.split()[1:] else heading)  # as is v(out)
            with contextlib.suppress(*[] if heading in names else [ValueError]):
                if heading == twins[0]:
                    if any(sheet.texts(each) != sheet.texts(heading) for each in twins[1:]):
                        raise ValueError(f"two columns are named {heading}, and they differ")
                    found[heading if heading in names else name] = Quantity(sheet.numbers(heading), unit)
    return found


def read_keyed(source: Any, note: Callable[[str], object] = warnings.warn, **form: Any) -> Keyed:
    """A table whose first column names its rows. `form` is a `Format`'s."""
    sheet = Sheet(source, Columns([]), Format(**form), note)
    sheet.keep(row for row in sheet.rows if not is_comment(row) or any(map(meanings, row.cells[1:])))
    rows, header = sheet.rows, sheet.rows[0].header
    start = next(i for i, pair in enumerate(zip(header.cells, rows[0].cells, strict=False)) if any(pair))
    keys = ["".join(row.cells[start : start + 1]) for row in rows]
    # A table such as "T, vdd" has no names, and must not lose its first column.
    is_value = not _NAMING.fullmatch(as_name(header.cells[start])) and all(map(meanings, keys))
    if is_value and len(set(keys)) < len(keys):
        keys = [str(number + 1) for number in range(len(keys))]
    seen: dict[str, Row] = {}
    for key, row in zip(keys, rows, strict=True):
        if not key or seen.setdefault(key, row) is not row:
            fault = f"{quoted(key)} is also in row {seen[key].number}" if key else "this one has none"
            raise ValueError(f"{sheet.place(row)}: the first column names each row once, but {fault}")
    if key.casefold().rstrip(":") in ("total", "totals", "sum"):
        raise ValueError(f"{sheet.place(row)}: {quoted(key)} sums up the others; remove it, or rename it")
    headings = [heading for heading, place in header.others.items() if place > start or is_value]
    bare, columns = Counter(map(without_unit, headings)), {}
    for heading in headings:
        name = as_name(heading if bare[without_unit(heading)] > 1 else without_unit(heading) or heading)
        if name in columns or header.cells.count(heading) > 1:
            raise ValueError(f"{sheet.name}: two columns are named {name}")
        columns[name] = _entries(sheet, heading)
    return Keyed(keys, columns)


def _entries(sheet: Sheet, heading: str) -> list[Any]:
    """Numbers, if most are: a slip among them is an error, and does not make them all texts."""
    texts = sheet.texts(heading)
    filled = list(filter(None, texts))
    sample = [text for text in filled[:: len(filled) // _SAMPLE + 1] if not is_absent(text)]
    if 2 * sum(map(_is_quantity, sample)) < len(sample):
        return [None if is_absent(text) and text.lower() != "none" else str(text) for text in texts]
    is_whole = not re.search(r"[.,%]|\d[eEdD]", " ".join(sample))
    numbers = sheet.numbers(heading)
    return [None if n != n else int(n) if is_whole and n.is_integer() else n for n in numbers]


def _is_quantity(text: str) -> bool:
    """As are "$1.50" and "25 kg", while "316L" is a name."""
    number, _, unit = text.strip("$\u20ac\u00a3 ").partition(" ")
    return bool(meanings(text) or (meanings(number) and (not unit or stated_unit(unit))))
