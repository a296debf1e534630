"""Unfolds a table that has a day in each row and a column for each time of day, as utilities write them.

The result has one row for each of those cells, and is then read like any other table. A year in each row, with
a column for each month, is unfolded in the same way.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np
import polars as pl

from streamavg.core.times import DAY, MINUTE
from streamavg.errors import InputError
from streamavg_adapters.tables.columns import Columns
from streamavg_adapters.tables.dates import month_number
from streamavg_adapters.tables.names import is_identifier_name, place_name, split_unit
from streamavg_adapters.tables.settings import TableSettings
from streamavg_adapters.tables.table import HEAD_ROWS, Chunk, Row, Table, as_text, is_true, normalised
from streamavg_adapters.tables.time_columns import is_bare_date, period_length
from streamavg_adapters.tables.units import known_unit

_Settings = TypeVar("_Settings", bound=TableSettings)

_CLOCK = re.compile(
    r"(?:1899-12-3\d |(?P<next_day>1900-01-01 ))?(?P<hour>\d\d?)[:.]?(?P<minute>[0-5]\d)(?::00)? ?(?P<half>[ap]m)?"
    r"(?P<end> ?(?:[-–]|to) ?\d\d?:?\d\d(?: ?[ap]m)?)?"
)
_NUMBERED = re.compile(
    r"(?:h|he|hr|hour|hour ending|hora|stunde|hh|p|sp|tp|period|interval|int|kwh)?[ _-]?(?P<number>\d{1,3})h?"
)
_MINUTES_A_DAY = DAY // MINUTE
_FEWEST_CLOCKS = 3


@dataclass(frozen=True)
class _Slots:
    """The columns that are parts of a row's day, and what the unfolded table writes for each."""

    columns: Sequence[int]
    texts: Sequence[str]
    # The name of the new column. It tells the later steps what its cells mean.
    name: str
    # This many slots make a usual day. Further ones are for the day on which the clock goes back.
    usual: int


def unfolded(columns: Columns, settings: _Settings) -> tuple[Columns, _Settings]:
    """Returns the unfolded table with the keys to read it by. Any other table is returned as it is."""
    if not columns.header.written or len(columns.names) <= _FEWEST_CLOCKS:
        return columns, settings
    names = [normalised(split_unit(name)[0]) for name in columns.names]
    slots = _numbered_slots(names) or _clock_slots(names) or _month_slots(names)
    wanted = set(map(normalised, columns.addresses))
    if not slots or any(c in columns.addressed or place_name(c) in wanted for c in slots.columns):
        return columns, settings
    date = _date_column(columns, slots, settings)
    if date is None:
        return columns, settings
    unfolder = _Unfolder(columns, slots, date, settings)
    keys: dict[str, object] = {"time_column": (unfolder.names[0], slots.name), "value_column": "Value"}
    if settings.time_format and ":" in slots.texts[0]:
        keys["time_format"] = f"{settings.time_format} %H:%M"
    settings = settings.model_copy(update=keys)
    return Columns(unfolder.table(), settings, columns.addresses), settings


def _date_column(columns: Columns, slots: _Slots, settings: TableSettings) -> int | None:
    if len(settings.time_column) == 1:
        return columns.stated(settings.time_column[0], "time_column")
    others = [column for column in columns.all if column not in slots.columns]
    if slots.name == "Month":
        return next((c for c in others if columns.mostly(c, re.compile(r"(19|20)\d\d").fullmatch)), None)
    dates = [c for c in others if columns.mostly(c, lambda cell: is_bare_date(cell, settings.time_format))]
    # A meter's number may look like a spreadsheet's date.
    dates.sort(key=lambda column: is_identifier_name(columns.names[column]))
    return next(iter(dates), None)


