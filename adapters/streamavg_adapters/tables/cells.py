"""A table whose layout is known: its rows that pass `where`, and readers for each kind of column."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import tzinfo
from typing import Any

import numpy as np
import polars as pl

from streamavg.core.arrays import Bools
from streamavg.errors import InputError
from streamavg_adapters.tables.header import find_header
from streamavg_adapters.tables.layout import column_named, find_layout
from streamavg_adapters.tables.quality import QualityReader
from streamavg_adapters.tables.settings import TableSettings, zone_named
from streamavg_adapters.tables.table import CellError, Chunk, Table, as_text, fold, is_true
from streamavg_adapters.tables.time_cells import NO_TIME, StampReader, joined
from streamavg_adapters.tables.values import ValueReader


class Cells:
    def __init__(self, table: Table, settings: TableSettings, addresses: Collection[str], plant_zone: tzinfo):
        self.table, self.settings, self._plant_zone = table, settings, plant_zone
        self.header = find_header(table, settings, addresses)
        self.layout = find_layout(self.header, settings, addresses)
        self.where = {
            column_named(self.header, name, "where"): value for name, value in settings.where.items()
        }
        channels = self.layout.channels
        self.values = ValueReader(settings, table.separator, self._value_cells)
        self.stamps = {time: self._stamp_reader(time) for time in {channel.time for channel in channels}}
        self.qualities = {column: self._quality_reader(column) for c in channels for column in c.quality}

    def chunks(self, columns: Sequence[int]) -> Iterator[Chunk]:
        return self.table.chunks(columns, self.header.first_line, len(self.header.names))

    def may_serve(self, addresses: Collection[str]) -> bool:
        layout = self.layout
        return layout.tag is not None or layout.is_anonymous or any(map(layout.finder.find, addresses))

    def zone(self, time: Sequence[int]) -> tzinfo:
        """That which the model states, or else that which the column's name does, or else the plant's."""
        if self.settings.timezone:
            return zone_named(self.settings.timezone)
        label = " ".join(f"{self.header.names[column]} {self.header.units[column]}" for column in time)
        if match := re.search(
            r"(?:(?<![A-Za-z])(?i:UTC|GMT)|(?<=[a-z])(?:UTC|Utc))(?![a-z]) ?([+-][\d:]+)?", label
        ):
            with suppress(KeyError, ValueError):
                return zone_named(f"UTC{match[1] or ''}")
        return self._plant_zone

    def time_cells(self, chunk: Chunk, time: Sequence[int]) -> pl.Series:
        return joined([chunk.column(column) for column in time], self.settings)

    def first_time(self) -> tuple[Any, int, bool]:
        """Returns the first row's time as it is stored, as nanoseconds, and whether it is on the local clock."""
        time = self.layout.channels[0].time
        text = self.time_cells(next(self.chunks(time)), time).head(1)
        stamps = self.stamps[time].read(text)
        if stamps.times[0] == NO_TIME:
            raise InputError(f"{text[0]!r} cannot be read as a time; state `time_format`")
        return text[0], int(stamps.times[0]), bool(stamps.local[0])

    def passing(self, chunk: Chunk) -> Bools:
        keep = np.ones(len(chunk.lines), bool)
        for column, wanted in self.where.items():
            text = as_text(chunk.column(column)).fill_null("")
            keep &= is_true(text.is_in([cell for cell in text.unique() if _matches(cell, wanted)]))
        return keep

    def dividing_column(self) -> tuple[str, list[str]] | None:
        """A column that splits the table into series with the same stamps, and its first values."""
        channel, tag = self.layout.channels[0], self.layout.tag
        chunk = next(self.chunks(range(len(self.header.names))), None)
        if chunk is None:
            return None
        keep = self.passing(chunk)
        keys = {f"key {c}": chunk.column(c) for c in (*channel.time, *([] if tag is None else [tag]))}
        frame = pl.DataFrame(keys).filter(keep)
        repeats = frame.height - frame.n_unique()
        for column, name in enumerate(self.header.names if repeats > frame.height / 5 else ()):
            text = as_text(chunk.column(column)).filter(keep)
            few = text.n_unique() <= frame.height / 2 and text.null_count() <= frame.height / 10
            if few and frame.height - frame.with_columns(divider=text).n_unique() <= repeats / 10:
                return name, text.drop_nulls().unique(maintain_order=True).head(12).to_list()
        return None

    def _value_cells(self) -> Iterator[Iterator[pl.Series]]:
        columns = [column for channel in self.layout.channels for column in channel.value]
        return (map(chunk.column, columns) for chunk in self.chunks(columns))

    def _stamp_reader(self, time: tuple[int, ...]) -> StampReader:
        def all_cells() -> Iterator[pl.Series]:
            return (self.time_cells(chunk, time) for chunk in self.chunks(time))

        return StampReader(self.settings, self.zone(time), all_cells)

    def _quality_reader(self, column: int) -> QualityReader:
        def all_cells() -> Iterator[pl.Series]:
            return (chunk.column(column) for chunk in self.chunks([column]))

        schemes = self.layout.quality_scheme(column), self.layout.likely_quality_scheme()
        return QualityReader(self.settings.quality, *schemes, all_cells)


def _matches(cell: str, wanted: Any) -> bool:
    if isinstance(wanted, list):
        return any(_matches(cell, one) for one in wanted)
    if isinstance(wanted, int | float) and not isinstance(wanted, bool):
        with suppress(ValueError):
            return float(cell.replace(",", ".")) == wanted
    return fold(cell) == fold(str(wanted))


@contextmanager
def naming_line(lines: Sequence[int] | Any) -> Iterator[None]:
    """Turns an error about a cell into one about its line."""
    try:
        yield
    except CellError as error:
        raise InputError(f"line {lines[error.row]}: {error}") from None
