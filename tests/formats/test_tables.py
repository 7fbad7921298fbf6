import bz2
import datetime
import gzip
import lzma
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jaxebt import InputError, TableFormat, read_table
from jaxebt.formats.tables import Table, write_table

CLEAN = "time,treatment,total\n0,None,6\n2.5,NA,NA\n7,high food,1250.5\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
quick = settings(derandomize=True, database=None, deadline=None, max_examples=100)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "counts.csv"

    def read(content, expect=(), **format):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, TableFormat(**format), expect=expect)

    return read


def column(*cells):
    return "x;n\n" + "".join(f"{cell};1\n" for cell in cells)


SAVED = {
    "clean": CLEAN,
    "semicolons": EUROPEAN,
    "tabs": EUROPEAN.replace(";", "\t"),
    "spaces": CLEAN.replace("high food", '"high food"').replace(",", "   "),
    "declared": "sep=;\n" + EUROPEAN,
    "quoted commas": CLEAN.replace("2.5", '"2,5"').replace("1250.5", '"1.250,5"'),
    "thousands": EUROPEAN.replace("1250", "1\u202f250"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]},
    "code page": ("Zählung bei 20 °C\n" + EUROPEAN).encode("cp1252"),
    "title": "Daphnia, tank 3, spring\n\n" + CLEAN,
    "title with commas": "Daphnia, tank 3\nJars, counted, twice\n" + EUROPEAN,
    "padded title": "Total,,\nDate:,2024-03-01,\n,,\n" + CLEAN,
    "units": CLEAN.replace("total\n", "total\n(d),-,[ind]\n"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "names": CLEAN.replace("time,treatment,total", " Time ,TREATMENT\u00a0, Total"),
    "stray spaces": CLEAN.replace(",", " , "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "index": "".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())),
    "units in names": CLEAN.replace("time,treatment,total", "Time (d), Treatment, Total [ind/L]"),
    "plain units": CLEAN.replace("total\n", "total\nd,,ind\n"),
    "one plain unit": CLEAN.replace("total\n", "total\n,,mg\n"),
    "wide brackets": CLEAN.replace("total", "total\uff08n\uff09"),
    "commented header": "# Daphnia\n# " + CLEAN,
    "aligned": "Time (d)   Treatment   Total (n per L)\n0   None   6\n2.5   NA   NA\n7   high food   1250.5\n",
    "blank in padded text": (
        'time  total   treatment\n   0      6        None\n 2.5                 NA\n   7 1250.5 "high food"\n'
    ),
    "numpy": '# time treatment total\n0 None 6\n2.5 NA NA\n7 "high food" 1250.5\n',
    "R": '"time" "treatment" "total"\n"1" 0 "None" 6\n"2" 2.5 NA NA\n"3" 7 "high food" 1250.5\n',
    "margin": CLEAN.replace("6\n", "6,recounted\n"),
    "margin with a name's place": CLEAN.replace("\n", ",\n").replace("6,", "6,12"),
    "note beside a second header": CLEAN.replace("\n7", "\ntime,treatment,total,second week\n7"),
    "repeated times": "time,treatment,Time,total\n0,None,0.0,6\n2.5,NA,2.50,NA\n7,high food,,1250.5\n",
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "joined": CLEAN.replace("\n7", "\n# second week\ntime,treatment,total\n7"),
}


@pytest.mark.parametrize("expect", [(), ("time", "total")])
@pytest.mark.parametrize("how", SAVED)
def test_every_way_of_saving_gives_the_clean_table(read, how, expect):
    table = read(SAVED[how], expect)
    assert_array_equal(table.times("time"), [0, 2.5, 7])
    assert_array_equal(table.numbers("total"), [6, np.nan, 1250.5])
    assert table.text("treatment") == ["None", "NA", "high food"]


def test_expected_names_find_the_header_but_not_among_the_values(read):
    assert read("Jar,Counts\ntime,total\n0,6\n", ["time"]).columns == ("time", "total")
    assert read("day,what,n\n0,total,6\n", ["time", "total"]).columns == ("day", "what", "n")
    assert read("Counts\ntime,1,2\n0,6,6\n", ["time"]).columns == ("time", "1", "2")
    assert read("a,b\nc,d\n1,2\n", header_row=2).columns == ("c", "d")


