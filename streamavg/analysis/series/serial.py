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
    """The correlograms of a series, its change points, and a fit of each segment between them."""

    # Both are those of the whole series, from lag 0.
    autocorrelation: Floats
    partial_autocorrelation: Floats
    # The changes are found by PELT, and the major ones by binary segmentation.
    changes: list[int]
    major_changes: list[int]
    segments: list[SegmentFit]
    # This is the correlation of each value with the next, within the segments.
    successive_correlation: float

    @property
    def count(self) -> int:
        return sum(segment.count for segment in self.segments)

    @property
    def is_stationary(self) -> bool:
        """Tells whether at least nine tenths of the points lie in stationary segments."""
        return sum(s.count for s in self.segments if s.is_stationary) >= 0.9 * self.count

    @property
    def u_independent(self) -> float:
        """Returns the standard uncertainty of the mean if the points were independent.

        Only the scatter within segments counts. A change between segments is real, and not an error.
        """
        return math.sqrt(sum(s.count * s.std**2 for s in self.segments)) / self.count

    @property
    def u_correlated(self) -> float:
        """Returns the standard uncertainty of the mean, with each segment's serial correlation."""
        return math.sqrt(sum(s.count * s.std**2 * s.factor for s in self.segments)) / self.count

    @property
    def factor(self) -> float:
        """Returns the factor by which serial correlation multiplies the variance of the mean."""
        return (self.u_correlated / self.u_independent) ** 2 if self.u_independent else 1.0

    @property
    def correlation_steps(self) -> float:
        """Returns the τ, in points, for which exp(-lag/τ) has the same effect on a long mean.

        It is 0 if no positive correlation was found.
        """
        if self.factor <= 1 or not any(s.model.ar + s.model.ma or s.factor > 1.5 for s in self.segments):
            return 0.0
        return 1 / math.log((self.factor + 1) / (self.factor - 1))


def serial_correlation(values: Floats, criterion: Criterion = "bic") -> SerialCorrelation:
    """Analyses evenly spaced values. There must be at least `SHORTEST_SEGMENT` of them."""
    changes = change_points(values)
    points = min(max(_POINTS_IN_ALL // (len(changes) + 1), _FEWEST_POINTS), _MOST_POINTS)
    segments = [examine(part, criterion, points) for part in np.split(values, changes)]
    correlations = autocorrelation(values)
    faded = int(np.argmax(correlations < 0.05))
    lags = min(max(2 * faded, _FEWEST_LAGS), _MOST_LAGS, len(values) // 2)
    partial = levinson_durbin(correlations[: lags + 1], lags, isacov=True)[2]
    scatter = np.concatenate([part - part.mean() for part in np.split(values, changes)])
    successive = float(autocorrelation(scatter)[1]) if scatter.any() else 0.0
    return SerialCorrelation(
        correlations[: lags + 1], partial, changes, level_changes(values, "binseg"), segments, successive
    )
