"""Time stamps as inputs of a tag's averages (Spazzini and Bich 2024, eq. 7, with bounds that are exact).

A later stamp shifts the slopes beside it, or changes the rates of a counter's steps, and it moves the
places where the value jumps or the cover begins or ends.
"""

import numpy as np

from streamavg.core.arrays import Floats, Ints
from streamavg.core.averaging.sample_weights import Cover, Weights, split_in_time
from streamavg.core.averaging.segments import Segments


def stamp_weights(cover: Cover, edges: Ints, inactive: Ints, means: Floats) -> Weights:
    """The derivative of each interval's average by each stamp, times the interval's covered time."""
    segments, weights = cover.segments, cover.time_weights(_split_by_stamps)
    own = np.flatnonzero(segments.lengths)
    starts, ends = segments.times[own], segments.times[own] + segments.lengths[own]
    following = np.minimum(own + 1, len(segments.times) - 1)
    last = own if segments.sloped is None else np.where(segments.sloped[own], following, own)
    # A cover that runs out before the next sample ends by its own stamp.
    ending = np.where(segments.times[following] == ends, following, own)
    for sign, times, stamp, value in ((-1, starts, own, own), (1, ends, ending, last)):
        counts = (
            (times >= edges[0]) & (times < edges[-1]) & (np.searchsorted(inactive, times, "right") % 2 == 0)
        )
        interval, stamp = np.searchsorted(edges, times[counts], "right") - 1, stamp[counts]
        jumps = sign * (segments.values[value[counts]] - means[interval])
        is_before = stamp < weights.offsets[interval]
        np.add.at(weights.before, interval, jumps * is_before)
        np.add.at(weights.own, stamp, jumps * ~is_before)
    return weights


def _split_by_stamps(
    segments: Segments, which: Ints | slice, offset: Floats | float, length: Floats
) -> tuple[Floats, Floats | None]:
    lengths = np.maximum(segments.lengths, 1)
    if segments.reset is not None or segments.gain is not None:
        # A counter's or a level's rate is a change over the time between two stamps.
        part = length * (segments.values / lengths)[which]
        return part, -part
    own, onward = split_in_time(segments, which, offset, length)
    if segments.sloped is None or onward is None:
        return 0 * own, None
    slopes = (np.diff(segments.values, append=0.0) * segments.sloped / lengths)[which]
    return -slopes * own, -slopes * onward
