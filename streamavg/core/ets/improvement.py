"""Finds how much better an instrument must be, or how often it must be calibrated, to meet a limit."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamavg.core.arrays import Floats
from streamavg.core.uncertainty.coverage import coverage_factor, welch_satterthwaite

_BISECTIONS = 40
_LONGEST_INTERVAL_DAYS = 365


@dataclass(frozen=True)
class Contributions:
    """The parts of one standard uncertainty, by effect."""

    sizes: Mapping[str, float]
    degrees_of_freedom: Mapping[str, float]
    # What each pair of correlated effects adds to the variance.
    terms: Mapping[tuple[str, str], float]

    def expanded(self, factors: Mapping[str, float]) -> float:
        """Returns the expanded uncertainty if some effects were so many times as large (JCGM 100 eq. 16 and G.2b)."""
        variances = np.array([[(size * factors.get(name, 1)) ** 2] for name, size in self.sizes.items()])
        crossed = sum(term * factors.get(a, 1) * factors.get(b, 1) for (a, b), term in self.terms.items())
        dofs = np.array([[self.degrees_of_freedom[name]] for name in self.sizes])
        k = coverage_factor(welch_satterthwaite(variances, dofs))[0]
        return float(k * math.sqrt(max(variances.sum() + crossed, 0)))


def largest_factor(parts: Contributions, effects: Collection[str], limit: float) -> float | None:
    """Returns the largest factor below 1 on some effects with which the expanded uncertainty meets a limit.

    Returns None if the limit is missed even without those effects.
    """

    def meets(factor: float) -> bool:
        return parts.expanded(dict.fromkeys(effects, factor)) <= limit

    if not meets(0):
        return None
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if meets(middle) else (low, middle)
    return low or None


class CalibratedEffect(NamedTuple):
    """An effect whose contribution to a total depends on the dates of calibration."""

    name: str
    # What one standard error adds to the total on each day, before any drift.
    by_day: Floats
    # The days in which a drift grows to its stated size, or None for an effect that does not drift.
    drift_days: float | None
    # True if each calibration brings a new and independent error.
    is_renewed: bool

    def contribution(self, interval_days: int) -> float:
        """Returns its largest contribution with calibrations at this interval, on whichever days they fall."""
        # There is one row for each age that the calibration can have on the first day.
        first_ages = np.arange(interval_days)[:, None]
        epochs, ages = np.divmod(first_ages + np.arange(len(self.by_day)), interval_days)
        sizes = self.by_day * ((ages + 0.5) / self.drift_days if self.drift_days else np.ones(ages.shape))
        by_error = np.zeros((interval_days, epochs.max() + 1))
        np.add.at(by_error, (first_ages, epochs * self.is_renewed), sizes)
        return float(np.linalg.norm(by_error, axis=1).max())


class Schedule(NamedTuple):
    """An interval between calibrations, and the expanded uncertainty that it gives."""

    days: int
    expanded: float


def longest_interval(
    parts: Contributions, effects: Sequence[CalibratedEffect], limit: float
) -> Schedule | None:
    """Returns the longest interval up to a year that meets a limit, as every shorter one does, or None."""
    found = None
    for days in range(1, _LONGEST_INTERVAL_DAYS + 1):
        factors = {effect.name: effect.contribution(days) / parts.sizes[effect.name] for effect in effects}
        if (expanded := parts.expanded(factors)) > limit:
            break
        found = Schedule(days, expanded)
    return found
