"""The one reader and writer of tables, and the decoding of every text file that users edit."""

from eew.tables.reader import parse_table, read_table
from eew.tables.rows import Row, Table
from eew.tables.writer import format_table, write_table

__all__ = ["Row", "Table", "format_table", "parse_table", "read_table", "write_table"]
