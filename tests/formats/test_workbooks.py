import datetime
import gzip
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import openpyxl
import pytest
import xlwt
from numpy.testing import assert_array_equal

from jaxebt import InputError, TableFormat, read_table
from jaxebt.formats.tables import workbooks

COUNTS = [["time", "total"], [0, 6], [1, 8]]
SHEET = "xl/worksheets/sheet1.xml"


def xlsx(path, sheets, hidden=(), merged=(), mac=False):
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.epoch = datetime.datetime(1904, 1, 1) if mac else book.epoch
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
        for first, last, column in merged:
            sheet.merge_cells(None, first + 1, column + 1, last + 1, column + 1)
    book.save(path)


def xls(path, sheets, hidden=(), merged=(), mac=False):
    book = xlwt.Workbook()
    book.dates_1904 = mac
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        sheet.visibility = int(title in hidden)
        for r, c, value in ((r, c, x) for r, row in enumerate(rows) for c, x in enumerate(row) if x is not None):
            if str(value).startswith("#"):
                sheet.row(r).set_cell_error(c, "#N/A!" if value == "#N/A" else value)
            else:
                sheet.write(r, c, value, xlwt.easyxf("", "yyyy-mm-dd" if isinstance(value, datetime.date) else None))
        for first, last, column in merged:
            sheet.merge(first, last, column, column)
    book.save(path)


def ods(path, sheets, hidden=(), merged=(), mac=False):
    """As LibreOffice writes it, with rows and columns that repeat to the edge of the sheet."""

    def cell(r, c, value):
        span = "".join(f' table:number-rows-spanned="{b - a + 1}"' for a, b, column in merged if (a, column) == (r, c))
        if value is None:
            return "<table:covered-table-cell/>" if merged else "<table:table-cell/>"
        if str(value).startswith("="):
            return f'<table:table-cell table:formula="of:{value}"/>'
        kind = 'office:value-type="string"' + ' calcext:value-type="error"' * str(value).startswith("#")
        if isinstance(value, datetime.date):
            kind = f'office:value-type="date" office:date-value="{value.isoformat()}"'
        elif not isinstance(value, str):
            kind = f'office:value-type="float" office:value="{value}"'
        note = "<office:annotation><text:p>checked</text:p></office:annotation>"
        text = escape(str(value)).replace(" ", "<text:s/>")
        return f"<table:table-cell {kind}{span}>{note}<text:p>{text}</text:p></table:table-cell>"

    def sheet(title, rows):
        rest = '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
        xml = "".join(
            f"<table:table-row>{''.join(cell(r, *each) for each in enumerate(row))}{rest}" for r, row in enumerate(rows)
        )
        xml += f'<table:table-row table:number-rows-repeated="1048000">{rest}'
        return f'<table:table table:name="{title}" table:style-name="ta{int(title in hidden)}">{xml}</table:table>'

    names = ("office", "style", "table", "text")
    spaces = " ".join(f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in names)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces} "
            'xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0">'
            '<style:style style:name="ta1"><style:table-properties table:display="false"/></style:style>'
            + '<table:null-date table:date-value="1904-01-01"/>' * mac
            + "".join(sheet(*each) for each in sheets.items())
            + "</office:document-content>",
        )


@pytest.fixture(params=[xlsx, xls, ods])
def save(request, tmp_path):
    def save(sheets, **how):
        request.param(tmp_path / "book", sheets, **how)
        return tmp_path / "book"

    return save


def edited(folder, rows, old, new):
    xlsx(path := folder / "book.xlsx", {"Counts": rows})
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[SHEET] = parts[SHEET].replace(b"<v></v>", b"<v/>").replace(b"<v />", b"<v/>")
    assert old in parts[SHEET]
    parts[SHEET] = parts[SHEET].replace(old, new)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def test_a_sheet_as_people_lay_it_out(save):
    rows = [
        [],
        [None, "Daphnia counts"],
        [None, " Date", "Jar", "TOTAL "],
        [None, datetime.date(2024, 3, 1), 1, 1.234],
        [],
        [None, datetime.datetime(2024, 3, 2, 12), "None", "#N/A", None, "spilt"],
        [None, "2024-03-04", 2.5, "7,5"],
    ]
    path = save({"Counts": rows})
    path.write_bytes(gzip.compress(path.read_bytes()))
    table = read_table(path, expect=["date"])
    assert_array_equal(table.times("date"), [0, 1.5, 3])
    assert_array_equal(table.numbers("total"), [1.234, np.nan, 7.5])
    assert table.text("jar") == ["1", "None", "2.5"]
    assert table.text(6) == ["", "spilt", ""]
    assert table.where(1, "total").endswith("book, sheet 'Counts', row 6, column 'TOTAL'")


def test_the_sheet_is_found_or_asked_for(save):
    path = save({"Empty": [], "Notes": [["who", "what"], ["me", "fed"]], "Counts": COUNTS})
    for table in (read_table(path, expect=["time"]), *(read_table(path, TableFormat(sheet=s)) for s in ("counts", 3))):
        assert_array_equal(table.numbers("total"), [6, 8])
    with pytest.raises(InputError, match=r"'Notes', 'Counts'\. Choose: format = { sheet"):
        read_table(path)
    with pytest.raises(InputError, match="Did you mean 'Counts'"):
        read_table(path, TableFormat(sheet="Count"))


