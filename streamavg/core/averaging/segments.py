"""What each sample says of the time that follows it. Every method comes down to such segments."""

from dataclasses import dataclass, fields, replace

import numpy as np

from streamavg.core.arrays import Bools, Floats, Ints
from streamavg.core.averaging import counter
from streamavg.core.averaging.tag_rules import STEPWISE_METHODS, TagRules
from streamavg.core.samples import GOOD, KEEP_ALIVE, UNCERTAIN, Samples
from streamavg.core.times import HOUR

_FOR_EVER = 2**63 - 1


@dataclass(frozen=True, slots=True)
class Segments:
    """One segment a sample, in order of time. None reaches past the next one's start."""

    times: Ints
    # The length covered; 0 where the sample is not good.
    lengths: Ints
    good: Bools
    # What is averaged; 0 where not good.
    values: Floats
    # Whether the value runs in a straight line to the next.
    sloped: Bools | None = None
    # The part of the length that counts towards completeness.
    share: Floats | None = None
    # Where the values are rates made from quantities: these, and the rate that one unit of them gives.
    readings: Floats | None = None
    gain: Floats | None = None
    # A counter's steps that could not be used.
    reset: Bools | None = None

    def enclosing(self, start: int, end: int) -> "Segments":
        """With an empty segment added where needed, so that one is before `start` and one at or after `end`."""
        front = int(not len(self.times) or self.times[0] >= start)
        back = int(not len(self.times) or self.times[-1] < end)
        if not front and not back:
            return self
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        padded = {
            name: np.concatenate((np.zeros(front, column.dtype), column, np.zeros(back, column.dtype)))
            for name, column in columns.items()
            if column is not None
        }
        if front:
            padded["times"][0] = start - 1
        if back:
            padded["times"][-1] = end
        return replace(self, **padded)


def good_samples(samples: Samples, rules: TagRules) -> Bools:
    good: Bools = samples.quality <= (UNCERTAIN if rules.accept_uncertain else GOOD)
    good &= np.isfinite(samples.values)
    if rules.valid_range:
        good &= (samples.values >= rules.valid_range[0]) & (samples.values <= rules.valid_range[1])
    return good


def segments_of(samples: Samples, rules: TagRules) -> Segments:
    """The segments of samples that are in order."""
    samples, held = _without_keep_alives(samples)
    good = good_samples(samples, rules)
    if rules.method in STEPWISE_METHODS:
        held = np.zeros(len(good), np.int64) if held is None else held
        return _steps(samples.times[good], samples.values[good], held[good], rules)
    all_good = good.all()
    values = samples.values if all_good else np.where(good, samples.values, 0.0)
    if rules.cutoff:
        values = np.where(np.abs(values) < rules.cutoff, 0.0, values)
    lengths = np.empty(len(good), np.int64)
    np.subtract(samples.times[1:], samples.times[:-1], out=lengths[:-1])
    lengths[-1:] = _FOR_EVER
    sloped = None
    if rules.method == "linear":
        sloped = lengths <= rules.max_gap
        sloped[:-1] &= good[1:]
    np.minimum(lengths, rules.reach + (0 if held is None or rules.method == "amount" else held), out=lengths)
    if not all_good:
        lengths *= good
    segments = Segments(samples.times, lengths, good, values, sloped, samples.good_share)
    if rules.method == "amount":
        # A row that the next one cuts short keeps its whole quantity.
        gain = good * HOUR / np.maximum(lengths, 1)
        return replace(segments, values=values * gain, readings=values, gain=gain)
    return segments


def _without_keep_alives(samples: Samples) -> tuple[Samples, Ints | None]:
    """The real samples, and how long after its stamp each was last vouched for."""
    if samples.quality.max(initial=GOOD) < KEEP_ALIVE:
        return samples, None
    real = np.flatnonzero(samples.quality != KEEP_ALIVE)
    last_word = np.append(real[1:], len(samples))[: len(real)] - 1
    return samples[real], samples.times[last_word] - samples.times[real]


def _steps(times: Ints, readings: Floats, held: Ints, rules: TagRules) -> Segments:
    """A counter's or a level's steps, each held at its change per hour."""
    if held.any():
        times, readings, held = _with_standstills(times, readings, held, rules)
    if rules.method == "counter":
        keep = counter.believable(times, readings, rules)
        times, readings, held = times[keep], readings[keep], held[keep]
        change, plausible = counter.rises(times, readings, rules)
    else:
        change = np.diff(readings)
        plausible = np.ones(len(change), bool)
    count = len(times)
    gaps = np.append(np.diff(times), 0)[:count]
    good = np.append(plausible, False)[:count] & (gaps <= np.maximum(rules.reach, held))
    gain = good * HOUR / np.maximum(gaps, 1)
    rates = np.append(change, 0.0)[:count] * gain
    steps = Segments(times, gaps * good, good, rates, share=(gaps <= held + rules.max_gap).astype(float))
    if rules.method == "level":
        return replace(steps, readings=readings, gain=gain)
    return replace(steps, reset=np.append(~plausible, False)[:count])


def _with_standstills(
    times: Ints, readings: Floats, held: Ints, rules: TagRules
) -> tuple[Ints, Floats, Ints]:
    """Repeats a reading that was vouched for and has no next one within reach: it stood still.

    If there is a next one, the repeat comes `max_gap` early, which leaves time for the step to it.
    """
    has_next = np.arange(len(times)) < len(times) - 1
    standstill = held - rules.max_gap * has_next
    at = np.flatnonzero((standstill > 0) & np.append(np.diff(times) > rules.reach, True))
    return (
        np.insert(times, at + 1, (times + standstill)[at]),
        np.insert(readings, at + 1, readings[at]),
        np.insert(held, at + 1, (held - standstill)[at]),
    )
