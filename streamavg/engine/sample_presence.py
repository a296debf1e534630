"""How much a source had to say about each interval, to tell a purged past from a corrected one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamavg.core.arrays import Bools, Floats, Ints, sums_between
from streamavg.core.samples import KEEP_ALIVE, Samples


class SamplePresence(NamedTuple):
    """Of samples of any quality, so that marking one as bad takes nothing away."""

    samples: Floats
    # The time within `max_gap` after a sample, counted twice where the next follows within `max_gap`.
    # Late samples can only raise it, and taking out a stray one leaves it as it is.
    heard_time: Floats
    # Changes when a sample stamped in the interval does.
    checksum: Floats

    def plus(self, other: "SamplePresence") -> "SamplePresence":
        return SamplePresence._make(a + b for a, b in zip(self, other, strict=True))


def presence_of(tags: Sequence[Samples], max_gaps: Sequence[int], edges: Ints) -> list[SamplePresence]:
    """For many tags at once, their samples end to end."""
    if not tags:
        return []
    counts = np.array([len(samples) for samples in tags])
    firsts = (np.cumsum(counts) - counts)[:, None]
    offsets = np.array([samples.times.searchsorted(edges) for samples in tags]) + firsts
    # One more at the end, so that every index is good.
    every = Samples.concatenate([*tags, Samples.of([0], [0.0], KEEP_ALIVE)])
    times, is_real = every.times, every.quality != KEEP_ALIVE
    limits, gaps = np.repeat([*max_gaps, 0], [*counts, 1]), np.diff(times, append=0)
    is_followed = gaps <= limits
    is_followed[(firsts[:, 0] + counts - 1)[counts > 0]] = False
    lengths, weights = np.where(is_followed, gaps, limits), 1 + is_followed
    # The sums may wrap around; their differences are right.
    heard_before = np.cumsum(lengths * weights) - lengths * weights
    last = np.maximum(offsets - 1, firsts)
    heard = heard_before[last] + np.clip(edges - times[last], 0, lengths[last]) * weights[last] * (
        counts[:, None] > 0
    )
    values = np.where(every.values == every.values, every.values, 0.0)
    hashes = (((times + every.quality) * _MIXER ^ values.view(np.int64)) * _MIXER >> 40) * is_real

    def per_interval(per_sample: Ints | Bools) -> Floats:
        return np.append(sums_between(per_sample, offsets.ravel()), 0).reshape(offsets.shape)[:, :-1]

    return list(
        map(SamplePresence, per_interval(is_real), np.diff(heard).astype(float), per_interval(hashes))
    )


# 2**64 over the golden ratio, halved to fit: multiplying by it spreads every bit upwards.
_MIXER = np.int64(0x4F1BBCDCBFA53E0B)
