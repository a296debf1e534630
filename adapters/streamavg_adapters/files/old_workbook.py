"""The sheets of an Excel 97 to 2003 workbook (.xls) as tables.

xlrd reads them, as it also tells which cells are errors and which have a percent format.
"""

import io
import struct
from collections.abc import Iterator
from pathlib import Path

import polars as pl
import xlrd

from streamavg.errors import InputError
from streamavg_adapters.files.settings import FileSourceSettings
from streamavg_adapters.files.workbook import (
    ERROR_CELL,
    chosen_sheets,
    is_percent_format,
    number_cells,
    sheet_table,
)
from streamavg_adapters.tables.table import Table

MOST_BYTES = 200_000_000

# xlrd checks little, so damage shows as any of these.
_DAMAGE = (
    xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error, LookupError, ValueError, AssertionError, TypeError,
    AttributeError, OverflowError, RecursionError,
)  # fmt: skip


def old_sheets(path: Path, settings: FileSourceSettings) -> Iterator[Table]:
    """Yields the sheet that the model names, or else each visible one."""
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"it is an xls workbook of over {MOST_BYTES:,} bytes, the limit; save it as CSV")
    try:
        book = xlrd.open_workbook(
            file_contents=path.read_bytes(), formatting_info=True, logfile=io.StringIO()
        )
        is_visible = {sheet.name: not sheet.visibility for sheet in book.sheets()}
        formats = (book.format_map.get(style.format_key) for style in book.xf_list)
        percents = {
            n for n, found in enumerate(formats) if found and is_percent_format(found.format_str or "")
        }
        for name in chosen_sheets(is_visible, settings.sheet):
            sheet = book.sheet_by_name(name)
            columns = [_column(sheet.col(number), percents, book.datemode) for number in range(sheet.ncols)]
            yield sheet_table(columns, name, settings.lines)
    except _DAMAGE:
        raise InputError(
            "the workbook is cut short, damaged or has a password; save it again as xlsx"
        ) from None


def _column(cells: list[xlrd.sheet.Cell], percents: set[int], date_mode: int) -> pl.Series:
    numbers = pl.Series(
        [c.value if c.ctype == xlrd.XL_CELL_NUMBER else None for c in cells], dtype=pl.Float64
    )
    is_percent = pl.Series([cell.xf_index in percents for cell in cells], dtype=pl.Boolean)
    words = pl.Series([_text(cell, date_mode) for cell in cells], dtype=pl.String)
    return number_cells(numbers, is_percent).fill_null(words)


def _text(cell: xlrd.sheet.Cell, date_mode: int) -> str | None:
    """Returns a cell that is no number as an xlsx workbook gives it."""
    if cell.ctype == xlrd.XL_CELL_DATE:
        if 0 <= cell.value <= 1:
            # A time of day has no date, however the workbook counts its days.
            date_mode = 0
        return str(xlrd.xldate_as_datetime(cell.value, date_mode))
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return "true" if cell.value else "false"
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return ERROR_CELL
    return (cell.value.strip() or None) if cell.ctype == xlrd.XL_CELL_TEXT else None
