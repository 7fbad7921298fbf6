"""LibreOffice's workbooks. calamine would hide their merged cells and errors, and unfold their repeats unbounded."""

import datetime
import io
from xml.etree.ElementTree import Element, iterparse

from jaxebt.formats.tables.cells import EPOCH_1900, Faulty
from jaxebt.formats.tables.format import MAX_CELLS, check_size
from jaxebt.formats.tables.workbooks.sheet import Sheet

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "style", "table", "text")
)
_KIND = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


def ods_sheets(xml: bytes, source: str) -> list[Sheet]:
    sheets, hidden, epoch = [], set(), EPOCH_1900
    rows: list[tuple[int, list[object]]] = []
    merged: list[tuple[int, int, int]] = []
    index = count = 0
    for _, element in iterparse(io.BytesIO(xml)):
        if element.tag == f"{_TABLE}table-row":
            values, spans = _row(element, source)
            repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
            check_size(source, count := count + len(values) * repeats, MAX_CELLS, "cells")
            rows += [(index + step, values) for step in range(repeats if values else 0)]
            merged += [(index, index + span - 1, column) for column, span in spans.items()]
            index += repeats
            element.clear()
        elif element.tag == f"{_TABLE}table":
            name, style = element.get(f"{_TABLE}name", ""), element.get(f"{_TABLE}style-name")
            sheets.append(Sheet(name, style in hidden, epoch, rows.copy, merged.copy))
            rows, merged, index = [], [], 0
        elif element.tag == f"{_STYLE}style" and any(each.get(f"{_TABLE}display") == "false" for each in element):
            hidden.add(element.get(f"{_STYLE}name"))
        elif element.tag == f"{_TABLE}null-date":
            epoch = datetime.datetime.fromisoformat(element.get(f"{_TABLE}date-value", str(EPOCH_1900)))
    if not sheets:
        raise ValueError("it has no sheets")
    return sheets


def _row(row: Element, source: str) -> tuple[list[object], dict[int, int]]:
    """The values, and the height of each merged cell by its column."""
    values: list[object] = []
    spans, column = {}, 0
    for cell in row:
        repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        if cell.tag == f"{_TABLE}table-cell" and (value := _value(cell)) != "":
            check_size(source, column + repeats, MAX_CELLS, "cells")
            values += [""] * (column - len(values)) + [value] * repeats
            if span := cell.get(f"{_TABLE}number-rows-spanned"):
                spans[column] = int(span)
        column += repeats
    return values, spans


def _value(cell: Element) -> object:
    kind, paragraphs = cell.get(f"{_OFFICE}value-type"), cell.findall(f"{_TEXT}p")
    shown = "\n".join(map(_text, paragraphs))
    if cell.get(_KIND) == "error":
        return Faulty(shown)
    if kind in ("float", "percentage", "currency"):
        return float(cell.attrib[f"{_OFFICE}value"])
    if kind == "date":
        return datetime.datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"])
    if kind is None and not paragraphs and (formula := cell.get(f"{_TABLE}formula")):
        return Faulty("=" + formula.split("=", 1)[-1])
    return shown or cell.get(f"{_OFFICE}string-value", "")


def _text(element: Element) -> str:
    own = " " if element.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break") else element.text or ""
    return own + "".join(_text(child) + (child.tail or "") for child in element)
