"""Tells a totaliser's real steps from its false zeros, dips, spikes and resets."""

import numpy as np

from streamavg.core.arrays import Bools, Floats, Ints
from streamavg.core.averaging.tag_rules import TagRules
from streamavg.core.times import HOUR

_SMALL_FALL = 0.01
# A rise of exactly max_rate must not fail by the rounding of decimal readings.
_ROUNDING = 1 + 1e-9


def rises(times: Ints, readings: Floats, rules: TagRules) -> tuple[Floats, Bools]:
    """The rise of each step between neighbouring readings, and whether it is plausible."""
    rise = np.diff(readings)
    if rules.rollover:
        rise[rise < 0] += rules.rollover
    return rise, (rise >= 0) & (rise <= rules.max_rate * _ROUNDING * (np.diff(times) / HOUR))


def believable(times: Ints, readings: Floats, rules: TagRules) -> Bools:
    """False for the readings of an excursion from which the counter came back."""
    keep = np.ones(len(times), bool)
    suspects = np.flatnonzero(~rises(times, readings, rules)[1]).tolist()
    resume = 0
    for start, next_suspect in zip(suspects, [*suspects[1:], len(times)], strict=False):
        if start < resume:
            continue
        limit = int(np.searchsorted(times, times[start] + rules.reach, side="right"))
        if 0 < readings[start] - readings[start + 1] < _SMALL_FALL * readings[start]:
            ways_back = [_first_at_or_above(readings, start, limit)]
        else:
            ways_back = [start + 2, next_suspect + 1]
        for back in ways_back:
            pair = [start, back]
            if (
                back < limit
                and readings[back] >= readings[start]
                and rises(times[pair], readings[pair], rules)[1]
            ):
                keep[start + 1 : back] = False
                resume = back
                break
    return keep


def _first_at_or_above(readings: Floats, start: int, limit: int) -> int:
    """Searched in growing windows, so that a jittery counter takes linear time."""
    low, width = start + 1, 16
    while low < limit:
        hits = np.flatnonzero(readings[low : low + width] >= readings[start])
        if len(hits):
            return low + int(hits[0])
        low, width = low + width, 4 * width
    return limit
