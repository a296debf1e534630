"""Turns times on a local clock into instants, through both clock changes.

When the clock goes back an hour occurs twice, and only the order of the rows tells the passes apart.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache

import numpy as np

from streamavg.core.arrays import Bools, Ints
from streamavg.core.times import DAY, SECOND, from_datetime, to_datetime
from streamavg.errors import InputError

# In place of the instant of a clock change: the time is an ordinary one, or the clock jumped over it.
ORDINARY, JUMPED_OVER = 0, -1


def utc_offset(zone: tzinfo, instant: int) -> int:
    return (to_datetime(instant, zone).utcoffset() or timedelta()) // timedelta(seconds=1) * SECOND


def start_of_day(zone: tzinfo, midnight: int) -> int:
    """Returns the instant at which the local clock reaches a midnight."""
    return from_datetime(to_datetime(midnight).replace(tzinfo=zone))


@cache
def _changes_in_year(zone: tzinfo, year: int) -> list[tuple[int, int, int]]:
    """Returns the instant of each clock change, with the offsets before and after."""
    first, last = (from_datetime(datetime(y, 1, 1, tzinfo=UTC)) for y in (year, year + 1))
    found = []
    for low in range(first, last, DAY):
        high = low + DAY
        before, after = utc_offset(zone, low), utc_offset(zone, high)
        if before != after:
            while high - low > SECOND:
                middle = (low + high) // (2 * SECOND) * SECOND
                low, high = (middle, high) if utc_offset(zone, middle) == before else (low, middle)
            found.append((high, before, after))
    return found


def changes_around(zone: tzinfo, times: Ints) -> tuple[int, list[tuple[int, int, int]]]:
    """Returns the offset some days before the times, and the changes from then until some days after."""
    low, high = int(times.min()) - 2 * DAY, int(times.max()) + 2 * DAY
    years = range(to_datetime(low).year - 1, to_datetime(high).year + 1)
    changes = [change for year in years for change in _changes_in_year(zone, year) if low < change[0] < high]
    return utc_offset(zone, low), changes


def utc_offsets(zone: tzinfo, instants: Ints) -> Ints:
    first, changes = changes_around(zone, instants)
    offsets = np.array([first, *(after for _, _, after in changes)], np.int64)
    return offsets[np.searchsorted(np.array([at for at, _, _ in changes], np.int64), instants, "right")]


@dataclass
class _RepeatedHour:
    """The rows of a table whose times occur twice, each taken as of the first pass."""

    length: int
    lines: list[Ints] = field(default_factory=list)
    times: list[Ints] = field(default_factory=list)
    positions: list[Ints] = field(default_factory=list)


class LocalClock:
    """The clock of one column of times. It must be given every time stamp, in the order of the rows."""

    def __init__(self, zone: tzinfo, stamped_at_end: bool, one_row_a_time: bool) -> None:
        self.zone, self._stamped_at_end, self._one_row_a_time = zone, stamped_at_end, one_row_a_time
        self._repeated: dict[int, _RepeatedHour] = {}
        self._count = self._rises = self._falls = 0
        self._earliest, self._latest = 2**63 - 1, 0

    @property
    def is_used(self) -> bool:
        return self._count > 0

    def place(self, times: Ints, local: Bools, lines: Ints) -> tuple[Ints, Ints]:
        """Returns instants as of the first pass, each marked ORDINARY, JUMPED_OVER or with its clock change."""
        marks = np.zeros(len(times), np.int64)
        if not local.any():
            return times, marks
        offset, changes = changes_around(self.zone, times)
        instants = times - offset * local
        for at, before, after in changes:
            low, high = at + min(before, after), at + max(before, after)
            # An interval that ends with the change may be stamped by the old clock.
            past = local & (times > high if self._stamped_at_end and after < before else times >= high)
            instants[past] -= after - before
            inside = local & ~past & (times >= low)
            if after > before:
                begins_day = low % DAY == 0
                marks[inside & ((times > low) | (not self._stamped_at_end and not begins_day))] = JUMPED_OVER
            elif inside.any():
                marks[inside] = at
                hour = self._repeated.setdefault(at, _RepeatedHour(before - after))
                hour.lines.append(lines[inside])
                hour.times.append(instants[inside])
                hour.positions.append(self._count + np.flatnonzero(inside))
        steps = np.diff(times)
        self._count += len(times)
        self._rises += int((steps > 0).sum())
        self._falls += int((steps < 0).sum())
        self._earliest = min(self._earliest, int(instants.min()))
        self._latest = max(self._latest, int(instants.max()))
        return instants, marks

    def settle(self, change: int, times: Ints, lines: Ints) -> tuple[Ints, bool]:
        """Returns the true instants of one tag's rows in a repeated hour, and whether their order told."""
        hour = self._repeated[change]
        forwards = slice(None, None, -1 if self._falls > self._rises else 1)
        second = _second_pass(times[forwards], hour.length, twins=True)
        if second is not None:
            return times + hour.length * second[forwards], True
        all_lines, all_times, positions = map(np.concatenate, (hour.lines, hour.times, hour.positions))
        if positions[-1] - positions[0] < len(positions):
            second = _second_pass(all_times[forwards], hour.length, twins=self._one_row_a_time)
            if second is not None:
                return times + hour.length * np.isin(lines, all_lines[second[forwards]]), True
        if (np.diff(times[forwards]) < 0).any():
            raise InputError(
                f"line {lines[0]}: this hour occurs twice in {self.zone}, and its rows are not in order of "
                "time; export them in order, or with UTC times and state `timezone`"
            )
        # One pass only: a table that ends in the hour has the first, and one that begins in it the second.
        rows_before, rows_after = self._earliest < change - hour.length, self._latest > change
        if rows_before != rows_after:
            return times + hour.length * rows_after, True
        return times + hour.length * (times == change), bool((times == change).all())


def _second_pass(times: Ints, length: int, twins: bool) -> Bools | None:
    """Returns which rows, oldest first, come after the clock went back, or None if nothing shows it.

    `twins` says that two rows with one time are of the two passes, and not of two tags.
    """
    steps, rows = np.diff(times), np.arange(len(times), dtype=np.int64)
    ties = np.flatnonzero(steps == 0)
    for back in (np.flatnonzero(steps < 0), np.flatnonzero(steps < -length // 2)):
        if len(back) == 1:
            return rows > int(back[0])
    if not twins or (steps < 0).any() or not len(ties):
        return None
    if len(ties) == 1 and (steps[steps > 0] >= length).all():
        return rows > int(ties[0])
    # Sorted by the clock, each time is there twice. Rows that are stamped at their end have the hour's two
    # bounds between them three times, so the first or the last row is single.
    has_single = len(times) % 2 == 1
    if has_single and times[-1] - times[0] != length:
        return None
    if np.array_equal(ties, np.arange(0, len(times) - 1, 2)):
        return np.isin(rows, [*(ties + 1), len(times) - 1])
    if has_single and np.array_equal(ties, np.arange(1, len(times), 2)):
        return np.isin(rows, ties + 1)
    return None
