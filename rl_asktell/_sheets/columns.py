"""Tables that are read by columns: measurements, a program's table, and a list with a key in each row."""

from __future__ import annotations

import contextlib
import math
import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rl_asktell._sheets.cells import is_absent, is_word, meanings
from rl_asktell._sheets.headings import as_name, bracket, without_unit
from rl_asktell._sheets.sheet import Format, Sheet, is_comment
from rl_asktell._sheets.table import Columns, Row
from rl_asktell._sheets.text import quoted
from rl_asktell._sheets.units import stated_unit

_UNIT = re.compile(
    r"-+|[\[(]-[\])]|[\[(]?(?!(?i:nan|inf))(?:[^\W\d]|[%\u00b0$\u20ac\u00a3]|1/[^\W\d]).{0,15}"
)
_NAMING = re.compile(r"(?i)(.*[_-])?(id|name|no\.?|nr\.?|number|index|code|key|row|case|corner|unnamed_0|)")
_CURRENCIES = "$\u20ac\u00a3"
# A column of texts is told from one of numbers by so many of its cells.
_SAMPLE = 100


class Column(NamedTuple):
    values: list[float]
    unit: str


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
    rows = [row for row in sheet.rows if not is_comment(row)]
    under = rows.pop(0) if rows and _has_only_units(rows[0]) else None
    sheet.keep(rows)
    units = _units(rows[0], under)
    first = next(iter(units))
    # A word where the other rows have a time or a place marks a total or a mean, not a measurement.
    if first not in names and meanings(rows[0].text(first)):
        for row in (each for each in rows if is_word(each.text(first))):
            raise ValueError(
                f"{sheet.place(row)}: {first}: expected a number, got {quoted(row.text(first))}; "
                "remove rows that are not measured"
            )
    return sheet, units


def read_columns(data: bytes, names: Sequence[str] = (), encoding: str | None = None) -> dict[str, Column]:
    """Each column of numbers that a program has written. Those of `names` are found in any spelling."""
    sheet = Sheet(data, Columns([], some=names), Format(encoding=encoding, percent="number"))
    tables: dict[tuple[str, ...], list[Row]] = {}  # A long table repeats its header, and a wide one is split.
    under: dict[tuple[str, ...], Row] = {}
    ended = None
    for row in (each for each in sheet.rows if not is_comment(each)):
        rows = tables.setdefault(key := tuple(row.header.headings), [])
        if meanings(row.cells[0]) or (len(row.cells) == row.header.width and meanings(row.cells[-1])):
            rows.extend([row] * (row.header is not ended))
        elif not rows:
            under |= {key: row} if any(map(stated_unit, row.cells)) or row.cells[0][:1] in "([" else {}
        elif rows[-1].header is row.header and any(map(is_word, row.cells)):
            # A remark may stand among the rows, but another table, or a summary, ends them.
            is_end = row.number > rows[-1].number + 1 or row.cells[0] == row.header.cells[0]
            ended = row.header if is_end else ended
    found: dict[str, Column] = {}
    if not any(tables.values()):
        raise ValueError("expected a line that names the columns, and rows of numbers under it")
    for key in filter(tables.__getitem__, tables):
        part = sheet.part(tables[key])
        header = part.rows[0].header
        for heading, unit in _units(part.rows[0], under.get(key)).items():
            cell = header.cells[header.headings[heading]]
            twins = [each for each, place in header.headings.items() if header.cells[place] == cell]
            name = as_name(without_unit(heading) if unit or " " in heading else heading)  # as is v(out)
            with contextlib.suppress(*[] if heading in names else [ValueError]):
                if any(part.texts(each) != part.texts(heading) for each in twins[1:] if twins[0] == heading):
                    raise ValueError(f"two columns are named {heading}, and they differ")
                if heading == twins[0]:
                    found[heading if heading in names else name] = Column(part.numbers(heading), unit)
    return found


def read_keyed(source: Any, note: Callable[[str], object] = warnings.warn, **form: Any) -> Keyed:
    """A table whose first column names its rows. `form` is a `Format`'s."""
    sheet = Sheet(source, Columns([]), Format(**form), note)
    rows = [row for row in sheet.rows if not is_comment(row) or any(map(meanings, row.cells[1:]))]
    has_units = (
        rows and _has_only_units(rows[0]) and (is_absent(rows[0].cells[0]) or rows[0].cells[0][0] in "([")
    )
    sheet.keep(rows[1:] if has_units else rows)
    keys, header = [str(row.cells[0]) for row in sheet.rows], rows[0].header
    first = header.cells[0]
    # A table such as "T, vdd" has no names, and must not lose its first column.
    is_value = first and not _NAMING.fullmatch(as_name(first)) and not any(map(is_word, keys))
    if is_value and len({*keys, ""}) <= len(keys):
        keys = [str(number + 1) for number in range(len(keys))]
    seen: dict[str, Row] = {}
    for key, row in zip(keys, sheet.rows, strict=True):
        if not key or seen.setdefault(key, row) is not row:
            fault = f"{quoted(key)} is also in row {seen[key].number}" if key else "this one has none"
            raise ValueError(f"{sheet.place(row)}: the first column names each row once, but {fault}")
    if keys[-1].casefold().rstrip(":") in ("total", "totals", "sum"):
        raise ValueError(
            f"{sheet.place(rows[-1])}: {quoted(keys[-1])} sums up the others; remove it, or rename it"
        )
    headings = [heading for heading, place in header.others.items() if place or is_value]
    bare = Counter(map(without_unit, headings))
    columns = {}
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
    words = [text for text in sample if is_word(text) and not _is_quantity(text)]
    if 2 * len(words) > len(sample):
        return [None if is_absent(text) and text.lower() != "none" else str(text) for text in texts]
    is_whole = not re.search(r"[.,%]|\d[eEdD]", " ".join(sample))
    numbers = [None if math.isnan(number) else number for number in sheet.numbers(heading)]
    return [int(n) if n is not None and n.is_integer() else n for n in numbers] if is_whole else numbers


def _is_quantity(text: str) -> bool:
    """As are "$1.50" and "25 kg", while "316L" is a name."""
    number, _, unit = text.strip(_CURRENCIES + " ").partition(" ")
    return bool(meanings(number) and (not unit or stated_unit(unit)))


def _units(row: Row, under: Row | None) -> dict[str, str]:
    """By heading: what that says in brackets, or else the row `under` it. SPICE's v(in) is not in inches."""
    cells, units = row.header.cells, {}
    for heading, place in row.header.headings.items():
        below = under.text(heading).strip("()[]") if under and len(under.cells) == len(cells) else ""
        own = "" if re.match(r"[vi](db|[pmri])?\((?!.?[VA]\)|.?m/s)", cells[place]) else bracket(cells[place])
        units[heading] = stated_unit(own) or stated_unit(below)
    return units


def _has_only_units(row: Row) -> bool:
    """As in "s, mV" or "-, [V]" under the header. A row of "NA" is a measurement that is missing."""
    given = list(filter(None, row.cells))
    is_plain = len(given) > 1 or any(c[0] in "([" or stated_unit(c) for c in given)  # One word may be a slip.
    return is_plain and all(_UNIT.fullmatch(c) and (c[0] == "-" or not is_absent(c)) for c in given)
