"""Finds the time in which a tag is inactive, by its `active_when`."""

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from streamavg.core.arrays import Floats, Ints
from streamavg.core.averaging.segments import Segments
from streamavg.core.averaging.tag_rules import ActiveWhen
from streamavg.core.conversion import NO_CONVERSION, Conversion

ALWAYS_ACTIVE: Ints = np.zeros(0, np.int64)


class Switch(NamedTuple):
    """The readings of a switch, each held from its time on. An unknown reading is NaN, as the last one is."""

    times: Ints
    readings: Floats

    def at(self, instants: Ints) -> Floats:
        return np.append(np.nan, self.readings)[self.times.searchsorted(instants, "right")]


def switch_of(segments: Segments, conversion: Conversion = NO_CONVERSION) -> Switch:
    """Returns a tag as a switch, which is held as a step. `conversion` leads to the unit of its conditions."""
    covers = segments.lengths > 0
    starts, values = segments.times[covers], conversion.of(segments.values[covers])
    ends = starts + segments.lengths[covers]
    is_new, is_last = np.ones((2, len(starts)), bool)
    is_last[:-1] = ends[:-1] < starts[1:]
    is_new[1:] = is_last[:-1] | (values[1:] != values[:-1])
    times = np.concatenate((starts[is_new], ends[is_last]))
    readings = np.concatenate((values[is_new], np.full(is_last.sum(), np.nan)))
    order = np.argsort(times, kind="stable")
    return Switch(times[order], readings[order])


def inactive_times(switches: Mapping[str, Switch], condition: ActiveWhen) -> Ints:
    """Returns the stretches in which the condition is known to fail, as start, end, start, end, …"""
    times: Ints = reduce(np.union1d, (switches[tag].times for tag in condition.tags))
    is_off = condition.fails({tag: switches[tag].at(times) for tag in condition.tags})
    return times[np.diff(is_off, prepend=False)]


def lapses(switches: Mapping[str, Switch], condition: ActiveWhen, inactive: Ints) -> dict[str, Ints]:
    """Returns for each switch the ends of those inactive stretches at which it ran out of cover."""
    ends = inactive[1::2]
    return {
        tag: ends[np.isnan(switches[tag].at(ends)) & ~np.isnan(switches[tag].at(ends - 1))]
        for tag in condition.tags
    }
