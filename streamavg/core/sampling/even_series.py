"""Evenly spaced series, as the methods of Met4H2 clauses 11 and 13 need them.

Time without a good value is closed up, never filled in: invented points would pass for information.
"""

from dataclasses import dataclass

import numpy as np

from streamavg.core.arrays import Floats, Ints
from streamavg.core.averages import Attributes
from streamavg.core.averaging.segments import Segments
from streamavg.core.averaging.tag_rules import TagRules
from streamavg.core.averaging.unit_average import Reduction

# Samples are evenly spaced if this share of their spacings is within a quarter of the median.
_EVEN_SHARE = 0.9
# A spacing of more than this many medians is a gap.
_GAP = 4
# A spacing of more than this many medians lacks at least one point.
_POINT_ABSENT = 1.5
# However little of the time is covered, resampling makes no more than this many steps for each sample.
_MOST_STEPS_PER_SAMPLE = 16


@dataclass(frozen=True, slots=True)
class EvenSeries:
    """Values at about equal steps of time."""

    times: Ints
    values: Floats
    # True if these are averages over equal steps, which replace uneven samples.
    resampled: bool = False

    def __len__(self) -> int:
        return len(self.times)

    @property
    def step(self) -> float:
        """The mean time from one point to the next, gaps aside."""
        spacings = np.diff(self.times)
        return float(spacings[spacings <= _GAP * np.median(spacings)].mean())

    @property
    def gaps(self) -> int:
        """The number of places where at least one point is absent."""
        spacings = np.diff(self.times)
        return int((spacings > _POINT_ABSENT * np.median(spacings)).sum())


def series_of_averages(attributes: Attributes, edges: Ints) -> EvenSeries:
    """Returns the unit averages that have a value."""
    has_value = attributes.has_value
    return EvenSeries(edges[:-1][has_value], attributes.value[has_value])


def series_of_samples(
    segments: Segments, rules: TagRules, inactive: Ints, start: int, end: int
) -> EvenSeries:
    """Returns the good samples of [start, end) that were taken while active.

    Uneven samples are replaced by about as many averages by the tag's own method, which keeps the mean that is
    reported. The method `mean` takes no notice of spacing, so its samples always stay.
    """
    within = slice(*np.searchsorted(segments.times, (start, end)))
    times = segments.times[within]
    used = segments.good[within] & (np.searchsorted(inactive, times, side="right") % 2 == 0)
    series = EvenSeries(times[used], segments.values[within][used])
    if len(series) < 2 or rules.method == "mean":
        return series
    spacings = np.diff(series.times)
    median = np.median(spacings)
    if (np.abs(spacings - median) <= median / 4).mean() >= _EVEN_SHARE:
        return series
    first, last = int(series.times[0]), int(series.times[-1])
    covered = int(np.minimum(segments.lengths[within][used][:-1], spacings).sum())
    step = max(covered, (last - first) // _MOST_STEPS_PER_SAMPLE) // len(spacings) + 1
    edges = np.append(np.arange(first, last, step), last)
    averages = series_of_averages(Reduction(segments, rules, edges, inactive).attributes, edges)
    return EvenSeries(averages.times, averages.values, resampled=True)