@pytest.mark.parametrize(
    ("content", "format", "expected"),
    [
        (column("1,234", "0,5"), {}, [1.234, 0.5]),
        (column("1,234", "1,234,567"), {}, [1234, 1234567]),
        (column("1.234", "2,5"), {}, [1234, 2.5]),
        (column("1,234"), {"decimal": ","}, [1.234]),
        (column("1,234"), {"decimal": "."}, [1234]),
        ("x;y\n1,234;0,5\n", {}, [1.234]),
        ("x,y\n1.234,5\n", {}, [1.234]),
        (column("\u22121,5E+03", "1'000", "#N/A"), {}, [-1500, 1000, np.nan]),
    ],
)
def test_numbers(read, content, format, expected):
    assert_array_equal(read(content, **format).numbers("x"), expected)


@pytest.mark.parametrize(
    ("cells", "format", "expected"),
    [
        (["2024-03-02", "NA", "2024-02-28"], {}, [3, np.nan, 0]),
        (["01/02/2024", "13/02/2024"], {}, [0, 12]),
        (["1/2/24", "1/13/24"], {}, [0, 11]),
        (["01.02.2024", "01.03.2024"], {"date_order": "dmy"}, [0, 29]),
        (["01/02/2024", "01/03/2024"], {"date_order": "mdy"}, [0, 1]),
        (["5 March 2024", "Mar 7th, 2024", "Fri, 08-Mar-24", "20240309"], {}, [0, 2, 3, 4]),
        (["2024-03-05T06:00:00", "2024-03-05 6:00 PM", "2024-03-06 12:00 am"], {}, [0, 0.5, 0.75]),
        (["2024-03-05T06:00Z", "2024-03-05T06:00-06:00"], {}, [0, 0.25]),
        (["2024-03-05"], {"start_date": datetime.date(2024, 3, 1)}, [4]),
        (["45356", "45357,5"], {"start_date": "2024-03-01"}, [4, 5.5]),
        (["29-Dec", "31-Dec", "02-Jan"], {"start_date": "2023-12-30"}, [-1, 1, 3]),
        (["3", "5"], {"start_date": "2024-03-01"}, [3, 5]),
    ],
)
def test_times(read, cells, format, expected):
    assert_array_equal(read(column(*cells), **format).times("x"), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (column("5", "1,234"), r"row 3, column 'x'.*ambiguous.*1234 .*decimal = \"\.\".*1\.234 .*decimal = \",\""),
        (column("1.234"), "ambiguous"),
        ('x,y\n"1,234",0.5\n', "ambiguous"),
        (column("01/02/2024", "01/03/2024"), r"row 2.*01 February 2024.*date_order = \"dmy\".*02 January 2024"),
        (column("13/02/2024", "02/14/2024"), "row 3.*another order"),
        (column("2024-01-04", "13/04/2024"), "row 3.*swapped"),
        (column("01-Apr"), "no year.*start_date"),
        (column("2024-02-28", "2024-02-30"), "row 3.*not a date"),
        (column("2024-02-28", "7"), "row 3.*not a date"),
        ('Title\n\nx,note\n1,"two\nlines"\n\n<5,\n', r"counts.csv, row 7, column 'x': '<5' is not a finite number"),
        *[(column(cell), "row 2.*not a finite") for cell in ["inf", "1e999", "1_0", "1 2", "#DIV/0!", "1,23,4"]],
        ("x,y\n1,2\n3,4,5\n", "row 3 has 3 cells"),
        ('x,y\n1,"open\n2,b\n', "row 2: a quotation mark"),
        ("x,X\n1,2\n", "columns 1 and 2"),
        ("xx,n\n1,2\n", "Did you mean 'xx'"),
        ("0,6\n1,7\n", "row 1 holds values"),
        ("x,y,note\n1,2,a\n3,1,250,b\n", "row 3 has 4 cells"),
        ("t,x,\n1,2,\n3,4,5,\n", "row 3 has 3 cells"),
        ("t x\n1 0 5\n2 7 9\n", "row 2 has 3 cells between spaces"),
        ("Day no. x y\n0 5 1\n7 9 2\n", "row 2 has 3 cells between spaces, which do not match those of row 1"),
        ("t  x  y\n0  5  1\n7     2\n", "row 3 has 2 cells between spaces"),
        ("t  x  y  food\n0     1  very high\n", "row 2 has 3 cells between spaces"),
        ("Time, d,x,y\n0,5,1\n", "4 names, but the rows under it have fewer"),
        ("n (live, all),x,y\n0,5,1,\n", "4 names, but the rows under it have fewer"),
        ("t\t\tx\ty\n0\t5\t1\n", "several tabs"),
        ("x (n),x (mm)\n1,2\n", "columns 1 and 2"),
        *[(f"t,x ({word})\n1,2\n", "no column 'x'") for word in ["log10", "SD", "%", "x1000", "dead"]],
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cannot be unpacked"),
        (lzma.compress(CLEAN.encode())[:-12], "cannot be unpacked"),
        ("\n", "empty"),
        (b"\x89PNG\r\n\0\0\0\x01\x02\x03", "not a text file"),
        (b"\xd0\xcf\x11\xe0", "not a readable xlsx, xls or ods"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content).times("x")


@pytest.mark.parametrize("content", ["0\t1.5\n1\tNA\n2\t3\n", "Field 2\n0;1,5\n1;\n2;3\n", "0 1,5\n1 -\n2 3\n"])
def test_numbers_without_a_header_are_read_by_position(read, content):
    table = read(content, ["time"])
    assert_array_equal(table.times(1), [0, 1, 2])
    for name in (2, "2", "column 2"):
        assert_array_equal(table.numbers(name), [1.5, np.nan, 3])
    with pytest.raises(InputError, match=r"no column 0\. It has 2, from 1"):
        table.numbers(0)


@pytest.mark.parametrize("content", ["A,5\nB,6\n", "0,<5\n1,6\n", "0,5\nlost,lost\n2,6\n"])
def test_no_row_is_lost_as_a_header_when_reading_by_position(read, content):
    with pytest.raises(InputError, match=r"may hold names or values.*header_row = 0"):
        read(content).text(2)
    assert len(read(content, header_row=0).text(2)) == content.count("\n")


def test_a_name_that_no_row_reaches_is_pointed_out(read):
    assert read("t,x,notes\n0,5\n").text("notes") == [""]
    with pytest.warns(UserWarning, match="'dead' is taken to be empty"):
        read("t,x,dead\n0,5\n")


def test_tabs_that_only_line_columns_up(read):
    assert read("t\t\tx\tfood level\n0\t5\t\tvery high\n", delimiter=" ").text("x") == ["5"]


def test_unpacking_stops_at_the_limit(read):
    with pytest.raises(InputError, match="bytes when unpacked"):
        read(gzip.compress(b"1" * 1_000_000) * 5_000)


def test_a_code_page_is_never_guessed_silently(read):
    with pytest.warns(UserWarning, match="cp1252"):
        assert read(column("Contrôle").encode("cp1252")).text("x") == ["Contrôle"]
    cyrillic = column("Жизнь").encode("cp1251")
    for content in (cyrillic, column("ô").encode() + b"\xf4;1"):
        with pytest.raises(InputError, match=r"row 2.*encoding"):
            read(content).text("x")
    assert read(cyrillic, encoding="cp1251").text("x") == ["Жизнь"]


@pytest.mark.parametrize("key", ["encoding", "delimiter", "decimal", "date_order", "start_date", "header_row"])
def test_bad_settings_are_named(key):
    with pytest.raises(InputError, match=f"format.{key}"):
        TableFormat(**{key: "hex"})


def test_a_missing_file_gets_the_nearest_name(tmp_path):
    (tmp_path / "counts.csv").touch()
    with pytest.raises(InputError, match=r"Did you mean 'counts\.csv'"):
        read_table(tmp_path / "count.csv")


@pytest.mark.parametrize(
    ("unit", "piece", "count"),
    [("bytes", "1", 30_000_001), ("rows", "\n", 1_000_001), ("cells", "1,2,3,4\n", 800_000), ("columns", "a,", 20_000)],
)
def test_size_limits(read, unit, piece, count):
    with pytest.raises(InputError, match=f"limit is .* {unit}"):
        read(piece * count, delimiter=",")


@quick
@pytest.mark.filterwarnings("ignore:.*taken to be empty")
@given(st.text('019,.;\t\n"-/: aex', max_size=40) | st.binary(max_size=20))
def test_any_file_gives_values_or_an_input_error(read, content):
    try:
        table = read(content)
        assert all(len(table.times(name)) == len(table) for name in table.columns)
    except InputError as error:
        assert "counts.csv" in str(error)


@quick
@given(st.lists(st.tuples(st.floats(allow_infinity=False), st.text("=+-@'\",;\t\n 1aé").map(str.strip)), min_size=1))
def test_what_is_written_reads_back_whole(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    numbers, texts = zip(*rows, strict=True)
    write_table(path, {"value": np.array(numbers), "label": texts})
    table = read_table(path, TableFormat(decimal="."), expect=["value", "label"])
    assert_array_equal(table.numbers("value"), numbers)
    assert table.text("label") == list(texts)


def test_written_text_is_never_a_formula(tmp_path):
    write_table(tmp_path / "a.csv", {"=name": ["=1+1", "@a", "+N", "\t-x", "-5"], "n": [-1e-9, 1, None, np.nan, 0.1]})
    assert (tmp_path / "a.csv").read_text() == "'=name,n\n'=1+1,-1e-09\n'@a,1\n'+N,\n'\t-x,NaN\n-5,0.1\n"
    with pytest.raises(InputError, match="'b' has 1"):
        write_table(tmp_path / "b.csv", {"a": [1, 2], "b": [1]})


def test_a_table_from_columns():
    dates = np.array(["2024-03-01", "NaT", "2024-03-04"], dtype="datetime64[ns]")
    table = Table.from_columns({"Date": dates, "jar": [1, "None", None], "n": np.array([1.234, np.nan, 3])})
    assert_array_equal(table.times("date"), [0, np.nan, 3])
    assert_array_equal(table.numbers("n"), [1.234, np.nan, 3])
    assert table.text("jar") == ["1", "None", ""]
    assert table.has(" JAR") and not table.has("jars")


def test_a_data_frame_keeps_columns_of_one_name():
    import pandas

    table = Table.from_columns(pandas.DataFrame([[0, 5, 0, 6], [1, 7, 1, 8]], columns=["day", "n", "day", "n"]))
    assert_array_equal(table.times("day"), [0, 1])
    assert_array_equal(table.numbers("column 4"), [6, 8])
    with pytest.raises(InputError, match="columns 2 and 4 share the name 'n', but differ in row 1"):
        table.numbers("n")


def test_csv_needs_no_slow_library(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN)
    code = "import sys, jaxebt; jaxebt.read_table('a.csv').times('time'); "
    code += "print({'pandas', 'python_calamine', 'xlrd'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).strip() == "set()"


@pytest.mark.skipif(not os.environ.get("JAXEBT_DATA"), reason="JAXEBT_DATA is not set")
def test_pulex_jars_as_its_author_saved_it():
    import pandas

    path = Path(os.environ["JAXEBT_DATA"]) / "pulex_jars" / "p_temp_processed.csv"
    table, truth = read_table(path), pandas.read_csv(path)
    assert len(table) == 337
    for name in truth.select_dtypes("number"):
        np.testing.assert_allclose(table.numbers(name), truth[name], rtol=1e-12)  # pandas rounds the last digits
    sampled = pandas.to_datetime(truth["sample_date"], format="%m/%d/%Y")
    assert_array_equal(table.times("sample_date"), (sampled - sampled.min()).dt.days)
    counted = pandas.to_datetime(truth["date"] + "-2016", format="%d-%b-%Y") - pandas.Timestamp("2016-03-28")
    assert_array_equal(read_table(path, TableFormat(start_date="2016-03-28")).times("date"), counted.dt.days)
