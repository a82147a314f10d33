"""The reader of parts tables: CSV, TSV, XLSX and DataFrames."""

from optalloc.io.tables.findings import TableError
from optalloc.io.tables.options import Context, TableOptions
from optalloc.io.tables.reader import PartsTable, is_frame, read_parts

__all__ = ["Context", "PartsTable", "TableError", "TableOptions", "is_frame", "read_parts"]
