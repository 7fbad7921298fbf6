"""Rows of cells from the right sheet of a workbook."""

import io
import zipfile
from collections.abc import Sequence

from jaxebt.errors import InputError, unknown
from jaxebt.formats.tables.cells import Origin, Row
from jaxebt.formats.tables.format import TableFormat, check_size, setting
from jaxebt.formats.tables.header import SEARCHED_ROWS
from jaxebt.formats.tables.names import matches, name_key
from jaxebt.formats.tables.workbooks.ods import ods_sheets
from jaxebt.formats.tables.workbooks.sheet import Sheet
from jaxebt.formats.tables.workbooks.xls import xls_sheets
from jaxebt.formats.tables.workbooks.xlsx import xlsx_sheets

MAX_UNPACKED = 200_000_000
_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _COMPOUND_FILE))


def read_sheet(content: bytes, source: str, format: TableFormat, expect: Sequence[str]) -> tuple[list[Row], Origin]:
    try:
        sheets = _zipped_sheets(content, source) if content.startswith(_ZIP) else xls_sheets(content)
        sheet, hint = _choose(sheets, source, expect) if format.sheet is None else (_named(sheets, source, format), "")
        source = f"{source}, {'hidden ' * sheet.hidden}sheet '{sheet.name}'"
        return sheet.rows(source), Origin(source, epoch=sheet.epoch, hint=hint)
    except InputError:
        raise
    except Exception as error:  # a damaged file fails anywhere in zipfile or a parser
        raise InputError(
            f"{source} is not a readable xlsx, xls or ods workbook, or has a password ({error}). Save it again as "
            "plain xlsx or CSV."
        ) from None


def _zipped_sheets(content: bytes, source: str) -> list[Sheet]:
    parts = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        wanted = [part for part in archive.infolist() if part.filename.lower().endswith((".xml", ".rels"))]
        check_size(source, sum(part.file_size for part in wanted), MAX_UNPACKED, "bytes when unpacked")
        for part in wanted:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("unusual compression")
            with archive.open(part) as stream:
                parts[part.filename] = stream.read(part.file_size)  # bounded, in case the stated size is false
            if b"<!ENTITY" in parts[part.filename].replace(b"\0", b""):
                raise ValueError("it declares XML entities")
    if not parts:
        raise InputError(f"{source} is a zip archive, not a workbook. Unpack it, and give the table inside.")
    return ods_sheets(parts["content.xml"], source) if "content.xml" in parts else xlsx_sheets(parts, source)


def _named(sheets: list[Sheet], source: str, format: TableFormat) -> Sheet:
    if isinstance(format.sheet, int) and 1 <= format.sheet <= len(sheets):
        return sheets[format.sheet - 1]
    for sheet in sheets:
        if name_key(sheet.name) == name_key(str(format.sheet)):
            return sheet
    raise InputError(f"{source}: {unknown('sheet', str(format.sheet), [sheet.name for sheet in sheets])}")


def _choose(sheets: list[Sheet], source: str, expect: Sequence[str]) -> tuple[Sheet, str]:
    """The visible sheet with most of the expected names, and a sentence about any hidden one that has more."""
    scores, names = [], {}
    for sheet in sheets:
        top = [row.cells for row in sheet.top(SEARCHED_ROWS)]
        names[sheet.name] = max((matches(cells, expect) for cells in top), default=0)
        scores.append((bool(top), not sheet.hidden, names[sheet.name], sum(len(cells) > 1 for cells in top) > 1))
    best = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    hidden = [sheet.name for sheet, score in zip(sheets, scores, strict=True) if sheet.hidden and score[0]]
    fullest, hint = max(names, key=names.__getitem__), ""
    if names[fullest] > names[best[0].name]:
        hint = f" The expected columns are on the hidden sheet '{fullest}'. To read it: {setting('sheet', fullest)}."
        if not names[best[0].name]:
            raise InputError(f"{source}:{hint}")
    elif hidden and not expect and not best[0].hidden:
        hint = f" It may be on the hidden sheet '{hidden[0]}'. To read that: {setting('sheet', hidden[0])}."
    if len(best) > 1 and max(scores)[0]:
        titles = ", ".join(f"'{sheet.name}'" for sheet in best)
        raise InputError(f"{source} has tables on the sheets {titles}. Choose: {setting('sheet', best[0].name)}.{hint}")
    return best[0], hint
