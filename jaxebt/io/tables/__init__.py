"""Read tables as people save them, and write tables that any program reads."""

from jaxebt.io.tables.format import TableFormat
from jaxebt.io.tables.reading import read_table
from jaxebt.io.tables.table import Table
from jaxebt.io.tables.writing import write_table

__all__ = ["Table", "TableFormat", "read_table", "write_table"]
