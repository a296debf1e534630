"""A table as it was saved: its first rows as text, and all of them in chunks of columns."""

import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from streamavg.core.arrays import Bools, Ints
from streamavg.errors import InputError

HEAD_ROWS = 300
MOST_COLUMNS = 16_384


@dataclass(frozen=True)
class Row:
    """One row as trimmed text, with the number of its line in the file."""

    line: int
    cells: Sequence[str]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Chunk:
    """Some rows of a table: their line numbers, and a function that gives a column's cells."""

    lines: Ints
    column: Callable[[int], pl.Series]
    # Rows with more cells than the header has, whose cells may have slipped into other columns.
    too_long: Bools | None = None


@dataclass(frozen=True)
class Table:
    """A table from any kind of file, or from a query."""

    # The first rows that are not empty.
    head: Sequence[Row]
    # Takes the columns wanted, the first line and the number of columns. It may be called again.
    chunks: Callable[[Sequence[int], int, int], Iterator[Chunk]]
    # Whether the first row of the head is known to hold the names.
    named: bool = False
    separator: str | None = None
    sheet: str | None = None
    # The zone and the encoding, where the format fixes the one or the other had to be guessed.
    zone: str | None = None
    guessed_encoding: str | None = None
    # For a table that was made from another layout: what became of the file's own columns, in words.
    origin: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)
    # Known once it has been read: whether the last line lacks its line end.
    ends_open: Callable[[], bool] = lambda: False


class CellError(InputError):
    """A cell that cannot be understood. `row` is the first place in its column that holds it."""

    def __init__(self, cells: pl.Series, cell: str, message: str) -> None:
        super().__init__(message)
        self.row = int((cells == cell).arg_max() or 0)

    @staticmethod
    def in_row(row: int, message: str) -> "CellError":
        error = CellError(pl.Series([""]), "", message)
        error.row = row
        return error


def table_of(top: pl.DataFrame, height: int, part: Callable[[int, int, int], pl.Series]) -> Table:
    """Returns a table with named and typed columns, of which `part(column, offset, length)` gives a piece."""
    check_width(top.width)
    rows_at_once = 1 << 19

    def chunks(columns: Sequence[int], first_line: int, width: int) -> Iterator[Chunk]:
        for offset in range(0, height, rows_at_once):
            length = min(rows_at_once, height - offset)
            lines = np.arange(offset + 1, offset + length + 1)
            yield Chunk(lines, lambda column, at=offset, n=length: part(column, at, n))  # type: ignore[misc]

    firsts = [as_text(cells).fill_null("").to_list() for cells in top.head(20)]
    head = [
        Row(0, [name.strip() for name in top.columns]),
        *(Row(i + 1, cells) for i, cells in enumerate(zip(*firsts, strict=True))),
    ]
    return Table(head, chunks, named=True)


def check_width(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(
            f"it has {columns:,} columns; the limit is {MOST_COLUMNS:,}, so export fewer tags a file"
        )


def as_text(cells: pl.Series) -> pl.Series:
    """Returns trimmed text, which is null where the cell is empty."""
    if cells.dtype.is_nested() or cells.dtype in (pl.Binary, pl.Object, pl.Duration):
        return pl.repeat("?", len(cells), eager=True)
    text = cells.cast(pl.String)
    if cells.dtype.is_float():
        return text.str.strip_suffix(".0")
    trimmed = pl.first().str.strip_chars()
    return text.to_frame().select(pl.when(trimmed != "").then(trimmed)).to_series()


def is_true(flags: pl.Series) -> Bools:
    """Returns flags as an array, in which null is false."""
    return flags.fill_null(False).to_numpy()


def normalised(name: str) -> str:
    """Returns a name without what people do not see as a difference."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
