"""Groups of neighbouring spans of time, each of which is to be joined into one."""

from functools import cached_property

import numpy as np

from streamavg.core.arrays import Floats, Ints


class SpanGroups:
    def __init__(self, starts: Ints, ends: Ints, firsts: Ints) -> None:
        """Spans by their bounds, and the index at which each run begins. Different runs need no order."""
        self.starts, self.ends, self.firsts = starts, ends, firsts
        self.lasts: Ints = np.append(firsts[1:], len(starts)) - 1
        counts = self.lasts + 1 - firsts
        self.longest = int(counts.max())
        self.of_span: Ints = np.repeat(np.arange(len(firsts)), counts)

    def __len__(self) -> int:
        return len(self.firsts)

    @cached_property
    def since_run_start(self) -> Ints:
        return self.starts - self.starts[self.firsts][self.of_span]

    def sums(self, values: Floats) -> Floats:
        return self.reduce(np.add, values)

    def reduce(self, how: np.ufunc, values: Floats) -> Floats:
        reduced: Floats = how.reduceat(values, self.firsts, axis=-1)
        return reduced

    def first_of(self, values: Floats) -> Floats:
        """Each run's first value that is not NaN."""
        index = np.minimum.reduceat(
            np.where(values == values, np.arange(len(values)), len(values)), self.firsts
        )
        return np.append(values, np.nan)[index]

    def last_of(self, values: Floats) -> Floats:
        index = np.maximum.reduceat(np.where(values == values, np.arange(len(values)), -1), self.firsts)
        return np.append(values, np.nan)[index]
