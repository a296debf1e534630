"""The part of corrections that needs samples: what excluded samples no longer give, and what a switch reads."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.averaging.active_time import Switch
from streamavg.core.averaging.segments import Segments
from streamavg.core.averaging.tag_rules import TagRules
from streamavg.core.corrections.timeline import TimelinePiece, is_within
from streamavg.core.samples import BAD, KEEP_ALIVE, Samples


def struck_readings(samples: Samples, excluded: Ints) -> Samples:
    """Makes a level's excluded readings bad. Its step then leads from the good one before them to the next."""
    is_struck = is_within(excluded, samples.times) & (samples.quality != KEEP_ALIVE)
    return replace(samples, quality=np.where(is_struck, np.uint8(BAD), samples.quality))


def struck_segments(segments: Segments, rules: TagRules, excluded: Ints) -> Segments:
    """Returns the segments without those that use an excluded sample.

    A counter's reading holds all that was counted before it. So no step is drawn across excluded readings, and a
    reading at the very start of the exclusion still ends the step before.
    """
    if not len(excluded) or rules.method in ("level", "ticket"):
        return segments
    # A sample that is held backwards belongs to the last instant before its time stamp.
    is_struck = is_within(excluded, segments.times + (segments.lengths - 1) * rules.is_held_backwards)
    next_is_struck = np.append(is_struck[1:], False)[: len(is_struck)]
    if rules.method == "counter":
        is_struck |= next_is_struck & ~np.isin(segments.times + segments.lengths, excluded[::2])
    kept = ~is_struck
    return replace(
        segments,
        lengths=segments.lengths * kept,
        good=segments.good & kept,
        values=np.where(kept, segments.values, 0.0),
        sloped=None if segments.sloped is None else segments.sloped & kept & ~next_is_struck,
        gain=None if segments.gain is None else segments.gain * kept,
        unused_rise=None if segments.unused_rise is None else segments.unused_rise & kept,
    )


def corrected_switch(switch: Switch, pieces: Sequence[TimelinePiece]) -> Switch:
    """Returns what a switch reads with its corrections. Where it is excluded, that is not known."""
    bounds = np.array([(piece.start, piece.end) for piece in pieces], np.int64)
    times = np.union1d(switch.times, bounds.ravel())
    readings = switch.at(times)
    for start, end, correction, _ in pieces:
        if not correction:
            continue
        within = slice(*times.searchsorted((start, end)))
        if correction.action == "factor":
            readings[within] *= correction.number
        else:
            readings[within] = correction.number if correction.action == "value" else np.nan
    return Switch(times, readings)
