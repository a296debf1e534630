"""Finds the columns that give a row's time, and whether the table shows that time to be a start or an end.

The table's own evidence is used in this order:

1. A range of time, a numbered period, or a column each for the start and the end. These are certain, and
   the key `stamp` cannot overrule them.
2. The key `stamp`.
3. A name such as "Hour Ending" or "Interval start", or hours that run from 1 to 24.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from streamavg.core.times import DAY, HOUR, MINUTE
from streamavg.errors import InputError
from streamavg_adapters.tables.columns import Columns
from streamavg_adapters.tables.dates import are_short_months, may_be_short_month, month_start, readings
from streamavg_adapters.tables.names import is_time_name, words_of
from streamavg_adapters.tables.settings import Stamp, TableSettings
from streamavg_adapters.tables.table import normalised
from streamavg_adapters.tables.time_cells import is_numeric_time, is_written_time
from streamavg_adapters.tables.time_spellings import CLOCK_RANGE, HOUR_RANGE, are_ranges
from streamavg_adapters.tables.zones import is_zone, zone_in_names

_HOUR_KEY = re.compile(
    r"(op)?(hour|hr|he|stunde|uur|timme|heure|hora|time|(uhr)?zeit|tij?d)(ending|beginning|ofday)?"
)
# In a table with one row a day these could name a value, so they count only where dates repeat.
_POSSIBLE_HOUR_KEY = re.compile(
    r"(opr|delivery|trading|start|end|ending|local)?(hour|hr|he|time)(end|start|ending[a-z]{2,4})?|hhmm(ss)?|[时時][间間刻]"
)
_PERIOD_KEY = re.compile(
    r".*(period[eo]?|interval|slot|block|halfhour|quarter(hour)?|viertelstunde)(no|nr|number|id)?|sp|tp|hh|ptu|isp|mtu"
)
_HALF_HOUR_KEY = re.compile(r"(settlement|sett|trading)period.*|halfhour.*")
_ZONE_KEY = re.compile(r"(utc|gmt|tz|timezone)offset.*|offset(from|to)?utc|timezone|tz(cd)?|zeitzone")
_PERIOD_LENGTHS = tuple(minutes * MINUTE for minutes in (60, 30, 15, 10, 5))
_YEAR, _MONTH = "year jahr yr jaar år année año", "month monat mo maand månad mois mes"
_DAY, _DAY_OF_YEAR = "day tag dy dag jour día", "doy dayofyear julianday jday"
_MINUTE, _SECOND = "minute min", "second sec sekunde"
_CLOCK = re.compile(r"(1899-12-3\d |1900-01-01 |\D[午前後전후] ?)?\d\d?(:\d\d|\.\d\d\.\d\d).{0,20}")
_DATE_ONLY = re.compile(r"[^:]*|.*[T ](0?0:00(:00[.0]*)?|12:00(:00)? AM)")
_WHOLE = re.compile(r"([0-9]{1,6})(?:[.,]0+)?")
_MONTH_KEY = re.compile(rf".*({_MONTH.replace(' ', '|')})|yyyymm")
_HOURS_FROM_ONE = {f"{hour:02}:00" for hour in range(1, 25)}
_START_WORDS = {
    "start",
    "starting",
    "begin",
    "beginning",
    "beginn",
    "from",
    "von",
    "début",
    "van",
    "från",
    "fra",
    "desde",
    "inicio",
    "alkuaika",
}
_END_WORDS = {"end", "ending", "ended", "ende", "he", "until", "fin", "eind", "einde", "hasta", "loppuaika"}


@dataclass(frozen=True)
class Periods:
    """Numbered parts of a day, such as settlement periods. Number 1 begins at midnight."""

    length: int
    # Where a column of hours comes first, the number of the day's first hour: 0 or 1.
    first_hour: int | None = None

    @property
    def are_hours(self) -> bool:
        """Tells whether the numbers may be hours of the clock, which skip or repeat when it changes."""
        return self.length == HOUR or self.first_hour is not None


@dataclass(frozen=True)
class TimeColumns:
    """The columns that together give the time of a row, and how they are written."""

    date: tuple[int, ...]
    date_form: Literal["written", "month", "parts", "day_of_year"] = "written"
    clock: tuple[int, ...] = ()
    # The width of a clock that is written without a colon: 4 for HHMM, 6 for HHMMSS.
    clock_digits: int | None = None
    periods: Periods | None = None
    # A column of zones or offsets. If all its cells name one zone, that is `zone_label`.
    zone: int | None = None
    zone_label: str | None = None
    are_ranges: bool = False
    # Whether the first cells are dates without a time of day.
    are_dates: bool = False
    # What the table shows of its time stamps, the evidence in words, and whether it overrules the key.
    stamp: Stamp | None = None
    evidence: str = ""
    is_certain: bool = False

    @property
    def columns(self) -> tuple[int, ...]:
        return (*self.date, *self.clock, *(() if self.zone is None else (self.zone,)))

    @property
    def are_months(self) -> bool:
        """Tells whether a row names a whole month or year, and no day of it."""
        return self.date_form == "month" or (self.date_form == "parts" and len(self.date) < 3)


def period_length(highest: int) -> int | None:
    """Returns the length of a period if a day of 23 to 25 hours can end with this number."""
    days = (DAY - HOUR, DAY, DAY + HOUR)
    return next((length for length in _PERIOD_LENGTHS if highest * length in days), None)


def bound_named(name: str) -> Stamp | None:
    """Returns the end of an interval that a name such as `Hour Ending` or `From` states."""
    words = words_of(name)
    starts = bool(_START_WORDS.intersection(words)) or bool(
        re.match(r"(interval|period|hour)?(start|begin)", normalised(name))
    )
    ends = bool(_END_WORDS.intersection(words)) or words[-1:] in (["to"], ["bis"], ["tot"], ["till"])
    ends = ends or bool(re.match(r"(interval|period|hour)end|end(time|date)", normalised(name)))
    if starts == ends:
        return None
    return "start" if starts else "end"


class TimeFinder:
    """Finds the time stamps of a table. `notes` says what was decided."""

    def __init__(self, columns: Columns, settings: TableSettings, notes: list[str]) -> None:
        self._columns, self._settings, self._notes = columns, settings, notes
        self._names = columns.names

    def all_times(self) -> list[TimeColumns]:
        """Returns each time stamp that a row has."""
        if self._settings.time_column:
            return [self._stated()]
        dates = self._dates()
        taken = [column for date in dates for column in date.date]
        return [self._with_clock(date, taken, is_alone=len(dates) == 1) for date in dates]

    def chosen(self, times: Sequence[TimeColumns]) -> TimeColumns:
        """Returns the time stamp that belongs to a row's values, with what the table shows of it."""
        time = times[0] if len(times) == 1 else self._one_of(times)
        return self._with_evidence(self._with_zone(time))

    def _one_of(self, times: Sequence[TimeColumns]) -> TimeColumns:
        bound = (
            r"end|^to|^bis|\bto$|\bbis$"
            if self._settings.stamp == "end"
            else r"start|begin|^from|^von|\bfrom$|\bvon$"
        )
        # InfluxDB's _start and _stop are the bounds of the whole query.
        for pattern in ("^_time$", f"({bound}).*utc", bound, "utc", "source", "^(time|timestamp|datetime)$"):
            found = [time for time in times if re.search(pattern, normalised(self._names[time.date[0]]))]
            if len(found) == 1:
                self._notes.append(f"times are those of column {self._names[found[0].date[0]]!r}")
                return found[0]
        wanted = self._settings.stamp or "start"
        found = [time for time in times if bound_named(self._names[time.date[0]]) == wanted]
        if len(found) == 1:
            self._notes.append(f"times are those of column {self._names[found[0].date[0]]!r}")
            return found[0]
        names = ", ".join(repr(self._names[time.date[0]]) for time in times[:5])
        raise InputError(f"several columns hold times ({names}); name the right one with `time_column`")

    def _is_written(self, column: int) -> bool:
        return self._columns.mostly(column, lambda cell: is_written_time(cell, self._settings.time_format))

    def _holds_months(self, column: int) -> bool:
        columns = self._columns
        if columns.mostly(column, month_start):
            return True
        if column in columns.addressed or not columns.mostly(column, may_be_short_month):
            return False
        cells = columns.distinct(column)
        numbers = [cell for cell in cells if cell.isdecimal()]
        # 202501 may also be a week or a reading, unless the name says month or the numbers pass a new year.
        is_clear = _MONTH_KEY.fullmatch(columns.keys[column]) or len({cell[:4] for cell in numbers}) != 1
        return bool(is_clear) and all(map(may_be_short_month, numbers)) and are_short_months(cells)

    def _stated(self) -> TimeColumns:
        columns, time_format = self._columns, self._settings.time_format
        stated = [columns.stated(name, "time_column") for name in self._settings.time_column]
        if time_format and (len(stated) != 2 or re.search("%[HIcXT]", time_format)):
            return TimeColumns(tuple(stated))
        if not time_format:
            stated.sort(key=lambda column: not self._is_written(column))
        zone = next((column for column in stated[1:] if columns.mostly(column, is_zone)), None)
        stated = [column for column in stated if column != zone]
        if time_format or not columns.mostly(stated[0], re.compile("[0-9]{4}").fullmatch):
            is_month = len(stated) == 1 and not time_format and self._holds_months(stated[0])
            date = TimeColumns((stated[0],), "month" if is_month else "written", zone=zone)
        elif columns.named(_DAY_OF_YEAR, stated[1:2]):
            date = TimeColumns(tuple(stated[:2]), "day_of_year", zone=zone)
        else:
            date = TimeColumns(tuple(stated[:3]), "parts", zone=zone)
        time = self._with_numbers(replace(date, clock=tuple(stated[len(date.date) :])))
        return TimeColumns(tuple(stated)) if time_format and not time.periods else time

    def _dates(self) -> list[TimeColumns]:
        """Returns the columns of dates or whole time stamps, by the most telling form that the table has."""
        columns, time_format = self._columns, self._settings.time_format
        # A Campbell logger's _TMx and _TMn hold the time of a maximum or minimum.
        written = [
            c for c in columns.all if self._is_written(c) and not re.search(r"_TM[xn]$", self._names[c])
        ]
        if written:
            return [TimeColumns((column,)) for column in written]
        parts = self._date_parts()
        if parts and (len(parts.date) == 3 or parts.date_form == "day_of_year"):
            return [parts]
        numeric = [
            c for c in columns.all if columns.mostly(c, lambda cell: is_numeric_time(cell, time_format))
        ]
        named = [c for c in columns.all if is_time_name(self._names[c]) and c not in columns.addressed]
        months = [TimeColumns((c,), "month") for c in columns.all if self._holds_months(c)]
        found = (
            [TimeColumns((column,)) for column in numeric if column in named]
            or ([TimeColumns((0,))] if 0 in numeric and len(set(columns.first_cells(0))) > 1 else [])
            or months
            or ([parts] if parts else [])
            or [TimeColumns((column,)) for column in ([0] if 0 in numeric else named[:1])]
        )
        if not found:
            raise InputError(
                "no column of times was found; name it with `time_column`, and give its form with `time_format`, "
                'such as "%Y%m" for 202501'
            )
        return found

    def _date_parts(self) -> TimeColumns | None:
        columns = self._columns
        # In German, "Tag" is a day.
        numbered = [column for column in columns.all if not columns.is_text(column)]
        year, day, day_of_year = (columns.named(keys, numbered)[:1] for keys in (_YEAR, _DAY, _DAY_OF_YEAR))
        month = columns.named(_MONTH, columns.all)[:1]
        if not year:
            return None
        if not (month and day) and day_of_year:
            return TimeColumns((*year, *day_of_year), "day_of_year")
        return TimeColumns((*year, *month, *(day if month else ())), "parts")

    def _with_clock(self, time: TimeColumns, dates: Collection[int], is_alone: bool) -> TimeColumns:
        """Adds the nearest column that gives a bare date its time of day."""
        columns, date = self._columns, time.date[-1]
        if time.are_months or not all(map(_DATE_ONLY.fullmatch, columns.first_cells(date))):
            return time
        stated = [columns.stated(name, "tag_column") for name in filter(None, [self._settings.tag_column])]
        others = [c for c in columns.all if c not in (*dates, *stated) and c not in columns.addressed]
        others.sort(key=lambda column: (abs(column - date), column < date))
        others = others if is_alone else others[:1]
        if clocks := [column for column in others if columns.mostly(column, _CLOCK.fullmatch)]:
            time = self._with_one_of_clocks(time, clocks)
        else:
            time = self._with_numbered_clock(time, others)
        if time.clock:
            self._notes.append(
                f"the time of day is that of column {self._names[time.clock[0]] or time.clock[0] + 1!r}"
            )
        return time

    def _with_one_of_clocks(self, time: TimeColumns, clocks: Sequence[int]) -> TimeColumns:
        by_bound = {bound_named(self._names[column]): column for column in reversed(clocks)}
        if "start" in by_bound and "end" in by_bound:
            evidence = f"column {self._names[by_bound['start']]!r} holds the start of each row"
            return replace(
                time, clock=(by_bound["start"],), stamp="start", evidence=evidence, is_certain=True
            )
        return self._with_numbers(replace(time, clock=(clocks[0],)))

    def _with_numbered_clock(self, time: TimeColumns, others: Sequence[int]) -> TimeColumns:
        columns = self._columns
        dates = [tuple(row[column] for column in time.date) for row in columns.header.body]
        whole = (
            [c for c in others if columns.mostly(c, _WHOLE.fullmatch)] if len(set(dates)) < len(dates) else []
        )
        hours = [c for c in others if _HOUR_KEY.fullmatch(columns.keys[c])]
        hours += [
            c for c in whole if _POSSIBLE_HOUR_KEY.fullmatch(columns.keys[c]) or is_zone(self._names[c])
        ]
        periods = [c for c in whole if _PERIOD_KEY.fullmatch(columns.keys[c])]
        minutes = columns.named(_MINUTE, others)[:1]
        if hours and re.search("%[HI]", self._settings.time_format or ""):
            return replace(time, clock=(hours[0], *minutes))
        if hours and minutes:
            return replace(time, clock=(hours[0], *minutes, *columns.named(_SECOND, others)[:1]))
        trials = [(hour, period) for hour in hours[:1] for period in periods] + [
            (period,) for period in periods
        ]
        for clock in trials:
            if (found := self._with_numbers(replace(time, clock=clock))).periods:
                return found
        return self._with_numbers(replace(time, clock=(hours[0],))) if hours else time

    def _numbers(self, column: int) -> dict[str, int]:
        """Returns the whole numbers of a whole column by their digits, or nothing if it holds something else."""
        if not self._columns.mostly(column, _WHOLE.fullmatch):
            return {}
        matches = map(_WHOLE.fullmatch, self._columns.distinct(column))
        return {match[1]: int(match[1]) for match in matches if match}

    def _with_numbers(self, time: TimeColumns) -> TimeColumns:
        """Tells hours, HHMM and numbered periods apart, by all the numbers of the clock's columns."""
        if len(time.clock) == 2 and _PERIOD_KEY.fullmatch(self._columns.keys[time.clock[1]]):
            return self._with_parts_of_hours(time)
        if len(time.clock) == 1 and self._counts_hours(time.clock[0]):
            return self._with_periods(time, Periods(HOUR))
        if len(time.clock) != 1 or not (written := self._numbers(time.clock[0])):
            return time
        numbers, key = set(written.values()), self._columns.keys[time.clock[0]]
        lowest, highest = min(numbers), max(numbers)
        length = period_length(highest) if lowest else None
        if _PERIOD_KEY.fullmatch(key):
            is_half_hour = _HALF_HOUR_KEY.fullmatch(key) and lowest and highest <= 50
            length = 30 * MINUTE if is_half_hour else length
        elif digits := _clock_digits(written):
            return replace(time, clock_digits=digits)
        elif highest <= 25:
            stamp = self._settings.stamp or bound_named(self._names[time.clock[0]])
            ends = stamp == "end" or (stamp is None and highest >= 24)
            length = HOUR if ends and lowest else None
        return self._with_periods(time, Periods(length)) if length else time

    def _counts_hours(self, column: int) -> bool:
        """Tells whether 01:00 to 24:00 number the hours of a day, which then has 25:00 when the clock goes back."""
        if self._settings.time_format or not self._columns.mostly(column, re.compile(r"\d\d:00").fullmatch):
            return False
        clocks = {cell for cell in self._columns.distinct(column) if cell[:1].isdigit()}
        return clocks == _HOURS_FROM_ONE | {"25:00"} or (
            clocks == _HOURS_FROM_ONE and self._settings.stamp == "end"
        )

    def _with_parts_of_hours(self, time: TimeColumns) -> TimeColumns:
        hours, parts = (set(self._numbers(column).values()) for column in time.clock)
        if not hours or max(hours) > 25 or parts not in [set(range(1, n + 1)) for n in (2, 4, 6, 12)]:
            return time
        stamp = self._settings.stamp or bound_named(self._names[time.clock[0]])
        if min(hours) and max(hours) < 24 and stamp is None:
            raise InputError(
                f"column {self._names[time.clock[0]]!r} does not show whether the first hour of a day is 0 "
                'or 1; state stamp = "start" for 0, or stamp = "end" for 1'
            )
        counts_from_one = min(hours) > 0 and (max(hours) >= 24 or stamp == "end")
        return self._with_periods(time, Periods(HOUR // max(parts), int(counts_from_one)))

    def _with_periods(self, time: TimeColumns, periods: Periods) -> TimeColumns:
        evidence = (
            f"column {self._names[time.clock[-1]]!r} numbers periods of {periods.length // MINUTE} min from 1"
        )
        return replace(time, periods=periods, stamp="end", evidence=evidence, is_certain=True)

    def _with_zone(self, time: TimeColumns) -> TimeColumns:
        """Adds a column of zones or offsets, unless the model states the zone."""
        columns = self._columns
        zone = time.zone
        # Beside times that are named as UTC, a column of offsets is only for information.
        if (
            zone is None
            and not self._settings.timezone
            and not zone_in_names(self._names[c] for c in time.columns)
        ):
            free = (c for c in columns.all if c not in time.columns and c not in columns.addressed)
            zone = next((c for c in free if _holds_zones(columns.keys[c], columns.first_cells(c))), None)
        if zone is None:
            return time
        labels = columns.distinct(zone)
        label = min(labels) if len(labels) == 1 and is_zone(min(labels)) else None
        return replace(time, zone=zone, zone_label=label)

    def _with_evidence(self, time: TimeColumns) -> TimeColumns:
        columns = self._columns
        cells = columns.first_cells((time.clock or time.date)[0])
        is_written = time.date_form == "written"
        is_one_cell = not time.clock and (len(time.date) == 1 or not is_written)
        are_dates = is_one_cell and (
            not is_written or all(is_bare_date(cell, self._settings.time_format) for cell in cells)
        )
        time = replace(time, are_dates=are_dates)
        if are_ranges(cells) or (
            time.clock and cells and all(re.search(f"{CLOCK_RANGE}|{HOUR_RANGE}", cell) for cell in cells)
        ):
            evidence = "each time is a range"
            return replace(time, are_ranges=True, stamp="start", evidence=evidence, is_certain=True)
        for column in () if time.stamp else (*time.clock, *time.date):
            if bound := bound_named(self._names[column]):
                return replace(time, stamp=bound, evidence=f"the times are named {self._names[column]!r}")
        return time


def is_bare_date(cell: str, time_format: str | None = None) -> bool:
    """Tells whether a cell is a date without a time of day, or with midnight as a spreadsheet writes it."""
    if re.fullmatch(r"[0-9]{5}|[0-9]{8}", cell):
        return is_numeric_time(cell)
    if time_format and re.search("%[HI]", time_format):
        return False
    # A clock may be written without a colon, so what is left must be a whole date.
    date = re.sub(r"[T ](0?0:00(:00[.0]*)?|12:00(:00)? AM)$", "", cell)
    return bool(readings(date)) or bool(time_format and is_written_time(cell, time_format))


def _holds_zones(key: str, cells: Sequence[str]) -> bool:
    """Tells whether a column holds zones or offsets. A bare number, or a word such as WEST, needs a name too."""
    if _ZONE_KEY.fullmatch(key):
        return bool(cells) and all(is_zone(cell) or re.fullmatch(r"[-+]?[\d.:]+|Z", cell) for cell in cells)
    are_unclear = all(re.fullmatch(r"WEST|WET|EST|AST|[-+]\d+", cell) for cell in cells)
    return not are_unclear and all(map(is_zone, cells))


def _clock_digits(written: dict[str, int]) -> int | None:
    """Returns 4 if whole numbers are times of day as HHMM, and 6 for HHMMSS."""
    numbers, widest = written.values(), max(map(len, written))
    if widest < 3 and (max(numbers) <= 25 or any(number % 5 for number in numbers)):
        return None
    digits = 4 if widest <= 4 else 6
    pattern = re.compile(r"([01]\d|2[0-3])([0-5]\d)+|240+")
    return digits if all(pattern.fullmatch(text.zfill(digits)) for text in written) else None
