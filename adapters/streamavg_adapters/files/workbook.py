"""The sheets of an xlsx workbook as tables."""

import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

import fastexcel
import numpy as np
import polars as pl

from streamavg.errors import InputError, did_you_mean
from streamavg_adapters.files.settings import FileSourceSettings
from streamavg_adapters.files.text import check_unpacked_size
from streamavg_adapters.tables.table import HEAD_ROWS, Chunk, Row, Table, as_text, normalised

# A sheet is held in memory whole, as a rectangle.
MOST_CELLS = 50_000_000
MOST_UNPACKED = 2_000_000_000
ERROR_CELL = "#ERROR"

# ECMA-376 part 1, 18.8.30: the built-in formats 0% and 0.00%.
_PERCENT_FORMATS = ("9", "10")

_DAMAGE = (
    fastexcel.FastExcelError,
    zipfile.BadZipFile,
    zlib.error,
    ElementTree.ParseError,
    KeyError,
    EOFError,
)


def sheets(path: Path, settings: FileSourceSettings) -> Iterator[Table]:
    """Yields the sheet that the model names, or else each visible one."""
    try:
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError("it is a zip archive but no xlsx workbook; unpack it, or save it as xlsx")
            unpacked = sum(member.file_size for member in archive.infolist())
            check_unpacked_size(unpacked, path.stat().st_size)
            if unpacked > MOST_UNPACKED:
                raise InputError(f"it unpacks to over {MOST_UNPACKED:,} bytes, the limit; save it as CSV")
            book = fastexcel.read_excel(path.read_bytes())
            percent_styles = _percent_styles(archive)
            for name, part in _chosen_parts(archive, settings.sheet).items():
                errors, percents = _special_cells(archive, part, percent_styles)
                yield sheet_table(_cells(book, name, errors, percents), name, settings.lines)
    except _DAMAGE:
        raise InputError("the workbook is cut short or damaged; save it again") from None


def _chosen_parts(archive: zipfile.ZipFile, wanted: str | None) -> dict[str, str]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    parts, is_visible = {}, {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = next(targets[value] for key, value in sheet.attrib.items() if key.endswith("}id"))
        if "chartsheets" not in target:
            parts[sheet.attrib["name"]] = target[1:] if target.startswith("/") else f"xl/{target}"
            is_visible[sheet.attrib["name"]] = sheet.get("state", "visible") == "visible"
    return {name: parts[name] for name in chosen_sheets(is_visible, wanted)}


def chosen_sheets(is_visible: Mapping[str, bool], wanted: str | None) -> list[str]:
    """Returns the sheet with the wanted name or number, or else all the visible ones."""
    if wanted is None:
        return [name for name in is_visible if is_visible[name]]
    names = [name for name in is_visible if normalised(name) == normalised(wanted)]
    names = names or [name for number, name in enumerate(is_visible, 1) if str(number) == wanted]
    if not names:
        raise InputError(f"`sheet`: there is no sheet {wanted!r}; {did_you_mean(wanted, is_visible)}")
    return names[:1]


def is_percent_format(code: str) -> bool:
    """Tells whether a number format shows a hundred times the number. A % in quotes is only a label."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", code)


def _percent_styles(archive: zipfile.ZipFile) -> list[int]:
    """Returns the numbers of the cell styles that have a percent format."""
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = {
        code.get("numFmtId"): code.get("formatCode", "") for code in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    percents = {*_PERCENT_FORMATS, *(number for number, code in own.items() if is_percent_format(code))}
    cell_styles = styles.iterfind("{*}cellXfs/{*}xf")
    return [number for number, style in enumerate(cell_styles) if style.get("numFmtId") in percents]


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _special_cells(
    archive: zipfile.ZipFile, part: str, percent_styles: Collection[int]
) -> tuple[dict[int, set[int]], dict[int, set[int]]]:
    """Returns, by column, the rows of errors such as #DIV/0! and those of percentages. fastexcel tells neither."""
    errors: dict[int, set[int]] = defaultdict(set)
    percents: dict[int, set[int]] = defaultdict(set)
    styles = "|".join(map(str, percent_styles)).encode()
    with archive.open(part) as stream:
        text = stream.read(1 << 16)
        size = re.search(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', text)
        if size and _column_number(size[1]) * int(size[2]) > MOST_CELLS:
            raise InputError(
                f"a sheet reaches to cell {(size[1] + size[2]).decode()}, past the limit of {MOST_CELLS:,} "
                "cells; clear what lies outside the table, or save it as CSV"
            )
        while text:
            if b't="e"' in text:
                _add_cells(errors, text, b't="e"')
            if styles:
                _add_cells(percents, text, b's="(?:%s)"' % styles)
            more = stream.read(1 << 22)
            text = more and text[-200:] + more
    return errors, percents


def _add_cells(found: dict[int, set[int]], text: bytes, attribute: bytes) -> None:
    pattern = rb'<(?:\w+:)?c (?=[^<>]*\b%s)[^<>]*\br="([A-Z]{1,3})(\d{1,9})"' % attribute
    for letters, row in re.findall(pattern, text):
        found[_column_number(letters) - 1].add(int(row) - 1)


def number_cells(numbers: pl.Series, is_percent: pl.Series) -> pl.Series:
    """Returns numbers as text that loses no digit. A percentage is written as the sheet shows it: 95.1 %."""
    if is_percent.any():
        numbers = (numbers * 100).round_sig_figs(15).zip_with(is_percent, numbers)
    # A fourth decimal keeps 1.234 from looking like a thousand.
    text = as_text(numbers).str.replace(r"^-?\d{1,3}\.\d{3}$", "${0}0")
    return (text + " %").zip_with(is_percent, text)


def _cells(
    book: fastexcel.ExcelReader, name: str, errors: Mapping[int, set[int]], percents: Mapping[int, set[int]]
) -> list[pl.Series]:
    """Returns every column as text, since one column may hold names, numbers and a historian's states."""

    def load(kind: fastexcel.DType) -> fastexcel.ExcelSheet:
        return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind)

    sheet = load("string")
    if not sheet.width:
        return []
    columns = []
    # As text, fastexcel rounds numbers to nine decimals. Only cells that hold numbers convert to booleans.
    loaded = (sheet.to_polars(), load("float").to_polars(), load("boolean").to_polars())
    for info, text, number, flag in zip(sheet.selected_columns, *loaded, strict=True):
        rows = np.fromiter(percents.get(info.absolute_index, ()), np.int64)
        exact = number_cells(number, pl.Series(np.isin(np.arange(len(number)), rows)))
        cells = exact.zip_with(flag.is_not_null() & ~text.is_in(["true", "false"]), as_text(text))
        if wrong := errors.get(info.absolute_index):
            cells = cells.scatter(sorted(wrong), ERROR_CELL)
        columns.append(cells)
    return columns


def sheet_table(columns: Sequence[pl.Series], name: str, lines: Sequence[int]) -> Table:
    """Returns the table of a sheet's columns, within the key `lines`."""
    height = min([len(columns[0]) if columns else 0, *lines[1:]])

    def chunks(wanted: Sequence[int], first_line: int, width: int) -> Iterator[Chunk]:
        yield Chunk(
            np.arange(first_line, height + 1), lambda column: columns[column][first_line - 1 : height]
        )

    firsts = [cells[lines[0] - 1 : height].head(HEAD_ROWS).fill_null("").to_list() for cells in columns]
    rows = [Row(line, cells) for line, cells in enumerate(zip(*firsts, strict=True), lines[0]) if any(cells)]
    return Table(rows, chunks, sheet=name)
