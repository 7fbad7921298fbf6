"""Excel's workbooks since 2007, through calamine."""

import functools
import io
import re
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING

from jaxebt.errors import InputError
from jaxebt.formats.tables.cells import EPOCH_1900, EPOCH_1904, Faulty
from jaxebt.formats.tables.workbooks.sheet import Sheet

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

# calamine holds the whole rectangle from the first filled cell to the last, at 32 bytes a cell.
MAX_RECTANGLE = 20_000_000
_FAULT = "\ue000"  # a character for private use
_FILLED = re.compile(rb' r="([A-Z]{1,3})(\d+)"[^<>]*+(?<!/)>(?!</)')
_CELL = re.compile(
    rb"""<(?P<prefix>(?:\w+:)?)c\b(?P<attributes>[^<>]*+)(?<!/)>\s*+
    (?:<(?P=prefix)f\b[^<>]*+(?:(?<=/)>|>(?P<formula>[^<]*+)</(?P=prefix)f>)(?P<computed>))?\s*+
    (?:<(?P=prefix)v\b[^<>]*+(?:(?<=/)>|>(?P<value>[^<]*+)</(?P=prefix)v>)\s*+)?</(?P=prefix)c>""",
    re.VERBOSE,
)


def xlsx_sheets(parts: dict[str, bytes], source: str) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    settings = b"".join(xml for name, xml in parts.items() if name.lower().endswith("workbook.xml"))
    epoch = EPOCH_1904 if re.search(rb"date1904=.(1|true)", settings) else EPOCH_1900
    # Programs that compute nothing store 0 for each formula, and ask the spreadsheet to compute them all.
    placeholders = (b"", b"0") if re.search(rb"fullCalcOnLoad=.(1|true)", settings) else (b"",)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, xml in parts.items():
            if b"sheetData" in xml:
                _check_rectangle(xml, source)
                if re.search(rb'[<:]f[ >]| t="e"', xml):
                    xml = _CELL.sub(lambda cell: _with_fault_shown(cell, placeholders), xml)
            archive.writestr(name, xml)
    packed.seek(0)
    book = CalamineWorkbook.from_filelike(packed)
    loaded = functools.lru_cache(maxsize=1)(functools.partial(book.get_sheet_by_name, load_merged_cells=True))

    def sheet(name: str, hidden: bool) -> Sheet:
        def merged() -> list[tuple[int, int, int]]:
            return [(first, last, column) for (first, column), (last, _) in loaded(name).merged_cell_ranges or ()]

        return Sheet(name, hidden, epoch, lambda: _values(loaded(name)), merged)

    listed = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    return [sheet(each.name, each.visible != SheetVisibleEnum.Visible) for each in listed]


def _values(sheet: "CalamineSheet") -> Iterator[tuple[int, list[object]]]:
    if sheet.start is None:
        return
    margin: list[object] = [""] * sheet.start[1]  # the rows start at the top, but the columns at the first filled one
    for index, values in enumerate(sheet.iter_rows()):
        if values.count("") < len(values):
            yield index, margin + [Faulty(v[1:]) if isinstance(v, str) and v[:1] == _FAULT else v for v in values]


def _with_fault_shown(cell: re.Match[bytes], placeholders: tuple[bytes, ...]) -> bytes:
    """calamine reads errors and formulas without a value as empty, so they are turned into marked text first."""
    prefix, attributes, value = cell["prefix"], cell["attributes"], cell["value"] or b""
    if b't="e"' not in attributes:
        if cell["computed"] is None or value not in placeholders or b't="str"' in attributes:
            return cell[0]
        value = b"=" + (cell["formula"] or b"...")
    attributes = re.sub(rb'\st="\w+"', b"", attributes)
    return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (prefix, attributes, prefix, _FAULT.encode() + value, prefix, prefix)


def _check_rectangle(xml: bytes, source: str) -> None:
    last_row, columns = 0, {b"A"}
    for cell in _FILLED.finditer(xml):
        columns.add(cell[1])
        last_row = max(last_row, int(cell[2]))
    letters = max(columns, key=lambda name: (len(name), name)).decode()
    width = functools.reduce(lambda count, letter: 26 * count + ord(letter) - ord("@"), letters, 0)
    if last_row * width > MAX_RECTANGLE:
        raise InputError(
            f"{source} is too large: a sheet has values as far as column {letters} and row {last_row:,}, and the limit "
            f"is {MAX_RECTANGLE:,} cells up to there. Delete stray values, or save only the part that you need."
        )
