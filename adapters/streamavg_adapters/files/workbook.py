"""The sheets of an xlsx workbook as tables."""

import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree

import fastexcel
import numpy as np
import polars as pl

from streamavg.errors import InputError, did_you_mean
from streamavg_adapters.files.settings import FileSourceSettings
from streamavg_adapters.files.text import check_unpacked_size
from streamavg_adapters.tables.table import HEAD_ROWS, Chunk, Row, Table, as_text, fold

# A sheet is held in memory whole, as a rectangle.
MOST_CELLS = 50_000_000
MOST_UNPACKED = 2_000_000_000

_DAMAGE = (
    fastexcel.FastExcelError,
    zipfile.BadZipFile,
    zlib.error,
    ElementTree.ParseError,
    KeyError,
    EOFError,
)


def sheets(path: Path, settings: FileSourceSettings) -> Iterator[Table]:
    """The sheet that the model names, or else each visible one."""
    try:
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError("it is a zip archive but no xlsx workbook; unpack it, or save it as xlsx")
            unpacked = sum(member.file_size for member in archive.infolist())
            check_unpacked_size(unpacked, path.stat().st_size)
            if unpacked > MOST_UNPACKED:
                raise InputError(f"it unpacks to over {MOST_UNPACKED:,} bytes, the limit; save it as CSV")
            book = fastexcel.read_excel(path.read_bytes())
            for name, part in _chosen_parts(archive, settings.sheet).items():
                errors = _error_cells(archive, part)
                yield _table(_cells(book, name, errors), name, settings.lines)
    except _DAMAGE:
        raise InputError("the workbook is cut short or damaged; save it again") from None


def _chosen_parts(archive: zipfile.ZipFile, wanted: str | None) -> dict[str, str]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    parts, visible = {}, []
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = next(targets[value] for key, value in sheet.attrib.items() if key.endswith("}id"))
        if "chartsheets" not in target:
            parts[sheet.attrib["name"]] = target[1:] if target.startswith("/") else f"xl/{target}"
            visible += [sheet.attrib["name"]] if sheet.get("state", "visible") == "visible" else []
    if wanted is None:
        return {name: parts[name] for name in visible}
    names = [name for name in parts if fold(name) == fold(wanted)]
    names = names or [name for number, name in enumerate(parts, 1) if str(number) == wanted]
    if not names:
        raise InputError(f"`sheet`: there is no sheet {wanted!r}; {did_you_mean(wanted, parts)}")
    return {names[0]: parts[names[0]]}


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _error_cells(archive: zipfile.ZipFile, part: str) -> dict[int, set[int]]:
    """Rows by column of the cells such as #DIV/0!, which fastexcel gives as empty ones."""
    found = defaultdict(set)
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
                for letters, row in re.findall(
                    rb'<(?:\w+:)?c (?=[^>]*\bt="e")[^>]*\br="([A-Z]+)(\d+)"', text
                ):
                    found[_column_number(letters) - 1].add(int(row) - 1)
            more = stream.read(1 << 22)
            text = more and text[-200:] + more
    return found


def _cells(book: fastexcel.ExcelReader, name: str, errors: dict[int, set[int]]) -> list[pl.Series]:
    """Every column as text, since one column may hold names, numbers and a historian's states."""

    def load(kind: fastexcel.DType) -> fastexcel.ExcelSheet:
        return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind)

    sheet = load("string")
    if not sheet.width:
        return []
    columns = []
    # As text, fastexcel rounds numbers to nine decimals. Only cells that hold numbers convert to booleans.
    loaded = (sheet.to_polars(), load("float").to_polars(), load("boolean").to_polars())
    for info, text, number, flag in zip(sheet.selected_columns, *loaded, strict=True):
        # A fourth decimal keeps 1.234 from looking like a thousand.
        exact = as_text(number).str.replace(r"^-?\d{1,3}\.\d{3}$", "${0}0")
        cells = exact.zip_with(flag.is_not_null() & ~text.is_in(["true", "false"]), as_text(text))
        if rows := errors.get(info.absolute_index):
            cells = cells.scatter(sorted(rows), "#ERROR")
        columns.append(cells)
    return columns


def _table(columns: Sequence[pl.Series], name: str, lines: Sequence[int]) -> Table:
    height = min([len(columns[0]) if columns else 0, *lines[1:]])

    def chunks(wanted: Sequence[int], first_line: int, width: int) -> Iterator[Chunk]:
        yield Chunk(
            np.arange(first_line, height + 1), lambda column: columns[column][first_line - 1 : height]
        )

    firsts = [cells[lines[0] - 1 : height].head(HEAD_ROWS).fill_null("").to_list() for cells in columns]
    rows = [Row(line, cells) for line, cells in enumerate(zip(*firsts, strict=True), lines[0]) if any(cells)]
    return Table(rows, chunks, sheet=name)
