"""Tables of measurements, as people and instruments save them."""

from rbfpde.formats.tables.table import Table, read_table

__all__ = ["Table", "read_table"]
