"""The released way to the table in an .xlsx workbook. ubms.logs.table.open_table takes any kind of file."""

from pathlib import Path

from ubms.logs.table import IsHeader, Table, open_table


def table(path: Path, is_header: IsHeader, wanted: str, sheet: str | None, largest_bytes: int) -> Table:
    return open_table(path, is_header, wanted, sheet, largest_bytes)
