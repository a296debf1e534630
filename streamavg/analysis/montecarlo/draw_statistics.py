"""Summarises the draws of one figure (JCGM 101 7.6, 7.7), and judges a GUM figure by them (clause 8)."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from streamavg.core.arrays import Floats

COVERAGE = 0.95
TAILS = (1 - COVERAGE) / 2, (1 + COVERAGE) / 2
NORMAL_FACTOR = float(ndtri(TAILS[1]))
_BINS = 80

CoverageInterval = tuple[float, float]


def tolerance(uncertainty: float, digits: int) -> float:
    """Returns half a unit in the last significant digit of the uncertainty (JCGM 101 7.9.2)."""
    return float(f"5e{Decimal(f'{uncertainty:.{digits - 1}e}').adjusted() - digits}") if uncertainty else 0.0


class Histogram(NamedTuple):
    """The probability density of the draws, without the outermost 0.05 % on each side."""

    edges: Floats
    density: Floats


@dataclass(frozen=True)
class DrawStatistics:
    """The estimate, the standard uncertainty and the 95 % intervals that the draws give."""

    mean: float
    uncertainty: float
    # This interval has the same probability in both tails.
    interval: CoverageInterval
    shortest_interval: CoverageInterval
    # These are None where all draws are the same.
    coverage_factor: float | None
    skewness: float | None
    histogram: Histogram | None
    # The standard deviation of each end of `interval` from one run to another.
    scatter: CoverageInterval

    @staticmethod
    def of(draws: Floats, scatter: CoverageInterval, rounding: float) -> "DrawStatistics":
        """Returns the statistics, and sorts `draws` in place. A spread within `rounding` counts as none."""
        draws.sort()
        count, middle = len(draws), float(draws[len(draws) // 2])
        if draws[-1] - draws[0] <= rounding:
            return DrawStatistics(
                middle, 0.0, (middle, middle), (middle, middle), None, None, None, (0.0, 0.0)
            )
        deviations = draws - middle
        deviations -= (offset := deviations.mean())
        uncertainty = math.sqrt(np.einsum("i,i", deviations, deviations) / (count - 1))
        deviations /= uncertainty
        skewness = float(np.einsum("i,i,i", deviations, deviations, deviations)) / count
        inside = round(COVERAGE * count)
        symmetric, shortest = (count - inside - 1) // 2, np.argmin(draws[inside:] - draws[:-inside])
        low, high = draws[[symmetric, symmetric + inside]].tolist()
        edges = np.linspace(draws[count // 2000], draws[-1 - count // 2000], _BINS + 1)
        widths = np.diff(edges)
        return DrawStatistics(
            middle + float(offset),
            uncertainty,
            (low, high),
            (float(draws[shortest]), float(draws[shortest + inside])),
            (high - low) / (2 * uncertainty),
            skewness,
            Histogram(edges, np.diff(np.searchsorted(draws, edges)) / (count * widths))
            if widths.all()
            else None,
            scatter,
        )


class Verdict(NamedTuple):
    """A GUM figure with its normal 95 % interval, and whether the draws validate it."""

    uncertainty: float
    interval: CoverageInterval
    # None where the draws are too few to tell.
    validated: bool | None
    # The digits that were asked for, or fewer where the draws cannot tell at so many.
    digits: int
    tolerance: float

    @staticmethod
    def of(
        value: float, uncertainty: float, statistics: DrawStatistics, digits: int, rounding: float
    ) -> "Verdict":
        """Compares the ends of the two intervals, at as many of the digits as the draws can decide."""
        interval = value - NORMAL_FACTOR * uncertainty, value + NORMAL_FACTOR * uncertainty
        distances, scatter = np.abs(np.subtract(interval, statistics.interval)), np.array(statistics.scatter)
        for kept in range(digits, 0, -1):
            limit = max(tolerance(uncertainty or statistics.uncertainty, kept), rounding)
            # The standard compares plainly once the ends are known to a fifth of the tolerance (8.2).
            doubt = scatter * (2 * scatter > limit / 5)
            if (distances - 3 * doubt > limit).any():
                return Verdict(uncertainty, interval, False, kept, limit)
            if (distances + 2 * doubt <= limit).all():
                return Verdict(uncertainty, interval, True, kept, limit)
        return Verdict(uncertainty, interval, None, kept, limit)
