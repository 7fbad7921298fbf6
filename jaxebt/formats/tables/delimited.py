"""Split text into rows of cells."""

import contextlib
import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxebt.errors import InputError
from jaxebt.formats.tables.cells import Row, trim, without_empty_end
from jaxebt.formats.tables.format import MAX_CELLS, MAX_ROWS, TableFormat, check_size
from jaxebt.formats.tables.header import SEARCHED_ROWS, find_header, is_comment, is_value, only_values, usual_width
from jaxebt.formats.tables.names import matches
from jaxebt.formats.tables.spaced import spaced_rows

# Rarest in ordinary text first, which settles ties.
_MARKS = "\t;,|"
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_SAMPLE = 100_000


class _Evidence(NamedTuple):
    """For a delimiter, strongest first."""

    headed: bool  # it splits a row of names and the rows under it
    names: int  # that were expected
    several: bool  # one split row is a stray mark, not a table
    digits: int  # in cells that are numbers or dates
    even: int  # rows of the usual width


def split_text(text: str, source: str, format: TableFormat, expect: Sequence[str]) -> tuple[list[Row], str]:
    """The rows that are not empty, and the delimiter."""
    check_size(source, text.count("\n"), MAX_ROWS, "rows")
    declared = _DECLARATION.match(text)
    if declared:
        text = text[declared.end() - 1 :]
    delimiter = format.delimiter or (declared[1] if declared else _detect(text[:_SAMPLE], expect))
    # Counted before splitting, which is what takes the memory.
    gaps = re.subn(r"[^ \t\n][ \t]+", "", text)[1] if delimiter == " " else text.count(delimiter)
    check_size(source, gaps + text.count("\n"), MAX_CELLS, "cells")
    return list(_rows(text, delimiter, source)), delimiter


def _rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    if delimiter == " ":
        yield from spaced_rows(text)
        return
    line: str | None = ""

    def lines() -> Iterator[str]:
        nonlocal line
        for match in re.finditer(r"[^\n]*\n|[^\n]+", text):
            yield (line := match[0])
        line = None

    # The strict mode would catch an open quote too, but it also refuses a stray space after a closing one.
    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for raw in reader:
            if line is None:
                raise csv.Error
            if cells := without_empty_end([trim(cell) for cell in raw]):
                yield Row(number, cells, len(raw), line)
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}, row {number}: a quotation mark is never closed, or a cell is far too long. Mend that row."
        ) from None


def _detect(sample: str, expect: Sequence[str]) -> str:
    found = {mark: evidence for mark in _MARKS if (evidence := _evidence(sample, mark, expect))}
    best = max(found, key=found.__getitem__, default=",")
    if best in found and found[best].headed:
        return best
    # Spaces also split titles, names and labels, so the names that they uncover prove nothing: only numbers do.
    spaces = _evidence(sample, " ", expect)
    return " " if spaces and (best not in found or spaces.digits > found[best].digits) else best


def _evidence(sample: str, delimiter: str, expect: Sequence[str]) -> _Evidence | None:
    rows: list[Row] = []
    with contextlib.suppress(InputError):  # the sample may end inside a quoted cell; the full reading reports faults
        rows.extend(itertools.islice(_rows(sample, delimiter, ""), SEARCHED_ROWS))
    width = usual_width(rows)
    if width < 2 and sum(row.fields > 1 for row in rows) < 2:
        return None
    position = find_header(rows, expect)
    header = rows[position].cells
    split = [row.fields > 1 for row in rows[position + 1 :] if not is_comment(row)]
    cells = (str(cell) for row in rows[position:] if row.fields > 1 for cell in row.cells[:50] if is_value(cell))
    names = matches(header, expect)
    decimal_comma = delimiter == "," and not names and re.search(r"\d,\d", rows[position].line)
    has_names = len(header) > 1 and not only_values(header) and not decimal_comma
    return _Evidence(
        headed=has_names and all(split[:1]) and 2 * sum(split) > len(split),
        names=names,
        several=sum(len(row.cells) > 1 for row in rows) > 1,
        digits=sum(sum(map(str.isdigit, cell)) for cell in cells if not cell.endswith(",")),
        even=sum(len(row.cells) == width for row in rows),
    )
