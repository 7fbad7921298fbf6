"""Split text into rows of cells."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence

from jaxebt.errors import InputError
from jaxebt.formats.tables.format import MAX_CELLS, MAX_ROWS, Cell, Row, TableFormat, check_size
from jaxebt.formats.tables.header import SEARCHED_ROWS, is_value, matches, trim, usual_width

# Rarest in ordinary text first, which settles ties.
_DELIMITERS = "\t;,| "
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_SAMPLE = 100_000


def split_text(text: str, source: str, format: TableFormat, expect: Sequence[str]) -> tuple[list[Row], str]:
    """The rows that are not empty, and the delimiter."""
    check_size(source, text.count("\n"), MAX_ROWS, "rows")
    declared = _DECLARATION.match(text)
    if declared:
        text = text[declared.end() - 1 :]
    delimiter = format.delimiter or (declared[1] if declared else _detect(text[:_SAMPLE], expect))
    # Counted before splitting, which is what takes the memory.
    separators = text.count(delimiter) + text.count("\n")
    check_size(source, separators, MAX_CELLS, "cells")
    return list(_rows(text, delimiter, source)), delimiter


def _rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    ended = False

    def lines() -> Iterator[str]:
        nonlocal ended
        yield from (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))
        ended = True

    # The strict mode would catch an open quote too, but it also refuses a stray space after a closing one.
    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for raw in reader:
            if ended:
                raise csv.Error
            cells: list[Cell] = [trim(cell) for cell in raw]
            while cells and cells[-1] == "":
                cells.pop()
            if cells:
                yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}, row {number}: a quotation mark is never closed, or a cell is far too long. Mend that row."
        ) from None


def _detect(sample: str, expect: Sequence[str]) -> str:
    """The delimiter that uncovers most expected names, then most numbers and dates, then the most even rows."""
    scores: dict[str, tuple[float, ...]] = {}
    for delimiter in _DELIMITERS:
        rows: list[Row] = []
        try:
            for row in itertools.islice(_rows(sample, delimiter, ""), SEARCHED_ROWS):
                rows.append(row)
        except InputError:
            pass  # the sample may end inside a quoted cell; the full reading reports true faults
        width = usual_width(rows)
        if width < 2:
            continue
        names = max(matches(cells, expect) for _, cells in rows)
        # Spaces also split prose, so they count only where nothing else splits the rows.
        if delimiter == " " and scores and names <= max(scores.values())[0]:
            continue
        values = sum(len(str(cell)) for _, cells in rows for cell in cells[:50] if is_value(cell))
        several = sum(len(cells) > 1 for _, cells in rows) > 1  # one split row is a stray mark, not a table
        scores[delimiter] = (names, several, values, sum(len(cells) == width for _, cells in rows))
    return max(scores, key=scores.__getitem__, default=",")
