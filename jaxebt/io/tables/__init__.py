"""Read tables as people save them, and write tables that any program reads."""

from jaxebt.io.tables.writing import write_table

__all__ = ["write_table"]
