"""Finds the readings of a transmitter that has frozen, by a tag's `frozen_after`.

A *series* is a good reading with its exact repeats. A sample that is not good ends it, and so does a gap of more than
`max_gap`. A reading of 0, or one below `cutoff`, has no repeats, as it is what a stopped plant shows.
"""

import numpy as np

from streamavg.core.arrays import Bools, Floats, Ints
from streamavg.core.averaging.tag_rules import TagRules


def frozen_repeats(times: Ints, readings: Floats, good: Bools, rules: TagRules) -> Bools:
    """Marks the repeats in each series that lasts longer than `frozen_after`. Its first reading was a real one."""
    assert rules.frozen_after is not None
    repeats = _repeats(times, readings, good, rules)
    firsts = np.flatnonzero(~repeats)
    counts = np.diff(firsts, append=len(times))
    durations = times[firsts + counts - 1] - times[firsts]
    is_frozen: Bools = np.repeat(durations > rules.frozen_after, counts)
    return repeats & is_frozen


def undecided_starts(times: Ints, readings: Floats, good: Bools, rules: TagRules) -> list[int]:
    """Returns the start of the last series if that is not yet frozen, and otherwise nothing."""
    firsts = times[~_repeats(times, readings, good, rules)]
    return [int(first) for first in firsts[-1:] if times[-1] - first <= rules.frozen_after]


def _repeats(times: Ints, readings: Floats, good: Bools, rules: TagRules) -> Bools:
    is_running = good & (readings != 0) & (np.abs(readings) >= rules.cutoff)
    repeats = np.zeros(len(times), bool)
    repeats[1:] = (
        is_running[1:] & good[:-1] & (readings[1:] == readings[:-1]) & (np.diff(times) <= rules.max_gap)
    )
    return repeats
