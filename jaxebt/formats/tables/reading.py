"""From a file to a Table."""

import os
import re
from collections.abc import Iterable

from jaxebt.errors import InputError
from jaxebt.formats.decoding import decode, read_bytes
from jaxebt.formats.tables.delimited import split_text
from jaxebt.formats.tables.format import MAX_BYTES, MAX_CELLS, Cell, Row, TableFormat, check_size, setting
from jaxebt.formats.tables.header import as_text, find_header, is_value, name_key
from jaxebt.formats.tables.table import Table
from jaxebt.formats.tables.workbook import read_sheet
from jaxebt.formats.tables.writing import unescape

_MAX_COLUMNS = 16_384
_UNIT = re.compile(r"\(\D.*\)|\[.*\]|-*")


def read_table(path: str | os.PathLike[str], format: TableFormat | None = None, *, expect: Iterable[str] = ()) -> Table:
    """Read a CSV, TSV or xlsx file as people save them.

    Args:
        path: The file. Its content tells its kind, not its suffix.
        format: Settings for what the file leaves ambiguous. An InputError names any that is needed.
        expect: Names of likely columns, which help to find the header under a title, and the right sheet.
    """
    format, source = format or TableFormat(), os.fspath(path)
    expect = [expect] if isinstance(expect, str) else list(expect)
    content = read_bytes(path, MAX_BYTES)
    delimiter, guessed = None, False
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old xls workbook, or has a password. Save it as plain xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        rows, sheet = read_sheet(content, source, format, expect)
        source = f"{source}, sheet '{sheet}'"
    else:
        text, guessed = decode(content, source, format.encoding)
        rows, delimiter = split_text(text, source, format, expect)
    (_, header), body = _header_and_body(rows, source, format, expect)
    width = _width(header, body, source, delimiter)
    padded = (cells + [""] * (width - len(cells)) for cells in [header, *(cells for _, cells in body)])
    columns = [[_unescaped(cell) for cell in column] for column in zip(*padded, strict=True)]
    return Table(
        [as_text(column[0]) or f"column {position}" for position, column in enumerate(columns, 1)],
        [column[1:] for column in columns],
        source=source,
        rows=[number for number, _ in body],
        format=format,
        # Where commas part the cells, 1.234 has a decimal point.
        usual_mark="." if delimiter == "," else None,
        guessed_encoding=guessed,
    )


def _header_and_body(rows: list[Row], source: str, format: TableFormat, expect: list[str]) -> tuple[Row, list[Row]]:
    if not rows:
        raise InputError(f"{source} is empty. A table needs a row of column names, then rows of values.")
    if format.header_row is None:
        position = find_header(rows, expect)
        if all(is_value(cell) for cell in rows[position][1]):
            raise InputError(
                f"{source}, row {rows[position][0]} holds values where column names should be. Add a row of names, "
                f"or say where it is, as in {setting('header_row', rows[0][0])}."
            )
    else:
        position = next((i for i, (number, _) in enumerate(rows) if number == format.header_row), -1)
        if position < 0:
            raise InputError(f"{source}, row {format.header_row} is empty. Set format.header_row to the row of names.")
    header, body = rows[position], rows[position + 1 :]
    if body and all(_UNIT.fullmatch(as_text(cell)) for cell in body[0][1]):
        body = body[1:]
    return header, [row for row in body if not _is_aside(row[1], header[1])]


def _is_aside(cells: list[Cell], header: list[Cell]) -> bool:
    """A comment, or the header again where two files were joined."""
    if len(header) < 2:
        return False
    if len(cells) == 1:
        return as_text(cells[0]).startswith("# ")
    return cells[0] == header[0] and list(map(name_key, cells)) == list(map(name_key, header))


def _width(header: list[Cell], body: list[Row], source: str, delimiter: str | None) -> int:
    width = max([len(header), *(len(cells) for _, cells in body)])
    # In a workbook a note beside the table moves nothing. In text, an extra cell may be half of a number.
    if delimiter is not None and width > len(header):
        number, cells = next(row for row in body if len(row[1]) > len(header))
        raise InputError(
            f"{source}, row {number} has {len(cells)} cells, but the header names {len(header)}. Name every column "
            f"and quote cells that hold {delimiter!r}. If the header or delimiter was misjudged, set it, as in "
            f"{setting('header_row', 3)} or {setting('delimiter', ';')}."
        )
    check_size(source, width, _MAX_COLUMNS, "columns")
    check_size(source, width * len(body), MAX_CELLS, "cells")
    return width


def _unescaped(cell: Cell) -> Cell:
    return unescape(cell) if isinstance(cell, str) else cell
