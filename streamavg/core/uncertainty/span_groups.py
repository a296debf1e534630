"""Groups of neighbouring spans of time, each of which is to be joined into one."""

from functools import cached_property

import numpy as np

from streamavg.core.arrays import Bools, Floats, Ints


class SpanGroups:
    """Spans by their bounds, divided into groups at the indexes `firsts`.

    Within a group the spans must be in order of time and must not overlap. The groups themselves need no order.
    """

    def __init__(self, starts: Ints, ends: Ints, firsts: Ints) -> None:
        self.starts, self.ends, self.firsts = starts, ends, firsts
        self.lasts: Ints = np.append(firsts[1:], len(starts)) - 1
        counts = self.lasts + 1 - firsts
        if firsts[0] != 0 or counts.min() < 1:
            raise ValueError("the groups must begin with the first span, and each must hold a span")
        self.longest = int(counts.max())
        # This is the index of each span's group.
        self.of_span: Ints = np.repeat(np.arange(len(firsts)), counts)
        if len(clashes := np.flatnonzero((starts[1:] < ends[:-1]) & self.same_group(1))):
            at = int(clashes[0])
            fault = "overlaps" if ends[at + 1] > starts[at] else "is earlier than"
            raise ValueError(f"span {at + 1} {fault} span {at}, so the two cannot be joined")

    def __len__(self) -> int:
        return len(self.firsts)

    @cached_property
    def since_group_start(self) -> Ints:
        """The time from the start of each span's group to its own start."""
        return self.starts - self.starts[self.firsts][self.of_span]

    def same_group(self, shift: int) -> Bools:
        """Tells for each span whether the one `shift` places later is in its group."""
        return np.equal(self.of_span[shift:], self.of_span[:-shift])

    def sums(self, values: Floats) -> Floats:
        """Returns each group's sum along the last axis."""
        return self.reduce(np.add, values)

    def reduce(self, how: np.ufunc, values: Floats) -> Floats:
        """Returns each group's values along the last axis, reduced to one."""
        reduced: Floats = how.reduceat(values, self.firsts, axis=-1)
        return reduced

    def first_of(self, values: Floats) -> Floats:
        """Returns each group's first value that is not NaN."""
        index = np.minimum.reduceat(
            np.where(values == values, np.arange(len(values)), len(values)), self.firsts
        )
        return np.append(values, np.nan)[index]

    def last_of(self, values: Floats) -> Floats:
        """Returns each group's last value that is not NaN."""
        index = np.maximum.reduceat(np.where(values == values, np.arange(len(values)), -1), self.firsts)
        return np.append(values, np.nan)[index]
