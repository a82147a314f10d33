"""The reader of tables of parts and of sites: CSV, TSV, XLSX and DataFrames. `reader` lists its steps."""

from optalloc.io.tables.findings import TableError
from optalloc.io.tables.options import Context, TableOptions
from optalloc.io.tables.reader import PartsTable, read_parts
from optalloc.io.tables.source import is_frame

__all__ = ["Context", "PartsTable", "TableError", "TableOptions", "is_frame", "read_parts"]
