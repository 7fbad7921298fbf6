import datetime
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from jaxebt import InputError, TableFormat, read_table

COUNTS = [["time", "total"], [0, 6], [1, 8]]
SHEET = "xl/worksheets/sheet1.xml"


def save(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def edit(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[SHEET]
    parts[SHEET] = parts[SHEET].replace(old, new)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def test_a_sheet_as_people_lay_it_out(tmp_path):
    rows = [
        ["Daphnia counts"],
        [],
        [None, " Date", "Jar", "TOTAL "],
        [None, datetime.date(2024, 3, 1), 1, 1.234],
        [],
        [None, datetime.datetime(2024, 3, 2, 12), "None", "NA", None, "spilt"],
        [None, "2024-03-04", 2.5, "7,5"],
    ]
    table = read_table(save(tmp_path, Counts=rows), expect=["date"])
    assert_array_equal(table.times("date"), [0, 1.5, 3])
    assert_array_equal(table.numbers("total"), [1.234, np.nan, 7.5])
    assert table.text("jar") == ["1", "None", "2.5"]
    assert table.where(1, "total").endswith("book.xlsx, sheet 'Counts', row 6, column 'TOTAL'")


def test_the_sheet_is_found_or_asked_for(tmp_path):
    path = save(tmp_path, Empty=[], Notes=[["who", "what"], ["me", "fed"]], Counts=COUNTS)
    for table in (read_table(path, expect=["time"]), *(read_table(path, TableFormat(sheet=s)) for s in ("counts", 3))):
        assert_array_equal(table.numbers("total"), [6, 8])
    with pytest.raises(InputError, match=r"'Notes', 'Counts'\. Choose: format = { sheet"):
        read_table(path)
    with pytest.raises(InputError, match="Did you mean 'Counts'"):
        read_table(path, TableFormat(sheet="Count"))


def test_a_formula_gives_its_stored_value_or_an_error(tmp_path):
    path = save(tmp_path, Counts=[*COUNTS, [2, "=B2+B3"]])
    with pytest.raises(InputError, match=r"row 4.*no stored value"):
        read_table(path).numbers("total")
    assert_array_equal(read_table(edit(path, b"</f>", b"</f><v>14</v>")).numbers("total"), [6, 8, 14])


@pytest.mark.parametrize(
    ("old", "new", "count", "message"),
    [
        (b"<sheetData>", b" ", 31_000_000, "bytes when unpacked"),
        (b"<sheetData>", b"<row/>", 600_000, "XML elements"),
        (b"</sheetData>", b'<row r="999999999"/>', 1, "rows"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]>', 1, "entities"),
        (b"</sheetData>", b"<broken", 1, "not a readable xlsx"),
    ],
)
def test_oversized_and_damaged_workbooks_are_refused(tmp_path, old, new, count, message):
    path = edit(save(tmp_path, Counts=COUNTS), old, new * count + old)
    with pytest.raises(InputError, match=message):
        read_table(path)
