"""What the three kinds of workbook have in common."""

import bisect
import dataclasses
import datetime
import itertools
from collections.abc import Callable, Iterable, Iterator

from jaxebt.formats.tables.cells import Cell, Faulty, Merged, Row, trim, without_empty_end
from jaxebt.formats.tables.format import MAX_CELLS, MAX_ROWS, check_size


@dataclasses.dataclass(frozen=True)
class Sheet:
    """Rows and columns count from 0. Nothing is read until it is called for."""

    name: str
    hidden: bool
    epoch: datetime.datetime
    values: Callable[[], Iterable[tuple[int, list[object]]]]  # each row's index and values
    merged: Callable[[], Iterable[tuple[int, int, int]]]  # each merged cell's first row, last row and first column

    def top(self, count: int) -> list[Row]:
        return list(itertools.islice(self._filled_rows(), count))

    def rows(self, source: str) -> list[Row]:
        """The rows that are not empty, with a merged cell's value in each of its rows."""
        rows, count = [], 0
        for row in self._filled_rows():
            rows.append(row)
            check_size(source, len(rows), MAX_ROWS, "rows")
            check_size(source, count := count + len(row.cells), MAX_CELLS, "cells")
        numbers = [row.number for row in rows]
        for first, last, column in self.merged():
            spanned = rows[bisect.bisect_left(numbers, first + 1) : bisect.bisect_right(numbers, last + 1)]
            if spanned and spanned[0].number == first + 1 and column < len(spanned[0].cells):
                value = spanned[0].cells[column]
                for row in spanned[1:] if value != "" else ():
                    check_size(source, count := count + max(0, column + 1 - len(row.cells)), MAX_CELLS, "cells")
                    row.cells.extend([""] * (column + 1 - len(row.cells)))
                    row.cells[column] = Merged(value) if isinstance(value, float) else value
        return rows

    def _filled_rows(self) -> Iterator[Row]:
        for index, values in self.values():
            if values.count("") < len(values) and (cells := without_empty_end(list(map(_cell, values)))):
                yield Row(index + 1, cells)


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, Faulty):
        return "#N/A" if value == "#N/A" else value  # the spreadsheet's own word for a missing value
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return trim(str(value))
