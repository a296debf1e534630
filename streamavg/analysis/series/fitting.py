"""Tests a stretch of a series, and fits an ARMA model to it (Met4H2 11.2 and 11.4)."""

import math
import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import shapiro
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.innovations.arma_innovations import arma_innovations
from statsmodels.tsa.statespace.tools import constrain_stationary_univariate
from statsmodels.tsa.stattools import adfuller

from streamavg.analysis.series.changes import block_means
from streamavg.core.arrays import Floats
from streamavg.core.sampling.totalisation import variance_factor
from streamavg.core.uncertainty import arma

Criterion = Literal["bic", "aicc"]

SIGNIFICANCE = 0.05
_HIGHEST_ORDER = 3
_MOST_BLOCKS = 1000
# Shapiro and Wilk's p is not known to be right for more points.
_MOST_FOR_SHAPIRO = 5000
_FEWEST_INDEPENDENT = 10
_CORRELATION_TIMES_IN_SEGMENT = 5


@dataclass(frozen=True, slots=True)
class Arma:
    """The coefficients of a fitted ARMA model. Without any, it is white noise."""

    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()
    # The p-value of Ljung and Box's test that the residuals are white noise.
    residuals_p: float | None = None

    def __str__(self) -> str:
        p, q = len(self.ar), len(self.ma)
        return f"ARMA({p}, {q})" if p and q else f"AR({p})" if p else f"MA({q})" if q else "white noise"

    def variance_factor(self, count: int) -> float:
        """Returns the factor by which the correlation multiplies the variance of the mean of `count` points."""
        return variance_factor(arma.correlations(self.ar, self.ma, count), count)

    def fades_within(self, count: int) -> bool:
        """Tells whether `count` points span at least five of the model's correlation times.

        If they do not, the model describes one drift or swing, and not a scatter.
        """
        return arma.slowest_decay(self.ar) < math.exp(-_CORRELATION_TIMES_IN_SEGMENT / count)


@dataclass(frozen=True, slots=True)
class SegmentFit:
    """The statistics, the tests and the ARMA model of one segment of a series."""

    count: int
    mean: float
    std: float
    model: Arma
    # What serial correlation multiplies the variance of the mean by.
    factor: float = 1.0
    # The p-values of the augmented Dickey-Fuller test (small if stationary) and Shapiro-Wilk (small if not normal).
    stationarity_p: float | None = None
    normality_p: float | None = None
    fades: bool = True

    @property
    def is_stationary(self) -> bool:
        """Tells whether the segment passes the test, and is long beside its model's memory.

        The test alone would pass a slow swing that is hidden under noise.
        """
        if self.stationarity_p is None:
            return not self.std
        is_long = self.fades and self.count >= _FEWEST_INDEPENDENT * self.factor
        return is_long and self.stationarity_p < SIGNIFICANCE


def examine(values: Floats, criterion: Criterion, most_points: int) -> SegmentFit:
    """Tests a segment, and fits a model to its first `most_points` points.

    Those points cannot show a slow correlation in a longer segment. The variance of its mean then comes from
    a model of block means.
    """
    count, mean = len(values), float(values.mean())
    if not np.ptp(values):
        return SegmentFit(count, float(values[0]), 0.0, Arma())
    std = float(values.std(ddof=1))
    values = (values - mean) / std
    model = fit(values[:most_points], criterion)
    overview, size = (values, 1) if count <= most_points else block_means(values, _MOST_BLOCKS)
    of_overview = model if size == 1 else fit(overview, criterion)
    factor = size * float(overview.var(ddof=1)) * of_overview.variance_factor(len(overview))
    # The test of normality takes its points as independent.
    spacing = max(min(round(factor), count // 50), math.ceil(count / _MOST_FOR_SHAPIRO))
    tests = _stationarity_p(overview), _normality_p(values[::spacing])
    return SegmentFit(count, mean, std, model, factor, *tests, of_overview.fades_within(len(overview)))


def fit(values: Floats, criterion: Criterion) -> Arma:
    """Returns the best ARMA model by the criterion, fitted by exact likelihood.

    Terms are added until two more in a row have not improved the criterion.
    """
    if not np.ptp(values):
        return Arma()
    values = (values - values.mean()) / values.std()
    count, best = len(values), (math.inf, Arma(), values)
    for terms in range(2 * _HIGHEST_ORDER + 1):
        if terms > len(best[1].ar + best[1].ma) + 2 or count < 10 * terms:
            break
        # The mean and the variance are parameters too.
        k = terms + 2
        penalty = k * math.log(count) if criterion == "bic" else 2 * k * count / (count - k - 1)
        for q in range(max(0, terms - _HIGHEST_ORDER), min(terms, _HIGHEST_ORDER) + 1):
            if (found := _fitted(values, terms - q, q)) and found[0] + penalty < best[0]:
                best = (found[0] + penalty, *found[1:])
    _, model, residuals = best
    terms = len(model.ar + model.ma)
    test = acorr_ljungbox(residuals, [terms + min(20, count // 5)], model_df=terms)
    return Arma(model.ar, model.ma, float(test["lb_pvalue"].iloc[0]))


def _fitted(values: Floats, p: int, q: int) -> tuple[float, Arma, Floats] | None:
    """Fits one order, or returns None if that fails.

    The result is minus twice the log likelihood (less a constant), the model, and its residuals.
    """
    if not p + q:
        return 0.0, Arma(), values

    def model(free: Floats) -> Arma:
        """Turns any numbers into a model that is stationary and invertible."""
        ar, ma = (
            constrain_stationary_univariate(part) if len(part) else part for part in (free[:p], free[p:])
        )
        return Arma(tuple(ar.tolist()), tuple((-ma).tolist()))

    def residuals(free: Floats) -> Floats:
        """Returns residuals whose least sum of squares gives the greatest exact likelihood."""
        tried = model(free)
        innovations, variances = arma_innovations(values, tried.ar, tried.ma, normalize=True)
        scaled: Floats = innovations * np.exp(np.log(variances).mean() / 2)
        return scaled

    # An order that does not suit the series draws warnings, and simply loses.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            found = least_squares(
                residuals, np.zeros(p + q), method="lm", ftol=0.01 / len(values), max_nfev=40
            )
        except (ValueError, ZeroDivisionError, np.linalg.LinAlgError):
            return None
    if not found.cost > 0 or not arma.is_stationary(model(found.x).ar):
        return None
    return len(values) * math.log(2 * found.cost / len(values)), model(found.x), found.fun


def _stationarity_p(values: Floats) -> float | None:
    if not np.ptp(values):
        return 0.0
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        p = float(adfuller(values, maxlag=min(12, len(values) // 10), autolag="BIC")[1])
    return p if math.isfinite(p) else None


def _normality_p(values: Floats) -> float | None:
    return float(shapiro(values).pvalue) if np.ptp(values) else None
