"""From rows to a Table, with the checks that each cell stands under its own name."""

import re
import warnings
from collections.abc import Sequence

from jaxebt.errors import InputError
from jaxebt.formats.tables.cells import Cell, Origin, Row, as_text
from jaxebt.formats.tables.format import MAX_CELLS, MAX_COLUMNS, TableFormat, check_size, setting
from jaxebt.formats.tables.header import SEARCHED_ROWS, find_header, is_comment, is_value, only_values
from jaxebt.formats.tables.names import is_unit, name_key
from jaxebt.formats.tables.numbers import is_missing
from jaxebt.formats.tables.spaced import lined_up, spaced_header
from jaxebt.formats.tables.table import Table
from jaxebt.formats.tables.writing import unescape

_UNIT = re.compile(r"\((?![\d.,]+\)).*\)|\[.*\]|-*")
_NOTES = re.compile(r"note|comment|remark", re.IGNORECASE)
_SETTINGS = (
    f"If the header or delimiter was misjudged, set it, as in {setting('header_row', 3)} or "
    f"{setting('delimiter', ';')}."
)


def as_table(rows: list[Row], origin: Origin, format: TableFormat, expect: Sequence[str]) -> Table:
    header, body = _header_and_body(rows, origin, format, expect)
    units: list[str] = []
    if header and body and _is_units(body[0].cells, header.cells, body[1:4]):
        units, body = [as_text(cell).strip("()[]") for cell in body[0].cells], body[1:]
    body = [row for row in body if not _is_aside(row, header, origin)]
    if header and origin.delimiter and _has_row_names(header, body):
        header = Row(header.number, ["", *header.cells], header.fields + 1, f'"" {header.line}')
    if origin.delimiter == " ":
        header, body = lined_up(header, body, origin.source)
    elif origin.delimiter and header and body:
        _check_long_rows(header, body, origin)
        _check_long_header(header, body, origin)
    if header is None and body:
        hint = (
            f" It has no header, as row {body[0].number} holds values: ask for a column by its position, as 'column 1',"
            f" or say where the names are, as in {setting('header_row', body[0].number)}."
        )
        origin = origin._replace(hint=hint + origin.hint)
    if header and format.header_row is None:
        above = [row for row in rows[:SEARCHED_ROWS] if row.number < header.number]
        if any(map(is_value, header.cells)) or any(only_values(row.cells) for row in above):
            origin = origin._replace(doubtful_header=header.number)
    lines = [header.cells if header else [], *(row.cells for row in body)]
    width = max(map(len, lines))
    check_size(origin.source, width, MAX_COLUMNS, "columns")
    check_size(origin.source, width * len(body), MAX_CELLS, "cells")
    padded = (cells + [""] * (width - len(cells)) for cells in lines)
    columns = [[unescape(c) if isinstance(c, str) else c for c in column] for column in zip(*padded, strict=True)]
    return Table(
        [as_text(column[0]) for column in columns],
        [column[1:] for column in columns],
        rows=[row.number for row in body],
        origin=origin,
        format=format,
        units=units if origin.delimiter != " " or len(units) == width else (),
    )


def _header_and_body(
    rows: list[Row], origin: Origin, format: TableFormat, expect: Sequence[str]
) -> tuple[Row | None, list[Row]]:
    if not rows:
        raise InputError(f"{origin.source} is empty. A table needs a row of column names, then rows of values.")
    if format.header_row == 0:
        return None, rows
    if format.header_row is None:
        position = find_header(rows, expect)
        position = spaced_header(rows, position) if origin.delimiter == " " else position
        if only_values(rows[position].cells):
            return None, rows[position:]
    else:
        position = next((i for i, row in enumerate(rows) if row.number == format.header_row), -1)
        if position < 0:
            raise InputError(
                f"{origin.source}, row {format.header_row} is empty. Set format.header_row to the row of names."
            )
    return rows[position], rows[position + 1 :]


def _is_units(cells: list[Cell], names: list[Cell], below: list[Row]) -> bool:
    # A name shows again in this row if its cell is merged over both.
    if all(_UNIT.fullmatch(as_text(cell)) for i, cell in enumerate(cells) if cell not in names[i : i + 1]):
        return True
    pairs = (pair for row in below for pair in zip(cells, row.cells, strict=False))
    return not any(map(is_value, cells)) and any(is_unit(as_text(cell)) and is_value(value) for cell, value in pairs)


def _is_aside(row: Row, header: Row | None, origin: Origin) -> bool:
    """A comment, or the header again where two files were joined."""
    names = header.cells if header else []
    if len(names) == 1:
        return False
    if origin.delimiter == " " and row.cells[0] == "#":
        return True
    return is_comment(row) or (
        row.cells[:1] == names[:1] and list(map(name_key, row.cells[: len(names)])) == list(map(name_key, names))
    )


def _has_row_names(header: Row, body: list[Row]) -> bool:
    """R's write.table starts each row with its number in quotes, and gives that column no place in the header."""
    numbered = all(row.fields == header.fields + 1 and re.match(r'"\d+"', row.line) for row in body)
    return numbered and any(row.line.count('"') < 2 * row.fields for row in body)


def _check_long_rows(header: Row, body: list[Row], origin: Origin) -> None:
    """A cell beyond the names is a note in the margin, unless it may have been pushed there by half of a number."""
    width = len(header.cells)
    if all(row.fields == header.fields for row in body):
        return
    long = [row for row in body if len(row.cells) > width]
    last = [row.cells[-1] for row in body if len(row.cells) == width] if long else []
    # Whatever pushes the cells of a row along would push a number out of a last column of numbers.
    numeric = only_values(last)
    for row in long:
        if not numeric or is_value(row.cells[width]) or (row.cells[width] and is_missing(row.cells[width])):
            raise InputError(
                f"{origin.source}, row {row.number} has {len(row.cells)} cells, but the header names {width}. Name "
                f"every column and quote cells that hold {origin.delimiter!r}. {_SETTINGS}"
            )


def _check_long_header(header: Row, body: list[Row], origin: Origin) -> None:
    """Names that no row reaches are empty columns, unless a delimiter inside a name has pushed them there."""
    names, reached = [as_text(cell) for cell in header.cells], max(row.fields for row in body)
    opened = [name.count("(") + name.count("[") - name.count(")") - name.count("]") for name in names]
    torn = max(opened) > 0 > min(opened)
    if len(names) <= reached and not (torn and max(len(row.cells) for row in body) < len(names)):
        return
    spaced = header.line.count(f"{origin.delimiter} ") not in (0, header.fields - 1)
    found = f"{origin.source}, row {header.number} has {len(names)} names, but the rows under it have fewer cells."
    if torn or spaced or "" in names or any(map(is_unit, names[1:])):
        raise InputError(
            f"{found} Quote names that hold {origin.delimiter!r}, and give each row a cell for each name. For columns "
            f"that are lined up with several tabs, set {setting('delimiter', ' ')}."
        )
    if not all(map(_NOTES.search, names[reached:])):
        warnings.warn(f"{found} '{names[-1]}' is taken to be empty: check that no name was split.", stacklevel=2)
