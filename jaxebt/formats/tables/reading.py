"""From a file to a Table."""

import os
from collections.abc import Iterable, Sequence

from jaxebt.formats.decoding import decode, read_unpacked
from jaxebt.formats.tables.cells import Origin, Row
from jaxebt.formats.tables.delimited import split_text
from jaxebt.formats.tables.format import MAX_BYTES, TableFormat
from jaxebt.formats.tables.layout import as_table
from jaxebt.formats.tables.names import matches
from jaxebt.formats.tables.openguts import SurvivalTest, as_survival_test, is_survival_test
from jaxebt.formats.tables.table import Table
from jaxebt.formats.tables.workbooks import is_workbook, read_sheet


def read_table(path: str | os.PathLike[str], format: TableFormat | None = None, *, expect: Iterable[str] = ()) -> Table:
    """Read a table as people save it: as text, or in an xlsx, xls or ods workbook.

    Args:
        path: The file, which may be packed with gzip, bzip2 or xz. Its content tells its kind, not its suffix.
        format: Settings for what the file leaves ambiguous.
        expect: Names of likely columns, which help to find the header under a title, and the right sheet.

    Returns:
        A table, whose methods `numbers`, `times` and `text` give a column. Of an openGUTS file it is the survivors,
        unless `expect` names the concentrations' times; `read_openguts` gives both.

    Raises:
        InputError: If the file cannot be read, or could mean two things. The message names the setting that is needed.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("counts.csv").write_text("Tank 3\\nDay;Total (n)\\n0;6\\n7;NA\\n14;41,5\\n")
        >>> jaxebt.read_table("counts.csv").numbers("total")
        array([ 6. ,  nan, 41.5])
    """
    format = format or TableFormat()
    expect = [expect] if isinstance(expect, str) else list(expect)
    rows, origin = _read_rows(path, format, expect)
    if is_survival_test(rows):
        test = as_survival_test(rows, origin, format)
        return max(test.survivors, test.concentrations, key=lambda table: matches(table.columns[:1], expect))
    return as_table(rows, origin, format, expect)


def read_openguts(path: str | os.PathLike[str], format: TableFormat | None = None) -> SurvivalTest:
    """Read a survival test in the layout of openGUTS: a table of survivors, then one of concentrations.

    Args:
        path: A text file or a workbook, as for `read_table`.
        format: Settings for what the file leaves ambiguous.

    Returns:
        The test, with its `treatments`, the tables `survivors` and `concentrations`, and the latter's `unit`.

    Raises:
        InputError: If a table is lacking, or its numbers cannot be those of a test, as when survivors increase.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("test.txt").write_text(
        ...     "Survival time [d],Control,T1\\n0,20,20\\n2,19,11\\n"
        ...     "Concentration unit:,mg/L\\nConcentration time [d],Control,T1\\n0,0,3\\n"
        ... )
        >>> test = jaxebt.read_openguts("test.txt")
        >>> test.survivors.numbers("T1"), test.exposure("T1"), test.unit
        (array([20., 11.]), (array([0.]), array([3.])), 'mg/L')
    """
    format = format or TableFormat()
    return as_survival_test(*_read_rows(path, format, ["survival time"]), format)


def _read_rows(path: str | os.PathLike[str], format: TableFormat, expect: Sequence[str]) -> tuple[list[Row], Origin]:
    content, source = read_unpacked(path, MAX_BYTES), os.fspath(path)
    if is_workbook(content):
        return read_sheet(content, source, format, expect)
    text, guessed = decode(content, source, format.encoding)
    rows, delimiter = split_text(text, source, format, expect)
    # Where commas part the cells, 1.234 has a decimal point.
    return rows, Origin(source, delimiter, "." if delimiter == "," else "", guessed)
