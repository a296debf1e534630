"""Rows without a readable time. A footer is skipped; many damaged rows, or another table, are refused."""

from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from streamavg.core.arrays import Bools, Ints
from streamavg.errors import InputError
from streamavg_adapters.tables.read_report import RowCount
from streamavg_adapters.tables.table import Chunk, as_text, is_true, normalised


class UntimedRows:
    """Judges the rows of one table that have no time. `columns` are those that are read."""

    def __init__(self, names: Sequence[str], columns: Collection[int]) -> None:
        self._names, self._columns = names, columns
        self.damaged = RowCount()

    def note(self, chunk: Chunk, positions: Ints, time: Sequence[int], values: Sequence[int]) -> Bools:
        """Returns which of the rows hold anything. Those that look like data count as damaged."""
        stamp, value = (
            _text(chunk, positions, columns)
            .select(pl.concat_str(pl.all(), separator=" ", ignore_nulls=True))
            .to_series()
            for columns in (time, values)
        )
        # InfluxDB repeats its annotations, such as dateTime:RFC3339, before each series.
        is_annotation = stamp.str.starts_with("dateTime:")
        damaged = is_true((value != "") & stamp.str.contains("[0-9]|^$") & ~is_annotation)
        if damaged.any():
            # A line that was unfolded has many rows, and counts once.
            self.damaged.add(np.unique(chunk.lines[positions[damaged]]), stamp.filter(damaged)[0])
        return is_true((stamp != "") | (value != ""))

    def refuse_other_header(self, chunk: Chunk, positions: Ints, time_column: int) -> None:
        """Refuses a second header with other columns. Exports that were joined repeat the same one."""
        text = _text(chunk, positions, self._columns)
        names_time = pl.any_horizontal(pl.all().str.to_lowercase() == normalised(self._names[time_column]))
        for row in np.flatnonzero(is_true(text.select(names_time).to_series()))[:1000].tolist():
            cells = zip(self._columns, text.row(row), strict=True)
            if any(
                cell and not normalised(self._names[column]).endswith(normalised(cell))
                for column, cell in cells
            ):
                raise InputError(
                    f"line {chunk.lines[positions[row]]} begins a table with other columns; "
                    "save each table as a file, or choose one with `lines`"
                )

    def refuse_damage(self, rows_read: int) -> None:
        """Refuses a table in which more than three rows and over 1 % are damaged, or half of all."""
        count, example = self.damaged.count, self.damaged.example or ""
        if count > max(3, rows_read / 100) or count >= max(rows_read, 1):
            raise InputError(
                f"line {self.damaged.first_line}: {example[:60]!r} cannot be read as a time ({count} such "
                "rows); state `time_format` or `time_column`, or mend the rows"
            )


def _text(chunk: Chunk, positions: Ints, columns: Collection[int]) -> pl.DataFrame:
    return pl.DataFrame({str(c): as_text(chunk.column(c).gather(positions)) for c in columns})
