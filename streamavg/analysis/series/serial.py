"""The serial correlation of one series, and what it does to the uncertainty of the mean."""

import math
from dataclasses import dataclass

import numpy as np
from statsmodels.tsa.stattools import levinson_durbin

from streamavg.analysis.series.changes import change_points, level_changes
from streamavg.analysis.series.fitting import Criterion, SegmentFit, examine
from streamavg.core.arrays import Floats
from streamavg.core.sampling.totalisation import autocorrelation

# Points that models are fitted on: for all segments together, and the limits for one.
_POINTS_IN_ALL, _MOST_POINTS, _FEWEST_POINTS = 30_000, 20_000, 1000
_FEWEST_LAGS, _MOST_LAGS = 50, 500


@dataclass(frozen=True, slots=True)
class SerialCorrelation:
    # Of the whole series, from lag 0.
    autocorrelation: Floats
    partial_autocorrelation: Floats
    # By PELT, and by binary segmentation.
    changes: list[int]
    major_changes: list[int]
    segments: list[SegmentFit]

    @property
    def count(self) -> int:
        return sum(segment.count for segment in self.segments)

    @property
    def is_stationary(self) -> bool:
        """Within its segments, for nine tenths of its points."""
        return sum(s.count for s in self.segments if s.is_stationary) >= 0.9 * self.count

    @property
    def u_independent(self) -> float:
        """Of the mean, from the scatter within the segments. A change between them is real, not an error."""
        return math.sqrt(sum(s.count * s.std**2 for s in self.segments)) / self.count

    @property
    def u_correlated(self) -> float:
        return math.sqrt(sum(s.count * s.std**2 * s.factor for s in self.segments)) / self.count

    @property
    def factor(self) -> float:
        return (self.u_correlated / self.u_independent) ** 2 if self.u_independent else 1.0

    @property
    def correlation_steps(self) -> float:
        """The τ of a correlation exp(-lag/τ) that has the same effect on a long mean; 0 for none."""
        if self.factor <= 1 or not any(s.model.ar + s.model.ma or s.factor > 1.5 for s in self.segments):
            return 0.0
        return 1 / math.log((self.factor + 1) / (self.factor - 1))


def serial_correlation(values: Floats, criterion: Criterion = "bic") -> SerialCorrelation:
    """Of at least SHORTEST_SEGMENT evenly spaced values."""
    changes = change_points(values)
    points = min(max(_POINTS_IN_ALL // (len(changes) + 1), _FEWEST_POINTS), _MOST_POINTS)
    segments = [examine(part, criterion, points) for part in np.split(values, changes)]
    correlations = autocorrelation(values)
    faded = int(np.argmax(correlations < 0.05))
    lags = min(max(2 * faded, _FEWEST_LAGS), _MOST_LAGS, len(values) // 2)
    partial = levinson_durbin(correlations[: lags + 1], lags, isacov=True)[2]
    return SerialCorrelation(
        correlations[: lags + 1], partial, changes, level_changes(values, "binseg"), segments
    )
