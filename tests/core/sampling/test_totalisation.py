"""Met4H2 clause 13."""

import math

import numpy as np
import pytest
from scipy.signal import correlate, savgol_filter
from scipy.stats import linregress
from statsmodels.tsa.stattools import acf

from streamavg.core.sampling.totalisation import autocorrelation, smooth_part, totalisation
from tests.analysis.series.made import arma_series


@pytest.mark.parametrize("n_win", [3, 40])
def test_eq_125_to_130_step_by_step(n_win):
    values = 50 + 8 * np.sin(np.arange(703) / 90) + arma_series(1, 703, [0.7])
    smooth = savgol_filter(values, 2 * n_win + 1, 2)[n_win:-n_win]
    rest = values[n_win:-n_win] - smooth
    means = [np.repeat(smooth[::n], n)[: len(smooth)].mean() for n in range(1, 11)]
    line = linregress(range(1, 11), means)
    u_det = math.hypot((means[0] - line.intercept) / math.sqrt(3), line.intercept_stderr)
    rho = acf(rest, nlags=50)
    n_cor = next(k for k in range(50) if rho[k] > 0 > rho[k + 1])
    factor = 1 + 2 * sum((len(rest) - k) * rho[k] for k in range(1, n_cor + 1)) / len(rest)
    u_ran = rest.std(ddof=1) / math.sqrt(703) * math.sqrt(factor)

    found = totalisation(values, n_win)
    assert (found.n_cor > 0) == (n_win == 40)
    assert (found.u_det, found.u_ran, found.u_cal) == pytest.approx((u_det, u_ran, math.hypot(u_det, u_ran)))


X = np.arange(1000) / 1000


@pytest.mark.parametrize(
    ("curve", "mean"),
    [(3 * X, 1.5), (X**2, 1 / 3), (np.exp(X), math.e - 1), (np.sin(2 * X), math.sin(1) ** 2)],
)
def test_a_smooth_curve_gives_the_true_error_of_the_rectangle_rule(curve, mean):
    found, error = totalisation(curve), curve.mean() - mean
    assert found.e_det == pytest.approx(error, rel=0.03)
    assert found.u_det == pytest.approx(abs(error) / math.sqrt(3), rel=0.03)
    assert found.u_ran < 1e-3 * found.u_det


def test_a_step_between_samples_is_covered():
    """Its time is unknown by a spacing, which is a standard uncertainty of 1 / (N √12) for a step of 1."""
    assert 1 < totalisation(1.0 * (X > 0.4321)).u_cal * 1000 * math.sqrt(12) < 5


def test_a_swing_in_step_with_the_samples_goes_unseen():
    assert totalisation(np.cos(2 * np.pi * 1000 * X)).u_cal < 1e-12


@pytest.mark.parametrize(
    ("ar", "n_win", "share"), [((), None, 0.95), ((0.8,), None, 0.24), ((0.8,), 200, 0.85)]
)
def test_how_much_of_the_noise_is_found(ar, n_win, share):
    """Smoothing takes the slow part of correlated noise for the process, unless its window is far longer."""
    true = 1 / (1 - sum(ar)) / math.sqrt(20_000)
    found = totalisation(100 + np.arange(20_000) / 1e4 + arma_series(2, 20_000, ar), n_win)
    assert found.u_ran / true == pytest.approx(share, abs=0.05)


def test_short_and_steady_series():
    assert totalisation(np.full(500, 0.1)).u_cal == 0
    assert totalisation(np.array([7.0])).u_cal == 0
    assert totalisation(np.array([1.0, 2.0, 6.0])).u_cal == pytest.approx(math.sqrt(7 / 3))
    assert all(totalisation(arma_series(3, count)).u_cal > 0 for count in range(2, 100))


@pytest.mark.parametrize("n_win", [2, 10, 25])
def test_the_smooth_part_is_scipys_savitzky_golay_filter(n_win):
    values = np.random.default_rng(n_win).normal(size=80)
    assert smooth_part(values, n_win) == pytest.approx(savgol_filter(values, 2 * n_win + 1, 2)[n_win:-n_win])


@pytest.mark.parametrize("count", [2, 63, 64, 65])
def test_the_autocorrelation_is_scipys_at_every_lag(count):
    values = np.random.default_rng(count).normal(100, 1, count)
    sums = correlate(values - values.mean(), values - values.mean(), method="direct")[count - 1 :]
    assert autocorrelation(values) == pytest.approx(sums / sums[0])
