"""Moves rows that are stamped at the end of the time they describe to its start."""

from datetime import tzinfo

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.times import DAY
from streamavg.engine.source import SourceTag
from streamavg.errors import InputError
from streamavg_adapters.tables.local_time import utc_offsets
from streamavg_adapters.tables.spool import Track, windows, write_index


def moved_to_start(track: Track, tag: SourceTag, zone: tzinfo) -> Track:
    """Back by the tag's interval; without one by the usual spacing, or for uneven rows to the row before."""
    spacing, is_even = (tag.interval, True) if tag.interval else _usual_spacing(track, tag)
    moved, previous = Track(track.spool), None
    for window in windows(track):
        samples, lines = track.read_with_lines(*window)
        if is_even:
            starts = _back_by(samples.times, spacing, zone)
        else:
            ends, row = np.unique(samples.times, return_inverse=True)
            steps = np.diff(ends, prepend=ends[0] - spacing if previous is None else previous)
            starts, previous = (ends - np.minimum(steps, tag.max_gap))[row], ends[-1]
        moved.add(write_index(track.spool, starts, lines), samples.values, samples.quality)
    return moved


def _back_by(ends: Ints, spacing: int, zone: tzinfo) -> Ints:
    starts = ends - spacing
    if spacing % DAY:
        return starts
    # A day of the local clock may have 23 or 25 hours.
    return starts + utc_offsets(zone, ends) - utc_offsets(zone, starts)


def _usual_spacing(track: Track, tag: SourceTag) -> tuple[int, bool]:
    """The median step between the first rows, and whether most steps are within 2 % of it."""
    steps = np.diff(np.unique(track.read(*windows(track)[0]).times))
    if not len(steps):
        raise InputError(
            f'with stamp = "end", one row does not show what time it describes; '
            f"state `sample_interval` for the tag {tag.name}"
        )
    median = int(np.sort(steps)[(len(steps) - 1) // 2])
    return median, bool(np.mean(abs(steps - median) <= median // 50) >= 0.5)
