"""The columns of numbers in a sheet of measurements."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable, Sequence

from rl_asktell._sheets.cells import Cells, is_absent, meanings
from rl_asktell._sheets.delimited import check_width
from rl_asktell._sheets.files import read_table
from rl_asktell._sheets.table import Columns, Row
from rl_asktell._sheets.text import quoted

_UNIT = re.compile(r"-+|[\[(]-[\])]|[\[(]?(?!(?i:nan|inf))(?:[^\W\d]|[%\u00b0]|1/[^\W\d]).{0,15}")


class CurveSheet:
    """A sheet with a column for each of `names`. `headings` has those and the others, from left to right."""

    def __init__(
        self,
        path: str,
        names: Sequence[str],
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        percent: str | None = None,
        note: Callable[[str], object] = warnings.warn,
    ) -> None:
        table = read_table(path, Columns(names), sheet, encoding)
        self._rows = [row for row in table.rows if not is_comment(row)]
        if self._rows and _has_only_units(self._rows[0]):
            del self._rows[0]
        if not self._rows:
            raise ValueError("there are no rows under the header")
        self._cells = Cells(table._replace(rows=self._rows), decimal, percent, note)
        header = self._rows[0].header
        places = {**header.columns, **header.others}
        self.headings = sorted(places, key=places.__getitem__)
        for row in self._rows:
            try:
                check_width(row, table.separator, places.values())
                _refuse_total(row, self._rows[0], self.headings[0], names)
            except ValueError as error:
                raise ValueError(f"row {row.number}: {error}") from None

    def numbers(self, heading: str) -> list[float]:
        """NaN stands for a cell that is left open."""
        numbers = []
        for row in self._rows:
            try:
                is_open = is_absent(row.text(heading))
                numbers.append(math.nan if is_open else self._cells.output(row, heading).value)
            except ValueError as error:
                raise ValueError(f"row {row.number}: {error}") from None
        return numbers

    def has_percentages(self, heading: str) -> bool:
        return any(row.text(heading).endswith("%") for row in self._rows)

    def place(self, index: int) -> str:
        return f"row {self._rows[index].number}"


def is_comment(row: Row) -> bool:
    first = row.cells[0]
    return first == "#" or first.startswith("# ") or (first.startswith("#") and not _has_more(row))


def _has_only_units(row: Row) -> bool:
    """As in "s, mV" or "-, [V]" under the header. A row of "NA" is a measurement that is missing."""
    given = list(filter(None, row.cells))
    is_plain = len(given) > 1 or given[0][0] in "(["  # One word or dash may be a slip or a gap.
    return is_plain and all(_UNIT.fullmatch(c) and (c[0] == "-" or not is_absent(c)) for c in given)


def _has_more(row: Row) -> bool:
    return any(row.cells[1:]) or is_absent(row.cells[0]) or row.cells[0].endswith(("!", "?"))


def _refuse_total(row: Row, first: Row, heading: str, names: Sequence[str]) -> None:
    """A word where the other rows have a time or a place marks a total or a mean, not a measurement."""
    text = row.text(heading)
    if heading not in names and meanings(first.text(heading)) and not (is_absent(text) or meanings(text)):
        raise ValueError(
            f"{heading}: expected a number, got {quoted(text)}; remove rows that are not measured"
        )
