"""Rows of cells from an xlsx workbook."""

import contextlib
import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

from jaxebt.errors import InputError, unknown
from jaxebt.formats.tables.format import MAX_BYTES, MAX_CELLS, MAX_ROWS, Cell, Row, TableFormat, check_size, setting
from jaxebt.formats.tables.header import SEARCHED_ROWS, matches, name_key, trim

# Time and memory go by the XML element, of which a filled cell has two.
MAX_ELEMENTS = 500_000


def read_sheet(content: bytes, source: str, format: TableFormat, expect: Sequence[str]) -> tuple[list[Row], str]:
    """The rows that are not empty, and the sheet's name."""
    try:
        has_formulas = _inspect(content, source)
        with _open(content, values=True) as book:
            sheet = _choose(book.worksheets, source, format.sheet, expect)
            if not has_formulas:
                return list(_rows(sheet, source)), sheet.title
            with _open(content, values=False) as formulas:
                return list(_rows(sheet, source, formulas[sheet.title])), sheet.title
    except InputError:
        raise
    except Exception as error:  # a damaged file fails anywhere in zipfile, the XML parser or openpyxl
        raise InputError(f"{source} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV.") from None


def _inspect(content: bytes, source: str) -> bool:
    """Refuse an archive that unpacks to too much. Returns whether it may hold formulas."""
    elements, has_formulas = 0, False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        check_size(source, sum(part.file_size for part in parts), MAX_BYTES, "bytes when unpacked")
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("unusual compression")
            with archive.open(part) as stream:
                xml = stream.read(part.file_size).replace(b"\0", b"")  # bounded, in case the stated size is false
            if b"<!ENTITY" in xml:
                raise ValueError("it declares XML entities")
            elements += xml.count(b"<") - xml.count(b"</")
            has_formulas |= any(tag in xml for tag in (b"<f>", b"<f ", b":f>", b":f "))
    check_size(source, elements, MAX_ELEMENTS, "XML elements, or about 200,000 cells (CSV may be larger)")
    return has_formulas


@contextlib.contextmanager
def _open(content: bytes, *, values: bool) -> Iterator[Any]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)
        with contextlib.closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state them wrongly
            yield book


def _choose(sheets: list[Any], source: str, chosen: str | int | None, expect: Sequence[str]) -> Any:
    if chosen is not None:
        by_name = [sheet for sheet in sheets if name_key(sheet.title) == name_key(str(chosen))]
        if isinstance(chosen, int) and 1 <= chosen <= len(sheets):
            return sheets[chosen - 1]
        if by_name:
            return by_name[0]
        raise InputError(f"{source}: {unknown('sheet', str(chosen), [sheet.title for sheet in sheets])}")
    scores = []
    for sheet in sheets:
        top = [cells for _, cells in itertools.islice(_rows(sheet, source), SEARCHED_ROWS)]
        names = max((matches(cells, expect) for cells in top), default=0)
        scores.append((bool(top), sheet.sheet_state == "visible", names, sum(len(cells) > 1 for cells in top) > 1))
    best = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and max(scores)[0]:
        titles = ", ".join(f"'{sheet.title}'" for sheet in best)
        raise InputError(f"{source} has tables on the sheets {titles}. Choose: {setting('sheet', best[0].title)}.")
    return best[0]


def _rows(sheet: Any, source: str, formulas: Any = None) -> Iterator[Row]:
    count = 0
    typed = formulas.iter_rows() if formulas else itertools.repeat(())
    for number, (row, typed_row) in enumerate(zip(sheet.iter_rows(), typed, strict=False), 1):
        count += len(row)
        check_size(source, number, MAX_ROWS, "rows")
        check_size(source, count, MAX_CELLS, "cells")
        cells = [_cell(cell.value) for cell in row]
        for position, cell in enumerate(typed_row):
            # A formula that no spreadsheet has computed yet must not pass for a missing value.
            if cell.data_type == "f" and row[position].value is None and row[position].data_type != "str":
                cells[position] = str(getattr(cell.value, "text", cell.value))
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield number, cells


def _cell(value: Any) -> Cell:
    if value is None:
        return ""
    if type(value) in (int, float):
        return float(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return trim(str(value))
