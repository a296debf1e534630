"""A table whose layout is known: its rows that pass `where`, and a reader for each kind of column."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import tzinfo
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from streamavg.core.arrays import Bools, Ints
from streamavg.errors import InputError
from streamavg_adapters.tables.columns import Columns
from streamavg_adapters.tables.layout import find_layout
from streamavg_adapters.tables.quality import QualityReader
from streamavg_adapters.tables.quality_columns import QualityFinder
from streamavg_adapters.tables.settings import Stamp, TableSettings, zone_named
from streamavg_adapters.tables.table import CellError, Chunk, as_text, is_true, normalised
from streamavg_adapters.tables.time_cells import NO_TIME
from streamavg_adapters.tables.time_columns import TimeColumns
from streamavg_adapters.tables.time_reader import TimeReader
from streamavg_adapters.tables.values import ValueReader
from streamavg_adapters.tables.zones import TableZone, zone_in_names, zone_in_remarks, zone_meant


class Cells:
    """A table that is ready to be read. Making it reads the first rows, and whole columns only where needed."""

    def __init__(self, columns: Columns, settings: TableSettings, plant_zone: tzinfo) -> None:
        self.columns, self.settings, self.plant_zone = columns, settings, plant_zone
        self.table, self.header = columns.table, columns.header
        self.layout = find_layout(columns, settings)
        self.where = {self.columns.stated(name, "where"): value for name, value in settings.where.items()}
        value_columns = self.layout.value_columns
        self.table_zone = cache(self._table_zone)
        self.values = ValueReader(settings, self.table.separator, self._value_cells)
        self.times = {
            time: self._time_reader(time) for time in {value_column.time for value_column in value_columns}
        }
        self.qualities = {column: self._quality_reader(column) for c in value_columns for column in c.quality}

    def chunks(self, columns: Iterable[int]) -> Iterator[Chunk]:
        """Goes through the data, with these columns at least."""
        return self.table.chunks(sorted(set(columns)), self.header.first_line, len(self.header.names))

    def may_serve(self, addresses: Collection[str]) -> bool:
        """Tells whether any of the addresses could be in this table."""
        layout = self.layout
        return layout.tag is not None or layout.is_anonymous or any(map(layout.finder.find, addresses))

    def zone(self, time: TimeColumns) -> tzinfo:
        """Returns the zone that the model states, or else the table, or else the plant's."""
        return self.table_zone(time).zone

    def stamp(self, time: TimeColumns) -> Stamp | None:
        """Returns which end of a row its time stamp is, or None if neither the model nor the table says."""
        stated = self.settings.stamp
        found = time.stamp if time.is_certain else stated or time.stamp
        if found == "end" != stated and not self.settings.can_find_stamp:
            raise InputError(
                f'{time.evidence}, so each row seems to end at its time stamp; state stamp = "end"'
            )
        if found == "end" and stated is None and time.are_dates and time.date_form == "written":
            raise InputError(
                f'{time.evidence}, and have no time of day; state stamp = "end" if a row ends when its date '
                'begins or on the last day of a month, or stamp = "start" if it describes its date'
            )
        return found

    def first_time(self) -> tuple[Any, int, bool]:
        """Returns the first row's time as it is stored, as nanoseconds, and whether it is on the local clock."""
        time = self.layout.value_columns[0].time
        whole = next(self.chunks(time.columns))
        chunk = Chunk(whole.lines[:1], lambda column: whole.column(column).head(1))
        cell, stamps = self.times[time].cells(chunk)[0], self.times[time].read(chunk)
        if stamps.times[0] == NO_TIME:
            raise InputError(f"{cell!r} cannot be read as a time; state `time_format`")
        return cell, int(stamps.times[0]), bool(stamps.local[0])

    def passing(self, chunk: Chunk) -> Bools:
        """Returns which rows pass `where`."""
        keep = np.ones(len(chunk.lines), bool)
        for column, wanted in self.where.items():
            text = as_text(chunk.column(column)).fill_null("")
            keep &= is_true(text.is_in([cell for cell in text.unique() if _matches(cell, wanted)]))
        return keep

    def _table_zone(self, time: TimeColumns) -> TableZone:
        if stated := self.settings.timezone or self.table.zone:
            return TableZone(zone_named(stated))
        header = self.header
        labels = [text for c in (*time.date, *time.clock) for text in (header.names[c], header.units[c])]
        if label := zone_in_names(labels) or time.zone_label:
            return zone_meant(label, self.plant_zone)
        if label := zone_in_remarks(row.cells for row in header.remarks):
            return zone_meant(label, self.plant_zone, is_remark=True)
        return TableZone(self.plant_zone)

    def _value_cells(self) -> Iterator[Iterator[pl.Series]]:
        columns = [column for value_column in self.layout.value_columns for column in value_column.value]
        return (map(chunk.column, columns) for chunk in self.chunks(columns))

    def _time_reader(self, time: TimeColumns) -> TimeReader:
        label = f"{self.header.names[time.date[0]]} {self.header.units[time.date[0]]}"
        return TimeReader(time, self.settings, self.zone(time), label, lambda: self.chunks(time.columns))

    def _quality_reader(self, column: int) -> QualityReader:
        def all_cells() -> Iterator[pl.Series]:
            return (chunk.column(column) for chunk in self.chunks([column]))

        finder = QualityFinder(self.columns, self.settings.quality_column)
        return QualityReader(self.settings.quality, finder.scheme(column), finder.likely_scheme(), all_cells)


def _matches(cell: str, wanted: Any) -> bool:
    if isinstance(wanted, list):
        return any(_matches(cell, one) for one in wanted)
    if isinstance(wanted, int | float) and not isinstance(wanted, bool):
        with suppress(ValueError):
            return float(cell.replace(",", ".")) == wanted
    return normalised(cell) == normalised(str(wanted))


@contextmanager
def naming_line(lines: Sequence[int] | Ints) -> Iterator[None]:
    """Turns an error about a cell into one about its line."""
    try:
        yield
    except CellError as error:
        raise InputError(f"line {lines[error.row]}: {error}") from None
