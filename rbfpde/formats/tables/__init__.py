"""Tables: `read_table` takes measurements in, and `writer` puts results out as CSV."""

from rbfpde.formats.tables.table import Table, read_table

__all__ = ["Table", "read_table"]
