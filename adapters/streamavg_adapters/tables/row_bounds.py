"""The time that a row describes: moves rows from their end to their start, and finds where the last one ends."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.averaging.amounts import LENGTHS_OF_MONTHS, longest_row, row_ends, row_starts
from streamavg.core.times import DAY, HOUR, MINUTE, SECOND
from streamavg.engine.source import SourceTag
from streamavg.errors import InputError
from streamavg_adapters.tables.local_time import utc_offsets
from streamavg_adapters.tables.spool import Track, windows, write_index

# An end may be written as the last moment that still belongs to the row, such as 00:59 or 00:59:59.
_LAST_MOMENTS = (MINUTE, SECOND, SECOND // 1000)


@dataclass(frozen=True)
class Spacing:
    """The usual time from one row to the next. `months` is 1 or 12 for calendar months or years."""

    length: int
    months: int = 0
    is_even: bool = True

    @staticmethod
    def of(times: Ints, zone: tzinfo) -> "Spacing | None":
        """Returns the spacing of rising time stamps. It is even if half of the steps are within 2 % of the median."""
        steps = np.diff(times)
        if not len(steps):
            return None
        median = int(np.sort(steps)[(len(steps) - 1) // 2])
        for months, (shortest, longest) in LENGTHS_OF_MONTHS.items():
            if shortest - HOUR <= median <= longest + HOUR and _keep_day_of_month(times, zone):
                return Spacing(longest, months)
        if (
            len(steps) < 5
            and abs(median - DAY) == HOUR
            and len(set((times + utc_offsets(zone, times)) % DAY)) == 1
        ):
            return Spacing(DAY)
        return Spacing(median, 0, bool(np.mean(abs(steps - median) <= median // 50) >= 0.5))


def are_month_ends(times: Ints, zone: tzinfo) -> bool:
    """Tells whether all the time stamps lie on the last day of a month."""
    return bool((_days_of_month(times + utc_offsets(zone, times) + DAY) == 1).all())


def _days_of_month(local: Ints) -> Ints:
    days = (local // DAY).astype("datetime64[D]")
    since_first: Ints = (days - days.astype("datetime64[M]")).astype(np.int64)
    return since_first + 1


def _keep_day_of_month(times: Ints, zone: tzinfo) -> bool:
    days = _days_of_month(times + utc_offsets(zone, times))
    return bool((days == days[0]).all()) or are_month_ends(times, zone)


def spacing_of(track: Track, tag: SourceTag, zone: tzinfo) -> Spacing | None:
    """Returns the tag's interval if the model states one, and else the spacing of the first rows."""
    if tag.interval:
        return Spacing(tag.interval, tag.interval_months)
    return Spacing.of(np.unique(track.read(*windows(track)[0]).times), zone)


def moved_to_start(track: Track, tag: SourceTag, spacing: Spacing | None, zone: tzinfo) -> tuple[Track, int]:
    """Returns the track with each row at its start, and the end of the last row.

    Even rows move back by their spacing. Uneven ones move to the row before, but by `max_gap` at most.
    """
    if spacing is None:
        raise InputError(
            f'with stamp = "end", one row does not show what time it describes; '
            f"state `sample_interval` for the tag {tag.name}"
        )
    moved, last_end = Track(track.spool), 0
    reach = max(longest_row(spacing.length), 0 if spacing.is_even else tag.max_gap) + 1
    for start, end in windows(track):
        samples, lines = track.read_with_lines(start, end)
        # A row's start depends on its neighbours, which may lie in other windows.
        before, after = track.read(start - reach, start).times[-1:], track.read(end, end + reach).times[:1]
        written = np.unique(np.concatenate([before, samples.times, after]))
        ends = _true_ends(written, spacing, zone)
        if spacing.is_even:
            starts = row_starts(ends, spacing.length, spacing.months, zone)
        else:
            first_step = tag.max_gap if moved.segments else spacing.length
            starts = ends - np.minimum(np.diff(ends, prepend=ends[0] - first_step), tag.max_gap)
        rows = np.searchsorted(written, samples.times)
        moved.add(write_index(track.spool, starts[rows], lines), samples.values, samples.quality)
        last_end = int(ends[rows[-1]])
    return moved, last_end


def _true_ends(written: Ints, spacing: Spacing, zone: tzinfo) -> Ints:
    """Returns the ends of rows that are stamped with their last minute, or with the last date of their month."""
    local = written + utc_offsets(zone, written)
    is_monthly = longest_row(spacing.length) >= LENGTHS_OF_MONTHS[1][1] and spacing.length % DAY == 0
    if is_monthly and are_month_ends(written, zone) and not (local % DAY).any():
        ends = written + DAY
        return ends - utc_offsets(zone, ends) + utc_offsets(zone, written)
    grid = min(spacing.length, DAY)
    for moment in _LAST_MOMENTS:
        if spacing.is_even and grid >= 5 * moment and not ((local + moment) % grid).any():
            return written + moment
    return written


def end_of_last_row(track: Track, spacing: Spacing, zone: tzinfo) -> int:
    """Returns where the last row ends, for rows that are stamped at their start."""
    extent = track.extent()
    assert extent
    starts = np.unique(track.read(extent[1] - longest_row(spacing.length), extent[1] + 1).times)[-2:]
    return int(row_ends(starts, spacing.length, spacing.months, zone)[-1])
