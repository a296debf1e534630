"""How the samples of a tag behave: their spacing, their rises and falls, and numbers that stand for no value."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.samples import GOOD, UNCERTAIN, Samples
from streamavg.core.times import HOUR
from streamavg.engine.data_warnings import HUGE_READING

# Loggers write these, or numbers beyond HUGE_READING, where they have no value.
_STAND_INS = (
    *(-999, -999.9, -999.99, -6999, -7999, -9999, -9999.9, -32767, -32768, -99999, -999999),
    *(9999, 9999.9, 99999, 999999, 9999999, 99999999, 2**15 - 1, 2**16 - 1, 2**31 - 1, 2**32 - 1),
)
_STEPS_A_PART, _MOST_STEPS, _FIRST_TIMES = 500, 5000, 50


@dataclass
class Shape:
    """Counts and extremes of a tag's good samples. Numbers that may be stand-ins are kept apart."""

    count: int = 0
    uncertain: int = 0
    rises: int = 0
    falls: int = 0
    # Steps over which a value other than zero stays the same.
    standstills: int = 0
    steepest_rise: float = 0.0
    second_steepest_rise: float = 0.0
    lowest: float = np.inf
    highest: float = -np.inf
    stand_ins: set[float] = field(default_factory=set)
    some_values: set[float] = field(default_factory=set)
    # These are of all samples, whatever their quality.
    longest_step: int = 0
    some_steps: list[int] = field(default_factory=list)
    first_times: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    last_time: int = 0

    @staticmethod
    def of(parts: Iterable[Samples]) -> "Shape":
        """Returns the shape of samples that come in parts, one range of time after the other."""
        shape, last_good = Shape(), Samples.empty()
        for part in filter(len, parts):
            ordered = part.in_order()
            shape._add_times(ordered.times)
            shape.uncertain += int((ordered.quality == UNCERTAIN).sum())
            good = ordered[ordered.quality == GOOD]
            is_stand_in = np.isin(good.values, _STAND_INS) | (abs(good.values) >= HUGE_READING)
            shape.stand_ins |= set(np.unique(good.values[is_stand_in])[:3].tolist())
            shape.count += len(good)
            good = Samples.concatenate([last_good, good[~is_stand_in]])
            shape._add_values(good)
            last_good = good[-1:]
        return shape

    def _add_times(self, times: Ints) -> None:
        steps = np.diff(times, prepend=[self.last_time] if len(self.first_times) else times[:0])
        self.longest_step = int(steps.max(initial=self.longest_step))
        if len(self.some_steps) < _MOST_STEPS:
            self.some_steps += steps[:: len(steps) // _STEPS_A_PART + 1].tolist()
        self.first_times = np.concatenate([self.first_times, times[:_FIRST_TIMES]])[:_FIRST_TIMES]
        self.last_time = int(times[-1])

    def _add_values(self, good: Samples) -> None:
        rises = np.diff(good.values)
        self.rises += int((rises > 0).sum())
        self.falls += int((rises < 0).sum())
        self.standstills += int(((rises == 0) & (good.values[1:] != 0)).sum())
        # A rise beside a fall is a spike, or the way back from a false zero.
        falls = np.concatenate([[False], rises < 0, [False]])
        rates = (rises * HOUR / np.diff(good.times))[~falls[:-2] & ~falls[2:]]
        rates = np.append(rates, [self.second_steepest_rise, self.steepest_rise])
        self.second_steepest_rise, self.steepest_rise = np.partition(rates, -2)[-2:].tolist()
        self.lowest = float(good.values.min(initial=self.lowest))
        self.highest = float(good.values.max(initial=self.highest))
        self.some_values |= set(np.unique(good.values)[:3].tolist())

    @property
    def usual_step(self) -> int:
        """Returns the median time between samples, or an hour if there is one sample."""
        return sorted(self.some_steps)[(len(self.some_steps) - 1) // 2] if self.some_steps else HOUR

    @property
    def is_even(self) -> bool:
        usual = self.usual_step
        return sum(abs(step - usual) <= usual / 10 for step in self.some_steps) > 0.7 * len(self.some_steps)

    @property
    def relative_range(self) -> float:
        """Returns how far the values spread, as a share of the largest."""
        largest = max(abs(self.lowest), abs(self.highest))
        return (self.highest - self.lowest) / largest if 0 < largest < np.inf else 0.0
