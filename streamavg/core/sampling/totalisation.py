"""The uncertainty that comes of making a mean or a total from samples (Met4H2 clause 13)."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from streamavg.core.arrays import Floats, Ints
from streamavg.core.averages import Attributes
from streamavg.core.effects import Component, totalisation_effect

# With fewer points, a smooth part cannot be told from a random one.
FEWEST_POINTS = 16
_WIDEST_WINDOW = 10
_HIGHEST_DECIMATION = 10


class Totalisation(NamedTuple):
    """The standard uncertainties of a mean, and what they were found with. The names are those of Met4H2."""

    # Eq. 127, 129 and 128.
    u_det: float
    u_ran: float
    u_ran_uncorrelated: float
    # Eq. 125 and 126.
    e_det: float = 0.0
    u_e_det: float = 0.0
    n_win: int = 0
    n_cor: int = 0
    # The mean of every point of the smooth part, of every second, and so on.
    decimated_means: tuple[float, ...] = ()

    @property
    def u_cal(self) -> float:
        """The two parts together (eq. 130)."""
        return math.hypot(self.u_det, self.u_ran)


def totalisation(values: Floats, n_win: int | None = None) -> Totalisation:
    """Returns the uncertainty of the mean of evenly spaced values (eq. 125 to 130).

    Each value is smoothed with `n_win` points on either side, from 2 to `widest_window`. All the scatter of a
    series that is too short counts as random.
    """
    count = len(values)
    if count < 2:
        return Totalisation(0.0, 0.0, 0.0)
    # About one of its points, so that a steady signal gives exactly 0.
    level, values = float(values[0]), values - values[0]
    if count < FEWEST_POINTS:
        scatter = float(values.std(ddof=1)) / math.sqrt(count)
        return Totalisation(0.0, scatter, scatter)
    n_win = n_win or min(_WIDEST_WINDOW, count // 8)
    smooth = smooth_part(values, n_win)
    rest = values[n_win:-n_win] - smooth

    factors = np.arange(1, min(_HIGHEST_DECIMATION, len(smooth) // 4) + 1)
    means = np.array([_held_mean(smooth, int(factor)) for factor in factors])
    (_, at_zero), covariance = np.polyfit(factors, means - means[0], 1, cov=True)
    e_det, u_e_det = -float(at_zero), math.sqrt(covariance[1, 1])

    uncorrelated = float(rest.std(ddof=1)) / math.sqrt(count)
    correlations = autocorrelation(rest)
    n_cor = int(np.argmax(np.append(correlations[1:], 0.0) <= 0))
    u_ran = uncorrelated * math.sqrt(variance_factor(correlations[: n_cor + 1], len(rest)))
    u_det = math.hypot(e_det / math.sqrt(3), u_e_det)
    return Totalisation(
        u_det, u_ran, uncorrelated, e_det, u_e_det, n_win, n_cor, tuple((means + level).tolist())
    )


def widest_window(count: int) -> int:
    """Returns the largest `n_win` that leaves enough of the smooth part for three decimations."""
    return (count - 12) // 2


def smooth_part(values: Floats, n_win: int) -> Floats:
    """Returns the values after a Savitzky-Golay filter of order 2 (13.3), without `n_win` points at each end."""
    offsets = np.arange(-n_win, n_win + 1)
    # These weights give the value of the least-squares parabola at the centre.
    weights = 3.0 * n_win * (n_win + 1) - 1 - 5.0 * offsets**2
    return np.convolve(values, weights / weights.sum(), "valid")


def autocorrelation(values: Floats) -> Floats:
    """Returns the autocorrelation at every lag from 0. A constant series has none after lag 0."""
    deviations = values - values[0]
    deviations -= deviations.mean()
    size = 1 << (2 * len(values) - 1).bit_length()
    sums = np.fft.irfft(np.abs(np.fft.rfft(deviations, size)) ** 2, size)[: len(values)]
    return sums / sums[0] if sums[0] else np.append(1.0, sums[1:])


def variance_factor(correlations: Floats, count: int) -> float:
    """Returns the factor on the variance of a mean of `count` points, for correlations from lag 0 (eq. 129)."""
    lags = np.arange(1, len(correlations))
    return 1 + 2 * float((count - lags) @ correlations[1:]) / count


def _held_mean(values: Floats, factor: int) -> float:
    """Returns the mean by the rectangle rule on every `factor`th point.

    The last of them is held only to the end, so that every factor spans the same time.
    """
    taken = values[::factor]
    return float(factor * taken.sum() - (-len(values) % factor) * taken[-1]) / len(values)


def daily_component(
    owner: str, attributes: Attributes, edges: Ints, days: Iterable[slice], series: Callable[[slice], Floats]
) -> Component:
    """Returns the totalisation errors of some whole days. Intervals outside those days get none.

    Each day is a slice of the intervals, and `series` gives its values. The mean of a day has u_cal. Its u_det
    is one error for the day, and its u_ran is one error for each interval.
    """
    count = len(edges) - 1
    sizes, names, shared = np.zeros(count), np.zeros((4, count), np.int64), np.zeros((4, count))
    for day in days:
        has_value = attributes.has_value[day]
        if has_value.any():
            found, times = totalisation(series(day)), attributes.active_time[day] * has_value
            sizes[day] = has_value * found.u_ran * times.sum() / math.sqrt((times**2).sum())
            shared[1, day] = has_value * found.u_det
            names[1, day] = edges[day.start] * (shared[1, day] != 0)
    return Component(totalisation_effect(owner), sizes, names, shared)
