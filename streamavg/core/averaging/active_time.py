"""Finds the time in which a tag is inactive, by its `active_when`."""

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.averaging.segments import Segments
from streamavg.core.averaging.tag_rules import Condition

ALWAYS_ACTIVE: Ints = np.zeros(0, np.int64)


def inactive_times(switch: Segments, condition: Condition) -> Ints:
    """Returns the stretches in which the switch is covered and fails the test, as start, end, start, end, …"""
    off = switch.good & ~condition.holds(switch.values)
    starts = switch.times[off]
    ends = starts + switch.lengths[off]
    if not len(starts):
        return ALWAYS_ACTIVE
    apart = starts[1:] > ends[:-1]
    return np.column_stack((starts[np.append(True, apart)], ends[np.append(apart, True)])).ravel()
