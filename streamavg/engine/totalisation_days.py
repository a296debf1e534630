"""Totalisation is estimated for whole days, so what needs it is worked on in whole days.

A day that has not ended has no estimate. An estimate that grew with the day would revise all of the day's
rows at every interval; this way they are revised once.
"""

from itertools import pairwise

import numpy as np

from streamavg.core.arrays import Bools, Ints
from streamavg.core.calendar import Calendar


def widened_to_days(calendar: Calendar, start: int, end: int, now: int) -> tuple[int, int]:
    """Returns the range with the whole of each day that it touches and that has ended."""
    first, last = calendar.period_at("day", start), calendar.period_at("day", end - 1)
    return first[0] if first[1] <= now else start, last[1] if last[1] <= now else end


def whole_days(calendar: Calendar, edges: Ints) -> list[slice]:
    """Returns the intervals of each day that lies within the edges."""
    bounds = calendar.boundaries("day", int(edges[0]), int(edges[-1]))
    indexes = np.searchsorted(edges, bounds[(bounds >= edges[0]) & (bounds <= edges[-1])])
    return [slice(*pair) for pair in pairwise(indexes.tolist())]


def spread_over_days(calendar: Calendar, edges: Ints, where: Bools) -> Bools:
    """Returns `where`, made true for all of each whole day in which it is true anywhere."""
    spread = where.copy()
    for day in whole_days(calendar, edges):
        spread[day] = where[day].any()
    return spread


def intervals_of(part: Ints, edges: Ints) -> slice:
    """Returns the place of the intervals of `part` among those of `edges`."""
    return slice(*np.searchsorted(edges, part[[0, -1]]).tolist())