def _numbered_slots(names: Sequence[str]) -> _Slots | None:
    found = {c: int(match["number"]) for c, name in enumerate(names) if (match := _NUMBERED.fullmatch(name))}
    numbers = list(found.values())
    if numbers == list(range(24)):
        return _Slots(list(found), [f"{hour}:00" for hour in numbers], "Interval start", len(numbers))
    length = period_length(len(numbers))
    if not length or numbers != list(range(1, len(numbers) + 1)):
        return None
    name = "Settlement period" if length == 30 * MINUTE else "Period"
    return _Slots(list(found), [str(number) for number in numbers], name, DAY // length)


def _clock_slots(names: Sequence[str]) -> _Slots | None:
    found = {column: match for column, name in enumerate(names) if (match := _CLOCK.fullmatch(name))}
    minutes = [_minute_of_day(match) for match in found.values()]
    if len(found) < _FEWEST_CLOCKS or max(minutes) > _MINUTES_A_DAY:
        return None
    are_ranges = all(match["end"] for match in found.values())
    if minutes[0] and not minutes[-1] and not are_ranges:
        minutes[-1] = _MINUTES_A_DAY
    steps = {later - earlier for earlier, later in pairwise(minutes)}
    step = max(steps)
    fills_day = step * len(set(minutes)) == _MINUTES_A_DAY
    # Without colons, only a whole day of them shows that numbers such as 0030 are times.
    if not fills_day and not all(":" in names[column] for column in found):
        return None
    if min(steps) < -60:
        raise InputError(
            "it has a day in each row, and its times of day go past midnight; export it with one time a row"
        )
    name = "Time"
    if are_ranges or (fills_day and minutes[0] == 0):
        name = "Interval start"
    elif fills_day and minutes[-1] == _MINUTES_A_DAY:
        name = "Interval ending"
    return _Slots(list(found), [f"{minute // 60}:{minute % 60:02}" for minute in minutes], name, len(minutes))


def _minute_of_day(clock: re.Match[str]) -> int:
    hour = int(clock["hour"]) + 24 * bool(clock["next_day"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    return 60 * hour + int(clock["minute"])


def _month_slots(names: Sequence[str]) -> _Slots | None:
    found = {column: month for column, name in enumerate(names) if (month := month_number(name))}
    if list(found.values()) != list(range(1, 13)):
        return None
    return _Slots(list(found), [str(month) for month in found.values()], "Month", len(found))


class _Unfolder:
    """Makes the rows of the new table: the date, the labels, the slot, the value and perhaps its status."""

    def __init__(self, columns: Columns, slots: _Slots, date: int, settings: TableSettings):
        self._table, self._columns, self._slots = columns.table, columns, slots
        self._keeps_empty = settings.blank is not None
        has_marks = all(later - earlier == 2 for earlier, later in pairwise(slots.columns))
        has_marks = has_marks and slots.columns[-1] + 1 < len(columns.names)
        self._marks = [column + 1 for column in slots.columns if has_marks]
        stated = {
            normalised(name)
            for name in (*settings.where, settings.tag_column, settings.quality_column)
            if name
        }
        others = [c for c in columns.all if c not in (date, *slots.columns, *self._marks)]
        # A day's total or maximum would be repeated in each slot, so numbers are left out.
        labels = [
            c
            for c in others
            if columns.is_text(c)
            or is_identifier_name(columns.names[c])
            or normalised(columns.names[c]) in stated
        ]
        self._kept = [date, *labels]
        self._left_out = [column for column in others if column not in labels and columns.names[column]]
        value = f"Value ({unit})" if (unit := self._unit()) else "Value"
        self.names = [columns.names[date] or "Date", *(columns.names[column] for column in labels)]
        self.names += [slots.name, value, *(["Status"] if self._marks else [])]

    def table(self) -> Table:
        head = [Row(0, self.names)]
        for chunk in self._chunks((), 0, 0):
            cells = [chunk.column(c).head(HEAD_ROWS).fill_null("").to_list() for c in range(len(self.names))]
            head += [Row(int(line), row) for line, *row in zip(chunk.lines, *cells, strict=False)]
            break
        first, last = (self._columns.label(self._slots.columns[end]) for end in (0, -1))
        origin = [f"{first} to {last}: the times of one row, read as {self._slots.name!r} and their values"]
        if self._left_out:
            origin.append(f"left out: {', '.join(map(self._columns.label, self._left_out))}")
        self._table.notes.append(f"each row holds the values of {len(self._slots.columns)} times")
        return Table(
            head,
            self._chunks,
            named=True,
            separator=self._table.separator,
            sheet=self._table.sheet,
            guessed_encoding=self._table.guessed_encoding,
            origin=origin,
            notes=self._table.notes,
            ends_open=self._table.ends_open,
        )

    def _unit(self) -> str | None:
        """Returns the unit of the slots' own names, or else the only unit in brackets above the table."""
        if unit := known_unit(self._columns.unit(self._slots.columns[0])):
            return unit
        above = [cell for row in self._columns.header.remarks for cell in row.cells]
        units = {known_unit(split_unit(cell)[1]) for cell in above} - {None}
        return units.pop() if len(units) == 1 else None

    def _chunks(self, wanted: Sequence[int], first_line: int, width: int) -> Iterator[Chunk]:
        header = self._columns.header
        needed = sorted({*self._kept, *self._slots.columns, *self._marks})
        return map(self._unfolded, self._table.chunks(needed, header.first_line, len(header.names)))

    def _unfolded(self, chunk: Chunk) -> Chunk:
        slots, height = self._slots, len(chunk.lines)
        values = pl.concat([as_text(chunk.column(column)) for column in slots.columns])
        is_filled = values.is_not_null().to_numpy().reshape(len(slots.columns), height)
        keep = is_filled.copy()
        keep[: slots.usual] |= self._keeps_empty
        # On a usual day the further slots are empty or hold zeros.
        further = values[slots.usual * height :]
        is_used = is_true(further.str.contains("[1-9]")).reshape(len(keep) - slots.usual, height).any(axis=0)
        keep[slots.usual :] &= is_used
        rows, slot = np.nonzero(keep.T)
        cells = [as_text(chunk.column(column)).gather(rows) for column in self._kept]
        cells += [pl.Series(slots.texts).gather(slot), values.gather(slot * height + rows)]
        if self._marks:
            cells.append(
                pl.concat([as_text(chunk.column(c)) for c in self._marks]).gather(slot * height + rows)
            )
        too_long = None if chunk.too_long is None else chunk.too_long[rows]
        return Chunk(chunk.lines[rows], cells.__getitem__, too_long)
