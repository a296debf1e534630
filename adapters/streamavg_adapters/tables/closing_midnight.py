"""Mends meters that write a day as 01:00 to 23:00 and then 00:00, all under the same date.

Only the order of the rows shows that such a midnight closes its day: it comes directly after the day's last
row, and the day's other rows are in order.
"""

from datetime import tzinfo

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.times import DAY
from streamavg_adapters.tables.local_time import start_of_day, utc_offsets
from streamavg_adapters.tables.spool import Track, windows, write_index

# With this many rows in order, a day need not be whole to show its direction.
_ENOUGH_ROWS = 12


def with_closing_midnights(track: Track, zone: tzinfo) -> Track | None:
    """Returns the track with each such midnight a day later, or None if it has none."""
    if track.is_in_order() or track.is_in_order(newest_first=True):
        return None
    # A window's last day goes on in the next window.
    moves = {
        time: later
        for start, end in windows(track)
        for time, later in _moves(track, start, end + 2 * DAY, zone).items()
        if time < end
    }
    if not moves:
        return None
    old, new = np.array(sorted(moves.items()), np.int64).T
    mended = Track(track.spool)
    for window in windows(track):
        samples, lines = track.read_with_lines(*window)
        places = np.searchsorted(old, samples.times).clip(max=len(old) - 1)
        times = np.where(old[places] == samples.times, new[places], samples.times)
        mended.add(write_index(track.spool, times, lines), samples.values, samples.quality)
    return mended


def _moves(track: Track, start: int, end: int, zone: tzinfo) -> dict[int, int]:
    """Returns the true instant of each closing midnight in a range."""
    samples, lines = track.read_with_lines(start, end)
    local = samples.times + utc_offsets(zone, samples.times)
    days, moves = local // DAY, {}
    for first in np.flatnonzero(local % DAY == 0).tolist():
        day = slice(first, int(np.searchsorted(days, days[first], "right")))
        is_alone = first == 0 or local[first - 1] != local[first]
        if is_alone and _closes_day(local[day], lines[day]):
            moves[int(samples.times[first])] = start_of_day(zone, int(local[first]) + DAY)
    return moves


def _closes_day(times: Ints, lines: Ints) -> bool:
    """Judges the rows of one day, which are sorted by time and begin with the midnight."""
    if len(times) < 3 or times[1] == times[0]:
        return False
    steps = np.diff(np.append(lines[1:], lines[0]))
    is_in_order = (steps > 0).all() or (steps < 0).all()
    is_whole = times[-1] + (times[1] - times[0]) == times[0] + DAY
    is_next_row = abs(steps[-1]) <= abs(steps[:-1]).max()
    return bool(is_in_order and is_next_row and (is_whole or len(times) >= _ENOUGH_ROWS))
