"""Met4H2 clause 11, on series whose truth is known."""

import math

import numpy as np
import pytest
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_acf
from statsmodels.tsa.stattools import acf, pacf

from streamavg.analysis.series.changes import change_points, level_changes
from streamavg.analysis.series.fitting import examine, fit
from streamavg.analysis.series.serial import serial_correlation
from streamavg.core.uncertainty import arma
from tests.analysis.series.made import arma_series

MODELS = [((), ()), ((0.8,), ()), ((), (0.6,)), ((), (-0.5, 0.3)), ((0.5, 0.3), ()), ((0.95,), (-0.6,))]


@pytest.mark.parametrize(("ar", "ma"), [*MODELS, ((0.1,) * 8, (0.2,) * 8)])
def test_correlations_of_a_model(ar, ma):
    expected = arma_acf([1, *(-a for a in ar)], [1, *ma], 70)
    assert arma.correlations(ar, ma, 70) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("ar", "ma"), MODELS)
def test_known_parameters_are_recovered(ar, ma):
    model = fit(arma_series(4, 4000, ar, ma), "bic")
    assert model.ar == pytest.approx(ar, abs=0.05)
    assert model.ma == pytest.approx(ma, abs=0.05)
    assert model.residuals_p > 0.05


def test_the_fit_is_that_of_greatest_likelihood():
    values = arma_series(5, 300, [0.8], [0.5])
    model, peer = fit(values, "bic"), ARIMA(values - values.mean(), order=(1, 0, 1), trend="n").fit()
    assert model.ar + model.ma == pytest.approx(peer.params[:2], abs=0.005)


def test_aicc_admits_a_weak_term_that_bic_leaves_out():
    """A term gains about N r² = 4.5 here. It costs 2 by AICc, and log N = 6.9 by BIC."""
    values = arma_series(6, 1000)
    values[1:] += (0.067 - acf(values)[1]) * values[:-1]
    assert (str(fit(values, "aicc")) != "white noise", str(fit(values, "bic"))) == (True, "white noise")


def test_an_ar1_series():
    values = 1e6 + arma_series(7, 3000, [0.8])
    found = serial_correlation(values)
    assert found.autocorrelation == pytest.approx(acf(values, nlags=50))
    assert found.partial_autocorrelation == pytest.approx(pacf(values, 50, "ldb"))
    assert found.correlation_steps == pytest.approx(-1 / math.log(0.8), rel=0.15)
    assert found.u_independent == pytest.approx(values.std(ddof=1) / math.sqrt(3000))
    assert found.is_stationary and not found.changes and not found.major_changes


@pytest.mark.parametrize(("ar", "ma"), [((0.8,), ()), ((), (0.6,))])
def test_the_uncertainty_of_the_mean_is_its_spread_over_repeated_series(ar, ma):
    spread = np.std([arma_series(seed, 1000, ar, ma).mean() for seed in range(1000)])
    found = [serial_correlation(arma_series(seed, 1000, ar, ma)) for seed in range(5)]
    assert np.mean([each.u_correlated for each in found]) == pytest.approx(spread, rel=0.1)
    assert np.mean([each.u_independent for each in found]) < 0.8 * spread


def test_a_slow_correlation_under_noise_is_found_in_a_long_stretch():
    values = arma_series(8, 400_000) + 0.002 * arma_series(9, 400_000, [0.999])
    found = examine(values, "bic", 1000)
    assert found.std * math.sqrt(found.factor) == pytest.approx(math.hypot(1, 0.002 / 0.001), rel=0.2)


def test_regimes():
    parts = [
        arma_series(10, 900, [0.6]),
        6 + arma_series(11, 700, [0.6]),
        1 + arma_series(12, 800, (), [0.5]),
    ]
    found = serial_correlation(np.concatenate(parts))
    assert found.changes == pytest.approx([900, 1600], abs=3)
    assert found.major_changes == pytest.approx([900, 1600], abs=3)
    assert [str(segment.model) for segment in found.segments] == ["AR(1)", "AR(1)", "MA(1)"]
    assert [segment.mean for segment in found.segments] == pytest.approx([0, 6, 1], abs=0.3)


@pytest.mark.parametrize("noise", [0, 1])
def test_a_jump_within_a_block_is_found_once_and_to_the_point(noise):
    values = np.repeat([0, 400, 20], [10_007, 9000, 10_993]) + noise * arma_series(13, 30_000)
    assert change_points(values) == level_changes(values, "binseg") == [10_007, 19_007]


def test_gradual_changes_between_steady_levels():
    values = arma_series(16, 1000, [0.5]) + np.interp(np.arange(1000), [270, 330, 720, 820], [0, -6, -6, 2])
    found = change_points(values)
    assert 2 <= len(found) <= 4 and all(260 < cut < 340 or 710 < cut < 830 for cut in found)


def test_a_change_of_spread():
    values = arma_series(14, 3000) * np.repeat([1, 4, 1], 1000)
    assert change_points(values) == pytest.approx([1000, 2000], abs=10)


@pytest.mark.parametrize(("ar", "ma"), MODELS)
def test_correlation_alone_makes_no_change_point(ar, ma):
    assert not any(change_points(arma_series(seed, 2000, ar, ma)) for seed in range(4))


def test_what_is_not_stationary_or_not_normal():
    noise = arma_series(15, 1000)
    assert not serial_correlation(noise.cumsum()).is_stationary
    assert not serial_correlation(noise + 10 * np.sin(np.arange(1000) / 100)).is_stationary
    assert not serial_correlation(np.sin(np.arange(96) / 15) ** 3 + noise[:96] / 1e4).is_stationary
    assert examine(np.exp(noise), "bic", 1000).normality_p < 0.001 < examine(noise, "bic", 1000).normality_p
