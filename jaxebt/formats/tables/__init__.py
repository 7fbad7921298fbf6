"""Read tables as people save them, and write tables that any program reads."""

from jaxebt.formats.tables.format import TableFormat
from jaxebt.formats.tables.openguts import SurvivalTest
from jaxebt.formats.tables.reading import read_openguts, read_table
from jaxebt.formats.tables.table import Table
from jaxebt.formats.tables.writing import write_table

__all__ = ["SurvivalTest", "Table", "TableFormat", "read_openguts", "read_table", "write_table"]
