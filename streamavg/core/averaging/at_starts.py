"""The value that a tag has as each interval starts. It marks batches, whose numbers have no average."""

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.averaging.segments import Segments


def held_from_starts(segments: Segments, edges: Ints) -> Segments:
    """Returns one segment for each interval, which holds the value at its start. Its average is that value exactly."""
    starts = edges[:-1]
    if not len(segments.times):
        return segments
    latest = segments.times.searchsorted(starts, side="right") - 1
    good = (
        (latest >= 0) & segments.good[latest] & (starts - segments.times[latest] < segments.lengths[latest])
    )
    return Segments(starts, np.diff(edges) * good, good, np.where(good, segments.values[latest], 0.0))
