"""Tickets: quantities such as deliveries and weighings, each booked in the interval of its time stamp."""

import numpy as np

from streamavg.core.arrays import Bools, Ints, sums_between
from streamavg.core.averaging.tag_rules import TagRules


def known_intervals(times: Ints, good: Bools, rules: TagRules, edges: Ints) -> Bools:
    """Tells for each interval whether its total is known. The others are missing.

    A ticket that is not good makes its interval missing. With a stated `max_gap`, so does too long a silence.
    """
    offsets = np.searchsorted(times, edges)
    known: Bools = sums_between(~good, offsets) == 0
    if not rules.max_gap_stated:
        return known
    if not len(times):
        return np.zeros(len(known), bool)
    has_ticket = offsets[1:] > offsets[:-1]
    has_previous, has_next = offsets[:-1] > 0, offsets[1:] < len(times)
    previous, following = times[offsets[:-1] - 1], times[np.minimum(offsets[1:], len(times) - 1)]
    follows_soon = has_previous & (edges[1:] - previous <= rules.max_gap)
    next_is_first = has_next & (~has_previous | (following - previous > rules.look_back))
    return known & (has_ticket | follows_soon | (next_is_first & (following - edges[:-1] <= rules.max_gap)))


def distinct_times(times: Ints) -> Ints:
    """Moves equal times apart by nanoseconds, so that the random error of each ticket has a name of its own."""
    ranks = np.arange(len(times))
    return np.maximum.accumulate(times - ranks) + ranks
