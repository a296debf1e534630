"""Gives each row its time, from one column or from several."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import UTC, tzinfo
from functools import cached_property

import numpy as np
import polars as pl

from streamavg.core.arrays import Ints
from streamavg.core.times import DAY, HOUR, MINUTE, SECOND, format_instant
from streamavg_adapters.tables.dates import month_number, month_start, short_month_start
from streamavg_adapters.tables.local_time import start_of_day, utc_offset
from streamavg_adapters.tables.settings import TableSettings
from streamavg_adapters.tables.table import CellError, Chunk, as_text
from streamavg_adapters.tables.time_cells import NO_TIME, SERIAL_1970, Stamps, TimeCellReader
from streamavg_adapters.tables.time_columns import Periods, TimeColumns
from streamavg_adapters.tables.time_spellings import CLOCK_RANGE, HOUR_RANGE
from streamavg_adapters.tables.zones import offset_of

_MOST_HOURS = 14


class TimeReader:
    """Reads the columns of one time stamp. A numbered period gets the time of its end."""

    def __init__(
        self,
        time: TimeColumns,
        settings: TableSettings,
        zone: tzinfo,
        label: str,
        all_chunks: Callable[[], Iterator[Chunk]],
    ) -> None:
        """`label` is the name of the dates. `all_chunks` goes through the table, where one chunk is unclear."""
        self._time, self._settings, self._zone, self._all_chunks = time, settings, zone, all_chunks
        self._cell_reader = TimeCellReader(settings, zone, label, lambda: map(self.cells, all_chunks()))
        self.notes = self._cell_reader.notes

    def read(self, chunk: Chunk) -> Stamps:
        stamps = self._cell_reader.read(self.cells(chunk))
        if self._time.periods:
            stamps = self._period_ends(stamps.times, chunk, self._time.periods)
        if self._time.zone is not None and not self._time.zone_label:
            stamps = self._with_offsets(stamps, as_text(chunk.column(self._time.zone)))
        return stamps

    def cells(self, chunk: Chunk) -> pl.Series:
        """Returns the date and the time of day as one cell a row. For periods it returns only the date."""
        time = self._time
        if len(time.date) == 1 and time.date_form == "written" and not time.clock:
            cells = chunk.column(time.date[0])
            return as_text(cells).str.replace(CLOCK_RANGE, "${1}") if time.are_ranges else cells
        clock_columns = () if time.periods else time.clock
        date, clock = ([as_text(chunk.column(c)) for c in columns] for columns in (time.date, clock_columns))
        if self._settings.time_format:
            return _joined([*date, *clock], " ")
        return _joined([self._dates(date), self._clocks(clock)], " ") if clock else self._dates(date)

    def _dates(self, parts: list[pl.Series]) -> pl.Series:
        first, form = parts[0], self._time.date_form
        if form == "month":
            return _mapped(first, lambda cell: month_start(cell) or short_month_start(cell))
        if form == "day_of_year":
            return _joined(parts, " ").str.to_date("%Y %j", strict=False).cast(pl.String).fill_null(first)
        if form == "parts":
            month = _mapped(parts[1], month_number) if len(parts) > 1 else None
            given = [part for part in (first, month, *parts[2:]) if part is not None]
            return _joined(given, "-") + "-1" * (3 - len(given))
        days = first.str.extract(r"^([3-7][0-9]{4})(?:[.,]0+)?$").cast(pl.Int32) - SERIAL_1970
        written = first.str.replace(r"[T ](?:0?0:00(?::00[.0]*)?Z?|12:00(?::00)? AM)$", "")
        return days.cast(pl.Date).cast(pl.String).fill_null(written)

    def _clocks(self, parts: list[pl.Series]) -> pl.Series:
        if len(parts) > 1:
            return _joined([part.str.zfill(2) for part in parts], ":")
        clock = parts[0].str.replace(r"^([0-9]+)[.,]0$", "${1}")
        if digits := self._time.clock_digits:
            pattern = r"^(\d\d)(\d\d)(\d\d)?$"
            return clock.str.zfill(digits).str.replace(pattern, "${1}:${2}:${3}").str.strip_suffix(":")
        if self._settings.stamp is None and (clock == "24").any():
            message = 'hours run to 24, so they seem to name the hour that ends; state stamp = "end"'
            raise CellError(clock, "24", message)
        # A spreadsheet's time of day comes with the date from which it counts.
        clock = clock.str.replace("^1899-12-3[01] ", "").str.replace("^1900-01-01 00:00:00$", "24:00")
        clock = clock.str.replace(HOUR_RANGE, "${1}")
        return clock.str.replace("^([0-9]{1,2})$", "${1}:00").str.replace(CLOCK_RANGE, "${1}")

    def _period_numbers(self, chunk: Chunk, periods: Periods) -> Ints:
        """Returns the number of each row's period within its day, or 0."""
        # Power exchanges call the two passes of a repeated hour 3A and 3B.
        *hours, numbers = (
            as_text(chunk.column(column)).str.extract(r"^([0-9]{1,4})(?:[.,:]0+| ?[ABab])?$").cast(pl.Int64)
            for column in self._time.clock
        )
        if periods.first_hour is not None:
            numbers = numbers + (hours[0] - periods.first_hour) * (HOUR // periods.length)
        return numbers.fill_null(0).to_numpy()

    def _period_ends(self, days: Ints, chunk: Chunk, periods: Periods) -> Stamps:
        numbers = self._period_numbers(chunk, periods)
        known = (days != NO_TIME) & (numbers > 0)
        ends = Stamps(np.where(known, days + numbers * periods.length, NO_TIME), known.copy())
        for day in np.unique(days[known]).tolist():
            begins = start_of_day(self._zone, day)
            length = start_of_day(self._zone, day + DAY) - begins
            if length != DAY and self._are_counted(day, length, periods):
                rows = known & (days == day)
                numbers = np.where(rows, self._in_order_of_time(numbers, day, periods), numbers)
                ends.times[rows], ends.local[rows] = begins + numbers[rows] * periods.length, False
                known &= ~(rows & (numbers * periods.length <= length))
        if (beyond := known & (numbers * periods.length > DAY)).any():
            row = int(beyond.argmax())
            raise CellError.in_row(
                row,
                f"{format_instant(days[row], UTC)[:10]} has no period {numbers[row]} of "
                f"{periods.length // MINUTE} min in {self._zone}; state the file's `timezone`, such as "
                '"Europe/London", or export times with a clock',
            )
        return ends

    def _are_counted(self, day: int, length: int, periods: Periods) -> bool:
        """Tells whether the periods of a day of 23 or 25 hours are counted on, and do not follow the clock."""
        numbers = self._numbers_by_day[day]
        reach = max(numbers) * periods.length
        if length < DAY:
            # Hours of the clock leave one number out.
            return reach <= length and (not periods.are_hours or len(numbers) == max(numbers))
        return reach > DAY or (reach < DAY and not periods.are_hours)

    def _in_order_of_time(self, numbers: Ints, day: int, periods: Periods) -> Ints:
        """Counts the hours of a long day anew if the repeated hour is called 25, and stands in its true place."""
        found = self._numbers_by_day[day]
        extra = max(found)
        if not periods.are_hours or extra * periods.length <= DAY or extra in (found[0], found[-1]):
            return numbers
        begins = start_of_day(self._zone, day)
        # The number of the hour at whose end the clock goes back.
        repeated = next(
            hour
            for hour in range(1, extra + 1)
            if utc_offset(self._zone, begins + hour * HOUR) != day - begins
        )
        place = found.index(extra)
        if periods.length != HOUR or {found[place - 1], found[place + 1]} != {repeated, repeated + 1}:
            raise CellError.in_row(
                0,
                "hour 25 is neither the last of its day nor the repeated one; export times with their offset",
            )
        return np.where(numbers == extra, repeated + 1, numbers + (numbers > repeated))

    @cached_property
    def _numbers_by_day(self) -> dict[int, list[int]]:
        """Returns the periods of each day that is not 24 hours long, in the order of the rows."""
        assert self._time.periods
        found: dict[int, dict[int, None]] = defaultdict(dict)
        for chunk in self._all_chunks():
            days = self._cell_reader.read(self.cells(chunk)).times
            numbers = self._period_numbers(chunk, self._time.periods)
            for day in np.unique(days[days != NO_TIME]).tolist():
                if start_of_day(self._zone, day + DAY) - start_of_day(self._zone, day) != DAY:
                    found[day] |= dict.fromkeys(numbers[(days == day) & (numbers > 0)].tolist())
        return {day: list(numbers) for day, numbers in found.items()}

    def _with_offsets(self, stamps: Stamps, zones: pl.Series) -> Stamps:
        """Takes each local time's own offset off it. A row without one stays on the local clock."""
        offsets = {}
        for text in (
            zones.filter(stamps.local & (stamps.times != NO_TIME)).drop_nulls().unique(maintain_order=True)
        ):
            if (offset := _offset_in_cell(text, self._zone)) is None:
                raise CellError(
                    zones, text, f"{text[:40]!r} is no offset from UTC; state the file's `timezone`"
                )
            offsets[text] = offset
        if not offsets:
            return stamps
        found = zones.replace_strict(offsets, default=None, return_dtype=pl.Int64)
        has_offset = stamps.local & (stamps.times != NO_TIME) & found.is_not_null().to_numpy()
        return Stamps(stamps.times - found.fill_null(0).to_numpy() * has_offset, stamps.local & ~has_offset)


def _offset_in_cell(text: str, zone: tzinfo) -> int | None:
    """Returns an offset that is written as in a time stamp, or as a number of hours or seconds.

    Minutes are not read, as programs disagree about their sign.
    """
    if not re.fullmatch(r"[-+]?\d{1,5}(\.\d{1,3})?", text) or re.fullmatch(
        r"[-+](0\d|1[0-4])(00|30|45)", text
    ):
        return offset_of(f"+{text}" if text[0].isdigit() else text, zone)
    number = float(text)
    offset = round(number * (HOUR if abs(number) <= _MOST_HOURS else SECOND))
    return offset if abs(offset) <= _MOST_HOURS * HOUR and offset % (15 * MINUTE) == 0 else None


def _joined(parts: list[pl.Series], separator: str) -> pl.Series:
    frame = pl.DataFrame({str(place): part for place, part in enumerate(parts)})
    return frame.select(pl.concat_str(pl.all(), separator=separator)).to_series()


def _mapped(cells: pl.Series, function: Callable[[str], object]) -> pl.Series:
    """Returns the cells with each replaced by what a function makes of it, if that is anything."""
    return cells.replace({cell: str(function(cell) or cell) for cell in cells.drop_nulls().unique()})
