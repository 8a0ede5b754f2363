"""The released name of ubms.logs.table.workbook_table."""

from ubms.logs.table import workbook_table as table

__all__ = ["table"]