def test_a_hidden_sheet_is_named_but_read_only_on_request(save):
    path = save({"Food": [["time", "algae"], [0, 1]], "Raw": COUNTS}, hidden=["Raw"])
    for expect in ([], ["total"], ["time", "total"]):
        with pytest.raises(InputError, match=r"on the hidden sheet 'Raw'.*sheet = .Raw"):
            read_table(path, expect=expect).numbers("total")
    assert_array_equal(read_table(path, TableFormat(sheet="Raw")).numbers("total"), [6, 8])


def test_merged_labels_and_times_apply_to_their_rows_but_a_count_counts_once(save):
    rows = [
        ["day", "jar", "dose", "total"],
        [None, "-", "(mg/L)", "(n)"],
        [0, "high food", 2, 5],
        [None, None, None, 6],
        [7, None, None, 9],
        [7, None, 4, None],
    ]
    table = read_table(save({"Counts": rows}, merged=[(0, 1, 0), (2, 3, 0), (2, 4, 1), (2, 4, 2), (4, 5, 3)]))
    assert_array_equal(table.times("day"), [0, 0, 7, 7])
    assert (table.text("jar"), table.text("dose")) == (["high food"] * 3 + [""], ["2", "2", "2", "4"])
    assert_array_equal(table.numbers("total"), [5, 6, 9, np.nan])


@pytest.mark.parametrize(("mac", "serial"), [(False, 45356), (True, 43894)])
def test_dates_count_from_the_workbooks_own_epoch(save, mac, serial):
    path = save({"Counts": [["bare", "formatted"], [serial, datetime.date(2024, 3, 5)]]}, mac=mac)
    table = read_table(path, TableFormat(start_date="2024-03-01"))
    assert (table.times("bare").tolist(), table.times("formatted").tolist()) == ([4], [4])


@pytest.mark.parametrize("method", ["numbers", "times", "text"])
def test_an_error_is_neither_missing_nor_a_label(save, method):
    with pytest.raises(InputError, match=r"row 4.*#DIV/0!"):
        getattr(read_table(save({"Counts": [*COUNTS, [2, "#DIV/0!"]]})), method)("total")


@pytest.mark.parametrize("method", ["numbers", "text"])
@pytest.mark.parametrize("save", [xlsx, ods], indirect=True)
def test_a_formula_without_a_value_is_neither_missing_nor_a_label(save, method):
    with pytest.raises(InputError, match=r"row 4.*'=B2\+B3' has no stored value"):
        getattr(read_table(save({"Counts": [*COUNTS, [2, "=B2+B3"]]})), method)("total")


def test_a_formula_gives_its_stored_value(tmp_path):
    rows = [*COUNTS, [2, "=B2+B3"]]
    assert_array_equal(read_table(edited(tmp_path, rows, b"<v/>", b"<v>14</v>")).numbers("total"), [6, 8, 14])
    assert read_table(edited(tmp_path, rows, b"><f>", b' t="str"><f>')).text("total") == ["6", "8", ""]
    with pytest.raises(InputError, match="no stored value"):  # the placeholder of programs that compute nothing
        read_table(edited(tmp_path, rows, b"<v/>", b"<v>0</v>")).numbers("total")


def test_empty_formatted_cells_do_not_count(tmp_path):
    far = b'<row r="1048576"><c r="A1048576" s="0"></c><c r="XFD1048576" s="0"/></row></sheetData>'
    assert len(read_table(edited(tmp_path, COUNTS, b"</sheetData>", far))) == 2


def test_more_than_200_000_cells(tmp_path):
    rows = b"".join(b'<row r="%d">%b</row>' % (r, b"<c><v>%d</v></c>" % r * 25) for r in range(4, 10_004))
    table = read_table(edited(tmp_path, COUNTS, b"</sheetData>", rows + b"</sheetData>"), expect=["total"])
    assert_array_equal(table.numbers("total"), [6, 8, *range(4, 10_004)])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<sheetData>", b" " * 100_000, "bytes when unpacked"),
        (b"</sheetData>", b'<row r="999999"><c r="CA999999"><v>1</v></c></row>', "column CA and row 999,999"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]>', "entities"),
        (b"</sheetData>", b"<broken", "not a readable xlsx"),
    ],
    ids=["large", "sparse", "entities", "broken"],
)
def test_oversized_and_damaged_workbooks_are_refused(tmp_path, monkeypatch, old, new, message):
    monkeypatch.setattr(workbooks, "MAX_UNPACKED", 100_000)
    with pytest.raises(InputError, match=message):
        read_table(edited(tmp_path, COUNTS, old, new + old))


def test_a_workbook_cut_short_is_refused(save):
    path = save({"Counts": COUNTS})
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(InputError, match="not a readable"):
        read_table(path)
