"""The part of corrections that needs samples: what excluded samples no longer give, and when a switch is off."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.averaging.active_time import inactive_times
from streamavg.core.averaging.segments import Segments
from streamavg.core.averaging.tag_rules import Condition, TagRules
from streamavg.core.corrections.timeline import Piece, is_within, joined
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
    is_struck = is_within(excluded, segments.times)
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


def corrected_inactive_times(switch: Segments, condition: Condition, pieces: Sequence[Piece]) -> Ints:
    """Returns the stretches in which a corrected switch is off. Where it is excluded, it switches nothing off."""
    as_read, off = inactive_times(switch, condition), list[tuple[int, int]]()
    reached = np.iinfo(np.int64).min
    for start, end, correction, _ in pieces:
        if not correction:
            continue
        off += _cut(as_read, reached, start)
        if correction.action == "factor":
            scaled = replace(switch, values=switch.values * correction.number)
            off += _cut(inactive_times(scaled, condition), start, end)
        elif correction.action == "value" and not condition.holds(np.array([correction.number]))[0]:
            off.append((start, end))
        reached = end
    return joined([*off, *_cut(as_read, reached, np.iinfo(np.int64).max)])


def _cut(stretches: Ints, start: int, end: int) -> list[tuple[int, int]]:
    return [
        (first, last) for first, last in stretches.clip(start, end).reshape(-1, 2).tolist() if first < last
    ]
