"""The grid of unit intervals, and the periods on the plant's clock."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.times import HOUR, from_datetime, to_datetime
from streamavg.errors import InputError

# One of `PERIODS`, or the name of an own period (core/periods/own_periods.py).
Period = str

PERIODS: tuple[Period, ...] = ("unit", "hour", "day", "week", "month", "quarter", "year", "all")

# The period that each one is rolled up from.
PARTS: dict[Period, Period] = {
    "hour": "unit",
    "day": "hour",
    "week": "day",
    "month": "day",
    "quarter": "month",
    "year": "quarter",
}

_MONTHS = {"month": 1, "quarter": 3, "year": 12}
# Any fixed day serves to lay the grid, as long as it never changes.
_GRID_DAY = date(2026, 1, 1)


@dataclass(frozen=True)
class Calendar:
    """The plant's clock and its grid of unit intervals. Instants are nanoseconds since 1970."""

    unit_time: int
    zone: ZoneInfo
    # The time on the clock at which days begin.
    day_start: timedelta = timedelta(0)

    @cached_property
    def origin(self) -> int:
        """The first point of the grid from 1970 on."""
        return self.on_clock(_GRID_DAY, self.day_start) % self.unit_time

    def floor(self, instant: int) -> int:
        """Returns the last point of the grid at or before an instant."""
        return instant - (instant - self.origin) % self.unit_time

    def ceiling(self, instant: int) -> int:
        """Returns the first point of the grid at or after an instant."""
        return instant + (self.origin - instant) % self.unit_time

    def edges(self, start: int, end: int) -> Ints:
        """Returns the bounds of the unit intervals from one point of the grid to another."""
        return start + self.unit_time * np.arange((end - start) // self.unit_time + 1)

    def start_of_day(self, day: date) -> int:
        """Returns the instant at which a day begins. It refuses one that is not on the grid."""
        instant = self.on_clock(day, self.day_start)
        if self.floor(instant) != instant:
            raise InputError(
                f"in {self.zone.key} the clock has moved by a part of the unit time on {day}; "
                "choose a shorter plant.unit_time, such as 15min"
            )
        return instant

    def boundaries(self, period: Period, start: int, end: int) -> Ints:
        """Returns the bounds of the whole periods that [start, end) touches. For `all` they are the range's own."""
        if period not in PERIODS:
            raise InputError(
                f"the period {period[:40]!r} cannot be used here; choose from {', '.join(PERIODS)}"
            )
        if period == "all":
            return np.array([start, end])
        if period == "unit":
            return self.edges(self.floor(start), self.ceiling(end))
        bounds: list[int] = []
        for day in _first_days(period, self._day_of(start)):
            bounds.append(self.start_of_day(day))
            if bounds[-1] >= end and len(bounds) > 1:
                break
        if period != "hour":
            return np.array(bounds)
        days = pairwise(bounds)
        hours = np.array([*(hour for first, last in days for hour in range(first, last, HOUR)), bounds[-1]])
        return hours[np.searchsorted(hours, start, side="right") - 1 : np.searchsorted(hours, end) + 1]

    def period_at(self, period: Period, instant: int) -> tuple[int, int]:
        """Returns the start and the end of the period that holds an instant."""
        start, end = self.boundaries(period, instant, instant + 1).tolist()
        return start, end

    def on_clock(self, day: date, time: timedelta) -> int:
        """Returns the instant at which the clock shows a time on a day.

        A time that the clock skips is read with the earlier offset. Of a time that it repeats, the first is
        taken.
        """
        return from_datetime(datetime(day.year, day.month, day.day, tzinfo=self.zone) + time)

    def _day_of(self, instant: int) -> date:
        day = to_datetime(instant, self.zone).date() + timedelta(1)
        while self.on_clock(day, self.day_start) > instant:
            day -= timedelta(1)
        return day


def _first_days(period: Period, day: date) -> Iterator[date]:
    """Yields the first day of the period that holds `day`, and of each period after it."""
    if period in _MONTHS:
        step = _MONTHS[period]
        month = (12 * day.year + day.month - 1) // step * step
        while True:
            yield date(month // 12, month % 12 + 1, 1)
            month += step
    step = 7 if period == "week" else 1
    day -= timedelta(day.weekday() % step)
    while True:
        yield day
        day += timedelta(step)
