"""Excel's workbooks until 2003, through xlrd. calamine would hide their errors, and from when they count dates."""

import io
from collections.abc import Iterator
from typing import TYPE_CHECKING

from jaxebt.formats.tables.cells import EPOCH_1900, EPOCH_1904, Faulty
from jaxebt.formats.tables.workbooks.sheet import Sheet

if TYPE_CHECKING:
    import xlrd


def xls_sheets(content: bytes) -> list[Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO())

    def value(cell: "xlrd.sheet.Cell") -> object:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_900_000:  # the year 9999
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment if cell.value >= 1 else moment.time()
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return Faulty(xlrd.error_text_from_code.get(cell.value, "#VALUE!"))
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def sheet(own: "xlrd.sheet.Sheet") -> Sheet:
        def values() -> Iterator[tuple[int, list[object]]]:
            return enumerate(list(map(value, row)) for row in own.get_rows())

        merged = [(first, end - 1, column) for first, end, column, _ in own.merged_cells]
        return Sheet(own.name, bool(own.visibility), EPOCH_1904 if book.datemode else EPOCH_1900, values, merged.copy)

    return [sheet(own) for own in book.sheets()]
