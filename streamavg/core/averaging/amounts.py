"""The time that each row of an amount describes, where days, months and years follow the plant's calendar.

A row's bounds depend only on its own time stamp and on those of its two neighbours.
"""

from calendar import monthrange
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.times import DAY, HOUR, from_datetime, to_datetime

# The words that `interval` takes beside a duration, each with its months.
CALENDAR_INTERVALS = {"1month": 1, "1year": 12}
# The shortest and the longest time that so many months can have, apart from a change of the clock.
LENGTHS_OF_MONTHS = {1: (28 * DAY, 31 * DAY), 12: (365 * DAY, 366 * DAY)}

_LARGEST_CLOCK_CHANGE = 2 * HOUR


def row_ends(starts: Ints, interval: int, months: int, zone: tzinfo) -> Ints:
    """Returns where each row ends: after its interval, or at the next row if that comes sooner.

    The time stamps must rise. `months` is 0 unless the model states the interval in months or years.
    """
    ends = starts + interval if interval % DAY else _other_bounds(starts, interval, months, zone, 1)
    np.minimum(ends[:-1], starts[1:], out=ends[:-1])
    return ends


def row_starts(ends: Ints, interval: int, months: int, zone: tzinfo) -> Ints:
    """Returns where each row starts, for rows that are stamped at their end. It mirrors `row_ends`."""
    if interval % DAY:
        return ends - interval
    starts = _other_bounds(ends[::-1], interval, months, zone, -1)[::-1]
    # Two rows must not get one start, or one of them would replace the other.
    np.maximum(starts[1:], ends[:-1], out=starts[1:])
    return starts


def longest_row(interval: int) -> int:
    """Returns the longest time that a row with this interval can describe."""
    if interval % DAY:
        return interval
    months = _months_like(interval)
    return (LENGTHS_OF_MONTHS[months][1] if months else interval) + _LARGEST_CLOCK_CHANGE


def _months_like(interval: int) -> int:
    """Returns the number of months that can be this long, or 0."""
    return next((months for months, (low, high) in LENGTHS_OF_MONTHS.items() if low <= interval <= high), 0)


class _Shift(NamedTuple):
    """A move on the plant's calendar, forwards or backwards, that keeps the time of day."""

    zone: tzinfo
    days: int = 0
    months: int = 0

    def reversed(self) -> "_Shift":
        return _Shift(self.zone, -self.days, -self.months)

    def targets(self, stamp: int) -> list[int]:
        """Returns where the move may lead, the most likely first. A month's last day leads to a last day."""
        local = to_datetime(stamp, self.zone)
        moments = [local + timedelta(self.days)]
        if self.months:
            year, month = divmod(12 * local.year + local.month - 1 + self.months, 12)
            last_day = monthrange(year, month + 1)[1]
            days = [last_day] * _is_last_day(local) + [min(local.day, last_day)]
            moments = [local.replace(year=year, month=month + 1, day=day) for day in days]
        below_microsecond = stamp - from_datetime(local)
        return [from_datetime(moment) + below_microsecond for moment in moments]

    def target(self, stamp: int, behind: int | None) -> int:
        """Returns where the move leads, for a row that has no neighbour there.

        The row behind shows the rhythm where this one cannot: on 28 February, or after a midnight that was skipped.
        """
        if behind is not None and stamp in (from_behind := self.targets(behind)):
            twice = _Shift(self.zone, 2 * self.days, 2 * self.months).targets(behind)
            return twice[from_behind.index(stamp)]
        return self.targets(stamp)[0]

    def leads(self, stamp: int, neighbour: int | None) -> bool:
        """Tells whether the move leads to the neighbour. The rows may ignore a change of the clock on the way."""
        if neighbour is None:
            return False
        miss = min(abs(neighbour - target) for target in self.targets(stamp))
        if not 0 < miss <= _LARGEST_CLOCK_CHANGE:
            return miss == 0
        before = min(stamp, neighbour) - _LARGEST_CLOCK_CHANGE
        after = max(stamp, neighbour) + _LARGEST_CLOCK_CHANGE
        return miss == abs(self._offset(after) - self._offset(before))

    def _offset(self, instant: int) -> int:
        offset = to_datetime(instant, self.zone).utcoffset() or timedelta()
        return round(offset / timedelta(hours=1) * HOUR)


def _is_last_day(moment: datetime) -> bool:
    return moment.day == monthrange(moment.year, moment.month)[1]


def _other_bounds(stamps: Ints, interval: int, months: int, zone: tzinfo, direction: int) -> Ints:
    """Returns the far bound of each row. The stamps are in the order of `direction`, which is 1 or -1."""
    by_days = _Shift(zone, days=direction * (interval // DAY))
    by_months = _Shift(zone, months=direction * (months or _months_like(interval)))
    rows = [None, *stamps.tolist(), None]
    bounds = []
    for behind, stamp, ahead in zip(rows, rows[1:-1], rows[2:], strict=False):
        assert stamp is not None
        in_months = months or (by_months.months and _keeps_months(behind, stamp, ahead, by_days, by_months))
        shift = by_months if in_months else by_days
        bounds.append(ahead if shift.leads(stamp, ahead) else shift.target(stamp, behind))
    return np.array(bounds, np.int64)


def _keeps_months(
    behind: int | None, stamp: int, ahead: int | None, by_days: _Shift, by_months: _Shift
) -> bool:
    """Tells a monthly or yearly row from one of a series that really has steps of so many days."""
    if by_months.leads(stamp, ahead) or by_days.leads(stamp, ahead):
        return by_months.leads(stamp, ahead)
    follows_month = by_months.reversed().leads(stamp, behind)
    if follows_month != by_days.reversed().leads(stamp, behind):
        return follows_month
    return to_datetime(stamp, by_months.zone).day == 1
