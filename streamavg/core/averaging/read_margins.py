"""How far outside a range the samples can still change its result."""

from typing import NamedTuple

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.averaging import counter
from streamavg.core.averaging.segments import good_samples
from streamavg.core.averaging.tag_rules import STEPWISE_METHODS, TagRules
from streamavg.core.samples import KEEP_ALIVE, Samples


class Open(NamedTuple):
    """A sample whose meaning depends on what follows it, up to a time."""

    since: int
    until: int


def needed_from(samples: Samples, rules: TagRules, start: int) -> int:
    """The earliest time that must be read, given the ordered samples that have been."""
    if rules.method == "counter":
        # An excursion reaches into the range, and whether it is one depends on those that reach it.
        return start - 2 * rules.reach
    earlier = _bearing_times(samples.between(-(2**62), start), rules)
    return start if len(earlier) else start - rules.reach


def left_open(samples: Samples, rules: TagRules, start: int, end: int) -> Open | None:
    """What the ordered samples that have been read leave undecided for [start, end)."""
    if rules.method == "counter":
        good = good_samples(samples, rules)
        times, readings = samples.times[good], samples.values[good]
        keep = counter.believable(times, readings, rules)
        times, plausible = times[keep], counter.rises(times[keep], readings[keep], rules)[1]
        undecided = times[np.append(~plausible, True)[: len(times)]]
    else:
        undecided = _bearing_times(samples, rules)[-1:]
    undecided = undecided[(undecided < end) & (undecided >= start - rules.reach)]
    return Open(int(undecided[0]), int(undecided[-1]) + rules.reach + 1) if len(undecided) else None


def counter_memory(samples: Samples, rules: TagRules, until: int) -> Samples:
    """Of a counter's ordered samples before `until`, those that can still bear on any later time."""
    past = samples.between(-(2**62), until)
    good = good_samples(past, rules)
    times, readings = past.times[good], past.values[good]
    keep = counter.believable(times, readings, rules)
    suspect = np.append(~counter.rises(times, readings, rules)[1], False)[: len(times)]
    anchors = np.append(times[keep & suspect & (times >= until - rules.reach)], times[keep][-1:])
    return past.between(int(anchors[0]) if len(anchors) else until, until)


def _bearing_times(samples: Samples, rules: TagRules) -> Ints:
    if rules.method in STEPWISE_METHODS:
        return samples.times[good_samples(samples, rules)]
    if samples.quality.max(initial=0) < KEEP_ALIVE:
        return samples.times
    return samples[samples.quality != KEEP_ALIVE].times
